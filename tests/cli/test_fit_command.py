import json

import pytest

import gsmix_jax as gx
from tests.helpers import run_python

FILES = "values.csv --sites sites.csv"


def test_models_are_ranked_explained_saved_and_drawn(gsmix, tmp_path):
    status, out, err = gsmix(f"{FILES} --model laplace --model gaussian --out results")
    assert status == 0
    assert out.index("1. gaussian") < out.index("2. laplace")
    assert "asymptotic independence" in " ".join(out.split())
    assert "fitting laplace" in err
    fit = gx.load("results/gaussian.gsmix")
    assert f"{fit.estimates['correlation.range']:.5g}" in out
    assert f"{fit.standard_errors['correlation.range']:.3g}" in out
    assert (tmp_path / "results/chi.png").read_bytes().startswith(b"\x89PNG")


def test_json_is_all_that_is_printed_with_null_for_what_a_method_lacks(gsmix):
    status, out, _ = gsmix(f"{FILES} --model gaussian --method two-step --replicates 0 --json")
    (fit,) = json.loads(out)["fits"]
    assert (status, fit["model"], fit["converged"]) == (0, "gaussian", True)
    assert (fit["standard_errors"], fit["clic"]) == (None, None)
    assert fit["estimates"]["correlation.range"] == pytest.approx(60, rel=0.2)


@pytest.mark.study
def test_a_censored_anisotropic_bridge_gets_a_verdict(gsmix):
    options = (
        "--model bridge --method censored --threshold 0.8 --points 64 --correlation anisotropic"
    )
    status, out, _ = gsmix(f"{FILES} {options} --fix scale.gamma=1")
    assert status == 0
    assert "correlation.angle" in out
    assert "MC error" in out
    assert "The data reject asymptotic dependence" in out


@pytest.mark.study
def test_maxima_with_a_covariate_are_ranked_by_clic_and_drawn(gsmix, tmp_path):
    options = "--model extremal-t --covariates altitude --closest 0.1 --fix df=5"
    status, out, _ = gsmix(f"--dataset colorado-tmax {options} --out results")
    fit = gx.load("results/extremal-t.gsmix")
    assert (status, repr(fit.method)) == (0, "Pairwise(closest=0.1)")
    assert f"{fit.clic:.1f}" in out
    assert f"{fit.estimates['correlation.range_x.altitude']:.5g}" in out
    assert (tmp_path / "results/extremal-coefficient.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "give a file of records"),
        ("absent.csv --sites sites.csv", "absent.csv"),
        ("values.csv --sites values.csv", "values.csv"),
        ("--dataset irish-rain", "choose from irish-wind"),
        (f"{FILES} --model normal", "--model cannot be 'normal'"),
        (f"{FILES} --model smith --method full", "cannot fit Smith"),
        (f"{FILES} --model SM3 --closest 0.5", "Pairwise is for max-stable models"),
        (f"{FILES} --method full --within 50", "--within needs --method pairwise"),
        (f"{FILES} --model smith --covariates x", "smith has no correlation"),
        (f"{FILES} --model schlather --covariates altitude", "no covariate 'altitude'"),
        (f"{FILES} --method guess", "--method cannot be 'guess'"),
        (f"{FILES} --fix scale.nu=3", "no parameter 'scale.nu'"),
        (f"{FILES} --fix scale.df=-3", "scale.df must lie in"),
        (f"{FILES} --fix scale.df", "NAME=NUMBER"),
        (f"{FILES} --margins uniform", "site [bold]a"),
        (f"{FILES} --threshold 0.9", "--threshold needs --method censored"),
        (f"{FILES} --method censored --threshold 95", "such as 0.95, not 95"),
        (f"{FILES} --method censored --threshold 0.9999", "no value exceeds"),
        (f"{FILES} --block 999", "block=999"),
        (f"{FILES} --out sites.csv", "it is a file"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(gsmix, line, message):
    status, out, err = gsmix(line)
    assert (status, out) == (2, "")
    assert err.count("error:") == 1
    assert message in err


@pytest.mark.study
def test_the_irish_wind_in_a_new_process_with_a_cache(tmp_path):
    line = ["fit", "--dataset", "irish-wind", "--model", "student", "--json"]
    done = run_python("-m", "gsmix_jax", *line, HOME=str(tmp_path), XDG_CACHE_HOME=str(tmp_path))
    assert done.returncode == 0, done.stderr
    (fit,) = json.loads(done.stdout)["fits"]
    # From an independent fit of the same copula with SciPy.
    assert list(fit["estimates"].values()) == pytest.approx([1061.4, 0.723, 20.248], rel=0.01)
    assert fit["log_likelihood"] == pytest.approx(51377.665, abs=0.01)
    assert fit["block"] > 30
    assert "serially dependent" not in done.stderr
    assert list(tmp_path.rglob("gsmix/jit__derivatives-*"))
