import io
import json
from pathlib import Path

import jax
import pandas as pd
import pytest

import gsmix_jax as gx
from gsmix_jax.analysis.output import csv_text
from gsmix_jax.errors import collect_warnings


@pytest.fixture
def fit(gsmix):
    for name in ("values.csv", "sites.csv"):
        Path(name).write_text(Path(name).read_text().replace("[bold]a", "=<i>$a_$"))
    data = gx.read_csv("values.csv", "sites.csv")
    fit = gx.fit(gx.mixture("gaussian", gx.PoweredExponential()), data)
    fit.save("fit.gsmix")
    return fit


def test_the_report_stands_alone_and_keeps_names_as_text(gsmix, fit):
    assert gsmix("values.csv --sites sites.csv --model gaussian --out results")[0] == 0
    page = Path("results/report.html").read_text("utf-8")
    assert "<td>=&lt;i&gt;$a_$</td>" in page
    assert "<i>" not in page
    assert page.count("src=") == page.count('src="data:image/png;base64,iVBOR') == 2
    assert f"<td>{fit.estimates['correlation.range']:.4g}</td>" in page
    table = pd.read_csv("results/estimates.csv", index_col="parameter")
    assert table.standard_error.to_dict() == pytest.approx(fit.standard_errors)


def test_predictions_and_simulations_are_the_librarys(gsmix, fit):
    status, out, _ = gsmix("fit.gsmix --reading b=1.5 --json --out p", "predict")
    medians = [row["median"] for row in json.loads(out)["predictions"]]
    assert (status, medians) == (0, gx.predict(fit, {"b": 1.5}).summary()["median"].tolist())
    assert pd.read_csv("p/prediction.csv").site[0] == "'=<i>$a_$"
    status, out, _ = gsmix("fit.gsmix --readings values.csv --date 2000-01-03 --json", "predict")
    medians = [row["median"] for row in json.loads(out)["predictions"]]
    assert medians == pytest.approx(fit.data.values[2], abs=1e-3)
    table = pd.read_csv(io.StringIO(gsmix("fit.gsmix --rows 5 --seed 2", "simulate")[1]))
    assert table.columns[0] == "'=<i>$a_$"
    with collect_warnings():
        assert table.to_numpy() == pytest.approx(gx.simulate(fit, jax.random.key(2), 5).values)


def test_a_spreadsheet_alters_no_name():
    text = csv_text(pd.DataFrame({"site": ["007", "3-4", "x;=1+1", "12", "A 1"]}))
    assert text.splitlines()[1:] == ["'007", "'3-4", "x;'=1+1", "12", "A 1"]


def test_a_risk_comes_with_its_interval(gsmix, fit):
    status, out, _ = gsmix("fit.gsmix --above b=1 --above c=0 --replicates 20 --json", "risk")
    both = json.loads(out)["joint_risk"][1]
    assert (status, both["observed"]) == (0, (fit.data.values[:, 1:3] > [1, 0]).all(1).mean())
    assert both["lower"] < both["observed"] < both["upper"]


def test_more_draws_lower_the_error_of_a_risk(gsmix, fit):
    def error(draws):
        out = gsmix(f"fit.gsmix --above 1 --replicates 0 --draws {draws} --json", "risk")[1]
        return json.loads(out)["joint_risk"][1]["monte_carlo_error"]

    assert error(2**16) < error(2**10) / 4


@pytest.mark.parametrize(
    ("command", "line", "message"),
    [
        ("predict", "fit.gsmix", "give --reading"),
        ("predict", "fit.gsmix --reading b=1 --reading b=2", "gives b twice"),
        ("predict", "fit.gsmix --date 1999-01-01", "run from 2000-01-01"),
        ("predict", "fit.gsmix --readings values.csv", "choose one with --date"),
        ("predict", "fit.gsmix --reading b=1 --grid 5", "the fit is on ranks"),
        ("simulate", "values.csv", "not a saved fit, or is damaged"),
        ("simulate", "fit.gsmix --margins fit.gsmix", "from gsmix margins --out"),
        ("risk", "fit.gsmix --above 1 --above 2", "NAME=NUMBER"),
        ("risk", "fit.gsmix --above 50", "beyond the margins"),
        ("posterior", "values.csv --sites sites.csv --prior scale.df=2", "NAME=LAW"),
        ("posterior", "values.csv --sites sites.csv --prior df=Gamma(1,1)", "'df'"),
        ("posterior", "values.csv --sites sites.csv --method two-step", "no likelihood"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(gsmix, fit, command, line, message):
    status, out, err = gsmix(line, command)
    assert (status, out, err.count("error:")) == (2, "", 1)
    assert message in err
