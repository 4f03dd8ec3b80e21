"""`gx.analyse`: its predictions of years that it has not seen, its choice of family, and its wait.

    python -m benchmarks.analysis held-out FOLDER... [--lower]
    python -m benchmarks.analysis families [--repeats 20]
    python -m benchmarks.analysis wait FOLDER... --peer CHECKOUT

A folder holds values.csv and sites.csv. The peer is `gsmix fit --dataset irish-wind --block 30
--out DIR` from a checkout of another commit.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import gsmix_jax as gx
from benchmarks.measuring import print_header

SHARES = np.array([1e-9, 0.1, 0.25, 0.5])
LEVEL, COPIES = 0.99, 40


def struck_days(values: np.ndarray) -> np.ndarray:
    """Count the days on which each share of the sites present pass their own 99% level."""
    frame = pd.DataFrame(values)
    above = (frame.rank() / (frame.count() + 1) > LEVEL).sum(axis=1).to_numpy()
    shares = above / np.maximum(frame.count(axis=1).to_numpy(), 1)
    return (shares[:, None] >= SHARES).sum(0)


def held_out(folders: list[Path], lower: bool) -> None:
    print_header(["record", "model", "any site", "a tenth", "a quarter", "half"])
    for folder in folders:
        data = gx.read_csv(folder / "values.csv", folder / "sites.csv")
        even = data.times.year % 2 == 0
        known = gx.Data(data.values[even], data.sites, data.times[even], missing=())
        analysis = gx.analyse(known, lower=lower, progress=False)
        sites = analysis.best.data.sites
        unseen = (-1 if lower else 1) * data.select(sites.names).values[~even]
        simulated = (
            analysis.best.model.sample(jax.random.key(copy), sites, len(unseen))
            for copy in range(COPIES)
        )
        predicted = np.mean(
            [struck_days(np.where(np.isnan(unseen), np.nan, x)) for x in simulated], 0
        )
        figures = [
            f"{guess / seen:.2f} ({seen})" if seen >= 30 else f"({seen})"
            for guess, seen in zip(predicted, struck_days(unseen), strict=True)
        ]
        print(f"| {folder.name} | {analysis.name} | {' | '.join(figures)} |", flush=True)


def families(repeats: int) -> None:
    field = gx.PoweredExponential(80.0, 1.0)
    student = gx.mixture("student", field, df=4.0)
    days, years = pd.date_range("1990", "2009-12-31"), pd.Index(range(1940, 2020), name="year")
    truths = {
        "gaussian": (gx.mixture("gaussian", field), days),
        "laplace": (gx.mixture("laplace", field), days),
        "student": (student, days),
        "exponential-shift": (gx.mixture("exponential-shift", field, rate=1.5), days),
        "local-student": (gx.LocalMixture(student, gx.PoweredExponential(100.0, 1.0)), days),
        "brown-resnick": (gx.BrownResnick(80.0, 1.0), years),
        "inverted-brown-resnick": (gx.Inverted(gx.BrownResnick(80.0, 1.0)), years),
    }
    print_header(
        ["truth", "chosen", "tied", "otherwise chosen", "dependent", "independent", "undecided"]
    )
    sites = gx.Sites(np.random.default_rng(0).uniform(0, 250, (20, 2)))
    for name, (truth, times) in truths.items():
        chosen, verdicts, tied = Counter(), Counter(), 0
        for seed in range(repeats):
            values = np.arcsinh(truth.sample(jax.random.key(seed), sites, len(times)))
            analysis = gx.analyse(gx.Data(values, sites, times, missing=()), progress=False)
            chosen[analysis.name.removeprefix("anisotropic-")] += 1
            verdicts[analysis.dependence] += 1
            tied += any(
                each.removeprefix("anisotropic-") == name for each in analysis.risk_by_model
            )
        others = ", ".join(f"{other} {count}" for other, count in chosen.items() if other != name)
        counts = " | ".join(
            str(verdicts[kind]) for kind in ("dependent", "independent", "undecided")
        )
        print(f"| {name} | {chosen[name]} | {tied} | {others} | {counts} |", flush=True)


def whole_process(arguments: list[str], checkout: Path) -> tuple[float, float]:
    """Run a command with an empty cache, and give its seconds and its peak gigabytes."""
    with tempfile.TemporaryDirectory() as scratch:
        settings = os.environ | {"JAX_COMPILATION_CACHE_DIR": scratch, "PYTHONPATH": str(checkout)}
        command, start = (
            [sys.executable, "-m", "gsmix_jax", *arguments, "--out", "out"],
            time.perf_counter(),
        )
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = subprocess.Popen(command, cwd=scratch, env=settings, **quiet)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
        if status:
            raise RuntimeError(f"{command} failed")
        return time.perf_counter() - start, usage.ru_maxrss * (
            1 if sys.platform == "darwin" else 1024
        ) / 1e9


def wait(folders: list[Path], peer: Path) -> None:
    print_header(["command", "seconds", "share of the peer's", "GB"])
    base, memory = whole_process(
        ["fit", "--dataset", "irish-wind", "--block", "30"], peer.resolve()
    )
    print(f"| The peer | {base:.0f} | 1 | {memory:.1f} |", flush=True)
    for folder in map(Path.resolve, folders):
        files = [str(folder / "values.csv"), "--sites", str(folder / "sites.csv")]
        seconds, memory = whole_process(["analyse", *files], Path(__file__).parent.parent)
        print(
            f"| {folder.name} | {seconds:.0f} | {seconds / base:.2f} | {memory:.1f} |", flush=True
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["held-out", "families", "wait"])
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--lower", action="store_true")
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--peer", type=Path)
    options = parser.parse_args()
    warnings.simplefilter("ignore", gx.GsmixWarning)
    if options.study == "held-out":
        held_out(options.folders, options.lower)
    elif options.study == "families":
        families(options.repeats)
    else:
        wait(options.folders, options.peer or parser.error("wait needs --peer"))
