import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import gsmix_jax as gx
from gsmix_jax.correlations.listed import evaluate_pairs
from gsmix_jax.data.geometry import Geometry, locate

POINTS = np.random.default_rng(0).uniform(0, 3, (6, 2))
SITES = gx.Sites(POINTS, covariates={"altitude": [0.0, 1.0, -1.0, 0.5, 2.0, 0.3]})
ENDS = np.array([[2, 0, 1], [5, 3, 2]])
LISTED = locate(SITES, pairs=False).at_pairs(ENDS)
FIELD, VARYING = gx.PoweredExponential(1.0, 1.0), gx.Linear("altitude", [0.0, 0.4])


class Manhattan(gx.PoweredExponential):
    """Overrides `pairs` with a method that builds all pairs by itself."""

    def pairs(self, geometry):
        first, second = np.triu_indices(geometry.count, 1)
        points = jnp.asarray(geometry.coordinates)
        return self.at(jnp.abs(points[first] - points[second]).sum(1))


def test_listed_pairs_have_scipys_distances():
    np.testing.assert_allclose(LISTED.distances, cdist(POINTS, POINTS)[*ENDS])
    np.testing.assert_allclose(LISTED.steps("a test"), POINTS[ENDS[1]] - POINTS[ENDS[0]])
    np.testing.assert_array_equal(locate(SITES).ends[:, LISTED.positions], ENDS)
    np.testing.assert_allclose(Geometry.of_distances(np.array([2.0, 0.5]), 3).distances, [2, 0.5])


@pytest.mark.parametrize(
    "part",
    [
        gx.WhiteNoise(gx.Anisotropic(FIELD, 2.0, 0.5), 0.1),
        gx.NonStationary(FIELD, VARYING),
        gx.NonStationary(FIELD, VARYING, 1.3, 0.2),
        gx.CorrelationMixture(FIELD, gx.PoweredExponential(3.0, 2.0), VARYING),
        gx.MaxMixture(gx.BrownResnick(1.0, 1.0), gx.Schlather(FIELD), VARYING),
        gx.Smith(1.0, 0.7, 0.2),
        gx.SmithStephenson(VARYING, 1.0, 0.1),
        gx.MovingMaximum(gx.kernels.Compact(1.0, 1.0)),
    ],
    ids=lambda part: type(part).__name__,
)
def test_the_librarys_parts_form_only_the_listed_pairs(part, monkeypatch):
    expected = jax.tree.leaves(part.pairs(locate(SITES)))
    monkeypatch.delattr(Geometry, "with_all_pairs")
    for found, whole in zip(jax.tree.leaves(evaluate_pairs(part, LISTED)), expected, strict=True):
        np.testing.assert_allclose(found, whole[..., LISTED.positions], rtol=1e-12)


def test_a_users_own_pairs_are_right_inside_any_part():
    model = gx.Schlather(gx.Anisotropic(Manhattan(1.0, 1.0), 2.0, 0.0))
    expected = np.exp(-cdist(POINTS * [1, 2], POINTS * [1, 2], "cityblock"))[*ENDS]
    np.testing.assert_allclose(jax.jit(evaluate_pairs)(model, LISTED), expected)


def test_a_matrix_is_whole_whichever_pairs_are_listed():
    np.testing.assert_allclose(FIELD.matrix(LISTED), np.exp(-cdist(POINTS, POINTS)))


def test_the_wrong_number_of_pairs_is_refused():
    class Short(gx.AbstractCorrelation):
        def pairs(self, geometry):
            return jnp.zeros(geometry.count)

    with pytest.raises(gx.InputError, match="6 sites have 15 pairs"):
        Short().matrix(SITES)


def test_listed_pairs_of_very_many_sites_cost_no_more_than_those_sites_alone():
    random = np.random.default_rng(0)
    values, points = random.standard_normal((60, 30_000)), random.uniform(0, 3, (30_000, 2))
    model = gx.mixture("gaussian", gx.NonStationary(FIELD, gx.Linear("x", [0.0, 0.4])))
    method = gx.CensoredPairwise(0.5, pairs=[(0, 1), (1, 2)])
    many, few = (
        gx.log_likelihood(gx.Data(values[:, :m], points[:m]), method)(model) for m in (30_000, 3)
    )
    assert many == pytest.approx(few)
