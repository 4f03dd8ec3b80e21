"""Choosing part of a record by its months, a period and a bounding box."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.sites import Sites, sites_at
from gsmix_jax.data.times import local_dates, time_label
from gsmix_jax.errors import InputError

Months = str | int | Sequence[int] | None
PeriodEnd = str | int | date | None
Period = tuple[PeriodEnd, PeriodEnd] | slice | None
Box = Sequence[float] | str | None

_INITIALS = "JFMAMJJASOND"
# The year, month, day, hour, minute and second that the two ends of a period take by default.
_FIRST, _LAST = (0, 1, 1, 0, 0, 0), (0, 12, 31, 23, 59, 59)
_DATE = re.compile(r"(\d{1,5})(?:-(\d\d?)(?:-(\d\d?)(?:[ T](\d\d?)(?::(\d\d)(?::(\d\d))?)?)?)?)?")
_EDGE = 1e-7  # Relative to a coordinate's size. Single precision moves 50.1 off its edge.


def months_in_order(months: object) -> list[int] | None:
    """Read initials such as "DJF", or months' numbers, in the order in which the months pass.

    The result is None if they are neither.
    """
    if isinstance(months, str):
        if 1 < len(months) <= 12 and (start := (2 * _INITIALS).find(months.upper())) >= 0:
            return [(start + k) % 12 + 1 for k in range(len(months))]
        words = months.replace(",", " ").split()
        months = list(map(int, words)) if all(map(str.isdecimal, words)) else []
    if (given := np.atleast_1d(np.asarray(months))).dtype.kind not in "iu" or given.ndim != 1:
        return None
    chosen = given.tolist()
    if not (0 < len(set(chosen)) == len(chosen) and set(chosen) <= set(range(1, 13))):
        return None
    # They start after the longest break, or with the first month that was given.
    first = max(chosen, key=lambda month: min((month - m - 1) % 12 for m in chosen))
    return sorted(chosen, key=lambda month: (month - first) % 12)


def _end(given: PeriodEnd, rest: tuple[int, ...]) -> tuple[int, ...] | None:
    """Read one end of a period as the parts of a date, with `rest` for those that are left out."""
    if given is None:
        return None
    found = _DATE.fullmatch(re.sub(r"(?<=:\d\d)\.\d+$", "", str(given).strip()))
    parts = [int(part) for part in found.groups() if part] if found else []
    if not parts or any(not _FIRST[k] <= parts[k] <= _LAST[k] for k in range(1, len(parts))):
        raise InputError(
            "each end of period= (--from and --to) is a year, a month or a date, such as 1961, "
            f"1961-06 or 1961-06-15, not {given!r}"
        )
    return (*parts, *rest[len(parts) :])


def _box(given: Sequence[float] | str) -> tuple[float, float, float, float]:
    try:
        sides = given.replace(",", " ").split() if isinstance(given, str) else given
        west, south, east, north = map(float, sides)
    except (TypeError, ValueError):
        west = south = east = north = np.nan
    if not (np.isfinite([west, south, east, north]).all() and south <= north):
        raise InputError(
            "bbox= (--bbox) is four numbers in the order west, south, east, north, such as "
            f"-10,50,2,60, not {given!r}"
        )
    return west, south, east, north


def _in_order(parts: Sequence[int] | Sequence[np.ndarray]) -> np.ndarray:
    """Make of the parts of dates one number that sorts them, in any calendar."""
    return 100 ** np.arange(len(_FIRST))[::-1] @ np.array(parts, np.int64)


@dataclass(frozen=True)
class Subset:
    """The checked arguments `months`, `period` and `bbox`. None stands for no limit."""

    months: list[int] | None = None
    first: tuple[int, ...] | None = None
    last: tuple[int, ...] | None = None
    box: tuple[float, float, float, float] | None = None

    @classmethod
    def of(cls, months: Months, period: Period, bbox: Box) -> "Subset":
        """Check the arguments."""
        chosen = None if months is None else months_in_order(months)
        if months is not None and chosen is None:
            raise InputError(
                f"months= (--months) takes initials such as DJF, or numbers such as 6,7,8, not "
                f"{months!r}"
            )
        ends = (period.start, period.stop) if isinstance(period, slice) else period or (None, None)
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise InputError(
                f"period must be a first and a last time, such as (1961, 1990), not {period!r}"
            )
        first, last = _end(ends[0], _FIRST), _end(ends[1], _LAST)
        return cls(chosen, first, last, None if bbox is None else _box(bbox))

    def rows(self, times: pd.Index | None, count: int) -> Mask:
        """Mark the rows that are in the months and the period."""
        kept = np.ones(count, bool)
        if not (self.months or self.first or self.last):
            return kept
        if (dates := local_dates(times)) is not None:
            year, month = np.divmod(dates.months, 12)
            day, second = np.divmod(np.floor(86400 * dates.days_into_month + 1e-6), 86400)
            parts = year, month + 1, day + 1, second // 3600, second // 60 % 60, second % 60
            kept = np.isin(month + 1, self.months) if self.months else kept
            order, position = _in_order(parts), _in_order
        elif self.months or times is None or times.dtype.kind not in "iuf":
            raise InputError(
                "the rows have no dates, so they cannot be chosen by months= (--months), nor, "
                "unless they have years, by period= (--from and --to)"
            )
        else:
            order, position = np.floor(times.to_numpy()), lambda end: end[0]
        kept &= order >= position(self.first) if self.first else True
        return kept & (order <= position(self.last) if self.last else True)

    def require_rows(self, kept: Mask, times: pd.Index | None) -> None:
        """Refuse a choice that leaves no row."""
        if times is not None and not kept.any():
            raise InputError(
                "no row is in the chosen months= (--months) and period= (--from and --to); the "
                f"record runs from {time_label(times.min())} to {time_label(times.max())}"
            )

    def _margin(self, degrees: bool) -> float:
        return _EDGE * (360 if degrees else np.abs(self.box or 0).max())

    def across(self, x: Floats, degrees: bool) -> Mask:
        """Mark what lies between the box's west and east. In degrees it may cross the date line."""
        if self.box is None:
            return np.ones(np.shape(x), bool)
        west, east, margin = self.box[0], self.box[2], self._margin(degrees)
        if not degrees:
            return (west - margin <= x) & (x <= east + margin)
        width = (east - west) % 360 if east - west < 360 else 360
        return (x - west + margin) % 360 <= width + 2 * margin

    def between(self, y: Floats, degrees: bool) -> Mask:
        """Mark what lies between the box's south and north."""
        if self.box is None:
            return np.ones(np.shape(y), bool)
        return (self.box[1] - self._margin(degrees) <= y) & (
            y <= self.box[3] + self._margin(degrees)
        )

    def places(self, x: Floats, y: Floats, degrees: bool) -> Mask:
        """Mark the places in the box, edges included."""
        return self.across(x, degrees) & self.between(y, degrees)


def no_place_in_box(points: Floats) -> InputError:
    """Make the error for a box that holds none of these (m, 2) points."""
    sides = *np.fmin.reduce(points), *np.fmax.reduce(points)
    return InputError(
        "no site is in bbox= (--bbox), whose order is west, south, east, north; all the sites are "
        f"in {','.join(f'{side:g}' for side in sides)}"
    )


def sites_in_box(sites: Sites, subset: Subset) -> tuple[Indices, Sites]:
    """Give the positions of the sites in the box, and those sites about their own centre."""
    if subset.box is None:
        return np.arange(len(sites)), sites
    points = sites.coordinates if sites.degrees is None else np.column_stack(sites.degrees)
    if points.shape[1] != 2:
        raise InputError(f"bbox= (--bbox) needs sites with 2 coordinates, not {points.shape[1]}")
    degrees = sites.projection is not None
    if not (kept := np.flatnonzero(subset.places(points[:, 0], points[:, 1], degrees))).size:
        raise no_place_in_box(points)
    own = sites.select(kept)
    centred = sites_at(points[kept], degrees, own.names, own.covariates, sites.sphere)
    return kept, centred.laid_out(own.layout)
