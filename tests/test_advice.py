"""Following a message's advice leads to a call that works, and to the right number."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gsmix_jax as gx
from gsmix_jax.analysis.output import csv_text
from gsmix_jax.cli import app, choices, main, models
from gsmix_jax.cli.terminal import frame_cells
from gsmix_jax.errors import collect_warnings
from gsmix_jax.inference.fit import check_request, choose_method
from gsmix_jax.inference.summaries import warn_of_few
from tests.helpers import SITES, simulate

NAMES = list("abcdefgh")
FILES = "values.csv --sites sites.csv"
GAUSSIAN = gx.mixture("gaussian", gx.PoweredExponential())


def write(values, step="D"):
    dates = pd.date_range("1800", periods=len(values), freq=step, name="date")
    pd.DataFrame(values, dates, NAMES).to_csv("values.csv")
    return gx.read_csv("values.csv", "sites.csv")


@pytest.fixture
def gsmix(tmp_path, monkeypatch, capsys):
    """Runs a command beside a Gaussian record, and returns its status and both streams."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(app, "keep_compiled_code", lambda: None)
    pd.DataFrame(SITES, pd.Index(NAMES, name="site"), ["x", "y"]).to_csv("sites.csv")
    write(simulate("gaussian").values)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capsys.readouterr()

    return run


def refusal(call, *arguments, **options):
    with pytest.raises(gx.InputError) as error:
        call(*arguments, **options)
    return str(error.value)


def advised_methods(message):
    named = re.findall(r"(?<!posterior )--method ([\w-]+)(?: or ([\w-]+))?", message)
    return [choices.build_method(name, {}, ()) for pair in named for name in pair if name]


def every_model():
    plain = {name: (name, False, None) for name in models.MODELS if name not in gx.MIXTURES}
    return plain | {
        "student": ("student", False, None),
        "local": ("student", False, models.local),
        "inverted": ("brown-resnick", False, gx.Inverted),
        "nugget": ("student", True, None),
        "latent": ("huser-wadsworth", True, None),
    }


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize(("name", "nugget", "wrapper"), every_model().values(), ids=every_model())
def test_a_method_that_is_advised_takes_the_model(name, nugget, wrapper, joint):
    ((model, _),) = models.build_models([name], None, {}, nugget, None, wrapper).values()
    data = gx.Data(np.random.default_rng(0).random((30, 8)), SITES)

    def ask(method, joint):
        check_request(model, data, choose_method(model, method), gx.margins.GEV(), joint, {}, None)

    messages = []
    for each in choices.FITTED:
        try:
            ask(choices.build_method(each, {}, ()), joint)
        except gx.InputError as error:
            messages.append(str(error))
    assert messages
    for message in messages:
        assert advised_methods(message) or "--joint" in message
        for method in advised_methods(message):
            ask(method, "--joint" in message)


@pytest.mark.parametrize("command", ["fit", "posterior"])
def test_an_option_is_sent_only_to_methods_of_the_command(gsmix, command):
    error = gsmix(f"{command} {FILES} --method full --threshold 0.9")[2]
    assert ("factorised" in error, "minimum-distance" in error) == (
        command == "posterior",
        command == "fit",
    )


@pytest.mark.parametrize("method", [gx.Censored, gx.CensoredPairwise])
@pytest.mark.parametrize("dry", [(0.9, 0.96), (0.9524, 0.91), (0.99, 0.9996)])
def test_an_advised_threshold_clears_the_dry_days_of_every_site(method, dry):
    ranks = np.random.default_rng(0).permuted(np.tile(np.arange(20_000), (2, 1)), axis=1).T
    data = gx.Data(np.maximum(ranks + 1 - 20_000 * np.array(dry), 0), SITES[:2], missing=())
    message = refusal(gx.log_likelihood, data, method(0.85))
    least = float(re.findall(r"at least ([\d.]+)", message)[0])
    assert max(dry) - 1e-4 <= least <= max(dry) + (1 - max(dry)) / 10
    with collect_warnings():
        gx.log_likelihood(data, method(least))


def test_ties_at_the_top_are_not_met_by_a_higher_threshold():
    values = np.array(simulate("gaussian").values)
    values[:, 0] = np.minimum(values[:, 0], np.quantile(values[:, 0], 0.75))
    with pytest.warns(gx.GsmixWarning, match="at the greatest value; leave such sites out"):
        gx.log_likelihood(gx.Data(values, SITES), gx.Censored(0.5))


@pytest.mark.parametrize(("level", "enough"), [(0.9, 19), (0.95, 39), (0.99, 199)])
def test_the_advised_number_of_replicates_is_just_enough(level, enough):
    with pytest.warns(gx.GsmixWarning, match=f"run {enough} or more"):
        warn_of_few(enough - 1, level)
    warn_of_few(enough, level)


def test_a_coordinate_is_not_offered_to_be_a_gap(tmp_path):
    (path := tmp_path / "sites.csv").write_text("site,x,y\na,0,0\nb,1,1\nc,lost,2")
    assert refusal(gx.read_sites, path).endswith("is not a number; correct it")


def test_a_fit_that_ran_out_of_steps_is_finished_by_either_advice(gsmix):
    def fitted(options):
        return json.loads(gsmix(f"fit {FILES} --model gaussian --json {options}")[1])["fits"][0]

    short, whole = fitted("--max-steps 1"), fitted("--max-steps 200")
    assert re.search(r"\(--max-steps\).*\(--start\)", " ".join(short["warnings"]))
    assert (short["converged"], whole["converged"]) == (False, True)
    start = " ".join(f"--start {name}={value}" for name, value in short["estimates"].items())
    assert fitted(start)["estimates"] == pytest.approx(whole["estimates"], rel=1e-3)
    start = " ".join(f"--start {name}={value}" for name, value in whole["estimates"].items())
    assert fitted(f"{start} --max-steps 1")["converged"]


@pytest.mark.parametrize("command", ["analyse", "fit", "margins", "posterior"])
def test_every_command_that_reads_a_record_can_leave_a_site_out(gsmix, command):
    assert "unknown site z" in gsmix(f"{command} {FILES} --leave-out z")[2]
    assert "every site" in gsmix(f"{command} {FILES} --leave-out " + " --leave-out ".join(NAMES))[2]


@pytest.mark.study
def test_leaving_out_a_capped_site_gives_the_fit_of_the_others(gsmix):
    values = np.array(simulate("gaussian").values)
    values[:, 0] = np.minimum(values[:, 0], 0)
    data, line = write(values), f"fit {FILES} --model gaussian --method censored-pairwise --json"
    status, _, error = gsmix(f"{line} --threshold 0.9")
    assert (status, "at site a" in error, "(--leave-out)" in error) == (2, True, True)
    found = json.loads(gsmix(f"{line} --threshold 0.9 --leave-out a")[1])["fits"][0]
    others = gx.fit(GAUSSIAN, data.select(NAMES[1:]), gx.CensoredPairwise(0.9))
    assert found["estimates"] == pytest.approx(others.estimates)


@pytest.mark.study
def test_the_advice_on_dry_days_finds_the_true_range(gsmix):
    write(np.maximum(simulate("gaussian", rows=3000).values - 0.5, 0))
    line = f"fit {FILES} --model gaussian --json"
    _, out, error = gsmix(line)
    advice = re.findall(r"ties distort.*?\((.*?)\)", error)[0]
    right = json.loads(gsmix(f"{line} {advice}")[1])["fits"][0]
    low, high = right["intervals"]["correlation.range"]
    assert low < 60 < high
    assert json.loads(out)["fits"][0]["estimates"] != right["estimates"]


@pytest.mark.study
@pytest.mark.parametrize(("step", "family"), [("D", "spliced"), ("YS", "gev")])
def test_a_level_beyond_the_record_is_reached_by_the_advised_margins(gsmix, step, family):
    rows = 3000 if step == "D" else 200
    values = stats.gumbel_r.ppf(stats.norm.cdf(simulate("gaussian", rows=rows).values))
    data, level = write(values, step), values[:, 0].max() + 0.01
    gx.fit(GAUSSIAN, data).save("ranks.gsmix")
    first = gsmix(f"risk ranks.gsmix --above a={level}")[2]
    error = gsmix(f"risk ranks.gsmix --above a={level} --margins {family}")[2]
    assert f"(gsmix fit --margins {family})" in error
    margin = re.findall(rf"gx\.margins\.(\w+)\(\) \(gsmix fit --margins {family}", first)[0]
    with collect_warnings():
        gx.fit(GAUSSIAN, data, margins=getattr(gx.margins, margin)()).save("units.gsmix")
    out = gsmix(f"risk units.gsmix --above a={level} --json")[1]
    (risk,) = json.loads(out)["joint_risk"]
    assert risk["lower"] < stats.gumbel_r.sf(level) < risk["upper"]


def test_the_advised_events_are_the_most_that_are_taken(gsmix, monkeypatch):
    monkeypatch.setattr("gsmix_jax.analysis.regional._MOST_ROWS", 40_000)
    data = gx.read_csv("values.csv", "sites.csv")
    gx.fit(GAUSSIAN, data, margins="model").save("fit.gsmix")
    line = "risk fit.gsmix --period 1 --site a --replicates 0 --json"
    events = int(re.findall(r"\(--events (\d+)\)", gsmix(line)[2])[0])
    assert gsmix(f"{line} --events {events + 1}")[0] == 2
    found = json.loads(gsmix(f"{line} --events {events}")[1])["return_levels"][0]
    exact = stats.norm.isf(1 / 365.25)
    assert found["return_level"] == pytest.approx(exact, abs=3 * found["monte_carlo_error"])


@pytest.mark.study
def test_a_short_season_is_fitted_by_the_advised_tail(gsmix):
    values = np.random.default_rng(0).exponential(size=(20 * 365, 8))
    values[np.arange(len(values)) // 30 % 2 == 1] = np.nan
    write(values)
    assert "(gsmix margins --family spliced)" in gsmix(f"fit {FILES} --maxima year")[2]
    advice = re.findall(r"\((--family \w+)\)", gsmix(f"margins {FILES}")[2])[0]
    out = gsmix(f"margins {FILES} {advice} --period 10 --json")[1]
    levels = [row["return_level"] for row in json.loads(out)["return_levels"]]
    assert np.mean(levels) == pytest.approx(np.log(3652.5), rel=0.06)


@pytest.mark.study
def test_margins_that_ran_out_of_steps_are_finished_by_more(gsmix):
    values = stats.gumbel_r.rvs(size=(60, 8), random_state=0)
    write(values, "YS")
    assert "did not converge" in gsmix(f"margins {FILES} --max-steps 1 --json")[2]
    found = json.loads(gsmix(f"margins {FILES} --max-steps 100 --json")[1])["estimates"]
    assert found["shape[a]"] == pytest.approx(-stats.genextreme.fit(values[:, 0])[0], abs=1e-3)


@pytest.mark.study
def test_a_posteriors_advice_names_its_own_command_in_a_risk(gsmix):
    sizes = "--warmup 20 --draws 10 --chains 1"
    error = gsmix(f"posterior {FILES} --model gaussian {sizes} --out results")[2]
    assert "raise draws (--draws)" in error
    out = gsmix("risk results/posterior.gsmix --above 1 --block 5 --json")[1]
    warnings = " ".join(json.loads(out)["warnings"])
    assert "raise draws (gsmix posterior --draws)" in warnings
    assert "--block and --replicates make no difference" in warnings


@pytest.mark.parametrize(
    ("flag", "kind"), [("--local", gx.LocalMixture), ("--inverted", gx.Inverted)]
)
def test_a_posterior_takes_the_advised_wrappers(gsmix, monkeypatch, flag, kind):
    def sample(model, *_, **__):
        raise gx.InputError(f"sampling a {type(model).__name__}")

    monkeypatch.setattr("gsmix_jax.cli.posterior.sample_posterior", sample)
    assert f"sampling a {kind.__name__}" in gsmix(f"posterior {FILES} {flag}")[2]


@pytest.mark.study
def test_new_places_are_reached_by_the_advised_margins(gsmix):
    data = write(stats.gumbel_r.ppf(stats.norm.cdf(simulate("gaussian", rows=200).values)), "YS")
    Path("places.csv").write_text("site,x,y\nnew,50,50\n")
    gx.fit(GAUSSIAN, data).save("ranks.gsmix")
    line = "simulate ranks.gsmix --at places.csv --rows 4000"
    assert "(gsmix margins --at" in gsmix(line)[2]
    assert gsmix(f"margins {FILES} --at places.csv --out results")[0] == 0
    assert "margins-at.gsmix" in gsmix(f"{line} --margins results/margins.gsmix")[2]
    out = gsmix(f"{line} --margins results/margins-at.gsmix")[1]
    values = [float(row.split(",")[-1]) for row in out.split()[1:]]
    assert np.quantile(values, 0.9) == pytest.approx(stats.gumbel_r.ppf(0.9), abs=0.4)


@pytest.mark.study
@pytest.mark.parametrize(
    "question", ["risk --above 1", "predict --reading a=1", "simulate --rows 3"]
)
def test_no_command_is_silent_on_a_saved_fit_that_did_not_converge(gsmix, question):
    data = gx.read_csv("values.csv", "sites.csv")
    with collect_warnings():
        gx.fit(GAUSSIAN, data, max_steps=1).save("short.gsmix")
        gx.fit(GAUSSIAN, data).save("whole.gsmix")
        gx.fit_margins(gx.margins.GEV(), data, max_steps=1).save("margins.gsmix")
    assert (
        "raise max_steps in gx.fit (gsmix fit --max-steps)" in gsmix(f"{question} short.gsmix")[2]
    )
    assert "did not converge" in gsmix(f"{question} whole.gsmix --margins margins.gsmix")[2]


def test_an_interval_with_no_end_is_not_shown_as_missing():
    table = pd.DataFrame({"lower": [-np.inf, np.nan], "upper": [np.inf, 1.5]})
    assert frame_cells(table)[1:] == [["0", "-inf", "inf"], ["1", "-", "1.5"]]
    assert csv_text(table).split()[1:] == ["-inf,inf", ",1.5"]
