import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gsmix_jax as gx
from gsmix_jax.analysis.whole.margins import fit_site_margins, supported_levels
from gsmix_jax.errors import collect_warnings

DAYS = pd.date_range("2001-01-01", "2010-12-31")


def record(values):
    points = np.c_[np.arange(count := values.shape[1]), np.zeros(count)]
    sites = gx.Sites(points, list("ABCDEF"[:count]))
    return gx.Data(values, sites, DAYS if len(values) == len(DAYS) else None)


def analysed(values, periods):
    with collect_warnings() as of_fit:
        fit = fit_site_margins(record(values), maxima=len(values) != len(DAYS))
    with collect_warnings() as of_levels:
        return fit, supported_levels(fit, periods), " ".join(of_fit), of_levels


def test_a_lone_site_with_zeros_has_the_maximum_likelihood_level():
    values = stats.genextreme.rvs(-0.2, 60, 30, (60, 1), random_state=0)
    values[::3] = 0
    _, table, _, notes = analysed(values, [100])
    law = stats.genextreme(*stats.genextreme.fit(values[values > 0], -0.2, loc=60, scale=30))
    columns = ["return_level", "lower", "upper", "record_maximum", "years", "withheld"]
    assert list(table) == columns
    assert table["return_level"].item() == pytest.approx(law.isf(0.015), rel=1e-4)
    assert table.iloc[0].tolist()[3:] == [values.max(), 60, ""]
    assert not notes


def test_days_that_are_dry_rounded_or_few():
    rng = np.random.default_rng(0)
    wet = np.array([0.5, 0.03, 0.5, 0.5, 0.0])
    values = (rng.exponential(8, (len(DAYS), 5)) * (rng.uniform(size=(len(DAYS), 5)) < wet)).round()
    values[700:, 2] = values[1461:, 3] = np.nan
    fit, table, of_fit, (note,) = analysed(values, [0.05, 5, 100])
    assert "left out site E" in of_fit
    assert table["withheld"].unstack().to_numpy()[:, 1:].tolist() == [
        ["", ""],
        ["", ""],
        ["under 3 years of record"] * 2,
        ["", "a period over 10 times the record's length"],
    ]
    assert table.loc[("B", 0.05), "withheld"] == "a level below the threshold"
    assert "at site C, for under 3 years of record" in note
    kept = table["withheld"] == ""
    assert table.loc[~kept, ["return_level", "lower", "upper"]].isna().all(axis=None)
    with collect_warnings():
        assert_allclose(table["upper"][kept], fit.return_levels([5, 100])["upper"][kept])
    true, rows = 8 * np.log(wet[:2] * 365.25 * 5), table.xs(5, level="period").iloc[:2]
    assert ((rows["lower"] < true) & (true < rows["upper"])).all()


@pytest.mark.parametrize("sites", [1, 2, 3])
def test_values_that_pile_up_at_a_limit_keep_the_shape_off_its_bound(sites):
    values = np.random.default_rng(0).normal(size=(len(DAYS), sites))
    values[:, 0] = values[:, 0].clip(max=2)
    fit, table, of_fit, _ = analysed(values, [10])
    assert fit.converged
    assert not fit.boundary
    assert "site A end abruptly" in of_fit
    assert table["withheld"].tolist() == ["a tail that ends abruptly", "", ""][:sites]
    assert fit.to_uniform().values.max() < 1


def test_negated_amounts():
    values = np.random.default_rng(0).exponential(size=(len(DAYS), 2))
    table = analysed(-values.round(2), [10, 100])[1]
    assert not (table["upper"] > 0).any()
    with pytest.raises(gx.InputError, match="no tail to fit"):
        analysed(-values.round(), [10])


def test_maxima_that_are_few_or_have_no_fit():
    values = np.random.default_rng(0).gumbel(30, 5, (60, 4))
    values[8:, 1], values[:, 2] = np.nan, values[:, 2].clip(35)
    fit, table, of_fit, _ = analysed(values, [20])
    assert fit.converged
    assert "left out site C: the likelihood has no maximum" in of_fit
    assert table["withheld"].tolist() == ["", "fewer than 10 maxima", ""]


@pytest.mark.parametrize("shift", [0, -1e4])
def test_a_level_far_beyond_the_record_is_withheld_whatever_the_origin(shift):
    values = stats.genextreme.ppf(np.arange(1, 61) / 61, -1.2, 100, 50)[:, None] + shift
    with collect_warnings():
        fit = gx.fit_margins(gx.margins.GEV(), record(values), {"shape": 1.2})
        table = supported_levels(fit, [20, 500])
    assert table["withheld"].tolist() == ["", "a level far beyond the record"]


def test_margins_on_the_sphere_read_a_frame_of_places_without_a_warning():
    places = pd.DataFrame({"id": list("ABC"), "lon": [-70.0, -30.0, 10.0], "lat": [30, 70, 45.0]})
    values = np.random.default_rng(0).gumbel([10, 20, 30], size=(60, 3))
    data = gx.Data(values, gx.Sites.from_frame(places, sphere=True))
    margin = fit_site_margins(data, maxima=True).model
    with collect_warnings() as notes:
        medians = margin.at(places).quantile(0.5)
    assert notes == []
    assert_allclose(medians, np.median(values, 0), atol=0.4)
