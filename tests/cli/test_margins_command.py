import json
from pathlib import Path

import pandas as pd
import pytest

import gsmix_jax as gx

WIND = "--dataset irish-wind"


def test_from_a_daily_record_to_levels_at_stations_and_elsewhere(gsmix):
    Path("at.csv").write_text("site,lon,lat\n=1+1,-9.05,53.27\n[bold]$x^$,-8.47,51.9\n")
    line = f"{WIND} --vary shape=constant --at at.csv --period 10 --period 50 --out o"
    status, out, err = gsmix(line, "margins")
    assert (status, "taking annual maxima" in err, "[bold]$x^$" in out) == (0, True, True)
    maxima = gx.block_maxima(gx.datasets.irish_wind())
    expected = gx.fit_margins(gx.margins.GEV(shape=gx.Constant()), maxima).return_levels([10, 50])
    table = pd.read_csv("o/return-levels.csv")
    assert table.upper[table.station].tolist() == pytest.approx(expected.upper.tolist())
    assert table.site[~table.station].unique().tolist() == ["'=1+1", "[bold]$x^$"]
    elsewhere = gx.load("o/margins-at.gsmix").return_levels([10, 50], gx.read_sites("at.csv"))
    assert table.lower[~table.station].tolist() == pytest.approx(elsewhere.lower.tolist())
    assert {path.name for path in Path("o").glob("*.png")} == {"return-levels.png", "quantiles.png"}


def test_json_of_a_trend_in_winter_maxima(gsmix):
    line = f"{WIND} --maxima 12,1,2 --vary trend=constant --fix shape=0 --time 1970 --json"
    found = json.loads(gsmix(line, "margins")[1])
    assert found["standard_errors"]["trend"] > 0
    assert {(row["period"], row["time"]) for row in found["return_levels"]} == {(50, 1970)}
    assert "under 80% complete" in found["warnings"][0]


@pytest.mark.study
def test_fit_takes_maxima_and_margins(gsmix):
    line = f"{WIND} --maxima year --model smith --margins gev --fix margins.shape=0 --joint"
    status, out, _ = gsmix(f"{line} --out o")
    fit = gx.load("o/smith.gsmix")
    assert (status, fit.problem.joint, fit.estimates["margins.shape"]) == (0, True, 0)
    assert "The margins are GEV(location=PerSite(12 values" in out


@pytest.mark.parametrize(
    ("command", "line", "message"),
    [
        ("margins", "--family weibull", "--family cannot be"),
        ("margins", "--vary shape", "NAME=HOW"),
        ("margins", "--vary df=site", "choose from location, scale, trend, shape"),
        ("margins", "--threshold 0.9", "for the spliced and gpd"),
        ("margins", "--family spliced --coverage 0.5", "--coverage needs --maxima"),
        ("margins", "--at nowhere.csv", "nowhere.csv"),
        ("fit", "--joint", "needs margins with parameters"),
    ],
)
def test_bad_options_end_with_status_2(gsmix, command, line, message):
    status, out, err = gsmix(f"{WIND} {line}", command)
    assert (status, out) == (2, "")
    assert message in err
