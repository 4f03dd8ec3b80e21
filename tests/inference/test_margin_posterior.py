import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

import gsmix_jax as gx
from gsmix_jax.errors import collect_warnings
from tests.helpers import correlation_matrix

GEV, KEY = gx.margins.GEV, jax.random.key(0)


@pytest.mark.study
def test_every_draw_of_a_bounded_gev_ends_above_the_largest_value():
    values = np.asarray(GEV(100, 10, -0.3).sample(KEY, 50))
    priors = {"location": dist.Normal(100, 20), "scale": dist.Uniform(1, 30)}
    priors |= {"shape": dist.Normal(0, 0.3)}
    found = gx.sample_posterior(GEV(), values, key=KEY, priors=priors, warmup=200, draws=1500)
    assert (found.margins_at().quantile(1.0) > values.max()).all()
    grid = np.mgrid[90:110:40j, 5:20:40j, -0.99:0.4:60j].reshape(3, -1)
    log_values = stats.genextreme.logpdf(values[:, None], -grid[2], *grid[:2]).sum(0)
    weights = special.softmax(
        log_values - ((grid[0] - 100) / 20) ** 2 / 2 - (grid[2] / 0.3) ** 2 / 2
    )
    mean, table = grid @ weights, found.summary()
    np.testing.assert_allclose((table["mean"] - mean) / table.sd, 0, atol=0.1)
    np.testing.assert_allclose(table.sd, np.sqrt(grid**2 @ weights - mean**2), rtol=0.1)


@pytest.mark.study
def test_a_prior_that_ends_within_the_likelihood_is_no_barrier():
    values = np.asarray(GEV(100, 10, 0.0).sample(KEY, 80))
    priors = {"location": dist.Normal(100, 20), "scale": dist.Uniform(10, 30)}
    priors |= {"shape": dist.Uniform(0, 0.5)}
    found = gx.sample_posterior(GEV(), values, key=KEY, priors=priors, warmup=300, draws=1500)
    grid = np.mgrid[92:108:40j, 10.025:15.975:120j, 0.002:0.498:125j].reshape(3, -1)
    log_values = stats.genextreme.logpdf(values[:, None], -grid[2], *grid[:2]).sum(0)
    mean, table = (
        grid @ special.softmax(log_values - ((grid[0] - 100) / 20) ** 2 / 2),
        found.summary(),
    )
    np.testing.assert_allclose((table["mean"] - mean) / table.sd, 0, atol=0.1)
    assert found.divergences == 0


@pytest.mark.study
def test_a_latent_field_finds_its_covariate_and_predicts_at_new_sites():
    random = np.random.default_rng(0)
    places, altitude = random.uniform(0, 100, (45, 2)), random.uniform(0, 3000, 45)
    field = random.multivariate_normal(np.zeros(45), correlation_matrix(places, 40, 1))
    truth = GEV(30 - 0.005 * altitude + field, 1.5, -0.1)
    sites = gx.Sites(places, covariates={"altitude": altitude})
    data = gx.Data(truth.sample(KEY, 40), sites, missing=()).select(slice(20))
    margin = GEV(gx.LatentField("altitude"), gx.Constant(), gx.Constant())
    with collect_warnings():
        found = gx.sample_posterior(margin, data, key=KEY, warmup=200, draws=300)
    slope = found.draws["location.altitude"]
    assert abs(slope.mean() + 0.005) < 3 * slope.std() < 0.001
    drawn = found.margins_at(sites).location
    scores = (truth.location - drawn.mean(0)) / drawn.std(0)
    assert 0.6 < np.sqrt(np.mean(scores[20:] ** 2)) < 1.4
    assert drawn.std(0)[:20].max() < drawn.std(0)[20:].min()
    levels = found.return_levels(50, sites)
    assert (
        np.mean((levels.lower < truth.quantile(0.98)) & (truth.quantile(0.98) < levels.upper)) > 0.8
    )
    assert found.predictive(KEY, 500, 2, sites).mean((0, 1)) == pytest.approx(
        drawn.mean(0) + 0.73, abs=0.4
    )
