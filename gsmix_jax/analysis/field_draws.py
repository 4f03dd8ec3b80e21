"""Draws which sites exceed their levels under a mixture with at most one random law.

Rare events are drawn given that one site exceeds, and are weighted by Σⱼ P(Aⱼ)/N for N exceedances,
so their relative error does not grow as they get rarer (Owen, Maximov and Chertkov 2019). The work
is in NumPy and in single precision: only signs are kept, and nothing has to compile for it.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import equinox as eqx
import numpy as np
from numpy.typing import NDArray
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr, ndtri

from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import Floats
from gsmix_jax.laws import AbstractLaw
from gsmix_jax.models import AbstractModel, LocalMixture, LocationScaleMixture, Quadrature
from gsmix_jax.models.mixtures.pair_survival import Nodes

VALUES_AT_ONCE = 2**21
_SCORES = np.linspace(-6.0, 7.5, 4097)
_COARSE = slice(None, None, 16)
_RARE = 0.02  # A mean probability of exceeding below which it pays to condition on one site.


class Piece(NamedTuple):
    """Some draws. The probability of an event with any exceedance is the mean of weight × event."""

    exceeds: NDArray[np.bool_]  # (draws, m)
    weights: Floats


def serves(model: AbstractModel) -> bool:
    """Tell whether `field_pieces` can draw from a model."""
    process = model.process if isinstance(model, LocalMixture) else model
    return (
        isinstance(process, LocationScaleMixture)
        and isinstance(process.quantiles, Quadrature)
        and (process.location is None or process.scale is None)
    )


@eqx.filter_jit
def _latent_table(location: AbstractLaw | None, scale: AbstractLaw | None) -> Nodes:
    weights = np.exp(-(_SCORES**2) / 2)
    return Nodes.at_scores(location, scale, _SCORES, weights / weights[_COARSE].sum())


class _Latent(NamedTuple):
    """S and R at each of the normal scores."""

    weights: Floats  # Those of the coarse scores add up to 1.
    location: Floats
    scale: Floats

    @classmethod
    def of(cls, process: LocationScaleMixture) -> "_Latent":
        weights, location, log_scale = (
            np.asarray(each, float) for each in _latent_table(process.location, process.scale)
        )
        return cls(weights, location, np.exp(log_scale))

    def masses(self, x: Floats) -> Floats:
        """Find the probability of being above each x and at each coarse score."""
        bounds = (x[..., None] - self.location[_COARSE]) / self.scale[_COARSE]
        return self.weights[_COARSE] * ndtr(-bounds)

    def levels(self, tails: Floats) -> Floats:
        """Find the values that are passed with these probabilities."""
        distinct, index = np.unique(np.clip(tails, 1e-14, 1 - 1e-9), return_inverse=True)

        def gap(bent: Floats, tail: Floats) -> Floats:
            return np.log(self.masses(np.sinh(bent)).sum(-1) / tail + 1e-30)

        found = find_root(gap, (-200.0, 200.0), args=(distinct,), tolerances={"xatol": 1e-7})
        return np.sinh(found.x)[index]

    def scores_given(self, levels: Floats, sites: NDArray[np.intp], u: Floats) -> Floats:
        """Draw the normal score at each of these sites, given that the site passes its level."""
        masses = self.masses(levels) + 1e-300
        ends = (masses.cumsum(1) - masses / 2) / masses.sum(1, keepdims=True)
        # Each site's distribution function is lifted by its position, so one search serves all.
        lifted = (ends + np.arange(len(levels))[:, None]).ravel()
        return np.interp(sites + u, lifted, np.tile(_SCORES[_COARSE], len(levels)))


def _nearest_node(scores: NDArray) -> NDArray[np.int32]:
    step = _SCORES[1] - _SCORES[0]
    position = scores * np.float32(1 / step) + np.float32(0.5 - _SCORES[0] / step)
    return position.astype(np.int32).clip(0, len(_SCORES) - 1)


@lru_cache(maxsize=4)
def _white_noise(seed: tuple[int, ...], rows: int, m: int) -> NDArray[np.float32]:
    """The variants of a model behind an interval all ask for the same numbers."""
    return np.random.default_rng(seed).standard_normal((rows, m), np.float32)


def field_pieces(
    model: AbstractModel, seed: tuple[int, ...], sites: Sites, tails: Floats, draws: int
) -> Iterator[Piece]:
    """Draw exceedances in pieces, given each site's own probability of one."""
    process = model.process if isinstance(model, LocalMixture) else model
    assert isinstance(process, LocationScaleMixture)
    m, latent, geometry = len(sites), _Latent.of(process), model.geometry_of(sites)
    levels, rare = latent.levels(tails), tails.sum() < 1 or tails.mean() < _RARE
    field = process.correlation.factorise(geometry).in_numpy()
    mixing = None
    if isinstance(model, LocalMixture):
        mixing = model.mixing.factorise(geometry).in_numpy()
    total = max(draws, 8 * m) if rare else 4 * draws
    pieces = -(-total * m // VALUES_AT_ONCE)
    rows = -(-total // (pieces * m)) * m if rare else -(-total // pieces)
    own, every = np.arange(rows) % m, np.arange(rows)
    location, inverse = latent.location.astype(np.float32), (1 / latent.scale).astype(np.float32)
    for piece in range(pieces):
        random = np.random.default_rng([*seed, piece])
        w = field.colour(_white_noise((*seed, piece, 1), rows, m))
        v = random.standard_normal((rows, 1))
        if mixing is not None:
            v = mixing.colour(_white_noise((*seed, piece, 2), rows, m))
        if rare:
            scores = latent.scores_given(levels, own, random.random(rows))
            node = _nearest_node(scores)
            beyond = ndtr((latent.location[node] - levels[own]) / latent.scale[node])
            passed = -ndtri(
                np.maximum(beyond * (1 - random.random(rows)), 1e-300).clip(max=1 - 1e-9)
            )
            w += field.rows(own) * (passed - w[every, own]).astype(np.float32)[:, None]
            if mixing is None:
                v = scores[:, None]
            else:
                v += mixing.rows(own) * (scores - v[every, own]).astype(np.float32)[:, None]
        node, bars = _nearest_node(v), levels.astype(np.float32)
        exceeds = w > (bars - location[node] if process.scale is None else bars * inverse[node])
        if not rare:
            yield Piece(exceeds, np.ones(rows))
            continue
        exceeds[every, own] = True
        yield Piece(exceeds, m * tails[own] / np.count_nonzero(exceeds, axis=1))
