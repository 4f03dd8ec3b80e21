import warnings
from pathlib import Path

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from pandas.testing import assert_frame_equal
from scipy import special

import gsmix_jax as gx
from gsmix_jax.errors import collect_warnings
from tests.helpers import CORRELATION, SITES, simulate

KEY = jax.random.key(0)
GAUSSIAN = gx.mixture("gaussian", gx.PoweredExponential())
RANGE, POWER = "correlation.range", "correlation.smoothness"
PRIOR = dist.Gamma(8.0, 0.2)


def on_grid(f, model, name, grid, prior):
    """The posterior's mean and sd."""
    log_values = [float(f(gx.replace(model, {name: value}))) for value in grid]
    weights = special.softmax(np.array(log_values) + np.asarray(prior.log_prob(grid)))
    return (mean := weights @ grid), np.sqrt(weights @ (grid - mean) ** 2)


def assert_like(draws, mean, sd):
    assert draws.mean() == pytest.approx(mean, abs=0.2 * sd)
    assert draws.std() == pytest.approx(sd, rel=0.15)


@pytest.fixture(scope="module")
def small():
    data = simulate("gaussian", rows=12)
    f = gx.log_likelihood(data, gx.Full(), "model")
    return data, f, on_grid(f, gx.mixture("gaussian", CORRELATION), RANGE, np.r_[10:150.0], PRIOR)


def sample_small(data, **options):
    given = {"margins": "model", "priors": {RANGE: PRIOR}, "fixed": {POWER: 1.2}, "warmup": 200}
    return gx.sample_posterior(GAUSSIAN, data, key=KEY, **given | options)


@pytest.fixture(scope="module")
def posterior(small):
    return sample_small(small[0], draws=1000)


def test_it_matches_a_grid(small, posterior):
    assert posterior.draws.keys() == {RANGE}
    assert posterior.draws[RANGE].shape == (2, 1000)
    assert_like(posterior.draws[RANGE], *small[2])
    assert posterior.warnings == []


def test_the_likelihood_serves_a_users_own_numpyro_model(small):
    def model():
        correlation = gx.PoweredExponential(numpyro.sample("range", PRIOR), 1.2)
        numpyro.factor("data", small[1](gx.mixture("gaussian", correlation)))

    chain = numpyro.infer.MCMC(
        numpyro.infer.NUTS(model), num_warmup=200, num_samples=2000, progress_bar=False
    )
    chain.run(KEY)
    assert_like(np.asarray(chain.get_samples()["range"]), *small[2])


def test_the_same_key_gives_the_same_draws_and_few_draws_are_warned_of(small, posterior):
    with pytest.warns(gx.GsmixWarning) as caught:
        short = sample_small(small[0], draws=20)
    assert any("under 100 effective draws" in str(each.message) for each in caught)
    np.testing.assert_array_equal(short.draws[RANGE], posterior.draws[RANGE][:, :20])


def test_diagnostics_agree_with_arviz(posterior):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    found, row = posterior.to_arviz(), posterior.summary().loc[RANGE]
    assert float(arviz.ess(found)[RANGE]) == pytest.approx(row.effective_draws, rel=0.1)
    assert float(arviz.rhat(found)[RANGE]) == pytest.approx(row.r_hat, abs=0.005)
    assert int(found["sample_stats"]["diverging"].sum()) == posterior.divergences


def test_predictive_draws_have_the_posteriors_mean_correlation(posterior):
    x = posterior.predictive(KEY, 400, 50, [[0, 0], [40, 0]])
    assert x.shape == (400, 50, 2)
    expected = np.exp(-((40 / posterior.draws[RANGE]) ** 1.2)).mean()
    assert x.prod(2).mean() == pytest.approx(expected, abs=0.03)


def test_it_comes_back_from_a_file(posterior, tmp_path):
    posterior.save(tmp_path / "posterior.gsmix")
    assert_frame_equal(gx.load(tmp_path / "posterior.gsmix").summary(), posterior.summary())


def test_a_posterior_of_format_1_opens():
    loaded = gx.load(Path(__file__).parent / "saved" / "posteriors" / "version-1.gsmix")
    assert loaded.draws["process.delta"].shape == (2, 20)
    assert loaded.latent.shape == (2, 20, 30, 4)
    assert loaded.draws["margins.shape"].mean() == pytest.approx(0.240960503)
    assert loaded.return_levels(10, per_year=5).upper.sum() == pytest.approx(156.412186)


@pytest.mark.study
def test_a_pairwise_posterior_has_the_sandwichs_spread_unless_told_otherwise():
    data = gx.Data(gx.BrownResnick(40, 1).sample(KEY, SITES, 100), SITES, missing=())
    errors = gx.fit(gx.BrownResnick(), data, margins="model").standard_errors
    given = {"key": KEY, "margins": "model", "warmup": 200}
    adjusted = gx.sample_posterior(gx.BrownResnick(), data, **given).summary().sd
    assert adjusted.to_dict() == pytest.approx(errors, rel=0.15)
    with pytest.warns(gx.GsmixWarning, match="too narrow"):
        plain = gx.sample_posterior(gx.BrownResnick(), data, **given, adjust=False)
    assert plain.draws["range"].std() < 0.6 * errors["range"]


@pytest.mark.study
def test_factorised_agrees_with_censored_for_a_small_nugget():
    process, sites = gx.HuserWadsworth(CORRELATION, 0.5), SITES[:4]
    data = gx.Data(process.sample(KEY, sites, 40), sites)
    f, prior = gx.log_likelihood(data, gx.Censored(0.6), "model"), dist.Uniform(0.0, 1.0)
    grid = np.linspace(0.02, 0.98, 49)
    fixed = {"sd": 0.01, f"process.{RANGE}": 60, f"process.{POWER}": 1.2}
    with collect_warnings():
        found = gx.sample_posterior(
            gx.WithNugget(process),
            data,
            gx.Factorised(0.6),
            key=KEY,
            margins="model",
            priors={"process.delta": prior},
            fixed=fixed,
            warmup=200,
            draws=300,
            keep_latent=True,
        )
    mean, sd = on_grid(f, process, "delta", grid, prior)
    assert_like(delta := found.draws["process.delta"], mean, sd)
    assert found.asymptotic_dependence() == (delta > 0.5).mean()
    # So small a nugget pins the process to each exceedance.
    high = data.values > np.quantile(data.values, 0.7, axis=0, keepdims=True)
    np.testing.assert_allclose(found.latent[-1, -1][high], data.values[high], atol=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"rang": PRIOR}}, "no parameter 'rang'"),
        ({"priors": {RANGE: dist.Normal(50, 9)}}, "has mass from -inf"),
        ({"priors": {RANGE: 50}}, "must be a NumPyro distribution"),
        ({"priors": {POWER: dist.Uniform(0, 2)}}, "is fixed"),
        ({"priors": {}, "fixed": {RANGE: 1, POWER: 1}}, "nothing to sample"),
        ({"priors": {RANGE: dist.Uniform(1e20, 1e21)}}, "no finite density at the start"),
        ({"method": gx.TwoStep()}, "has no likelihood"),
        ({"draws": 0}, "draws must be"),
    ],
)
def test_bad_input_is_named(small, options, message):
    with pytest.raises(gx.InputError, match=message):
        sample_small(small[0], **options)


def test_the_kind_of_dependence_needs_a_model_that_can_change_it(posterior):
    with pytest.raises(gx.InputError, match="does not change"):
        posterior.asymptotic_dependence()
