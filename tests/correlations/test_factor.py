import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions import constraints
from scipy import linalg, stats

import gsmix_jax as gx
from gsmix_jax.correlations.factor import AbstractFactor
from gsmix_jax.data.geometry import locate
from gsmix_jax.special.pytree import pytree

LINE = np.array([[0.0], [0.4], [1.5], [1.7], [3.0]])
MATRIX = np.exp(-np.abs(LINE - LINE.T) / 1.3)
VALUES = stats.multivariate_normal(cov=MATRIX, seed=0).rvs(30)
GAPPY = np.where(np.random.default_rng(0).random(VALUES.shape) < 0.15, np.nan, VALUES)
KEY = jax.random.key(0)


@pytree
class ChainFactor(AbstractFactor):
    """A Markov chain along a line, which holds only the correlations of neighbours."""

    links: jax.Array

    @property
    def size(self):
        return len(self.links) + 1

    @property
    def sds(self):
        return jnp.sqrt(1 - jnp.pad(self.links, (1, 0)) ** 2)[:, None]

    def log_determinant(self):
        return 2 * jnp.log(self.sds).sum()

    def whiten(self, columns):
        return (columns - jnp.pad(self.links[:, None] * columns[:-1], ((1, 0), (0, 0)))) / self.sds

    def colour(self, columns):
        field = list(self.sds * columns)
        for site in range(1, self.size):
            field[site] += self.links[site - 1] * field[site - 1]
        return jnp.stack(field)


class Chain(gx.AbstractCorrelation):
    """The exponential correlation on a line, which can be reached through its factor alone."""

    range: float = gx.parameter(constraints.positive, length=True)

    def pairs(self, geometry):
        raise AssertionError("the factor was bypassed")

    def factorise(self, sites):
        return ChainFactor(jnp.exp(-jnp.diff(locate(sites).coordinates[:, 0]) / self.range))


CHAIN, DENSE = Chain(1.3), gx.PoweredExponential(1.3, 1.0)
either = pytest.mark.parametrize("correlation", [DENSE, CHAIN], ids=["dense", "chain"])
MODELS = {
    "student": lambda field: gx.mixture("student", field, df=4.0),
    "shift": lambda field: gx.mixture("exponential-shift", field, rate=1.5),
    "huser-wadsworth": lambda field: gx.HuserWadsworth(field, 0.6),
    "local": lambda field: gx.LocalMixture(gx.mixture("student", field, df=4.0), field),
    "extremal-t": lambda field: gx.ExtremalT(field, 3.0),
}


def assert_close(found, expected, tolerance=1e-10):
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


@either
def test_a_factor_agrees_with_scipy(correlation):
    factor, root, x = correlation.factorise(LINE), linalg.cholesky(MATRIX, lower=True), VALUES.T
    sites, present = np.array([3, 1]), ~np.isnan(GAPPY.T)
    assert_close(factor.log_determinant(), np.log(linalg.det(MATRIX)))
    assert_close(factor.whiten(x), linalg.solve(root, x))
    assert_close(factor.colour(x), root @ x)
    assert_close(factor.sample(KEY, 3), np.asarray(jax.random.normal(KEY, (3, 5))) @ root.T)
    assert_close(factor.dense(), MATRIX)
    assert_close(factor.cholesky(), root)
    assert_close(factor.rows(sites), MATRIX[sites])
    assert_close(factor.variance_of_sum(), MATRIX.sum())
    assert_close(factor.variance_of_sum(present), [MATRIX[p][:, p].sum() for p in present.T])
    assert_close(factor.in_numpy().colour(VALUES), VALUES @ root.T, 1e-5)


@either
def test_solving_agrees_with_the_inverse(correlation):
    found, inverse = correlation.factorise(LINE).solve(jnp.asarray(VALUES.T)), linalg.inv(MATRIX)
    assert_close(found.log_determinant, np.log(linalg.det(MATRIX)))
    assert_close(found.solved, inverse @ VALUES.T)
    assert_close(found.quadratic, np.diag(VALUES @ inverse @ VALUES.T))
    assert_close(found.weights, inverse.sum(1))
    assert_close(found.times(VALUES[0]), inverse @ VALUES[0])
    assert_close(found.block(np.array([3, 2])), inverse[np.ix_([3, 2], [3, 2])])


@either
def test_kriging_gives_the_conditional_mean(correlation):
    kriging = correlation.factorise(LINE).kriging(np.array([True, False, True]), slice(3, None))
    weights = linalg.solve(MATRIX[np.ix_([0, 2], [0, 2])], MATRIX[[0, 2], 3:])
    assert_close(kriging.mean(VALUES[:, :3]), VALUES[:, [0, 2]] @ weights)


@pytest.mark.parametrize("values", [VALUES, GAPPY], ids=["whole", "gaps"])
def test_the_full_likelihood_needs_only_a_factor(values):
    expected = sum(
        stats.multivariate_t(shape=MATRIX[seen][:, seen], df=4).logpdf(row[seen])
        for row, seen in zip(values, ~np.isnan(values), strict=True)
    )
    f = gx.log_likelihood(gx.Data(values, LINE), gx.Full(), margins="model")
    assert_close(f(MODELS["student"](CHAIN)), expected, 1e-8)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("shift", gx.Restricted()),
        pytest.param("huser-wadsworth", gx.Full(), marks=pytest.mark.study),
    ],
)
def test_likelihoods_and_gradients_do_not_depend_on_the_factor(name, method):
    f = jax.value_and_grad(gx.log_likelihood(gx.Data(GAPPY, LINE), method))
    (found, gradient), (expected, exact) = (f(MODELS[name](each)) for each in (CHAIN, DENSE))
    assert_close(found, expected, 1e-8)
    assert_close(gradient.correlation.range, exact.correlation.range, 1e-7)


@pytest.mark.parametrize("name", ["student", "huser-wadsworth", "local", "extremal-t"])
def test_draws_do_not_depend_on_the_factor(name):
    assert_close(*(MODELS[name](each).sample(KEY, LINE, 4) for each in (CHAIN, DENSE)), 1e-8)


def test_conditional_draws_do_not_depend_on_the_factor():
    models = (MODELS["student"](each) for each in (CHAIN, DENSE))
    given = KEY, LINE[:3], [0.5, np.nan, -1.0], LINE[3:], 4
    assert_close(*(model.sample_conditional(*given) for model in models), 1e-8)
