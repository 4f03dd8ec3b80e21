import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

import gsmix_jax as gx
from tests.helpers import SITES, correlation_matrix, non_stationary_case

X, Y = SITES.T
slope = st.floats(-0.04, 0.04)


def test_reference_matrix():
    case, sites, model = non_stationary_case()
    assert_allclose(model.correlation.matrix(sites), case["correlation"], rtol=0, atol=1e-10)


@given(slope, slope, slope, slope)
def test_a_deformed_mixture_agrees_with_matrix_algebra_and_is_valid(a, b, c, d):
    rough, smooth = (gx.PoweredExponential(smoothness=power) for power in (0.5, 2))
    found = gx.NonStationary(
        gx.CorrelationMixture(rough, smooth, gx.Linear("x", [0.3, d])),
        gx.Linear("x", [3, a]),
        gx.Linear("y", [4, b]),
        gx.Linear("x", [-0.5, c]),
    ).matrix(SITES)
    wx, wy, tilt = np.exp(3 + a * X), np.exp(4 + b * Y), 2 * expit(c * X - 0.5) - 1
    omega = np.moveaxis([[wx**2, wx * wy * tilt], [wx * wy * tilt, wy**2]], 2, 0)
    mean, h = (omega[:, None] + omega[None]) / 2, SITES[:, None] - SITES[None]
    distance = np.sqrt(np.einsum("ija,ijab,ijb->ij", h, np.linalg.inv(mean), h))
    size, w = np.linalg.det(omega) ** 0.25, expit(0.3 + d * X)
    base = np.outer(w, w) * np.exp(-(distance**0.5)) + np.outer(1 - w, 1 - w) * np.exp(
        -(distance**2)
    )
    base /= np.sqrt(np.outer(base.diagonal(), base.diagonal()))
    assert_allclose(found, np.outer(size, size) / np.sqrt(np.linalg.det(mean)) * base, atol=1e-12)
    assert np.linalg.eigvalsh(found)[0] > 0


def test_tied_ranges_in_the_plane_and_on_a_line():
    base, ranges = gx.PoweredExponential(smoothness=1.2), gx.Linear("x", [4, 0.01])
    tied, apart = gx.NonStationary(base, ranges), gx.NonStationary(base, ranges, ranges, 0.0)
    assert_allclose(tied.matrix(SITES), apart.matrix(SITES))
    assert_allclose(gx.NonStationary(base, 60).matrix(SITES), correlation_matrix(SITES))
    first, second = np.exp([4, 4.5])
    mean = (first**2 + second**2) / 2
    expected = np.sqrt(first * second / mean) * np.exp(-((50 / mean**0.5) ** 1.2))
    assert float(tied.matrix([0.0, 50.0])[0, 1]) == pytest.approx(expected)


def test_the_ranges_of_the_base_are_held_at_one():
    with pytest.warns(gx.GsmixWarning, match="holds its base's range at 1, not 5"):
        model = gx.NonStationary(gx.PoweredExponential(5, 1), gx.Linear("x", [4, 0.01]))
    derivatives = jax.grad(lambda model: model.matrix(SITES).sum())(model)
    assert (model.base.range, derivatives.base.range) == (1, 0)
    assert np.all(derivatives.range_x.coefficients > 0)
    with pytest.raises(gx.InputError, match="base must be isotropic"):
        gx.NonStationary(gx.WhiteNoise(gx.Anisotropic(gx.Matern())))
