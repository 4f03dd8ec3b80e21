import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import pdist

import gsmix_jax as gx
from gsmix_jax.data.persistence import block_length
from gsmix_jax.likelihoods.counting.classes import choose_cuts, classify
from gsmix_jax.likelihoods.counting.sample import candidate_pairs, stratified
from tests.helpers import (
    CORRELATION,
    SITES,
    correlation_matrix,
    dry_and_gappy,
    finite_differences,
    persistent_student,
    values_of,
)

GAUSSIAN = gx.mixture("gaussian", CORRELATION)


def record(sites=SITES, rows=1000, seed=0, dry=True):
    values = persistent_student(seed, sites, rows, lag=0.0)
    return gx.Data(dry_and_gappy(values, seed) if dry else values, sites, missing=())


def by_scipy(u, rho, edges):
    """Each row's log probability of its pairs' rectangles, with each site's own edges."""
    terms = np.zeros(len(u))
    for i, j in itertools.combinations(range(u.shape[1]), 2):
        law = stats.multivariate_normal(cov=[[1, rho[i, j]], [rho[i, j], 1]], abseps=1e-10)
        both = ~np.isnan(u[:, i] + u[:, j])
        z = [np.r_[-9, stats.norm.ppf(edges[k]), 9] for k in (i, j)]
        cdf = np.array([[law.cdf([x, y]) for y in z[1]] for x in z[0]])
        cells = tuple(np.searchsorted(edges[k], u[both, k]) for k in (i, j))
        terms[both] += np.log(np.diff(np.diff(cdf, axis=0), axis=1)[cells])
    return terms


@pytest.mark.parametrize("threshold", [0.9, [0.9, 0.95, 0.9, 0.975]], ids=["shared", "by site"])
def test_each_rows_term_is_scipys(threshold):
    sites, random = SITES[:4], np.random.default_rng(0)
    rho = correlation_matrix(sites)
    u = stats.norm.cdf(random.multivariate_normal(np.zeros(4), rho, 1000))
    u[:200, 1] = np.nan
    f = gx.log_likelihood(gx.Data(u, sites), gx.CensoredPairwise(threshold), "uniform")
    cuts = np.array([0.9, 0.95, 0.975, 0.99, 0.996])
    expected = by_scipy(u, rho, [cuts[cuts >= each] for each in np.broadcast_to(threshold, 4)])
    np.testing.assert_allclose(f.terms(GAUSSIAN), expected, atol=2e-3)
    assert f(GAUSSIAN) == pytest.approx(expected.sum(), abs=0.01)


def test_ranks_give_the_likelihood_of_their_probabilities():
    data = record(dry=False)
    uniform = gx.Data((stats.rankdata(data.values, axis=0) - 0.5) / 1000, SITES)
    on_ranks, given = (
        float(gx.log_likelihood(each, gx.CensoredPairwise(0.9), scale)(GAUSSIAN))
        for each, scale in ((data, "ranks"), (uniform, "uniform"))
    )
    assert on_ranks == pytest.approx(given, rel=1e-12)
    dry = gx.Data(np.maximum(data.values, 0.5), SITES)
    assert gx.log_likelihood(dry, gx.CensoredPairwise(0.9))(GAUSSIAN) == pytest.approx(given)


def test_the_models_own_scale_tells_the_margin_too():
    data = record(rows=4000, dry=False)
    model = gx.mixture("student", gx.PoweredExponential())
    fit = gx.fit(model, data, gx.CensoredPairwise(0.9), "model")
    assert fit.estimates["scale.df"] == pytest.approx(4, abs=3 * fit.standard_errors["scale.df"])
    assert fit.standard_errors["scale.df"] < 0.4


@given(st.lists(st.integers(0, 12), min_size=60, max_size=200), st.floats(0.3, 0.9))
def test_every_class_gets_its_exact_share_of_a_tied_record(series, threshold):
    data = gx.Data(np.array(series, float)[:, None], [[0.0]])
    classes = classify(data, np.array([threshold]), "ranks")
    shares = classes.shares[0][classes.symbols[0]]
    np.testing.assert_allclose(shares.sum(1), 1)
    np.testing.assert_allclose(shares.mean(0), np.diff(np.r_[0, classes.cuts, 1]), atol=1e-9)


def test_a_tie_across_a_cut_is_the_mean_over_all_ways_to_break_it():
    values = np.array(record(SITES[:2], 100, dry=False).values)
    tied = np.argsort(values[:, 0])[88:91]  # Ranks 89 to 91, and the threshold is after 90.
    values[tied, 1] = [-9, 9, -8]

    def with_values(own):
        values[tied, 0] = own
        return float(
            gx.log_likelihood(gx.Data(values, SITES[:2]), gx.CensoredPairwise(0.9))(GAUSSIAN)
        )

    distinct = values[tied, 0].copy()
    broken = [with_values(order) for order in itertools.permutations(distinct)]
    assert np.ptp(broken) > 0.1
    assert with_values(distinct[1]) == pytest.approx(np.mean(broken))


def test_short_records_get_fewer_cuts_and_many_thresholds_share_them():
    np.testing.assert_allclose(choose_cuts(np.array([0.5]), 40), [0.5, 0.75, 0.875, 0.95])
    assert len(choose_cuts(np.linspace(0.9, 0.97, 50), 5000)) <= 6


@pytest.mark.parametrize(
    "model",
    [
        gx.LocalMixture(gx.mixture("student", CORRELATION, df=4.0), gx.PoweredExponential(90, 1)),
        gx.HuserWadsworth(CORRELATION, 0.6),
        gx.Inverted(gx.BrownResnick(60.0, 1.0)),
    ],
    ids=lambda model: type(model).__name__,
)
def test_gradients_match_finite_differences(model):
    f = gx.log_likelihood(record(), gx.CensoredPairwise(0.9))
    expected = finite_differences(f, model)
    assert values_of(jax.grad(f)(model)) == pytest.approx(expected, rel=2e-4, abs=1e-3)


@pytest.mark.study
@pytest.mark.parametrize("stretch", [None, 2.5], ids=["isotropic", "anisotropic"])
def test_pooling_pairs_hardly_moves_the_estimates(stretch):
    sites = np.random.default_rng(2).uniform(0, 200, (40, 2))
    truth = CORRELATION if stretch is None else gx.Anisotropic(CORRELATION, stretch, 2.0)
    data = gx.Data(gx.mixture("gaussian", truth).sample(jax.random.key(0), sites, 2000), sites)

    class Unpooled(gx.AbstractCorrelation):
        base: gx.AbstractCorrelation

        def pairs(self, geometry):
            return self.base.pairs(geometry)

    pooled, exact = (
        list(
            gx.fit(gx.mixture("gaussian", each), data, gx.CensoredPairwise(0.9)).estimates.values()
        )
        for each in (truth, Unpooled(truth))
    )
    assert pooled == pytest.approx(exact, rel=0.02)


def test_a_gradient_costs_the_same_at_ten_times_the_rows_and_sites():
    def operations(sites, rows):
        data = record(np.random.default_rng(0).uniform(0, 200, (sites, 2)), rows)
        f = gx.log_likelihood(data, gx.CensoredPairwise(0.9))
        return jax.jit(jax.grad(lambda model, f: f(model))).lower(GAUSSIAN, f).cost_analysis()

    assert operations(20, 1000)["flops"] == operations(200, 10_000)["flops"]


@pytest.mark.parametrize("count", [300, 2500])
def test_a_sample_of_pairs_stands_for_them_all(count):
    points = np.random.default_rng(0).uniform(0, 100, (count, 2))
    sample, distances = stratified(candidate_pairs(points)), pdist(points)
    assert 9000 < len(sample.weights) <= 10_000
    assert (sample.sites[0] < sample.sites[1]).all()
    for limit in (2, 10, 50, 200):
        share = sample.weights[sample.distances < limit].sum() / (distances < limit).sum()
        assert share == pytest.approx(1, abs=0.03)


def test_pairs_are_chosen_and_weighted_as_in_pairwise():
    data, weights = record(), np.arange(28.0)

    def value(**options):
        return float(gx.log_likelihood(data, gx.CensoredPairwise(0.9, **options))(GAUSSIAN))

    pairs = list(itertools.combinations(range(8), 2))
    each, distances = np.array([value(pairs=[pair]) for pair in pairs]), pdist(SITES)
    assert value(within=50) == pytest.approx(each[distances <= 50].sum())
    assert value(closest=0.25) == pytest.approx(each[np.argsort(distances)[:7]].sum())
    assert value(pairs=pairs, weights=weights) == pytest.approx(each @ weights)


def test_bad_thresholds_and_records_are_refused():
    data = record()
    with pytest.raises(gx.InputError, match="such as dry days") as refusal:
        gx.log_likelihood(data, gx.CensoredPairwise(0.5))
    advised = float(str(refusal.value).rpartition(" ")[2])
    assert np.isfinite(gx.log_likelihood(data, gx.CensoredPairwise(advised))(GAUSSIAN))
    with pytest.raises(gx.InputError, match="all values beyond the threshold are equal"):
        gx.log_likelihood(data.negated(), gx.CensoredPairwise(0.9))
    apart = np.where(np.arange(1000)[:, None] % 8 == np.arange(8), data.values, np.nan)
    with pytest.raises(gx.InputError, match="times overlap"):
        gx.log_likelihood(gx.Data(apart, SITES), gx.CensoredPairwise(0.9))
    with pytest.raises(gx.InputError, match="no likelihood of the margins"):
        gx.fit(GAUSSIAN, data, gx.CensoredPairwise(0.9), gx.margins.Spliced(), joint=True)
    with pytest.raises(gx.InputError, match=r"use gx\.CensoredPairwise"):
        gx.fit(gx.Inverted(gx.BrownResnick()), data, gx.Pairwise())


@pytest.mark.study
@pytest.mark.parametrize("lag", [0.0, 0.5, 0.8])
def test_the_block_length_is_that_of_theory_for_an_autoregression(lag):
    series = [persistent_student(k, SITES[:1], 20_000, 1e9, lag=lag)[:, 0] for k in range(9)]
    best = max((1.5 * 20_000 * (2 * lag / (1 - lag**2)) ** 2) ** (1 / 3), 1)
    assert np.median(list(map(block_length, series))) == pytest.approx(best, rel=0.15)
