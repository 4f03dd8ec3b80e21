"""The process beneath a nugget, in coordinates that are nearly independent standard normals.

Each cell's likelihood is made linear in the Gaussian field. Going through the sites in Cholesky's
order, a value is then drawn given the earlier ones and its own cell: the coordinate "noise" picks a
noisy value below a censored cell's threshold, and "rest" the field given that. The error of the
linear form is added back, so the posterior is exact but for the truncation of R below.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.nn import softplus
from jax.scipy.special import ndtr

from gsmix_jax.likelihoods.factorised import cell_terms
from gsmix_jax.likelihoods.observations import Observations
from gsmix_jax.models import WithNugget
from gsmix_jax.special.elementary import matmul
from gsmix_jax.special.logarithm import fast_log, fast_log1p
from gsmix_jax.special.normal import fast_normal_log_cdf, log_normal_pdf
from gsmix_jax.special.truncated import normal_of_exponential, quantile_below

# Huser–Wadsworth's R stays below a row's least value plus this many sds of the noise. That
# truncation leaves out a probability of about 3e-5.
_NOISE_SDS = 4.0
_LINEAR = 1e-5  # A noise this small, in the field's units, shows only rounding, no curvature.


class Linearised(NamedTuple):
    """Each cell's likelihood, made linear in the Gaussian field at given scales of the rows.

    Attributes:
        log_scale: The (n,) logarithm of each row's scale R.
        log_prior: The (n,) log prior density of the scale's coordinate.
        edge: The (m, n) value of the field at which the process meets the value or the threshold.
        log_noise: The (m, n) log standard deviation of the noise there, in the field's units.
    """

    log_scale: Array
    log_prior: Array
    edge: Array
    log_noise: Array


def shapes(observations: Observations) -> dict[str, tuple[int, ...]]:
    """Give the shape of each array of the latent coordinates."""
    shape = observations.geometry.count, len(observations.used)
    return {"scale": shape[1:], "noise": shape, "rest": shape}


def _positive(gap: Array, sd: Array) -> Array:
    """Take a smooth positive part, which is nearly the gap if that is well above the noise."""
    size = jnp.abs(gap) + sd
    total = size * jnp.sqrt((gap / size) ** 2 + (sd / size) ** 2) + jnp.where(gap > 0, gap, -gap)
    return jnp.where(gap > 0, total, sd**2 / total) / 2


def _log_scale(v: Array, top: Array, rate: Array) -> tuple[Array, Array]:
    """Compute the exponential log R, truncated at `top`, from its logit v; and v's log density.

    That density is free of delta, so delta can move without every row's v moving too.
    """
    log_r = (softplus(v) - softplus(v - rate * top)) / rate
    return log_r, -softplus(v) - softplus(-v)


def _linearise(model: WithNugget, x: Array, present: Array, v: Array) -> Linearised:
    """Linearise the cells at the (m, n) values x, given the coordinate v of each row's scale."""
    if model.has_likelihood:
        log_r, log_prior = model.unfold(v)
        inverse = jnp.broadcast_to(-log_r, x.shape)
        return Linearised(log_r, log_prior, x * jnp.exp(inverse), jnp.log(model.sd) + inverse)
    least = jnp.where(present.any(0), jnp.where(present, x, jnp.inf).min(0), 1e6)
    top = jnp.log1p(_positive(least - 1 + _NOISE_SDS * model.sd, model.sd))
    log_r, log_prior = _log_scale(v, top, model.process.rate)
    log_prior += jnp.where(present.any(0), jnp.log(-jnp.expm1(-model.process.rate * top)), 0.0)
    r = jnp.exp(log_r)[None]
    excess = fast_log1p(_positive(x - r, model.sd) / r)
    edge = normal_of_exponential(excess)
    log_derivative = log_r[None] + 2 * excess + log_normal_pdf(edge)
    return Linearised(log_r, log_prior, edge, jnp.log(model.sd) - log_derivative)


def _draw_field(
    factor: Array, cells: Linearised, above: Array, present: Array, z: dict[str, Array]
) -> tuple[Array, Array, Array]:
    """Compute the (m, n) field, and each cell's standardised edge and sd given earlier sites."""
    noise, pivots = jnp.exp(cells.log_noise), factor.diagonal()[:, None]
    sd = jnp.sqrt(pivots**2 + noise**2)
    gain, rest = jnp.where(present, pivots / sd, 0.0), jnp.where(present, noise / sd, 1.0)
    eps = jnp.finfo(noise.dtype).eps

    def site(means: Array, inputs: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        k, column, edge, inverse, exceeds, uniform, gain, rest = inputs
        bound = (edge - means[k]) * inverse
        innovation = gain * jnp.where(exceeds, bound, quantile_below(bound, uniform)) + rest
        return means + column[:, None] * innovation[None, :], (bound, innovation)

    uniform = jnp.clip(ndtr(z["noise"]), eps**2, 1 - eps)
    inputs = (
        jnp.arange(len(factor)),
        factor.T,
        cells.edge,
        1 / sd,
        above,
        uniform,
        gain,
        rest * z["rest"],
    )
    bounds, innovations = lax.scan(site, jnp.zeros_like(noise), inputs)[1]
    return matmul(factor, innovations), bounds, sd


def log_joint(
    model: WithNugget, observations: Observations, z: dict[str, Array]
) -> tuple[Array, Array]:
    """Compute each row's joint log density with its coordinates, and the (n, m) process."""
    above, values = jnp.asarray(observations.counted), observations.on_scale_of(model)
    present = (
        jnp.ones_like(above) if observations.gaps.present is None else observations.gaps.present
    )
    x = jnp.where(present, values.x, 1.0)
    cells = _linearise(model, x, present, z["scale"])
    factor = model.correlation.factorise(observations.geometry).cholesky()
    field, bounds, sd = _draw_field(factor, cells, above, present, z)
    terms = cell_terms(above, bounds, fast_log(sd))
    if model.has_likelihood:
        process = jnp.exp(cells.log_scale)[None] * field
        terms += above * (cells.log_noise - jnp.log(model.sd))
    else:
        process = jnp.exp(cells.log_scale[None] - fast_normal_log_cdf(-field))
        linear = (cells.edge - field) * jnp.exp(-cells.log_noise)
        exact = jnp.where(cells.log_noise < jnp.log(_LINEAR), linear, (x - process) / model.sd)
        terms += cell_terms(above, exact, jnp.log(model.sd)) - cell_terms(
            above, linear, cells.log_noise
        )
    own = cells.log_prior - (z["noise"] ** 2 + z["rest"] ** 2).sum(0) / 2
    return jnp.where(present, terms, 0.0).sum(0) - values.log_margins + own, process.T
