import jax
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gsmix_jax as gx
from tests.helpers import (
    CORRELATION,
    ROWS,
    SITES,
    correlation_matrix,
    simulate,
    values_of,
    with_gaps,
)

GAUSSIAN = gx.mixture("gaussian", gx.PoweredExponential())
STUDENT = gx.mixture("student", gx.PoweredExponential())


def test_the_maximum_is_the_one_that_scipy_finds():
    data = simulate("student", df=4)

    def loss(logs):
        matrix = correlation_matrix(SITES, *np.exp(logs[:2]))
        return -stats.multivariate_t(shape=matrix, df=np.exp(logs[2])).logpdf(data.values).sum()

    peer = optimize.minimize(loss, np.log([60, 1.2, 4]), method="Nelder-Mead", tol=1e-7)
    fit = gx.fit(STUDENT, data, margins="model")
    assert fit.converged
    assert_allclose(list(fit.estimates.values()), np.exp(peer.x), rtol=1e-3)
    assert fit.log_likelihood == pytest.approx(-peer.fun, abs=1e-4)
    assert fit.aic == pytest.approx(2 * peer.fun + 6, abs=1e-3)


def test_metres_and_kilometres_give_the_same_fit():
    data = simulate("gaussian")
    km, metres = (gx.fit(GAUSSIAN, gx.Data(data.values, SITES * k)) for k in (1, 1000))
    in_km = metres.summary().iloc[:, :4].div([1000, 1], axis=0)
    assert_allclose(in_km, km.summary().iloc[:, :4], rtol=1e-6)
    assert metres.log_likelihood == pytest.approx(km.log_likelihood, abs=1e-6)


def test_new_data_of_the_same_shape_compile_nothing(caplog):
    gx.fit(GAUSSIAN, simulate("gaussian")).summary()
    other = gx.Data(
        simulate("gaussian", 1).values.round(2), gx.Sites(SITES[::-1], list("abcdefgh"))
    )
    gx.fit(GAUSSIAN, gx.Data(simulate("gaussian", 2).values.round(2), SITES)).summary()
    with jax.log_compiles():
        gx.fit(GAUSSIAN, other).summary()
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(1.0)
        assert "Compiling" in caplog.text


def test_starting_values_come_from_the_data_and_keep_what_is_given():
    start = gx.initialise(
        gx.mixture("student", gx.PoweredExponential(), df=7), simulate("gaussian")
    )
    assert values_of(start) == pytest.approx(values_of(gx.mixture("SM3", CORRELATION, df=7)), 0.3)
    assert start.scale.df == 7


def test_fixed_parameters_stay_and_have_no_error():
    fit = gx.fit(GAUSSIAN, simulate("gaussian"), fixed={"correlation.smoothness": 1.2})
    assert fit.estimates["correlation.smoothness"] == 1.2
    assert list(fit.standard_errors) == ["correlation.range"]
    assert fit.summary().note.tolist() == ["", "fixed"]
    low, high = fit.intervals(0.999)["correlation.range"]
    assert low < 60 < high


def test_with_everything_fixed_the_fit_is_an_evaluation():
    data, model = simulate("gaussian"), gx.mixture("gaussian", CORRELATION)
    fit = gx.fit(model, data, margins="model", fixed=values_of(model))
    exact = stats.multivariate_normal(cov=correlation_matrix(SITES)).logpdf(data.values).sum()
    assert fit.log_likelihood == pytest.approx(exact)
    assert fit.summary().note.tolist() == ["fixed", "fixed"]


@pytest.mark.parametrize("optimiser", [optax.adam(0.03), optax.lbfgs()], ids=["adam", "lbfgs"])
def test_any_optax_optimiser_reaches_the_same_maximum(optimiser):
    data = simulate("gaussian")
    fit = gx.fit(GAUSSIAN, data, optimiser=optimiser)
    assert fit.converged
    assert fit.estimates == pytest.approx(gx.fit(GAUSSIAN, data).estimates, rel=2e-3)


def test_a_fit_that_runs_out_of_steps_says_so():
    far = gx.mixture("gaussian", gx.PoweredExponential(3, 0.3))
    with pytest.warns(gx.GsmixWarning, match="did not converge in 1 steps"):
        fit = gx.fit(far, simulate("gaussian"), max_steps=1)
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)


@pytest.mark.parametrize("method", [gx.Full(), gx.TwoStep()], ids=["full", "two-step"])
def test_a_start_on_a_plateau_does_not_pass_for_a_maximum(method):
    data = simulate("gaussian")
    with pytest.warns(gx.GsmixWarning, match="given start led to a poorer fit"):
        fit = gx.fit(gx.mixture("gaussian", gx.PoweredExponential(0.1, 1.5)), data, method)
    assert fit.estimates == gx.fit(GAUSSIAN, data, method).estimates


def test_a_fit_on_a_boundary_says_so():
    light = np.sign(simulate("gaussian").values) * np.abs(simulate("gaussian").values) ** 0.9
    with pytest.warns(gx.GsmixWarning, match="scale.df is on a boundary"):
        fit = gx.fit(STUDENT, gx.Data(light * 0.9, SITES), margins="model")
    assert fit.boundary == {"scale.df": "upper"}
    assert np.isnan(list(fit.standard_errors.values())).tolist() == [False, False, True]


@pytest.mark.study
def test_white_noise_is_recovered_through_gaps():
    truth = gx.mixture("gaussian", gx.WhiteNoise(CORRELATION, 0.2))
    data = with_gaps(gx.Data(truth.sample(jax.random.key(0), SITES, 4000), SITES))
    fit = gx.fit(gx.mixture("gaussian", gx.WhiteNoise(gx.PoweredExponential())), data)
    for name, value in values_of(truth).items():
        assert abs(fit.estimates[name] - value) < 3 * fit.standard_errors[name] < 0.4 * value


@pytest.mark.parametrize("angle", [-1.5, 0.0, 0.8, 2.4])
def test_anisotropy_is_found_in_any_direction(angle):
    truth = gx.mixture("gaussian", gx.Anisotropic(CORRELATION, 2.5, angle))
    data = gx.Data(truth.sample(jax.random.key(0), SITES, 4000), SITES)
    fit = gx.fit(gx.mixture("gaussian", gx.Anisotropic(gx.PoweredExponential())), data)
    fitted = fit.model
    centre = np.mean(fit.intervals()["correlation.angle"])
    assert centre == pytest.approx(fit.corrected_estimates["correlation.angle"])
    assert fitted.correlation.ratio == pytest.approx(2.5, rel=0.1)
    assert abs(np.sin(fitted.correlation.angle - angle)) < 0.05


def test_a_bad_site_does_not_cost_the_others_their_rows():
    good = simulate("gaussian")
    sites = gx.Sites(np.r_[SITES, [[1, 1], [2, 2]]], [*"abcdefgh", "stuck", "empty"])
    data = gx.Data(np.c_[good.values, np.ones(ROWS), np.full(ROWS, np.nan)], sites)
    with pytest.warns(gx.GsmixWarning, match="stuck.*empty|empty.*stuck"):
        fit = gx.fit(GAUSSIAN, data)
    assert fit.estimates == pytest.approx(gx.fit(GAUSSIAN, good).estimates)


def test_few_rows_get_a_warning_about_the_ranks():
    with pytest.warns(gx.GsmixWarning, match="ranks bias"):
        gx.fit(GAUSSIAN, simulate("gaussian", rows=40))


def test_a_singular_start_is_explained():
    smooth = gx.mixture("gaussian", gx.PoweredExponential(1e8, 2))
    with pytest.raises(gx.InputError, match="singular at these sites"):
        gx.fit(smooth, simulate("gaussian"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"scale.nu": 3}}, "no parameter 'scale.nu'.*scale.df"),
        ({"fixed": {"scale.df": -3}}, "scale.df must lie in"),
        ({"fixed": ["scale.df"]}, "fixed must map"),
        ({"method": gx.Restricted()}, "Restricted cannot fit scale.df"),
        ({"method": gx.Full}, "method must be"),
        ({"joint": True}, "joint=True needs margins"),
        ({"block": 100}, "use at most 40"),
        ({"optimiser": "adam"}, "optimiser must be from Optax"),
        ({"data": np.ones((5, 8))}, "data must be a gx.Data"),
        ({"model": CORRELATION}, "must be a mixture"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(gx.InputError, match=message):
        gx.fit(**{"model": STUDENT, "data": simulate("gaussian")} | options)


def test_too_few_sites_for_the_method():
    with pytest.raises(gx.InputError, match=r"TwoStep needs at least 3 sites.*there are 2"):
        gx.fit(gx.mixture("LSM1", CORRELATION), simulate("gaussian").select([0, 1]), gx.TwoStep())


def test_a_size_beyond_memory_is_refused_at_once():
    rng = np.random.default_rng(0)
    data = gx.Data(rng.normal(size=(3, 300_000)), rng.normal(size=(300_000, 2)))
    with pytest.raises(gx.InputError, match=r"300,000 sites × 3 rows need about .* GB"):
        gx.fit(GAUSSIAN, data)
