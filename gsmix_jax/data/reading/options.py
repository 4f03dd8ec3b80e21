"""The user's options for reading a table that is ambiguous."""

import json
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from gsmix_jax.data.cf_calendars import calendar_named
from gsmix_jax.data.codes import Codes
from gsmix_jax.errors import InputError

DATE_ORDERS = ("dmy", "mdy", "ymd")

# A heading, or the number of a column in a file with no header.
Name = str | int
# Flags to keep, either for the values' own quality column or by column.
Flags = Name | Iterable[Name] | Mapping[Name, Name | Iterable[Name]] | None


@dataclass(frozen=True)
class Options:
    """The checked keyword arguments of `read_csv`."""

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    codes: Codes = field(default_factory=Codes)
    calendar: str | None = None
    site: str | None = None
    time: tuple[str, ...] = ()
    value: str | None = None
    flags: tuple[tuple[str | None, tuple[str, ...]], ...] = ()
    sheet: str | None = None

    def choosing(
        self,
        site: Name | None = None,
        time: Name | Iterable[Name] | None = None,
        value: Name | None = None,
        flags: Flags = None,
        sheet: str | None = None,
    ) -> "Options":
        """Add the options that choose columns and rows, as the user gives them."""
        return replace(
            self,
            site=_name(site, "site= (--site-column)"),
            time=tuple(str(name).strip() for name in _each(time)),
            value=_name(value, "value= (--value)"),
            flags=_flags(flags),
            sheet=_name(sheet, "sheet= (--sheet)"),
        )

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


def spelled(option: str, value: str, flag: str | None = None) -> str:
    """Write an option as it is given in Python and on the command line, for a message."""
    in_python = json.dumps(value, ensure_ascii=False)
    flag = flag or f"--{option.replace('_', '-')}"
    return f"{option}={in_python} ({flag} {shlex.quote(value)})"


def _each(given: Name | Iterable[Name] | None) -> list[Name]:
    if given is None:
        return []
    return [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)


def _name(given: Name | None, option: str) -> str | None:
    if isinstance(given, Iterable) and not isinstance(given, str):
        raise InputError(f"{option} takes one name, not {given!r}")
    return None if given is None else str(given).strip()


def _flags(given: Flags) -> tuple[tuple[str | None, tuple[str, ...]], ...]:
    """Gather flags by their column, which is None if it is not named as in "COLUMN=A,B"."""
    if isinstance(given, Mapping):
        given = [f"{column}={flag}" for column, own in given.items() for flag in _each(own)]
    chosen: dict[str | None, tuple[str, ...]] = {}
    for entry in _each(given):
        column, _, flag = str("" if entry is None else entry).rpartition("=")
        # A lone sign is itself a flag.
        column, flag = (column.strip(), flag) if column else (None, str(entry or flag))
        chosen[column] = (*chosen.get(column, ()), flag)
    if given is not None and not chosen:
        raise InputError(
            f"no flag is chosen; to keep values with none, pass {spelled('flags', 'blank')}"
        )
    return tuple(chosen.items())
