import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import special, stats

import gsmix_jax as gx
from gsmix_jax.errors import collect_warnings
from tests.helpers import (
    CORRELATION,
    ROWS,
    SITES,
    correlation_matrix,
    simulate,
    values_of,
    with_gaps,
)

KEY, GAUSSIAN = jax.random.key(0), gx.mixture("gaussian", gx.PoweredExponential())
GUMBEL = gx.margins.GEV(10.0, 2.0, 0.0)


def held(model, data, margins="ranks"):
    """A fit that needs no search."""
    with collect_warnings():
        return gx.fit(model, data, margins=margins, fixed=values_of(model))


def quietly(function, *arguments, **options):
    with collect_warnings():
        return function(*arguments, **options)


@pytest.fixture(scope="module")
def fit():
    fit = gx.fit(GAUSSIAN, simulate("gaussian"))
    return fit.with_bootstrap(gx.bootstrap(fit, KEY, 50))


@pytest.mark.parametrize("u", [0.9, 0.9999])
def test_any_and_all_match_the_censored_likelihoods_cdf(u):
    """A row with no exceedance has the joint cdf as its term. The copula is symmetric."""
    model, calm = gx.mixture("student", CORRELATION, df=3), np.full((3, 8), 0.01)
    calm += np.linspace([0.1, 0.1, 0.98], [0.2, 0.98, 0.1], 8).T
    fit = held(model, gx.Data(calm, SITES), "uniform")
    risk = quietly(gx.joint_risk, fit, u, draws=2**15)
    if u == 0.9:
        term = quietly(gx.log_likelihood, fit.data, gx.Censored(u, 1024), "uniform").terms(model)[0]
        assert abs(risk.probability[1] + np.expm1(term)) < 3 * risk.monte_carlo_error[1] < 0.01
    normal = stats.multivariate_normal(cov=correlation_matrix(SITES), seed=0, maxpts=5000)
    z, per_level = np.arange(0.05, 4, 0.1), stats.chi(3, scale=stats.t.ppf(u, 3) / 3**0.5)
    everywhere = 0.1 * per_level.pdf(z) @ normal.cdf(-np.outer(z, np.ones(8)))
    assert (
        abs(risk.probability[8] - everywhere) < 3.5 * risk.monte_carlo_error[8] < 0.2 * everywhere
    )
    assert risk.probability.sum() == pytest.approx(8 * (1 - u))


def test_a_max_stable_risk_follows_from_its_extremal_coefficient():
    model = gx.BrownResnick(50, 1)
    fit = held(model, gx.Data(model.sample(KEY, SITES[:2], 50), SITES[:2]), "model")
    risk, theta = quietly(gx.joint_risk, fit, 5), float(model.extremal_coefficient(SITES[:2])[0, 1])
    either = -np.expm1(-theta / 5)
    gaps = risk.probability - [either, -2 * np.expm1(-1 / 5) - either]
    assert (np.abs(gaps) < 3 * risk.monte_carlo_error).all()


def test_the_irish_fit_gives_the_frequencies_of_the_record():
    data = gx.datasets.irish_wind()
    fit = held(gx.mixture("student", gx.PoweredExponential(1061.3, 0.723), df=20.25), data)
    risk = quietly(gx.joint_risk, fit, 15, draws=2**14)
    frequencies = [((data.values > 15).sum(1) >= k).mean() for k in range(1, 13)]
    assert_allclose(risk.observed, frequencies)
    assert_allclose(risk.probability, frequencies, rtol=0.15)
    assert_allclose(risk.times_a_year, 365.25 * risk.probability, rtol=1e-3)


def test_an_interval_on_ranks_holds_the_error_of_the_margin(fit):
    risk = gx.joint_risk(fit, {"2": 0.5}, level=0.8, draws=512).loc[1]
    p = (fit.data.values[:, 2] > 0.5).mean()
    assert risk.probability == pytest.approx(p)
    assert risk.upper - risk.lower == pytest.approx(
        2 * 1.282 * (p * (1 - p) / ROWS) ** 0.5, rel=0.3
    )


def test_regional_levels_of_a_gaussian_field_and_of_gumbel_margins():
    model, matrix = gx.mixture("gaussian", CORRELATION), correlation_matrix(SITES)
    fit = held(model, simulate("gaussian"), "model")
    table = quietly(gx.regional_return_levels, fit, 10, per_year=10).xs(10, level="period")
    mean = table.loc["mean"]
    assert (
        abs(mean.return_level - stats.norm.isf(0.01) * matrix.mean() ** 0.5)
        < 3 * mean.monte_carlo_error
        < 0.1
    )
    cdf = stats.multivariate_normal(cov=matrix, seed=0).cdf
    assert cdf(np.full(8, -table.return_level["minimum"])) == pytest.approx(0.01, rel=0.2)
    in_units = quietly(gx.regional_return_levels, fit, 10, per_year=10, margins=GUMBEL)
    expected = stats.gumbel_r.ppf(special.ndtr(table.return_level["maximum"]), 10, 2)
    assert in_units.return_level["maximum", 10] == pytest.approx(expected, rel=1e-4)


def test_a_prediction_is_kriging_between_the_margins(fit):
    readings, places = {"0": 14.0, "3": 9.0}, np.array([[50.0, 50.0]])
    found = gx.predict(fit, readings, places, margins=GUMBEL, draws=20_000).summary(0.8)
    matrix = np.asarray(fit.model.correlation.matrix(np.vstack([SITES[[0, 3]], places])))
    weights = np.linalg.solve(matrix[:2, :2], matrix[:2, 2])
    mean = weights @ special.ndtri(stats.gumbel_r.cdf([14, 9], 10, 2))
    z = stats.norm.ppf([0.5, 0.1, 0.9], mean, (1 - weights @ matrix[:2, 2]) ** 0.5)
    assert_allclose(found.iloc[0], stats.gumbel_r.ppf(special.ndtr(z), 10, 2), rtol=0.01)
    simulated = gx.simulate(fit, KEY, 2000, places, margins=GUMBEL).values[:, 0]
    assert stats.kstest(simulated, stats.gumbel_r(10, 2).cdf).pvalue > 0.01


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_cross_validation_gives_the_normal_crps(gaps):
    data, matrix = with_gaps(simulate("gaussian"), gaps), correlation_matrix(SITES)
    table = gx.cross_validate(held(gx.mixture("gaussian", CORRELATION), data, "model"))
    scores = []
    for x in data.values[np.isfinite(data.values[:, 5])]:
        if (seen := np.isfinite(x)).sum() > 1:
            precision, j = np.linalg.inv(matrix[seen][:, seen]), seen[:5].sum()
            z = (precision @ x[seen])[j] * (sd := precision[j, j] ** -0.5)
            scores.append(
                sd * (z * (2 * special.ndtr(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
            )
    assert table.rows["5"] == len(scores)
    assert table.crps["5"] == pytest.approx(np.mean(scores), rel=0.03)
    assert table.coverage.mean() == pytest.approx(0.9, abs=0.025)
    assert table.climate.mean() == pytest.approx(np.pi**-0.5, rel=0.1)


def test_envelopes_hold_a_true_model_and_expose_a_false_one(fit):
    right = gx.check(fit, 0.9)
    assert right.summary().sum()["within"] > 0.9 * right.summary().sum().sum()
    expected = gx.empirical_chi(fit.data, right.by_level.loc["chi"].index[2])[np.triu_indices(8, 1)]
    assert right.by_level.loc["chi"].observed.iloc[2] == pytest.approx(expected.mean())
    wrong = gx.check(held(gx.mixture("gaussian", gx.PoweredExponential(20, 1)), fit.data), 0.9)
    assert wrong.summary().above["spearman", "distance"] == 8
    ax = gx.plot_check(wrong, "chi_bar", "level", Figure().subplots())
    assert_allclose(ax.lines[1].get_ydata(), wrong.by_level.loc["chi_bar"].observed)


def test_the_margins_of_maxima_are_refused_for_days_and_degrees_are_noticed():
    wind = gx.datasets.irish_wind()
    fit = held(gx.mixture("gaussian", gx.WhiteNoise(CORRELATION, 0.3)), wind)
    yearly = quietly(gx.fit_margins, gx.margins.GEV(shape=0), gx.block_maxima(wind))
    with pytest.raises(gx.InputError, match="describe 1 rows a year and the fit 365"):
        gx.joint_risk(fit, 30, margins=yearly)
    with pytest.warns(gx.GsmixWarning, match="look like degrees"):
        gx.predict(fit, {"DUB": 20}, [[-8, 53]], probabilities=True)
    ends = gx.predict(fit, {"DUB": 20}, ["DUB", "BIR"]).quantile([0.1, 0.9])
    assert ends.loc["DUB"].tolist() == [20, 20]
    assert ends.loc["BIR", 0.1] < ends.loc["BIR", 0.9]


def test_the_record_is_not_counted_in_other_units_and_few_replicates_are_noticed(fit):
    assert quietly(gx.joint_risk, fit, 12, margins=GUMBEL, draws=512).observed.isna().all()
    with pytest.warns(gx.GsmixWarning, match="interval of 96.1% at most"):
        fit.intervals(0.99)


def test_a_transect_is_drawn_as_points():
    along = np.linspace(0, 1, 150)
    ax = gx.plot_field(along, np.c_[along, 2 * along], ax=Figure().subplots())
    assert_allclose(ax.collections[0].get_array(), along)


def test_a_map_of_chi_shows_the_models_own(fit):
    ax = gx.plot_chi_map(fit, "1", 0.9, SITES, Figure().subplots())
    assert_allclose(ax.collections[0].get_array(), fit.model.chi(SITES, 0.9)[1], atol=1e-6)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: gx.predict(fit, {"0": 1}, [[1, 2]]), "on ranks, so the data's units"),
        (lambda fit: gx.predict(fit, {"9": 1}), "unknown site 9"),
        (lambda fit: gx.predict(fit, [1, 2]), "one for each of the 8 sites"),
        (lambda fit: gx.predict(fit, {"0": np.nan}), "no reading"),
        (lambda fit: gx.predict(fit, {"0": -99}, margins=GUMBEL), "beyond what the margins"),
        (lambda fit: gx.predict(fit, {"0": 72}, margins=GUMBEL), "beyond what the margins"),
        (lambda fit: gx.bootstrap(fit.model, KEY), "needs the result of gx.fit"),
        (lambda fit: fit.with_bootstrap(100), "give the result of gx.bootstrap"),
        (lambda fit: gx.joint_risk(fit, 9), "level is beyond the margins: no value"),
        (lambda fit: gx.joint_risk(fit, 4, margins=gx.margins.GEV(0, 1, -0.5)), "upper end"),
        (lambda fit: gx.joint_risk(fit, {"0": 1}, ["0", "1"]), "no level for site 1"),
        (lambda fit: gx.joint_risk(fit.model, 1), "needs a dependence model"),
        (lambda fit: gx.regional_return_levels(fit), "beyond the record"),
        (lambda fit: gx.regional_return_levels(fit, 1e4, margins=GUMBEL, per_year=365), "too many"),
    ],
)
def test_what_cannot_be_answered_is_said(fit, ask, message):
    with pytest.raises(gx.InputError, match=message):
        ask(fit)
