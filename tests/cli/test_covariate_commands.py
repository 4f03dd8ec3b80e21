import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gsmix_jax as gx
from tests.helpers import reference

EVD = reference("evd_covariates")
FILES = "maxima.csv --sites places.csv --time-covariates gmst.csv"


@pytest.fixture
def files(gsmix):
    years, x = pd.Index(range(1961, 2021), name="year"), np.array(EVD["x"])
    noise = np.random.default_rng(0).normal(size=60)
    pd.DataFrame({"A": x, "B": x + noise - 5}, years).to_csv("maxima.csv")
    pd.DataFrame({"site": ["A", "B"], "x": [0, 1], "y": [0, 1]}).to_csv("places.csv", index=False)
    pd.DataFrame({"gmst (K)": EVD["gmst"]}, years)[::-1].to_csv("gmst.csv")
    pd.DataFrame({"gmst": EVD["gmst"]}, years)[3:].to_csv("short.csv")
    return gsmix


def test_the_location_follows_a_lone_covariate_at_each_site(files):
    asked = "--given gmst=1.2 --reference gmst=0 --above A=33 --json"
    status, out, _ = files(f"{FILES} {asked}", "margins")
    found, (location, slope, scale, shape) = json.loads(out), EVD["estimates"]
    assert status == 0
    assert found["return_levels"][0]["return_level"] == pytest.approx(EVD["level"][0], 1e-4)
    now, then = stats.genextreme.sf(33, -shape, [location + 1.2 * slope, location], scale)
    assert found["probability_ratio"][0]["ratio"] == pytest.approx(now / then, 1e-3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (FILES.replace("gmst.csv", "short.csv"), "gmst is missing at 3 of the 60 rows"),
        (FILES.replace("gmst.csv", "places.csv"), "a column headed year or date"),
        (f"{FILES} --reference gmst=0", "--reference needs the value"),
        ("maxima.csv --sites places.csv --vary location=gmst", "--time-covariates"),
    ],
)
def test_bad_input_is_named(files, line, message):
    status, _, error = files(line, "margins")
    assert status == 2
    assert message in " ".join(error.split())


@pytest.mark.study
def test_a_saved_fit_gives_the_risk_in_any_climate(files):
    fitted = f"{FILES} --model gaussian --margins gev --vary location=site+gmst --json --out out"
    assert files(f"{fitted} --fix correlation.smoothness=1")[0] == 0
    asked = "--above A=34 --given gmst=1 --reference gmst=0.5 --json"
    found = json.loads(files(f"out/gaussian.gsmix {asked}", "risk")[1])
    e = gx.load("out/gaussian.gsmix").margins.estimates
    locations = e["location[A]"] + e["location.gmst"] * np.array([1, 0.5])
    now, then = stats.genextreme.sf(34, -e["shape[A]"], locations, e["scale[A]"])
    answers = found["joint_risk"][0]["probability"], found["probability_ratio"][0]["ratio"]
    assert_allclose(answers, [now, now / then], 0.01)
