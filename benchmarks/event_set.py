"""The time and the peak memory of `gsmix simulate --years`, for days at 273 sites.

    python -m benchmarks.event_set [YEARS ...]

The model is a local Student mixture in time, with a generalized Pareto tail at each site. Each
figure comes from a new process, which writes into a temporary folder: 1,000 years take 0.9 GB.
"""

import sys
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

from benchmarks.measuring import apart, peak_gigabytes, print_table

SITES, DAYS = 273, 7305
FILES = "simulation.csv", "events.csv"


def save_fit(path: Path) -> None:
    import jax
    import numpy as np
    import pandas as pd

    import gsmix_jax as gx
    from gsmix_jax.parameters import parameters

    warnings.simplefilter("ignore")
    student = gx.mixture("student", gx.PoweredExponential(300.0, 0.8), df=6.0)
    model = gx.SpaceTime(gx.LocalMixture(student, gx.PoweredExponential(500.0, 1.0)), 0.6, 0.4)
    sites = gx.Sites(np.random.default_rng(0).uniform(0, 700, (SITES, 2)))
    values = 20 + np.asarray(model.sample(jax.random.key(0), sites, DAYS))
    data = gx.Data(values, sites, pd.date_range("2000", periods=DAYS), missing=())
    held = {name: float(value) for name, (value, _) in parameters(model).items()}
    gx.fit(model, data, margins=gx.margins.Spliced(), fixed=held).save(path)


def row(fit: Path, years: int, events: bool) -> str:
    start = time.perf_counter()
    from gsmix_jax.cli import main

    options = ["--years", str(years), "--out", str(fit.parent), *["--events"] * events]
    with suppress(SystemExit):
        main(["simulate", str(fit), *options])
    seconds, path = time.perf_counter() - start, fit.with_name(FILES[events])
    size = path.stat().st_size / 1e6
    path.unlink()
    return f"| {years:,} | {path.name} | {size:.0f} | {seconds:.0f} | {peak_gigabytes():.2f} |"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        apart(save_fit, saved := Path(folder) / "fit.gsmix")
        spans = list(map(int, sys.argv[1:])) or [100, 1000]
        cases = [(saved, years, events) for events in (False, True) for years in spans]
        print_table(["Years", "File", "Size (MB)", "Time (s)", "Peak memory (GB)"], row, cases)
