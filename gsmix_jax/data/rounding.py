"""Finding the step to which a record is rounded, and correcting thresholds for it."""

import numpy as np

from gsmix_jax.data.arrays import Floats

_FEWEST_IN_TAIL = 20
_LEAST_SHARE_OF_STEPS = 0.05  # Among continuous values, no step has a tenth of this share.


def rounding_step(values: Floats) -> float | None:
    """Find the least of the common steps between the highest values, or None without ties."""
    columns = [np.sort(each[~np.isnan(each)]) for each in np.ascontiguousarray(values.T)]
    columns, steps = [ordered for ordered in columns if len(ordered)], []
    for ordered in columns:
        above_minimum = ordered[ordered > ordered[0]]
        differences = np.diff(above_minimum[-max(len(ordered) // 10, _FEWEST_IN_TAIL) :])
        if differences.any() and not differences.all():
            steps.append(differences[differences > 0])
    if not steps or 4 * len(steps) < len(columns):
        return None
    pooled = np.concatenate(steps)
    # Three significant digits absorb the error of values that were stored in single precision.
    unit = 10 ** (np.floor(np.log10(pooled) + 1e-3) - 2)
    rounded, counts = np.unique(np.round(pooled / unit) * unit, return_counts=True)
    if counts.max() < max(3, _LEAST_SHARE_OF_STEPS * len(pooled)):
        return None
    return float(f"{rounded[2 * counts >= counts.max()][0]:.3g}")


def between_steps(thresholds: Floats, values: Floats) -> Floats:
    """Apply a continuity correction to thresholds, for a record that is rounded.

    A value in whole knots is above 25 if it was above 25.5 before it was rounded, so a continuous
    margin must be read there. The thresholds are kept if the (n, m) record shows no rounding.
    """
    if (step := rounding_step(values)) is None:
        return thresholds
    recorded = np.unique(values[~np.isnan(values)])
    below = recorded[np.maximum(recorded.searchsorted(thresholds, "right") - 1, 0)]
    moved = below + (np.floor((thresholds - below) / step + 1e-3) + 0.5) * step
    return np.where(thresholds > recorded[0], moved, thresholds)
