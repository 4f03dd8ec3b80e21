import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import gsmix_jax as gx
from tests.helpers import CORRELATION, SITES, correlation_matrix

KEY = jax.random.key(0)


@pytest.mark.parametrize(("name", "m"), [("gaussian", 5), ("student", 5), ("student", 400)])
def test_draws_follow_the_closed_forms(name, m):
    points = np.random.default_rng(0).uniform(0, 100, (m + 3, 2))
    model = gx.mixture(name, CORRELATION, **({"df": 3} if name == "student" else {}))
    matrix = correlation_matrix(points)
    x = 2 * np.linalg.cholesky(matrix)[:m, :m] @ np.random.default_rng(1).normal(size=m)
    x[0], points[-1] = np.nan, points[1]
    draws = np.asarray(model.sample_conditional(KEY, points[:m], x, points[m:], 20_000))
    known, cross = matrix[1:m, 1:m], matrix[1:m, m:-1]
    weights = np.linalg.solve(known, cross)
    covariance, law = matrix[m:-1, m:-1] - cross.T @ weights, stats.norm()
    if name == "student":
        covariance *= (3 + x[1:] @ np.linalg.solve(known, x[1:])) / (2 + m)
        law = stats.t(2 + m)
    for mix in ([1, 0], [0, 1], [1, -1]):
        z = (draws[:, :2] - x[1:] @ weights) @ mix / np.sqrt(mix @ covariance @ mix)
        assert stats.kstest(z, law.cdf).pvalue > 0.005
    np.testing.assert_allclose(draws[:, 2], x[1], atol=1e-3)


@pytest.mark.parametrize(
    "model",
    [
        *(gx.mixture(name, CORRELATION) for name in gx.MIXTURES),
        gx.HuserWadsworth(CORRELATION, 0.6),
        gx.WithNugget(gx.mixture("student", CORRELATION, df=2), 0.7),
        gx.LocationScaleMixture(CORRELATION, dist.Gumbel(0.0, 1.5)),
    ],
    ids=[*gx.MIXTURES, "huser-wadsworth", "nugget", "own location"],
)
@pytest.mark.study
def test_the_truth_is_as_one_of_the_draws(model):
    """So every interval is calibrated, also in the rows whose readings are highest."""
    model = gx.initialise(model, gx.Data(np.random.default_rng(0).normal(size=(50, 8)), SITES))
    rows, ranks = np.array(model.sample(KEY, SITES[:4], 400)), []
    rows[::3, 0] = np.nan
    for seed, row in enumerate(rows):
        draws = model.sample_conditional(jax.random.key(seed), SITES[:3], row[:3], SITES[3:4], 50)
        ranks.append((np.asarray(draws) < row[3]).sum())
    levels = (ranks + np.random.default_rng(0).random(400)) / 51
    for chosen in (levels, levels[np.argsort(rows[:, 1])[-100:]]):
        assert stats.kstest(chosen, "uniform").pvalue > 0.001
        assert stats.kstest(np.abs(2 * chosen - 1), "uniform").pvalue > 0.001


def test_new_sites_are_put_in_the_stations_plane_and_need_their_covariates():
    lon, lat, model = [-8, -7, -9], [53, 54, 52], gx.mixture("gaussian", CORRELATION)
    stations = gx.Sites.from_lonlat(lon, lat, covariates={"altitude": [1, 2, 3]})
    new = gx.Sites.from_lonlat(lon[1:], lat[1:])
    draws = model.sample_conditional(KEY, stations, [1, 2, 3], new, 3)
    np.testing.assert_allclose(draws, [[2, 3]] * 3, atol=1e-3)
    varying = gx.NonStationary(gx.PoweredExponential(smoothness=1), gx.Linear("altitude", [4, 0.1]))
    with pytest.raises(gx.InputError, match="no covariate 'altitude'"):
        gx.mixture("gaussian", varying).sample_conditional(KEY, stations, [1, 2, 3], new, 3)
    with pytest.raises(gx.InputError, match="one row of 3 values"):
        model.sample_conditional(KEY, stations, [np.nan] * 3, new, 3)
