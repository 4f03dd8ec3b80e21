import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gsmix_jax as gx

RANDOM = np.random.default_rng(0)
WIND = (8 * RANDOM.weibull(2, (7305, 2))).round(1)
RAIN = (RANDOM.pareto(5, (7305, 2)) * 50 * (RANDOM.random((7305, 2)) < 0.4)).round(1)
FROST = RANDOM.normal(5, 7, (7305, 2)).round(1)


def coded(values, code, count, extreme=None):
    values = values.copy()
    values[:count, 0] = code
    values[-1] = values[-1] if extreme is None else extreme
    return values


@pytest.mark.parametrize(
    ("values", "code", "count", "extreme"),
    [
        (WIND, 99, 26, 51.3),
        (WIND, 99, 1, [20, 51.3]),
        (WIND, 99.9, 3, 120.0),
        (WIND.round(), 99, 3, 70),
        (WIND, 999, 1, 700.0),
        (WIND * [1, 100], 999, 1, None),
        (WIND * 10, 9999, 1, 6000),
        (RAIN, 99.9, 20, None),
        (RAIN, 999.9, 2, 812.0),
    ],
)
def test_true_extremes_do_not_hide_a_positive_code(values, code, count, extreme):
    values = coded(values, code, count, extreme)
    with pytest.raises(gx.InputError, match=rf"missing=\[{code}\] \(--missing={code}\)"):
        gx.Data(values, [0, 1])
    assert np.isnan(gx.Data(values, [0, 1], missing=[code]).values[:count, 0]).all()


@pytest.mark.parametrize(
    ("values", "code", "count", "extreme"),
    [(RAIN, -9, 1, None), (WIND, -9.9, 5, None), (FROST, -99.9, 4, -80.0), (FROST, -9, 200, None)],
)
def test_nor_a_negative_one(values, code, count, extreme):
    with pytest.warns(gx.GsmixWarning, match=f"{code} is read as a code"):
        found = gx.Data(coded(values, code, count, extreme), [0, 1])
    assert np.isnan(found.values[:count, 0]).all()


@pytest.mark.parametrize(
    "values",
    [
        FROST,
        FROST.round(),
        RAIN.round(),
        (RAIN / 1.8).round() * 1.8,
        (3.6 * (2 * WIND).round(0) / 2 * 1.1).round(1),
        RANDOM.normal(90, 8, (7305, 2)).round().clip(max=99),
        RANDOM.normal(1005, 9, (7305, 2)).round(1),
        RANDOM.lognormal(RANDOM.uniform(3, 9, 300), 0.8, (70, 300)).round(),
    ],
)
def test_nines_among_their_neighbours_are_values(values):
    assert_array_equal(gx.Data(values, np.arange(values.shape[1])).values, values)


def test_the_advice_keeps_the_codes_that_are_known_already():
    values = coded(coded(coded(WIND, -9999, 9), 999, 6), 99, 3)
    with pytest.raises(gx.InputError, match=r'\[-9999, 99, 999\].*\[-9999, 99, "none"\]'):
        gx.Data(values, [0, 1], missing=[-9999, 99])
    found = gx.Data(values, [0, 1], missing=[-9999, 99, "none"]).values
    assert (np.isnan(found).sum(), np.nanmax(found)) == (6, 999)
