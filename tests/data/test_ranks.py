import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy.stats import rankdata

import gsmix_jax as gx
from gsmix_jax.data.persistence import serial_correlation
from gsmix_jax.data.ranks import uniform_ranks
from tests.helpers import SITES


@given(arrays(float, (12, 3), elements=st.sampled_from([-1.5, 0, 0.25, 2, 7, np.nan])))
def test_ranks_average_ties_and_keep_gaps(values):
    counts = (~np.isnan(values)).sum(0)
    assert_allclose(
        uniform_ranks(values), rankdata(values, axis=0, nan_policy="omit") / (counts + 1)
    )


def test_empirical_chi_counts_joint_exceedances():
    rising = np.arange(9.0)
    data = gx.Data(np.c_[rising, [0, 1, 2, 3, 4, 5, 8, 6, 7], -rising], SITES[:3])
    assert_allclose(gx.empirical_chi(data, 0.75)[0], [1, 0.5, 0])
    assert_allclose(gx.empirical_chi(data, 0.75, "lower")[0], [1, 1, 0])


def test_a_gap_is_not_counted_as_a_calm_day():
    rising = np.arange(100.0)
    data = gx.Data(np.c_[rising, np.where(rising % 2, rising, np.nan)], SITES[:2])
    assert gx.empirical_chi(data, 0.8)[0, 1] == 1


def test_a_small_level_for_the_lower_tail_is_questioned():
    data = gx.Data(np.random.default_rng(0).normal(size=(50, 2)), SITES[:2])
    with pytest.warns(gx.GsmixWarning, match="use u=0.95"):
        gx.empirical_chi(data, 0.05, "lower")


def test_serial_correlation_tells_ordered_days_from_shuffled_ones():
    wind = gx.datasets.irish_wind()
    shuffled = gx.Data(np.random.default_rng(0).permutation(wind.values), wind.sites)
    assert serial_correlation(uniform_ranks(wind.values)) > 0.5
    assert abs(serial_correlation(uniform_ranks(shuffled.values))) < 0.05
