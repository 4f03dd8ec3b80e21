"""Margins that depend on covariates in time, against R's evd and direct fits in SciPy."""

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import gsmix_jax as gx
from gsmix_jax.errors import InputError, collect_warnings
from gsmix_jax.margins import GEV, GPD, ExtendedGPD, SkewT, Spliced
from tests.helpers import reference

EVD = reference("evd_covariates")
X, GMST = np.array(EVD["x"]), np.array(EVD["gmst"])
YEARS = np.arange(1961, 2021)
ONE = gx.Data(X[:, None], gx.Sites([[0, 0]], ["A"]), YEARS).with_covariates({"gmst": GMST})
WARMING = gx.Linear("gmst", by_site=True)
NOW, THEN = {"gmst": 1.2}, {"gmst": 0.0}
HALF_DEVIANCE = stats.chi2.ppf(0.95, 1) / 2


@pytest.fixture(scope="module")
def fit():
    return gx.fit_margins(GEV(WARMING), ONE)


def maximum(function, start):
    options = {"xatol": 1e-7, "fatol": 1e-9, "maxfev": 5000}
    found = optimize.minimize(lambda p: -function(p), start, method="Nelder-Mead", options=options)
    return found.x, -found.fun


def gev_log_likelihood(location, scale, shape, x=X):
    t = 1 + shape * (x - location) / scale
    if np.min(scale) <= 0 or not t.min() > 0:
        return -1e10
    return np.sum(-np.log(scale) - (1 + 1 / shape) * np.log(t) - t ** (-1 / shape))


def law(fit, gmst):
    e = fit.estimates
    return stats.genextreme(-e["shape"], e["location"] + e["location.gmst"] * gmst, e["scale"])


def test_a_covariate_in_the_location_agrees_with_evd(fit):
    names = ["location", "location.gmst", "scale", "shape"]
    assert_allclose([fit.estimates[k] for k in names], EVD["estimates"], atol=1e-4)
    assert_allclose([fit.standard_errors[k] for k in names], EVD["standard_errors"], 1e-3)
    assert fit.log_likelihood == pytest.approx(EVD["log_likelihood"], abs=1e-6)
    row = fit.return_levels(50, given=NOW).iloc[0]
    assert_allclose(row[["return_level", "standard_error"]], EVD["level"], 1e-3)
    assert (row["gmst"], fit.return_levels(50)["gmst"].item()) == (1.2, GMST[-1])


def test_a_covariate_in_the_scale_agrees_with_scipy_in_any_units():
    def function(p):
        return gev_log_likelihood(p[0] + p[1] * GMST, np.exp(p[2] + p[3] * GMST), p[4])

    p, best = maximum(function, [29, 3, 0.4, 0.1, -0.1])
    level = stats.genextreme.isf(0.02, -p[4], p[0] + 1.2 * p[1], np.exp(p[2] + 1.2 * p[3]))
    for offset in (0, 288):  # In kelvin, the intercepts are far from the record.
        found = gx.fit_margins(GEV(WARMING, WARMING), ONE.with_covariates({"gmst": GMST + offset}))
        assert found.log_likelihood == pytest.approx(best, abs=1e-6)
        assert found.estimates["scale.gmst"] == pytest.approx(p[3], abs=1e-4)
        table = found.return_levels(50, given={"gmst": 1.2 + offset})
        assert table["return_level"].item() == pytest.approx(level, 1e-5)
    assert found.summary().loc["scale", "note"] == "at gmst = 288.6"


@pytest.mark.study
def test_a_trend_is_a_slope_in_the_year():
    trend, slope = (gx.fit_margins(m, ONE) for m in (GEV(trend=0.0), GEV(gx.Linear("year"))))
    assert trend.estimates["trend"] == pytest.approx(slope.estimates["location.year"], 1e-6)
    levels = trend.return_levels(50, given={"year": 2000}), slope.return_levels(50, time=2000)
    assert_allclose(*levels, 1e-5)


def test_a_return_period_inverts_the_levels_and_their_intervals(fit):
    period = fit.return_periods(37, given=NOW).iloc[0]
    assert period["return_period"] == pytest.approx(1 / law(fit, 1.2).sf(37))
    levels = fit.return_levels(period[["lower", "upper"]].tolist(), given=NOW)
    assert_allclose([levels["upper"].iloc[0], levels["lower"].iloc[1]], 37, atol=0.01)


def deviance_of_ratio(fit, value, ratio):
    """Profile by solving for the slope that gives the ratio."""

    def function(p):
        now, scale, shape = p
        tail = stats.genextreme.sf(value, -shape, now, scale) / ratio
        then = value - stats.genextreme.isf(tail, -shape, 0, scale)
        return gev_log_likelihood(then + (now - then) * GMST / 1.2, scale, shape)

    return fit.log_likelihood - maximum(function, [33.5, 1.6, -0.05])[1]


@pytest.mark.parametrize("value", [33.0, 38.5])
def test_a_ratio_and_its_interval_follow_the_profile_likelihood(fit, value):
    row = gx.probability_ratio(fit, value, given=NOW, reference=THEN).iloc[0]
    with np.errstate(divide="ignore"):
        assert row["ratio"] == pytest.approx(law(fit, 1.2).sf(value) / law(fit, 0).sf(value))
    assert np.isinf(row["ratio"]) == (value > 38)
    # The modified root may widen an interval, by a little.
    assert 0.99 < deviance_of_ratio(fit, value, row["lower"]) / HALF_DEVIANCE < 1.5
    if value < 38:
        assert 0.99 < deviance_of_ratio(fit, value, row["upper"]) / HALF_DEVIANCE < 1.5
    assert row["change"] == pytest.approx(1.2 * fit.estimates["location.gmst"])
    ends = 1.2 * np.array(fit.intervals()["location.gmst"])
    assert_allclose(row[["change_lower", "change_upper"]], ends, 0.02)
    back = gx.probability_ratio(fit, value, given=THEN, reference=NOW).iloc[0]
    assert_allclose(back[["ratio", "upper", "lower"]], 1 / row[["ratio", "lower", "upper"]])


def test_lows_have_their_own_sign_and_a_saved_fit_answers_alike(fit, tmp_path):
    gx.fit_margins(GEV(WARMING), ONE.negated(), lower=True).save(tmp_path / "fit")
    lows = gx.load(tmp_path / "fit")
    assert lows.estimates["location.gmst"] == pytest.approx(-fit.estimates["location.gmst"])
    low, high = (
        gx.probability_ratio(each, value, given=NOW, reference=THEN).iloc[0]
        for each, value in ((lows, -33), (fit, 33))
    )
    assert_allclose(low[:3], high[:3], 1e-6)
    assert_allclose(low[3:6], -high[["change", "change_upper", "change_lower"]], 1e-6)


def test_slopes_may_be_shared_or_follow_a_covariate_of_the_sites():
    random, altitude = np.random.default_rng(0), np.arange(4.0)
    sites = gx.Sites(random.random((4, 2)), list("abcd"), {"altitude": altitude})
    truth = GEV(gx.Linear("gmst * altitude", [30, 2, -3, 0.5]), 1.5, -0.1)
    x = np.asarray(truth.at(sites, given={"gmst": GMST}).quantile(random.random((60, 4))))
    data, g = gx.Data(x, sites, YEARS).with_covariates({"gmst": GMST}), GMST[:, None]
    same = gx.Constant(), gx.Constant()
    found = gx.fit_margins(GEV(gx.Linear("gmst * altitude"), *same), data)
    p, best = maximum(
        lambda p: gev_log_likelihood(p[0] + p[1] * g + (p[2] + p[3] * g) * altitude, *p[4:], x),
        [30, 2, -3, 0.5, 1.5, -0.1],
    )
    assert found.log_likelihood == pytest.approx(best, abs=1e-5)
    assert found.estimates["location.gmst.altitude"] == pytest.approx(p[3], abs=1e-3)
    shared = gx.fit_margins(GEV(gx.Linear("gmst", by_site=["intercept"]), *same), data)
    _, best = maximum(
        lambda p: gev_log_likelihood(p[:4] + p[4] * g, *p[5:], x), [30, 27, 24, 21, 3, 1.5, -0.1]
    )
    assert shared.log_likelihood == pytest.approx(best, abs=1e-5)


DAYS = pd.date_range("1981-01-01", "2020-12-31")
ANNUAL = pd.Series(np.linspace(0, 1, 40), range(1981, 2021))
CYCLE = np.cos(2 * np.pi * (DAYS.day_of_year.to_numpy() - 1) / 365.25)


def daily(values):
    return gx.Data(values[:, None], [[0, 0]], DAYS, missing=()).with_covariates({"gmst": ANNUAL})


G = daily(CYCLE).covariates["gmst"]


@pytest.mark.study
def test_the_rate_of_passing_a_fixed_threshold_follows_the_covariate():
    x = np.random.default_rng(0).exponential(size=len(DAYS)) + G
    with collect_warnings():
        found = gx.fit_margins(GPD(4.0, gx.Linear("gmst")), daily(x), {"shape": 0}, block=1)
        row = gx.probability_ratio(found, 4.0, given={"gmst": 1}, reference=THEN).iloc[0]
    (a, b), _ = maximum(
        lambda p: stats.bernoulli.logpmf(x > 4, special.expit(p[0] + p[1] * G)).sum(), [-4, 1]
    )
    assert row["ratio"] == pytest.approx(special.expit(a + b) / special.expit(a), 1e-4)
    design, rates = np.c_[np.ones_like(G), G], special.expit(a + b * G)
    covariance = np.linalg.inv(design.T * rates * (1 - rates) @ design)
    gradient = [rates[0] - rates[-1], 1 - rates[-1]]
    half = 1.96 * np.sqrt(gradient @ covariance @ gradient)
    assert_allclose(np.log(row[["lower", "upper"]] / row["ratio"]), [-half, half], 0.03)


@pytest.mark.study
def test_a_threshold_follows_warming_and_the_season_and_levels_are_of_the_whole_year():
    x = np.random.default_rng(0).exponential(size=len(DAYS)) + 2 * G + 3 * CYCLE
    found = gx.fit_margins(
        Spliced(0.9, follows="gmst + season(1)"), daily(x), {"shape": 0}, block=1
    )
    e = found.estimates
    assert_allclose([e["threshold.gmst[0]"], e["threshold.season_cos1[0]"]], [2, 3], atol=0.2)
    row = found.return_levels(10, given={"gmst": 1}).iloc[0]
    assert row["lower"] < 2 + np.log(3652.5 * special.i0(3)) < row["upper"] < row["lower"] + 1.2
    year = found.model.at(found.data.sites, DAYS[:365], given={"gmst": 1})
    assert float(year.sf(row["return_level"]).sum()) == pytest.approx(0.1, 0.005)
    ratio = gx.probability_ratio(found, 12, given={"gmst": 1}, reference=THEN).iloc[0]
    assert ratio["lower"] < np.exp(2) < ratio["upper"]
    # The error of a slope of the 0.9 quantile is √(0.9 / 0.1 / n) / sd(gmst).
    width = 2 * 1.96 * np.sqrt(9 / len(x)) / G.std()
    assert ratio["change_upper"] - ratio["change_lower"] == pytest.approx(width, 0.15)
    assert stats.kstest(found.to_uniform().values[CYCLE > 0.5, 0], "uniform").pvalue > 0.01


@pytest.mark.study
def test_dry_days_may_follow_the_season_and_stay_dry():
    random = np.random.default_rng(0)
    wet = random.random(len(DAYS)) > special.expit(CYCLE)
    rain = daily(wet * random.exponential(np.exp(1 + 0.5 * G)))
    fixed = {"weight": 0.5, "low_power": 1, "high_power": 1}
    margin = ExtendedGPD(gx.Linear("gmst"), zero_mass=gx.Linear("season(1)"))
    e = gx.fit_margins(margin, rain, fixed).estimates
    assert_allclose([e["scale.gmst"], e["zero_mass.season_cos1[0]"]], [0.5, 1], atol=0.1)
    spliced = gx.fit_margins(Spliced(0.9, gx.Linear("gmst")), rain)
    assert spliced.estimates["threshold.gmst[0]"] == pytest.approx(0.5, abs=0.15)
    assert not spliced.model.at(rain).quantile(0.2).any()


@pytest.mark.study
def test_a_threshold_may_be_given_as_a_formula():
    x = np.random.default_rng(0).exponential(size=len(DAYS)) + 2 * G
    with collect_warnings():
        moving = gx.fit_margins(GPD(gx.Linear("gmst", [3, 2]), shape=0), daily(x), {"shape": 0})
    assert moving.estimates["scale"] == pytest.approx((x - 2 * G - 3)[x > 2 * G + 3].mean())


@pytest.mark.study
def test_a_posterior_agrees_with_importance_sampling(tmp_path):
    priors = {"location.gmst": dist.Normal(2.0, 0.5)}
    options = {"fixed": {"scale": 1.5, "shape": -0.1}, "priors": priors, "block": 1, "chains": 1}
    gx.sample_posterior(GEV(WARMING), ONE, key=jax.random.key(0), draws=2000, **options).save(
        tmp_path / "p"
    )
    a, b = np.random.default_rng(0).normal([[30], [2]], [[1], [0.5]], (2, 40_000))
    logs = stats.genextreme.logpdf(X[:, None], 0.1, a + b * GMST[:, None], 1.5).sum(0)
    weights = np.exp(logs - logs.max() - stats.norm.logpdf(a, 30))
    ratios = stats.genextreme.sf(35, 0.1, a + 1.2 * b, 1.5) / stats.genextreme.sf(35, 0.1, a, 1.5)
    ends = np.quantile(ratios, [0.5, 0.025, 0.975], weights=weights, method="inverted_cdf")
    posterior = gx.load(tmp_path / "p")
    row = gx.probability_ratio(posterior, 35, given=NOW, reference=THEN).iloc[0]
    assert_allclose(row[:3], ends, 0.12)
    level = posterior.return_levels(20, given=NOW)["return_level"].item()
    period = posterior.return_periods(level, given=NOW)["return_period"].item()
    assert period == pytest.approx(20, 0.01)
    drawn = posterior.predictive(jax.random.key(1), 400, 50, given=NOW)
    assert (drawn > level).mean() == pytest.approx(0.05, abs=0.01)


@pytest.mark.study
@pytest.mark.parametrize("joint", [False, True])
def test_joint_risk_is_that_of_the_given_climate(joint, tmp_path):
    sites = gx.Sites([[0, 0], [1, 0], [0, 2]], list("abc"))
    model = gx.mixture("gaussian", gx.PoweredExponential(2.0, 1.0))
    u = model.marginal.cdf(model.sample(jax.random.key(0), sites, 150))
    gmst = np.linspace(0, 1.2, 150)
    truth = GEV(gx.Linear("gmst", [30, 3]), 1.5, -0.1).at(sites, given={"gmst": gmst})
    data = gx.Data(truth.quantile(u), sites).with_covariates({"gmst": gmst})
    margin = GEV(WARMING, gx.Constant(), gx.Constant())
    found = gx.fit(model, data, margins=margin, joint=joint, fixed={"correlation.smoothness": 1})
    found.save(tmp_path / "fit")
    found, e = gx.load(tmp_path / "fit"), found.margins.estimates
    assert float(found.model.correlation.range) == pytest.approx(2, 0.3)
    with collect_warnings():
        resampled = found.with_bootstrap(gx.bootstrap(found, jax.random.key(0), 20))
    for gmst in (0.0, 1.2):
        locations = [e[f"location[{s}]"] + e[f"location.gmst[{s}]"] * gmst for s in "ab"]
        z = stats.norm.ppf(stats.genextreme.sf(33, -e["shape"], locations, e["scale"]))
        rho = np.exp(-1 / float(found.model.correlation.range))
        both = stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]]).cdf(z)
        for each in (found, resampled):
            with collect_warnings():
                row = gx.joint_risk(each, 33, ["a", "b"], given={"gmst": gmst}).loc[2]
            assert row["probability"] == pytest.approx(both, 0.03)
            assert both / 3 < row["lower"] < both < row["upper"] < 3 * both


def test_covariates_are_matched_by_year_month_or_date():
    months = pd.date_range("1980", "2021-12", freq="MS")
    by_month = pd.Series(months.year + months.month / 100, months)
    data = daily(CYCLE).with_covariates({"index": by_month.iloc[::-1]})
    assert_allclose(data.covariates["index"], DAYS.year + DAYS.month / 100)
    assert_allclose(data.subset("JJA", (1990, 1990)).covariates["gmst"], ANNUAL[1990])
    with collect_warnings():
        winters = gx.block_maxima(data, "DJF")
    assert_allclose(winters.covariates["gmst"], ANNUAL[1:])
    assert winters.covariates["index"][0] == pytest.approx(
        (31 * (1981.12 + 1982.01) + 28 * 1982.02) / 90
    )
    yearly = gx.block_maxima(data).with_covariates({"index": by_month})
    assert_allclose(yearly.covariates["index"], ANNUAL.index + 0.065)


def with_gmst(values):
    return ONE.with_covariates({"gmst": values})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: with_gmst(pd.Series(GMST, YEARS)[2:]), r"gmst is missing at 2 .*1961 and 1962"),
        (lambda _: with_gmst(GMST[1:]), "the record has 60 rows"),
        (lambda _: ONE.with_covariates({"x": GMST}), "the sites have a covariate x too"),
        (lambda _: gx.fit_margins(GEV(WARMING), with_gmst(0 * GMST + 1)), "gmst is constant"),
        (lambda _: gx.fit_margins(GEV(gx.Linear("year"), trend=0), ONE), "collinear"),
        (lambda _: gx.fit_margins(GEV(gx.Linear("co2")), ONE), "with_covariates"),
        (lambda _: gx.fit_margins(GEV(gx.Linear("co2", by_site=True)), ONE), "with_covariates"),
        (lambda _: gx.fit_margins(SkewT(gx.Linear("season(1)")), ONE), "needs rows that are dated"),
        (lambda _: gx.fit_margins(GEV(gx.Linear("gmst:x")), ONE), r"write 'gmst \* x'"),
        (lambda _: gx.fit_margins(GPD(WARMING), ONE), "follows='gmst'"),
        (lambda fit: fit.return_levels(given={"gmts": 1}), "it depends on gmst"),
        (lambda fit: fit.return_levels(given={"gmst": np.nan}), "one finite number"),
        (lambda fit: fit.model.cdf(1.0), "depends on the gmst"),
        (lambda fit: gx.probability_ratio(fit, 33, given=NOW, reference=NOW), "itself"),
    ],
)
def test_bad_input_is_named(fit, call, message):
    with pytest.raises(InputError, match=message):
        call(fit)


def test_a_covariate_far_beyond_its_range_is_named(fit):
    with pytest.warns(UserWarning, match="gmst = 4 is far outside its range"):
        fit.return_levels(given={"gmst": 4})


@pytest.mark.study
def test_joint_risk_with_seasonal_margins_is_the_mean_over_the_year():
    sites, months = (
        gx.Sites([[0, 0], [1, 0]], list("ab")),
        pd.date_range("1981", periods=360, freq="MS"),
    )
    model = gx.mixture("gaussian", gx.PoweredExponential(2.0, 1.0))
    u = model.marginal.cdf(model.sample(jax.random.key(0), sites, 360))
    truth = GEV(gx.Linear("season(1)", [20, -3, 1]), 1.5, -0.2).at(sites, months)
    margin = GEV(gx.Linear("season(1)", by_site=True), gx.Constant(), gx.Constant())
    data = gx.Data(truth.quantile(u), sites, months)
    found = gx.fit(model, data, margins=margin, fixed={"correlation.smoothness": 1}, block=1)
    row, rho = gx.joint_risk(found, 26).loc[2], np.exp(-1 / float(found.model.correlation.range))
    z = stats.norm.ppf(np.maximum(found.margins.model.at(sites, months[:12]).sf(26), 1e-12))
    both = stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]]).cdf(z).sum()
    assert row["times_a_year"] == pytest.approx(both, 0.03)
    assert row["probability"] / 2 < row["lower"] < row["probability"] < row["upper"]
    assert row["observed"] == pytest.approx((data.values > 26).all(1).mean())


@pytest.mark.study
def test_a_lower_end_is_found_for_a_value_that_is_all_but_impossible_even_now():
    record = gx.datasets.colorado_tmax()
    departures = (record.to_frame() - record.to_frame().mean()).mean(axis=1)
    smooth = departures.rolling(31, center=True, min_periods=1).mean()
    data = record.with_covariates({"gmst": smooth - smooth.loc[:1920].mean()}).select(["CO053005"])
    found = gx.fit_margins(GEV(WARMING), data)
    # The slope's interval is above 0, so that of any ratio is above 1.
    assert found.intervals()["location.gmst"][0] > 0
    assert 1 < gx.probability_ratio(found, 32.2, reference=THEN)["lower"].item() < 3
