"""Minima and lower tails, with everything that a user gives or reads in the data's own sign."""

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import gsmix_jax as gx
from gsmix_jax.margins import GEV, GPD, Spliced

DAYS = pd.date_range("2001-01-01", "2020-12-31")
KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def cold():
    """Daily temperatures at three sites that share their weather, and warm by 0.3 a year."""
    random = np.random.default_rng(3)
    noise = 3 * random.normal(size=(len(DAYS), 1)) + 2 * random.normal(size=(len(DAYS), 3))
    warming = 0.3 * (DAYS.year.to_numpy() - 2011)[:, None]
    sites = gx.Sites([[0, 0], [1, 0], [0, 2]], list("ABC"))
    return gx.Data(1 + noise + warming, sites, DAYS, units="°C")


@pytest.fixture(scope="module")
def minima(cold):
    return gx.block_minima(cold.select("A"))


def test_the_fifty_year_cold_is_scipys(cold, minima, tmp_path):
    lowest = cold.to_frame()["A"].groupby(DAYS.year).min()
    np.testing.assert_array_equal(minima.values[:, 0], lowest)
    law = stats.genextreme(*(found := stats.genextreme.fit(-lowest, 0.2)))
    gx.fit_margins(GEV(), minima).save(tmp_path / "cold")
    fit = gx.load(tmp_path / "cold")
    level, _, lower, upper = fit.return_levels(50).iloc[0]
    assert level == pytest.approx(-law.isf(0.02), abs=0.01)
    assert level - lower > upper - level > 0  # The long side is the extreme one.
    row = fit.summary().loc["location"]
    assert row["lower"] < row["estimate"] == pytest.approx(-found[1], abs=0.01)
    assert row["estimate"] < row["upper"] < 0
    np.testing.assert_allclose(fit.to_uniform().values[:, 0], law.sf(-lowest), atol=1e-3)
    np.testing.assert_array_equal(fit.data.in_own_sign().values, minima.values)
    assert "location=-" in repr(fit)
    curve, record = gx.plot_return_levels(fit).lines
    assert record.get_ydata().min() == lowest.min()
    assert (np.diff(curve.get_ydata()) < 0).all()
    drawn = gx.plot_quantiles(fit).collections[1].get_offsets()
    np.testing.assert_allclose(np.sort(drawn[:, 1]), np.sort(lowest))


def test_the_upper_tail_of_minima_is_there_for_the_asking(minima):
    plain = gx.fit_margins(GEV(), minima.values[:, 0])
    assert gx.fit_margins(GEV(), minima, lower=False).estimates == plain.estimates
    assert not gx.fit_margins(GEV(), minima.negated()).lower


@pytest.mark.study
def test_a_trend_and_a_fixed_value_keep_their_sign(minima):
    fit = gx.fit_margins(GEV(trend=gx.Constant()), minima)
    lower, upper = fit.intervals()["trend"]
    assert 0 < lower < 0.3 < upper
    high = gx.fit_margins(GEV(trend=gx.Constant()), minima.negated())
    assert fit.covariance.loc["location", "scale"] == -high.covariance.loc["location", "scale"]
    held = gx.fit_margins(GEV(trend=gx.Constant()), minima, {"trend": fit.estimates["trend"]})
    assert held.log_likelihood == pytest.approx(fit.log_likelihood)
    assert held.fixed == {"trend": fit.estimates["trend"]}


@pytest.mark.filterwarnings("ignore:.* are not below the threshold")
def test_a_threshold_keeps_its_sign(cold):
    values = cold.values[:, 0]
    fit = gx.fit_margins(GPD(-6.0), cold.select("A"), lower=True)
    shape, _, scale = stats.genpareto.fit(deficits := -6 - values[values < -6], floc=0)
    expected = -6 - stats.genpareto.isf(20 / (50 * len(deficits)), shape, 0, scale)
    assert fit.return_levels(50)["return_level"].item() == pytest.approx(expected, abs=0.01)
    assert fit.estimates["threshold"] == -6
    table = gx.threshold_stability(cold, "A", [0.95], lower=True)
    assert table["threshold"].item() == pytest.approx(np.quantile(values, 0.05), abs=0.01)


def test_requests_that_mix_the_tails_are_refused(cold, minima):
    model = gx.mixture("gaussian", gx.PoweredExponential())
    with pytest.raises(gx.InputError, match=r"for the lowest 5%, give 0\.95"):
        gx.fit_margins(Spliced(0.05), cold, lower=True)
    with pytest.raises(gx.InputError, match=r"for the lowest 10%, give 0\.9"):
        gx.fit(model, cold, gx.CensoredPairwise(0.1), lower=True)
    with pytest.raises(gx.InputError, match="margins are of high extremes, and the model of low"):
        gx.fit(model, minima, margins=gx.fit_margins(GEV(), minima, lower=False))


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::gsmix_jax.GsmixWarning")
@pytest.mark.parametrize("margins", ["uniform", Spliced()], ids=["uniform", "spliced"])
def test_risk_prediction_and_simulation_of_lows_match_the_record(cold, margins, tmp_path):
    data = cold
    if margins == "uniform":
        data = gx.Data(stats.rankdata(cold.values, axis=0) / (len(DAYS) + 1), cold.sites, DAYS)
    model = gx.mixture("gaussian", gx.PoweredExponential(smoothness=0.1))
    gx.fit(model, data, margins=margins, lower=True).save(tmp_path / "fit")
    fit, (level, median) = gx.load(tmp_path / "fit"), np.quantile(data.values, [0.03, 0.5])
    risk, counts = gx.joint_risk(fit, level), (data.values < level).sum(1)
    seen = [(counts >= k).mean() for k in (1, 2, 3)]
    np.testing.assert_allclose(risk["observed"], seen)
    errors = np.sqrt(np.array(seen) / len(DAYS))
    np.testing.assert_array_less(abs(risk["probability"] - seen), 3 * errors)
    rows = gx.simulate(fit, KEY, 20_000).values
    assert (rows < level).mean() == pytest.approx(0.03, abs=0.005)
    shares = gx.simulate(fit, KEY, 20_000, probabilities=True).values
    assert stats.spearmanr(rows[:, 0], shares[:, 0])[0] > 0.999
    found = gx.predict(fit, {"A": level}).quantile(0.5)
    assert found["A"] == pytest.approx(level)
    assert level < found["B"] < median
    as_shares = gx.predict(fit, {"A": level}, probabilities=True).quantile(0.5)
    assert as_shares["A"] == pytest.approx(0.03, abs=0.005)
    assert "lowest" in gx.plot_chi(fit).get_title()
    if fit.margins:
        table = gx.regional_return_levels(fit, 0.2, margins=fit.margins)
        for name, summary in {"minimum": np.min, "mean": np.mean, "maximum": np.max}.items():
            expected = np.quantile(summary(data.values, 1), 5 / 365.25)
            assert table.loc[name, "return_level"].item() == pytest.approx(expected, abs=0.5)


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::gsmix_jax.GsmixWarning")
def test_a_posterior_of_minima_keeps_their_sign(minima):
    priors = {"location": dist.Uniform(-11.0, -9.5)}
    found = gx.sample_posterior(
        GEV(), minima, key=KEY, priors=priors, warmup=100, draws=100, chains=1
    )
    assert -11 < found.draws["location"].min() < found.draws["location"].max() < -9.5
    location, scale, shape = (found.draws[name].ravel() for name in ("location", "scale", "shape"))
    laws = stats.genextreme(-shape, -location, scale)
    level = found.return_levels(10)[["lower", "return_level", "upper"]].iloc[0]
    np.testing.assert_allclose(level, np.quantile(-laws.isf(0.1), [0.025, 0.5, 0.975]))
    drawn = found.predictive(KEY, rows=50)
    assert (drawn < -11).mean() == pytest.approx(laws.sf(11).mean(), abs=0.03)


@pytest.mark.filterwarnings("ignore:the shape is below -0.5")
def test_a_gev_fits_negated_maxima_and_minima_as_well_as_scipy():
    wind = gx.datasets.irish_wind()
    for data in (gx.block_maxima(wind).negated(), gx.block_minima(wind.select("MAL"))):
        fit = gx.fit_margins(GEV(resolution=0), data)
        assert fit.converged
        assert not fit.boundary
        found = np.nansum(fit.model.log_pdf(fit.data.values), 0)
        for x, own in zip(fit.data.values.T, found, strict=True):
            best = stats.genextreme.fit(x := x[~np.isnan(x)], 0.3, loc=x.mean(), scale=x.std())
            assert best[0] > 1 or own > stats.genextreme.logpdf(x, *best).sum() - 1e-5


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::gsmix_jax.GsmixWarning")
def test_calm_days_end_at_zero_and_the_advice_leads_to_every_level():
    calm = gx.block_minima(gx.datasets.irish_wind())
    notes = gx.fit_margins(GEV(shape=gx.Shrunk()), calm).fit_warnings
    assert any("lower boundary" in note and "shape=gx.Constant()" in note for note in notes)
    table = gx.fit_margins(GEV(shape=gx.Constant()), calm).return_levels(50).droplevel("period")
    assert (table["lower"] >= 0).all()
    assert table.loc["BIR", "return_level"] == 0  # It had a calm day in 6 of 18 years.
