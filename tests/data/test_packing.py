import io
import json
from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gsmix_jax.data import Data, Sites
from gsmix_jax.data.packing import pack, unpack

DATES = pd.to_datetime(["2021-03-28 00:30", "2021-03-28 04:00"]).rename("date")


@pytest.mark.parametrize(
    "times",
    [
        None,
        DATES,
        DATES.as_unit("s"),
        DATES.tz_localize("UTC"),
        DATES.tz_localize("Europe/Dublin"),
        pd.to_datetime(["2021-01-01T00:00+05:30", "2021-01-02T00:00+05:30"]),
        pd.period_range("2000-01", periods=2, freq="M"),
        pd.to_timedelta([1, 2], unit="h"),
        [date(2000, 1, 1), date(2000, 1, 2)],
        pd.Index([1961, 1962], dtype="Int64", name="year"),
        range(2),
        [0.5, 1.5],
        ["007", "été"],
        pd.Categorical(["wet", "dry"]),
    ],
)
def test_round_trip_through_json_and_npz(times):
    sites = Sites.from_lonlat([1, 2], [50, 51], ["NA", "Zürich"], {"a/b": [1, np.nan]})
    data = Data([[-9999, np.nan], [1 / 3, 2]], sites, times, missing=[])
    meta, arrays = pack(data)
    file = io.BytesIO()
    np.savez(file, **arrays)
    file.seek(0)
    again = unpack(json.loads(json.dumps(meta)), np.load(file, allow_pickle=False))
    pd.testing.assert_frame_equal(again.to_frame(), data.to_frame(), check_exact=True)
    assert_array_equal(again.sites.coordinates, sites.coordinates)
    assert_array_equal(again.sites.covariates["a/b"], [1, np.nan])
    assert again.sites.projection == sites.projection


def test_the_first_layout_stays_readable():
    meta = {
        "names": ["A"],
        "covariates": ["altitude"],
        "projection": {"lon": 1.0, "lat": 2.0},
        "times": {"kind": "datetime", "unit": "s", "zone": 3600.0, "name": "date"},
    }
    arrays = {"values": [[5.0]], "coordinates": [[0.0, 0.0]], "covariate_0": [9], "times": [86400]}
    data = unpack(meta, {name: np.array(array) for name, array in arrays.items()})
    assert str(data.times[0]) == "1970-01-02 01:00:00+01:00"
    assert data.sites.covariates["altitude"][0] == 9
    assert data.sites.projection.lat == 2
