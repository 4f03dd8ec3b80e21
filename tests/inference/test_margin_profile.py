"""The intervals of margins, against profiles that SciPy finds directly, and against simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal, stats

import gsmix_jax as gx
from gsmix_jax.errors import collect_warnings
from gsmix_jax.inference.margins import contour, profile
from gsmix_jax.margins import GEV, GPD, ExtendedGPD, SkewT

Z, ROWS = stats.norm.ppf(0.975), 103


def maxima(rows, sites=1, shape=0.1, seed=0):
    """All records have the same number of rows, with gaps, so that they compile once."""
    values = np.full((ROWS, sites), np.nan)
    values[:rows] = stats.genextreme.rvs(-shape, 30, 3, (rows, sites), random_state=seed)
    return values


def fitted(margin, values, fixed=None, block=1):
    with collect_warnings():
        data = gx.Data(values, np.arange(values.shape[1]), missing=())
        return gx.fit_margins(margin, data, fixed, block=block)


def ends(fit, period=50, **options):
    with collect_warnings():
        return fit.return_levels(period, **options)[["lower", "upper"]].to_numpy()


def root(greatest, loss, start):
    """Find the root of the deviance, where `loss` is minimised over the nuisance parameters."""
    options = {"xatol": 1e-5, "fatol": 1e-7, "maxfev": 5000}
    best = optimize.minimize(loss, start, method="Nelder-Mead", options=options)
    return np.sqrt(2 * (greatest + best.fun))


def gev_loss(y, location, scale, shape):
    return min(-stats.genextreme.logpdf(y[~np.isnan(y)], -shape, location, scale).sum(), 1e9)


def gev_root(fit, level):
    def loss(p):
        scale = (level - p[0]) / stats.genextreme.ppf(0.98, -p[1])
        return gev_loss(fit.data.values, p[0], scale, p[1])

    return root(fit.log_likelihood, loss, [fit.estimates["location"], 0.01])


@pytest.fixture
def unmodified(monkeypatch):
    monkeypatch.setattr(profile, "_REGULAR_FIELDS", set())


@pytest.mark.parametrize(("rows", "shape"), [(15, 0.1), (25, -0.3), (25, 0.4), (100, 0.1)])
def test_the_ends_of_a_gev_s_level_are_the_exact_profile_s(unmodified, rows, shape):
    fit = fitted(GEV(), maxima(rows, shape=shape))
    assert [gev_root(fit, end) for end in ends(fit)[0]] == pytest.approx([Z, Z], abs=2e-3)


def test_the_modified_root_only_widens_a_level_s_interval(monkeypatch):
    fits = [fitted(GEV(), maxima(rows, 20)) for rows in (25, 100)]
    short, long = (ends(fit) for fit in fits)
    monkeypatch.setattr(profile, "_REGULAR_FIELDS", set())
    short, long = short / ends(fits[0]), long / ends(fits[1])
    assert max(short[:, 0].max(), long[:, 0].max()) <= 1
    assert short[:, 1].min() >= 1
    assert 1 < long[:, 1].min() < long[:, 1].max() < 1.02 < np.median(short[:, 1])


def test_a_gpd_s_profile_includes_the_rate_of_exceedance(unmodified):
    y = stats.genpareto.rvs(0.1, size=(ROWS, 1), random_state=1)
    fit, excesses = fitted(GPD(1.0), y), y[y > 1] - 1

    def likelihood(scale, shape, rate):
        counted = stats.binom.logpmf(len(excesses), ROWS, rate)
        return max(stats.genpareto.logpdf(excesses, shape, 0, scale).sum() + counted, -1e9)

    def root_at(level, period):
        def loss(p):
            return -likelihood((level - 1) / stats.genpareto.isf(1 / period / p[1], p[0]), *p)

        return root(greatest, loss, [0.1, rate])

    rate = len(excesses) / ROWS
    greatest = likelihood(fit.estimates["scale"], fit.estimates["shape"], rate)
    for period in (5, 200):
        found = [root_at(end, period) for end in ends(fit, period, per_year=1)[0]]
        assert found == pytest.approx([Z, Z], abs=5e-3)
    # The threshold itself may be passed less often than this, and the fit says nothing below it.
    lower, upper = ends(fit, 1.05 / rate, per_year=1)[0]
    assert lower == -np.inf
    assert root_at(upper, 1.05 / rate) == pytest.approx(Z, abs=5e-3)


def test_a_level_within_a_mass_at_zero_has_the_profile_s_upper_end(unmodified):
    y = maxima(100)
    y[:100][np.random.default_rng(0).permutation(100) < 40] = 0
    fit = fitted(GEV(), y)
    lower, upper = ends(fit, 1.6)[0]

    def loss(p):
        location = upper - stats.genextreme.isf(1 / 1.6 / p[2], -p[1], scale=p[0])
        return gev_loss(y[y != 0], location, *p[:2]) - stats.binom.logpmf(60, 100, p[2])

    greatest = fit.log_likelihood + stats.binom.logpmf(60, 100, 0.6)
    assert fit.return_levels(1.6).return_level.item() == lower == 0
    assert root(greatest, loss, [3, 0.01, 0.68]) == pytest.approx(Z, abs=5e-3)
    assert ends(fit, 1.3).tolist() == [[0, 0]]
    assert ends(fit, 1.8)[0, 0] == 0


def test_a_shared_shape_has_the_profile_of_all_sites_scaled_to_the_sandwich(unmodified):
    """With copies of one record, that is the profile of one copy."""
    y = maxima(100)
    alone, copies = fitted(GEV(), y), fitted(GEV(shape=gx.Constant()), np.tile(y, 4))
    assert_allclose(copies.intervals()["shape"], alone.intervals()["shape"], atol=0.025)

    y = maxima(50, 3)
    fit = fitted(GEV(shape=gx.Constant()), y)
    scales, locations = fit.model.scale.values, fit.model.location.values

    def root_at(level):
        def loss(p):
            first = level - stats.genextreme.ppf(0.98, -p[0], scale=p[1])
            return sum(map(gev_loss, y.T, [first, *p[4:]], p[1:4], [p[0]] * 3))

        scale = (level - locations[0]) / stats.genextreme.ppf(0.98, -0.05)
        best = optimize.minimize(loss, [0.05, scale, *scales[1:], *locations[1:]])
        return np.sqrt(2 * (fit.log_likelihood + best.fun))

    level, error, lower, upper = fit.return_levels(50).iloc[0]
    model_error = 2 * error / (root_at(level + error / 10) + root_at(level - error / 10)) / 10
    assert [root_at(lower), root_at(upper)] == pytest.approx(
        [Z * error / model_error] * 2, abs=0.05
    )


def test_the_modified_root_gives_the_exact_interval_of_a_gumbel_s_scale():
    """That is the conditional interval of Lawless (1972), by quadrature."""
    y = maxima(10, shape=0)[:10, 0]
    scales = np.geomspace(0.5, 30, 4000)
    z = (y - y.mean())[:, None] / scales
    density = np.exp(-9 * np.log(scales) - 10 * np.log(np.exp(-z).sum(0)))
    exact = np.interp([0.025, 0.975], (density.cumsum() - density / 2) / density.sum(), scales)
    fit = fitted(GEV(), maxima(10, shape=0), {"shape": 0})
    assert_allclose(fit.intervals()["scale"], exact, rtol=0.015)


def test_with_every_parameter_fixed_only_the_rate_is_uncertain():
    known = fitted(GEV(), maxima(50), {"location": 30, "scale": 3, "shape": 0})
    assert_allclose(ends(known), [[stats.gumbel_r.ppf(0.98, 30, 3)] * 2])
    y = np.random.default_rng(0).exponential(size=(ROWS, 1))
    found = ends(fitted(GPD(1.0), y, {"scale": 1, "shape": 0}), per_year=1)[0]
    count = (y > 1).sum()
    heights = stats.binom.logpmf(count, ROWS, [count / ROWS, *np.exp(found - 1) / 50])
    assert np.sqrt(2 * (heights[0] - heights[1:])) == pytest.approx([Z, Z], abs=0.01)


def test_an_end_that_is_not_found_is_never_a_number(monkeypatch):
    y = np.full((ROWS, 1), np.nan)
    y[:7, 0] = stats.genpareto.ppf((np.arange(7) + 0.5) / 7, 2.5)
    fit = fitted(GPD(0.0), y)
    assert fit.intervals()["shape"][1] == np.inf
    assert ends(fit, 5, per_year=1)[0, 1] == np.inf
    monkeypatch.setattr(contour, "_MOST_STEPS", 1)
    with pytest.warns(gx.GsmixWarning, match="too irregular to give an end"):
        table = fitted(GEV(), maxima(50)).return_levels()
    assert table[["lower", "upper"]].isna().all(axis=None)


def test_short_records_miss_on_each_side_at_about_the_nominal_rate():
    """The exact profile's upper end is too low in 8.8% of these records."""
    fit = fitted(GEV(), maxima(25, 1500, -0.2, seed=25)[:25])
    lower, upper = ends(fit, level=0.9).T
    truth = stats.genextreme.ppf(0.98, 0.2, 30, 3)
    assert 0.035 < np.mean(upper < truth) < 0.06
    assert 0.02 < np.mean(lower > truth) < 0.06


def test_blocks_give_persistent_maxima_their_coverage():
    noise = np.random.default_rng(0).normal(size=(ROWS + 20, 500))
    u = stats.norm.cdf(signal.lfilter([0.75**0.5], [1, -0.5], noise, 0)[20:])
    fit = fitted(GEV(), stats.genextreme.ppf(u, -0.1, 30, 3), block=5)
    truth = stats.genextreme.ppf(0.8, -0.1, 30, 3)
    blocks, rows = (
        np.mean((ends(each, 5, level=0.9) > truth).sum(1) == 1) for each in (fit, fit.with_block(1))
    )
    assert rows < 0.8
    assert 0.86 < blocks < 0.94


@pytest.mark.study
def test_a_shape_that_many_sites_share_is_corrected_for_their_own_parameters():
    fit = fitted(GEV(shape=gx.Constant()), maxima(12, 1500, 0.2)[:25])
    lower, upper = fit.intervals(0.99)["shape"]
    assert abs(fit.estimates["shape"] - 0.2) > 3 * fit.standard_errors["shape"]
    assert lower < 0.2 < upper


@pytest.mark.study
@pytest.mark.parametrize(
    ("truth", "name"),
    [
        (SkewT(0.0, 1.0, skew=1.0, df=5.0), "location"),
        (ExtendedGPD(5.0, 0.1, weight=0.5, low_power=0.8, high_power=4.0), "scale"),
    ],
)
def test_other_families_have_the_exact_profile(truth, name):
    y = np.asarray(truth.quantile(np.random.default_rng(0).random((1000, 1))))
    fit = fitted(type(truth)(), y)
    others = [key for key in fit.estimates if key != name]

    def root_at(level):
        def loss(p):
            try:
                rest = dict(zip(others, p, strict=True))
                unit = float(type(truth)(**rest, **{name: 1.0}).quantile(0.999))
                value = level / unit if name == "scale" else level - unit + 1
                return -float(type(truth)(**rest, **{name: value}).log_pdf(y).sum())
            except gx.InputError:
                return 1e9

        return root(fit.log_likelihood, loss, [fit.estimates[key] for key in others])

    found = [root_at(end) for end in ends(fit, 1000, per_year=1)[0]]
    assert found == pytest.approx([Z, Z], abs=0.01)
