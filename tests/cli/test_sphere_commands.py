import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gsmix_jax as gx
from tests.helpers import SITES

# The fixture's sites, 100 km to a side, become a region of 100° by 80° across the date line.
LON, LAT = (SITES[:, 0] + 310) % 360 - 180, 0.8 * SITES[:, 1] - 10


@pytest.fixture
def wide(gsmix):
    sites = pd.read_csv("sites.csv").drop(columns=["x", "y"]).assign(lon=LON, lat=LAT)
    sites.to_csv("sites.csv", index=False)
    Path("at.csv").write_text("site,lon,lat\nP,140,0\nQ,-140,50\nR,140,55\n")
    return gsmix


@pytest.mark.study
def test_from_a_fit_on_the_sphere_to_new_places(wide):
    status, _, err = wide("values.csv --sites sites.csv --sphere --model gaussian --out o")
    assert (status, "distorts" in err, Path("o/report.html").exists()) == (0, False, True)
    (saved,) = Path("o").glob("*.gsmix")
    expected = gx.Sites.from_lonlat(LON, LAT, sphere=True)
    np.testing.assert_allclose(gx.load(saved).data.sites.distances(), expected.distances())

    line = f"{saved} --reading b=0.9 --probabilities"
    found = json.loads(wide(f"{line} --at at.csv --json --out p", "predict")[1])
    assert [(row["lon"] % 360, row["lat"]) for row in found["predictions"]] == [
        (140, 0),
        (220, 50),
        (140, 55),
    ]
    assert (found["warnings"], Path("p/prediction.png").exists()) == ([], True)
    status, out, _ = wide(f"{saved} --grid 4 --rows 3 --probabilities", "simulate")
    assert (status, out.splitlines()[0].count("grid")) == (0, len(expected.grid(4)))
    Path("at.csv").write_text("site,x,y\nP,140,0\n")
    status, _, err = wide(f"{line} --at at.csv", "predict")
    assert status != 0
    assert "longitude" in err
