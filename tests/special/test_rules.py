import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from gsmix_jax.special import elementary, lattice
from gsmix_jax.special.batching import map_in_chunks, padded_size
from gsmix_jax.special.chi_square import chi_square
from gsmix_jax.special.interpolation import tabulated
from gsmix_jax.special.linear import solve
from gsmix_jax.special.logarithm import fast_log, fast_log1p
from gsmix_jax.special.normal import log_normal_tail
from gsmix_jax.special.quadrature import log_integral
from gsmix_jax.special.roots import increasing_root
from gsmix_jax.special.truncated import truncated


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
    values, derivatives = jax.jit(jax.vmap(jax.value_and_grad(getattr(elementary, name))))(x)
    with mpmath.workdps(50):
        assert_allclose(values, [float(exact(mpmath.mpf(v))) for v in x], atol=1e-13)
        assert_allclose(derivatives, [float(mpmath.diff(exact, v)) for v in x], atol=1e-11)


def test_normal_tail():
    z = np.array([-40, -3, 0, 5, 11.99, 12.01, 38, 1e4])
    assert_allclose(log_normal_tail(z), special.log_ndtr(-z), rtol=1e-13, atol=1e-15)


@given(st.floats(min_value=1e-300))
def test_fast_log(x):
    assert fast_log(jnp.asarray(x)) == pytest.approx(np.log(x), rel=1e-15, abs=0)


def test_fast_log_outside_its_domain():
    assert_allclose(fast_log(jnp.array([0, -1, np.nan])), [-np.inf, np.nan, np.nan])


@given(st.floats(-1e3, 50), st.floats(1e-12, 1 - 1e-6))
def test_truncated_normal(bound, u):
    cut, log_mass = truncated(bound, u), special.log_ndtr(bound)
    assert cut.log_mass == pytest.approx(log_mass, rel=1e-12, abs=1e-12)
    assert cut.quantile == pytest.approx(special.ndtri_exp(np.log(u) + log_mass), abs=1e-8)


def test_each_size_of_a_lattice_beats_nine_in_ten_random_ones():
    def error(vector, size):
        x = lattice.multiples(vector, size, size)
        return np.prod(1 + 0.6 * np.pi**2 / np.arange(1, 11) * (x * x - x + 1 / 6), 1).mean()

    others = 2 * np.random.default_rng(0).integers(0, 2048, (100, 10)) + 1
    for size in (256, 1024, 4096):
        limit = np.quantile([error(vector, size) for vector in others], 0.1)
        assert error(lattice.generator(10, 256, 4096), size) < limit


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
    values, derivatives = jax.jit(lambda p, t: jax.jvp(solve, p, t))(primals, tangents)
    for index, expected in enumerate(plain(*primals)):
        assert_allclose(values[index], expected, atol=1e-11)
        assert_allclose(derivatives[index], (up[index] - down[index]) / 2e-6, atol=1e-6)
    assert np.isnan(jax.jit(solve)(-primals[0], primals[1]).quadratic).all()


@pytest.mark.parametrize("df", [1.2, 6.0, 300.0])
def test_chi_square_draws(df):
    draws = jax.jit(chi_square, static_argnums=2)(jax.random.key(0), np.float64(df), (50_000,))
    assert stats.kstest(draws, "chi2", (df,)).pvalue > 1e-3


@given(st.floats(-0.999, 1e300))
def test_fast_log1p(x):
    assert float(fast_log1p(jnp.asarray(x))) == pytest.approx(np.log1p(x), rel=2e-15, abs=1e-300)
