import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from numpyro.infer.util import log_density
from scipy import integrate, stats

import gsmix_jax as gx
from gsmix_jax.margins import GEV, GPD, ExtendedGPD, SkewT, Spliced
from tests.helpers import SITES, finite_differences, reference, values_of

X = np.array([-np.inf, -30, -1.9, 0.3, 1, 1.2, 3, 7.5, 200, np.inf, np.nan])
U = np.array([0, 1e-12, 0.01, 0.3, 0.5, 0.9, 1 - 1e-9, 1, np.nan])
FAMILIES = [GEV(1, 2, 0.2), GPD(1, 2, -0.1), ExtendedGPD(2, 0.1, 0.3, 0.7, 5), SkewT(1, 2, -3, 5)]
NAMES = [type(margin).__name__ for margin in FAMILIES]


@given(st.floats(-1.5, 2).map(lambda shape: round(shape, 6)), st.floats(0.5, 20))
def test_gev_and_gpd_match_scipy(shape, scale):
    pairs = [
        (GEV(1, scale, shape), stats.genextreme(-shape, 1, scale)),
        (GPD(1, scale, shape), stats.genpareto(shape, 1, scale)),
    ]
    x = X[1:-2][np.abs(1 + shape * (X[1:-2] - 1) / scale) > 1e-6]
    for ours, theirs in pairs:
        with np.errstate(all="ignore"):
            tails, log_pdf = (theirs.cdf(x), theirs.sf(x)), theirs.logpdf(x)
        near = log_pdf > -700
        assert_allclose(ours.log_pdf(np.resize(x, 8))[: len(x)][near], log_pdf[near], 1e-9, 1e-9)
        assert_allclose(np.array([ours.cdf(X), ours.sf(X)])[:, np.isin(X, x)], tails, 1e-8, 1e-300)
        assert_allclose(ours.quantile(U), theirs.ppf(U), 1e-8, 1e-12)


def test_gev_and_gpd_match_evd():
    x = np.array([1.2, 3, 7.5])
    for shape, expected in zip((-0.2, 0, 0.3), reference("evd")["values"], strict=True):
        found = [(np.exp(m.log_pdf(x)), m.cdf(x)) for m in (GEV(1, 2, shape), GPD(1, 2, shape))]
        assert_allclose(np.reshape(found, (4, 3)), expected, 1e-12)


def test_known_values_and_smoothness_through_shape_0():
    assert GEV(0, 1, 0.2).quantile(0.99) == pytest.approx(7.5468264, abs=1e-7)
    value, slope = jax.value_and_grad(lambda shape: GEV(0, 1, shape).log_pdf(-2.0))(0.0)
    assert (value, slope) == pytest.approx((-5.389056099, -10.7781122), abs=1e-7)

    def everything(shape):
        margins = GEV(0, 1, shape), GPD(0, 1, shape), ExtendedGPD(1, shape, 0.3, 1, 2)
        return jnp.array([[m.log_pdf(1.5), m.cdf(1.5), m.quantile(0.9)] for m in margins])

    both = jax.jit(lambda shape: jax.jvp(everything, (shape,), (1.0,)))
    (low, _), (_, derivatives), (high, _) = map(both, (-1e-5, 0.0, 1e-5))
    assert_allclose(derivatives, (high - low) / 2e-5, 1e-7)


@pytest.mark.parametrize("margin", FAMILIES, ids=NAMES)
def test_density_cdf_quantile_and_draws_agree(margin):
    levels = np.array(margin.quantile(U))
    assert_allclose(margin.cdf(levels)[3:], U[3:], 1e-8)
    assert_allclose(margin.sf(levels)[6], 1e-9, 1e-5)
    mass = integrate.fixed_quad(lambda x: np.exp(margin.log_pdf(x)), levels[3], levels[5], n=60)[0]
    assert mass == pytest.approx(0.6, abs=1e-8)
    draws = margin.sample(jax.random.key(0), 4000)
    assert stats.kstest(np.asarray(margin.cdf(draws)), "uniform").pvalue > 0.01
    assert_allclose(margin.cdf(X)[np.array([0, -2, -1])], [0, 1, np.nan])


@pytest.mark.parametrize("margin", FAMILIES, ids=NAMES)
def test_gradients_match_differences_beside_gaps_and_the_support_s_ends(margin):
    @jax.jit
    def total(margin):
        x = np.array([-30, 1.0 + isinstance(margin, GPD), 3, 200, np.nan])
        log_pdf = margin.log_pdf(x)
        inside = jnp.where(jnp.isfinite(log_pdf), log_pdf, 0).sum()
        return inside + jnp.nansum(margin.cdf(x)) + margin.quantile(0.8)

    expected = finite_differences(total, margin)
    assert values_of(jax.grad(total)(margin)) == pytest.approx(expected, rel=1e-5, abs=1e-6)


@given(st.floats(-12, 12), st.floats(-20, 20), st.floats(0.5, 150))
def test_the_skew_t_is_the_integral_of_its_textbook_density(z, skew, df):
    def density(z):
        return (
            2 * stats.t.pdf(z, df) * stats.t.cdf(skew * z * np.sqrt((df + 1) / (df + z**2)), df + 1)
        )

    margin = SkewT(0, 1, skew, df)
    assert np.exp(margin.log_pdf(z)) == pytest.approx(density(z), rel=1e-7, abs=1e-300)
    outer = margin.cdf(z) if z <= 0 else margin.sf(z)
    ends = (-np.inf, z) if z <= 0 else (z, np.inf)
    expected = integrate.quad(density, *ends, epsabs=0, epsrel=1e-9)[0]
    assert outer == pytest.approx(expected, rel=1e-6, abs=1e-300)


def test_the_extended_gpd_mixes_powers_of_a_gpd():
    h = stats.genpareto.cdf(X, 0.1, scale=2)
    assert_allclose(FAMILIES[2].cdf(X), 0.3 * h**0.7 + 0.7 * h**5, 1e-12)
    assert_allclose(ExtendedGPD(2, 0.1, 0, 1, 1).log_pdf(X), GPD(0, 2, 0.1).log_pdf(X), 1e-12)


def test_a_spliced_margin_has_the_ranks_below_a_gpd():
    values = np.round(np.random.default_rng(0).gamma(3, size=(200, 2)), 1)
    data = gx.Data(values, SITES[:2])
    margin = gx.initialise(Spliced(0.8), data).at(data)
    ranks, u, tail = stats.rankdata(values, axis=0) / 201, margin.cdf(values), margin.tail
    low = ranks <= 0.8
    assert_allclose(u[low], ranks[low])
    assert_allclose(margin.rate, ((~low).sum(0) + 0.5) / 201)
    rate = np.broadcast_to(margin.rate, values.shape)
    above = rate * stats.genpareto.sf(values, tail.shape, tail.threshold, tail.scale)
    assert_allclose(1 - u[~low], above[~low], 1e-9)
    assert_allclose(margin.log_pdf(values)[low], np.log1p(-rate)[low])
    assert_allclose(margin.quantile(u), values)
    assert margin.sample(jax.random.key(0), 3).shape == (3, 2)


@pytest.mark.parametrize("margin", FAMILIES, ids=NAMES)
def test_a_margin_serves_in_a_numpyro_model(margin):
    y = np.array([[1.5, 2.5], [3, 4]])

    def model():
        scale = numpyro.sample("scale", dist.LogNormal().expand([2]))
        fields = margin.fields | {"scale": scale}
        numpyro.sample("y", type(margin)(**fields).to_numpyro(), obs=y)

    found = jax.jit(lambda scale: log_density(model, (), {}, {"scale": scale})[0])(np.full(2, 2.0))
    assert found == pytest.approx(float(margin.log_pdf(y).sum() + 2 * stats.lognorm.logpdf(2, 1)))


def test_at_resolves_what_varies_in_space_and_time():
    sites = gx.Sites(SITES[:2], ["a", "b"], {"altitude": [100, 500]})
    scale = gx.Linear("altitude", [0, 0.001])
    margin = GEV({"b": 20, "a": 10}, scale, 0.1, trend=0.5, origin=2000)
    found = margin.at(sites, [2000, 2010, 2020])
    assert_allclose(found.location, [[10, 20], [15, 25], [20, 30]])
    assert_allclose(found.scale, np.exp([0.1, 0.5]))
    assert_allclose(margin.at(sites, pd.Timestamp("2010-07-02")).location, [15.25, 25.25], 1e-4)
    assert found.quantile(0.5).shape == (3, 2)
    changed = gx.replace(margin, {"location[a]": 11, "scale.altitude": 0}).at(sites, 2000)
    assert_allclose([changed.location, changed.scale], [[11, 20], [1, 1]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GEV(0, -1, 0), "scale must lie in"),
        (lambda: GEV(0, [1, -1], 0), "scale must lie in"),
        (lambda: GEV(0, {"a": -1}, 0), "scale must lie in"),
        (lambda: GEV(0, 1).cdf(1), "unset parameter shape"),
        (lambda: GEV(gx.Linear("x", [0, 1]), 1, 0).cdf(1), r"location varies.*margin.at\(sites\)"),
        (lambda: GEV(0, 1, 0, trend=1, origin=0).at(SITES).cdf(1), "has a trend"),
        (lambda: GEV(0, 1, 0, trend=1).at(SITES, 3), "needs origin"),
        (lambda: GEV([0, 1], 1, 0).cdf(np.ones(3)), "sites go along the last axis"),
        (lambda: GEV({"a": 1}, 1, 0).at(gx.Sites([0], ["b"])), "no value at site b"),
        (lambda: GEV(0, 1, 0).quantile(50), r"must lie in \[0, 1\]"),
        (lambda: ExtendedGPD(1, 0, 0.5, 3, 2), "high_power must be at least"),
        (lambda: Spliced(25), "is a probability"),
        (lambda: gx.NonStationary(gx.Matern(), gx.Spline()), "one number or a gx.Linear"),
    ],
)
def test_bad_margins_are_named(call, message):
    with pytest.raises(gx.InputError, match=message):
        call()


def test_a_spliced_margin_takes_a_numpy_threshold():
    assert type(gx.margins.Spliced(np.float64(0.9)).threshold) is float
