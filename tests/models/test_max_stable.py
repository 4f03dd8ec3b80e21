import equinox as eqx
import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import gsmix_jax as gx
from gsmix_jax.data.geometry import locate
from tests.helpers import CORRELATION, SITES

PAIR = np.array([[0.0, 0.0], [30.0, 40.0]])
RHO = np.exp(-((50 / 60) ** 1.2))
STORM = np.array([[900.0, -300.0], [-300.0, 2500.0]])
MODELS = {
    "extremal-t": gx.ExtremalT(CORRELATION, 3.5),
    "brown-resnick": gx.BrownResnick(40, 1.3),
    "smith": gx.Smith.from_covariance(STORM),
}
MODELS["mixture"] = gx.MaxMixture(
    gx.Schlather(CORRELATION), MODELS["brown-resnick"], gx.Linear("x", [-1.0, 0.04])
)


def student_measure(df):
    def one(z, other):
        q = ((other / z) ** (1 / mpmath.mpf(df)) - RHO) * np.sqrt((df + 1) / (1 - RHO**2))
        tail = mpmath.betainc((df + 1) / 2, 0.5, 0, (df + 1) / (df + 1 + q**2), True) / 2
        return (1 - tail if q > 0 else tail) / z

    return lambda a, b: one(a, b) + one(b, a)


def normal_measure(s):
    return lambda *z: sum(mpmath.ncdf(s / 2 + mpmath.log(b / a) / s) / a for a, b in (z, z[::-1]))


def schlather_measure(a, b):
    return (1 / a + 1 / b) * (1 + mpmath.sqrt(1 - 2 * (RHO + 1) * a * b / (a + b) ** 2)) / 2


def mixed_measure(a, b):
    v, w = 1 / (1 + np.exp([1.0, -0.2]))
    return schlather_measure(a / v, b / w) + MEASURES["brown-resnick"](a / (1 - v), b / (1 - w))


MEASURES = {
    "extremal-t": student_measure(3.5),
    "brown-resnick": normal_measure(np.sqrt(2 * (50 / 40) ** 1.3)),
    "smith": normal_measure(np.sqrt(PAIR[1] @ np.linalg.solve(STORM, PAIR[1]))),
    "mixture": mixed_measure,
}


@eqx.filter_jit
def log_density(model, geometry, logs):
    return model.pair_log_density(model.pairs(geometry), logs[:, None])[0]


def differenced(measure, logs, digits=60):
    with mpmath.workdps(digits):
        z = [mpmath.exp(value) for value in logs]
        return float(mpmath.log(mpmath.diff(lambda *z: mpmath.exp(-measure(*z)), z, (1, 1))))


@pytest.mark.parametrize("name", MODELS)
@given(st.floats(-2, 8), st.floats(-2, 8))
def test_density_is_the_mixed_derivative_of_the_cdf(name, first, second):
    found = log_density(MODELS[name], locate(PAIR), np.array([first, second]))
    assert float(found) == pytest.approx(differenced(MEASURES[name], (first, second)), abs=1e-8)


def test_density_far_below_the_smallest_float():
    found = log_density(gx.BrownResnick(5000, 2), locate(PAIR), np.array([0.0, 0.7]))
    assert float(found) == pytest.approx(differenced(normal_measure(2**0.5 / 100), (0, 0.7), 600))
    assert found < -1200


def test_extremal_t_tends_to_brown_resnick():
    df, logs = 1e6, np.array([0.3, 1.4])
    limit = gx.ExtremalT(gx.PoweredExponential(40 * df ** (1 / 1.3), 1.3), df)
    found = [log_density(model, locate(PAIR), logs) for model in (limit, MODELS["brown-resnick"])]
    assert_allclose(*found, atol=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_simulated_margins_and_coefficients(name):
    model, n = MODELS[name], 20_000
    sites = np.vstack([PAIR, SITES[:4]])
    z = np.asarray(model.sample(jax.random.key(1), sites, n))
    assert min(stats.kstest(1 / column, "expon").pvalue for column in z.T) > 1e-3
    theta = np.asarray(model.extremal_coefficient(sites))
    assert theta[0, 1] == pytest.approx(float(MEASURES[name](*map(mpmath.mpf, (1, 1)))))
    # 1/max is exponential with rate θ, so each estimate has a relative error of 1/√n.
    assert_allclose(1 / (1 / np.maximum(z[:, :, None], z[:, None])).mean(0), theta, rtol=4 / n**0.5)
    if name != "mixture":
        return
    areal = model.areal_extremal_coefficient(sites)
    assert_allclose(1 / (1 / z.max(1)).mean(), areal, rtol=4 / n**0.5)
    data = gx.Data(z, sites, missing=())
    for estimator in ("madogram", "cfg"):
        assert_allclose(gx.empirical_extremal_coefficient(data, estimator), theta, atol=0.025)
    for tail in ("upper", "lower"):
        assert_allclose(model.chi(sites, 0.8, tail), gx.empirical_chi(data, 0.8, tail), atol=0.03)
    assert_allclose(model.chi(sites, 1 - 1e-9), model.chi(sites), atol=1e-7)
    assert_allclose(model.chi_bar(sites, 0.9, "lower"), model.chi_bar(sites, tail="lower"))


@pytest.mark.parametrize(
    ("size", "fall", "left", "published"), [(0.1, 0, 0, 8.6), (0.4, 4, 0, 4.2), (0.4, 4, 0.8, 23.6)]
)
def test_areal_coefficients_of_huser_and_genton(size, fall, left, published):
    grid = [(left + i / 20, j / 20) for i in range(5) for j in range(21)]
    ranges = gx.Linear("x", [np.log(size * 10 ** (1 / 1.5)), -fall * np.log(2)])
    model = gx.ExtremalT(gx.NonStationary(gx.PoweredExponential(smoothness=1.5), ranges), 5)
    found = model.areal_extremal_coefficient(grid, draws=30_000)
    assert float(found) == pytest.approx(published, rel=0.015)


def test_a_repeated_place_and_a_weight_of_one():
    sites = np.vstack([PAIR, PAIR, SITES[:2]])
    whole = gx.replace(MODELS["mixture"], {"weight.intercept": 800})
    theta = whole.extremal_coefficient(sites)
    assert (theta[0, 2], float(theta[0, 1])) == (1, pytest.approx(1 + np.sqrt((1 - RHO) / 2)))
    z = MODELS["brown-resnick"].sample(jax.random.key(1), sites, 20_000)
    assert_allclose(z[:, 0], z[:, 2], rtol=1e-5)


def test_the_margin_is_unit_frechet():
    margin, peer = MODELS["smith"].marginal, stats.invweibull(1)
    z, u = np.array([-1, 0, 0.3, 1e20, np.inf, np.nan]), np.array([0, 0.2, 1, np.nan])
    assert_allclose([margin.cdf(z), margin.sf(z)], [peer.cdf(z), peer.sf(z)])
    assert_allclose(margin.log_pdf(z), peer.logpdf(z))
    assert_allclose(margin.quantile(u), peer.ppf(u))


def test_empirical_coefficients_use_the_shared_rows():
    rising = np.arange(30.0)
    values = np.c_[rising, np.where(rising > 14, rising, np.nan), np.where(rising < 20, 1, np.nan)]
    values[:20, 2] = -rising[:20]
    theta = gx.empirical_extremal_coefficient(gx.Data(values, SITES[:3]))
    assert_allclose([theta[0, 1], theta[0, 2], theta[1, 2]], [1, 31 / 11, np.nan])
