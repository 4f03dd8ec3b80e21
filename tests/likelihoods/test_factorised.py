import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import gsmix_jax as gx
from gsmix_jax.inference.posterior import nugget_field
from tests.helpers import CORRELATION, SITES, with_gaps

PROCESS = gx.HuserWadsworth(CORRELATION, 0.6)
STUDENT = gx.mixture("student", CORRELATION, df=3)


def levels_of(model, rows=40):
    u = model.marginal.cdf(model.sample(jax.random.key(0), SITES[:4], rows))
    return with_gaps(gx.Data(u, SITES[:4]), 0.1)


def test_given_the_process_it_is_a_product_over_cells():
    model = gx.WithNugget(PROCESS, 3.0)
    data, latent = levels_of(model), np.random.default_rng(0).gamma(2, 8, (40, 4))
    x = np.asarray(model.marginal.quantile(np.maximum(data.values, 0.6)))
    above = stats.norm.logpdf(x, latent, 3) - np.asarray(model.marginal.log_pdf(x))
    cells = np.where(data.values > 0.6, above, stats.norm.logcdf(x, latent, 3))
    f = gx.log_likelihood(data, gx.Factorised(0.6), "uniform")
    np.testing.assert_allclose(f.terms(model, latent=latent), np.nansum(cells, 1), rtol=1e-5)
    with pytest.raises(gx.InputError, match=r"needs latent=.*\(40, 4\)"):
        f(model)


@pytest.mark.parametrize(
    ("model", "limit"),
    [(gx.WithNugget(PROCESS, 0.01), PROCESS), (gx.WithNugget(STUDENT, 0.5),) * 2],
    ids=["small nugget", "scale mixture"],
)
@pytest.mark.study
def test_the_sampled_density_integrates_to_the_censored_likelihood(model, limit):
    """By importance sampling in the sampler's own coordinates, a row at a time."""
    data = levels_of(limit)
    seen = gx.log_likelihood(data, gx.Factorised(0.6), "uniform").observations
    expected = gx.log_likelihood(data, gx.Censored(0.6, 1024), "uniform").terms(limit)

    @jax.jit
    @jax.vmap
    def weights(key, v):
        noise, rest = jax.random.normal(key, (2, 4, 40))
        z = {"scale": jnp.full(40, v), "noise": noise, "rest": rest}
        return nugget_field.log_joint(model, seen, z)[0] + (noise**2 + rest**2).sum(0) / 2

    grid, step = np.linspace(-14, 14, 20_000, retstep=True)
    found = special.logsumexp(weights(jax.random.split(jax.random.key(1), 20_000), grid), 0)
    np.testing.assert_allclose(found + np.log(step), expected, atol=0.05)


def test_an_empty_row_says_nothing_of_delta():
    model = gx.WithNugget(gx.HuserWadsworth(CORRELATION, 0.95), 3.0)
    data = gx.Data(np.r_[[[np.nan] * 4], levels_of(PROCESS).values], SITES[:4])
    seen = gx.log_likelihood(data, gx.Factorised(0.6), "uniform").observations
    z = {"scale": np.ones(41), "noise": np.zeros((4, 41)), "rest": np.zeros((4, 41))}
    term = jax.jit(nugget_field.log_joint)(model, seen, z)[0][0]
    assert float(term) == pytest.approx(stats.logistic.logpdf(1))
