import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gsmix_jax as gx
from gsmix_jax.data.covariates import Covariates
from gsmix_jax.data.hints import Hints
from gsmix_jax.parameters import parameters
from gsmix_jax.parameters.formula import design
from gsmix_jax.parameters.space import Space
from tests.helpers import SITES, simulate, values_of

HEIGHT = np.array([120.0, 900, 1500, 40, 2200, 310, 760, 1800])


def records(**covariates):
    sites = gx.Sites(SITES, list("ABCDEFGH"), {"altitude": HEIGHT} | covariates)
    return gx.Data(simulate("gaussian").values, sites, missing=())


def varying(formula, coefficients=None):
    return gx.NonStationary(gx.PoweredExponential(smoothness=1), gx.Linear(formula, coefficients))


def test_terms_keep_their_order_and_their_meaning():
    formula = "x:y + log(Altitude) + I(-0.5 * x ** 2) + `sea level`"
    found = design(formula, Covariates.of(records(**{"sea level": -HEIGHT}).sites))
    x, y = SITES.T
    assert_allclose(found, [x * y, np.log(HEIGHT), -0.5 * x**2, -HEIGHT])


def test_each_coefficient_has_a_name():
    model = gx.replace(varying("altitude + I(0.5 * x)"), {"range_x.I(0.5 * x)": 2.0})
    assert list(parameters(model)) == [
        "base.smoothness",
        "range_x.intercept",
        "range_x.altitude",
        "range_x.I(0.5 * x)",
    ]
    with pytest.raises(gx.InputError, match=r"range_x.intercept and range_x.altitude: give"):
        model.matrix(records().sites)
    model = gx.replace(model, {"range_x.intercept": 1, "range_x.altitude": 3})
    assert model.range_x.coefficients.tolist() == [1, 3, 2]


@given(st.floats(-180, 180), st.floats(-80, 80))
def test_degrees_come_back_and_do_not_jump_at_the_date_line(lon, lat):
    steps = np.array([-1.0, 0.2, 1.5])
    found = Covariates.of(gx.Sites.from_lonlat(lon + steps, lat - steps))
    assert_allclose(found.column("lat"), lat - steps, atol=1e-9)
    assert_allclose(np.diff(found.column("lon")), np.diff(steps), atol=1e-9)
    assert_allclose(np.cos(np.radians(found.column("lon") - lon - steps)), 1)


@pytest.mark.parametrize(
    "formula",
    [
        "altitude ** 2",
        "altitude / x",
        "altitude - 1",
        "0 + altitude",
        "2 * altitude",
        "y ~ altitude",
        "scale(altitude)",
        "altitude x",
        "altitude +",
        "I(print('run'))",
        "I(x.__class__)",
    ],
)
def test_a_formula_that_could_be_misread_is_refused(formula, capsys):
    with pytest.raises(gx.InputError, match="cannot read the formula"):
        gx.Linear(formula)
    assert not capsys.readouterr().out


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("altitud", "no covariate 'altitud' .*meant to be altitude"),
        ("patchy", "patchy is missing or undefined at sites C and E"),
        ("log(altitude - 100)", "undefined at site D"),
        ("altitude + feet", "feet is collinear with intercept and altitude"),
        ("level", "level is the same at every site"),
    ],
)
def test_covariates_that_cannot_be_used(formula, message):
    patchy = np.where(np.isin(HEIGHT, [1500, 2200]), np.nan, HEIGHT)
    data = records(patchy=patchy, feet=HEIGHT / 0.3048 + 7, level=np.full(8, 0.1))
    with pytest.raises(gx.InputError, match=message):
        gx.fit(gx.Schlather(varying(formula)), data)


def test_every_door_names_the_site_that_lacks_a_covariate():
    data = records(patchy=np.r_[np.nan, HEIGHT[1:]])
    model = gx.Schlather(varying("patchy", [3, 0]))
    for call in (
        lambda: model.correlation.matrix(data.sites),
        lambda: model.sample(jax.random.key(0), data.sites, 1),
        lambda: model.chi(data.sites),
        lambda: gx.log_likelihood(data, gx.Pairwise())(model),
    ):
        with pytest.raises(gx.InputError, match="patchy is missing or undefined at site A"):
            call()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gx.Linear("x", [1.0]), "needs 2 coefficients, for intercept and x"),
        (lambda: gx.Linear("x", [1.0, np.nan]), "x must lie in"),
        (lambda: gx.Linear("x", {"x": 1}), "must be a list"),
        (lambda: gx.Linear(["x"]), "a formula is text"),
        (lambda: gx.Matern(gx.Linear("x")), "through gx.NonStationary"),
        (lambda: gx.NonStationary(gx.Matern(), None), "range_x must be one number"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(gx.InputError, match=message):
        build()


@given(st.floats(-6, 6), st.floats(-1e4, 1e4))
def test_the_search_does_not_see_the_units_of_a_covariate(log_unit, origin):
    def coordinates(unit, origin):
        data = records(height=unit * (HEIGHT + origin))
        model = varying("height", [3 + 1e-3 * origin, -1e-3 / unit])
        space = Space.of(model, list(parameters(model)), Hints(data))
        z = space.locate(model)
        assert_allclose(space.natural(z), list(values_of(model).values()), atol=1e-12)
        return z, *space.box()

    assert_allclose(coordinates(10**log_unit, origin), coordinates(1.0, 0.0), atol=1e-9)
