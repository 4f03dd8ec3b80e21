import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from gsmix_jax.special import elementary
from gsmix_jax.special.batching import map_in_chunks, padded_size
from gsmix_jax.special.interpolation import tabulated
from gsmix_jax.special.linear import solve
from gsmix_jax.special.normal import log_normal_tail
from gsmix_jax.special.quadrature import log_integral
from gsmix_jax.special.roots import increasing_root


@pytest.mark.parametrize(
    ("name", "exact"),
    [
        ("expm1_ratio", lambda x: mpmath.expm1(x) / x),
        ("expm1_remainder", lambda x: (mpmath.expm1(x) - x) / x**2),
        ("log1p_ratio", lambda x: mpmath.log1p(x) / x),
        ("log_expm1_ratio", lambda x: mpmath.log(mpmath.expm1(x) / x)),
    ],
)
def test_ratios_hold_on_both_sides_of_their_seams(name, exact):
    x = np.outer([-1, 1], [1e-9, 0.0099, 0.0101, 0.0199, 0.0201, 0.099, 0.101, 0.9]).ravel()
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(getattr(elementary, name))))(x)
    with mpmath.workdps(50):
        assert_allclose(values, [float(exact(mpmath.mpf(v))) for v in x], atol=1e-13)
        assert_allclose(slopes, [float(mpmath.diff(exact, v)) for v in x], atol=1e-11)


def test_normal_tail():
    z = np.array([-40, -3, 0, 5, 11.99, 12.01, 38, 1e4])
    assert_allclose(log_normal_tail(z), special.log_ndtr(-z), rtol=1e-13, atol=1e-15)


@jax.jit
def log_gamma_integral(shape, shift):
    return log_integral(lambda v: shape * (v - shift) - jnp.exp(v - shift), 96)


@given(st.floats(-0.3, 4), st.floats(-20, 20))
def test_quadrature_finds_a_spike_or_a_hump_anywhere(log_shape, shift):
    shape = 10.0**log_shape
    assert log_gamma_integral(shape, shift) == pytest.approx(special.gammaln(shape), abs=1e-8)


def test_a_divergent_integral_is_infinite():
    assert log_gamma_integral(0.0, 0.0) == np.inf


def test_roots_have_implicit_derivatives():
    def root(c):
        return increasing_root(lambda y, c: jnp.sinh(y) - c, jnp.zeros(()), c)

    found = jax.jit(lambda c: (root(c), jax.grad(root)(c), jax.hessian(root)(c)))
    assert_allclose(found(30.0), [np.arcsinh(30), 901**-0.5, -30 * 901**-1.5], rtol=1e-10)
    assert np.isnan(found(np.nan)[0])


def test_a_table_interpolates_and_a_nan_spoils_only_itself():
    x = np.append(np.linspace(-3, 4, 500), np.nan)
    assert_allclose(jax.jit(lambda x: tabulated(jnp.sin, x, 100))(x), np.sin(x), atol=1e-11)


@pytest.mark.parametrize("size", [1, 3, 50])
def test_chunks_keep_every_item_in_order(size):
    assert_allclose(map_in_chunks(jnp.square, jnp.arange(10.0), size=size), np.arange(10) ** 2)


@given(st.integers(1, 10**6))
def test_padding_wastes_under_a_half(count):
    assert count <= padded_size(count) <= 1.5 * count


@pytest.mark.parametrize("size", [5, 20])
def test_solve_and_its_derivative_agree_with_plain_algebra(size):
    rng = np.random.default_rng(0)
    primals = np.cov(rng.normal(size=(size, 99))), rng.normal(size=(size, 3))
    tangents = np.cov(rng.normal(size=(size, 99))), rng.normal(size=(size, 3))

    def plain(matrix, x):
        q = np.linalg.inv(matrix)
        return np.linalg.slogdet(matrix)[1], q, q @ x, np.diag(x.T @ q @ x), q.sum(1)

    up, down = (
        plain(*(p + h * t for p, t in zip(primals, tangents, strict=True))) for h in (1e-6, -1e-6)
    )
    values, slopes = jax.jit(lambda p, t: jax.jvp(solve, p, t))(primals, tangents)
    for index, expected in enumerate(plain(*primals)):
        assert_allclose(values[index], expected, atol=1e-11)
        assert_allclose(slopes[index], (up[index] - down[index]) / 2e-6, atol=1e-6)
    assert np.isnan(jax.jit(solve)(-primals[0], primals[1]).quadratic).all()
