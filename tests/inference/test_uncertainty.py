import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gsmix_jax as gx
from gsmix_jax.data.hints import Hints
from gsmix_jax.inference.treatments.scales import rank_corrections
from gsmix_jax.inference.uncertainty.schemes import Scheme
from gsmix_jax.parameters.space import Space
from tests.helpers import CORRELATION, ROWS, SITES, simulate, values_of, with_gaps

GAUSSIAN = gx.mixture("gaussian", gx.PoweredExponential())


def errors(result):
    return np.array(list(result.standard_errors.values()))


@pytest.mark.parametrize(("margins", "gaps"), [("ranks", 0), ("model", 0), ("ranks", 0.4)])
@pytest.mark.study
def test_sandwich_and_bootstrap_errors_match_the_spread_of_estimates(margins, gaps):
    datasets = (with_gaps(simulate("gaussian", seed), gaps) for seed in range(300))
    fits = [gx.fit(GAUSSIAN, data, margins=margins) for data in datasets]
    spread = np.std([list(fit.estimates.values()) for fit in fits], axis=0)
    # The plain sandwich is the error of the maximisers, and the corrected one is tested apart.
    assert_allclose(np.mean([errors(fit.sandwich) for fit in fits[:40]], axis=0), spread, rtol=0.12)
    replicates = [gx.bootstrap(fit, jax.random.key(k), 30) for k, fit in enumerate(fits[:8])]
    assert_allclose(np.mean([errors(r) for r in replicates], axis=0), spread, rtol=0.2)


def test_plausible_models_scatter_as_the_sandwich_or_the_bootstrap_says():
    fit = gx.fit(GAUSSIAN, simulate("gaussian"))
    drawn = [list(values_of(model).values()) for model in fit.plausible_models(1000)]
    assert_allclose(np.mean(drawn, 0), list(fit.corrected_estimates.values()), rtol=0.01)
    assert_allclose(np.cov(drawn, rowvar=False), fit.covariance, rtol=0.15)
    replicates = gx.bootstrap(fit, jax.random.key(0), 5)
    models = fit.with_bootstrap(replicates).plausible_models(9)
    assert [m.correlation.range for m in models] == list(replicates.draws["correlation.range"])


def test_the_rank_correction_is_its_definition():
    rng = np.random.default_rng(0)
    values, mixed = rng.integers(0, 6, (20, 3)).astype(float), rng.normal(size=(2, 3, 20))
    values[rng.random(values.shape) < 0.2] = np.nan
    expected = np.zeros((20, 2))
    for site, column in enumerate(values.T):
        has = ~np.isnan(column)
        effect = (column[has, None] <= column[has]) @ mixed[:, site, has].T / has.sum()
        expected[has] += effect - effect.mean(0)
    assert_allclose(rank_corrections(values, mixed), expected, atol=1e-12)


def test_blocks_undo_the_false_precision_of_repeated_rows():
    once = simulate("gaussian")
    fit = gx.fit(GAUSSIAN, once, margins="model")
    repeated = gx.fit(GAUSSIAN, gx.Data(np.repeat(once.values, 4, 0), SITES), margins="model")
    assert_allclose(errors(repeated), errors(fit), rtol=0.2)
    with pytest.warns(gx.GsmixWarning, match="serially dependent"):
        assert_allclose(repeated.with_block(1).summary().standard_error, errors(fit) / 2, rtol=0.01)
    assert_allclose(repeated.with_block(4).summary().standard_error, errors(fit), rtol=1e-3)


def test_the_criteria_of_a_true_model_are_near_aic_and_bic():
    fit = gx.fit(GAUSSIAN, simulate("gaussian"), margins="model")
    assert fit.clic == pytest.approx(fit.aic, abs=1)
    assert fit.cbic == pytest.approx(2 * np.log(ROWS) - 2 * fit.log_likelihood, abs=3)


def test_a_parameter_that_the_data_do_not_determine_has_no_error():
    with (
        pytest.warns(gx.GsmixWarning, match="too few for 2 correlation parameters"),
        pytest.warns(gx.GsmixWarning, match="do not determine"),
    ):
        fit = gx.fit(GAUSSIAN, simulate("gaussian").select([0, 1]), margins="model")
    with pytest.warns(gx.GsmixWarning, match="do not determine"):
        assert "not determined" in fit.summary().note.tolist()


def test_a_bootstrap_repeats_itself_and_belongs_to_its_fit():
    fit = gx.fit(GAUSSIAN, simulate("gaussian", 1))
    replicates = gx.bootstrap(fit, jax.random.key(0), replicates=40)
    assert replicates.failed == 0
    assert fit.with_bootstrap(replicates).intervals() == replicates.intervals()
    first, second = (gx.bootstrap(fit, jax.random.key(1), 3).standard_errors for _ in range(2))
    assert first == second
    with pytest.raises(gx.InputError, match="of another fit"):
        gx.fit(GAUSSIAN, simulate("gaussian")).with_bootstrap(replicates)


def test_replicates_on_a_bound_leave_the_interval_open_towards_it():
    model = gx.mixture("student", CORRELATION, df=9)
    draws = np.r_[np.geomspace(4, 100, 90), np.full(10, 1000)]
    space = Space.of(model, ["scale.df"], Hints(simulate("gaussian")))
    found = gx.Bootstrap({"scale.df": 9.0}, {"scale.df": draws}, {}, draws > 0, Scheme(), space)
    low, high = found.intervals()["scale.df"]
    assert 4 < low < 5
    assert high == pytest.approx(1000)


def test_compare_ranks_the_true_model_first_and_refuses_unlike_likelihoods():
    data = simulate("gaussian")
    fit = gx.fit(GAUSSIAN, data, margins="model")
    wrong = gx.fit(GAUSSIAN, data, margins="model", fixed={"correlation.smoothness": 0.5})
    table = gx.compare({"wrong": wrong, "true": fit})
    assert table.index.tolist() == ["true", "wrong"]
    assert table.delta.tolist() == [0, wrong.aic - fit.aic]
    unlike = {
        "different data": gx.fit(GAUSSIAN, simulate("gaussian", 1), margins="model"),
        "margins differ": gx.fit(GAUSSIAN, data),
        "likelihoods differ": gx.fit(GAUSSIAN, data, gx.Restricted("scale"), "model"),
    }
    for reason, other in unlike.items():
        with pytest.raises(gx.InputError, match=f"a and b are not comparable.*{reason}"):
            gx.compare({"a": fit, "b": other})
