"""The process of Huser and Wadsworth (2019), which spans both classes of extremal dependence."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints

from gsmix_jax.correlations.base import AbstractCorrelation, require_correlation
from gsmix_jax.correlations.factor import AbstractFactor, Solved
from gsmix_jax.correlations.kriging import AbstractKriging, Fields
from gsmix_jax.correlations.listed import evaluate_pairs
from gsmix_jax.data.empirical import Tail
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.models.base import Coefficients
from gsmix_jax.models.gaps import Gaps
from gsmix_jax.models.mixtures.conditional import NODES, AbstractConditional, Gaussian, map_rows
from gsmix_jax.models.mixtures.pair_survival import shared_survival
from gsmix_jax.models.mixtures.pareto_marginal import ParetoMarginal
from gsmix_jax.models.mixtures.tails import for_each_pair, over_pairs
from gsmix_jax.parameters import Scalar, parameter
from gsmix_jax.parameters.part import refuse_unset, unset_names
from gsmix_jax.special.bivariate import log_normal_cdf
from gsmix_jax.special.elementary import LOG_2, LOG_2PI, as_float
from gsmix_jax.special.normal import log_normal_pdf, log_normal_tail
from gsmix_jax.special.orthants import CERTAIN
from gsmix_jax.special.quadrature import log_integral
from gsmix_jax.special.sampling import quantiles_of
from gsmix_jax.special.series import autoregressive, in_persistent_order
from gsmix_jax.special.truncated import normal_of_exponential

# The density has a cusp or a pole where a row's least values are equal, as ranks often make them.
# So R stays this share of their logarithm below them.
_TIE = 0.01
_PIECE_NODES = 14
_DECAYS = np.array([0.0, 1.0, 3.0, 7.0, 14.0])  # More edges of those pieces, in means of log R.


class HuserWadsworth(AbstractConditional):
    """The Huser–Wadsworth process, which spans asymptotic dependence and independence.

    It is X(s) = R / (1 − Φ(W(s))), for a Gaussian field W and an independent Pareto variable with
    P(R > r) = r^(−(1 − delta)/delta) for r ≥ 1.

    Args:
        correlation: The correlation of W.
        delta: The weight of R, strictly between 0 and 1. The process is asymptotically dependent
            if it is above ½, and its copula tends to the Gaussian one as it nears 0.

    Examples:
        >>> model = gx.HuserWadsworth(gx.PoweredExponential(1.0, 1.0), delta=0.6)
        >>> round(float(model.chi([[0, 0], [0, 1]], u=0.95)[0, 1]), 2)
        0.62
    """

    correlation: AbstractCorrelation
    delta: Scalar = parameter(constraints.open_interval(0, 1), start=0.45, search=(0.02, 0.95))

    def __check_init__(self) -> None:
        require_correlation(self.correlation, "HuserWadsworth's correlation")

    def dependent_range(self, tail: Tail) -> tuple[str, float, float] | None:
        return ("delta", 0.5, 1.0) if tail == "upper" else None

    @property
    def rate(self) -> Scalar:
        """The rate of log R, which is exponential.

        :meta private:
        """
        return (1 - self.delta) / self.delta

    @property
    def marginal(self) -> ParetoMarginal:
        refuse_unset([name for name in unset_names(self) if name == "delta"])
        return ParetoMarginal(self.rate)

    def draw(self, key: Array, geometry: Geometry, n: int) -> Array:
        return self.draw_consecutive(key, geometry, n, None)

    def draw_consecutive(
        self, key: Array, geometry: Geometry, n: int, autocorrelation: Array | None
    ) -> Array:
        field_key, scale_key = jax.random.split(key)
        field = self.correlation.factorise(geometry).sample(field_key, n)
        log_scale = jax.random.exponential(scale_key, (n,)) / self.rate
        log_scale = in_persistent_order(scale_key, log_scale, autocorrelation)[:, None]
        return jnp.exp(log_scale - log_normal_cdf(-autoregressive(field, autocorrelation)))

    def log_scale(self, v: Array, top: Array) -> tuple[Array, Array]:
        """Map a real v to log R, which lies between 0 and `top`, and give the log density of v.

        :meta private:
        """
        log_r = top * jax.nn.sigmoid(v)
        log_prior = jnp.log(self.rate * top) - self.rate * log_r
        return log_r, log_prior - jnp.logaddexp(v, 0) - jnp.logaddexp(-v, 0)

    def given(self, v: Array, matrix: Array, x: Array, present: Array, exact: Array) -> Gaussian:
        logs, top = _logs_and_least(x, present)
        least = exact & (logs == top)
        gap = jnp.where(least, _TIE * top * (least.sum() > 1), logs - top)
        rest = jnp.where(present, gap + top * jax.nn.sigmoid(-v), 1.0)
        field = normal_of_exponential(rest)
        return Gaussian(
            self.log_scale(v, top)[1], field, matrix, -rest - log_normal_pdf(field) - logs
        )

    def draw_given(
        self, key: Array, x: Array, kriging: AbstractKriging, fields: Fields, nodes: int
    ) -> Array:
        def given(v: Array) -> Gaussian:
            return self.given(v, jnp.zeros(()), x, kriging.present, kriging.present)

        def posterior(v: Array) -> Array:
            found = given(v)
            log_jacobian = jnp.where(kriging.present, found.log_derivatives, 0.0).sum()
            quadratic = (kriging.precisions * kriging.decorrelate(found.values) ** 2).sum()
            return found.log_prior + log_jacobian - quadratic / 2

        v = quantiles_of(posterior, nodes, jax.random.uniform(key, (len(fields.here),)))
        field = fields.there + kriging.mean(jax.vmap(given)(v).values - fields.here)
        log_r = self.log_scale(v, _logs_and_least(x, kriging.present)[1])[0]
        return jnp.exp(log_r[:, None] - log_normal_cdf(-field))

    def log_rows(self, factor: AbstractFactor, x: Array, gaps: Gaps) -> Array:
        def solve(present: Array | None) -> Solved:
            own = factor if present is None else factor.marginal(present)
            return own.solve(jnp.zeros((factor.size, 0)))

        def row(known: Solved, x: Array, present: Array) -> Array:
            def integrand(v: Array) -> Array:
                found = self.given(v, jnp.zeros(()), x, present, present)
                field = jnp.where(present, found.values, 0.0)
                log_jacobian = jnp.where(present, found.log_derivatives - LOG_2PI / 2, 0.0).sum()
                return found.log_prior + log_jacobian - (field * known.times(field)).sum() / 2

            return log_integral(integrand, NODES) - known.log_determinant / 2

        return map_rows(solve, row, x, gaps)

    def joint_survival(self, geometry: Geometry, probabilities: Array) -> Array:
        x = self.marginal.quantile_and_log_pdf(probabilities)[0]
        return self.survival_at(x, evaluate_pairs(self.correlation, geometry), _PIECE_NODES)

    def survival_at(self, x: Array, rho: Array, nodes: int) -> Array:
        """Compute P(X₁ > x, X₂ > y) for each two of these values, at each correlation.

        A site is sure to exceed a value once R does, which puts a kink in the integrand. So the
        integral over log R has a Gauss–Legendre rule of so many nodes between each two values.

        :meta private:
        """
        logs = jnp.log(jnp.maximum(x, 1.0))
        edges = jnp.sort(jnp.concatenate([logs, as_float(_DECAYS) / self.rate]))
        points, weights = np.polynomial.legendre.leggauss(nodes)
        back, widths = as_float((1 + points) / 2)[None, :], jnp.diff(edges)[:, None]
        log_r = edges[1:, None] - widths * back**2  # The nodes crowd towards each kink.
        masses = (
            widths * back * as_float(weights)[None, :] * self.rate * jnp.exp(-self.rate * log_r)
        )
        masses = jnp.append(masses, jnp.exp(-self.rate * edges[-1]))
        shortfall = logs[:, None] - jnp.append(log_r, edges[-1] + 1)[None, :]
        bounds = normal_of_exponential(jnp.where(shortfall > 1e-12, shortfall, 1.0))
        return shared_survival(masses, jnp.where(shortfall > 1e-12, bounds, -CERTAIN), rho)

    def tail_coefficients(self, geometry: Geometry, u: float | None, tail: Tail) -> Coefficients:
        if u is None:
            return for_each_pair(in_limit, self, geometry, tail)
        return for_each_pair(_at_probability, self, geometry, as_float(u), tail)


def _logs_and_least(x: Array, present: Array) -> tuple[Array, Array]:
    """Take the logarithms of a row's values, and find the least, which bounds log R."""
    logs = jnp.log(jnp.where(present, x, 2.0))
    return logs, jnp.where(present.any(), jnp.where(present, logs, jnp.inf).min(), 1.0)


def _log_density_of_least(field: Array, log_a: Array, b: Array) -> Array:
    """Compute the log density of the smaller of a Gaussian pair, with a and b as in `tails`."""
    return LOG_2 + log_normal_pdf(field) + log_normal_tail(field * b * jnp.exp(-log_a))


def _at_probability(model: HuserWadsworth, rho: Array, u: Array, tail: Tail) -> Coefficients:
    """Compute χ(u) and χ̄(u).

    The joint tail is a mean, over the less extreme of the two sites' Gaussian values, of the
    probability that R takes it beyond the quantile.
    """
    y = jnp.log(model.marginal.quantile(u if tail == "upper" else 1 - u))
    edge = normal_of_exponential(y)

    def log_joint(log_a: Array, b: Array) -> Array:
        def below(v: Array) -> Array:
            field = edge - jnp.exp(v)
            needed = model.rate * jnp.maximum(y + log_normal_cdf(-field), 1e-30)
            if tail == "upper":
                return v + _log_density_of_least(field, log_a, b) - needed
            return v + _log_density_of_least(-field, log_a, b) + jnp.log(-jnp.expm1(-needed))

        def beyond(v: Array) -> Array:
            return v + _log_density_of_least(edge + jnp.exp(v), log_a, b)

        found = log_integral(below, 96)
        return jnp.logaddexp(found, log_integral(beyond, 96)) if tail == "upper" else found

    return Coefficients.from_joint(over_pairs(log_joint, rho, 200), u)


def in_limit(model: HuserWadsworth, rho: Array, tail: Tail) -> Coefficients:
    """Compute the limits of χ and χ̄ as u → 1, at each correlation."""
    eta = (1 + rho) / 2
    if tail == "lower":
        return Coefficients(jnp.zeros_like(rho), 4 * eta / (1 + eta) - 1)
    rate = jnp.where(model.rate < 1, model.rate, 0.5)

    def log_moment(log_a: Array, b: Array) -> Array:
        return log_integral(
            lambda w: _log_density_of_least(w, log_a, b) - rate * log_normal_tail(w), 96
        )

    chi = jnp.where(model.rate < 1, (1 - rate) * jnp.exp(over_pairs(log_moment, rho, 96)), 0.0)
    return Coefficients(chi, 2 * jnp.clip(1 / model.rate, eta, 1.0) - 1)
