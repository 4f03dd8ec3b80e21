"""Formulas with awkward names, or of great depth."""

import numpy as np
import pytest

import gsmix_jax as gx
from gsmix_jax.data.covariates import Covariates
from gsmix_jax.parameters.formula import design, parse


@pytest.mark.parametrize("name", ["a b", "Höhe (m)", "2m", "a-b", "class", "o'x", "µg", "1"])
def test_a_name_in_backticks_is_read_anywhere(name):
    x, y = columns = np.array([[2.0, 3.0], [5.0, 7.0]])
    covariates = Covariates(columns, (name, "a_b"), gx.Sites([[0, 0], [0, 1]]))
    formula = f"`{name}` + log(`{name}`) + I(`{name}` / a_b):`a_b`"
    np.testing.assert_allclose(design(formula, covariates), [x, np.log(x), x / y * y])
    assert [term.name for term in parse(formula)][:2] == [name, f"log(`{name}`)"]


@pytest.mark.parametrize("inside", ["-" * 150 + "x", "-" * 9000 + "x", "x+" * 3000 + "x"], ids=len)
def test_a_very_deep_formula_is_refused_in_few_words(inside):
    with pytest.raises(gx.InputError, match=r"^.{,200} nested too deeply"):
        gx.Linear(f"I({inside})")
