"""Solves with the information: a small block for each site, bordered by what the sites share."""

import numpy as np

from gsmix_jax.data.arrays import Floats
from gsmix_jax.inference.margins.layout import Chart

_RIDGE = 1e-10


def positive_power(matrices: Floats, power: float) -> Floats:
    """R with RRᵀ the matrix to the power ±1, once any negative curvature is turned positive."""
    sizes = np.sqrt(np.abs(np.diagonal(matrices, 0, -2, -1)) + _RIDGE)[..., None]
    values, vectors = np.linalg.eigh(matrices / (sizes * sizes.mT))
    values = np.maximum(np.abs(values), 1e-14)[..., None, :]
    return sizes**power * ((vectors * values ** (power / 2)) @ vectors.mT)


def each(matrices: Floats, vectors: np.ndarray) -> Floats:
    """(m, k, k) matrices times (..., m, k) vectors."""
    return np.einsum("mjk,...mk->...mj", matrices, vectors, optimize=vectors.ndim > 2)


class Curvature:
    def __init__(self, chart: Chart, information: Floats, penalty: Floats) -> None:
        both, identity = chart.own[:, :, None] & chart.own[:, None, :], np.eye(len(chart.fields))
        self.chart = chart
        penalised = information + chart.by_site(penalty)[:, :, None] * identity
        self._own_root = both * positive_power(np.where(both, penalised, identity), -1)
        self.own_inverse = self._own_root @ self._own_root.mT
        # How a site's own predictors give way when the shared ones move.
        self.yielding = self.own_inverse @ information
        self.reduced = information - information @ self.yielding
        shared = np.tensordot(chart.basis, self.reduced @ chart.basis, ((0, 1), (0, 1)))
        self._shared_root = positive_power(shared + np.diag(chart.shared(penalty)), -1)
        self._coupling = (self.yielding @ chart.basis)[chart.own]

    def _parts(self, gradients: Floats) -> tuple[Floats, Floats]:
        own = gradients[..., : len(self._coupling)]
        shared = (self.chart.shared(gradients) - own @ self._coupling) @ self._shared_root
        return self.chart.by_site(gradients), shared

    def solve(self, gradients: Floats) -> Floats:
        by_site, white = self._parts(gradients)
        shared = white @ self._shared_root.T
        own = each(self.own_inverse, by_site)[..., self.chart.own] - shared @ self._coupling.T
        return np.concatenate([own, shared], -1)

    def whiten(self, gradients: Floats) -> Floats:
        """Vectors whose squared length is gᵀH⁻¹g."""
        by_site, white = self._parts(gradients)
        return np.concatenate([each(self._own_root.mT, by_site)[..., self.chart.own], white], -1)

    @property
    def variances(self) -> Floats:
        """The inverse's diagonal; for a site's own coordinates, given the shared ones."""
        own = np.diagonal(self.own_inverse, 0, 1, 2)[self.chart.own]
        return np.r_[own, (self._shared_root**2).sum(1)]

    @property
    def marginal_variances(self) -> Floats:
        """The inverse's diagonal."""
        through_shared = ((self._coupling @ self._shared_root) ** 2).sum(1)
        return self.variances + np.pad(through_shared, (0, len(self._shared_root)))
