import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gsmix_jax as gx
from gsmix_jax.data.hints import Hints
from gsmix_jax.parameters import parameters
from gsmix_jax.parameters.space import Space
from tests.helpers import SITES, simulate, values_of


def test_names_are_dotted_paths():
    model = gx.mixture("LSM2", gx.WhiteNoise(gx.Matern()))
    assert list(parameters(model)) == [
        "correlation.base.range",
        "correlation.base.smoothness",
        "correlation.share",
        "location.upper_rate",
        "location.lower_rate",
    ]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gx.Matern(-1, 1), r"Matern's range must lie in \(0, inf\), not -1"),
        (lambda: gx.Matern(np.nan, 1), "range must lie in"),
        (lambda: gx.Matern("far", 1), "range must be one number, not 'far'"),
        (lambda: gx.Matern([1, 2], 1), "range must be one number"),
        (lambda: gx.Matern(None, 1), "range must be one number"),
        (lambda: gx.PoweredExponential(1, 2.5), r"smoothness must lie in \(0, 2\], not 2.5"),
        (lambda: gx.PoweredExponential(1, 0), "smoothness must lie in"),
        (lambda: gx.WhiteNoise(gx.Matern, 0.1), "base must be a correlation"),
        (lambda: gx.mixture("bridge", gx.Matern(), beta=-0.1), r"beta must lie in \[0, inf\)"),
        (lambda: gx.mixture("student", gx.Matern(), nu=3), "no parameter 'nu'; it has df"),
        (lambda: gx.mixture("stoodent", gx.Matern()), "no mixture called 'stoodent'.*student"),
        (lambda: gx.replace(gx.mixture("SM3", gx.Matern()), {"df": 3}), "did you mean scale.df"),
        (lambda: gx.replace(gx.mixture("SM3", gx.Matern()), {"scale.df": 0}), "scale.df must lie"),
    ],
)
def test_bad_values_are_named(build, message):
    with pytest.raises(gx.InputError, match=message):
        build()


@pytest.mark.parametrize(
    "evaluate",
    [
        lambda model: model.chi(SITES),
        lambda model: model.sample(jax.random.key(0), SITES, 3),
        lambda model: model.log_density(np.ones((1, 8)), SITES),
        lambda model: model.marginal.cdf(1.0),
    ],
)
def test_evaluating_an_unset_parameter_names_it(evaluate):
    with pytest.raises(gx.InputError, match=r"unset parameter scale\.df"):
        evaluate(gx.mixture("student", gx.Matern(1, 1)))


@given(st.floats(1e-3, 1e3), st.floats(0.1, 2), st.floats(0, 40), st.floats(1e-3, 100))
def test_the_search_coordinates_lead_back_to_the_model(reach, power, beta, gamma):
    model = gx.mixture("bridge", gx.PoweredExponential(reach, power), beta=beta, gamma=gamma)
    space = Space.of(model, list(parameters(model)), Hints(simulate("gaussian")))
    z = space.locate(model)
    assert_allclose(space.natural(z), list(values_of(model).values()), rtol=1e-12)
    derivatives = (space.natural(z + 1e-6) - space.natural(z - 1e-6)) / 2e-6
    assert_allclose(space.jacobian(z).diagonal(), derivatives, rtol=1e-7)
