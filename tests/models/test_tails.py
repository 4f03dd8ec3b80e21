import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gsmix_jax as gx

RHO = 0.5
PAIR = np.array([[0.0], [np.log(2)]])
UNIT = gx.PoweredExponential(1, 1)


def power_tail(index):
    return 2 * stats.t(index + 1).sf(np.sqrt((index + 1) * (1 - RHO) / (1 + RHO)))


def shifted(rate):
    return 2 * stats.norm.sf(rate * np.sqrt((1 - RHO) / 2))


def shifted_laplace(rate):
    """E[exp(λR·min W)] / E[exp(λRW)], by SciPy's quadrature over R."""
    b = np.sqrt((1 - RHO) / 2)
    joint = stats.rayleigh.expect(
        lambda r: 2 * np.exp((rate * r) ** 2 / 2) * stats.norm.sf(rate * r * b), ub=20
    )
    return joint * (1 - rate**2)


LAPLACE = np.sqrt(2 * (1 + RHO)) - 1


@pytest.mark.parametrize(
    ("name", "laws", "tail", "chi", "chi_bar"),
    [
        ("gaussian", {}, "upper", 0, RHO),
        ("LM1", {"rate": 1.5}, "upper", shifted(1.5), 1),
        ("LM1", {"rate": 1.5}, "lower", 0, RHO),
        ("LM2", {"upper_rate": 0.5, "lower_rate": 2}, "lower", shifted(2), 1),
        ("SM1", {}, "lower", 0, LAPLACE),
        ("SM2", {"shape": 2.5}, "upper", 0, LAPLACE),
        ("SM3", {"df": 4}, "upper", power_tail(4), 1),
        ("SM4", {"shape": 0.4}, "upper", power_tail(2.5), 1),
        ("SM5", {"shape": 0.5}, "upper", power_tail(2), 1),
        ("SM5", {"shape": 0}, "upper", 0, (4 * (1 + RHO)) ** (1 / 3) - 1),
        ("SM5", {"shape": -0.2}, "upper", 0, RHO),
        ("LSM1", {"rate": 0.7}, "upper", shifted_laplace(0.7), 1),
        ("LSM1", {"rate": 1.1}, "upper", 0, 2 / 1.1 - 1),
        ("LSM1", {"rate": 3}, "upper", 0, LAPLACE),
        ("LSM1", {"rate": 0.7}, "lower", 0, LAPLACE),
        ("bridge", {"beta": 0, "gamma": 2}, "upper", power_tail(2), 1),
        ("bridge", {"beta": 1, "gamma": 2}, "upper", 0, 2 * ((1 + RHO) / 2) ** (1 / 3) - 1),
        ("slash", {"gamma": 3}, "upper", power_tail(3), 1),
        ("generalized-gamma", {"spread": 0.25, "shape": -0.5}, "upper", power_tail(8), 1),
        ("generalized-gamma", {"spread": 0.25, "shape": 0.5}, "upper", 0, LAPLACE),
        ("generalized-gamma", {"spread": 0.25, "shape": 0}, "upper", 0, 1),
    ],
)
def test_limits(name, laws, tail, chi, chi_bar):
    model = gx.mixture(name, UNIT, **laws)
    assert_allclose(model.chi(PAIR, tail=tail), [[1, chi], [chi, 1]], atol=1e-8)
    assert model.chi_bar(PAIR, tail=tail)[0, 1] == pytest.approx(chi_bar, abs=1e-8)


def test_both_tails_at_a_level_match_a_simulation_and_approach_the_limit():
    model = gx.mixture("LSM2", UNIT, upper_rate=0.4, lower_rate=3)
    data = gx.Data(model.sample(jax.random.key(0), PAIR, 400_000), PAIR, missing=())
    for tail in ("upper", "lower"):
        observed = gx.empirical_chi(data, 0.95, tail)[0, 1]
        assert model.chi(PAIR, 0.95, tail)[0, 1] == pytest.approx(observed, abs=0.01)
    assert model.chi(PAIR, 1 - 1e-10)[0, 1] == pytest.approx(shifted_laplace(0.4), abs=1e-5)


def test_a_scale_so_heavy_that_it_overflows_is_already_at_its_limit():
    model = gx.mixture("bridge", UNIT, beta=0, gamma=0.01)
    assert model.chi(PAIR, 0.99)[0, 1] == pytest.approx(power_tail(0.01), abs=1e-4)


def test_many_pairs_share_a_table_and_one_place_is_one_variable():
    sites = np.append(np.geomspace(1e-3, 8, 19), [0, 0])[:, None]
    found = gx.mixture("gaussian", UNIT).chi(sites, 0.9)[-1]
    x = stats.norm.isf(0.1)
    exact = [
        stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([-x, -x]) / 0.1
        for rho in np.exp(-sites[:-2, 0])
    ]
    assert_allclose(found, [*exact, 1, 1], atol=1e-6)


@pytest.mark.parametrize(("options", "message"), [({"u": 95}, "95"), ({"tail": "left"}, "left")])
def test_a_bad_level_or_tail_is_named(options, message):
    with pytest.raises(gx.InputError, match=message):
        gx.mixture("gaussian", UNIT).chi(PAIR, **options)
