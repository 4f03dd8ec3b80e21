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
