"""What every model that is built on one Gaussian field provides."""

import abc
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.core import Tracer
from jax.typing import ArrayLike

from gsmix_jax.correlations.base import AbstractCorrelation
from gsmix_jax.correlations.factor import AbstractFactor
from gsmix_jax.correlations.kriging import AbstractKriging, Fields
from gsmix_jax.data import Data
from gsmix_jax.data.geometry import Geometry, SitesLike, in_plane_of, joined
from gsmix_jax.errors import InputError, require_count, require_key
from gsmix_jax.memory import require_memory
from gsmix_jax.models.base import AbstractModel, Observed, Outcome
from gsmix_jax.models.gaps import Gaps
from gsmix_jax.models.mixtures.censoring import Cubature
from gsmix_jax.special.elementary import as_float

NO_LIKELIHOOD = (
    "with a nugget, HuserWadsworth has a likelihood only given its latent field; use "
    "gx.sample_posterior (gsmix posterior) with gx.Factorised(0.95), or gx.CensoredPairwise(0.95)"
)
NO_CONDITIONAL = (
    "with a nugget, HuserWadsworth is not Gaussian given its scale, so it has no exact conditional "
    "draws; predict from a scale mixture with a nugget, or from gx.WhiteNoise inside HuserWadsworth"
)
_POSTERIOR_NODES = 1024
_ROUNDED = 1e-3  # Rounding over the least eigenvalue. Ten times this moves errors by half.


def _concrete_values(values: Any, sites: SitesLike) -> np.ndarray:
    """A frame's columns are matched to named sites, and a masked value is a gap."""
    if isinstance(values, Data):
        values = values.to_frame()
    if isinstance(values, pd.Series):
        return _concrete_values(values.to_frame().T, sites)[0]
    if isinstance(values, pd.DataFrame):
        if isinstance(sites, Data | Geometry):
            sites = sites.sites if isinstance(sites, Data) else sites.coordinates
        return Data(values, sites, missing=()).values
    try:
        return np.ma.asarray(values, float).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"the values must be an array of numbers: {error}") from None


class AbstractMixture(AbstractModel):
    """A Gaussian field, transformed by a few random numbers that all sites share."""

    family_in_words: ClassVar[str] = "Gaussian mixtures"
    noisy: ClassVar[bool] = False  # Whether two sites at one place still differ.

    correlation: eqx.AbstractVar[AbstractCorrelation]

    @abc.abstractmethod
    def log_rows(self, factor: AbstractFactor, x: Array, gaps: Gaps) -> Array:
        """The log density of each column of (m, n) values, given the field's factor."""

    @abc.abstractmethod
    def log_censored_row(
        self, matrix: Array, x: Array, counts: Array, rule: Cubature, shift: Array
    ) -> Array:
        """For one row. x holds the exceedances and then the bounds; `counts`, where each ends."""

    @abc.abstractmethod
    def rows_at_once(self, rule: Cubature) -> int:
        """How many of those to hold in memory."""

    @abc.abstractmethod
    def draw_given(
        self, key: Array, x: Array, kriging: AbstractKriging, fields: Fields, nodes: int
    ) -> Array:
        """(n, k) draws at new sites given one row; `nodes` trace the posterior of its scale."""

    @property
    def has_likelihood(self) -> bool:
        """Whether the methods above serve."""
        return True

    @property
    def isotropic(self) -> bool:
        return self.correlation.isotropic

    @property
    def stationary(self) -> bool:
        return self.correlation.stationary

    def lack_of_density(self) -> str | None:
        return None if self.has_likelihood else NO_LIKELIHOOD

    @property
    def usual_methods(self) -> str:
        return "gx.Full() or gx.Censored(0.95) (--method full or censored)"

    def row_log_densities(self, observed: Observed, x: Array) -> Array:
        factor = self.correlation.factorise(observed.geometry)
        return observed.over_rows(type(self).log_rows, x, self, factor)

    def check_laws(self, when: str = "") -> None:
        """Refuse a law whose density does not integrate to 1. `when` goes into the message.

        :meta private:
        """

    def check_start(self, geometry: Geometry) -> None:
        self.check_laws()

    def _eigenvalues(self, geometry: Geometry) -> np.ndarray:
        matrix = np.asarray(self.correlation.factorise(geometry).dense(), float)
        return np.linalg.eigvalsh(np.nan_to_num(matrix))

    def explain_failure(self, geometry: Geometry) -> str | None:
        eigenvalues = self._eigenvalues(geometry)
        if not eigenvalues[0] < 1e-12 * eigenvalues[-1]:
            return None
        return (
            f"the matrix of {self.correlation!r} is singular at these sites; start from a shorter "
            "range or less smoothness, or wrap it in gx.WhiteNoise"
        )

    def diagnose(self, outcome: Outcome) -> list[str]:
        self.check_laws(" at the estimate")
        if jnp.result_type(float) == np.float64 or self.noisy or not outcome.uses_density:
            return []
        if not np.finfo(np.float32).eps > _ROUNDED * self._eigenvalues(outcome.geometry)[0]:
            return []
        return [
            "the field is too smooth at these sites for single precision, so estimates and errors "
            "may be off; set JAX_ENABLE_X64=1, or wrap the correlation in gx.WhiteNoise"
        ]

    def log_density(self, values: ArrayLike, sites: SitesLike) -> Array:
        """The log density of each row of (n, m) values on the model's scale. NaN is a gap."""
        if not self.has_likelihood:
            raise InputError(NO_LIKELIHOOD)
        geometry = self.geometry_of(sites)
        traced = isinstance(values, Tracer)
        rows = as_float(values) if traced else _concrete_values(values, sites)
        if rows.ndim not in (1, 2) or rows.shape[-1] != geometry.count:
            raise InputError(
                f"the values have shape {rows.shape}, but {geometry.count} sites need shape "
                f"(n, {geometry.count})"
            )
        x = rows.reshape(-1, geometry.count).T
        require_memory(len(x), x.shape[1])
        gaps = None if traced else Gaps.of(np.isnan(x))
        return _log_density(self, geometry, x, gaps).reshape(rows.shape[:-1])

    def sample_conditional(
        self, key: Array, sites: SitesLike, values: ArrayLike, new_sites: SitesLike, n: int
    ) -> Array:
        """(n, k) draws at the new sites, given (m,) values on the model's scale. NaN is a gap."""
        require_key(key)
        require_count(n, "n")
        if not self.has_likelihood:
            raise InputError(NO_CONDITIONAL)
        known = self.geometry_of(sites, pairs=False)
        both = joined(known, self.geometry_of(in_plane_of(sites, new_sites), pairs=False))
        x = _concrete_values(values, sites)
        if x.shape != (known.count,) or np.isinf(x).any() or np.isnan(x).all():
            raise InputError(
                f"give one row of {known.count} values, each finite or NaN, and not all NaN"
            )
        require_memory(both.count, n)
        draws = _sample_conditional(self, key, both, x, int(n))
        if not isinstance(draws, Tracer) and np.isnan(draws).any():
            raise InputError(f"{self!r} cannot give these values; are they on its scale?")
        return draws


@eqx.filter_jit
def _sample_conditional(
    model: AbstractMixture, key: Array, both: Geometry, x: Any, n: int
) -> Array:
    factor, m, keys = model.correlation.factorise(both), len(x), jax.random.split(key)
    kriging = factor.kriging(~jnp.isnan(x), slice(m, None))
    fields = Fields(*jnp.split(factor.sample(keys[0], n, jitter=True), [m], 1))
    return model.draw_given(keys[1], x, kriging, fields, _POSTERIOR_NODES)


@eqx.filter_jit
def _log_density(model: AbstractMixture, geometry: Geometry, x: Any, gaps: Gaps | None) -> Array:
    factor = model.correlation.factorise(geometry)
    if gaps is not None:
        return model.log_rows(factor, x, gaps)
    missing = jnp.isnan(x)
    return jax.lax.cond(
        missing.any(),
        lambda: model.log_rows(factor, x, Gaps.of_traced(missing)),
        lambda: model.log_rows(factor, x, Gaps(~missing, ())),
    )
