import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gsmix_jax as gx
from tests.helpers import CORRELATION, ROWS, SITES, correlation_matrix, simulate, with_gaps

STUDENT = gx.mixture("student", CORRELATION, df=4)


def student_copula(row):
    has = ~np.isnan(row)
    x = stats.t(4).ppf(row[has])
    joint = stats.multivariate_t(shape=correlation_matrix(SITES[has]), df=4)
    return joint.logpdf(x) - stats.t(4).logpdf(x).sum()


@pytest.mark.parametrize("margins", ["ranks", "uniform"])
def test_the_student_copula_with_gaps_and_ties_is_scipys(margins):
    values = with_gaps(simulate("student", df=4)).values.round(2)
    u = stats.rankdata(values, axis=0, nan_policy="omit") / ((~np.isnan(values)).sum(0) + 1)
    data = gx.Data(np.exp(values) if margins == "ranks" else u, SITES, missing=())
    f = gx.log_likelihood(data, gx.Full(), margins)
    assert_allclose(f.terms(STUDENT), [student_copula(row) for row in u], atol=1e-6)


def test_it_is_a_pure_function_under_every_transformation():
    f = gx.log_likelihood(simulate("laplace"), gx.Full())

    def along(reach):
        return f(gx.mixture("laplace", gx.PoweredExponential(reach, 1.2)))

    low, middle, high = jax.jit(jax.vmap(along))(np.array([59.9, 60, 60.1])).tolist()
    assert jax.jit(f)(gx.mixture("laplace", CORRELATION)) == pytest.approx(middle)
    curvature = jax.jit(jax.hessian(along))(60.0)
    assert curvature == pytest.approx((low - 2 * middle + high) / 0.01, rel=1e-4)


@pytest.mark.parametrize("name", ["LM1", "SM3", "LSM1"])
def test_restricted_likelihoods_ignore_the_laws_and_follow_the_gaps(name):
    model, rng = gx.mixture(name, CORRELATION), np.random.default_rng(0)
    values = simulate("gaussian").values.copy()
    values[:, 2] = np.nan
    moved = values * (rng.lognormal(size=(ROWS, 1)) if model.scale else 1)
    moved += rng.normal(size=(ROWS, 1)) if model.location else 0

    def change(values, sites):
        f = gx.log_likelihood(gx.Data(values, sites), gx.Restricted(), "model")
        return f.terms(model) - f.terms(gx.replace(model, {"correlation.range": 20}))

    without = change(np.delete(values, 2, 1), np.delete(SITES, 2, 0))
    assert_allclose(change(moved, SITES), without, atol=1e-9)


def test_heavy_ties_get_a_warning():
    values = simulate("gaussian").values
    rain = gx.Data(np.maximum(values - np.quantile(values, 0.6, axis=0), 0), SITES)
    with pytest.warns(gx.GsmixWarning) as caught:
        gx.log_likelihood(rain, gx.Full())
    assert "60% of the values are tied" in str(caught[0].message)
    assert "ties distort an uncensored fit" in str(caught[0].message)


def test_a_rank_of_one_half_misses_the_pole():
    f = gx.log_likelihood(simulate("gaussian", rows=51), gx.Full())
    assert np.isfinite(f(gx.mixture("SM5", CORRELATION, shape=0.2)))


def test_a_row_of_equal_ranks_is_left_out_with_a_notice():
    values = np.c_[[0, 1, 2, 3, 9], [1, 3, 0, 2, 9], [3, 0, 1, 2, 9]]
    with pytest.warns(gx.GsmixWarning, match=r"left out 1 row with the same rank.*\(4\)"):
        f = gx.log_likelihood(gx.Data(values, SITES[:3]), gx.Full())
    terms = f.terms(gx.mixture("LSM1", CORRELATION, rate=1))
    assert np.isfinite(terms).all()
    assert list(terms == 0) == [False] * 4 + [True]


@pytest.mark.parametrize(
    ("method", "margins", "message"),
    [
        (gx.TwoStep(), "ranks", "no log-likelihood function"),
        (gx.Full(), "rank", "margins must be"),
        (gx.Full(), "uniform", r"site 0, row \d+: .* not strictly between 0 and 1"),
        (gx.Restricted("location"), "model", "does not remove this model's random scale"),
    ],
)
def test_bad_requests_are_named(method, margins, message):
    with pytest.raises(gx.InputError, match=message):
        gx.log_likelihood(simulate("gaussian"), method, margins)(STUDENT)
