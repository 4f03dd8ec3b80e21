"""The saved form of a fit: a NumPy `.npz` archive of plain arrays, one of which is JSON text."""

import json
import os
import uuid
import zipfile
import zlib
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gsmix_jax.data.packing import pack, unpack
from gsmix_jax.errors import InputError
from gsmix_jax.inference.encoding import decode, encode
from gsmix_jax.inference.estimation import Problem
from gsmix_jax.inference.lbfgs import Status
from gsmix_jax.inference.maximum import Estimate
from gsmix_jax.inference.resampling import Bootstrap
from gsmix_jax.inference.sandwich import Sensitivity

FORMAT, VERSION = "gsmix-fit", 1
_SENSITIVITY = ("information", "scores", "outer")


class Saved(NamedTuple):
    problem: Problem
    estimate: Estimate
    warnings: tuple[str, ...]
    block: int | None
    uncertainty: Sensitivity | Bootstrap | None


def _to_arrays(saved: Saved) -> dict[str, Any]:
    problem, estimate, warnings, block, uncertainty = saved
    described, data = pack(problem.data)
    arrays = {f"data/{name}": array for name, array in data.items()}
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "data": described,
        "method": encode(problem.method),
        "margins": problem.margins,
        "free": problem.free,
        "model": encode(estimate.model),
        "status": estimate.status.name,
        "steps": estimate.steps,
        "boundary": estimate.boundary,
        "log_likelihood": estimate.log_likelihood,
        "warnings": warnings,
        "block": None if block is None else int(block),
    }
    if isinstance(uncertainty, Sensitivity):
        arrays |= zip(_SENSITIVITY, uncertainty[:3], strict=True)
        manifest["unit"] = uncertainty.unit
        if uncertainty.replicates is not None:
            arrays["reseeded"] = uncertainty.replicates
    elif isinstance(uncertainty, Bootstrap):
        arrays["replicates"] = np.array(list(uncertainty.draws.values()))
        manifest["failed_replicates"] = uncertainty.failed
    return arrays | {"manifest": np.frombuffer(json.dumps(manifest).encode(), np.uint8)}


def _from_arrays(manifest: dict[str, Any], arrays: dict[str, Any]) -> Saved:
    own = {k.removeprefix("data/"): array for k, array in arrays.items() if k.startswith("data/")}
    data, model = unpack(manifest["data"], own), decode(manifest["model"])
    problem = Problem(
        data, decode(manifest["method"]), manifest["margins"], tuple(manifest["free"])
    )
    status, steps = Status[manifest["status"]], manifest["steps"]
    estimate = Estimate(model, status, steps, manifest["boundary"], manifest["log_likelihood"])
    uncertainty = None
    if "information" in arrays:
        information, scores, outer = (arrays[name] for name in _SENSITIVITY)
        reseeded, unit = arrays.get("reseeded"), manifest.get("unit", 1.0)
        uncertainty = Sensitivity(information, scores, outer, reseeded, unit)
    elif "replicates" in arrays:
        draws = dict(zip(problem.free, arrays["replicates"], strict=True))
        failed = manifest["failed_replicates"]
        uncertainty = Bootstrap(problem.free_values(model), draws, failed, problem.space(model))
    return Saved(problem, estimate, tuple(manifest["warnings"]), manifest["block"], uncertainty)


def write(path: str | PathLike[str], saved: Saved) -> None:
    """Write beside the target and then rename, so that a failure leaves any old file as it was."""
    arrays, target = _to_arrays(saved), Path(path).resolve()
    partial = target.parent / f".gsmix-{uuid.uuid4().hex}.partial"
    try:
        with partial.open("xb") as file:
            np.savez_compressed(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise type(error)(
            error.errno, f"cannot save the fit: {error.strerror}", str(path)
        ) from None
    finally:
        if partial.exists():
            partial.unlink()


def read(path: str | PathLike[str]) -> Saved:
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        manifest = json.loads(arrays["manifest"].tobytes())
        if manifest["format"] != FORMAT:
            raise KeyError("format")
        if manifest["version"] > VERSION:
            raise InputError(
                f"{path} has format version {manifest['version']}, and this release reads up to "
                f"{VERSION}; upgrade gsmix_jax"
            )
        return _from_arrays(manifest, arrays)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a saved fit, or is damaged") from error
