"""Events, totals and low extremes on the command line."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gsmix_jax as gx

WIND = gx.datasets.irish_wind()


def test_events_are_listed_with_the_extremal_index(gsmix):
    status, out, _ = gsmix("--dataset irish-wind --threshold DUB=20 --run 2 --out found", "events")
    assert status == 0
    assert "0.4251" in out  # As in R's evd, like the count of 170.
    events = pd.read_csv("found/events.csv", parse_dates=["time"])
    assert len(events) == pd.read_csv("found/extremal-index.csv")["events"].item() == 170
    np.testing.assert_array_equal(WIND.to_frame().loc[events["time"], "DUB"], events["peak"])
    assert Path("found/mean-residual-life.png").exists()


def test_spells_of_low_running_means(gsmix):
    line = "--dataset irish-wind --site DUB --mean 7 --lower --run 7 --json"
    found = json.loads(gsmix(line, "events")[1])
    means = WIND.to_frame()["DUB"].rolling(7).mean()
    assert min(each["peak"] for each in found["events"]) == pytest.approx(means.min())
    assert found["sites"][0]["threshold"] == pytest.approx(means.quantile(0.05))


@pytest.mark.study
def test_the_levels_of_events_and_of_minima(gsmix):
    WIND.to_frame()[["DUB"]].assign(DUB=lambda f: -f["DUB"]).to_csv("cold.csv")
    Path("one.csv").write_text("site,x,y\nDUB,0,0\n")
    line = "cold.csv --sites one.csv --family gpd --threshold -20.01 --resolution 0 --lower"
    assert "give run=" in gsmix(f"{line} --json", "margins")[2]
    status, out, log = gsmix(f"{line} --run 2 --out events", "margins")
    assert (status, "-31.96" in out, "count rows" in log) == (0, True, False)  # As in R's evd.
    low, high = (
        json.loads(gsmix(f"{each} --total 3 --json", "margins")[1])["return_levels"]
        for each in ("cold.csv --sites one.csv --minima year", "--dataset irish-wind --maxima year")
    )
    assert low[0]["lower"] == pytest.approx(-high[WIND.sites.names.index("DUB")]["upper"])


@pytest.mark.study
def test_a_saved_fit_of_lows_is_asked_in_the_records_sign(gsmix):
    values = pd.read_csv("values.csv", index_col=0) + 100
    values.to_csv("values.csv")
    _, out, _ = gsmix("values.csv --sites sites.csv --model gaussian --lower --out low")
    assert "in its lowest 1%" in out
    level = values["b"].quantile(0.1)
    risk = json.loads(gsmix(f"low/gaussian.gsmix --below b={level} --json", "risk")[1])
    assert risk["joint_risk"][0]["probability"] == pytest.approx(0.1, abs=0.01)
    assert "--below" in gsmix("low/gaussian.gsmix --above 99", "risk")[2]
    found = json.loads(gsmix("low/gaussian.gsmix --date 2000-01-03 --json", "predict")[1])
    np.testing.assert_allclose([each["median"] for each in found["predictions"]], values.iloc[2])
