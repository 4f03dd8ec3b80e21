import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gsmix_jax.data import Data, Sites, datasets
from gsmix_jax.errors import GsmixWarning, InputError

SITES = Sites([[0, 0], [3, 4]], ["A", "B"])
VALUES = [[1.5, 2], [np.nan, 4]]
DATES = pd.to_datetime(["2000-01-01", "2000-01-02"])
WIDE = pd.DataFrame(VALUES, DATES, ["A", "B"], dtype=float)
LONG = WIDE.rename_axis("date").reset_index().melt("date", var_name="station")


@pytest.mark.parametrize(
    "values",
    [
        VALUES,
        [[1.5, 2], [None, 4]],
        jnp.array(VALUES),
        np.ma.masked_equal([[1.5, 2], [7, 4]], 7),
        WIDE.convert_dtypes(),
        WIDE[["B", "A"]].rename(columns=str.lower),
        pd.DataFrame(VALUES),
    ],
)
def test_containers_give_the_same_values(values):
    data = Data(values, SITES)
    assert_array_equal(data.values, VALUES)
    assert data.sites.names == ("A", "B")
    assert data.values.dtype == np.float64
    assert not data.values.flags.writeable


def test_frames_give_names_and_times_and_come_back():
    data = Data(WIDE, SITES.coordinates)
    pd.testing.assert_frame_equal(data.to_frame(), WIDE)
    assert repr(data) == "Data(2 rows × 2 sites, 2000-01-01 to 2000-01-02, 25% missing)"
    assert data.select("B").values.tolist() == [[2], [4]]
    assert Data(pd.DataFrame(VALUES), SITES).times is None


def test_numeric_ids_under_any_heading_are_matched_by_name():
    sites = pd.DataFrame({"wmo": [12, 11], "x": [5, 0], "y": [0, 0]})
    data = Data(pd.DataFrame(VALUES, columns=[11, 12]), sites).select(["11", "12"])
    assert_array_equal(data.values, VALUES)
    assert data.sites.coordinates[:, 0].tolist() == [0, 5]


@pytest.mark.parametrize(
    "frame",
    [
        WIDE,
        WIDE[::-1],
        WIDE.reset_index(),
        WIDE.assign(when=["1 Jan 2000", "2 Jan 2000"]).reset_index(drop=True),
        WIDE.assign(date=DATES.date).set_axis([7, 3]),
        LONG,
        LONG.dropna()[::-1],
        LONG.set_index(["date", "station"]),
        LONG.astype({"station": "category", "value": "Float64"}),
    ],
)
@pytest.mark.parametrize("sites", [SITES, pd.DataFrame({"id": ["A", "B"], "x": [0, 3], "y": 0})])
def test_from_frame(frame, sites):
    data = Data.from_frame(frame, sites)
    assert_array_equal(data.values, VALUES)
    assert data.sites.names == ("A", "B")
    assert list(data.times) == list(DATES)


def test_from_frame_names_plain_coordinates_after_the_columns():
    data = Data.from_frame(WIDE.reset_index(drop=True).assign(year=[2001, 2000]), [0, 1])
    assert data.sites.names == ("A", "B")
    assert_array_equal(data.values, VALUES[::-1])


@pytest.mark.parametrize(
    ("values", "times", "message"),
    [
        ([[1, 2], [3, np.inf]], DATES, r"site B, row 1 \(2000-01-02\): the value is infinite"),
        ([[1, 2], ["calm", 4]], None, "site A, row 1: 'calm' is not a number"),
        (np.ones((2, 3)), None, "transpose"),
        ([[1, 2], [3]], None, "differ in length"),
        (np.ones((0, 2)), None, "no rows"),
        (np.ones((2, 2), complex), None, "real numbers"),
        (VALUES, [1], "1 times for 2 rows"),
        (VALUES, [DATES[0], pd.NaT], "row 1 has no time"),
        (WIDE.assign(C=1), None, "column C"),
        (WIDE.assign(a=1), None, "duplicate columns for site A"),
        ([[12, 9999], [30, 4]], None, "site B, row 0: 9999 .* code"),
    ],
)
def test_bad_values_are_named(values, times, message):
    with pytest.raises(InputError, match=message):
        Data(values, SITES, times)


@pytest.mark.parametrize("code", [-9999, -999.9, -99, -32768, np.float32(-99.9)])
def test_a_negative_code_becomes_a_gap_with_a_notice(code):
    values = [[12, 1], [code, 2], [30, 3]]
    with pytest.warns(GsmixWarning, match="site A, row 1: .* missing value"):
        assert_array_equal(Data(values, SITES).values[:, 0], [12, np.nan, 30])
    assert np.isnan(Data(values, SITES, missing=[code]).values[1, 0])
    assert Data(values, SITES, missing=[]).select("A").values[1, 0] == code


@pytest.mark.parametrize(
    "values",
    [
        np.random.default_rng(0).standard_t(1, (200_000, 2)),
        np.random.default_rng(1).standard_t(0.2, (20_000, 2)),
        [[1013, 999], [999.9, 1002]],
        [[-99, -120], [40, -80]],
        [[99.9, 20], [31, 40]],
    ],
)
def test_real_values_are_not_taken_for_codes(values):
    assert_array_equal(Data(values, SITES).values, values)


def test_usable_drops_sites_and_keeps_every_row():
    data = Data([[1, 7, np.nan, np.nan], [2, 7, np.nan, 3], [3, 7, np.nan, 4]], np.arange(4))
    with pytest.warns(GsmixWarning, match=r"1 \(constant at 7\) and 2 \(empty\)") as notices:
        usable = data.usable()
    assert len(notices) == 1
    assert usable.sites.names == ("0", "3")
    assert_array_equal(usable.values, data.values[:, [0, 3]])
    assert usable.usable() is usable
    with pytest.raises(InputError, match="nothing to fit"):
        data.select([1, 2]).usable()


def test_bundled_data():
    wind, heat = datasets.irish_wind(), datasets.colorado_tmax()
    assert wind.shape == (6574, 12)
    assert wind.to_frame().loc["1961-01-02", "VAL"] == 16.88
    assert wind.sites.select(["DUB", "VAL"]).distances()[0, 1] == pytest.approx(317, abs=1)
    assert heat.shape == (103, 45)
    assert heat.to_frame().loc[1896, "CO050848"] == 27.9
    assert {name: column[0] for name, column in heat.sites.covariates.items()} == {"altitude": 2298}
