"""How often the 90% intervals of fitted margins miss the truth, with default options.

    python -m benchmarks.coverage_margins [--repeats 100]

`benchmarks.coverage` tabulates these rows beside those of the other kinds of interval. A repeat is
one fit of several sites. The return level is that of 50 years.
"""

import argparse
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, stats

import gsmix_jax as gx
from benchmarks.measuring import print_header

GEV, GPD = gx.margins.GEV, gx.margins.GPD
LEVEL, PERIOD, DAYS = 0.9, 50, 365.25
LOCATION, SCALE, THRESHOLD = 30.0, 3.0, 0.95


class Case(NamedTuple):
    """A margin to fit, and the Gaussian copula of the records to which it is fitted."""

    name: str
    years: int
    sites: int
    shape: float = 0.1
    fitted_shape: object = gx.PerSite()
    shape_deviation: float = 0.0  # Of the sites' true shapes.
    correlation: float = 0.0  # Between any two sites.
    persistence: float = 0.0  # The correlation of consecutive rows.
    daily: bool = False


CASES = [
    Case("GEV by site, 25 years", 25, 40),
    Case("GEV by site, 25 years, shape −0.2", 25, 40, shape=-0.2),
    Case("GEV by site, 50 years", 50, 40),
    Case("GEV, shared shape, 20 dependent sites", 50, 20, 0.1, gx.Constant(), correlation=0.5),
    Case("GEV, shrunk shape, 20 dependent sites", 50, 20, 0.1, gx.Shrunk(), 0.07, correlation=0.5),
    Case("GEV by site, 50 years", 50, 20, persistence=0.3),
    Case("GEV by site, 100 years", 100, 20, persistence=0.5),
    Case("GPD by site, 10 years of days", 10, 16, daily=True),
    Case("GPD by site, 10 years of days", 10, 16, persistence=0.7, daily=True),
]


def uniform(case: Case, random: np.random.Generator) -> np.ndarray:
    rows, warm_up = round(case.years * (DAYS if case.daily else 1)), 50
    noise = random.normal(size=(rows + warm_up, case.sites + 1))
    noise = np.sqrt(case.correlation) * noise[:, :1] + np.sqrt(1 - case.correlation) * noise[:, 1:]
    series = signal.lfilter([np.sqrt(1 - case.persistence**2)], [1, -case.persistence], noise, 0)
    return stats.norm.cdf(np.asarray(series)[warm_up:])


def one_repeat(case: Case, seed: int) -> dict[str, list[float]]:
    """Give, for each quantity, the shares of its intervals that lie below and above the truth."""
    random = np.random.default_rng([CASES.index(case), seed])
    shape = case.shape + case.shape_deviation * random.normal(size=case.sites)
    u, places = uniform(case, random), random.random((case.sites, 2))
    if case.daily:
        law = stats.genpareto(shape, 0, SCALE)
        threshold, days = law.ppf(THRESHOLD), pd.date_range("2000", periods=len(u))
        fit = gx.fit_margins(GPD(threshold), gx.Data(law.ppf(u), places, days))
        truths = {"return level": law.isf(1 / PERIOD / DAYS), "scale": SCALE + shape * threshold}
    else:
        law = stats.genextreme(-shape, LOCATION, SCALE)
        fit = gx.fit_margins(GEV(shape=case.fitted_shape), gx.Data(law.ppf(u), places))
        truths = {"return level": law.isf(1 / PERIOD), "location": LOCATION, "scale": SCALE}
    intervals, found = fit.intervals(LEVEL), {}
    for name, truth in (truths | {"shape": shape}).items():
        if name == "return level":
            ends = fit.return_levels(PERIOD, level=LEVEL)[["lower", "upper"]].to_numpy()
        else:
            ends = np.array([each for key, each in intervals.items() if key.startswith(name)])
        misses = np.c_[ends[:, 1] < truth, ends[:, 0] > truth]
        given = np.broadcast_to(~np.isnan(ends).any(1), case.sites)
        found[name] = misses[given].mean(0) if given.any() else [np.nan, np.nan]
    return found


def rows(repeats: int) -> Iterator[tuple[str, str, str, np.ndarray]]:
    """Yield a case, its kind of rows, a quantity, and its (repeats, 2) misses below and above."""
    for case in CASES:
        with warnings.catch_warnings(action="ignore", category=gx.GsmixWarning):
            found = [one_repeat(case, seed) for seed in range(repeats)]
        kind = "persistent" if case.persistence else "independent"
        for quantity in found[0]:
            yield case.name, kind, quantity, np.array([each[quantity] for each in found])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=100)
    print_header(["case", "rows", "quantity", "holds the truth, %", "too low", "too high"])
    for *labels, misses in rows(parser.parse_args().repeats):
        percent = 100 * misses[~np.isnan(misses).any(1)]
        missed, (below, above) = percent.sum(1), percent.mean(0)
        held = f"{100 - missed.mean():.1f} ± {stats.sem(missed):.1f}"
        print(f"| {' | '.join(labels)} | {held} | {below:.1f} | {above:.1f} |", flush=True)


if __name__ == "__main__":
    main()
