"""Draws which sites exceed their thresholds under a mixture with at most one random law.

Rare events are drawn given that one site exceeds, and are weighted by Σⱼ P(Aⱼ)/N for N exceedances,
so their relative error does not grow as they get rarer (Owen, Maximov and Chertkov 2019). The work
is in NumPy and in single precision: only signs are kept, and nothing has to compile for it.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr, ndtri

from gsmix_jax.correlations.base import AbstractCorrelation
from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.laws import AbstractLaw
from gsmix_jax.models.exceedances import VALUES_AT_ONCE, Piece
from gsmix_jax.models.mixtures.pair_survival import Nodes

_SCORES = np.linspace(-6.0, 7.5, 4097)
_COARSE = slice(None, None, 16)
_RARE = 0.02  # A mean probability of exceeding below which it pays to condition on one site.


class Process(NamedTuple):
    """The parts of a mixture S + R·W in which at most one of S and R is random."""

    correlation: AbstractCorrelation
    location: AbstractLaw | None
    scale: AbstractLaw | None
    mixing: AbstractCorrelation | None = None  # A local mixture's; with None, sites share S and R.


class Following(NamedTuple):
    """How many rows to draw after each one, and the autocorrelations of W and of the mixing."""

    rows: int
    field: float
    mixing: float


@eqx.filter_jit
def _latent_table(location: AbstractLaw | None, scale: AbstractLaw | None) -> Nodes:
    weights = np.exp(-(_SCORES**2) / 2)
    return Nodes.at_scores(location, scale, _SCORES, weights / weights[_COARSE].sum())


class _Latent(NamedTuple):
    """S and R at each of the normal scores."""

    weights: Floats  # The weights of the coarse scores add up to 1.
    location: Floats
    scale: Floats

    @classmethod
    def of(cls, process: Process) -> "_Latent":
        weights, location, log_scale = (
            np.asarray(each, float) for each in _latent_table(process.location, process.scale)
        )
        return cls(weights, location, np.exp(log_scale))

    def masses(self, x: Floats) -> Floats:
        """Find the probability of being above each x and at each coarse score."""
        bounds = (x[..., None] - self.location[_COARSE]) / self.scale[_COARSE]
        return self.weights[_COARSE] * ndtr(-bounds)

    def thresholds(self, tails: Floats) -> Floats:
        """Find the values that are exceeded with these probabilities."""
        distinct, index = np.unique(np.clip(tails, 1e-14, 1 - 1e-9), return_inverse=True)

        def gap(asinh_x: Floats, tail: Floats) -> Floats:
            return np.log(self.masses(np.sinh(asinh_x)).sum(-1) / tail + 1e-30)

        found = find_root(gap, (-200.0, 200.0), args=(distinct,), tolerances={"xatol": 1e-7})
        return np.sinh(found.x)[index]

    def scores_given(self, thresholds: Floats, sites: Indices, u: Floats) -> Floats:
        """Draw the latent normal score at each of these sites, given that the site exceeds."""
        masses = self.masses(thresholds) + 1e-300
        ends = (masses.cumsum(1) - masses / 2) / masses.sum(1, keepdims=True)
        # Each site's distribution function is lifted by its position, so one search serves all.
        lifted = (ends + np.arange(len(thresholds))[:, None]).ravel()
        return np.interp(sites + u, lifted, np.tile(_SCORES[_COARSE], len(thresholds)))


def _nearest_node(scores: NDArray) -> NDArray[np.int32]:
    """Find the position in `_SCORES` that is nearest to each normal score."""
    step = _SCORES[1] - _SCORES[0]
    position = scores * np.float32(1 / step) + np.float32(0.5 - _SCORES[0] / step)
    return position.astype(np.int32).clip(0, len(_SCORES) - 1)


@lru_cache(maxsize=4)
def _white_noise(seed: tuple[int, ...], rows: int, m: int) -> NDArray[np.float32]:
    """Draw standard normals, cached as all the models behind one interval ask for the same ones."""
    return np.random.default_rng(seed).standard_normal((rows, m), np.float32)


def field_pieces(
    process: Process,
    key: Array,
    geometry: Geometry,
    tails: Floats,
    draws: int,
    following: Following | None = None,
) -> Iterator[Piece]:
    """Draw exceedances in pieces, given each site's own probability of one.

    Args:
        process: A mixture with a random location or a random scale, or neither.
        key: A JAX random key, which seeds NumPy's generators.
        geometry: The m sites, with all their pairs.
        tails: The (m,) probabilities of an exceedance.
        draws: About how many weighted draws to make. Unweighted ones are four times as many.
        following: The rows that follow each draw, which are drawn as they are read.
    """
    seed = tuple(np.asarray(jax.random.key_data(key)).tolist())
    m, latent = geometry.count, _Latent.of(process)
    thresholds, rare = latent.thresholds(tails), tails.sum() < 1 or tails.mean() < _RARE
    field = process.correlation.factorise(geometry).in_numpy()
    mixing = None
    if process.mixing is not None:
        mixing = process.mixing.factorise(geometry).in_numpy()
    total = max(draws, 8 * m) if rare else 4 * draws
    pieces = -(-total * m // VALUES_AT_ONCE)
    rows = -(-total // (pieces * m)) * m if rare else -(-total // pieces)
    own, every = np.arange(rows) % m, np.arange(rows)
    location, inverse = latent.location.astype(np.float32), (1 / latent.scale).astype(np.float32)
    cutoffs = thresholds.astype(np.float32)

    def exceeding(w: NDArray, v: NDArray) -> Mask:
        node = _nearest_node(v)
        return w > (cutoffs - location[node] if process.scale is None else cutoffs * inverse[node])

    def after(w: NDArray, v: NDArray, piece: int) -> Iterator[Mask]:
        count, a, b = following or (0, 0.0, 0.0)
        random = np.random.default_rng([*seed, piece, 3])
        for _ in range(count):
            w = a * w + (1 - a**2) ** 0.5 * field.colour(
                random.standard_normal(w.shape, np.float32)
            )
            fresh = random.standard_normal(v.shape, np.float32)
            v = b * v + (1 - b**2) ** 0.5 * (fresh if mixing is None else mixing.colour(fresh))
            yield exceeding(w, v)

    for piece in range(pieces):
        random = np.random.default_rng([*seed, piece])
        w = field.colour(_white_noise((*seed, piece, 1), rows, m))
        v = random.standard_normal((rows, 1))
        if mixing is not None:
            v = mixing.colour(_white_noise((*seed, piece, 2), rows, m))
        if rare:
            scores = latent.scores_given(thresholds, own, random.random(rows))
            node = _nearest_node(scores)
            beyond = ndtr((latent.location[node] - thresholds[own]) / latent.scale[node])
            exceedance = -ndtri(
                np.maximum(beyond * (1 - random.random(rows)), 1e-300).clip(max=1 - 1e-9)
            )
            w += field.rows(own) * (exceedance - w[every, own]).astype(np.float32)[:, None]
            if mixing is None:
                v = scores[:, None]
            else:
                v += mixing.rows(own) * (scores - v[every, own]).astype(np.float32)[:, None]
        exceeds, weights = exceeding(w, v), np.ones(rows)
        if rare:
            exceeds[every, own] = True
            weights = m * tails[own] / np.count_nonzero(exceeds, axis=1)
        yield Piece(exceeds, weights, () if following is None else after(w, v, piece))
