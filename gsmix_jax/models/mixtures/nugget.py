"""A process with independent normal noise at each site (Zhang, Shaby and Wadsworth 2022)."""

from functools import cache
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import constraints
from scipy.special import ndtri
from scipy.stats import qmc

from gsmix_jax.correlations.base import AbstractCorrelation
from gsmix_jax.correlations.factor import AbstractFactor
from gsmix_jax.correlations.kriging import AbstractKriging, Fields
from gsmix_jax.correlations.listed import evaluate_pairs
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.empirical import Tail
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.errors import InputError
from gsmix_jax.laws import AbstractLaw
from gsmix_jax.models.base import Coefficients
from gsmix_jax.models.gaps import Gaps
from gsmix_jax.models.mixtures import huser_wadsworth, tails
from gsmix_jax.models.mixtures.conditional import NODES, AbstractConditional, Gaussian, map_rows
from gsmix_jax.models.mixtures.huser_wadsworth import HuserWadsworth
from gsmix_jax.models.mixtures.latent import Quadrature
from gsmix_jax.models.mixtures.location_scale import LocationScaleMixture
from gsmix_jax.models.mixtures.marginal import Marginal
from gsmix_jax.models.mixtures.pair_survival import shared_survival
from gsmix_jax.models.mixtures.pareto_marginal import ParetoMarginal
from gsmix_jax.models.mixtures.tails import for_each_pair, over_pairs, require_known_limit
from gsmix_jax.parameters import Scalar, parameter
from gsmix_jax.parameters.part import refuse_unset, unset_names
from gsmix_jax.special.bivariate import log_bivariate_cdf, log_normal_cdf
from gsmix_jax.special.elementary import LOG_2PI, as_float, matmul
from gsmix_jax.special.normal import log_normal_pdf
from gsmix_jax.special.quadrature import log_integral
from gsmix_jax.special.roots import increasing_root
from gsmix_jax.special.sampling import quantiles_of

_LOG_SCALES = 60.0  # Beyond this a scale acts as 0 or infinity, and would only overflow.
_NOISE_NODES, _PIECE_NODES = 8, 4
_POINTS, _WIDER = 2**16, np.array([2.0, 1.0, 1.5, 1.5])


class _TotalScale(AbstractLaw):
    """The law of √(R² + sd²), which is the scale of one noisy value."""

    model: "WithNugget"

    vanishes = False

    def unfold(self, v: Array) -> tuple[Array, Array]:
        log_r, log_prior = self.model.unfold(v)
        return jnp.logaddexp(2 * log_r, 2 * jnp.log(self.model.sd)) / 2, log_prior


class WithNugget(AbstractConditional):
    """A process with independent normal noise at each site: X(s) = process(s) + sd·ε(s).

    The noise is added after the random scale, so it matters less in extreme events. For noise
    inside the Gaussian field, wrap the correlation in `gx.WhiteNoise`.

    Args:
        process: A `gx.HuserWadsworth` process, or a mixture with no random location. With the
            first, the model has no density: use `gx.CensoredPairwise`, or `gx.sample_posterior`
            with `gx.Factorised`.
        sd: The standard deviation of the noise, on the process's own scale.

    Examples:
        >>> model = gx.WithNugget(
        ...     gx.mixture("student", gx.PoweredExponential(1.0, 1.0), df=4.0), sd=0.5
        ... )
        >>> round(float(model.chi([[0, 0], [0, 1]], u=0.95)[0, 1]), 2)
        0.24
    """

    family_in_words: ClassVar[str] = "models inside gx.WithNugget (--nugget)"
    noisy: ClassVar[bool] = True

    process: Any  # A `HuserWadsworth` or, if `has_likelihood`, a `LocationScaleMixture`.
    sd: Scalar = parameter(constraints.positive, start=0.5, search=(1e-3, 100.0))

    def __check_init__(self) -> None:
        mixture = isinstance(self.process, LocationScaleMixture) and self.process.location is None
        if not (mixture or isinstance(self.process, HuserWadsworth)):
            raise InputError(
                "WithNugget goes around gx.HuserWadsworth or a scale mixture, not "
                f"{self.process!r}; gx.WhiteNoise (--white-noise) adds noise to any correlation"
            )

    @property
    def correlation(self) -> AbstractCorrelation:
        """The correlation of the process's Gaussian field."""
        return self.process.correlation

    @property
    def has_likelihood(self) -> bool:
        return not isinstance(self.process, HuserWadsworth)

    @property
    def marginal(self) -> Marginal | ParetoMarginal:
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
        return self.draw_consecutive(key, geometry, n, None)

    def draw_consecutive(
        self, key: Array, geometry: Geometry, n: int, autocorrelation: Array | None
    ) -> Array:
        process_key, noise_key = jax.random.split(key)
        noise = jax.random.normal(noise_key, (n, geometry.count))
        if autocorrelation is None:
            return self.process.draw(process_key, geometry, n) + self.sd * noise
        process = self.process.draw_consecutive(process_key, geometry, n, autocorrelation)
        return process + self.sd * noise

    def unfold(self, v: Array) -> tuple[Array, Array]:
        """Map a real v to a scale mixture's log R, and give the log density of v.

        :meta private:
        """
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
        rotated, noise = kriging.decorrelate(x), self.sd**2

        def posterior(v: Array) -> Array:
            variance, log_prior = self._variance(v)
            totals = variance * kriging.variances + noise
            return log_prior - (rotated**2 / totals + jnp.log(totals)).sum() / 2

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
        # One set of eigenvectors serves every R. They have no derivative at equal eigenvalues, as
        # on a grid, so they are held fixed, and a change of the matrix enters by a second-order
        # expansion.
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
            rotated = matmul(jnp.where(present, x, 0.0), vectors)

            def integrand(v: Array) -> Array:
                variance, log_prior = self._variance(v)
                inverse = 1 / (variance * values + self.sd**2)
                solved, weights = rotated * inverse, variance * inverse
                moved = variance * matmul(change, solved)
                quadratic = (solved * (rotated - moved) + inverse * moved**2).sum()
                first, second = change.diagonal() * weights, weights * matmul(change**2, weights)
                return log_prior - (quadratic + (first - second / 2 - jnp.log(inverse)).sum()) / 2

            constant = (~present).sum() * jnp.log(self.sd) - present.sum() * LOG_2PI / 2
            return log_integral(integrand, NODES) + constant

        return map_rows(decompose, row, x, gaps)

    def joint_survival(self, geometry: Geometry, probabilities: Array) -> Array:
        return _pair_survival(self, evaluate_pairs(self.correlation, geometry), probabilities)

    def tail_coefficients(self, geometry: Geometry, u: float | None, tail: Tail) -> Coefficients:
        if u is not None:
            return for_each_pair(_at_probability, self, geometry, as_float(u), tail)
        if self.has_likelihood:
            require_known_limit(self.process.marginal, tail)
        return for_each_pair(_in_limit, self, geometry, tail)


@cache
def _normal_points() -> tuple[Floats, Floats]:
    """Make (4, N) points that cover the tails, and weights that make them standard normal."""
    z = ndtri(qmc.Sobol(4, rng=0).random(_POINTS))
    return (z * _WIDER).T, np.prod(_WIDER * np.exp(z**2 * (1 - _WIDER**2) / 2), 1) / _POINTS


def _at_probability(model: WithNugget, rho: Array, u: Array, tail: Tail) -> Coefficients:
    """Compute χ(u) and χ̄(u) at each correlation."""
    upper = tail == "upper" or model.has_likelihood
    x = model.marginal.quantile(u if upper else 1 - u)

    def given_scale(log_a: Array, b: Array) -> Array:
        """Integrate the bivariate normal tail of a noisy scale mixture over R."""

        def integrand(v: Array) -> Array:
            log_r, log_prior = model.unfold(v)
            total = jnp.logaddexp(2 * log_r, 2 * jnp.log(model.sd))
            bound, share = -x * jnp.exp(-total / 2), jnp.exp(2 * log_r - total)
            return log_prior + log_bivariate_cdf(bound, bound, share * (1 - 2 * b**2))

        return log_integral(integrand, 64)

    def given_fields_and_noise(log_a: Array, b: Array) -> Array:
        """Integrate Huser–Wadsworth's R in closed form, and the rest by quasi-random points."""
        z, weights = map(as_float, _normal_points())
        fields = jnp.exp(log_a) * z[0] + b * z[1], jnp.exp(log_a) * z[0] - b * z[1]
        needed = [
            jnp.maximum(
                jnp.log(jnp.maximum(x - model.sd * noise, 1.0)) + log_normal_cdf(-field), 0.0
            )
            for field, noise in zip(fields, z[2:], strict=True)
        ]
        exponent = -model.process.rate * (jnp.maximum if upper else jnp.minimum)(*needed)
        return jnp.log((weights * (jnp.exp(exponent) if upper else -jnp.expm1(exponent))).sum())

    log_joint = given_scale if model.has_likelihood else given_fields_and_noise
    return Coefficients.from_joint(over_pairs(log_joint, rho, 2 * _POINTS), u)


def _pair_survival(model: WithNugget, rho: Array, probabilities: Array) -> Array:
    """Compute the joint survival function at these probabilities, for each correlation."""
    if model.has_likelihood:
        # Given R, a noisy pair is Gaussian with a greater variance and a smaller correlation.
        nodes = model.process.nodes
        total = jnp.logaddexp(2 * nodes.log_scale, 2 * jnp.log(model.sd))
        bounds = nodes._replace(log_scale=total / 2).bounds(probabilities)
        return shared_survival(nodes.weights, bounds, rho, jnp.exp(2 * nodes.log_scale - total))
    noise, weights = np.polynomial.hermite_e.hermegauss(_NOISE_NODES)
    noise, weights = as_float(noise), as_float(weights / weights.sum())
    process = model.process.marginal

    def gap(asinh_x: Array, arguments: tuple[ParetoMarginal, Scalar, Array]) -> Array:
        process, sd, probability = arguments
        return jnp.log1p(-probability) - jnp.log(
            (weights * process.sf(jnp.sinh(asinh_x) - sd * noise)).sum()
        )

    def quantile(probability: Array) -> Array:
        """Find a quantile by the same rule for the noise, so that a table keeps its margins."""
        start = lax.stop_gradient(
            jnp.arcsinh(process.quantile_and_log_pdf(probability[None])[0][0])
        )
        return jnp.sinh(increasing_root(gap, start, (process, model.sd, probability)))

    values = jax.vmap(quantile)(as_float(probabilities))[:, None] - model.sd * noise[None, :]
    joint = model.process.survival_at(values.ravel(), rho, _PIECE_NODES)
    joint = joint.reshape(len(rho), *values.shape, *values.shape)
    return (joint * jnp.outer(weights, weights)[None, None, :, None, :]).sum((2, 4))


def _in_limit(model: WithNugget, rho: Array, tail: Tail) -> Coefficients:
    """Compute the limits of χ and χ̄. The noise has no effect on a tail heavier than its own."""
    process = model.process
    if not model.has_likelihood:
        none = Coefficients(jnp.zeros_like(rho), jnp.zeros_like(rho))
        return huser_wadsworth.in_limit(process, rho, tail) if tail == "upper" else none
    greatest = as_float(1.0 if process.scale is None else process.scale.support[1])
    return tails.in_limit(process, rho / (1 + (model.sd / greatest) ** 2), tail)
