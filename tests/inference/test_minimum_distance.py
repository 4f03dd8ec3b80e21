import jax
import numpy as np
import pytest
from scipy import optimize, special, stats
from scipy.spatial.distance import pdist

import gsmix_jax as gx
from gsmix_jax.errors import collect_warnings
from gsmix_jax.inference.estimators.distance import least_squares, tables
from gsmix_jax.kernels import Compact
from tests.helpers import with_gaps

GRID = np.mgrid[1:4, 1:4].reshape(2, -1).T / 6
KERNEL, START = Compact(0.25, 1), gx.CauchyConvolution(Compact(), cells=64)


def simulate(model, rows=3000):
    return gx.Data(model.sample(jax.random.key(0), GRID, rows), GRID, missing=())


@pytest.fixture(scope="module")
def data():
    return simulate(gx.CauchyConvolution(KERNEL, cells=64))


@pytest.mark.parametrize("sd", [0.5, 3, 40])
def test_a_pairs_normal_spread_is_the_maximum_of_scipys_likelihood(sd):
    random = np.random.default_rng(0)
    x = 0.4 * random.standard_cauchy(500) + sd * random.standard_normal(500)
    best = optimize.minimize_scalar(
        lambda s: -np.log(special.voigt_profile(x[:400], s, 0.4)).sum(), bounds=(0, 100)
    )
    found = jax.jit(least_squares.likeliest_sd)(x, np.arange(500) < 400, 0.4)
    assert found == pytest.approx(best.x, rel=3e-3)


@pytest.mark.parametrize("scale", ["likelihood", "median"])
def test_the_estimate_is_that_of_least_squares_in_scipy(data, scale):
    data, weights = with_gaps(data), np.add.outer(*[np.arange(1.0, 10)] * 2)
    x = stats.cauchy.ppf(data.to_frame().rank().to_numpy() / (np.isfinite(data.values).sum(0) + 1))
    pairs = np.triu_indices(9, 1)
    gaps = [(y := x[:, j] - x[:, k])[np.isfinite(y)] for j, k in zip(*pairs, strict=True)]
    median = scale == "median"
    scales = [np.median(np.abs(y)) if median else stats.cauchy.fit(y, floc=0)[1] for y in gaps]
    angles = np.linspace(0, np.pi, 2001)[1:-1, None]

    def residuals(values):
        reach, shape = values
        v = np.maximum(0, 1 - pdist(GRID) / (2 * reach * np.sin(angles)))
        chi = ((shape + 2) * v ** (shape + 1) - (shape + 1) * v ** (shape + 2)).sum(0) / 2000
        return np.sqrt(weights[pairs] * list(map(len, gaps))) * (2 - 2 * chi - scales)

    fit = gx.fit(START, data, gx.MinimumDistance(scale=scale, weights=weights))
    expected = optimize.least_squares(residuals, [0.25, 1]).x
    np.testing.assert_allclose(list(fit.estimates.values()), expected, rtol=2e-3)


@pytest.mark.study
def test_errors_come_from_the_bootstrap_and_are_saved(data, tmp_path):
    fit = gx.fit(START, data)
    fit = fit.with_bootstrap(gx.bootstrap(fit, jax.random.key(0), 40))
    assert abs(fit.estimates["kernel.range"] - 0.25) < 3 * fit.standard_errors["kernel.range"] < 0.1
    fit.save(tmp_path / "fit.gsmix")
    assert gx.load(tmp_path / "fit.gsmix").standard_errors == fit.standard_errors
    assert np.isnan(fit.log_likelihood)
    with pytest.raises(gx.InputError, match="no likelihood"):
        gx.compare({"a": fit})
    with pytest.raises(gx.InputError, match="no likelihood"):
        gx.sample_posterior(START, data, key=jax.random.key(0))
    ax, pairs = gx.plot_spearman(fit), np.triu_indices(9, 1)
    line, points = ax.lines[0].get_xydata(), ax.collections[0].get_offsets()
    np.testing.assert_allclose(np.interp(pdist(GRID), *line.T), fit.model.spearman(GRID)[pairs])
    np.testing.assert_allclose(points[:, 1], stats.spearmanr(data.values)[0][pairs])


MIXTURE = gx.CauchyGaussianMixture(Compact(), gx.PoweredExponential(), cells=64)


@pytest.mark.parametrize("weight", [0.7, 2, 5])
@pytest.mark.study
def test_tables_tell_the_kernel_from_the_gaussian_part(weight):
    truth = gx.CauchyGaussianMixture(KERNEL, gx.PoweredExponential(1, 1), weight, cells=64)
    start, data = gx.replace(MIXTURE, {"weight": 0.0}), with_gaps(simulate(truth, 20_000))
    fit = gx.fit(start, data, fixed={"correlation.smoothness": 1})
    assert fit.converged
    assert list(fit.estimates.values()) == pytest.approx([0.25, 1, 1, 1, weight], rel=0.15)


@pytest.mark.study
def test_a_gaussian_part_that_is_not_there_is_said():
    data = with_gaps(simulate(gx.CauchyConvolution(KERNEL, cells=64), 20_000))
    fixed = {"correlation.smoothness": 1}
    with collect_warnings():
        fit = gx.fit(MIXTURE, data, fixed=fixed)
    assert fit.estimates["weight"] == 0
    assert any("has no weight" in note for note in fit.fit_warnings)


@pytest.mark.study
def test_tables_serve_a_correlation_with_a_direction_on_the_models_scale():
    correlation = gx.Anisotropic(gx.PoweredExponential(1, 1), 3, 0.5)
    data = simulate(gx.CauchyGaussianMixture(KERNEL, correlation, 2, cells=64), 20_000)
    start = gx.CauchyGaussianMixture(Compact(), gx.Anisotropic(gx.PoweredExponential()))
    found = gx.fit(start, data, margins="model").estimates
    assert list(found.values()) == pytest.approx([0.25, 1, 1, 1, 3, 0.5, 2], rel=0.15)


def test_tables_pool_the_chosen_pairs_by_their_weights_and_rows(data):
    data, pairs, weights = with_gaps(data), [(0, 1), (1, 2), (0, 8), (0, 4)], [1, 3, 2, 0]
    seen = gx.MinimumDistance(pairs=pairs, weights=weights).prepare(data, "ranks")
    found = tables.count_tables(seen, pooled=True)
    u = data.to_frame().rank().to_numpy() / (np.isfinite(data.values).sum(0) + 1)
    counts = [
        weight * np.histogram2d(*u[:, pair].T, np.r_[0, found.edges + 1e-12, 1])[0]
        for pair, weight in zip(pairs, weights, strict=True)
    ]
    expected = np.array([counts[0] + counts[1], counts[2]])
    weighted = found.shares * found.weights[:, None, None]
    np.testing.assert_allclose(weighted / weighted.sum(), expected / expected.sum())
    np.testing.assert_allclose(found.geometry.distances, [1 / 6, 8**0.5 / 6])


def test_an_estimator_that_cannot_serve_is_refused(data):
    with pytest.raises(gx.InputError, match="scale or threshold"):
        gx.MinimumDistance(scale="median", threshold=0.9)
    with pytest.raises(gx.InputError, match="not Cauchy"):
        gx.fit(MIXTURE, data, gx.MinimumDistance(scale="median"))


@pytest.mark.study
def test_the_mixture_passes_the_false_minimum():
    truth = gx.CauchyGaussianMixture(KERNEL, gx.PoweredExponential(1, 1), 2, cells=64)
    start = gx.replace(truth, {"weight": 0.6, "correlation.range": 0.3, "kernel.range": 0.1})
    fixed = {"correlation.smoothness": 1, "kernel.shape": 1}
    with pytest.warns(gx.GsmixWarning, match="weight is pulled"):
        found = gx.fit(
            start, simulate(truth, 20_000), gx.MinimumDistance(threshold=0.99), fixed=fixed
        )
    assert found.estimates["kernel.range"] == pytest.approx(0.25, rel=0.1)
    assert found.estimates["weight"] == pytest.approx(2, rel=0.15)
    assert found.estimates["correlation.range"] == pytest.approx(1, rel=0.3)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (gx.kernels.PoweredExponential(0.02, 0.6), "exponential limit"),
        (Compact(0.02, 1), "nothing identifies"),
    ],
)
def test_what_the_data_cannot_tell_is_said(kernel, message):
    with collect_warnings():
        fit = gx.fit(START, simulate(gx.CauchyConvolution(kernel, cells=64)))
    assert any(message in note for note in fit.fit_warnings)


@pytest.mark.study
def test_a_moving_maximum_is_recovered_by_pairwise():
    fit = gx.fit(gx.MovingMaximum(Compact()), simulate(gx.MovingMaximum(KERNEL), 300))
    for name, truth in {"kernel.range": 0.25, "kernel.shape": 1}.items():
        assert abs(fit.estimates[name] - truth) < 3 * fit.standard_errors[name] < 2 * truth


def test_a_start_in_the_wrong_units_does_no_harm(data):
    tiny = gx.CauchyConvolution(Compact(0.00025, 1), cells=64)
    assert gx.fit(tiny, data).estimates == pytest.approx(gx.fit(START, data).estimates, rel=0.01)


@pytest.mark.study
def test_a_moving_maximums_power_stays_where_pairs_have_a_density():
    kernel, sites = gx.kernels.PoweredExponential, np.random.default_rng(0).random((6, 2))
    values = gx.MovingMaximum(kernel(0.3, 1.2)).sample(jax.random.key(3), sites, 200)
    with collect_warnings():
        fit = gx.fit(gx.MovingMaximum(kernel()), gx.Data(values, sites))
    assert list(fit.estimates.values()) == pytest.approx([0.3, 1.2], rel=0.35)
