"""The user's options for reading a table that is ambiguous."""

import json
import shlex
from dataclasses import dataclass, field

from gsmix_jax.data.cf_calendars import calendar_named
from gsmix_jax.data.codes import Codes
from gsmix_jax.errors import InputError

DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True)
class Options:
    """The checked keyword arguments of `read_csv`."""

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    codes: Codes = field(default_factory=Codes)
    calendar: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f'the decimal mark must be "." or ",", not {self.decimal!r}')
        if self.date_order not in (None, *DATE_ORDERS):
            raise InputError(f"the date order must be dmy, mdy or ymd, not {self.date_order!r}")
        if self.calendar is not None:
            calendar_named(self.calendar)
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise InputError(
                f"unknown encoding {self.encoding!r}; usual ones are utf-8, cp1252 and cp1250"
            ) from None


def spelled(option: str, value: str) -> str:
    """Write an option as it is given in Python and on the command line, for a message."""
    in_python = json.dumps(value, ensure_ascii=False)
    return f"{option}={in_python} (--{option.replace('_', '-')} {shlex.quote(value)})"
