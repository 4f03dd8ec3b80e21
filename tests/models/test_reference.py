import numpy as np
import pytest
from numpy.testing import assert_allclose

import gsmix_jax as gx
from tests.helpers import reference

KNOWN = reference("mixtures")
MATERN = gx.Matern(**KNOWN["matern"])
VALUES = np.array(KNOWN["values"], float)
HALF_CORRELATED = np.array([[0.0], [np.log(2)]])


def cases(studies=()):
    marked = [
        pytest.param(case, marks=pytest.mark.study) if case["model"] in studies else case
        for case in KNOWN["cases"]
    ]
    return pytest.mark.parametrize(
        "case", marked, ids=lambda case: f"{case['model']}{[*case['parameters'].values()]}"
    )


@cases()
def test_joint_density(case):
    model = gx.mixture(case["model"], MATERN, **case["parameters"])
    found = model.log_density(VALUES, np.array(KNOWN["sites"]))
    assert_allclose(found, case["log_density"], rtol=0, atol=1e-6)


@cases()
def test_margin(case):
    marginal = gx.mixture(case["model"], MATERN, **case["parameters"]).marginal
    levels, x = np.array(KNOWN["levels"]), np.array(case["quantile"])
    assert_allclose(marginal.quantile(levels), x, rtol=1e-6)
    assert_allclose(marginal.log_pdf(x), case["log_pdf_at_quantile"], rtol=0, atol=1e-6)
    assert_allclose(marginal.cdf(x), levels, rtol=1e-7)
    assert_allclose(marginal.sf(x), 1 - levels, rtol=1e-6)


@cases(studies=("SM2", "SM3", "LSM1", "LSM2"))
def test_chi_at_a_level(case):
    model = gx.mixture(case["model"], gx.PoweredExponential(1, 1), **case["parameters"])
    for u, chi in zip([0.9, 0.999], case["chi"], strict=True):
        assert model.chi(HALF_CORRELATED, u)[0, 1] == pytest.approx(chi, abs=1e-4)
        chi_bar = 2 * np.log(1 - u) / np.log((1 - u) * chi) - 1
        assert model.chi_bar(HALF_CORRELATED, u)[0, 1] == pytest.approx(chi_bar, abs=1e-4)


@pytest.mark.parametrize("kind", KNOWN["restricted_change"])
def test_restricted_likelihoods(kind):
    data = gx.Data(VALUES[:3], np.array(KNOWN["sites"]))
    f = gx.log_likelihood(data, gx.Restricted(kind), margins="model")
    change = f(gx.mixture("gaussian", MATERN)) - f(gx.mixture("gaussian", gx.Matern(100, 0.5)))
    assert change == pytest.approx(KNOWN["restricted_change"][kind], abs=1e-6)
