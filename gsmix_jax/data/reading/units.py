"""Recognising units of measurement, in a heading, a row of their own or a preamble."""

import re
from collections.abc import Iterable

_SYMBOLS = "mm cm dm m km in ft mi s h hr d l L g kg W J MJ kW Pa hPa kPa mb kt kn C F K % ° ‰"
_WORDS = (
    "(?:milli|centi|kilo)?met(?:re|er)s?|inch(?:es)?|feet|knots?|kts|mph|kph|kmh|cfs|cms|cumecs?|"
    "mbar|days?|hours?|sec(?:ond)?s?|percent|kelvin|ppm|ppb|[µμu]g|oktas?|"
    "(?:°|º|deg(?:rees?)?)[ _]?(?:[cfkt]|celsius|fahrenheit)?|celsius|fahrenheit"
)
_ONE = rf"(?:{'|'.join(_SYMBOLS.split())}|(?i:{_WORDS}))(?:\^?-?[1-3]|[²³]|⁻[¹²³])?"
_UNIT = rf"(?:(?:0[.,]0*1|1/10|tenths of) ?)?{_ONE}(?:(?:[ ./·]| per ){_ONE})*"
_BRACKETED = re.compile(rf"\s*[(\[（](?:in )?({_UNIT})[)\]）]")
_AFTER_IN = re.compile(rf"\bin ({_UNIT})(?=\s*(?:[,;()]|\.?$))")
# A width and a type, such as 10d for a date; the name of a type; a rule; or no unit.
_FORMAT = re.compile(r"\d+[sdn]|(?i:text|string|char|float|int|integer|numeric)|[-=_]{3,}|\[-?\]")


def as_unit(cell: str) -> str | None:
    """Return the unit that a cell consists of, without any brackets, or None if it is no unit."""
    bare = cell.strip("()[] ")
    return bare if re.fullmatch(_UNIT, bare) else None


def is_format(cell: str) -> bool:
    """Tell whether a cell gives a column's format, or is a rule under its heading."""
    return bool(_FORMAT.fullmatch(cell))


def split_heading(heading: str) -> tuple[str, str | None]:
    """Split a heading such as "rain (mm)" into its name and its unit, if it has one."""
    found = _BRACKETED.search(heading)
    if found is None or not found.start():
        return heading, None
    return heading[: found.start()] + heading[found.end() :], found[1]


def described_unit(lines: Iterable[str], name: str) -> str | None:
    """Find the unit in a preamble's line on a column, such as "RR : rain in 0.1 mm"."""
    about = re.compile(rf"[#\s]*(?:\S+[\s,])?{re.escape(name)}(?=\s*[:=,;]|\s\s)")
    for line in lines:
        if found := about.match(line):
            rest = line[found.end() :].strip()
            if unit := _BRACKETED.search(rest) or _AFTER_IN.search(rest):
                return unit[1]
            if unit := as_unit(re.split("[,;:=]", rest.rstrip(",;"))[-1]):
                return unit
    return None
