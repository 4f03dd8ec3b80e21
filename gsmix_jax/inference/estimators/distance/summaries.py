"""What each pair of sites says by itself: the scales of its sums and differences."""

from collections.abc import Callable
from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import voigt_profile

from gsmix_jax.special.batching import map_in_chunks
from gsmix_jax.special.elementary import as_float, matmul
from gsmix_jax.special.logarithm import fast_log

_NUMBERS_AT_ONCE = 2**17
_BINS, _BIN = 256, 0.05  # In log(1 + |x| / Cauchy scale).
_SPREADS, _LEAST, _STEP = 160, -3.0, 1 / 16  # In log(normal sd / Cauchy scale).


def over_pairs(function: Callable, x: Array, present: Array, sites: Array, *more: Array) -> Array:
    """function(first's values, second's, whether both are there, ...) for (2, k) sites."""

    def one(sites: Array, *more: Array) -> Array:
        both = present[sites[0]] & present[sites[1]]
        return function(*(jnp.where(both, x[site], 0.0) for site in sites), both, *more)

    return map_in_chunks(one, sites.T, *more, size=max(_NUMBERS_AT_ONCE // x.shape[1], 1))


def median_scale(first: Array, second: Array, both: Array) -> Array:
    return jnp.nanmedian(jnp.where(both, jnp.abs(first - second), jnp.nan))


def likeliest_scale(first: Array, second: Array, both: Array) -> Array:
    """The root of Σ c²/(c² + y²) = n/2, by Newton's method in log c from a typical size."""
    squares = (first - second) ** 2

    def step(_: Array, log_scale: Array) -> Array:
        shares = jnp.where(both, 1 / (1 + squares * jnp.exp(-2 * log_scale)), 0.0)
        slope = 2 * (shares * (1 - shares)).sum() + 1e-9
        return log_scale - jnp.clip((shares.sum() - both.sum() / 2) / slope, -1, 1)

    start = jnp.where(both, fast_log(squares + 1e-6), 0.0).sum() / (2 * both.sum())
    return jnp.exp(lax.fori_loop(0, 10, step, start))


@cache
def _log_densities() -> np.ndarray:
    x, sd = np.expm1(_BIN * np.arange(_BINS)), np.exp(_LEAST + _STEP * np.arange(_SPREADS))
    return np.log(voigt_profile(x[:, None], sd[None, :], 1.0) / voigt_profile(x, 0.0, 1.0)[:, None])


def likeliest_sd(values: Array, counted: Array, scale: Array) -> Array:
    """That of the normal part of Voigt values with this Cauchy scale, to about 0.2%.

    Each value is shared between two bins, so the whole likelihood on a grid of sds is one product.
    """
    position = jnp.minimum(fast_log(1 + jnp.abs(values) / scale) / _BIN, _BINS - 1.001)
    cell = position.astype(jnp.int32)
    shares = jnp.where(counted[:, None], jnp.stack([cell + 1 - position, position - cell], 1), 0.0)
    counts = jnp.zeros((_BINS, 2)).at[cell].add(shares, mode="promise_in_bounds")
    heights = matmul(counts[:, 0] + jnp.roll(counts[:, 1], 1), as_float(_log_densities()))
    best = jnp.clip(heights.argmax(), 1, _SPREADS - 2)
    left, middle, right = lax.dynamic_slice_in_dim(heights, best - 1, 3)
    shift = jnp.clip((right - left) / (2 * jnp.maximum(2 * middle - left - right, 1e-20)), -1, 1)
    # Less the grid's first value where that is small, so that the estimate runs smoothly to 0.
    sd = jnp.exp(_LEAST + _STEP * (best + shift))
    return scale * jnp.minimum(sd, 4 * (sd - np.exp(_LEAST)))
