"""Goodness of fit: the record's dependence beside that of records simulated from the model."""

from dataclasses import dataclass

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
)
from gsmix_jax.data.ranks import uniform_ranks
from gsmix_jax.errors import require_count, require_key, warn
from gsmix_jax.inference import Fit, Posterior
from gsmix_jax.inference.blocks import (
    check_block,
    describe_block,
    errors_for_blocks,
    serial_warning,
)
from gsmix_jax.inference.progress import Progress, counting
from gsmix_jax.inference.summaries import check_confidence
from gsmix_jax.inference.uncertainty.schemes import Scheme, seed_of

_BINS, _THRESHOLDS, _QUANTILES, _FEWEST_EXCEEDANCES = 8, 10, 80, 5
_RESAMPLES = 50  # They give a standard deviation to a tenth.
_RANGES = {"chi": (0, 1), "chi_bar": (-1, 1), "spearman": (-1, 1), "sum": (-np.inf, np.inf)}
_COLUMNS = ("observed", "model", "lower", "upper")


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """A record's dependence beside simulation envelopes from its fitted model, from `gx.check`.

    Each table has the `observed` value, the simulations' median as `model`, and the `lower` and
    `upper` ends of their pointwise envelope.

    Attributes:
        by_distance: χ(u), χ̄(u) and Spearman's correlation, averaged in groups of pairs by distance.
        by_level: χ and χ̄ of all pairs together, at a range of thresholds u.
        sums: The quantiles of the rows' mean normal score.
        u: The threshold of `by_distance`, as a probability.
        level: The probability that each envelope holds.
        sites: The record's sites.
        warnings: What a reader of the envelopes should know.
        block: How many consecutive rows the envelopes allow to depend on each other.

    Examples:
        >>> fit = gx.fit(gx.mixture("student", gx.PoweredExponential()), gx.datasets.irish_wind())
        >>> list(gx.check(fit, replicates=20).by_distance)
        ['observed', 'model', 'lower', 'upper']
    """

    by_distance: pd.DataFrame
    by_level: pd.DataFrame
    sums: pd.DataFrame
    u: float
    level: float
    sites: Sites
    warnings: tuple[str, ...]
    block: int = 1

    def summary(self) -> pd.DataFrame:
        """Count each statistic's points that are below, within and above its envelope.

        Returns:
            A row for each statistic of each table.

        Examples:
            >>> model = gx.mixture("student", gx.PoweredExponential())
            >>> fit = gx.fit(model, gx.datasets.irish_wind())
            >>> list(gx.check(fit, replicates=20).summary())
            ['below', 'within', 'above']
        """
        tables = {"distance": self.by_distance, "level": self.by_level, "quantile": self.sums}
        table = pd.concat(tables, names=["by"]).dropna()
        below, above = table["observed"] < table["lower"], table["observed"] > table["upper"]
        sides = pd.DataFrame({"below": below, "within": ~(below | above), "above": above})
        return pd.DataFrame(sides.groupby(["statistic", "by"], sort=False).sum())

    def __repr__(self) -> str:
        heading = f"Check against {self.level:.0%} envelopes, with {describe_block(self.block)}"
        return f"{heading}\n{self.summary()}"


def _chi_bar(chi: Floats, u: Floats | float) -> Floats:
    with np.errstate(divide="ignore"):
        return 2 * np.log(1 - u) / np.log((1 - u) * chi) - 1


class _Statistics:
    """The statistics of a check, with the groups of pairs and thresholds that suit one record."""

    def __init__(self, data: Data, u: float) -> None:
        distances, self.u = distances_of_all_pairs(data.sites.coordinates), u
        rows = max(np.median((~np.isnan(data.values)).sum(0)), 4 * _FEWEST_EXCEEDANCES)
        edges = np.quantile(distances, np.arange(1, _BINS) / _BINS)
        self.group = np.unique(np.digitize(distances, edges), return_inverse=True)[1]
        self.distances = self._by_group(distances)
        self.thresholds = 1 - np.geomspace(0.5, max(_FEWEST_EXCEEDANCES / rows, 1e-3), _THRESHOLDS)
        ends = ndtri(1 / (len(data.values) + 1))
        self.quantiles = ndtr(ends * np.linspace(1, -1, _QUANTILES))

    def _by_group(self, pairs: Floats) -> Floats:
        return np.asarray(pd.Series(pairs).groupby(self.group).mean())

    def of(self, data: Data) -> list[dict[str, Floats]]:
        """Compute a record's statistics, with one dictionary for each table of a `Check`."""
        ranks, pairs = uniform_ranks(data.values), np.triu_indices(len(data.sites), 1)
        chi = self._by_group(chi_of_ranks(ranks, self.u)[pairs])
        spearman = self._by_group(empirical_spearman(data)[pairs])
        overall = np.array(
            [pd.Series(chi_of_ranks(ranks, u)[pairs]).mean() for u in self.thresholds]
        )
        means = np.nanmean(ndtri(ranks[~np.isnan(ranks).all(1)]), 1)
        return [
            {"chi": chi, "chi_bar": _chi_bar(chi, self.u), "spearman": spearman},
            {"chi": overall, "chi_bar": _chi_bar(overall, self.thresholds)},
            {"sum": np.quantile(means, self.quantiles, method="weibull")},
        ]


def _widening(
    statistics: _Statistics, data: Data, block: int, key: Array, count: int, level: float
) -> list[dict[str, Floats]]:
    """Find how much more each statistic scatters when blocks are resampled than when rows are.

    Few blocks tell that only roughly, which Student's quantile allows for.
    """
    rows = len(data.values)

    def deviations(scheme: Scheme) -> list[dict[str, pd.Series]]:
        records = (data.values[scheme.rows(number, rows)] for number in range(count))
        found = [statistics.of(Data(values, data.sites, missing=())) for values in records]
        return [
            {name: pd.DataFrame([each[name] for each in own]).std() for name in own[0]}
            for own in zip(*found, strict=True)
        ]

    by_blocks, by_rows = (deviations(Scheme("blocks", b, seed_of(key))) for b in (block, 1))
    student = errors_for_blocks(rows, block, level) / ndtri((1 + level) / 2)
    return [
        {name: np.fmax(student * _finite(wide[name] / narrow[name]), 1) for name in wide}
        for wide, narrow in zip(by_blocks, by_rows, strict=True)
    ]


def _finite(values: pd.Series) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _table(
    records: tuple[dict[str, Floats], ...], widening: dict[str, Floats], at: pd.Index, level: float
) -> pd.DataFrame:
    """Tabulate the statistics of the first record, the real one, against those of the others."""
    tables, probabilities = {}, [0.5, (1 - level) / 2, (1 + level) / 2]
    for name, observed in records[0].items():
        ends = pd.DataFrame([each[name] for each in records[1:]]).quantile(probabilities).to_numpy()
        if name in widening:
            ends = np.clip(ends[0] + (ends - ends[0]) * widening[name], *_RANGES[name])
        tables[name] = pd.DataFrame(np.c_[observed, ends.T], at, pd.Index(_COLUMNS))
    return pd.concat(tables, names=["statistic"])


def check(
    result: Fit | Posterior,
    u: float | None = None,
    *,
    level: float = 0.95,
    replicates: int = 100,
    block: int | None = None,
    key: Array | None = None,
    progress: Progress = True,
) -> Check:
    """Compare a fit's data with records simulated from it, of the same size and with the same gaps.

    Args:
        result: A fit or a posterior, of which the medians are used.
        u: The threshold of χ and χ̄ by distance, as a probability. By default it is 0.95, or lower
            for a short record.
        level: The probability that each pointwise envelope holds.
        replicates: The number of simulated records.
        block: How many consecutive rows may depend on each other, by default the fit's. Above 1, an
            envelope is widened as much as resampling such blocks, and not rows, widens the scatter.
        key: A JAX random key. By default it is that of seed 0.
        progress: Whether to show a progress bar, or a function to call after each replicate.

    Returns:
        The record's statistics with their envelopes, which `plot_check` and `plot_sums` draw.

    Examples:
        >>> fit = gx.fit(gx.mixture("student", gx.PoweredExponential()), gx.datasets.irish_wind())
        >>> gx.check(fit, replicates=20).by_distance.index.unique("statistic").tolist()
        ['chi', 'chi_bar', 'spearman']
    """
    check_tail_probability(u, "upper")
    check_confidence(level)
    require_count(replicates, "replicates")
    require_key(key := jax.random.key(0) if key is None else key)
    source = Source(result, one_season=False)
    data = source.detrended
    statistics = _Statistics(
        data, u or float(np.clip(round(1 - 10 / len(data.values), 1), 0.5, 0.95))
    )
    check_block(block, rows := len(data.values))
    block = result.block if block is None else int(block)
    records, widening = [statistics.of(data)], [{}] * 3
    with counting(progress, "envelopes", replicates) as advance:
        if block > 1:
            widening = _widening(statistics, data, block, key, min(replicates, _RESAMPLES), level)
        for own_key in jax.random.split(key, replicates):
            values = source.model.in_one_row.sample(own_key, data.sites, rows)
            values = np.where(np.isnan(data.values), np.nan, values)
            records.append(statistics.of(Data(values, data.sites, missing=())))
            advance(1)
    notes = serial_warning(data, block, "the envelopes are too narrow")
    for note in notes:
        warn(note)
    axes = {"distance": statistics.distances, "u": statistics.thresholds, "p": statistics.quantiles}
    by_distance, by_level, sums = (
        _table(own, wider, pd.Index(at, name=name), level)
        for own, wider, (name, at) in zip(
            zip(*records, strict=True), widening, axes.items(), strict=True
        )
    )
    return Check(by_distance, by_level, sums, statistics.u, level, data.sites, tuple(notes), block)
