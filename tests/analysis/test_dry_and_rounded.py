import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gsmix_jax as gx
from gsmix_jax.data.rounding import between_steps
from gsmix_jax.errors import collect_warnings
from tests.helpers import SITES, persistent_student

DATES = pd.date_range("1990", "2009-12-31")
ONE = {"models": ["gaussian"], "anisotropic": False}


def analysed(values, **options):
    with collect_warnings():
        return gx.analyse(gx.Data(values, SITES[:8], DATES, missing=()), **ONE, **options)


def field(df=1e6):
    return persistent_student(0, SITES, len(DATES), df, lag=0.0)[:, :8]


def dry(values, shares):
    return np.maximum(values - np.quantile(values, np.broadcast_to(shares, 8), 0).diagonal(), 0)


def test_margins_keep_the_dry_days():
    values = dry(field(), np.linspace(0.2, 0.9, 8))
    margin = analysed(values).best.margins.model.at(SITES[:8])
    zeros = (values == 0).mean(0)
    assert_allclose(margin.sf(np.zeros(8)), 1 - zeros, atol=2e-4)
    assert_allclose(margin.cdf(np.zeros(8)), zeros / 2, atol=2e-4)
    assert_allclose((margin.sample(jax.random.key(0), 20_000) == 0).mean(0), zeros, atol=0.015)


def test_levels_move_between_the_steps_of_a_rounded_record():
    levels = np.array([-50, 3, 3.2, 3.9, 100])
    assert_allclose(between_steps(levels, np.round(3 * field())), [-50, 3.5, 3.5, 3.5, 100.5])
    assert_allclose(between_steps(levels, field()), levels)


def test_a_rounded_record_and_its_model_answer_the_same_event():
    analysis = analysed(np.round(3 * field()), above=6)
    for risk in (analysis.risk, gx.joint_risk(analysis.best, above=6)):
        assert_allclose(risk.loc[:2, "probability"], risk.loc[:2, "observed"], rtol=0.12)


def test_one_very_dry_site_leaves_the_checks_of_the_others():
    analysis = analysed(dry(field(df=1.0), [0.998] + [0.5] * 7))
    assert (analysis.checked_tail, len(analysis.by_count)) == (0.01, 7)
    assert analysis.by_distance.index.levels[0].tolist() == pytest.approx([0.95, 0.99], abs=0.006)


def test_resamples_that_are_drier_than_the_threshold_are_kept():
    data = gx.Data(dry(field(), [0.95] + [0.5] * 7), SITES[:8], missing=())
    fit = gx.fit(gx.mixture("gaussian", gx.PoweredExponential()), data, gx.CensoredPairwise(0.951))
    assert (
        len(gx.bootstrap(fit, key=jax.random.key(0), replicates=20).draws["correlation.range"])
        == 20
    )


def test_an_interval_has_a_width_and_stays_near_a_likely_event():
    with collect_warnings():
        risk = gx.joint_risk(analysed(field()).best, above=-2.0)
    assert risk.at[1, "probability"] > 0.999
    assert risk.at[1, "lower"] > 0.99
    apart = analysed(np.random.default_rng(0).normal(size=(len(DATES), 8))).risk
    assert not (apart["lower"] == apart["upper"]).any()


def test_no_risk_needs_a_site_whose_margin_ends_before_its_level():
    values = np.c_[field()[:, :2] * 10, np.random.default_rng(0).random((len(DATES), 6))]
    chance = analysed(values, above=20).risk["probability"]
    assert chance[2] > 0
    assert not chance.loc[3:].any()
