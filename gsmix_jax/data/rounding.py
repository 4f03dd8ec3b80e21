"""The step to which a record is rounded, and what it means for a level."""

import numpy as np

from gsmix_jax.data.arrays import Floats

_FEWEST_IN_TAIL = 20
_LEAST_SHARE_OF_STEPS = 0.05  # Among continuous values, no step has a tenth of this share.


def rounding_step(values: Floats) -> float | None:
    """Find the least of the common steps between the highest values, where they tie."""
    columns = [np.sort(each[~np.isnan(each)]) for each in np.ascontiguousarray(values.T)]
    columns, steps = [ordered for ordered in columns if len(ordered)], []
    for ordered in columns:
        wet = ordered[ordered > ordered[0]]
        gaps = np.diff(wet[-max(len(ordered) // 10, _FEWEST_IN_TAIL) :])
        if gaps.any() and not gaps.all():
            steps.append(gaps[gaps > 0])
    if not steps or 4 * len(steps) < len(columns):
        return None
    pooled = np.concatenate(steps)
    # Three significant digits absorb the error of values that were stored in single precision.
    unit = 10 ** (np.floor(np.log10(pooled) + 1e-3) - 2)
    rounded, counts = np.unique(np.round(pooled / unit) * unit, return_counts=True)
    if counts.max() < max(3, _LEAST_SHARE_OF_STEPS * len(pooled)):
        return None
    return float(f"{rounded[2 * counts >= counts.max()][0]:.3g}")


def between_steps(levels: Floats, values: Floats) -> Floats:
    """Move levels to where a continuous margin must be read, for a record that is rounded.

    A value in whole knots is above 25 if it was above 25.5 before it was rounded. The levels are
    kept if the (n, m) record shows no rounding.
    """
    if (step := rounding_step(values)) is None:
        return levels
    recorded = np.unique(values[~np.isnan(values)])
    below = recorded[np.maximum(recorded.searchsorted(levels, "right") - 1, 0)]
    moved = below + (np.floor((levels - below) / step + 1e-3) + 0.5) * step
    return np.where(levels > recorded[0], moved, levels)
