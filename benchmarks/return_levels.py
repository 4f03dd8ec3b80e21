"""How often the intervals of return levels hold the truth at places with no station.

python -m benchmarks.return_levels [places] [left-out] [--data FOLDER]...

The intervals at stations are in `benchmarks.coverage`.
"""

import argparse
import warnings
from pathlib import Path

import jax
import numpy as np

import gsmix_jax as gx
from benchmarks.margins import read
from benchmarks.measuring import print_table

GEV = gx.margins.GEV
FIELD = gx.BrownResnick(0.3, 1)


def maxima(truth: GEV, places: np.ndarray, rows: int, seed: int) -> gx.Data:
    warnings.simplefilter("ignore", gx.GsmixWarning)
    levels = FIELD.marginal.cdf(FIELD.sample(jax.random.key(seed), places, rows))
    return gx.Data(truth.quantile(levels), places, missing=())


def misses(tables: list, truths: list) -> str:
    low, high = (np.concatenate([table[end] for table in tables]) for end in ("lower", "upper"))
    truth = np.concatenate(truths)
    return f"{np.mean((low <= truth) & (truth <= high)):.0%} | {np.mean(truth > high):.1%}"


def place_row(scatter: float) -> str:
    """A smooth location, to which each place adds its own; 60 stations, and 40 other places."""
    tables, truths = [], []
    for seed in range(100):
        random = np.random.default_rng(seed)
        x, y = (places := random.random((100, 2))).T
        location = 30 + 4 * np.sin(4 * x) * np.cos(3 * y) + scatter * random.normal(size=100)
        data = maxima(GEV(location[:60], 3, 0.1), places[:60], 50, seed)
        fit = gx.fit_margins(GEV(gx.Spline(), gx.Constant(), gx.Constant()), data)
        tables.append(fit.return_levels(50, places[60:]))
        truths.append(GEV(location[60:], 3, 0.1).quantile(0.98))
    return f"| {scatter} | {misses(tables, truths)} |"


def left_out_row(folder: Path | None) -> str:
    """Each station's own level, less the one from the others, over their combined error."""
    warnings.simplefilter("ignore", gx.GsmixWarning)
    data, gaps = read(folder), []
    own = gx.fit_margins(GEV(shape=gx.Constant()), data).return_levels(50).droplevel("period")
    start = GEV(gx.Spline("altitude"), gx.Spline("altitude"), gx.Constant())
    for name, (level, error, *_) in own.iterrows():
        fit = gx.fit_margins(start, data.select([n for n in data.sites.names if n != name]))
        found = fit.return_levels(50, data.sites.select(name)).iloc[0]
        errors = np.hypot(error, found.standard_error)
        gaps.append(
            np.abs(found.return_level - level) / [errors, (errors**2 - found.scatter**2) ** 0.5]
        )
    within = " | ".join(f"{share:.0%}" for share in (np.array(gaps) < 1.96).mean(0))
    return f"| {folder.name if folder else 'colorado_tmax'} | {within} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["places", "left-out"])
    parser.add_argument("--data", type=Path, action="append", default=[])
    options, covered = parser.parse_args(), ["95% interval holds it", "truth above it"]
    if "places" in options.parts:
        print_table(["sd of a place's own location", *covered], place_row, [(0.0,), (1.5,)])
    if "left-out" in options.parts:
        columns = ["data", "within 1.96 errors", "without the scatter"]
        print_table(columns, left_out_row, [(folder,) for folder in (None, *options.data)])


if __name__ == "__main__":
    main()
