import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gsmix_jax as gx
from gsmix_jax.data.rounding import lattice_step, lower_edge
from gsmix_jax.errors import collect_warnings
from gsmix_jax.margins import GEV, GPD, ExtendedGPD, Spliced

WIND = 9 * np.random.default_rng(0).weibull(2, 7305)
KNOT = 0.514444  # In m/s.


def fitted(margin, values):
    with collect_warnings():
        return gx.fit_margins(margin, values, block=1)


def by_intervals(law, values, step, start):
    def loss(p):
        return -np.log(law(*p).sf(values - step / 2) - law(*p).sf(values + step / 2) + 1e-300).sum()

    return optimize.minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-7}).x


def gpd_by_intervals(values):
    excesses = values[values > 15] - 15.5
    return by_intervals(lambda s, c: stats.genpareto(c, 0, s), excesses, 1, [2.5, 0])


@pytest.mark.parametrize("threshold", [15, 15.5, 15.9])
def test_thresholds_with_the_same_exceedances_give_one_fit(threshold):
    fit = fitted(GPD(threshold), WIND.round())
    assert_allclose(list(fit.estimates.values()), [15.5, *gpd_by_intervals(WIND.round())], 1e-4)


def test_rounding_can_be_switched_off_or_given(tmp_path):
    values = WIND.round()
    shape, _, scale = stats.genpareto.fit(values[values > 15], floc=15)
    exact = fitted(GPD(15, resolution=0), values)
    assert_allclose(list(exact.estimates.values()), [15, scale, shape], 1e-3)
    (given := fitted(GPD(15, resolution=1), values)).save(tmp_path / "fit.gsmix")
    levels = gx.load(tmp_path / "fit.gsmix").return_levels(per_year=365)
    assert_allclose(levels, fitted(GPD(15), values).return_levels(per_year=365))
    assert fitted(GPD(15), WIND).model.rounding is None
    assert given.model.rounding.steps.tolist() == [1]
    with pytest.raises(gx.InputError, match="resolution"):
        GPD(15, resolution=-1)


def test_each_site_has_its_own_step_even_if_it_was_converted():
    knots = WIND.round()
    values = np.c_[knots, (KNOT * knots).round(1), WIND.round(2)]
    fit = fitted(GPD([15, 7.7, 15]), gx.Data(values, [0, 1, 2]))
    assert_allclose(fit.model.rounding.steps, [1, KNOT, 0], rtol=0.01)
    scale, shape = gpd_by_intervals(knots)
    assert_allclose(fit.model.shape.values[:2], shape, atol=0.015)
    assert_allclose(fit.model.scale.values[:2], [scale, KNOT * scale], rtol=0.03)


@pytest.mark.parametrize(
    ("values", "step"),
    [
        (WIND, 0),
        (np.repeat(WIND[:40], 3), pytest.approx(0, abs=0.1)),
        (5 * (WIND / 5).round(), 5),
        (((WIND.round() - 32) / 1.8).round(1), pytest.approx(1 / 1.8, rel=0.01)),
        (np.r_[WIND.round(), WIND[:100]], 1),
        (WIND[:30].round(), 1),
    ],
)
def test_the_step_is_found(values, step):
    assert lattice_step(values) == step


def test_an_edge_allows_for_numbers_that_were_never_recorded():
    values = np.array([12, 13, 17, 18.0])
    edges = [lower_edge(threshold, values, 1) for threshold in (11, 13, 14.2, 16, 16.9)]
    assert edges == [11.5, 13.5, 14.5, 16.5, 16.5]


@pytest.mark.study
def test_coarse_maxima_and_spliced_tails_are_fitted_by_intervals():
    maxima = stats.genextreme.rvs(0.2, 30, 1, 80, random_state=0).round()
    expected = by_intervals(lambda a, s, c: stats.genextreme(-c, a, s), maxima, 1, [30, 1, 0])
    assert_allclose(list(fitted(GEV(), maxima).estimates.values()), expected, 1e-4)
    tail = fitted(Spliced(np.mean(WIND.round() <= 15)), WIND.round())
    assert_allclose(list(tail.estimates.values()), gpd_by_intervals(WIND.round()), 1e-4)


@pytest.mark.study
def test_the_greatest_value_keeps_a_probability_below_one():
    """The fitted support ends in the interval of the greatest value, short of the value itself."""
    values = stats.genextreme.ppf(np.arange(0.5, 200) / 200, 0.7, 30, 1.9).round()
    fit = fitted(GEV(), values)
    assert fit.model.quantile(1.0) < values.max()
    assert fit.to_uniform().values.max() < 1


@pytest.mark.study
def test_an_extended_gpd_is_recovered_from_coarse_values():
    truth = ExtendedGPD(3, 0.1, 0.3, 1.5, 6)
    values = np.asarray(truth.quantile(np.arange(0.5, 4000) / 4000))
    fit = fitted(ExtendedGPD(), (values / 2).round() * 2)
    assert fit.model.rounding.steps.tolist() == [2]
    assert_allclose(fit.model.quantile([0.9, 0.999]).ravel(), truth.quantile([0.9, 0.999]), 0.03)
