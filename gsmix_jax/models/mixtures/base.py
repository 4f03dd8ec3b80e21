"""What every model that is built on one Gaussian field provides."""

import abc
from typing import ClassVar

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
from gsmix_jax.correlations.kriging import AbstractKriging, EigenKriging, Fields
from gsmix_jax.data import Data, Sites
from gsmix_jax.data.arrays import AnyArray, Floats
from gsmix_jax.data.geometry import Geometry, SitesLike, in_plane_of, joined
from gsmix_jax.errors import InputError, require_count, require_key
from gsmix_jax.memory import require_memory
from gsmix_jax.models.base import AbstractModel, Observed, Outcome
from gsmix_jax.models.gaps import Gaps
from gsmix_jax.models.mixtures.censoring import Cubature
from gsmix_jax.models.scale_table import ScaleTable
from gsmix_jax.special.batching import map_in_chunks
from gsmix_jax.special.elementary import as_float

NO_LIKELIHOOD = (
    "with a nugget, HuserWadsworth has a likelihood only given its latent field; use "
    "gx.sample_posterior with gx.Factorised(0.95) (gsmix posterior --method factorised), or "
    "gx.CensoredPairwise(0.95) (--method censored-pairwise)"
)
NO_CONDITIONAL = (
    "with a nugget, HuserWadsworth is not Gaussian given its scale, so it has no exact conditional "
    "draws; predict from a scale mixture with a nugget, or from gx.WhiteNoise inside "
    "HuserWadsworth (--white-noise in place of --nugget)"
)
# The nodes for the posterior of a row's scale: to predict, and to count exceedances.
_POSTERIOR_NODES, _COUNTING_NODES = 1024, 128
# The largest safe ratio of rounding error to the least eigenvalue. At ten times this ratio,
# standard errors are off by half.
_ROUNDED = 1e-3


def _concrete_values(values: object, sites: SitesLike) -> np.ndarray:
    """Convert values to an array, matching a frame's columns to named sites. Masked means NaN."""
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
    """A Gaussian mixture: a Gaussian field, transformed by random numbers that all sites share.

    Beside what every model has, it gives a joint density and conditional simulation.
    """

    family_in_words: ClassVar[str] = "Gaussian mixtures"
    noisy: ClassVar[bool] = False  # Whether two sites at one place still differ.

    correlation: eqx.AbstractVar[AbstractCorrelation]

    @abc.abstractmethod
    def log_rows(self, factor: AbstractFactor, x: Array, gaps: Gaps) -> Array:
        """Compute the log density of each column of (m, n) values, given the field's factor.

        :meta private:
        """

    @abc.abstractmethod
    def log_censored_row(
        self, matrix: Array, x: Array, counts: Array, rule: Cubature, shift: Array
    ) -> Array:
        """Compute the censored log-likelihood of one row.

        Args:
            matrix: The (m, m) correlation matrix, with the sites in the order of `x`.
            x: The exceedances, then the thresholds of the censored sites, then the gaps.
            counts: The number of exceedances, and the number of sites that are present.
            rule: The lattice rule for the probability of the censored sites.
            shift: This row's random shift of that lattice.

        :meta private:
        """

    @abc.abstractmethod
    def rows_at_once(self, rule: Cubature) -> int:
        """Choose how many rows of `log_censored_row` to hold in memory at once.

        :meta private:
        """

    @abc.abstractmethod
    def draw_given(
        self, key: Array, x: Array, kriging: AbstractKriging, fields: Fields, nodes: int
    ) -> Array:
        """Draw (n, k) values at k new sites, given one row.

        Args:
            key: A JAX random key.
            x: The row, on the model's scale.
            kriging: The kriging of the Gaussian field from the row's sites to the new ones.
            fields: The n unconditional draws of that field, at both sets of sites.
            nodes: The number of nodes on which to tabulate the posterior of the row's scale.

        :meta private:
        """

    @property
    def has_likelihood(self) -> bool:
        """Whether `log_rows`, `log_censored_row` and `draw_given` can be evaluated.

        :meta private:
        """
        return True

    @property
    def isotropic(self) -> bool:
        return self.correlation.isotropic

    @property
    def stationary(self) -> bool:
        return self.correlation.stationary

    @property
    def defines_conditional_draws(self) -> bool:
        return True

    @property
    def counts_by_conditioning(self) -> bool:
        """Whether `draw_given` is the best way to find how many sites exceed in a rare event.

        :meta private:
        """
        return self.has_likelihood

    def conditional_chances(
        self, key: Array, sites: Sites, tails: Floats, draws: int
    ) -> Floats | None:
        if self.counts_by_conditioning and tails.sum() < 1:
            return _chances_given_one(self, key, sites, tails, draws)
        return None

    def lack_of_density(self) -> str | None:
        return None if self.has_likelihood else NO_LIKELIHOOD

    @property
    def usual_methods(self) -> str:
        return "gx.Full() or gx.Censored(0.95) (--method full or censored)"

    def row_log_densities(self, observed: Observed, x: Array) -> Array:
        if type(self).log_density is not AbstractMixture.log_density:  # A user's subclass.
            return super().row_log_densities(observed, x)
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
            "range or less smoothness (--start), or wrap it in gx.WhiteNoise (--white-noise)"
        )

    def diagnose(self, outcome: Outcome) -> list[str]:
        self.check_laws(" at the estimate")
        if jnp.result_type(float) == np.float64 or self.noisy or not outcome.uses_density:
            return []
        if not np.finfo(np.float32).eps > _ROUNDED * self._eigenvalues(outcome.geometry)[0]:
            return []
        return [
            "the field is too smooth at these sites for single precision, so estimates and errors "
            "may be off; set JAX_ENABLE_X64=1, or wrap the correlation in gx.WhiteNoise "
            "(--white-noise)"
        ]

    def log_density(self, values: ArrayLike, sites: SitesLike) -> Array:
        """Compute the joint log density of each row.

        Args:
            values: The (n, m) values on the model's scale, or one (m,) row. NaN is a gap, and a row
                then has the density of the sites that are left. A frame's columns are matched to
                the names of the sites.
            sites: The m sites.

        Returns:
            The (n,) log densities, or one number for one row.

        Examples:
            >>> model = gx.mixture("student", gx.PoweredExponential(1.0, 1.0), df=4.0)
            >>> round(float(model.log_density([0.0, 0.0], [[0, 0], [0, 1]])), 2)
            -1.77
        """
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
        """Simulate the process at new sites, given its values at others.

        To predict in the data's units from a fit, use `gx.predict`.

        Args:
            key: A JAX random key.
            sites: The m sites that have values.
            values: One row of (m,) values on the model's scale. NaN is a gap.
            new_sites: The k sites at which to simulate.
            n: The number of draws.

        Returns:
            The (n, k) joint draws, on the model's scale.

        Examples:
            >>> model = gx.mixture("student", gx.PoweredExponential(1.0, 1.0), df=4.0)
            >>> key, sites = jax.random.key(0), [[0, 0], [0, 1]]
            >>> model.sample_conditional(key, sites, [2.0, 1.5], [[0, 0.5]], 100).shape
            (100, 1)
        """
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
    model: AbstractMixture, key: Array, both: Geometry, x: AnyArray, n: int
) -> Array:
    factor, m, keys = model.correlation.factorise(both), len(x), jax.random.split(key)
    kriging = factor.kriging(~jnp.isnan(x), slice(m, None))
    fields = Fields(*jnp.split(factor.sample(keys[0], n, jitter=True), [m], 1))
    return model.draw_given(keys[1], jnp.asarray(x), kriging, fields, _POSTERIOR_NODES)


@eqx.filter_jit
def _log_density(
    model: AbstractMixture, geometry: Geometry, x: AnyArray, gaps: Gaps | None
) -> Array:
    factor, x = model.correlation.factorise(geometry), jnp.asarray(x)
    if gaps is not None:
        return model.log_rows(factor, x, gaps)
    missing = jnp.isnan(x)
    return jax.lax.cond(
        missing.any(),
        lambda: model.log_rows(factor, x, Gaps.of_traced(missing)),
        lambda: model.log_rows(factor, x, Gaps(~missing, ())),
    )


@eqx.filter_jit
def _counts_given(
    model: AbstractMixture, key: Array, geometry: Geometry, own: AnyArray, thresholds: AnyArray
) -> Array:
    """Draw (m, r) counts of the sites that exceed, given that site j has the value own[j, i]."""
    factor = model.correlation.factorise(geometry)
    (m, r), (field_key, key) = own.shape, jax.random.split(key)

    def count(site: Array, x: Array, field: Array, key: Array) -> Array:
        kriging = EigenKriging.from_one_station(factor.rows(site[None])[0])
        fields = Fields(field[site][None, None], field[None])
        drawn = model.draw_given(key, x[None], kriging, fields, _COUNTING_NODES)[0]
        return ((drawn > thresholds) | (jnp.arange(m) == site)).sum()

    each = jnp.arange(m * r) // r, own.ravel(), factor.sample(field_key, m * r, jitter=True)
    return map_in_chunks(count, *each, jax.random.split(key, m * r), size=1024).reshape(m, r)


def _chances_given_one(
    model: AbstractMixture, key: Array, sites: Sites, tails: Floats, draws: int
) -> Floats:
    """Estimate P(N ≥ k) and its error, as a (2, m) array, for the number N of exceedances.

    If Aⱼ is the event that site j exceeds, then P(N ≥ k) = Σⱼ P(Aⱼ) E[1(N ≥ k)/N | Aⱼ]. The
    relative error of this form does not grow as the events get rarer.
    """
    m, (key, value_key) = len(sites), jax.random.split(key)
    r, table = max(draws // m, 8), ScaleTable(model)
    own = table.quantile(1 - tails[:, None] * np.asarray(jax.random.uniform(value_key, (m, r))))
    counts = _counts_given(model, key, model.geometry_of(sites), own, table.quantile(1 - tails))
    shares = np.array([np.bincount(row, minlength=m + 1)[1:] for row in np.asarray(counts)]) / r
    sizes = np.arange(1, m + 1)
    first, second = (np.cumsum((shares / sizes**k)[:, ::-1], 1)[:, ::-1] for k in (1, 2))
    variance = tails**2 @ np.maximum(second - first**2, 0) / (r - 1)
    return np.array([np.minimum(tails @ first, 1), np.sqrt(variance)])
