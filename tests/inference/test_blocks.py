"""Every kind of result chooses its block from the record, and says which."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import signal, stats

import gsmix_jax as gx
from gsmix_jax.data.persistence import persists
from gsmix_jax.data.ranks import uniform_ranks
from tests.helpers import CORRELATION, ROWS, SITES, persistent_student, simulate, values_of

GAUSSIAN, KEY = gx.mixture("gaussian", gx.PoweredExponential()), jax.random.key(0)
RANGE = "correlation.range"


def persistent(seed, lag=0.8):
    return gx.Data(persistent_student(seed, SITES, ROWS, df=1e6, lag=lag), SITES, missing=())


@pytest.fixture(scope="module")
def fit():
    return gx.fit(GAUSSIAN, persistent(0))


def test_default_errors_match_the_scatter_of_persistent_records():
    fits = [gx.fit(GAUSSIAN, persistent(seed), margins="model") for seed in range(60)]
    scatter = np.std([each.estimates[RANGE] for each in fits])
    assert np.mean([each.standard_errors[RANGE] for each in fits]) == pytest.approx(scatter, 0.2)
    assert np.mean([each.with_block(1).standard_errors[RANGE] for each in fits]) < 0.6 * scatter


def test_independent_rows_keep_a_block_of_one_and_the_parametric_bootstrap(fit):
    independent = gx.fit(GAUSSIAN, simulate("gaussian"))
    assert "block = 1 (independent rows)" in repr(independent)
    for each in (independent, fit.with_block(1)):
        replicates = gx.bootstrap(each, KEY, 2)
        assert (replicates.scheme.kind, each.with_bootstrap(replicates).block) == ("parametric", 1)


def test_what_is_derived_from_a_fit_takes_its_block(fit):
    assert 10 < fit.block <= ROWS // 10
    assert f"block = {fit.block}" in repr(fit)
    assert fit.summary().attrs["block"] == fit.with_block(1).with_block(None).block == fit.block
    assert gx.bootstrap(fit, KEY, 2).scheme[:2] == ("blocks", fit.block)
    for found in (gx.profile(fit, RANGE), gx.check(fit, replicates=3)):
        assert f"rows in blocks of {fit.block}" in repr(found)


def test_the_advice_for_a_block_of_one_gives_the_default(fit):
    with pytest.warns(gx.GsmixWarning, match=f"too small with a block of 1; block={fit.block} "):
        fit.with_block(1).summary()


@pytest.mark.study
def test_envelopes_hold_a_persistent_record():
    truth, within = gx.mixture("gaussian", CORRELATION), []
    for seed in range(20):
        true = gx.fit(truth, persistent(seed), fixed=values_of(truth))
        with pytest.warns(gx.GsmixWarning, match="envelopes are too narrow"):
            narrow = gx.check(true, replicates=30, block=1)
        wide = gx.check(true, replicates=30)
        within.append(
            [found.summary().loc["spearman"].within.sum() / 8 for found in (narrow, wide)]
        )
    narrow, wide = np.mean(within, 0)
    assert narrow < 0.7
    assert wide > 0.8


def test_margins_choose_a_block_and_a_fit_on_them_keeps_it():
    gumbel = stats.gumbel_r.ppf(stats.norm.cdf(persistent(1).values))
    data = gx.Data(gumbel, SITES, missing=())
    margins = gx.fit_margins(gx.margins.GEV(), data)
    assert margins.block > 10
    name = margins.free[0]
    assert margins.standard_errors[name] > 2 * margins.with_block(1).standard_errors[name]
    on_them = gx.fit(GAUSSIAN, data, margins=margins.with_block(40))
    assert on_them.block == on_them.margins.block == 40


@pytest.mark.parametrize("path", sorted((Path(__file__).parent / "saved").glob("*.gsmix")))
def test_a_saved_result_with_no_block_has_independent_rows(path):
    with np.load(path) as arrays:
        saved = json.loads(arrays["manifest"].tobytes()).get("block")
    assert gx.load(path).block == (saved or 1)


@pytest.mark.study
def test_posteriors_choose_a_block(fit):
    sizes = {"key": KEY, "warmup": 200, "draws": 600}
    posterior = gx.sample_posterior(GAUSSIAN, fit.data, margins="model", **sizes)
    wanted = gx.fit(GAUSSIAN, fit.data, margins="model")
    assert posterior.block == wanted.block > 1
    assert posterior.draws[RANGE].std() == pytest.approx(wanted.standard_errors[RANGE], rel=0.25)
    with pytest.warns(gx.GsmixWarning, match="this posterior is too narrow with a block of 1"):
        gx.sample_posterior(GAUSSIAN, fit.data, margins="model", block=1, **sizes)

    series = stats.gumbel_r.ppf(stats.norm.cdf(fit.data.values[:, 0]))
    margin, fixed = gx.margins.GEV(), {"shape": 0.0}
    alone = gx.sample_posterior(margin, series, fixed=fixed, **sizes)
    wanted = gx.fit_margins(margin, series, fixed)
    assert alone.block == wanted.block > 1
    for name, error in wanted.standard_errors.items():
        assert alone.draws[name].std() == pytest.approx(error, rel=0.35)


def test_weak_persistence_shows_in_a_short_record_of_many_sites():
    def found(seed, lag):
        white = np.random.default_rng(seed).standard_normal((50, 20))
        return persists(uniform_ranks(signal.lfilter([1], [1, -lag], white, axis=0)))

    assert sum(found(seed, 0.3) for seed in range(50)) >= 45
    assert sum(found(seed, 0.0) for seed in range(300)) == 0
