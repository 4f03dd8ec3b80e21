import jax
import numpy as np
import pytest
from scipy import stats

import gsmix_jax as gx
from gsmix_jax.errors import collect_warnings
from gsmix_jax.inference.blocks import errors_in_half_interval
from tests.helpers import CORRELATION, SITES, dry_and_gappy, persistent_student, values_of

METHOD, ROWS = gx.CensoredPairwise(0.9), 3000
STUDENT = gx.mixture("student", gx.PoweredExponential())
TRUTH = {"correlation.range": 60.0, "correlation.smoothness": 1.2, "scale.df": 4.0}


def record(seed=0, lag=0.6):
    return gx.Data(dry_and_gappy(persistent_student(seed, SITES, ROWS, lag=lag), seed), SITES)


@pytest.fixture(scope="module")
def fit():
    return gx.fit(STUDENT, record(), METHOD)


@pytest.fixture(scope="module")
def repeats():
    with collect_warnings():
        return [gx.fit(STUDENT, record(seed), METHOD) for seed in range(120)]


@pytest.mark.study
def test_errors_match_the_spread_over_dry_gappy_persistent_records(repeats):
    for name, truth in TRUTH.items():
        logs = np.log([each.estimates[name] / truth for each in repeats])
        errors = [each.standard_errors[name] / each.estimates[name] for each in repeats]
        assert abs(np.median(logs)) < 0.3 * logs.std()
        assert np.median(errors) / (np.ptp(np.quantile(logs, [0.16, 0.84])) / 2) == pytest.approx(
            1, abs=0.2
        )
    ends = np.array([[each.intervals(0.9)[name] for name in TRUTH] for each in repeats])
    truth = list(TRUTH.values())
    assert 0.85 <= ((ends[..., 0] < truth) & (truth < ends[..., 1])).mean() <= 0.95


def test_the_block_follows_the_persistence(fit):
    assert 10 <= fit.block <= 60
    assert fit.with_block(None).block == fit.block
    assert fit.warnings == []
    independent = fit.with_block(1)
    assert (
        independent.standard_errors["correlation.range"] < fit.standard_errors["correlation.range"]
    )
    assert "serially dependent" in independent.warnings[0]
    assert gx.fit(STUDENT, record(lag=0.0), METHOD).block == 1


def test_a_rows_influence_is_the_effect_of_leaving_out_its_block(fit):
    """The jackknife ranks the data again, so it holds the effect through the ranks too."""
    data, moves = fit.data, np.linalg.solve(fit.sensitivity.information, fit.sensitivity.scores.T).T
    found, expected = [], []
    for start in range(0, ROWS, 300):
        values = np.array(data.values)
        values[start : start + 300] = np.nan
        without = gx.fit(fit.model, gx.Data(values, SITES), METHOD)
        expected.append(
            np.log(fit.estimates["correlation.range"] / without.estimates["correlation.range"])
        )
        found.append(moves[start : start + 300, 0].sum())
    assert np.corrcoef(found, expected)[0, 1] > 0.9
    assert np.std(found) / np.std(expected) == pytest.approx(0.9, abs=0.2)


@pytest.mark.study
def test_profiles_and_the_bootstrap_agree_with_the_sandwich(fit):
    name = "correlation.range"
    assert gx.profile(fit, name).interval() == pytest.approx(fit.intervals()[name], rel=0.05)
    replicates = gx.bootstrap(fit, jax.random.key(0), 100)
    assert (replicates.scheme.kind, replicates.scheme.block) == ("blocks", fit.block)
    assert replicates.standard_errors[name] == pytest.approx(fit.standard_errors[name], rel=0.25)


def test_clic_prefers_the_true_family(fit):
    gaussian = gx.fit(gx.mixture("gaussian", gx.PoweredExponential()), fit.data, METHOD)
    assert list(gx.compare({"gaussian": gaussian, "student": fit}).index) == ["student", "gaussian"]
    other = gx.fit(gaussian.model, fit.data, gx.CensoredPairwise(0.91))
    with pytest.raises(gx.InputError, match="likelihoods differ"):
        gx.compare({"a": gaussian, "b": other})


def test_margins_give_the_units_and_change_no_estimate(fit, tmp_path):
    with_units = gx.fit(STUDENT, fit.data, METHOD, gx.margins.Spliced(0.95, shape=gx.Shrunk()))
    assert with_units.margins.block == fit.block
    with_units.save(tmp_path / "fit.gsmix")
    for each in (gx.load(tmp_path / "fit.gsmix"), with_units.on_ranks()):
        assert {k: each.standard_errors[k] for k in TRUTH} == pytest.approx(fit.standard_errors)
        assert (each.block, each.clic) == (fit.block, pytest.approx(fit.clic))


@pytest.mark.study
def test_risk_intervals_from_the_sandwich_match_the_spread_of_the_risk(repeats):
    tables = [gx.joint_risk(each, 3.0, draws=2**13).loc[[1, 4]] for each in repeats[:60]]
    logs = np.log([table["probability"] for table in tables])
    errors = np.median([np.log(table["upper"] / table["lower"]) / 4 for table in tables], axis=0)
    assert errors / logs.std(0) == pytest.approx([1, 1], abs=0.25)


@pytest.mark.study
@pytest.mark.parametrize(
    "truth",
    [
        gx.LocalMixture(gx.mixture("laplace", CORRELATION), gx.PoweredExponential(40.0, 1.0)),
        gx.Inverted(gx.BrownResnick(50.0, 1.0)),
        pytest.param(gx.BrownResnick(50.0, 1.0), marks=pytest.mark.study),
        pytest.param(gx.HuserWadsworth(CORRELATION, 0.6), marks=pytest.mark.study),
        pytest.param(
            gx.WithNugget(gx.mixture("laplace", CORRELATION), 0.6), marks=pytest.mark.study
        ),
        pytest.param(
            gx.CauchyConvolution(gx.kernels.PoweredExponential(20.0, 1.5)), marks=pytest.mark.study
        ),
    ],
    ids=lambda model: type(model).__name__,
)
def test_every_kind_of_model_is_recovered_saved_and_checked(truth, tmp_path):
    values = np.asarray(truth.sample(jax.random.key(3), SITES, 12_000))
    data, known = gx.Data(dry_and_gappy(values), SITES, missing=()), values_of(truth)
    fixed = {name: value for name, value in known.items() if name.endswith("smoothness")}
    start = gx.replace(truth, dict.fromkeys(known, gx.UNSET))
    gx.fit(start, data, METHOD, fixed=fixed).save(tmp_path / "fit.gsmix")
    fit = gx.load(tmp_path / "fit.gsmix")
    for name, (low, high) in fit.intervals(0.999).items():
        assert low < known[name] < high
    assert fit.warnings == []
    assert gx.plot_chi(fit).lines
    table = gx.check(fit, replicates=5).by_distance.loc["chi"]
    np.testing.assert_allclose(table["observed"], table["model"], atol=0.06)


@pytest.mark.study
def test_the_adjusted_posterior_has_the_sandwichs_spread(fit):
    posterior = gx.sample_posterior(STUDENT, fit.data, METHOD, key=jax.random.key(0), chains=1)
    for name in ("correlation.range", "correlation.smoothness"):
        assert posterior.draws[name].std() == pytest.approx(fit.standard_errors[name], rel=0.25)


def test_a_fit_that_misses_the_record_says_so_and_its_advice_helps():
    """The calm days are independent, and the storms are very dependent."""
    random = np.random.default_rng(0)
    storms = persistent_student(0, SITES, ROWS, df=1e6, reach=300.0, lag=0.0)
    data = gx.Data(np.where(storms > 1.2, 10 + storms, random.random(storms.shape)), SITES)
    gaussian = gx.mixture("gaussian", gx.PoweredExponential())
    with collect_warnings():
        fit = gx.fit(gaussian, data)
    with pytest.warns(gx.GsmixWarning, match=r"misses the record.*understates.*CensoredPairwise"):
        fit.summary()
    assert gx.fit(gaussian, data, METHOD).summary().attrs["warnings"] == []


def test_an_errors_in_half_intervales_further_where_few_blocks_carry_the_variance():
    even, ruled = np.tile([1.0, -1.0], 200), np.r_[[1.0, -1.0] * 2, np.zeros(396)]
    reach = errors_in_half_interval(np.c_[even, ruled, np.zeros(400)], 0.9)
    np.testing.assert_allclose(reach[[0, 2]], stats.t.ppf(0.95, 399) * np.sqrt(400 / 399))
    # Four equal blocks are like a Poisson count of four, whose chi-square has 8 degrees of freedom.
    assert reach[1] == pytest.approx(stats.t.ppf(0.95, 8) * np.sqrt(4 / 3), rel=2e-3)
