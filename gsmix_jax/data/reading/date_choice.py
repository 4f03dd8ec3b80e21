"""Choosing the order of day and month, and the calendar, in which written dates all exist."""

from calendar import month_name
from collections.abc import Callable

import numpy as np
import pandas as pd

from gsmix_jax.data.cf_calendars import (
    ALL_LEAP,
    DAYS_360,
    GREGORIAN,
    JULIAN,
    NO_LEAP,
    Calendar,
    calendar_named,
)
from gsmix_jax.data.reading.options import spelled
from gsmix_jax.data.written_dates import Written, inference_notice, lost_share, shown_calendar
from gsmix_jax.errors import InputError, warn


def _calendar_of(written: Written, named: str | None) -> Calendar | None:
    """Find the calendar that has every date, or return None."""
    if named is not None:
        return calendar if written.valid(calendar := calendar_named(named)).all() else None
    shown = shown_calendar(written)
    # In a real record, the year 0 is a stand-in for an unknown date.
    return None if shown is GREGORIAN and (written.year == 0).any() else shown


def chosen_reading(
    readings: dict[str, Written], describe: Callable[[int], str], named: str | None, ordered: bool
) -> tuple[str, pd.Index]:
    """Choose the one reading in which every date exists, and return its order and its times.

    Args:
        readings: The dates, as read in each order of day, month and year that is possible.
        describe: Describes a date and its row, for a message.
        named: The calendar that the user named, if any.
        ordered: Whether the dates' form left their order open, so that a message must state it.
    """
    valid = {o: found for o, each in readings.items() if (found := _calendar_of(each, named))}
    if not valid:
        raise _no_date(readings, describe, named, ordered)
    real = {o: found for o, found in valid.items() if readings[o].valid(GREGORIAN).all()}
    (order, calendar), *rivals = (valid := real or valid).items()
    written = readings[order]
    for other, _ in rivals:
        rival = readings[other]
        differs = (written.year != rival.year) | (written.month != rival.month)
        if (differs := differs | (written.day != rival.day)).any():
            i = int(differs.argmax())
            raise InputError(
                f"{describe(i)} could be {_in_words(written, i)} or {_in_words(rival, i)}, and no "
                "other date shows which order day and month are in; pass "
                + " or ".join(spelled("date_order", order) for order in valid)
            )
    if named is None and calendar is not GREGORIAN:
        usual = "standard" if written.year.min() > 1582 else GREGORIAN.name
        warn(
            f"{inference_notice(calendar)}; confirm that with {spelled('calendar', calendar.name)}"
            + f", or, if they are real dates with gaps, pass {spelled('calendar', usual)}"
            * bool(real)
        )
    times = written.dates(calendar).index()
    if isinstance(times, pd.DatetimeIndex):
        times = times.as_unit("us").tz_localize(written.clock.tz)
    return order, times


def _in_words(written: Written, i: int) -> str:
    assert written.month is not None
    return f"{written.day[i]:02} {month_name[written.month[i]]} {written.year[i]}"


def _no_date(
    readings: dict[str, Written], describe: Callable[[int], str], named: str | None, ordered: bool
) -> InputError:
    """Name the first faulty date, in the order and the calendar that leave the fewest."""

    def faults(order: str, calendar: Calendar) -> np.ndarray:
        unknown = named is None and calendar is GREGORIAN and readings[order].year == 0
        return np.flatnonzero(~readings[order].valid(calendar) | unknown)

    calendar = GREGORIAN if named is None else calendar_named(named)
    order = min(readings, key=lambda order: len(faults(order, calendar)))
    counts = {each: len(faults(order, each)) for each in (DAYS_360, NO_LEAP, ALL_LEAP, JULIAN)}
    best, advice = min(counts, key=counts.__getitem__), ""
    if named is None and 0 < 4 * counts[best] < len(faults(order, calendar)):
        calendar = best
    elif not counts[best]:
        whole = [each for each in (*counts, GREGORIAN) if readings[order].valid(each).all()]
        lost = {each.name: lost_share(readings[order], each) for each in whole}
        fitting = [name for name, share in lost.items() if share == min(lost.values())]
        options = " or ".join(spelled("calendar", name) for name in fitting)
        advice = f", or, if the dates are in another calendar, pass {options}"
    row = int(faults(order, calendar)[0])
    how = f" in the order {order}" * ordered
    how += f" in the {calendar.name} calendar" * (named is not None or calendar is best)
    how += ", which the other dates show" * (named is None and calendar is best)
    written = readings[order]
    if written.month is None and not written.clock.isna()[row]:
        fault = f": that year has no day {written.day[row]}"
    else:
        fault = ": that is no date" if written.month is None else " is no date"
    return InputError(f"{describe(row)}{fault}{how}; correct it{advice}")
