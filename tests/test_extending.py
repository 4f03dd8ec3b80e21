"""A model and a likelihood from outside the package, as the manual writes them."""

import re
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from numpyro.distributions import constraints
from scipy import stats

import gsmix_jax as gx
from tests.helpers import ROWS, SITES, correlation_matrix, run_python, values_of, with_gaps

PAGE = (Path(__file__).parent.parent / "docs" / "extending.md").read_text("utf-8")
BLOCKS = re.findall(r"```python\n(.*?)```", PAGE, re.S)
exec("\n".join(BLOCKS[:2]), manual := {"__name__": "manual"})
TwoRegimes, InGroups = manual["TwoRegimes"], manual["InGroups"]

KEY = jax.random.key(0)
TRUTH = TwoRegimes(gx.PoweredExponential(300.0, 1.0), gx.PoweredExponential(20.0, 1.0), 0.6)
HELD = {"frontal.smoothness": 1.0, "convective.smoothness": 1.0}


class Logistic(gx.AbstractModel):
    """Gumbel's copula, known by its pairs alone, with normal margins."""

    dependence: float = gx.parameter(constraints.open_interval(0, 1), start=0.7)

    marginal = gx.StandardNormal()
    isotropic = True

    def draw(self, key, geometry, n):
        a, (angle_key, own_key) = self.dependence, jax.random.split(key)
        angle = jnp.pi * jax.random.uniform(angle_key, (n, 1))
        common, own = jnp.split(jax.random.exponential(own_key, (n, geometry.count + 1)), [1], 1)
        stable = jnp.sin(a * angle) / jnp.sin(angle) ** (1 / a)
        stable *= (jnp.sin((1 - a) * angle) / common) ** (1 / a - 1)
        return self.marginal.quantile(jnp.exp(-((own / stable) ** a)))

    def joint_survival(self, geometry, probabilities):
        u, v, a = probabilities[:, None], probabilities[None, :], self.dependence
        both = 1 - u - v + jnp.exp(-(((-jnp.log(u)) ** (1 / a) + (-jnp.log(v)) ** (1 / a)) ** a))
        return jnp.broadcast_to(both, (len(geometry.distances), *both.shape))

    def diagnose(self, outcome):
        return [f"only {outcome.geometry.count} sites"]


@pytest.fixture(scope="module")
def data():
    return with_gaps(gx.Data(TRUTH.sample(KEY, SITES, ROWS), SITES), 0.05)


def by_scipy(data, groups):
    total = 0.0
    for row in data.values:
        for group in groups:
            kept = [site for site in group if not np.isnan(row[site])]
            wide, local = (
                stats.multivariate_normal(cov=correlation_matrix(SITES[kept], each, 1.0))
                for each in (300.0, 20.0)
            )
            total += np.log(0.6 * wide.pdf(row[kept]) + 0.4 * local.pdf(row[kept]))
    return total


def test_their_copula_likelihood_is_scipys_with_gaps(data):
    few = gx.Data(data.values[:60], SITES)
    uniform = gx.Data(stats.norm.cdf(few.values), SITES)
    margins = np.nansum(stats.norm.logpdf(few.values))
    found = gx.log_likelihood(uniform, InGroups(4), "uniform")(TRUTH)
    assert_allclose(found, by_scipy(few, [range(4), range(4, 8)]) - margins, 1e-9)
    assert_allclose(gx.log_likelihood(few, gx.Full(), "model")(TRUTH), by_scipy(few, [range(8)]))


def test_they_are_fitted_bootstrapped_saved_and_plotted(data, tmp_path):
    fit = gx.fit(TRUTH, data, InGroups(4), fixed=HELD)
    assert fit.converged
    for name, error in fit.standard_errors.items():
        assert abs(fit.estimates[name] - values_of(TRUTH)[name]) < 3 * error
    assert np.isnan(fit.aic)

    replicates = gx.bootstrap(fit, KEY, 20)
    ratios = np.divide(*(list(each.standard_errors.values()) for each in (replicates, fit)))
    assert_allclose(np.log(ratios), 0, atol=0.6)

    fit.with_bootstrap(replicates).save(tmp_path / "fit")
    loaded = gx.load(tmp_path / "fit")
    assert (type(loaded.model), loaded.method) == (TwoRegimes, InGroups(4))
    assert loaded.estimates == fit.estimates
    assert loaded.intervals(0.8) == replicates.intervals(0.8)

    ax = gx.plot_chi(loaded, u=0.9, ax=Figure().subplots())
    drawn = np.vstack([each.get_offsets() for each in ax.collections] + [np.zeros((0, 2))])
    drawn = np.vstack([drawn, *(line.get_xydata() for line in ax.lines)])
    assert np.isclose(drawn[:, 1], loaded.model.chi(SITES, 0.9)[0, 1]).any()


def test_simulated_chi_is_that_of_the_two_fields():
    for tail in ("upper", "lower"):
        wide, local = (field.chi(SITES, 0.95, tail) for field in TRUTH.fields())
        assert_allclose(TRUTH.chi(SITES, 0.95, tail), 0.6 * wide + 0.4 * local, atol=0.02)


def test_a_model_that_is_known_by_its_pairs_has_a_default_method_and_its_own_warnings():
    data = gx.Data(Logistic(0.5).sample(KEY, SITES, 2000), SITES)
    with pytest.warns(gx.GsmixWarning, match="only 8 sites"):
        fit = gx.fit(Logistic(), data)
    assert isinstance(fit.method, gx.CensoredPairwise)
    assert abs(fit.estimates["dependence"] - 0.5) < 3 * fit.standard_errors["dependence"] < 0.15
    assert_allclose(Logistic(0.5).chi(SITES, 1 - 1e-6)[0, 1], 2 - 2**0.5, 1e-5)


class Doubled(gx.LocationScaleMixture):
    def log_density(self, values, sites):
        return 2 * super().log_density(values, sites)


def test_full_follows_a_subclass_that_changes_a_mixtures_density(data):
    full = gx.log_likelihood(gx.Data(data.values[:20], SITES), gx.Full(), "model")
    assert_allclose(full(Doubled(TRUTH.frontal)), 2 * full(TRUTH.fields()[0]))


class Nested(Logistic):
    marginal: gx.AbstractMarginal = gx.StandardNormal()
    hidden: tuple = (gx.Matern(1.0, 1.0),)

    def diagnose(self, outcome):
        return []


def test_a_marginal_in_a_field_is_saved_and_parts_in_a_tuple_are_warned_of(data, tmp_path):
    with pytest.warns(gx.GsmixWarning, match="parameters inside hidden are not fitted"):
        gx.fit(Nested(), data).save(tmp_path / "fit")
    assert gx.load(tmp_path / "fit").model.marginal == gx.StandardNormal()


def test_labels_tell_settings_apart_by_their_values_alone():
    weights = np.ones((40, 40))
    other = np.where(np.arange(40) == 20, 2.0, weights)
    labels = [InGroups(each).label(TRUTH, None) for each in (weights, jnp.ones((40, 40)), other)]
    assert labels[0] == labels[1] != labels[2]


class AllPairs(gx.AbstractCorrelation):
    def pairs(self, geometry):
        first, second = np.triu_indices(geometry.count, 1)
        steps = geometry.coordinates[first] - geometry.coordinates[second]
        return jnp.exp(-jnp.linalg.norm(steps, axis=1) / 60)


def test_a_geometry_of_some_pairs_serves_correlations_and_chi():
    some = TRUTH.geometry_of(SITES, pairs=False).at_pairs(ends := np.array([[0, 2], [5, 3]]))
    assert_allclose(AllPairs().at_pairs(some), correlation_matrix(SITES, 60.0, 1.0)[*ends])
    model = gx.BrownResnick(50.0, 1.0)
    assert_allclose(model.chi(some), model.chi(SITES))


class Transposed(Logistic):
    def draw(self, key, geometry, n):
        return jax.random.normal(key, (geometry.count, n))


class Summed(gx.AbstractLikelihood):
    def row_terms(self, model, observations, values):
        return values.x.sum()


class ForLogistic(Summed):
    serves = Logistic


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: Transposed(0.5).sample(KEY, SITES, 3), r"must give \(n, m\) = \(3, 8\)"),
        (lambda data: gx.fit(TRUTH, data, Summed()), "one term for each row"),
        (lambda data: gx.fit(TRUTH, data, ForLogistic()), "class Logistic.*use gx.Full"),
        (lambda data: gx.fit(Logistic(), data, gx.Full()), "cannot fit Logistic; use gx.CensoredP"),
        (lambda data: gx.fit(Logistic(), data, InGroups(4)), "defines no log_density"),
        (lambda data: gx.fit(TRUTH, data, gx.CensoredPairwise(0.9)), "defines no joint_survival"),
        (lambda data: gx.fit(TRUTH, data, gx.Censored(0.9)), "for Gaussian mixtures.*gx.Full"),
        (
            lambda data: gx.fit(gx.MovingMaximum(gx.kernels.Indicator(9.0)), data, gx.Full()),
            "cannot fit MovingMaximum; use gx.CensoredPairwise",
        ),
        (
            lambda data: gx.sample_posterior(gx.BrownResnick(), data, gx.TwoStep(), key=KEY),
            r"no posterior; use gx.Pairwise\(\)",
        ),
        (lambda data: TRUTH.chi(SITES), "limits of χ and χ̄ are not known"),
        (lambda data: TRUTH.chi(SITES, 0.9999), "serves up to u = 0.9995"),
    ],
)
def test_a_breach_of_the_contract_is_named(data, call, message):
    with pytest.raises(gx.InputError, match=message):
        call(data)


@pytest.mark.study
def test_they_serve_margins_posteriors_risks_and_comparisons(data):
    warnings.simplefilter("ignore", gx.GsmixWarning)
    gev = gx.margins.GEV(gx.Constant(), gx.Constant(), gx.Constant())
    gumbel = gx.Data(-np.log(-stats.norm.logcdf(data.values)), SITES)
    fit = gx.fit(TRUTH, gumbel, InGroups(4), gev, joint=True, fixed=HELD)
    assert fit.converged
    assert abs(fit.estimates["margins.scale"] - 1) < 3 * fit.standard_errors["margins.scale"]

    full = gx.fit(TRUTH, data, fixed=HELD)
    gaussian = gx.fit(gx.mixture("gaussian", gx.PoweredExponential()), data)
    assert gx.compare({"gaussian": gaussian, "own": full}).index[0] == "own"
    with pytest.raises(gx.InputError, match=r"ingroups\(4\), and ingroups\(3\)"):
        gx.compare({str(k): gx.fit(TRUTH, data, InGroups(k), fixed=HELD) for k in (4, 3)})
    lower, upper = gx.profile(full, "share").interval()
    assert lower < 0.6 < upper
    risk = gx.joint_risk(full, 1.0)
    assert_allclose(risk["probability"][:4], risk["observed"][:4], atol=0.05)
    assert gx.check(full, replicates=20).summary()["within"].sum() > 80

    sizes = {"warmup": 150, "draws": 150, "chains": 1}
    posterior = gx.sample_posterior(TRUTH, data, InGroups(8), key=KEY, fixed=HELD, **sizes)
    assert abs(posterior.model.share - full.model.share) < full.standard_errors["share"]


@pytest.mark.study
def test_the_page_runs_as_a_script(tmp_path):
    run = run_python("-c", "\n".join(BLOCKS), cwd=tmp_path, timeout=600, MPLBACKEND="agg")
    assert run.returncode == 0, run.stderr
    assert "convective.range" in run.stdout
