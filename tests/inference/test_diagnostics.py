"""A posterior's diagnostics beside ArviZ's, and its draws in ArviZ."""

import dataclasses
import re
import warnings
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from numpyro.infer.util import ParamInfo
from scipy.signal import lfilter

import gsmix_jax as gx
from gsmix_jax.inference.posterior import nuts

with warnings.catch_warnings(action="ignore"):  # It announces its next version once a day.
    import arviz

SAVED = Path(__file__).parent / "saved" / "posteriors" / "version-1.gsmix"


def posterior_of(draws):
    shape = next(iter(draws.values())).shape
    figures = {"diverging": np.zeros(shape, bool)}
    return dataclasses.replace(gx.load(SAVED), draws=draws, figures=figures)


@pytest.mark.parametrize("shape", [(2, 500), (4, 101), (3, 12), (2, 9), (2, 4), (1, 200)])
def test_the_diagnostics_are_those_of_arviz(shape):
    white = np.random.default_rng(0).normal(size=shape)
    draws = {str(lag): lfilter([1], [1, -lag], white) for lag in (-0.99, -0.6, 0, 0.6, 0.99)}
    number = np.arange(shape[0])[:, None]
    draws |= {"spreads": white * 0.1**number, "apart": white + number, "tied": white.round()}
    found = posterior_of(draws).errors.diagnostics
    for name, chains in draws.items():
        assert found.effective_draws[name] == pytest.approx(float(arviz.ess(chains)), rel=1e-9)
        if shape[0] > 1 and shape[1] > 4:
            assert found.r_hat[name] == pytest.approx(float(arviz.rhat(chains)), rel=1e-9)


def test_chains_of_unequal_spread_or_that_never_move_are_warned_of():
    white = np.random.default_rng(0).normal(size=(2, 500))
    draws = {"spreads": white * [[1], [0.1]], "stuck": 0 * white, "sound": white}
    assert "disagree on spreads and stuck (R-hat" in " ".join(posterior_of(draws).warnings)


def test_a_name_with_a_slash_reaches_arviz_and_stays_distinct():
    names = ["location[Leeds/Bradford]", "location[Leeds|Bradford]", "scale[A/B]"]
    draws = {name: np.full((2, 5), float(k)) for k, name in enumerate(names)}
    found = posterior_of(draws).to_arviz().posterior
    assert {name: float(values.mean()) for name, values in found.data_vars.items()} == {
        "location[Leeds||Bradford]": 0,
        "location[Leeds|Bradford]": 1,
        "scale[A|B]": 2,
    }


class Bowl(eqx.Module):
    """As much of a target as the sampler needs."""

    centre: np.ndarray

    def potential(self, z):
        return (z[nuts.PARAMETERS] ** 2).sum()

    def evaluate(self, z):
        return self.potential(z), {}


def test_the_samplers_own_products_have_the_highest_precision():
    def first_step(x):
        target, z = Bowl(np.zeros(3)), {nuts.PARAMETERS: x}
        state = nuts._begin(target, ParamInfo(z, x[0], z), jax.random.key(0), 100, 0.9)
        return nuts._step(target, state, 100, 0.9)

    text = jax.jit(first_step).lower(np.ones(3)).as_text()
    products = re.findall(r"stablehlo\.dot_general .*", text)
    assert products
    assert [line for line in products if "[HIGHEST, HIGHEST]" not in line] == []
