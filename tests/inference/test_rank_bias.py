import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import gsmix_jax as gx
from gsmix_jax.inference.uncertainty.rank_bias import _jackknife, halves
from gsmix_jax.inference.uncertainty.sandwich import RankCorrection
from gsmix_jax.likelihoods.observations import Probabilities
from gsmix_jax.likelihoods.preparation import compressed
from gsmix_jax.models.base import consecutive_rows
from tests.helpers import (
    CORRELATION,
    ROWS,
    SITES,
    correlation_matrix,
    persistent_student,
    simulate,
    values_of,
    with_gaps,
)

GAUSSIAN, SMOOTHNESS = gx.mixture("gaussian", gx.PoweredExponential()), "correlation.smoothness"
DENSE = np.random.default_rng(0).uniform(0, 100, (40, 2))


def dense_field(seed, rows=150):
    white = np.random.default_rng(seed).standard_normal((rows, len(DENSE)))
    return gx.Data(white @ np.linalg.cholesky(correlation_matrix(DENSE)).T, DENSE, missing=())


@pytest.fixture(scope="module")
def fit():
    return gx.fit(GAUSSIAN, dense_field(0))


def test_the_correction_removes_the_bias_and_the_intervals_cover():
    fits = [gx.fit(GAUSSIAN, dense_field(seed)) for seed in range(30)]
    plain, corrected = np.array(
        [(each.estimates[SMOOTHNESS], each.corrected_estimates[SMOOTHNESS]) for each in fits]
    ).T
    assert plain.mean() < 1.2 - plain.std()
    assert abs(corrected.mean() - 1.2) < 3 * corrected.std() / 30**0.5
    lower, upper = np.array([each.intervals(0.9)[SMOOTHNESS] for each in fits]).T
    assert np.mean((lower < 1.2) & (upper > 1.2)) >= 0.8
    assert np.mean(upper - lower) / 3.29 == pytest.approx(corrected.std(), rel=0.35)


@pytest.mark.study
@pytest.mark.parametrize("lag", [0.0, 0.6])
def test_the_error_of_a_law_holds_what_ranks_add(lag):
    start = gx.mixture("student", gx.PoweredExponential())
    records = (persistent_student(seed, DENSE, 200, df=2.0, lag=lag) for seed in range(80))
    fits = [gx.fit(start, gx.Data(values, DENSE, missing=())) for values in records]
    scatter = np.std([np.log(each.corrected_estimates["scale.df"]) for each in fits])
    errors = [each.standard_errors["scale.df"] / each.estimates["scale.df"] for each in fits]
    assert np.mean(errors) == pytest.approx(scatter, rel=0.25)
    assert np.mean([each.sandwich.godambe.covariance[2, 2] ** 0.5 for each in fits]) < 0.7 * scatter


def test_the_estimates_stay_the_maximisers_and_the_intervals_move(fit):
    table = fit.summary(0.9)
    assert table.estimate.to_dict() == fit.estimates == values_of(fit.model)
    assert table.corrected.to_dict() == fit.corrected_estimates
    assert_allclose(table.corrected, np.sqrt(table.lower * table.upper))
    assert (table.corrected - table.estimate)[SMOOTHNESS] > table.standard_error[SMOOTHNESS]
    drawn = [model.correlation.smoothness for model in fit.plausible_models(400)]
    assert np.mean(drawn) == pytest.approx(table.corrected[SMOOTHNESS], rel=0.005)
    assert_allclose(gx.profile(fit, SMOOTHNESS).interval(0.9), fit.intervals(0.9)[SMOOTHNESS], 0.01)


def test_only_a_law_takes_the_simulated_variance_and_only_where_it_is_larger(fit):
    space = fit.sandwich.space
    names = (space.names[0], "scale.df")
    deviations = np.random.default_rng(0).normal(size=(5000, 2))
    plain = fit.sandwich.godambe.covariance.diagonal()
    for factor, wanted in ((0.5, plain), (3.0, plain * [1, 9])):
        moves = factor * np.sqrt(plain) * (deviations - deviations.mean(0))
        correction = RankCorrection(np.zeros(2), moves)
        sandwich = dataclasses.replace(fit.sandwich, correction=correction)
        vars(sandwich)["space"] = dataclasses.replace(space, names=names)
        assert_allclose(sandwich.whole_covariance.diagonal(), wanted, rtol=0.05)


def test_a_saved_fit_keeps_its_correction(fit, tmp_path):
    fit.save(tmp_path / "fit.gsmix")
    loaded = gx.load(tmp_path / "fit.gsmix")
    assert loaded.correction.bias.any()
    assert_frame_equal(loaded.summary(), fit.summary())
    assert_frame_equal(loaded.with_block(1).summary(), fit.summary())


def test_nothing_is_corrected_at_a_bound_or_without_ranks(fit):
    known = gx.fit(GAUSSIAN, simulate("gaussian"), margins="model")
    assert known.corrected_estimates == known.estimates
    assert "corrected" not in known.summary()
    on_bound = fit.estimate._replace(boundary={"correlation.range": "upper"})
    held = gx.Fit(fit.problem, on_bound, (), 1)
    assert held.corrected_estimates["correlation.range"] == held.estimates["correlation.range"]
    assert held.corrected_estimates[SMOOTHNESS] > held.estimates[SMOOTHNESS]


def test_coarse_rounding_is_corrected_as_ranks_are():
    exact = simulate("gaussian")
    wanted = gx.fit(GAUSSIAN, exact).corrected_estimates[SMOOTHNESS]
    with pytest.warns(gx.GsmixWarning, match="tied|same rank"):
        fit = gx.fit(GAUSSIAN, gx.Data(np.round(exact.values / 0.8), SITES, missing=()))
    error = fit.standard_errors[SMOOTHNESS]
    assert fit.estimates[SMOOTHNESS] < wanted - 3 * error
    assert fit.corrected_estimates[SMOOTHNESS] == pytest.approx(wanted, abs=1.5 * error)


@pytest.mark.parametrize(
    ("method", "gaps"),
    [
        (gx.Full(), 0.0),
        pytest.param(gx.Full(), 0.2, marks=pytest.mark.study),
        pytest.param(gx.Censored(0.8), 0.0, marks=pytest.mark.study),
    ],
)
def test_the_jackknife_is_a_fit_to_halves_that_are_ranked_alone(method, gaps):
    fit = gx.fit(GAUSSIAN, data := with_gaps(simulate("gaussian"), gaps), method)
    u, half = np.empty(data.shape), halves(ROWS, 1, 0)
    for rows in (half, ~half):
        counts = np.isfinite(data.values[rows]).sum(0)
        u[rows] = stats.rankdata(data.values[rows], axis=0, nan_policy="omit") / (counts + 1)
    refit = gx.fit(fit.model, gx.Data(u, SITES, missing=()), method, "uniform")
    moved = np.log(list(refit.estimates.values())) - np.log(list(fit.estimates.values()))
    assert_allclose(_jackknife(fit.sandwich, 1), moved, rtol=0.1)


def test_tables_of_halves_are_the_counts_of_their_own_ranks():
    values, half = simulate("gaussian").values[:400], halves(400, 1, 0)
    method, u = gx.CensoredPairwise(0.8), np.empty(values.shape)
    for rows in (half, ~half):
        u[rows] = (stats.rankdata(values[rows], axis=0) - 0.5) / 200
    whole = method.prepare(data := gx.Data(values, SITES, missing=()), "ranks")
    found = method.ranked_in_halves(data, half, whole).tasks.counts["by_pair"]
    # The highest cut falls inside a rank of a half, which is shared, so the top classes are merged.
    wanted = method.prepare(gx.Data(u, SITES, missing=()), "uniform").tasks.counts["by_pair"]
    assert_allclose(found[:, :4, :4], wanted[:, :4, :4])
    assert not np.allclose(found[:, :4, :4], whole.tasks.counts["by_pair"][:, :4, :4])


@pytest.mark.parametrize("seed", range(5))
def test_compressed_probabilities_keep_their_order_and_their_tails(seed):
    random = np.random.default_rng(seed)
    distinct, index = random.random(300), random.integers(0, 300, (4, 200))
    size = random.integers(160, 320)
    found = compressed(Probabilities(distinct, index, 0.0), np.ones((4, 200), bool), size)
    before, after = distinct[index].ravel(), found.distinct[found.index].ravel()
    assert len(found.distinct) == size
    assert (np.diff(after[np.argsort(before)]) >= 0).all()
    assert np.abs(after - before).max() < 0.03
    assert (after == before)[np.abs(before - 0.5) > 0.48].all()


@pytest.mark.parametrize(
    "model",
    [
        gx.mixture("laplace", CORRELATION),
        pytest.param(
            gx.WithNugget(gx.HuserWadsworth(CORRELATION, 0.4), 0.1), marks=pytest.mark.study
        ),
    ],
)
def test_consecutive_rows_persist_and_keep_the_margin(model):
    rows = np.asarray(
        consecutive_rows(model, jax.random.key(0), model.geometry_of(SITES), 20_000, 0.7)
    )
    u = np.asarray(model.marginal.cdf(rows[:, 0]))
    assert stats.kstest(u[::15], "uniform").pvalue > 0.01
    assert np.corrcoef(stats.norm.ppf([u[1:], u[:-1]]))[0, 1] == pytest.approx(0.68, abs=0.04)
    independent = np.asarray(model.sample(jax.random.key(1), SITES, 20_000))
    assert_allclose(stats.spearmanr(rows)[0], stats.spearmanr(independent)[0], atol=0.05)


def test_a_subclass_with_its_own_draws_does_not_inherit_consecutive_ones():
    class Own(gx.LocationScaleMixture):
        def draw(self, key, geometry, n):
            return -super().draw(key, geometry, n)

    model = Own(CORRELATION)
    with pytest.raises(gx.InputError, match="cannot simulate rows that depend"):
        consecutive_rows(model, jax.random.key(0), model.geometry_of(SITES), 10, 0.5)


@pytest.mark.study
def test_a_risk_and_a_posterior_are_centred_on_the_corrected_estimate(fit):
    moved = RankCorrection(np.array([0.5, 0.0]), np.zeros((0, 2)))  # Large enough to show.
    shifted = gx.Fit(fit.problem, fit.estimate, (), 1, None, moved)
    table = gx.joint_risk(shifted, 1.0).loc[30]
    truth = gx.replace(fit.model, shifted.corrected_estimates)
    tails = (fit.data.values > 1.0).mean(0)
    drawn = np.asarray(truth.sample(jax.random.key(0), DENSE, 400_000))
    wanted = np.mean((drawn > stats.norm.isf(tails)).sum(1) >= 30)
    assert np.sqrt(table.lower * table.upper) == pytest.approx(wanted, rel=0.15)
    assert table.probability > 1.5 * wanted

    sizes = {"warmup": 150, "draws": 400, "chains": 2}
    draws = gx.sample_posterior(GAUSSIAN, fit.data, key=jax.random.key(0), **sizes).draws[
        SMOOTHNESS
    ]
    error = fit.standard_errors[SMOOTHNESS]
    assert np.median(draws) == pytest.approx(fit.corrected_estimates[SMOOTHNESS], abs=0.3 * error)
    assert draws.std() == pytest.approx(error, rel=0.2)
