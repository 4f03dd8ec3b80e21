"""Rows in consecutive blocks, for errors that allow for serial dependence."""

import numpy as np
from scipy.special import stdtrit

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Mask
from gsmix_jax.data.persistence import block_length, persists, strong_serial_correlation
from gsmix_jax.data.ranks import uniform_ranks
from gsmix_jax.errors import InputError, require_count

_FEWEST_BLOCKS = 10
_LONG = 400  # In fewer rows, a second series would mostly add false alarms.
_MOST_SITES = 64  # So many show how long a record persists, and are quick to rank.
_MOST_LEVERAGE = 0.75  # The bound of Fay and Graubard (2001).


def default_block(rows: int) -> int:
    """Give the block length 2·n^⅓, or less if that would leave under ten blocks."""
    return max(min(round(2 * rows ** (1 / 3)), rows // _FEWEST_BLOCKS), 1)


def automatic_block(data: Data, exceedances: Floats | Mask | None = None) -> int:
    """Choose a block length from a record, by Politis and White's rule.

    The series is the share of each row's values that are among the (m, n) exceedances. For a fit
    with no threshold, they are those above the median, or in a long record above the 90% quantile
    if that gives longer blocks. At least ten blocks are left, and 1 means independent rows.
    """
    if (rows := len(data.values)) < 2 * _FEWEST_BLOCKS:
        return 1

    def length(exceeding: Floats | Mask, of: Data) -> int:
        counts, present = exceeding.sum(0), (~np.isnan(of.values)).sum(1)
        surplus = counts - counts.sum() / present.sum() * present
        return round(block_length(surplus / np.maximum(present, 1)))

    some = data.select(np.arange(0, len(data.sites), -(-len(data.sites) // _MOST_SITES)))
    ranks = uniform_ranks(some.values)
    if exceedances is None:
        probabilities = [0.5] + [0.9] * (rows >= _LONG)
        block = max(length(probability < ranks.T, some) for probability in probabilities)
    else:
        block = length(exceedances, data)
    if block == 1 and persists(ranks):
        return default_block(rows)
    return min(block, rows // _FEWEST_BLOCKS)


def block_count(rows: int, block: int | None) -> int:
    """Count the blocks, of which the last may be short."""
    return -(-rows // (block or 1))


def check_block(block: int | None, rows: int) -> None:
    """Refuse a block length that is no whole number, or that leaves under ten blocks."""
    if block is None:
        return
    require_count(block, "block")
    if block > max(rows // _FEWEST_BLOCKS, 1):
        raise InputError(
            f"block={block} cuts {rows} rows into fewer than {_FEWEST_BLOCKS} blocks; "
            f"use at most {max(rows // _FEWEST_BLOCKS, 1)}"
        )


def block_sums(scores: Floats, block: int | None) -> Floats:
    """Sum centred rows in blocks, scaled to lose no more to the centring than single rows do."""
    starts, rows = np.arange(0, len(scores), block or 1), len(scores)
    if len(starts) == rows:
        return scores
    return np.add.reduceat(scores, starts) * np.sqrt((1 - 1 / rows) / (1 - 1 / len(starts)))


def errors_for_blocks(rows: int, block: int | None, level: float) -> float:
    """Count the standard errors in half an interval: Student's quantile if rows are in blocks."""
    freedom = block_count(rows, block) - 1 if (block or 1) > 1 else np.inf
    return float(stdtrit(freedom, (1 + level) / 2))


def errors_in_half_interval(influence: Floats, level: float) -> Floats:
    """Count the standard errors in half an interval, from each block's influence on each estimate.

    In the tail a few storms may carry most of a variance, which is then both uncertain and too
    small, since those storms drew the estimate to themselves. The first is met by Student's
    quantile for Satterthwaite's degrees of freedom (Pan and Wall, 2002). The second is met by
    Kauermann and Carroll's (2001) correction, with a block's share of the variance as its leverage.
    """
    count, squares = len(influence), np.nan_to_num(influence) ** 2 + 1e-300
    shares = squares / squares.sum(0)
    freedom = 2 / np.maximum(count * shares.var(0, ddof=1), 2 / (count - 1))
    widening = (shares / (1 - np.minimum(shares, _MOST_LEVERAGE))).sum(0)
    return stdtrit(freedom, (1 + level) / 2) * np.sqrt(widening)


def describe_block(block: int) -> str:
    """Say how the rows were treated, in words that follow "with"."""
    return "independent rows" if block == 1 else f"rows in blocks of {block}"


def serial_warning(
    data: Data, block: int | None, harm: str = "these standard errors are too small"
) -> list[str]:
    """Give a warning if rows that are plainly dependent were asked to count as independent."""
    lag = strong_serial_correlation(uniform_ranks(data.values)) if block == 1 else None
    if not lag or (own := automatic_block(data)) == 1:
        return []
    return [
        f"the rows are serially dependent (lag-1 autocorrelation {lag:.2f}), "
        f"so {harm} with a block of 1; block={own} (--block {own}) allows for it"
    ]
