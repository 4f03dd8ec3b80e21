import io

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import gsmix_jax as gx
from gsmix_jax.analysis import event_sets
from gsmix_jax.analysis.future import future_of
from gsmix_jax.cli import app, main
from gsmix_jax.errors import collect_warnings
from tests.models.test_space_time import GAUSSIAN, POINTS, series

KEY, MARGIN = jax.random.key(0), gx.margins.GEV(10.0, 2.0, 0.1)
SITES = gx.Sites(POINTS, list("abcde"))
HELD = {"process.correlation.range": 2, "process.correlation.smoothness": 1, "autocorrelation": 0.9}


def held_fit(**options):
    data = gx.Data(series(1, 3024, 0.9), SITES, pd.date_range("1990", periods=3024, name="date"))
    with collect_warnings():
        return gx.fit(gx.SpaceTime(GAUSSIAN), data, fixed=HELD, **options)


@pytest.fixture(scope="module")
def fit():
    return held_fit()


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(event_sets, "_MOST_ROWS", 50)


def frame_of(fit, years, **options):
    with collect_warnings():
        return pd.concat(
            piece.to_frame() for piece in gx.simulate_years(fit, KEY, years, **options)
        )


def test_the_pieces_form_one_dated_series_with_the_margins(fit):
    rows = frame_of(fit, 30, margins=MARGIN)
    assert list(rows.index) == list(pd.date_range("1999", "2028-12-31"))
    scores = stats.norm.ppf(stats.genextreme.cdf(rows, -0.1, 10, 2))
    np.testing.assert_allclose([scores.mean(), scores.std()], [0, 1], atol=0.08)
    for steps in (np.diff(scores, axis=0), np.diff(scores, axis=0)[49::50]):  # Across the joins.
        assert steps.var() == pytest.approx(2 * (1 - 0.9), rel=0.15)
    totals = frame_of(fit, 1, margins=MARGIN, total=70)
    assert totals.index.equals(rows.index[:365])
    np.testing.assert_allclose(totals, rows.rolling(70).sum()[69:434])


def events_in(rows, level, at_least, run):
    counts = (rows > level).sum(axis=1)
    extreme = rows[counts >= at_least]
    groups = extreme.groupby((extreme.index.to_series().diff().dt.days > run).cumsum())
    return [
        [own.index[0], own.index[-1], len(own), counts[own.index].max(), *own.max()]
        for _, own in groups
    ]


def test_the_events_are_those_of_the_rows(fit):
    events = gx.simulate_events(fit, KEY, 5, 13.0, run=3, at_least=2, margins=MARGIN)
    wanted = events_in(frame_of(fit, 5, margins=MARGIN), 13.0, 2, 3)
    assert events.drop(columns="duration").to_numpy().tolist() == wanted
    assert list(events.index) == list(range(1, len(wanted) + 1))
    assert (events["duration"] == (events["end"] - events["start"]).dt.days + 1).all()
    with collect_warnings() as notes:
        assert gx.simulate_events(fit, KEY, 1, 1e3, margins=MARGIN).empty
    assert "no events" in notes[-1]


def test_low_extremes_come_in_their_own_sign():
    low = held_fit(lower=True)
    rows = frame_of(low, 3)
    with collect_warnings():
        events = gx.simulate_events(low, KEY, 3, -1.5)
    wanted = np.array([event[4:] for event in events_in(-rows, 1.5, 1, 2)])
    np.testing.assert_array_equal(events[list("abcde")], -wanted)


@pytest.mark.study
def test_seasonal_margins_follow_the_dates(fit):
    wave = 5 * np.cos(2 * np.pi * fit.data.times.day_of_year.to_numpy() / 365.25)[:, None]
    record = gx.Data(stats.norm.cdf(fit.data.values) + wave, SITES, fit.data.times)
    with collect_warnings():
        margin = gx.margins.GEV(gx.Linear("season(1)"), gx.Constant(), gx.Constant())
        rows = frame_of(fit, 3, margins=(margins := gx.fit_margins(margin, record)))
    u = frame_of(fit, 3, probabilities=True).to_numpy()
    np.testing.assert_allclose(rows, margins.model.at(SITES, rows.index).quantile(u), atol=1e-6)
    by_month = rows["a"].groupby(rows.index.month).mean()
    assert by_month[1] - by_month[7] == pytest.approx(9.6, abs=0.5)


DAYS = pd.date_range("1990-01-01 12:00", "1999-12-31 12:00")


@pytest.mark.parametrize(
    ("times", "first", "count"),
    [
        (DAYS[DAYS.month.isin([6, 7, 8])], "2000-06-01 12:00:00", 3 * 92),
        (pd.date_range("1999-01-01", periods=1460, freq="6h"), "2000-01-01 00:00:00", 4 * 1096),
        (pd.date_range("1990-02", periods=40, freq="3MS"), "2000-02-01 00:00:00", 12),
        (xr.date_range("1998", periods=720, calendar="360_day"), "2000-01-01 00:00:00", 1080),
        (np.arange(1950, 2000), "2000", 3),
    ],
)
def test_the_years_have_the_records_step_calendar_and_season(times, first, count):
    future = future_of(gx.Data(np.arange(len(times)), [0.0], times), None, 3, None)
    steps = np.flatnonzero(future.in_season(np.arange(future.steps)))
    assert (str(future.times(steps)[0]), len(steps)) == (first, count)


def test_the_command_writes_rows_or_events(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(app, "keep_compiled_code", lambda: None)
    fit.save("fit.gsmix")

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(["simulate", "fit.gsmix", *line.split()])
        return stop.value.code, *capsys.readouterr()

    assert run("--years 2 --out set")[0] == 0
    rows = pd.read_csv("set/simulation.csv", index_col="date", parse_dates=True)
    np.testing.assert_allclose(rows, frame_of(fit, 2), rtol=1e-6)
    events = pd.read_csv(io.StringIO(run("--years 2 --above 1.5")[1]), parse_dates=["start"])
    assert list(events["start"]) == [event[0] for event in events_in(rows, 1.5, 1, 2)]
    for line, message in {
        "--events": "give --years too",
        "--years 2 --rows 5": "not both",
        "--years 2 --at-least 6": "of only 5 sites",
        "--years 2 --events --total 3": "need their levels",
    }.items():
        status, _, log = run(line)
        assert status == 2
        assert message in " ".join(log.split())
