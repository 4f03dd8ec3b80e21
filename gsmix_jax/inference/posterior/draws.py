"""A posterior's draws as an uncertainty: their diagnostics, and the margins that they give."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gsmix_jax.data import Data, Sites
from gsmix_jax.data.arrays import Floats, Indices
from gsmix_jax.data.geometry import SitesLike
from gsmix_jax.data.names import listing
from gsmix_jax.errors import InputError
from gsmix_jax.inference.margins import rates
from gsmix_jax.inference.margins.signs import flipped, is_signed
from gsmix_jax.inference.posterior import diagnostics
from gsmix_jax.inference.posterior.latent_field import krige
from gsmix_jax.inference.uncertainty.base import AbstractUncertainty, Intervals, Variant
from gsmix_jax.likelihoods.preparation import Margins
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.conditions import Conditions
from gsmix_jax.margins.fields import Places, coefficient_design
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters import LatentField, kind_of, parameters, replace
from gsmix_jax.parameters.part import with_fields

_WORST_R_HAT, _FEWEST_EFFECTIVE = 1.05, 100


def negated_among(names: Iterable[str], margin: object, data: Data, prefix: str = "") -> list[str]:
    """List the parameters whose sign in a margin of these data is opposite to the user's."""
    if data.mirror is None or not isinstance(margin, AbstractMargin):
        return []
    latent = [field for field, value in margin.fields.items() if isinstance(value, LatentField)]
    positive = {f"{field}.{part}" for field in latent for part in ("sd", "range")}
    own = {name: name.removeprefix(prefix) for name in names if str(name).startswith(prefix)}
    return [name for name, short in own.items() if is_signed(short) and short not in positive]


@dataclass(frozen=True, eq=False)
class Draws(AbstractUncertainty):
    """The draws of a model's parameters and of any margins'.

    Attributes:
        model: The model at the posterior medians, or None for margins alone.
        margins: The name of the data's scale, or a margin at its posterior medians.
        data: The records.
        values: The (chains, draws) values of each parameter, by name, in the user's own sign.
        model_names: The names among those that are the model's.
        prefix: What stands before the names that are the margins'.
        diverging: For each draw, whether its trajectory diverged.
    """

    model: AbstractModel | None
    margins: Margins | AbstractMargin
    data: Data
    values: dict[str, Floats]
    model_names: tuple[str, ...]
    prefix: str
    diverging: np.ndarray

    is_posterior = True

    @property
    def count(self) -> int:
        """The number of draws in all chains."""
        return self.diverging.size

    @property
    def pooled(self) -> Floats:
        """The (parameters, draws) values of all chains together."""
        return np.reshape(list(self.values.values()), (len(self.values), -1))

    @property
    def covariance(self) -> pd.DataFrame:
        return pd.DataFrame(self.pooled.T, columns=pd.Index(list(self.values))).cov()

    @property
    def standard_errors(self) -> dict[str, float]:
        return dict(zip(self.values, self.pooled.std(1, ddof=1).tolist(), strict=True))

    def intervals(self, level: float) -> Intervals:
        ends = np.quantile(self.pooled, [(1 - level) / 2, (1 + level) / 2], axis=1).T.tolist()
        return {name: (low, high) for name, (low, high) in zip(self.values, ends, strict=True)}

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """The rank-normalised and folded R-hat, and the bulk effective sample size."""
        found = {
            "r_hat": list(map(diagnostics.r_hat, self.values.values())),
            "effective_draws": list(map(diagnostics.effective_draws, self.values.values())),
        }
        return pd.DataFrame(found, pd.Index(list(self.values), name="parameter"))

    @property
    def warnings(self) -> list[str]:
        rows, notes = list(self.diagnostics.itertuples(name=None)), []
        if apart := [name for name, r_hat, _ in rows if not r_hat < _WORST_R_HAT]:
            notes.append(
                f"the chains disagree on {listing(apart, 5)} (R-hat above {_WORST_R_HAT}), so "
                "these draws are not yet the posterior; raise warmup and draws "
                "(gsmix posterior --warmup and --draws)"
            )
        if few := [name for name, _, effective in rows if not effective >= _FEWEST_EFFECTIVE]:
            notes.append(
                f"there are under {_FEWEST_EFFECTIVE} effective draws of {listing(few, 5)}; "
                "raise draws (gsmix posterior --draws)"
            )
        if divergences := int(self.diverging.sum()):
            notes.append(
                f"{divergences} of {self.count} draws diverged, so part of the posterior may be "
                "missing; raise acceptance (--acceptance), or use tighter priors (--prior)"
            )
        return notes

    def _thinned(self, most: int) -> Indices:
        return np.linspace(0, self.count - 1, min(most, self.count)).astype(int)

    def plausible_models(self, most: int) -> list[AbstractModel]:
        if (model := self.model) is None:
            raise InputError("this posterior is of margins alone, and has no model; use margins_at")
        return [
            replace(model, {name: self.values[name].flat[number] for name in self.model_names})
            for number in self._thinned(most)
        ]

    def variants(self, most: int, sites: Sites | None, conditions: Conditions) -> Iterator[Variant]:
        chosen, models = self._thinned(most), self.plausible_models(most)
        if sites is not None and isinstance(self.margins, AbstractMargin):
            drawn = self.margins_at(sites, np.random.default_rng(0), chosen)[0]
            for k, model in enumerate(models):
                own = {name: value[k] for name, value in drawn.fields.items()}
                yield Variant(model, with_fields(drawn, **own).under(conditions))
        elif sites is not None and self.margins == "ranks":
            rows = len(self.data.values)
            for model, number in zip(models, chosen, strict=True):
                resample = np.random.default_rng(number).integers(0, rows, rows)
                yield Variant(model, record=self.data.values[resample])
        else:
            yield from map(Variant, models)

    @property
    def margin(self) -> AbstractMargin:
        """The margin at its posterior medians, which the posterior must have."""
        if not isinstance(margin := self.margins, AbstractMargin):
            raise InputError(
                f"this posterior is on {margin}, and has no margins in the data's units"
            )
        return margin

    def margins_at(
        self,
        sites: SitesLike | None,
        random: np.random.Generator | None,
        chosen: Indices | slice = slice(None),
    ) -> tuple[AbstractMargin, Places]:
        """Give the margin with (draws, m) parameters at some sites, and those sites.

        Args:
            sites: Any places, or None for the stations.
            random: Draws the latent fields at new places. With None they take their kriging means.
            chosen: Which of the pooled draws to use.
        """
        margin, count, found = self.margin, len(self.diverging.ravel()[chosen]), {}
        draws = {
            name.removeprefix(self.prefix): values.ravel()[chosen]
            for name, values in self.values.items()
            if name.startswith(self.prefix)
        }
        draws = flipped(draws, set(negated_among(draws, margin, self.data)))
        latent = {k: value for k, value in margin.fields.items() if isinstance(value, LatentField)}
        means = with_fields(margin, **{name: field.mean for name, field in latent.items()})
        known, places = (rates.places_of(means, self.data, each) for each in (None, sites))
        held = parameters(margin)
        for name, value in margin.fields.items():
            rules = margin.rules(name)
            if name in latent:
                own = rules.link(np.array([draws[f"{name}[{site}]"] for site in known.names]).T)
                links = _latent_at(name, latent[name], draws | {name: own}, known, places, random)
            else:
                names, design = coefficient_design(name, value, places)
                values = np.array(
                    [draws[k] if k in draws else np.full(count, held[k].value) for k in names]
                ).T
                if not kind_of(value).has_coefficients:
                    found[name] = values @ design
                    continue
                links = values @ design
            found[name] = np.asarray(rules.inverse_link(links), float)
        return with_fields(margin, **found).resolved(places), places


def _latent_at(
    name: str,
    field: LatentField,
    draws: dict[str, Floats],
    known: Places,
    places: Places,
    random: np.random.Generator | None,
) -> Floats:
    """Give a latent field's (draws, m) values: a station's own draws, and new ones elsewhere."""
    mean = field.mean
    coefficients = np.array([draws[f"{name}.{term}"] for term in mean.names]).T
    residuals = draws[name] - coefficients @ mean.design(known.covariates)
    found = coefficients @ mean.design(places.covariates)
    same = np.isclose(places.coordinates[:, None], known.coordinates[None], 1e-9, 0).all(2)
    found += residuals @ same.T
    if (new := ~same.any(1)).any():
        for k, hyper in enumerate(zip(draws[f"{name}.sd"], draws[f"{name}.range"], strict=True)):
            found[k, new] += krige(
                known.coordinates, places.coordinates[new], residuals[k], *hyper, random
            )
    return found
