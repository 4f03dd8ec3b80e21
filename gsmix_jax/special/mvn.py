"""The multivariate normal cdf, by randomised quasi-Monte Carlo."""

import math
from functools import partial
from typing import Literal, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import Tracer
from jax.typing import ArrayLike

from gsmix_jax.errors import InputError
from gsmix_jax.special import lattice
from gsmix_jax.special.batching import map_in_chunks
from gsmix_jax.special.bivariate import log_bivariate_cdf, log_normal_cdf
from gsmix_jax.special.conditioning import minimax_tilt, most_binding_first
from gsmix_jax.special.elementary import as_float
from gsmix_jax.special.separation import NO_BOUND, log_weights
from gsmix_jax.special.triangular import factorise

DEFAULT_POINTS = 2**15
_BLOCK = 256  # Few enough to stay in the fastest cache.
_REPEATS = 8


def _by_lattice(bounds: Array, correlation: Array, shifts: Array, points: int) -> Array:
    """Estimate the log probability once for each random shift of the lattice."""
    frozen = lax.stop_gradient((bounds, correlation))
    order = most_binding_first(*frozen, known=jnp.zeros(len(bounds), bool))
    factor = factorise(correlation[order[:, None], order[None, :]])[0]
    pivots = jnp.diagonal(factor)
    links, bounds = jnp.tril(factor, -1) / pivots[:, None], bounds[order] / pivots
    tilt = minimax_tilt(*lax.stop_gradient((links, bounds)))

    size, vector = min(points, _BLOCK), lattice.generator(len(bounds), points, points)
    base = as_float(lattice.multiples(vector, size, size).T)
    offsets = as_float(lattice.multiples(vector, points // size, points))

    def block(shift: Array) -> Array:
        u = lattice.folded(base, shift)
        return jax.nn.logsumexp(log_weights(links, bounds[:, None], tilt, u))

    every = (shifts[:, None] + offsets[None]).reshape(-1, len(bounds))
    sums = map_in_chunks(block, every, size=1).reshape(len(shifts), -1)
    return jax.nn.logsumexp(sums, axis=1) - math.log(points)


@partial(jax.jit, static_argnums=(3, 4))
def _estimates(
    upper: Array, covariance: Array, seed: ArrayLike, points: int, repeats: int
) -> Array:
    """Compute independent estimates of the log probability, with shape (..., repeats)."""
    d = upper.shape[-1]
    keys = jax.vmap(partial(jax.random.fold_in, jax.random.key(seed)))(jnp.arange(repeats))
    shifts = jax.vmap(lambda key: jax.random.uniform(key, (d,)))(keys)

    def one(upper: Array, covariance: Array) -> Array:
        sd, infinite = jnp.sqrt(jnp.diagonal(covariance)), jnp.isinf(upper)
        bounds = jnp.clip(jnp.where(infinite, 0.0, upper) / sd, -NO_BOUND, NO_BOUND)
        bounds = jnp.where(infinite, NO_BOUND, bounds)
        correlation = (covariance + covariance.T) / (2 * jnp.outer(sd, sd))
        if d == 1:
            values = jnp.full(repeats, log_normal_cdf(bounds[0]))
        elif d == 2:
            values = jnp.full(repeats, log_bivariate_cdf(*bounds, correlation[0, 1]))
        else:
            values = _by_lattice(bounds, correlation, shifts, points)
        values = values + jnp.where(jnp.isneginf(upper).any(), -jnp.inf, 0.0)
        return jnp.where((sd > 0).all() & ~jnp.isnan(upper).any(), values, jnp.nan)

    batch = jnp.broadcast_shapes(upper.shape[:-1], covariance.shape[:-2])
    uppers = jnp.broadcast_to(upper, (*batch, d)).reshape(-1, d)
    covariances = jnp.broadcast_to(covariance, (*batch, d, d)).reshape(-1, d, d)
    if not batch:
        return one(upper, covariance)
    size = 1 if d > 2 else 4096
    return map_in_chunks(one, uppers, covariances, size=size).reshape(*batch, repeats)


def _require_positive_definite(covariance: np.ndarray) -> None:
    if not np.isfinite(covariance).all():
        raise InputError("the covariance holds NaN or infinity")
    sd = np.sqrt(np.abs(np.diagonal(covariance, axis1=-2, axis2=-1)))
    scale = sd[..., :, None] * sd[..., None, :]
    if (np.abs(covariance - covariance.swapaxes(-1, -2)) > 1e-3 * scale).any():
        raise InputError("the covariance is not symmetric; is it a Cholesky factor?")
    try:
        np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        least = np.linalg.eigvalsh(covariance)[..., 0]
        where = np.unravel_index(np.argmin(least), least.shape)
        which = f" at index {', '.join(map(str, where))}" if where else ""
        raise InputError(
            f"the covariance{which} is not positive definite: its least eigenvalue is "
            f"{least.min():.3g}; drop a repeated variable, or add a little to the diagonal"
        ) from None


@overload
def mvn_log_cdf(
    upper: ArrayLike,
    covariance: ArrayLike,
    points: int = ...,
    seed: ArrayLike = ...,
    *,
    error: Literal[False] = ...,
) -> Array: ...


@overload
def mvn_log_cdf(
    upper: ArrayLike,
    covariance: ArrayLike,
    points: int = ...,
    seed: ArrayLike = ...,
    *,
    error: Literal[True],
) -> tuple[Array, Array]: ...


@overload
def mvn_log_cdf(
    upper: ArrayLike,
    covariance: ArrayLike,
    points: int = ...,
    seed: ArrayLike = ...,
    *,
    error: bool,
) -> Array | tuple[Array, Array]: ...


def mvn_log_cdf(
    upper: ArrayLike,
    covariance: ArrayLike,
    points: int = DEFAULT_POINTS,
    seed: ArrayLike = 0,
    *,
    error: bool = False,
) -> Array | tuple[Array, Array]:
    """Compute log P(Z < upper) for a multivariate normal Z with mean 0.

    The result is twice differentiable in the bounds and the covariance. Three or more dimensions
    use randomised quasi-Monte Carlo; one and two use no sampling. A traced covariance that is not
    positive definite gives NaN, where a concrete one gives an error.

    Args:
        upper: The (..., d) upper bounds, which may be infinite.
        covariance: The (..., d, d) covariance. Its leading axes broadcast with those of `upper`.
        points: The number of lattice points, which is rounded up to a power of 2.
        seed: An integer that sets the lattice's random shift. It may be traced.
        error: Whether to estimate the standard error too, from 7 more runs.

    Returns:
        The log probabilities or, with `error`, a pair of them and their standard errors.

    Examples:
        >>> covariance = 0.5 + 0.5 * np.eye(3)
        >>> round(float(np.exp(gx.special.mvn_log_cdf(np.zeros(3), covariance))), 3)
        0.25
    """
    points = lattice.checked_points(points)
    concrete = not any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(covariance))
    matrix = np.asarray(covariance, float) if concrete else as_float(covariance)
    bounds = as_float(upper)
    if not (isinstance(seed, int) or jnp.issubdtype(getattr(seed, "dtype", float), jnp.integer)):
        raise InputError(f"seed must be a whole number, not {seed!r}")
    leading = zip(bounds.shape[:-1][::-1], matrix.shape[:-2][::-1], strict=False)
    square = bounds.ndim > 0 and bounds.shape[-1] > 0 and matrix.shape[-2:] == bounds.shape[-1:] * 2
    if not square or any(a != b and 1 not in (a, b) for a, b in leading):
        raise InputError(
            f"bounds of shape (..., d) need a covariance of shape (..., d, d), and these have "
            f"shapes {bounds.shape} and {matrix.shape}"
        )
    if isinstance(matrix, np.ndarray):
        _require_positive_definite(matrix)
    values = _estimates(bounds, matrix, seed, points, _REPEATS if error else 1)
    if not error:
        return values[..., 0]
    standard_error = jnp.std(lax.stop_gradient(values), axis=-1, ddof=1)
    return values[..., 0], jnp.where(jnp.isneginf(values[..., 0]), 0.0, standard_error)
