import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special
from scipy.spatial.distance import pdist, squareform

import gsmix_jax as gx
from tests.helpers import CORRELATION, SITES, correlation_matrix, finite_differences, values_of

MANY = np.random.default_rng(0).uniform(0, 100, (60, 2))
MANY[1] = MANY[0] + 1e-4


@given(st.floats(0, 4), st.floats(0.05, 12))
def test_tabulated_matern_agrees_with_scipy(log_range, order):
    z = 2 * np.sqrt(order) * pdist(MANY) / 10**log_range
    exact = 2 ** (1 - order) / special.gamma(order) * z**order * special.kv(order, z)
    matrix = gx.Matern(10**log_range, order).matrix(MANY)
    assert_allclose(matrix, squareform(exact) + np.eye(60), rtol=0, atol=2e-10)


def test_matern_at_order_and_argument_one():
    def at_z_one(order):
        return gx.Matern(2 * order**0.5, order).at(1.0)

    value, slope = jax.jit(jax.value_and_grad(at_z_one))(1.0)
    assert_allclose([value, slope], [0.6019072302, 0.3512444208], atol=1e-10)


@pytest.mark.parametrize("correlation", [gx.Matern(2, 0.3), gx.PoweredExponential(2, 0.3)])
def test_distance_zero_gives_one_and_no_gradient(correlation):
    at = jax.jit(jax.value_and_grad(lambda part, distance: part.at(distance), argnums=(0, 1)))
    value, gradients = at(correlation, 0.0)
    assert value == 1
    assert jax.tree.leaves(gradients) == [0, 0, 0]


def test_gradients_through_the_table_and_a_repeated_place():
    sites, weights = np.r_[MANY, MANY[:1]], np.random.default_rng(1).normal(size=(61, 61))
    both = jax.jit(jax.value_and_grad(lambda part: (part.matrix(sites) * weights).sum()))
    part = gx.WhiteNoise(gx.Anisotropic(gx.Matern(30, 1.0), 2, 0.4), 0.1)
    expected = finite_differences(lambda part: both(part)[0], part)
    assert values_of(both(part)[1]) == pytest.approx(expected, rel=1e-6)


@given(st.floats(0.1, 10), st.floats(-4, 4))
def test_anisotropy_is_a_mahalanobis_distance(ratio, angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    h = pdist(SITES, "mahalanobis", VI=np.linalg.inv(turn @ np.diag([1, ratio**-2]) @ turn.T))
    found = gx.Anisotropic(CORRELATION, ratio, angle).matrix(SITES)
    assert_allclose(found, np.exp(-((squareform(h) / 60) ** 1.2)), atol=1e-12)


def test_anisotropy_needs_a_plane():
    with pytest.raises(gx.InputError, match="2 coordinates, not 1"):
        gx.Anisotropic(CORRELATION, 2, 0).matrix(SITES[:, :1])


def test_powered_exponential_and_white_noise():
    assert_allclose(CORRELATION.matrix(SITES), correlation_matrix(SITES))
    noisy = gx.WhiteNoise(CORRELATION, 0.25).matrix(gx.Sites(SITES))
    assert_allclose(noisy, 0.75 * correlation_matrix(SITES) + 0.25 * np.eye(8))
