"""The result of sampling a posterior."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from jax import Array
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from scipy.special import ndtri
from scipy.stats import rankdata

from gsmix_jax.data import Data, packing
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.empirical import Tail
from gsmix_jax.data.names import listing
from gsmix_jax.errors import warn
from gsmix_jax.inference.posterior import prediction
from gsmix_jax.inference.storage import archive
from gsmix_jax.inference.storage.encoding import decode, encode
from gsmix_jax.inference.uncertainty.tables import check_confidence

FORMAT = "gsmix-posterior"
_WORST_R_HAT, _FEWEST_EFFECTIVE = 1.05, 100


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Draws from a posterior, with their diagnostics."""

    model: Any  # At the posterior medians; None for margins alone.
    margins: Any  # The name of the data's scale, or a margin at its posterior medians.
    data: Data
    method: Any
    draws: dict[str, Floats]  # (chains, draws) by name.
    figures: dict[str, Any]  # The sampler's: diverging, n_steps and energy.
    priors: dict[str, str]  # Those of the model's parameters, in words.
    notes: tuple[str, ...]
    latent: Floats | None = None  # (chains, draws, n, m) if it was kept.

    @property
    def divergences(self) -> int:
        """After the warm-up, in all chains."""
        return int(self.figures["diverging"].sum())

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        """On normal scores, as heavy tails would blunt them (Vehtari and others 2021)."""
        values = np.stack(list(self.draws.values()), -1)
        ranks = rankdata(values.reshape(-1, len(self.draws)), axis=0)
        scores = ndtri((ranks - 0.375) / (len(ranks) + 0.25)).reshape(values.shape)
        with np.errstate(all="ignore"):
            found = {
                "r_hat": split_gelman_rubin(scores),
                "effective_draws": effective_sample_size(scores),
            }
        return pd.DataFrame(found, pd.Index(list(self.draws), name="parameter"))

    @property
    def warnings(self) -> list[str]:
        """Everything that a reader of the draws should know."""
        rows, notes = list(self._diagnostics.itertuples(name=None)), list(self.notes)
        if apart := [name for name, r_hat, _ in rows if not r_hat < _WORST_R_HAT]:
            notes.append(
                f"the chains disagree on {listing(apart, 5)} (R-hat above {_WORST_R_HAT}), so "
                "these draws are not yet the posterior; raise warmup and draws"
            )
        if few := [name for name, _, effective in rows if not effective >= _FEWEST_EFFECTIVE]:
            notes.append(
                f"there are under {_FEWEST_EFFECTIVE} effective draws of {listing(few, 5)}; "
                "raise draws"
            )
        if self.divergences:
            notes.append(
                f"{self.divergences} of {self.figures['diverging'].size} draws diverged, so part "
                "of the posterior may be missing; raise acceptance, or use tighter priors"
            )
        return notes

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """One row a parameter: mean, sd, median, central interval, R-hat and effective draws."""
        check_confidence(level)
        values = np.reshape(list(self.draws.values()), (len(self.draws), -1))
        median, lower, upper = np.quantile(values, [0.5, (1 - level) / 2, (1 + level) / 2], axis=1)
        found = {
            "mean": values.mean(1),
            "sd": values.std(1, ddof=1),
            "median": median,
            "lower": lower,
            "upper": upper,
        }
        table = pd.DataFrame(found, self._diagnostics.index).join(self._diagnostics)
        table.attrs["warnings"] = self.warnings
        for note in self.warnings:
            warn(note)
        return table

    def to_arviz(self) -> Any:
        import arviz  # Slow to import.

        groups: Any = {"posterior": self.draws, "sample_stats": self.figures}
        return (
            arviz.from_dict(**groups)
            if arviz.__version__.startswith("0.")
            else arviz.from_dict(groups)
        )

    def asymptotic_dependence(self, tail: Tail = "upper") -> float:
        """Its posterior probability, for a model that passes into it within a parameter's range."""
        return prediction.asymptotic_dependence(self, tail)

    def predictive(
        self, key: Array, draws: int = 200, rows: int = 1, sites: Any = None, times: Any = None
    ) -> Floats:
        """(draws, rows, m) new data, each set from one draw of the parameters.

        They are on the data's scale; for ranks, they are probabilities. A trend needs `times`.
        """
        return prediction.predictive(self, key, draws, rows, sites, times)

    def margins_at(self, sites: Any = None, *, seed: int = 0) -> Any:
        """The margin, with (draws, m) parameters. Latent fields are drawn at any new sites."""
        return prediction.margins_at(self, sites, seed)[0]

    def return_levels(
        self,
        period: float | Sequence[float] = 50,
        sites: Any = None,
        *,
        time: Any = None,
        level: float = 0.95,
        per_year: float | None = None,
    ) -> pd.DataFrame:
        """As those of `fit_margins`, with the posterior's median, sd and central interval."""
        return prediction.return_levels(self, period, sites, time, level, per_year)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the draws and their data to one file, whole or not at all. `gx.load` reads it."""
        described, data = packing.pack(self.data)
        manifest = {name: encode(getattr(self, name)) for name in ("model", "margins", "method")}
        manifest |= {
            "data": described,
            "names": list(self.draws),
            "priors": self.priors,
            "notes": self.notes,
        }
        arrays = archive.under("data", data) | archive.under("figures", self.figures)
        arrays |= {"draws": np.array(list(self.draws.values()))}
        archive.write(
            path,
            FORMAT,
            manifest,
            arrays | ({} if self.latent is None else {"latent": self.latent}),
        )

    @classmethod
    def unpack(cls, manifest: dict[str, Any], arrays: archive.Arrays) -> "Posterior":
        return cls(
            **{name: decode(manifest[name]) for name in ("model", "margins", "method")},
            data=packing.unpack(manifest["data"], archive.within("data", arrays)),
            draws=dict(zip(manifest["names"], arrays["draws"], strict=True)),
            figures=archive.within("figures", arrays),
            priors=manifest["priors"],
            notes=tuple(manifest["notes"]),
            latent=arrays.get("latent"),
        )

    def __repr__(self) -> str:
        chains, draws = self.figures["diverging"].shape
        worst = self._diagnostics["r_hat"].max()
        heading = f"Posterior: {chains} × {draws} draws, {self.divergences} divergent, "
        heading += f"R-hat up to {worst:.3f}"
        shown = [
            f"  {k} = {v.mean():.5g} ± {v.std():.2g}" for k, v in self.draws.items() if "[" not in k
        ]
        return "\n".join([heading, *shown])
