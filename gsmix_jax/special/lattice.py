"""Quasi-Monte Carlo points: rank-1 lattices of 2ᵏ points, shifted at random and folded.

A lattice of B·N points is B shifted copies of the one of N points. So a large rule is evaluated in
blocks that share their points, and differ only in their shifts.
"""

from functools import lru_cache

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy import fft
from numpy.typing import NDArray

from gsmix_jax.errors import InputError

_FEWEST, _MOST = 16, 2**24
# The largest rule for which a generator is tuned. It serves for larger ones, though less well.
_TUNED = 2**20


def checked_points(points: object) -> int:
    """Check a number of lattice points, and round it up to a power of 2."""
    if not isinstance(points, int | np.integer) or not _FEWEST <= points <= _MOST:
        raise InputError(f"points must be a whole number from {_FEWEST} to 2**24, not {points!r}")
    return 1 << (int(points) - 1).bit_length()


@lru_cache(32)
def generator(dimension: int, fewest: int, most: int) -> NDArray[np.int64]:
    """Find a generating vector that is good for every power of 2 from `fewest` to `most` points.

    Each component in turn is the power of 5 whose worst-case error, for smooth periodic
    functions, is nearest the best at every size (Cools, Kuo and Nuyens 2006). The points that a
    size adds are ±5ᵃ/size, so the errors of all candidates are one circular correlation.
    """
    most = min(most, _TUNED)
    powers = np.ones(1, np.int64)
    while len(powers) < most // 4:
        powers = np.append(powers, powers * pow(5, len(powers), most) % most)
    sizes = [2**k for k in range(2, most.bit_length())]

    def kernel(x: NDArray[np.float64]) -> NDArray[np.float64]:
        return 2 * np.pi**2 * (x * (x - 1) + 1 / 6)

    # The first entry is for the points 0 and ½, where every candidate is alike.
    kernels = [kernel(np.array([0, 0.5])), *(kernel(powers[: n // 4] % n / n) for n in sizes)]
    spectra = [fft.rfft(values) for values in kernels]
    products, chosen = [np.ones_like(values) for values in kernels], []
    for component in range(dimension):
        weight = 0.3 / (component + 1)
        total, worst = np.array([products[0] @ (1 + weight * kernels[0])]), np.zeros(1)
        for size, product, spectrum in zip(sizes, products[1:], spectra[1:], strict=True):
            sums = fft.irfft(np.conj(fft.rfft(product)) * spectrum, max(len(product), 2))
            added = 2 * (product.sum() + weight * sums[: len(product)] * (1 + (size == 4)))
            total, worst = np.resize(total, size // 4) + added, np.resize(worst, size // 4)
            if size >= min(fewest, most):
                error = np.maximum(total / size - 1, 1e-15)
                worst = np.maximum(worst, error / error.min())
        # Rounded, so that every machine breaks a tie alike.
        best = int(np.argmin(worst.round(3))) if component else 0
        chosen.append(powers[best])
        for index, values in enumerate(kernels):
            products[index] *= 1 + weight * (np.roll(values, -best) if index else values)
    return np.array(chosen)


def multiples(vector: NDArray[np.int64], count: int, size: int) -> NDArray[np.float64]:
    """Return the first `count` points of the lattice of `size` points, with shape (count, d)."""
    return np.arange(count)[:, None] * vector[None, :] % size / size


def folded(points: Array, shift: Array) -> Array:
    """Shift (d, N) points and fold them at ½. This tent transform makes any integrand periodic."""
    moved = points + shift[:, None]
    edge = jnp.finfo(moved.dtype).eps
    return jnp.clip(jnp.abs(2 * (moved - jnp.floor(moved)) - 1), edge, 1 - edge)
