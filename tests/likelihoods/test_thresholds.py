import numpy as np
import pytest

import gsmix_jax as gx
from tests.helpers import ROWS, SITES, simulate

NAMED = gx.Sites(SITES[:3], ["A", "B", "C"])


@pytest.fixture(scope="module")
def data():
    return gx.Data(simulate("gaussian").values[:, :3], NAMED)


def exceedances(data, threshold):
    return gx.log_likelihood(data, gx.Censored(threshold)).observations.counted.sum(1).tolist()


@pytest.mark.parametrize("threshold", [0, 1, 95, -0.1, np.nan, [0.9, 1.2], {"A": 2}])
def test_a_threshold_outside_the_unit_interval(threshold):
    with pytest.raises(gx.InputError, match="probability strictly between 0 and 1"):
        gx.Censored(threshold)


@pytest.mark.parametrize(
    ("threshold", "message"),
    [
        ("0.95", "must be a probability"),
        ([0.9, 0.9], "2 thresholds for 3 sites"),
        ({"A": 0.9, "B": 0.9}, "no threshold for site C"),
        ({"A": 0.9, "B": 0.9, "C": 0.9, "D": 0.9}, "threshold for D, which is not a site"),
        (0.999, "no value exceeds the threshold 0.999 in these 401 rows"),
    ],
)
def test_thresholds_that_do_not_suit_the_data(data, threshold, message):
    with pytest.raises(gx.InputError, match=message):
        exceedances(data, threshold)


@pytest.mark.parametrize("threshold", [[0.5, 0.8, 0.9], {"C": 0.9, "B": 0.8, "A": 0.5}])
def test_thresholds_stay_with_their_sites_when_one_is_left_out(data, threshold):
    stuck = gx.Data(np.c_[np.ones(ROWS), data.values[:, 1:]], NAMED)
    with pytest.warns(gx.GsmixWarning, match="A"):
        assert exceedances(stuck, threshold) == [80, 40]


def test_a_threshold_inside_a_mass_of_ties(data):
    rain = gx.Data(np.maximum(data.values, np.quantile(data.values, [0.6], axis=0)) + 1, NAMED)
    with pytest.raises(gx.InputError, match=r"mass of ties at site A, where 60%.*at least 0\.6"):
        exceedances(rain, 0.5)


def test_coarse_rounding_across_the_threshold_gets_a_warning(data):
    with pytest.warns(gx.GsmixWarning, match="ties across the threshold"):
        exceedances(gx.Data(np.c_[data.values[:, 0].round(), data.values[:, 1:]], NAMED), 0.97)


def test_few_exceedances_get_a_warning(data):
    with pytest.warns(gx.GsmixWarning, match="a typical site has 2 values"):
        exceedances(data, 0.995)


def test_too_many_sites_are_sent_to_another_method():
    rng = np.random.default_rng(0)
    with pytest.raises(gx.InputError, match=r"100 sites, not 101; use gx\.CensoredPairwise"):
        exceedances(gx.Data(rng.random((50, 101)), rng.random((101, 2))), 0.9)
