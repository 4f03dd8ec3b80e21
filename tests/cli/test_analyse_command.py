import json
from pathlib import Path

import pandas as pd
import pytest

FILES = "values.csv --sites sites.csv"


def test_it_prints_the_answer_and_writes_the_folder(gsmix):
    status, out, err = gsmix(f"{FILES} --model gaussian --isotropic --above 2 --out r", "analyse")
    assert status == 0
    assert "At least one of the 8 sites passes 2 on" in out
    assert "fitting and scoring gaussian" in err
    assert "under 3 years of record" in err
    written = {path.name for path in Path("r").iterdir()}
    assert {"report.html", "risk.csv", "comparison.csv", "gaussian.gsmix"} <= written
    status, out, err = gsmix("r/gaussian.gsmix --above 2 --json", "risk")
    first = json.loads(out)["joint_risk"][0]
    assert first["lower"] < first["probability"] < first["upper"]


def test_json_holds_the_choices_that_options_overrule(gsmix):
    options = "--model gaussian --isotropic --lower --block 7 --folds 2 --period 0.5 --json"
    status, out, _ = gsmix(f"{FILES} {options}", "analyze")
    found = json.loads(out)
    chosen = {row["subject"]: row["chosen"] for row in found["choices"]}
    assert (status, found["model"], chosen["Persistence"]) == (0, "gaussian", "Blocks of 7 days")
    assert chosen["Event"] == "Sites fall below their own 0.5-year level"
    assert sum(row["times_a_year"] for row in found["risk"]) == pytest.approx(16, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--rows hours", "choose from days, maxima"),
        ("--folds 1", "2 or more"),
        ("--above b=x", "NAME=NUMBER"),
    ],
)
def test_bad_options_end_with_one_message(gsmix, options, words):
    status, _, err = gsmix(f"{FILES} {options}", "analyse")
    assert status == 2
    assert words in err.splitlines()[-1]


def test_fit_takes_the_new_method_and_models(gsmix):
    status, out, _ = gsmix(f"{FILES} --inverted --model brown-resnick --threshold 0.8 --json")
    (found,) = json.loads(out)["fits"]
    assert (status, found["block"], list(found["estimates"])) == (
        0,
        1,
        ["process.range", "process.smoothness"],
    )
    assert "inverted-brown-resnick" in out
    status, _, err = gsmix(f"{FILES} --local --model gaussian")
    assert status == 2
    assert "has neither" in err


@pytest.mark.parametrize(
    ("option", "warned"), [("", False), ("--sphere", False), ("--plane", True)]
)
def test_it_warns_of_a_distorting_projection_only_if_that_is_used(gsmix, option, warned):
    sites = pd.read_csv("sites.csv")
    wide = sites.assign(lon=sites["x"] - 50, lat=0.8 * sites["y"] - 10).drop(columns=["x", "y"])
    wide.to_csv("sites.csv", index=False)
    # The bad option ends the command once the files are read, before any fit.
    status, _, err = gsmix(f"{FILES} {option} --model none", "analyse")
    assert (status, "there is no model" in err, "distorts" in err) == (2, True, warned)


@pytest.mark.study
def test_events_from_a_fit_in_time_to_its_risk(gsmix):
    assert gsmix(f"{FILES} --model gaussian --lags 2 --json --out r")[0] == 0
    status, out, _ = gsmix("r/space-time-gaussian.gsmix --above 1 --run 2", "risk")
    assert status == 0
    assert "events a year" in out
    status, _, err = gsmix(f"{FILES} --model schlather --space-time")
    assert status == 2
    assert "Schlather is none" in " ".join(err.split())
