import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import gsmix_jax as gx
from gsmix_jax.margins import GEV, GPD, Spliced
from tests.helpers import CORRELATION, SITES, correlation_matrix, with_gaps

ONE, GAUSSIAN, TRUTH = gx.Constant(), gx.mixture("gaussian", CORRELATION), GEV(30, 3, 0.1)
START, SHARED = gx.mixture("gaussian", gx.PoweredExponential()), GEV(ONE, ONE, ONE)


def records(seed=0, model=GAUSSIAN):
    levels = model.marginal.cdf(model.sample(jax.random.key(seed), SITES, 200))
    return gx.Data(TRUTH.quantile(levels), SITES, missing=())


DATA = records()


def test_the_full_likelihood_is_the_copula_s_times_the_margins():
    data, law = with_gaps(DATA), stats.genextreme(-0.15, 29, 3.5)
    expected, matrix = 0, correlation_matrix(SITES)
    for row in data.values:
        seen = ~np.isnan(row)
        z = stats.norm.ppf(law.cdf(row[seen]))
        expected += stats.multivariate_normal.logpdf(z, cov=matrix[np.ix_(seen, seen)])
        expected += (law.logpdf(row[seen]) - stats.norm.logpdf(z)).sum()
    other = GEV(29, 3.5, 0.15)
    assert gx.log_likelihood(data, gx.Full(), other)(GAUSSIAN) == pytest.approx(expected)
    function = gx.log_likelihood(data, gx.Full(), GEV())
    assert function(GAUSSIAN, margins=other) == pytest.approx(expected)
    assert function(GAUSSIAN, margins=GEV(30, 1, -0.5)) == -np.inf


@pytest.mark.parametrize("method", [gx.Censored(0.8), gx.Pairwise()], ids=repr)
def test_each_density_counts_as_often_as_the_method_sees_it(method):
    censored, u = isinstance(method, gx.Censored), np.asarray(TRUTH.cdf(DATA.values))
    model = GAUSSIAN if censored else gx.BrownResnick(50, 1)
    copula = gx.log_likelihood(gx.Data(u, SITES), method, "uniform")(model)
    expected = float(copula + ((u > 0.8 if censored else 7) * TRUTH.log_pdf(DATA.values)).sum())
    function = gx.log_likelihood(DATA, method, TRUTH)
    assert [function(model), function(model, margins=TRUTH)] == pytest.approx([expected] * 2)


def test_a_joint_fit_is_a_maximum_of_the_public_function(tmp_path):
    margin = GEV(gx.Spline(), gx.PerSite(), ONE, trend=ONE)
    first = gx.fit(START, DATA, margins=margin, fixed={"margins.shape": 0.1})
    joint = gx.fit(START, DATA, margins=first.margins, joint=True)
    function = gx.log_likelihood(DATA, gx.Full(), first.margins)
    both = jax.jit(lambda f, *at: jax.value_and_grad(f, (0, 1))(*at))
    value, (by_model, by_margin) = both(function, joint.model, joint.margins.model)
    assert first.log_likelihood == pytest.approx(float(function(first.model)))
    assert first.log_likelihood < joint.log_likelihood == pytest.approx(float(value))
    errors = joint.standard_errors
    assert abs(by_model.correlation.range * errors["correlation.range"]) < 0.01
    assert np.abs(by_margin.scale.values * errors["margins.scale[0]"]).max() < 0.01
    assert joint.estimates["margins.shape"] == 0.1
    assert len(gx.compare({"first": first, "joint": joint})) == 2
    for fit in (first, joint):
        fit.save(tmp_path / "fit.gsmix")
        loaded = gx.load(tmp_path / "fit.gsmix")
        assert_frame_equal(loaded.summary(), fit.summary())
        assert (loaded.clic, loaded.log_likelihood) == (fit.clic, fit.log_likelihood)


@pytest.mark.parametrize(
    ("margin", "joint"),
    [(SHARED, False), (SHARED, True), (Spliced(0.5, ONE, ONE), False)],
    ids=["first", "joint", "spliced"],
)
def test_a_row_s_score_foretells_the_fit_without_it(margin, joint):
    """Through the margins too: a score that took them as known would miss by far more."""
    fit = gx.fit(START, DATA, None, margin, joint)
    # A spliced threshold moves in jumps, which average out over a few rows.
    rows = np.argsort(DATA.values.mean(1))[10:-10].reshape(12, -1)
    rows = rows[:, : 4 if isinstance(margin, Spliced) else 1]
    plain = gx.fit(START, fit.margins.to_uniform(), margins="uniform")
    space, changes, of_margins = fit.problem.space(fit.model), [], []
    for row in rows:
        rest = np.where(np.isin(np.arange(200), row)[:, None], np.nan, DATA.values)
        other = gx.fit(START, gx.Data(rest, SITES), None, margin, joint)
        changes.append(space.locate(fit.model) - space.locate(other.model))
        of_margins.append(np.log(fit.margins.model.scale / other.margins.model.scale))

    def miss(found, expected):
        return np.linalg.norm(found - expected) / np.linalg.norm(expected)

    ours, naive = (
        miss(f.sensitivity.scores[rows].sum(1) @ np.linalg.inv(f.sensitivity.information), changes)
        for f in (fit, plain)
    )
    assert ours < 0.15 < 0.3 < naive
    if not isinstance(margin, Spliced):
        assert (
            miss(fit.margins.assessment.influence_function.influence[rows[:, 0], 1], of_margins)
            < 0.15
        )


@pytest.mark.study
def test_censored_spliced_margins_agree_with_ranks():
    ranks = gx.fit(START, DATA, method := gx.Censored(0.7))
    spliced = gx.fit(START, DATA, method, Spliced(0.7, shape=ONE))
    for name, error in ranks.standard_errors.items():
        assert spliced.estimates[name] == pytest.approx(ranks.estimates[name], abs=error / 2)
        assert spliced.standard_errors[name] == pytest.approx(error, rel=0.15)


@pytest.mark.parametrize("method", [gx.Restricted(), gx.TwoStep()], ids=repr)
def test_other_methods_fit_the_margins_first(method):
    fit = gx.fit(START, DATA, method, SHARED)
    expected = gx.fit(START, fit.margins.to_uniform(), method, "uniform")
    assert_allclose(fit.model.correlation.range, expected.model.correlation.range)
    with pytest.raises(gx.InputError, match="fits them first"):
        gx.fit(START, DATA, method, SHARED, joint=True)


@pytest.mark.study
def test_the_bootstrap_fits_the_margins_again():
    fit = gx.fit(START, DATA, margins=SHARED)
    found = gx.bootstrap(fit, jax.random.key(0), 60).standard_errors["correlation.range"]
    assert found == pytest.approx(fit.standard_errors["correlation.range"], rel=0.25)


def test_fitted_margins_do_not_bring_their_sites_along():
    fit, metres = gx.fit(START, DATA, margins=SHARED), gx.Data(DATA.values, 1000 * SITES)
    again = gx.fit(START, metres, margins=fit.margins)
    assert again.model.correlation.range == pytest.approx(1000 * fit.model.correlation.range, 1e-4)


def test_doubtful_margins_get_a_warning():
    with pytest.warns(gx.GsmixWarning, match="fitted to other data"):
        fit = gx.fit(
            START, DATA, margins=gx.fit_margins(GEV(shape=0.1), records(1), {"shape": 0.1})
        )
    assert fit.parameter_count == 2
    with pytest.warns(gx.GsmixWarning, match="a probability as low as"):
        gx.log_likelihood(DATA, gx.Full(), GEV(30, 1, 0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gx.log_likelihood(DATA, gx.Full(), GEV(30, 3, -0.9)), "outside the margin's supp"),
        (lambda: gx.log_likelihood(DATA, gx.Full(), GPD(30, 3, 0)), "use gx.margins.Spliced"),
        (
            lambda: gx.log_likelihood(DATA, gx.Full())(GAUSSIAN, margins=TRUTH),
            "to vary the margins",
        ),
        (lambda: gx.log_likelihood(DATA, gx.Full(), GEV())(GAUSSIAN), "unset parameter location"),
        (lambda: gx.fit(START, DATA, gx.Censored(0.8), GEV(trend=ONE), True), "a trend jointly"),
        (
            lambda: gx.fit(START, gx.Data(-np.exp(DATA.values / 3), SITES), None, GEV()),
            "reached −1",
        ),
    ],
)
def test_bad_margins_are_named(call, message):
    with pytest.raises(gx.InputError, match=message):
        call()
