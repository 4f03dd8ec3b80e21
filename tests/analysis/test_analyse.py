import html

import jax
import numpy as np
import pandas as pd
import pytest

import gsmix_jax as gx
from gsmix_jax.analysis.whole.plan import choose_folds, make_plan
from gsmix_jax.analysis.whole.ranking import Scorer
from gsmix_jax.errors import collect_warnings
from tests.helpers import CORRELATION, SITES, dry_and_gappy, persistent_student

NAMES = ["<script>alert(1)</script>", "=1+1", "$x$", "007", *"efgh"]
DATES = pd.date_range("1990", "2009-12-31")
TWO = {"models": ["gaussian", "student"], "anisotropic": False}


def days(df=2.0, seed=0, sites=8, rows=None):
    values = dry_and_gappy(persistent_student(seed, SITES, len(DATES), df), seed, gaps=0.1)
    places = gx.Sites(SITES[:sites], NAMES[:sites])
    return gx.Data(values[:rows, :sites], places, DATES[:rows], missing=())


def analyse(*arguments, **options):
    with collect_warnings():
        return gx.analyse(*arguments, **options)


@pytest.fixture(scope="module")
def analysis():
    return analyse(days(), **TWO)


def test_it_finds_the_family_and_the_true_risk(analysis):
    assert analysis.name == analysis.comparison.index[0] == "student"
    assert analysis.comparison.loc["gaussian", "beaten_by"] == "student"
    assert analysis.dependence == "dependent"
    x = persistent_student(9, SITES, 2_000_000, 2.0, lag=0.0)
    counts = (x > np.quantile(x, 1 - 1 / 365.25)).sum(1)
    for row in analysis.summary().itertuples():
        truth = 365.25 * (counts >= row.at_least).mean()
        assert row.times_a_year == pytest.approx(truth, rel=0.08)
        assert row.lower < row.probability < row.upper
    (note,) = analysis.warnings  # The record persists.
    assert note.startswith("the return levels count rows")


def test_it_says_what_it_chose(analysis):
    chosen = analysis.choices
    assert chosen.loc["Rows", "chosen"] == "Days"
    assert chosen.loc["Held out", "chosen"] == "Whole years, in 5 folds"
    assert chosen.loc["Persistence", "chosen"] == f"Blocks of {analysis.best.block} days"
    assert "60% of the values" in chosen.loc["Extremes", "reason"]
    assert "1-year level" in analysis.answer


def test_the_held_out_score_is_that_of_fits_to_the_other_years():
    plan = make_plan(days(), False, None, None, None, None)
    folds = choose_folds(plan.data, plan.record, 0.05, 2)[0]
    scorer, model = (
        Scorer(plan, None, folds, None),
        gx.mixture("gaussian", gx.PoweredExponential()),
    )
    f, total = gx.log_likelihood(plan.data, plan.method), 0.0
    for odd in (0, 1):
        held = (DATES.year % 2 == odd)[:, None]
        rest = gx.Data(np.where(held, np.nan, plan.data.values), plan.data.sites)
        total += np.asarray(f.terms(gx.fit(model, rest, plan.method).model))[held[:, 0]].sum()
    present = np.isfinite(plan.data.values).sum(1)
    expected = 1e4 * total / (present * (present - 1) / 2).sum()
    in_sample = (
        1e4
        * gx.fit(model, plan.data, plan.method).log_likelihood
        / (present * (present - 1) / 2).sum()
    )
    found = scorer.score(model).scores.sum()
    assert found < in_sample
    assert found == pytest.approx(expected, abs=1.0)


def test_of_models_that_score_alike_it_takes_the_simplest():
    found = analyse(days(df=1e6), run=0, **TWO)
    assert found.name == "gaussian"
    assert found.comparison["tied"].all()
    assert found.dependence != "dependent"
    assert list(found.risk_by_model) == ["gaussian", "student"]


@pytest.mark.study
def test_low_extremes_are_the_high_ones_of_the_negated_record():
    data = days()
    high, low = analyse(data, 6.0, **TWO), analyse(data.negated(), -6.0, True, **TWO)
    pd.testing.assert_frame_equal(high.risk, low.risk)
    np.testing.assert_allclose(low.return_levels["lower"], -high.return_levels["upper"])
    assert "falls below -6" in low.answer
    asked = gx.joint_risk(high.best, 6.0)
    pd.testing.assert_frame_equal(gx.joint_risk(low.best, -6.0), asked)
    assert list(asked) == list(high.risk)[: asked.shape[1]]  # The events' columns follow.
    columns = ["probability", "lower", "upper"]
    np.testing.assert_allclose(high.risk.loc[:4, columns], asked.loc[:4, columns], rtol=0.05)
    assert high.risk.loc[1, "observed"] == (data.values > 6).any(1).mean()


def test_the_saved_folder_opens_and_names_stay_text(analysis, tmp_path):
    page = analysis.save(tmp_path / "results").read_text("utf-8")
    assert "<script" not in page
    assert html.escape(NAMES[0]) in page
    assert page.index("At least one of the 8 sites") < page.index("<img") < page.index("<table")
    levels = pd.read_csv(tmp_path / "results" / "return-levels.csv", dtype={"site": str})
    assert list(levels["site"].unique()[1:4]) == ["'=1+1", "$x$", "'007"]
    for name, fit in analysis.fits.items():
        loaded = gx.load(tmp_path / "results" / f"{name}.gsmix")
        assert (
            loaded.standard_errors["correlation.range"] == fit.standard_errors["correlation.range"]
        )
        assert (loaded.margins is None) == (name != analysis.name)


def test_one_failing_candidate_costs_no_other():
    class Broken(gx.AbstractIsotropicCorrelation):
        def at(self, distance):
            raise RuntimeError("out of order")

    models = {
        "broken": gx.mixture("gaussian", Broken()),
        "plain": gx.mixture("gaussian", gx.PoweredExponential()),
    }
    found = analyse(days(), models=models, run=0)
    assert list(found.fits) == ["plain"]
    assert "left out the model broken, which failed: out of order" in found.warnings
    assert found.dependence == "undecided"


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (days(rows=30), {}, "too short"),
        (days(), {"threshold": 0.4}, "such as dry days"),
        (days(), {"lower": True}, "dry days"),
        (days(sites=1), {}, "at least 2 sites"),
        (days(), {"above": {"nowhere": 3}}, "unknown site nowhere"),
        (days(), {"above": 3, "period": 2}, "not both"),
        (days(), {"models": ["cauchy?"]}, "no model called"),
        (days(), {"sphere": True}, "longitude"),
        (days().values, {}, "must be a gx.Data"),
    ],
)
def test_bad_input_is_refused_before_any_fit(data, options, words):
    stages = []
    with pytest.raises(gx.InputError, match=words):
        analyse(data, progress=stages.append, **options)
    assert stages == ["reading the record"]


def test_sites_that_never_overlap_are_refused():
    data = days(sites=2)
    values = np.where((DATES.year < 2000)[:, None] == [True, False], data.values, np.nan)
    with pytest.raises(gx.InputError, match="times overlap"):
        analyse(gx.Data(values, data.sites, DATES))


@pytest.mark.study
@pytest.mark.parametrize(("sites", "rows"), [(2, 200), (3, 1000)])
def test_a_small_record_gets_a_smaller_analysis_that_says_so(sites, rows, tmp_path):
    found = analyse(days(sites=sites, rows=rows), run=0)
    notes = " ".join(found.warnings)
    assert "leaves out local and anisotropic models" in notes
    assert ("too short to hold anything out" in notes) == (rows == 200)
    assert rows == 200 or found.return_levels["withheld"].str.contains("under 3 years").all()
    assert found.summary().index[-1] == "all"
    assert found.save(tmp_path).exists()


@pytest.mark.study
def test_maxima_get_max_stable_inverted_and_gaussian_models(tmp_path):
    sites = gx.Sites(np.random.default_rng(0).uniform(0, 300, (25, 2)))
    values = np.log(gx.BrownResnick(60.0, 1.0).sample(jax.random.key(0), sites, 150))
    found = analyse(gx.Data(values, sites, pd.Index(range(1870, 2020), name="year")))
    assert {"brown-resnick", "inverted-brown-resnick", "gaussian"} <= set(found.fits)
    assert found.name == "brown-resnick"
    assert not found.comparison.loc["inverted-brown-resnick", "tied"]
    assert found.dependence != "independent"
    assert "means in the same year" in found.answer
    assert found.risk["probability"].sum() == pytest.approx(2.5, rel=0.03)
    assert "10-year level" in found.save(tmp_path).read_text("utf-8")


def test_a_wide_region_goes_on_the_sphere_unless_the_plane_is_asked_for():
    with collect_warnings():
        sites = gx.Sites.from_lonlat(np.linspace(-80, 40, 8), np.linspace(10, 70, 8))
    data = gx.Data(gx.mixture("gaussian", CORRELATION).sample(jax.random.key(0), SITES, 401), sites)
    assert make_plan(data, False, None, None, None, None).data.sites.sphere
    assert not make_plan(data, False, None, None, False, None).data.sites.sphere


def test_it_counts_the_events_of_a_record_that_persists(analysis):
    x = persistent_student(9, SITES, 400_000, 2.0)
    extreme = np.flatnonzero((x > np.quantile(x, 1 - 1 / 365.25)).any(1))
    events, row = (np.diff(extreme) > 2).sum() + 1, analysis.summary().loc["any site"]
    assert row["events_lower"] < 365.25 * events / len(x) < row["events_upper"]
    assert row["rows_lower"] < len(extreme) / events < row["rows_upper"]
    assert row["events_a_year"] * row["rows_an_event"] == pytest.approx(row["times_a_year"])
    assert 0 < row["observed_events"] < row["observed_rows"]
    assert "events a year" in analysis.answer
    assert analysis.choices.at["Events", "chosen"].startswith("An event ends after 2 days")
