"""The result of a bootstrap."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import InputError
from gsmix_jax.inference.resampling.schemes import Fitted, Scheme
from gsmix_jax.inference.storage.archive import Arrays
from gsmix_jax.inference.uncertainty.tables import check_confidence, parameter_table, warn_of_few
from gsmix_jax.parameters.space import Space

_LOOSE = 0.5  # A standard error on the scale of the search.


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """A fit's estimates again, from simulated or resampled data."""

    estimates: dict[str, float]  # Those of the fit itself.
    draws: dict[str, Floats]  # One value for each replicate that converged.
    margin_draws: dict[str, Floats]  # The same for margins that were fitted again.
    converged: np.ndarray  # For each replicate.
    scheme: Scheme
    space: Space

    @property
    def failed(self) -> int:
        return int((~self.converged).sum())

    @property
    def warnings(self) -> list[str]:
        share = f"{self.failed} of {len(self.converged)}"
        return [f"{share} bootstrap replicates did not converge, and are left out"][: self.failed]

    @property
    def standard_errors(self) -> dict[str, float]:
        return {
            name: float(np.std(draws, ddof=1)) if len(draws) > 1 else np.nan
            for name, draws in self.draws.items()
        }

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Basic intervals on the scale of the search, which turn the estimator's bias around.

        That takes the errors to be alike for any true value. They are not for a parameter that is
        barely determined or that reaches a wall, which gets the replicates' own percentiles.
        """
        check_confidence(level)
        draws = np.array(list(self.draws.values())).T
        if len(draws) < 2:
            return dict.fromkeys(self.draws, (np.nan, np.nan))
        warn_of_few(len(draws), level)
        tails = [(1 + level) / 2, (1 - level) / 2]
        space = self.space.apart
        z = space.free(draws)
        far = np.quantile(z, tails, axis=0, method="weibull")
        centre = space.free(np.array(list(self.estimates.values())))
        low, high = space.box()
        loose = (z.std(0) > _LOOSE) | (z.min(0) <= low) | (z.max(0) >= high)
        return space.intervals(np.where(loose, far[::-1], 2 * centre - far))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """One row a parameter: its estimate, standard error and interval."""
        table = parameter_table(self.estimates, self.standard_errors, self.intervals(level), {})
        table.attrs["warnings"] = self.warnings
        return table

    def require_of(self, fit: Fitted) -> None:
        if self.estimates != fit.problem.free_values(fit.model):
            raise InputError("these replicates are of another fit; use gx.bootstrap(fit, key)")

    def pack(self) -> tuple[dict[str, Any], Arrays]:
        manifest = {"failed_replicates": self.failed, "scheme": self.scheme}
        arrays = {
            "replicates": np.array(list(self.draws.values())),
            "margin_replicates": np.array(list(self.margin_draws.values())),
            "converged_replicates": self.converged,
        }
        return manifest | {"margin_names": list(self.margin_draws)}, arrays

    @classmethod
    def unpack(cls, manifest: dict, arrays: Arrays, estimates: dict, space: Space) -> "Bootstrap":
        draws, (kind, block, seed) = arrays["replicates"], manifest.get("scheme", Scheme())
        in_order = np.arange(draws.shape[-1] + manifest["failed_replicates"]) < draws.shape[-1]
        of_margins = manifest.get("margin_names", ()), arrays.get("margin_replicates", ())
        return cls(
            estimates,
            dict(zip(estimates, draws, strict=True)),
            dict(zip(*of_margins, strict=True)),
            arrays.get("converged_replicates", in_order),
            Scheme(kind, block, tuple(seed)),
            space,
        )

    def __repr__(self) -> str:
        kind = self.scheme.kind + f" of {self.scheme.block} rows" * bool(self.scheme.block)
        count = len(self.converged)
        return f"Bootstrap ({kind}) of {count} replicates, {self.failed} failed\n{self.summary()}"
