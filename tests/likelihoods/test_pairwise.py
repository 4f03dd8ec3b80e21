import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import pdist, squareform

import gsmix_jax as gx
from gsmix_jax.data.ranks import uniform_ranks
from tests.helpers import SITES, finite_differences, non_stationary_case, values_of, with_gaps

MODEL = gx.BrownResnick(50, 1.1)
NAMED = gx.Sites(SITES, list("ABCDEFGH"))
DATA = with_gaps(gx.Data(1 / np.random.default_rng(0).exponential(size=(40, 8)), NAMED))
DISTANCES = squareform(pdist(SITES))
SIXTH = np.sort(pdist(SITES))[5]
NEAR = np.argwhere(np.triu(DISTANCES <= SIXTH, 1))


def by_scipy(weights, z=DATA.values, copula=False):
    total = np.zeros(len(z))
    for i, j in np.argwhere(np.triu(weights, 1)):
        a, x, y = np.sqrt(2 * (DISTANCES[i, j] / 50) ** 1.1), z[:, i], z[:, j]
        q = a / 2 + np.log(y / x) / a
        first, second = stats.norm.cdf([q, a - q])
        density = (first * second + y * stats.norm.pdf(q) / a) * np.exp(-first / x - second / y)
        margins = np.exp(-1 / x - 1 / y) if copula else (x * y) ** 2
        total += weights[i, j] * np.nan_to_num(np.log(density / margins))
    return total


def test_reference_terms_and_their_gradient():
    case, sites, model = non_stationary_case()
    data = gx.Data(np.array(case["values"], float), sites)
    f = gx.log_likelihood(data, gx.Pairwise(), "model")
    assert_allclose(f.terms(model), case["terms"], rtol=0, atol=1e-7)
    derivatives = values_of(jax.jit(jax.grad(f))(model))
    for name, expected in finite_differences(f, model, 1e-7).items():
        assert derivatives[name] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "method",
    [
        gx.Pairwise(closest=6 / 28),
        gx.Pairwise(within=SIXTH),
        gx.Pairwise(pairs=NEAR[::-1, ::-1]),
        gx.Pairwise(pairs=[(NAMED.names[i], NAMED.names[j].lower()) for i, j in NEAR]),
        gx.Pairwise(weights=DISTANCES <= SIXTH),
    ],
    ids=repr,
)
def test_every_way_to_choose_the_same_pairs(method):
    found = gx.log_likelihood(DATA, method, "model").terms(MODEL)
    assert_allclose(found, by_scipy(DISTANCES <= SIXTH))


def test_weights_on_ranks_with_a_site_left_out():
    weights = np.zeros((8, 8))
    pairs, each = [(7, 0), (1, 2), (0, 1), (3, 5)], [0.5, 7.0, 2.0, 3.0]
    for pair, weight in zip(pairs, each, strict=True):
        weights[pair] = weights[pair[::-1]] = weight
    data = gx.Data(np.where(np.arange(8) == 2, np.nan, DATA.values), NAMED)
    expected = by_scipy(weights, -1 / np.log(uniform_ranks(data.values)), copula=True)
    for method in (gx.Pairwise(weights=weights), gx.Pairwise(pairs=pairs, weights=each)):
        with pytest.warns(gx.GsmixWarning, match="left out site C"):
            f = gx.log_likelihood(data, method)
        assert_allclose(f.terms(MODEL), expected, atol=1e-12)


def test_second_derivatives_under_jit():
    f = gx.log_likelihood(DATA, gx.Pairwise(within=SIXTH), "model")
    found = jax.jit(jax.hessian(lambda power: f(gx.BrownResnick(50, power))))(1.1)
    low, middle, high = (f(gx.BrownResnick(50, power)) for power in (1.099, 1.1, 1.101))
    assert_allclose(found, (low - 2 * middle + high) / 1e-6, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pairs": []}, "list of pairs is empty"),
        ({"within": 0.01}, "no pairs within 0.01: the closest sites are"),
        ({"closest": 0.01}, "no pairs among the closest 1% of 28"),
        ({"weights": np.eye(8)}, "no pairs with a positive weight"),
        ({"closest": 10}, "a share of the pairs"),
        ({"closest": 0.5, "within": 9}, "one of closest, within and pairs"),
        ({"pairs": [("A", "Q")]}, "unknown site, Q"),
        ({"pairs": [(0, 8)]}, "positions end at 7"),
        ({"pairs": [(0, 1), (1, 0)]}, "A and B is listed twice"),
        ({"pairs": [(3, 3)]}, "D is paired with itself"),
        ({"pairs": ("AB", "CD")}, "pairs must be like"),
        ({"pairs": [("A", 1)]}, "all names of sites, or all"),
        ({"weights": np.triu(DISTANCES)}, "must be symmetric"),
        ({"weights": np.ones(28)}, "8 × 8 matrix"),
        ({"weights": -DISTANCES}, "not negative"),
    ],
)
def test_bad_pairs(options, message):
    with pytest.raises(gx.InputError, match=message):
        gx.log_likelihood(DATA, gx.Pairwise(**options))


def test_values_that_are_not_frechet():
    values = DATA.values.copy()
    values[3, 1] = 0
    with pytest.raises(gx.InputError, match="site B, row 3: 0 is not positive"):
        gx.fit(MODEL, gx.Data(values, NAMED), margins="model")


@pytest.mark.parametrize("method", [gx.Full(), gx.Censored(0.5), gx.Restricted(), gx.TwoStep()])
def test_a_method_for_another_kind_of_model(method):
    with pytest.raises(gx.InputError, match=r"cannot fit BrownResnick; use gx.Pairwise"):
        gx.fit(MODEL, DATA, method)
    with pytest.raises(gx.InputError, match=r"Pairwise is for max-stable models.*use gx.Full"):
        gx.log_likelihood(DATA, gx.Pairwise())(gx.mixture("gaussian", gx.Matern(1, 1)))
