"""Return levels that count each event once."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gsmix_jax as gx
from gsmix_jax.margins import GEV, GPD, Spliced

DAYS = pd.date_range("1961-01-01", "2020-12-31")


def storms(seed=0):
    """Simulate a value that lasts five days. Its events' peaks are exponential, at a known rate."""
    return np.repeat(np.random.default_rng(seed).exponential(size=len(DAYS) // 5), 5)


def levels(fit, **options):
    return fit.return_levels([1, 50], **options)["return_level"].to_numpy()


@pytest.mark.filterwarnings("ignore:.* are not above the threshold")
def test_the_level_is_that_of_evds_fit_to_cluster_maxima():
    fit = gx.fit_margins(GPD(20.01, resolution=0), gx.datasets.irish_wind().select("DUB"))
    row = fit.return_levels(50, run=2).iloc[0]
    # From fpot(cmax = TRUE, r = 2, mper = 50) in evd 2.3-7.1.
    assert row["return_level"] == pytest.approx(31.9613, abs=0.005)
    assert row["events_a_year"] == pytest.approx(170 / 18, rel=1e-3)
    assert fit.return_periods(row["return_level"], run=2)["return_period"].item() == pytest.approx(
        50
    )


def test_levels_of_rows_say_so_and_the_advice_leads_to_those_of_events():
    series = pd.Series(storms(), DAYS)
    fit = gx.fit_margins(Spliced(0.98), series)
    with pytest.warns(gx.GsmixWarning, match=r"count rows.*extremal index 0\.[12].*give run=2"):
        of_rows = levels(fit)
    found, threshold = levels(fit, run=2), float(fit.model.tail.threshold)
    peaks = series[series > threshold].groupby((series <= threshold).cumsum()).max()
    law = stats.genpareto(*stats.genpareto.fit(peaks, floc=threshold))
    np.testing.assert_allclose(found, law.isf(60 / len(peaks) / np.array([1, 50])), atol=0.01)
    assert of_rows[0] - found[0] == pytest.approx(np.log(5), abs=0.3)
    low = gx.fit_margins(Spliced(0.98), -series, lower=True)
    np.testing.assert_allclose(levels(low, run=2), -found)
    record = gx.plot_return_levels(fit, run=2).lines[1]
    assert record.get_ydata()[:9].tolist() == peaks.nlargest(9).tolist()


def test_scattered_gaps_add_no_events():
    series = pd.Series(storms(), DAYS)
    whole = gx.fit_margins(Spliced(0.98), series).return_levels(1, run=4).iloc[0]
    kept = series.mask(np.random.default_rng(1).random(len(DAYS)) < 0.25)
    fit = gx.fit_margins(Spliced(0.98), gx.Data(kept, [0], DAYS, absent="gaps"))
    with pytest.warns(gx.GsmixWarning, match="meet a gap|by a short gap"):
        found = fit.return_levels(1, run=4).iloc[0]
    # Events over the days that are there would be a third too many.
    assert found["events_a_year"] == pytest.approx(whole["events_a_year"], rel=0.12)


def test_a_season_alone_is_no_clustering():
    season = 2 * np.cos(2 * np.pi * DAYS.day_of_year / 365.25)
    series = pd.Series(season + np.random.default_rng(0).gumbel(size=len(DAYS)), DAYS)
    assert gx.extremal_index(series, 0.98)["extremal_index"].item() < 0.7
    assert np.isfinite(levels(gx.fit_margins(Spliced(0.98), series))).all()  # With no warning.


@pytest.mark.study
def test_a_run_needs_a_threshold_and_enough_events():
    wind = gx.datasets.irish_wind().select("DUB")
    with pytest.raises(gx.InputError, match="counts a storm once already"):
        gx.fit_margins(GEV(), gx.block_maxima(wind)).return_levels(run=2)
    with pytest.raises(gx.InputError, match="no site has over 1 events"):
        gx.fit_margins(Spliced(), wind).return_levels(run=1000)


@pytest.mark.study
def test_events_follow_a_covariate_and_a_site_with_few_has_no_level():
    warming = np.linspace(0, 1, len(DAYS))
    one_flood = np.exp(-np.abs(np.arange(len(DAYS)) - 9000) / 100) + 1e-9 * storms(1)
    data = gx.Data(np.c_[storms() + 2 * warming, one_flood], [0, 1], DAYS)
    fit = gx.fit_margins(
        Spliced(follows="gmst"), data.select([0]).with_covariates({"gmst": warming})
    )
    for gmst in (0.1, 0.9):
        row = fit.return_levels(1, given={"gmst": gmst}, run=1).iloc[0]
        assert row["return_level"] == pytest.approx(np.log(365.25 / 5) + 2 * gmst, abs=0.3)
    with gx.errors.collect_warnings() as notes:
        table = gx.fit_margins(Spliced(), data).return_levels(100, run=1)
    assert table["return_level"].isna().tolist() == [False, True]
    assert "there are under 7 events at site 1" in notes
