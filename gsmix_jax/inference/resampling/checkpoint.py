"""The file from which a bootstrap that was killed goes on."""

import hashlib
import json
from os import PathLike
from pathlib import Path

import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import InputError
from gsmix_jax.inference.resampling.schemes import Fitted, Scheme
from gsmix_jax.inference.storage import archive
from gsmix_jax.inference.storage.encoding import encode

FORMAT = "gsmix-checkpoint"


class Checkpoint:
    """One row of estimates for each replicate so far. With no path, it keeps nothing."""

    def __init__(self, path: str | PathLike[str] | None, fit: Fitted, scheme: Scheme) -> None:
        self.path, self.run = path, ""
        if path is not None:
            problem, margin = fit.problem, fit.margins and fit.margins.model
            parts = [encode(part) for part in (fit.model, problem.method, margin)]
            # A GEV with no mass at zero is written as it is in checkpoints of format version 1.
            if (fields := (parts[2] or {}).get("fields", {})).get("zero_mass") is None:
                for name in ("zero_mass", "zeros"):
                    fields.pop(name, None)
            text = json.dumps([*parts, problem.margins, problem.free, problem.joint, scheme])
            arrays = problem.data.values.tobytes() + problem.data.sites.coordinates.tobytes()
            self.run = hashlib.sha256(text.encode() + arrays).hexdigest()

    def read(self) -> list[Floats]:
        if self.path is None or not Path(self.path).exists():
            self.write([])  # To find out now, and not after the first batch, if it cannot be.
            return []
        run, rows = archive.read(self.path, {FORMAT: lambda told, arrays: (told["run"], arrays)})
        if run != self.run:
            raise InputError(
                f"{self.path} holds the bootstrap of another fit, key or kind; delete it, or give "
                "another checkpoint"
            )
        return list(rows["rows"])

    def write(self, rows: list[Floats]) -> None:
        if self.path is not None:
            archive.write(self.path, FORMAT, {"run": self.run}, {"rows": np.array(rows)})
