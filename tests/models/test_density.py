import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import gsmix_jax as gx
from tests.helpers import CORRELATION, SITES, correlation_matrix, simulate, with_gaps


def by_brute_force(x, matrix, shifts, log_scales, log_weights):
    """The normal density given S and R, summed over a fine grid of them."""
    factor = np.linalg.cholesky(matrix)
    white, ones = np.linalg.solve(factor, np.c_[x, np.ones_like(x)]).T
    q = white @ white - 2 * shifts * (white @ ones) + shifts**2 * (ones @ ones)
    terms = log_weights - len(x) * log_scales - q * np.exp(-2 * log_scales) / 2
    return special.logsumexp(terms) - np.log(np.diag(factor) * (2 * np.pi) ** 0.5).sum()


def grid(law, low, high, nodes, transform=np.exp):
    """Gauss–Legendre nodes in 40 panels, with the law's log weights."""
    t, weights = special.roots_legendre(nodes)
    step = (high - low) / 40
    t = (low + step * (np.arange(40)[:, None] + (t + 1) / 2)).ravel()
    jacobian = t if transform is np.exp else 0
    return t, np.log(np.tile(weights, 40) * step / 2) + law.logpdf(transform(t)) + jacobian


@pytest.mark.parametrize("count", [2, 500])
@pytest.mark.parametrize(
    ("name", "parameters", "location", "scale", "ends"),
    [
        ("laplace", {}, None, stats.rayleigh(), (-9, 3)),
        ("student", {"df": 3}, None, stats.gengamma(1.5, -2, scale=1.5**0.5), (-3, 9)),
        ("SM5", {"shape": -0.2}, None, stats.genpareto(-0.2), (-9, np.log(5))),
        ("bridge", {"beta": 1, "gamma": 2}, None, stats.expon(1, 0.5), (0, 4)),
        ("LSM1", {"rate": 0.7}, stats.expon(scale=1 / 0.7), stats.rayleigh(), (-5, 3)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_density_at_few_and_at_many_sites(count, name, parameters, location, scale, ends):
    rng = np.random.default_rng(count)
    sites = rng.uniform(0, 200, (count, 2))
    matrix = correlation_matrix(sites)
    # The smallest row pushes against the lower end of `bridge`, the largest against SM5's upper.
    rows = np.array([[0.7], [2.0], [6.0]]) * rng.multivariate_normal(np.zeros(count), matrix, 3)
    log_scales, log_weights = grid(scale, *ends, 40)
    shifts = np.zeros(1)
    if location is not None:
        shifts, more = (part[:, None] for part in grid(location, 0, 30, 30, lambda s: s))
        log_weights = log_weights + more
    expected = [by_brute_force(x, matrix, shifts, log_scales, log_weights) for x in rows]
    found = gx.mixture(name, CORRELATION, **parameters).log_density(rows, sites)
    assert_allclose(found, expected, rtol=0, atol=1e-6)


def test_a_row_with_gaps_has_the_density_of_the_sites_that_it_has():
    rng = np.random.default_rng(0)
    sites = rng.uniform(0, 200, (30, 2))
    rows = rng.normal(size=(31, 30))
    for count, row in enumerate(rows):
        row[rng.permutation(30)[:count]] = np.nan
    matrix = correlation_matrix(sites)
    expected = [
        stats.multivariate_t(shape=matrix[np.ix_(has, has)], df=3).logpdf(row[has])
        for row, has in zip(rows[:-1], ~np.isnan(rows), strict=False)
    ]
    model = gx.mixture("student", CORRELATION, df=3)
    assert_allclose(model.log_density(rows, sites), [*expected, 0], atol=1e-9)
    traced = jax.jit(lambda rows: model.log_density(rows, sites))(rows)
    assert_allclose(traced, [*expected, 0], atol=1e-9)


def test_a_huge_location_does_not_cancel():
    model = gx.mixture("LM1", CORRELATION, rate=1e-7)
    row = np.linspace(-1, 1, 8)
    near, far = model.log_density(np.stack([row + 100, row + 1e7 + 100]), SITES)
    assert near - far == pytest.approx(1, abs=1e-6)


def test_simulation_has_the_joint_law():
    rows = simulate("student", rows=5000, df=4).values
    q = np.einsum("ij,ji->i", rows, np.linalg.solve(correlation_matrix(SITES), rows.T))
    assert stats.kstest(q / 8, stats.f(8, 4).cdf).pvalue > 0.001


def test_a_field_too_smooth_to_factorise_can_be_simulated():
    sites = np.linspace(0, 1, 40)[:, None]
    model = gx.mixture("gaussian", gx.PoweredExponential(1, 2))
    rows = model.sample(jax.random.key(0), sites, 20_000)
    assert_allclose(np.cov(rows.T), correlation_matrix(sites, 1, 2), atol=0.04)


def test_frames_are_matched_by_name_and_masked_values_are_gaps():
    model, sites = gx.mixture("gaussian", CORRELATION), gx.Sites(SITES, list("abcdefgh"))
    data = gx.Data(with_gaps(simulate("gaussian", rows=5)).values, sites)
    expected = model.log_density(data.values, sites)
    masked = np.ma.array(np.nan_to_num(data.values), mask=np.isnan(data.values))
    for values in (data, data.to_frame().iloc[:, ::-1], masked):
        assert_allclose(model.log_density(values, sites), expected)


def test_a_seed_in_place_of_a_key_is_named():
    with pytest.raises(gx.InputError, match=r"jax\.random\.key"):
        gx.mixture("gaussian", CORRELATION).sample(0, SITES, 3)


def test_values_of_the_wrong_shape_are_refused():
    with pytest.raises(gx.InputError, match=r"shape \(8, 3\), but 8 sites need"):
        gx.mixture("gaussian", CORRELATION).log_density(np.ones((8, 3)), SITES)
