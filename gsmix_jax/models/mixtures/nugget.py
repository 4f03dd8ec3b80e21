"""A process with independent normal noise at each site (Zhang, Shaby and Wadsworth 2022)."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro.distributions import constraints

from gsmix_jax.correlations.base import AbstractCorrelation
from gsmix_jax.correlations.factor import AbstractFactor
from gsmix_jax.correlations.kriging import AbstractKriging, Fields
from gsmix_jax.correlations.listed import evaluate_pairs
from gsmix_jax.data.empirical import Tail
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.errors import InputError
from gsmix_jax.laws import AbstractLaw
from gsmix_jax.models.base import Coefficients
from gsmix_jax.models.gaps import Gaps
from gsmix_jax.models.mixtures import nugget_tails
from gsmix_jax.models.mixtures.conditional import NODES, AbstractConditional, Gaussian, map_rows
from gsmix_jax.models.mixtures.huser_wadsworth import HuserWadsworth
from gsmix_jax.models.mixtures.latent import Quadrature
from gsmix_jax.models.mixtures.location_scale import LocationScaleMixture
from gsmix_jax.models.mixtures.marginal import Marginal
from gsmix_jax.models.mixtures.pareto_marginal import ParetoMarginal
from gsmix_jax.models.mixtures.tails import for_each_pair, require_known_limit
from gsmix_jax.parameters import Scalar, parameter
from gsmix_jax.parameters.part import refuse_unset, unset_names
from gsmix_jax.special.elementary import LOG_2PI, as_float, matmul
from gsmix_jax.special.normal import log_normal_pdf
from gsmix_jax.special.quadrature import log_integral
from gsmix_jax.special.sampling import quantiles_of

_LOG_SCALES = 60.0  # Beyond this a scale acts as 0 or infinity, and would only overflow.


class _TotalScale(AbstractLaw):
    """√(R² + sd²), the scale of one noisy value."""

    model: Any

    vanishes = False

    def unfold(self, v: Array) -> tuple[Array, Array]:
        log_r, log_prior = self.model.unfold(v)
        return jnp.logaddexp(2 * log_r, 2 * jnp.log(self.model.sd)) / 2, log_prior


class WithNugget(AbstractConditional):
    """X(s) = process(s) + sd · ε(s), with independent standard normal ε.

    Args:
        process: `HuserWadsworth`, or a mixture with no location.
        sd: on the process's own scale.
    """

    family_in_words: ClassVar[str] = "models inside gx.WithNugget (--nugget)"
    noisy: ClassVar[bool] = True

    process: Any
    sd: Scalar = parameter(constraints.positive, start=0.5, search=(1e-3, 100.0))

    def __check_init__(self) -> None:
        mixture = isinstance(self.process, LocationScaleMixture) and self.process.location is None
        if not (mixture or isinstance(self.process, HuserWadsworth)):
            raise InputError(
                "WithNugget goes around gx.HuserWadsworth or a scale mixture, not "
                f"{self.process!r}; gx.WhiteNoise adds noise to any correlation"
            )

    @property
    def correlation(self) -> AbstractCorrelation:
        return self.process.correlation

    @property
    def has_likelihood(self) -> bool:
        return not isinstance(self.process, HuserWadsworth)

    @property
    def marginal(self) -> Any:
        refuse_unset([name for name in unset_names(self) if ".correlation." not in name])
        if self.has_likelihood:
            return Marginal(None, _TotalScale(self), Quadrature())
        return ParetoMarginal(self.process.rate, self.sd)

    def check_laws(self, when: str = "") -> None:
        self.process.check_laws(when)

    def dependent_range(self, tail: Tail) -> tuple[str, float, float] | None:
        found = self.process.dependent_range(tail)
        return found and (f"process.{found[0]}", *found[1:])

    def draw(self, key: Array, geometry: Geometry, n: int) -> Array:
        process_key, noise_key = jax.random.split(key)
        noise = jax.random.normal(noise_key, (n, geometry.count))
        return self.process.draw(process_key, geometry, n) + self.sd * noise

    def unfold(self, v: Array) -> tuple[Array, Array]:
        """A scale mixture's log R at a real v, and the log density of v."""
        if self.process.scale is None:
            return jnp.zeros_like(v), log_normal_pdf(v)
        return self.process.scale.unfold(v)

    def _variance(self, v: Array) -> tuple[Array, Array]:
        log_r, log_prior = self.unfold(v)
        return jnp.exp(2 * jnp.clip(log_r, -_LOG_SCALES, _LOG_SCALES)), log_prior

    def given(self, v: Array, matrix: Array, x: Array, present: Array, exact: Array) -> Gaussian:
        variance, log_prior = self._variance(v)
        covariance = variance * matrix + self.sd**2 * jnp.eye(len(x))
        return Gaussian(log_prior, jnp.where(present, x, 0.0), covariance, jnp.zeros_like(x))

    def draw_given(
        self, key: Array, x: Array, kriging: AbstractKriging, fields: Fields, nodes: int
    ) -> Array:
        kriging = kriging.in_eigenvectors()
        turned, noise = kriging.decorrelate(x), self.sd**2

        def posterior(v: Array) -> Array:
            variance, log_prior = self._variance(v)
            totals = variance * kriging.variances + noise
            return log_prior - (turned**2 / totals + jnp.log(totals)).sum() / 2

        scale_key, *noise_keys = jax.random.split(key, 3)
        v = quantiles_of(posterior, nodes, jax.random.uniform(scale_key, (len(fields.here),)))
        variance = jax.vmap(self._variance)(v)[0][:, None]
        here, there = (
            jnp.sqrt(variance) * field + self.sd * jax.random.normal(key, field.shape)
            for key, field in zip(noise_keys, fields, strict=True)
        )
        gains = variance / (variance * kriging.variances[None, :] + noise)
        return there + matmul(gains * kriging.decorrelate(x[None, :] - here), kriging.cross)

    def log_rows(self, factor: AbstractFactor, x: Array, gaps: Gaps) -> Array:
        """One set of eigenvectors serves every R. They have no derivative at equal eigenvalues, as
        on a grid, so they are held, and a change of the matrix enters by a second-order expansion.
        """
        matrix = factor.dense()

        def decompose(present: Array | None) -> tuple[Array, Array, Array]:
            masked = matrix
            if present is not None:
                masked = jnp.where(present[:, None] & present[None, :], matrix, 0.0)
            values, vectors = jnp.linalg.eigh(frozen := lax.stop_gradient(masked))
            return (
                jnp.maximum(values, 0.0),
                vectors,
                matmul(vectors.T, matmul(masked - frozen, vectors)),
            )

        def row(known: tuple[Array, Array, Array], x: Array, present: Array) -> Array:
            values, vectors, change = known
            turned = matmul(jnp.where(present, x, 0.0), vectors)

            def integrand(v: Array) -> Array:
                variance, log_prior = self._variance(v)
                inverse = 1 / (variance * values + self.sd**2)
                solved, weights = turned * inverse, variance * inverse
                moved = variance * matmul(change, solved)
                quadratic = (solved * (turned - moved) + inverse * moved**2).sum()
                first, second = change.diagonal() * weights, weights * matmul(change**2, weights)
                return log_prior - (quadratic + (first - second / 2 - jnp.log(inverse)).sum()) / 2

            constant = (~present).sum() * jnp.log(self.sd) - present.sum() * LOG_2PI / 2
            return log_integral(integrand, NODES) + constant

        return map_rows(decompose, row, x, gaps)

    def joint_survival(self, geometry: Geometry, levels: Array) -> Array:
        return nugget_tails.pair_survival(self, evaluate_pairs(self.correlation, geometry), levels)

    def tail_coefficients(self, geometry: Geometry, u: Any, tail: Tail) -> Coefficients:
        if u is not None:
            return for_each_pair(nugget_tails.at_level, self, geometry, as_float(u), tail)
        if self.has_likelihood:
            require_known_limit(self.process.marginal, tail)
        return for_each_pair(nugget_tails.in_limit, self, geometry, tail)
