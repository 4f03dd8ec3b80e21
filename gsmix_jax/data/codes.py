"""Missing-value codes: numbers such as -9999 that stand for a gap."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from gsmix_jax.data.arrays import Floats, Mask
from gsmix_jax.errors import InputError, warn

Missing = Iterable[float | str] | float | str | None

_NINES = [float("9" * digits + tail) for digits in range(2, 9) for tail in ("", ".9", ".99")]
# The limits of 16- and 32-bit numbers, and the fill values of gridded formats.
_FILLS = [32767, 32768, 2147483647, 2147483648, 1e20, 1e30, 1e35, 9.96921e36, 3.4e38, 3.4028235e38]
_SIZES = np.array(_NINES + _FILLS)
_SIZES = np.union1d(_SIZES, _SIZES.astype(np.float32))


@dataclass(frozen=True)
class Codes:
    """The missing-value codes that a user declared, and whether to search for others."""

    numbers: tuple[float, ...] = ()
    words: frozenset[str] = frozenset()
    search: bool = True

    @classmethod
    def from_option(cls, missing: Missing) -> "Codes":
        """Read `missing=`. An empty list, or "none", says that every number is a value."""
        if missing is None:
            return cls()
        if isinstance(missing, str) or not isinstance(missing, Iterable):
            missing = [missing]
        words = {str(code).strip().casefold() for code in missing} - {"none"}
        numbers = []
        for word in words:
            try:
                numbers.append(float(word.replace(",", ".")))
            except ValueError:
                continue
        return cls(tuple(numbers), frozenset(words), search=bool(words))

    def blank(
        self, values: Floats, locate: Callable[[int, int], str], *, positive: bool = True
    ) -> None:
        """Replace the codes in (n, m) `values` by NaN, in place.

        An undeclared negative code is replaced with a warning. A positive one could be the very
        extreme under study, so it is refused; or it is not looked for, if `positive` is false.
        `locate` describes a row and a column for those messages.
        """
        if self.numbers:
            # -999.9 is another number once it has been through single precision.
            with np.errstate(over="ignore"):
                single = np.array(self.numbers).astype(np.float32)
            values[np.isin(values, np.union1d(self.numbers, single))] = np.nan
        if not self.search:
            return
        for code, cells in _suspects(values):
            found = f"{locate(*np.argwhere(cells)[0])}: {code:.10g}"
            option = f"missing=[{code:.10g}] (--missing={code:.10g})"
            otherwise = "if it is a real value, pass missing=[] (--missing none)"
            if code < 0:
                values[cells] = np.nan
                warn(
                    f"{found} is read as a code for a missing value ({cells.sum()} in all); "
                    f"confirm that with {option}, or, {otherwise}"
                )
            elif positive:
                raise InputError(
                    f"{found} is far above the other values and looks like a code for a missing "
                    f"one; if so, pass {option}; {otherwise}"
                )


def _suspects(values: Floats) -> list[tuple[float, Mask]]:
    """Find the customary codes that occur exactly and lie far from the rest, with their cells."""
    large = values[(values >= _SIZES[0]) | (values <= -_SIZES[0])]
    present = np.unique(large[np.isin(np.abs(large), _SIZES)])
    if present.size == 0:
        return []
    ordinary = np.where(np.isin(values, present), np.nan, values)
    lowest, highest = np.fmin.reduce(ordinary, axis=0), np.fmax.reduce(ordinary, axis=0)
    suspects = []
    for code in present.tolist():
        cells = values == code
        if code < 0:
            apart = code <= -9999 or not (lowest < 0.75 * code).any()
        elif code >= 9999:
            # Sites may differ in scale, as rivers do, so a long code is judged at its own site.
            apart = not (highest[cells.any(axis=0)] > code / 2).all()
        else:
            # A lone 99 is a likely enough maximum.
            apart = not (highest > code / 2).any() and (code >= 999 or cells.sum() > 1)
        if apart:
            suspects.append((code, cells))
    return suspects
