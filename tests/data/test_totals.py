"""Running totals follow the times."""

import numpy as np
import pandas as pd
import pytest

import gsmix_jax as gx


@pytest.mark.parametrize("length", [3, "3D", "3d", "72h", pd.Timedelta(days=3)])
def test_totals_are_pandas_and_never_reach_across_a_gap_or_a_break(length):
    frame = gx.datasets.irish_wind().to_frame().iloc[:1200, :2]
    frame.iloc[::50, 0] = np.nan
    frame = frame[frame.index.month < 4]
    found = gx.totals(data := gx.Data(frame, [0, 1], units="mm"), length)
    expected = frame.asfreq("D").rolling(3).sum().loc[frame.index]
    np.testing.assert_allclose(found.values, expected)
    np.testing.assert_allclose(gx.totals(data, length, mean=True).values, expected / 3)
    assert found.units == "mm"


def test_a_duration_takes_each_sites_own_steps():
    values = np.ones((240, 2))
    values[np.arange(240) % 24 != 9, 1] = np.nan
    data = gx.Data(values, [0, 1], pd.date_range("2001", periods=240, freq="h"), absent="gaps")
    assert np.nanmax(gx.totals(data, "2D").values, 0).tolist() == [48, 2]


def test_equal_totals_stay_tied_and_dry_ones_zero():
    found = gx.totals(gx.Data([0.1, 0.2, 0, 0, 0.3], [0]), 2).values[1:, 0]
    assert found.tolist() == [0.3, 0.2, 0, 0.3]


@pytest.mark.parametrize(
    ("length", "words"),
    [(0, "1 or more"), (2.5, "or a duration"), ("3", "or a duration"), ("36h", "no site has")],
)
def test_a_bad_length_is_refused(length, words):
    with pytest.raises(gx.InputError, match=words):
        gx.totals(gx.datasets.irish_wind(), length)
