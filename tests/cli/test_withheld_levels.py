"""The margins command on records that mislead, and on fits that fail."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gsmix_jax as gx

FILES = "v.csv --sites s.csv"
QUANTILES = np.random.default_rng(0).permutation(np.arange(0.5, 35) / 35)
ORDINARY = stats.genextreme.ppf(QUANTILES, -0.1, 100, 30)
FLASHY = 10 ** (4 * QUANTILES)  # A river whose floods span four orders of magnitude.


def write(index, **columns):
    pd.DataFrame(columns, index).to_csv("v.csv")
    Path("s.csv").write_text("site,x,y\nA,0,0\nB,1,0\n")


def test_a_wild_level_is_withheld_everywhere_and_its_site_is_named(gsmix):
    write(pd.RangeIndex(1981, 2016, name="year"), A=ORDINARY, B=FLASHY)
    status, out, err = gsmix(f"{FILES} --out o", "margins")
    assert (status, "withheld at site B, for a level far beyond" in err) == (0, True)
    assert "B        50      withheld" in out
    table = pd.read_csv("o/return-levels.csv", index_col="site")
    assert table.loc["B", ["return_level", "standard_error", "lower", "upper"]].isna().all()
    expected = stats.genextreme.isf(0.02, *stats.genextreme.fit(ORDINARY, loc=100, scale=30))
    assert table.loc["A", "return_level"] == pytest.approx(expected, rel=1e-4)
    with pytest.warns(gx.GsmixWarning, match="withheld at site B"):
        drawn = gx.plot_site_levels(gx.load("o/margins.gsmix")).lines[0].get_xdata()
    assert list(drawn) == pytest.approx([expected], rel=1e-4)


def test_a_fit_that_gives_no_level_ends_with_status_1(gsmix):
    write(pd.RangeIndex(1981, 2016, name="year"), A=np.maximum(ORDINARY - 105, 0))
    status, out, _ = gsmix(f"{FILES} --vary zero_mass=none --json", "margins")
    (row,) = json.loads(out)["return_levels"]
    assert (status, row["return_level"], row["withheld"]) == (1, None, "a fit that failed")


def test_the_options_that_messages_name_settle_the_reading(gsmix):
    days, random = pd.date_range("2001", "2020-12-31", name="date"), np.random.default_rng(0)
    rain = np.ceil(random.exponential(4, len(days)))
    wet = random.random(len(days)) < 0.3
    write(days[wet], A=rain[wet])

    def run(options):
        line = f"{FILES} --family gpd --threshold 10 --fix shape=0 --json {options}"
        return json.loads(gsmix(line, "margins")[1])

    excesses = rain[wet & (rain > 10)] - 11
    scale = 1 / np.log1p(1 / excesses.mean())  # Whole excesses of an exponential are geometric.
    for options, years in (("", 20), ("--absent gaps --per-year 365", wet.sum() / 365)):
        level = run(options)["return_levels"][0]["return_level"]
        assert level == pytest.approx(10.5 + scale * np.log(50 * len(excesses) / years), rel=1e-3)
    exact = run("--absent 0 --resolution 0")
    assert exact["estimates"]["scale"] == pytest.approx(excesses.mean() + 1)
    assert (exact["rounding"], len(exact["warnings"])) == ({}, 1)
