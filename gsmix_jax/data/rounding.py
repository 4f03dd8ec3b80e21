"""Finding the step to which a record is rounded, and correcting thresholds for it."""

import numpy as np

from gsmix_jax.data.arrays import Floats

_FEWEST_IN_TAIL = 20
_LEAST_SHARE_OF_STEPS = 0.05  # Among continuous values, no step has a tenth of this share.
_OFF_LATTICE, _ON_LATTICE = 0.21, 0.9  # In steps; and the share of values that must be closer.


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


def lattice_step(values: Floats) -> float:
    """Find the step of the lattice on which one site's values lie, or 0 if they show none.

    Values that were converted from other units and rounded again lie only near their lattice, as
    whole knots do at 0.5, 1.0, 1.5 and 2.1 m/s.
    """
    distinct, counts = np.unique(values, return_counts=True)
    # The least value may be a mass, such as that of dry days, which is not part of the lattice.
    distinct, counts = distinct[1:], counts[1:]
    if len(tied := distinct[counts > 1]) < 2:
        return 0.0
    # Stray values, as from filling in a gap, are seldom tied. A short record has few ties, though.
    for points in (tied, distinct):
        differences = np.diff(points)
        least = np.quantile(differences, 0.1, method="lower")
        step = differences[(differences > 0.6 * least) & (differences < 1.6 * least)].mean()
        multiples = np.round(differences / step)
        step = differences[multiples < 5].sum() / multiples[multiples < 5].sum()
        # Over a long way, the error of the step would add up, so each value goes by its neighbour.
        offsets = (distinct - tied[np.maximum(tied.searchsorted(distinct) - 1, 0)]) / step
        near = np.abs(offsets - np.round(offsets)) < _OFF_LATTICE
        if np.average(near, weights=counts) >= _ON_LATTICE:
            return float(f"{step:.5g}")
    return 0.0


def lower_edge(threshold: float, values: Floats, step: float) -> float:
    """Find what a value had to pass before it was rounded, to be recorded above a threshold.

    For whole numbers that is 15.5, whether the threshold is 15, 15.5 or 15.9.
    """
    least, below = (
        values[values > threshold].min(),
        values[values <= threshold].max(initial=-np.inf),
    )
    unseen = min(np.ceil((least - threshold) / step - 1e-3), np.round((least - below) / step)) - 1
    return float(max(least - (max(unseen, 0) + 0.5) * step, below))
