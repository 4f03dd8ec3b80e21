"""The records, fits and kinds of interval of the dependence, for `benchmarks.coverage`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import jax
import numpy as np
from scipy import signal, stats

import gsmix_jax as gx
from tests.helpers import correlation_matrix, dry_and_gappy, persistent_student, values_of

LEVEL, LAG = 0.9, 0.6
CORRELATION = gx.PoweredExponential(60.0, 1.2)
STUDENT = gx.mixture("student", CORRELATION, df=4.0)
GAUSSIAN = gx.mixture("gaussian", CORRELATION)
STORMS, GEV = gx.BrownResnick(60.0, 1.2), gx.margins.GEV(30.0, 3.0, 0.1)

Ends = dict[str, tuple]  # The lower and upper end of each quantity's interval, and its truth.


def student(seed: int, sites: np.ndarray, rows: int, lag: float) -> np.ndarray:
    return persistent_student(seed, sites, rows, lag=lag)


def rain(seed: int, sites: np.ndarray, rows: int, lag: float) -> np.ndarray:
    return dry_and_gappy(student(seed, sites, rows, lag), seed)


def gaussian(seed: int, sites: np.ndarray, rows: int, lag: float) -> np.ndarray:
    white = np.random.default_rng(seed).standard_normal((rows + 200, len(sites)))
    series = signal.lfilter([np.sqrt(1 - lag**2)], [1, -lag], white, axis=0)[200:]
    return series @ np.linalg.cholesky(correlation_matrix(sites)).T


def maxima(seed: int, sites: np.ndarray, rows: int, lag: float) -> np.ndarray:
    """GEV maxima from a max-autoregression, each of whose rows is the Brown–Resnick process."""
    frechet = np.array(STORMS.sample(jax.random.key(seed), sites, rows))
    for row in range(1, rows):
        frechet[row] = np.maximum(lag / 2 * frechet[row - 1], (1 - lag / 2) * frechet[row])
    return stats.genextreme.ppf(np.exp(-1 / frechet), -0.1, 30, 3)


@dataclass(frozen=True, eq=False)
class Case:
    """A way to simulate and fit a record, and the kinds of interval with their shares of it."""

    label: str
    truth: gx.AbstractModel
    draw: Callable[[int, np.ndarray, int, float], np.ndarray]
    size: tuple[int, int]
    kinds: dict[Callable, float]
    options: dict = field(default_factory=dict)
    share: float = 1.0

    @property
    def name(self) -> str:
        return f"{self.label}, {self.size[0]} × {self.size[1]}"

    @cached_property
    def sites(self) -> np.ndarray:
        return np.random.default_rng(0).uniform(0, 120, (self.size[0], 2))

    @property
    def start(self) -> gx.AbstractModel:
        return gx.replace(self.truth, dict.fromkeys(values_of(self.truth), gx.UNSET))

    def fit(self, seed: int, persistent: bool) -> gx.Fit:
        values = self.draw(seed, self.sites, self.size[1], LAG * persistent)
        return gx.fit(self.start, gx.Data(values, self.sites, missing=()), **self.options)

    @cached_property
    def long_record(self) -> np.ndarray:
        return self.draw(10**6, self.sites, 400_000, 0.0)

    def beside_truth(self, intervals: dict) -> Ends:
        truths = values_of(self.truth)
        return {k.rpartition(".")[2]: (*intervals[k], truths[k]) for k in truths if k in intervals}


def sandwich(case: Case, fit: gx.Fit, seed: int) -> Ends:
    found = case.beside_truth(intervals := fit.intervals(LEVEL))
    shape = intervals.get("margins.shape")
    return found | ({"shape": (*shape, 0.1)} if shape else {})


def bootstrap(case: Case, fit: gx.Fit, seed: int) -> Ends:
    if not fit.problem.estimator:  # An estimator runs its own.
        fit = fit.with_bootstrap(gx.bootstrap(fit, jax.random.key(10**6 + seed), progress=False))
    return case.beside_truth(fit.intervals(LEVEL))


def profile(case: Case, fit: gx.Fit, seed: int) -> Ends:
    return case.beside_truth({k: gx.profile(fit, k).interval(LEVEL) for k in fit.problem.free[1:]})


def posterior(case: Case, fit: gx.Fit, seed: int) -> Ends:
    """Its chain is shorter than by default, which adds noise to the ends and nothing else."""
    sizes = {"warmup": 80, "draws": 200, "chains": 1, "progress": False}
    key = jax.random.key(10**6 + seed)
    found = gx.sample_posterior(case.start, fit.data, key=key, **case.options, **sizes)
    return case.beside_truth(found.intervals(LEVEL))


def risk(case: Case, fit: gx.Fit, seed: int) -> Ends:
    """That any site, and that a third of the sites, pass the true 95% quantile."""
    above = float(np.quantile(case.long_record, 0.95))
    counts, table = (case.long_record > above).sum(1), gx.joint_risk(fit, above, level=LEVEL)
    return {
        name: (*table.loc[k, ["lower", "upper"]], np.mean(counts >= k))
        for name, k in (("any site", 1), ("a third", case.size[0] // 3))
    }


def regional(case: Case, fit: gx.Fit, seed: int) -> Ends:
    """The 20-year level of the sites' mean."""
    fit = fit.with_bootstrap(gx.bootstrap(fit, jax.random.key(10**6 + seed), 100, progress=False))
    ends = gx.regional_return_levels(fit, 20, level=LEVEL).loc[("mean", 20), ["lower", "upper"]]
    return {"mean": (*ends, np.quantile(case.long_record.mean(1), 0.95))}


def envelope(case: Case, fit: gx.Fit, seed: int) -> Ends:
    """The record's points in the envelopes of the true model. A fit would be drawn to them."""
    true = gx.fit(case.truth, fit.data, fixed=values_of(case.truth))
    found = gx.check(true, level=LEVEL, key=jax.random.key(10**6 + seed), progress=False)
    tables = {name: found.by_distance.loc[name] for name in ("chi", "spearman")}
    return {
        name: tuple(table[["lower", "upper", "observed"]].to_numpy().T)
        for name, table in (tables | {"sums": found.sums}).items()
    }


_ON_GEV = {"margins": gx.margins.GEV(shape=gx.Constant())}
CASES = {
    "full": Case("`Full`", STUDENT, student, (50, 100), {sandwich: 1}),
    "full-large": Case("`Full`", GAUSSIAN, gaussian, (400, 2000), {sandwich: 1}, share=0.25),
    "full-risk": Case("`Full`", STUDENT, student, (12, 1000), {sandwich: 1, profile: 1, risk: 0.5}),
    "resampled": Case("`Full`", GAUSSIAN, gaussian, (30, 400), {bootstrap: 0.5, posterior: 0.5}),
    "envelope": Case("`Full`", GAUSSIAN, gaussian, (12, 400), {envelope: 1}, share=0.25),
    "model-scale": Case(
        "`Full` on the model's scale",
        STUDENT,
        student,
        (12, 1000),
        {sandwich: 1},
        {"margins": "model"},
    ),
    "restricted": Case(
        "`Restricted`",
        GAUSSIAN,
        gaussian,
        (50, 200),
        {sandwich: 1},
        {"method": gx.Restricted("scale")},
    ),
    "censored": Case(
        "`Censored(0.9)`",
        STUDENT,
        student,
        (6, 600),
        {sandwich: 1},
        {"method": gx.Censored(0.9)},
        0.3,
    ),
    "tables": Case(
        "`CensoredPairwise(0.9)`, dry and gappy",
        STUDENT,
        rain,
        (15, 4000),
        {sandwich: 1},
        {"method": gx.CensoredPairwise(0.9)},
        0.5,
    ),
    "two-step": Case(
        "`TwoStep`", GAUSSIAN, gaussian, (30, 400), {bootstrap: 1}, {"method": gx.TwoStep()}, 0.5
    ),
    "pairwise": Case("`Pairwise`", STORMS, maxima, (20, 60), {sandwich: 1}),
    "first": Case(
        "`Pairwise`, GEV first",
        STORMS,
        maxima,
        (10, 100),
        {sandwich: 1},
        _ON_GEV,
        0.5,
    ),
    "regional": Case(
        "`Pairwise`, GEV first", STORMS, maxima, (6, 100), {regional: 1}, _ON_GEV, 0.1
    ),
    "joint": Case(
        "`Pairwise`, GEV jointly",
        STORMS,
        maxima,
        (10, 100),
        {sandwich: 1},
        _ON_GEV | {"joint": True},
        0.5,
    ),
}
