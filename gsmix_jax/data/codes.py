"""Missing-value codes: numbers such as -9999 that stand for a gap."""

import shlex
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import pdtrc

from gsmix_jax.data.arrays import Floats, Mask
from gsmix_jax.errors import InputError, warn

Missing = Iterable[float | str] | float | str | None

_NINES = [
    float("9" * digits + tail) for digits in range(1, 9) for tail in ("", ".9", ".99", ".999")
]
# The limits of 16- and 32-bit numbers, and the fill values of gridded formats.
_FILLS = [32767, 32768, 2147483647, 2147483648, 1e20, 1e30, 1e35, 9.96921e36, 3.4e38, 3.4028235e38]
_SIZES = np.array(_NINES + _FILLS)
_SIZES = np.union1d(_SIZES, _SIZES.astype(np.float32))
_LEAST_LONE_CODE = 99
_LONG_RECORD = 20  # With this many values, a code is judged without the most extreme of them.
_FAR = 5  # A code this many times a site's other values is one, whatever other sites have.
# A value is a spike if it is this many times as frequent as expected, and chance cannot explain it.
_SPIKE, _CHANCE = 3, 1e-3
_AT_A_LIMIT = 0.1  # The least count of values just below a limit, as a share of those at it.


@dataclass(frozen=True)
class Codes:
    """The missing-value codes that a user declared, and whether to search for others."""

    numbers: tuple[float, ...] = ()
    words: frozenset[str] = frozenset()
    search: bool = True

    @classmethod
    def from_option(cls, missing: Missing) -> "Codes":
        """Read `missing=`. An empty list, or "none", says that every other number is a value."""
        if missing is None:
            return cls()
        if isinstance(missing, str) or not isinstance(missing, Iterable):
            missing = [missing]
        words = {str(code).strip().casefold() for code in missing}
        numbers = {word: _as_number(word) for word in sorted(words - {"none"})}
        return cls(
            tuple(number for number in numbers.values() if number is not None),
            frozenset(numbers),
            search=bool(words) and "none" not in words,
        )

    def blank(
        self, values: Floats, locate: Callable[[int, int], str], *, positive: bool = True
    ) -> Mask:
        """Replace the codes in (n, m) `values` by NaN, in place, and mark the cells that held one.

        An undeclared negative code is replaced with a warning. A positive one could be the very
        extreme under study, so it is refused; or it is not looked for, if `positive` is false.
        `locate` describes a row and a column for those messages.
        """
        present = ~np.isnan(values)
        if self.numbers:
            # -999.9 is another number once it has been through single precision.
            with np.errstate(over="ignore"):
                single = np.array(self.numbers).astype(np.float32)
            values[np.isin(values, np.union1d(self.numbers, single))] = np.nan
        # Each piece of advice keeps the other codes, which following it would otherwise let in.
        known = [*self.numbers, *sorted(w for w in self.words if _as_number(w) is None)]
        for code, cells in _suspects(values) if self.search else ():
            found = f"{locate(*np.argwhere(cells)[0])}: {_spelling(code)}"
            option = _option([*known, code])
            otherwise = f"if it is a real value, pass {_option([*known, 'none'])}"
            if code < 0:
                values[cells] = np.nan
                known.append(code)
                warn(
                    f"{found} is read as a code for a missing value ({cells.sum()} in all); "
                    f"confirm that with {option}, or, {otherwise}"
                )
            elif positive:
                raise InputError(
                    f"{found} ({cells.sum()} in all) stands apart from the other values and looks "
                    f"like a code for a missing one; if so, pass {option}; {otherwise}"
                )
        return present & np.isnan(values)


def are_long_codes(numbers: Floats) -> Mask:
    """Mark the numbers that are spelled like a code of two digits or more, such as −99 or 1e20."""
    return np.isin(np.abs(numbers), _SIZES[_SIZES >= _LEAST_LONE_CODE])


def _as_number(word: str) -> float | None:
    try:
        return float(word.replace(",", "."))
    except ValueError:
        return None


def _spelling(code: float | str) -> str:
    return code if isinstance(code, str) else f"{code:.10g}"


def _option(codes: list[float | str]) -> str:
    """Write `missing=` with these codes, as it is given in Python and on the command line."""
    if codes == ["none"]:
        return "missing=[] (--missing none)"
    listed = (f'"{code}"' if isinstance(code, str) else _spelling(code) for code in codes)
    flags = (f"--missing={shlex.quote(_spelling(code))}" for code in codes)
    return f"missing=[{', '.join(listed)}] ({' '.join(flags)})"


def _suspects(values: Floats) -> list[tuple[float, Mask]]:
    """Find the customary codes that occur exactly and are unlike the rest, with their cells."""
    large = values[(values >= _SIZES[0]) | (values <= -_SIZES[0])]
    present = np.unique(large[np.isin(np.abs(large), _SIZES)])
    present = present[present != 9]
    if present.size == 0:
        return []
    ordinary = np.where(np.isin(values, present), np.nan, values)
    suspects = []
    for code in present.tolist():
        cells = values == code
        # With the sign of the code taken out, it is the high values that matter.
        rest, size = np.sign(code) * ordinary, abs(code)
        if (
            code <= -9999
            or _lies_apart(code, cells, rest)
            or _is_a_spike(size, cells.sum(), rest.ravel(), _CHANCE)
            or any(
                _is_a_spike(size, cells[:, j].sum(), rest[:, j], _CHANCE / cells.shape[1])
                for j in np.flatnonzero(cells.sum(0) > 1)
            )
        ):
            suspects.append((code, cells))
    return suspects


def _lies_apart(code: float, cells: Mask, rest: Floats) -> bool:
    """Tell whether a code is far beyond the `rest`, but for one true extreme in a long record."""
    size, counts, own = abs(code), np.isfinite(rest).sum(0), cells.any(0)
    long = counts >= _LONG_RECORD
    if size < _LEAST_LONE_CODE:
        # A frost of −9 is common, but not in a record with no other negative value.
        return code < 0 and bool(long[own].any()) and not (rest > 0).any()
    near = (rest > (0.75 if code < 0 else 0.5) * size).sum(0)
    if size >= 9999:
        # Sites may differ in scale, as rivers do, so a long code is judged at its own site.
        return bool((near <= long)[own].any())
    if (long & own & ((rest > size / _FAR).sum(0) <= 1)).any():
        return True
    # In a short record, a lone 99 is a likely enough maximum.
    lone = 0 < code < 999 and cells.sum() == 1
    enough = counts.sum() >= _LONG_RECORD * (10 if lone else 1)
    return bool(near.sum() <= enough and (enough or not lone))


def _is_a_spike(size: float, count: int, rest: Floats, chance: float) -> bool:
    """Tell whether a value occurs far more often than its neighbours at the same precision do."""
    rest = rest[(rest > size / 2) & (rest < 2 * size)]
    if count < 2 or size > 1e9:
        return False
    step = next((s for s in (1.0, 0.1, 0.01) if abs(size / s - round(size / s)) < 0.005), 0.001)
    alike = rest[np.abs(rest / step - np.round(rest / step)) < 0.005]
    expected = (len(alike) + 1) * step / (1.5 * size)
    for share in (0.1, 0.02, 0.005):
        reach = max(share * size, 1.5 * step)
        expected = max(expected, (np.abs(alike - size) < reach).sum() * step / (2 * reach))
    # Values that were converted from other units are heaped on some numbers, and skip the others.
    numbers, heaps = np.unique(rest, return_counts=True)
    beside = np.r_[0, heaps, 0][numbers.searchsorted(size) + np.arange(2)].min()
    expected = max(expected, heaps[np.abs(numbers - size) < 0.2 * size].max(initial=beside) - 1)
    # Values may also pile up against a limit, as humidity does.
    if not (rest > size).any() and (rest >= 0.97 * size).sum() >= _AT_A_LIMIT * count:
        return False
    return count > _SPIKE * expected and pdtrc(count - 1, expected) < chance
