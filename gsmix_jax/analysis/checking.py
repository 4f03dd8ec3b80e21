"""The record's dependence beside that of records which the model simulates."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import ndtr, ndtri

from gsmix_jax.analysis.sources import Source
from gsmix_jax.data import Data, Sites
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.distances import distances_of_all_pairs
from gsmix_jax.data.empirical import (
    check_tail_probability,
    chi_of_ranks,
    empirical_spearman,
    is_serially_dependent,
)
from gsmix_jax.data.ranks import uniform_ranks
from gsmix_jax.errors import require_count, require_key, warn
from gsmix_jax.inference.progress import Progress, counting
from gsmix_jax.inference.summaries import check_confidence

_BINS, _LEVELS, _QUANTILES, _FEWEST_EXCEEDANCES = 8, 10, 80, 5
_SERIAL = "the envelopes are for independent rows, and so too narrow for this record"
_COLUMNS = ("observed", "model", "lower", "upper")


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """Each table has the record's value, the simulations' median, and their pointwise envelope."""

    by_distance: pd.DataFrame  # χ(u), χ̄(u) and Spearman's correlation, over groups of pairs.
    by_level: pd.DataFrame  # χ and χ̄ over all pairs.
    sums: pd.DataFrame  # Quantiles of the rows' mean normal score.
    u: float
    level: float
    sites: Sites
    warnings: tuple[str, ...]

    def summary(self) -> pd.DataFrame:
        """For each statistic, how many of its points are below, within and above the envelope."""
        tables = {"distance": self.by_distance, "level": self.by_level, "quantile": self.sums}
        table = pd.concat(tables, names=["by"]).dropna()
        below, above = table["observed"] < table["lower"], table["observed"] > table["upper"]
        sides = pd.DataFrame({"below": below, "within": ~(below | above), "above": above})
        return pd.DataFrame(sides.groupby(["statistic", "by"], sort=False).sum())

    def __repr__(self) -> str:
        return f"Check against {self.level:.0%} envelopes\n{self.summary()}"


def _chi_bar(chi: Floats, u: Any) -> Floats:
    with np.errstate(divide="ignore"):
        return 2 * np.log(1 - u) / np.log((1 - u) * chi) - 1


class _Statistics:
    def __init__(self, data: Data, u: float) -> None:
        distances, self.u = distances_of_all_pairs(data.sites.coordinates), u
        rows = max(np.median((~np.isnan(data.values)).sum(0)), 4 * _FEWEST_EXCEEDANCES)
        edges = np.quantile(distances, np.arange(1, _BINS) / _BINS)
        self.group = np.unique(np.digitize(distances, edges), return_inverse=True)[1]
        self.distances = self._by_group(distances)
        self.levels = 1 - np.geomspace(0.5, max(_FEWEST_EXCEEDANCES / rows, 1e-3), _LEVELS)
        ends = ndtri(1 / (len(data.values) + 1))
        self.quantiles = ndtr(ends * np.linspace(1, -1, _QUANTILES))

    def _by_group(self, pairs: Floats) -> Floats:
        return np.asarray(pd.Series(pairs).groupby(self.group).mean())

    def of(self, data: Data) -> list[dict[str, Floats]]:
        ranks, pairs = uniform_ranks(data.values), np.triu_indices(len(data.sites), 1)
        chi = self._by_group(chi_of_ranks(ranks, self.u)[pairs])
        spearman = self._by_group(empirical_spearman(data)[pairs])
        overall = np.array([pd.Series(chi_of_ranks(ranks, u)[pairs]).mean() for u in self.levels])
        means = np.nanmean(ndtri(ranks[~np.isnan(ranks).all(1)]), 1)
        return [
            {"chi": chi, "chi_bar": _chi_bar(chi, self.u), "spearman": spearman},
            {"chi": overall, "chi_bar": _chi_bar(overall, self.levels)},
            {"sum": np.quantile(means, self.quantiles, method="weibull")},
        ]


def _table(records: tuple[dict, ...], at: pd.Index, level: float) -> pd.DataFrame:
    """The first record is the real one."""
    tables, levels = {}, [0.5, (1 - level) / 2, (1 + level) / 2]
    for name, observed in records[0].items():
        simulated = pd.DataFrame([each[name] for each in records[1:]]).quantile(levels).to_numpy()
        tables[name] = pd.DataFrame(np.c_[observed, simulated.T], at, pd.Index(_COLUMNS))
    return pd.concat(tables, names=["statistic"])


def check(
    result: Any,
    u: float | None = None,
    *,
    level: float = 0.95,
    replicates: int = 100,
    key: Array | None = None,
    progress: Progress = True,
) -> Check:
    """Compare a fit's data with records simulated from it, of the same size and with the same gaps.

    Args:
        u: the level of χ and χ̄ by distance: by default 0.95, or lower for a short record.
        level: that of the envelopes.
        progress: as in `bootstrap`.
    """
    check_tail_probability(u, "upper")
    check_confidence(level)
    require_count(replicates, "replicates")
    require_key(key := jax.random.key(0) if key is None else key)
    source = Source(result)
    data = source.detrended
    statistics = _Statistics(
        data, u or float(np.clip(round(1 - 10 / len(data.values), 1), 0.5, 0.95))
    )
    records = [statistics.of(data)]
    with counting(progress, "envelopes", replicates) as advance:
        for own_key in jax.random.split(key, replicates):
            values = source.model.sample(own_key, data.sites, len(data.values))
            values = np.where(np.isnan(data.values), np.nan, values)
            records.append(statistics.of(Data(values, data.sites, missing=())))
            advance(1)
    notes = [_SERIAL] * is_serially_dependent(data)
    for note in notes:
        warn(note)
    axes = {"distance": statistics.distances, "u": statistics.levels, "p": statistics.quantiles}
    tables = (
        _table(own, pd.Index(at, name=name), level)
        for own, (name, at) in zip(zip(*records, strict=True), axes.items(), strict=True)
    )
    return Check(
        next(tables), next(tables), next(tables), statistics.u, level, data.sites, tuple(notes)
    )
