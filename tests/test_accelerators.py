"""No accelerator is needed to lower for one."""

import json
import re

import equinox as eqx
import jax
import numpy as np
import pytest
from jax import export

import gsmix_jax as gx
from gsmix_jax.errors import collect_warnings
from gsmix_jax.special.linear import solve
from gsmix_jax.special.triangular import factorise
from tests.conftest import QUICK
from tests.helpers import CORRELATION, ROWS, SITES, correlation_matrix, run_python, with_gaps

MIXTURE = gx.mixture("LSM1", gx.Matern(60, 0.7), rate=1)
NUGGET = gx.WithNugget(gx.HuserWadsworth(CORRELATION, 0.6), 2)
LOCAL = gx.LocalMixture(gx.mixture("student", CORRELATION, df=3), CORRELATION)
SORTED = gx.LocationScaleMixture(
    CORRELATION, scale=gx.laws.Bridge(0.5, 1), quantiles=gx.SortedSimulation(500)
)


def likelihood(method, model, sites=SITES, **given):
    values = np.random.default_rng(0).normal(size=(ROWS, len(sites)))
    f = gx.log_likelihood(with_gaps(gx.Data(values, sites), 0.05), method)
    return lambda model: f(model, **given), model


CASES = {
    "full": lambda: likelihood(gx.Full(), MIXTURE, np.random.default_rng(0).random((20, 2))),
    "restricted": lambda: likelihood(gx.Restricted(), gx.mixture("student", CORRELATION, df=3)),
    "censored": lambda: likelihood(gx.Censored(0.9, 32), gx.mixture("laplace", CORRELATION)),
    "pairwise": lambda: likelihood(gx.Pairwise(), gx.ExtremalT(CORRELATION, 3)),
    "classes": lambda: likelihood(gx.CensoredPairwise(0.9), LOCAL),
    "factorised": lambda: likelihood(gx.Factorised(0.9), NUGGET, latent=np.ones((ROWS, 8))),
    "normal cdf": lambda: (lambda s: gx.special.mvn_log_cdf(np.ones(4), s, 64), np.eye(4) + 1),
    "sorted quantile": lambda: (lambda model: model.marginal.quantile(0.9), SORTED),
}


def lowered(name):
    """The types of number that it uses, and the precisions of its matrix products."""
    function, argument = CASES[name]()
    leaves, structure = jax.tree.flatten(eqx.filter(argument, eqx.is_inexact_array))
    both = jax.value_and_grad(lambda leaves: function(structure.unflatten(leaves)))
    text = export.export(jax.jit(both), platforms=("cuda", "tpu"))(leaves).mlir_module()
    products = re.findall(r"stablehlo\.(?:dot_general|dot|convolution) .*", text)
    full = ["[HIGHEST, HIGHEST]" in line for line in products]
    return sorted(set(re.findall(r"(b?f\d+)>", text))), full


def in_single_precision(expression):
    """In a new process, as JAX keeps constants in the precision of their first use."""
    program = f"from tests.test_accelerators import *; print(json.dumps({expression}))"
    run = run_python("-c", program, JAX_ENABLE_X64="0", XLA_FLAGS=QUICK)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


def test_each_lowers_with_its_gradient_in_single_precision_and_full_products():
    found = in_single_precision("{name: lowered(name) for name in CASES}")
    assert {name: types for name, (types, _) in found.items()} == {name: ["f32"] for name in CASES}
    assert [name for name, (_, full) in found.items() if not all(full)] == []
    assert found["full"][1]


@pytest.mark.parametrize("size", [4, 20])
@pytest.mark.parametrize("kernel", [factorise, lambda m: solve(m, m)], ids=["factorise", "solve"])
def test_only_a_cpu_avoids_a_batched_cholesky(kernel, size):
    batch = np.stack([np.eye(size) + 1] * 3)
    for platform in ("cpu", "cuda", "tpu"):
        text = export.export(jax.jit(jax.vmap(kernel)), platforms=[platform])(batch)
        assert ("stablehlo.while" in text.mlir_module()) == (platform == "cpu"), platform


def test_an_accelerators_factorisations_give_numpys_numbers(monkeypatch):
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda a, cpu, default: default(a))
    matrix = correlation_matrix(SITES)
    (factor, inverse), found = jax.jit(lambda m: (factorise(m), solve(m, m)))(matrix)
    np.testing.assert_allclose(factor, np.linalg.cholesky(matrix), atol=1e-12)
    np.testing.assert_allclose(inverse, np.linalg.inv(factor), atol=1e-12)
    np.testing.assert_allclose(found.inverse, np.linalg.inv(matrix), atol=1e-10)


def student_rows(sites, *correlation):
    """From NumPy, so that they are the same in either precision."""
    random, root = (
        np.random.default_rng(0),
        np.linalg.cholesky(correlation_matrix(sites, *correlation)),
    )
    fields = random.normal(size=(ROWS, len(sites))) @ root.T
    return gx.Data(fields / np.sqrt(random.gamma(2, 0.5, (ROWS, 1))), sites, missing=())


def plain_errors(fit):
    """Without the correction for ranks, whose random numbers differ by precision."""
    return getattr(fit, "sandwich", fit).standard_errors


def main_fits():
    data, student = student_rows(SITES), gx.mixture("student", gx.PoweredExponential())
    maxima = gx.datasets.colorado_tmax()
    fits = {
        "full": gx.fit(gx.mixture("student", gx.Matern()), data),
        "restricted": gx.fit(student, data, gx.Restricted(), "model"),
        "censored": gx.fit(student, data, gx.Censored(0.8)),
        "pairwise": gx.fit(gx.ExtremalT(gx.PoweredExponential()), maxima),
        "classes": gx.fit(student, data, gx.CensoredPairwise(0.7), block=1),
        "margins": gx.fit_margins(gx.margins.GEV(shape=gx.Constant()), maxima),
    }
    assert all(fit.converged for fit in fits.values())
    return {
        f"{name}: {parameter}": (fit.estimates[parameter], error)
        for name, fit in fits.items()
        for parameter, error in plain_errors(fit).items()
    }


def smooth_fit_warnings():
    data = student_rows(np.random.default_rng(0).uniform(0, 100, (20, 2)), 3000, 1.9)
    with collect_warnings() as notes:
        gx.fit(gx.mixture("gaussian", gx.PoweredExponential()), data, gx.Restricted(), "model")
    return notes


@pytest.mark.study
def test_single_precision_gives_the_same_fits_or_warns():
    single, notes = in_single_precision("[main_fits(), smooth_fit_warnings()]")
    for name, (estimate, error) in main_fits().items():
        assert single[name][0] == pytest.approx(estimate, abs=0.1 * error), name
        assert single[name][1] == pytest.approx(error, rel=0.05), name
    assert any("too smooth at these sites for single precision" in note for note in notes)
