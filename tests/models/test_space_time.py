import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gsmix_jax as gx
from gsmix_jax.data.steps import even_steps
from gsmix_jax.errors import collect_warnings
from gsmix_jax.inference.uncertainty.schemes import Scheme
from gsmix_jax.models.base import Lags

POINTS = np.array([[0.0, 0], [1, 0], [0, 2], [2, 2.5], [0.4, 0.3]])
CORRELATION = gx.PoweredExponential(2.0, 1.0)
GAUSSIAN = gx.mixture("gaussian", CORRELATION)
STUDENT = gx.mixture("student", CORRELATION, df=4.0)
LOCAL = gx.LocalMixture(STUDENT, gx.PoweredExponential(3.0, 1.0))
DISTANCES = np.linalg.norm(POINTS[:, None] - POINTS, axis=2)


def autoregression(random, n, a, matrix):
    x = random.multivariate_normal(np.zeros(len(matrix)), matrix, n)
    for t in range(1, n):
        x[t] = a * x[t - 1] + np.sqrt(1 - a * a) * x[t]
    return x


def series(seed, n, a, b=None, local=False):
    """Simulate the Gaussian, Student or local Student process in time, without the library."""
    random = np.random.default_rng(seed)
    w = autoregression(random, n, a, np.exp(-DISTANCES / 2))
    if b is None:
        return w
    v = autoregression(random, n, b, np.exp(-DISTANCES / 3) if local else np.eye(1))
    return w / np.sqrt(stats.chi2.isf(stats.norm.cdf(v), 4) / 4)


def test_the_log_likelihood_is_a_sum_over_pairs_that_follow_the_times():
    times = np.delete(np.arange(260), [7, 8, 50, *range(100, 157)])
    x = series(0, 260, 0.6)[times, :3]
    shuffled = np.random.default_rng(0).permutation(len(times))
    data = gx.Data(x[shuffled], POINTS[:3], 5 * times[shuffled])
    # White noise lowers the correlation of two sites, and not that of a site with itself.
    model = gx.SpaceTime(gx.mixture("gaussian", gx.WhiteNoise(CORRELATION, 0.2)), 0.6)
    function = gx.log_likelihood(data, gx.CensoredPairwise(0.8, lags=2))
    cuts = np.asarray(function.observations.tasks.classes.cuts)
    classes = np.searchsorted(cuts, (stats.rankdata(x, axis=0) - 0.5) / len(x))
    edges, row = stats.norm.ppf(np.r_[1e-15, cuts, 1 - 1e-15]), {t: k for k, t in enumerate(times)}
    grid, total = np.stack(np.meshgrid(edges, edges, indexing="ij"), -1), 0.0
    for lag, i, j in np.ndindex(3, 3, 3):
        if lag or i < j:
            rho = 0.6**lag * (1 if i == j else 0.8 * np.exp(-DISTANCES[i, j] / 2))
            cdf = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(grid)
            cells = np.log(np.diff(np.diff(cdf, axis=0), axis=1))
            pairs = [(row[t], row[t + lag]) for t in times if t + lag in row]
            total += sum(cells[classes[s, i], classes[t, j]] for s, t in pairs) / max(lag, 1)
    assert float(function(model)) == pytest.approx(total, rel=1e-5)
    assert float(function.terms(model).sum()) == pytest.approx(total, rel=1e-5)


@pytest.mark.study
@pytest.mark.parametrize("process", [STUDENT, LOCAL])
def test_lagged_probabilities_and_draws_agree_with_an_independent_simulation(process):
    model, u, n = gx.SpaceTime(process, 0.7, 0.4), np.array([0.9]), 60_000
    geometry = model.geometry_of(POINTS).at_pairs(np.array([[0, 0, 0], [1, 1, 1]]))
    lags = Lags(np.array([0, 2, 1]), np.array([False, False, True]))
    found = np.asarray(jax.jit(type(model).lagged_survival)(model, geometry, lags, u)).ravel()
    for x in (series(1, n, 0.7, 0.4, process is LOCAL), model.sample(jax.random.key(0), POINTS, n)):
        a, b = (np.asarray(x) > stats.t.ppf(0.9, 4)).T[:2]
        shares = [(a & b).mean(), (a[:-2] & b[2:]).mean(), (a[:-1] & a[1:]).mean()]
        np.testing.assert_allclose(shares, found, atol=0.003)


@pytest.mark.parametrize("process", [GAUSSIAN, pytest.param(STUDENT, marks=pytest.mark.study)])
def test_with_no_autocorrelation_it_is_its_process(process):
    model, data = gx.SpaceTime(process, 0.0, 0.0), gx.Data(series(2, 300, 0), POINTS, range(300))
    for lags in (0, 2):
        function = gx.log_likelihood(data, gx.CensoredPairwise(0.9, lags=lags))
        assert float(function(model)) == pytest.approx(float(function(process)), rel=1e-5)
    np.testing.assert_array_equal(model.chi(POINTS), process.chi(POINTS))


@pytest.fixture(scope="module")
def fit():
    dates = pd.date_range("1990", periods=12_000)
    summer = dates.month.isin([6, 7, 8])
    data = gx.Data(series(3, 12_000, 0.7)[summer], POINTS, dates[summer])
    return gx.fit(gx.SpaceTime(gx.mixture("gaussian", gx.PoweredExponential())), data)


def assert_recovered(fit, truth):
    assert fit.converged
    assert list(fit.estimates) == list(truth)
    for name, value in truth.items():
        assert abs(fit.estimates[name] - value) < 3 * fit.standard_errors[name] < value


def test_a_fit_to_summers_recovers_the_parameters_and_is_saved(fit, tmp_path):
    truth = {"process.correlation.range": 2, "process.correlation.smoothness": 1}
    assert_recovered(fit, truth | {"autocorrelation": 0.7})
    assert fit.misfit_warnings == []
    fit.save(tmp_path / "fit.gsmix")
    loaded = gx.load(tmp_path / "fit.gsmix")
    assert repr(loaded.method) == "CensoredPairwise(0.9, lags=8)"
    assert (loaded.estimates, loaded.intervals()) == (fit.estimates, fit.intervals())


@pytest.mark.study
def test_a_fit_recovers_both_autocorrelations():
    data = gx.Data(series(4, 30_000, 0.5, 0.8), POINTS, range(30_000))
    model = gx.SpaceTime(gx.mixture("student", gx.PoweredExponential()))
    truth = {"process.correlation.range": 2, "process.correlation.smoothness": 1}
    truth |= {"process.scale.df": 4, "autocorrelation": 0.5, "mixing_autocorrelation": 0.8}
    assert_recovered(gx.fit(model, data, gx.CensoredPairwise(0.9, lags=3)), truth)


@pytest.mark.study
@pytest.mark.parametrize(("kind", "block"), [("blocks", 12), ("parametric", None)])
def test_a_bootstrap_keeps_the_autocorrelation_and_matches_the_sandwich(fit, kind, block):
    found = gx.bootstrap(fit, jax.random.key(0), 40, kind=kind, block=block, progress=False)
    values, error = found.draws["autocorrelation"], fit.standard_errors["autocorrelation"]
    assert abs(np.mean(values) - fit.estimates["autocorrelation"]) < 0.6 * error
    assert np.std(values) == pytest.approx(error, rel=0.35)


def test_no_lag_reaches_from_one_resampled_block_into_the_next(fit):
    scheme = Scheme("blocks", 20)
    later = scheme.problem(fit.problem, fit.estimate, 0).observations.tasks.lagged.later
    days = fit.data.times[scheme.rows(0, n := len(fit.data.values))]
    follows = np.asarray(later[3]) < n
    assert 0.7 < follows.mean() < 0.86
    assert ((days[later[3][follows]] - days[follows]).days == 3).all()


def test_steps_follow_any_calendar_and_clock():
    import xarray as xr

    days = xr.date_range("2001-02-28", periods=5, calendar="360_day", use_cftime=True)
    assert even_steps(days[[0, 1, 2, 4]]).positions.tolist() == [0, 1, 2, 4]
    for step in ("h", "D", "MS", "YE"):
        times = pd.date_range("2001-10-27", periods=40, freq=step, tz="Europe/Berlin")
        assert even_steps(times.delete(5)).positions.tolist() == [*range(5), *range(6, 40)]


@pytest.mark.parametrize(
    ("times", "method", "message"),
    [
        (None, None, "lags follow the rows' times, and the data have none"),
        (np.r_[0:50, 50.5:100], None, "uneven: from 49.0 to 50.5 is 1.5 of the usual step"),
        (range(100), gx.CensoredPairwise(0.8, lags=70), "70 lags are too many"),
        (range(100), gx.CensoredPairwise(0.8), "without lags .* nothing of autocorrelation"),
        (range(100), gx.Full(), r"cannot fit SpaceTime; use [^;]*--lags 8\)$"),
    ],
)
def test_bad_records_and_methods_are_refused(times, method, message):
    with pytest.raises(gx.InputError, match=message), collect_warnings():
        gx.fit(gx.SpaceTime(GAUSSIAN), gx.Data(series(0, 100, 0.5), POINTS, times), method)


def test_bad_models_are_refused():
    with pytest.raises(gx.InputError, match="one Gaussian field, and BrownResnick is none"):
        gx.SpaceTime(gx.BrownResnick())
    with pytest.raises(gx.InputError, match="this process has both"):
        gx.SpaceTime(gx.LocationScaleMixture(CORRELATION, gx.laws.Exponential(), STUDENT.scale))
    with pytest.raises(gx.InputError, match=r"autocorrelation must lie in \(-1, 1\)"):
        gx.SpaceTime(GAUSSIAN, 1.0)
    with pytest.raises(gx.InputError, match="lags"):
        gx.CensoredPairwise(0.9, lags=-1)
