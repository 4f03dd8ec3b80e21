"""The position of each row in time, for records whose rows follow each other at one step."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Indices
from gsmix_jax.data.calendar import clock
from gsmix_jax.data.days import Dates
from gsmix_jax.data.times import local_dates, time_label
from gsmix_jax.errors import InputError

_SLACK = 0.15  # In steps. A change of the clocks, or of the hour of a daily reading, moves less.
_LONG_GAP = 20  # In steps. Rounded times cannot show that a longer gap is a whole number of them.


class Steps(NamedTuple):
    """A record's time step, and where its rows lie.

    Attributes:
        positions: The (n,) whole steps from the earliest row to each row.
        size: The step: in days or months for dates, and otherwise in the times' own unit.
        in_months: Whether that unit is months.
        dated: Whether the times are dates.
    """

    positions: Indices
    size: float
    in_months: bool
    dated: bool

    @property
    def usual_run(self) -> int:
        """The rows that end an event by default: two, or two days of more frequent ones."""
        return round(2 / min(self.size, 1)) if self.dated else 2


def even_steps(times: pd.Index | None, user: str = "lags") -> Steps:
    """Place the rows by their times, which may have gaps, or refuse times with no one step.

    Args:
        times: The rows' times, in any order and any calendar.
        user: What needs the steps, as the plural subject of a message.
    """
    dates, in_months = local_dates(times), False
    if times is None or (dates is None and times.dtype.kind not in "iufm"):
        has = "none" if times is None else f"labels such as {times[0]!r}"
        raise InputError(
            f"{user} follow the rows' times, and the data have {has}; give the file a column of "
            "dates, or the data their times, which for consecutive rows can be 0, 1, 2 and so on"
        )
    if dates is None:
        ticks = times.to_numpy().astype(float)
    elif np.ptp(dates.microseconds) and clock(dates)[2] != dates.calendar.year:
        ticks, in_months = dates.months.astype(float), True
    elif isinstance(times, pd.DatetimeIndex) and times.tz is not None:
        ticks = Dates.of(times.tz_convert("UTC")).days  # The local clock repeats and skips hours.
    else:
        ticks = dates.days
    apart = np.diff(ticks[order := np.argsort(ticks, kind="stable")])
    if not apart.any():
        raise InputError(f"{user} need rows at different times, and all of these have the same")
    size = float(np.quantile(apart[apart > 0], 0.5, method="lower"))
    whole = np.rint(multiples := apart / size)
    if (odd := (whole < 1) | ((np.abs(multiples - whole) > _SLACK) & (whole < _LONG_GAP))).any():
        k = int(odd.argmax())
        first, second = (time_label(times[row]) for row in order[k : k + 2])
        raise InputError(
            f"{user} need even steps in time, and the steps here are uneven: from {first} to "
            f"{second} is {multiples[k]:.3g} of the usual step; keep the rows of one regular "
            "schedule, which may have gaps"
        )
    positions = np.empty(len(ticks), np.intp)
    positions[order] = np.r_[0, np.cumsum(whole)]
    return Steps(positions, size, in_months, dates is not None)
