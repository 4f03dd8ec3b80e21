"""Fill values that a file does not declare, and that xarray therefore leaves among the values."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gsmix_jax.data.arrays import Floats, Mask
from gsmix_jax.data.codes import Codes, are_long_codes
from gsmix_jax.errors import InputError, warn

_BEYOND_NATURE = 9.99e19  # netCDF's own fill value is 9.97e36, and climate models write 1e20.
_AT_ONCE = 2**22


def blank_codes(
    table: Floats, ends: Floats, codes: Codes, locate: Callable[[int, int], str]
) -> Mask:
    """Replace codes for a gap by NaN, in place, and mark the columns that still have a value.

    A table may be very large, so only the columns whose `ends`, the (2, m) least and greatest
    values, look like codes are searched.
    """
    filled = ~np.isnan(ends[0])
    if np.isinf(ends).any():
        column = int(np.isinf(ends).any(0).argmax())
        raise InputError(
            f"{locate(int(np.isinf(table[:, column]).argmax()), column)}: the value is infinite; "
            "correct it, or make it a gap"
        )
    huge = (np.abs(ends) > _BEYOND_NATURE).any(0) & codes.search
    declared = np.any(
        [(ends[0] <= n + abs(n) / 1e6) & (n - abs(n) / 1e6 <= ends[1]) for n in codes.numbers], 0
    )
    suspects = np.flatnonzero(huge | declared | are_long_codes(ends).any(0) & codes.search)
    if huge.any():
        warn(
            "values of 1e20 or more are read as gaps, as they are customary fill values; if they "
            "are real, pass missing=[] (--missing none)"
        )
    for some in np.array_split(suspects, suspects.size * len(table) // _AT_ONCE + 1):
        block = table[:, some]
        block[(np.abs(block) > _BEYOND_NATURE) & codes.search] = np.nan
        before = block.copy()
        coded = codes.blank(block, lambda row, column, some=some: locate(row, some[column]))
        # A code that has been found is no news in the next columns.
        codes = replace(codes, numbers=tuple({*codes.numbers, *np.unique(before[coded]).tolist()}))
        table[:, some], filled[some] = block, ~np.isnan(block).all(0)
    return filled
