"""No accelerator is needed to lower for one."""

import json
import re

import equinox as eqx
import jax
import numpy as np

import gsmix_jax as gx
from tests.conftest import QUICK
from tests.helpers import CORRELATION, ROWS, SITES, run_python, with_gaps

MIXTURE = gx.mixture("LSM1", gx.Matern(60, 0.7), rate=1)
NUGGET = gx.WithNugget(gx.HuserWadsworth(CORRELATION, 0.6), 2)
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
    "factorised": lambda: likelihood(gx.Factorised(0.9), NUGGET, latent=np.ones((ROWS, 8))),
    "normal cdf": lambda: (lambda s: gx.special.mvn_log_cdf(np.ones(4), s, 64), np.eye(4) + 1),
    "sorted quantile": lambda: (lambda model: model.marginal.quantile(0.9), SORTED),
}


def lowered(name):
    """The types of number that it uses, and the precisions of its matrix products."""
    function, argument = CASES[name]()
    leaves, structure = jax.tree.flatten(eqx.filter(argument, eqx.is_inexact_array))
    both = jax.value_and_grad(lambda leaves: function(structure.unflatten(leaves)))
    text = jax.export.export(jax.jit(both), platforms=("cuda", "tpu"))(leaves).mlir_module()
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
