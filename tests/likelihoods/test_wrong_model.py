"""A likelihood of the user's own, given a model that it was not written for."""

import pytest

import gsmix_jax as gx
from gsmix_jax.parameters import parameters
from tests.helpers import CORRELATION, SITES

DATA = gx.Data(SITES.T, SITES, missing=())


class Own(gx.AbstractModel):
    pass


class ByName(gx.AbstractLikelihood):
    def row_terms(self, model, observations, values):
        return parameters(model)["scale.df"].value


class ByAttribute(gx.AbstractLikelihood):
    def row_terms(self, model, observations, values):
        return model.scale.df


class Estimating(ByName):
    def estimable(self, model):
        return ["scale.df"]


class ForOne(ByName):
    serves = Own


class ForTwo(ByName):
    serves = Own | gx.BrownResnick


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (ByName, "ByName looks for 'scale.df', .* parameters are correlation.range and"),
        (ByAttribute, "ByAttribute looks for 'df'"),
        (Estimating, "Estimating looks for 'scale.df'"),
        (ForOne, "ForOne is for models of the class Own, and cannot fit LocationScaleMixture"),
        (ForTwo, "ForTwo is for models of the class Own or .*BrownResnick"),
    ],
)
def test_the_message_names_what_the_model_lacks(method, message):
    with pytest.raises(gx.InputError, match=message):
        gx.log_likelihood(DATA, method(), "model")(gx.mixture("gaussian", CORRELATION))
