"""Array types, and the conversion of users' input to float arrays that the library owns."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from jax import Array
from jax.core import Tracer
from numpy.typing import ArrayLike, NDArray

from gsmix_jax.errors import InputError

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
# A NumPy or JAX array: data are NumPy arrays on the host, and tracers inside compiled code.
AnyArray = np.ndarray | Array


def as_floats(
    source: ArrayLike, what: str, locate: Callable[[tuple[int, ...]], str] | None = None
) -> Floats:
    """Copy input to a float64 array, with NaN for masked and null entries.

    Args:
        source: The user's numbers.
        what: What to call them in an error, such as "the values".
        locate: A function that describes the index of a bad entry, for an error.
    """
    try:
        array = np.asarray(source)
    except ValueError:
        raise InputError(f"the rows of {what} differ in length; fill gaps with NaN") from None
    if array.dtype.kind in "cmM":
        raise InputError(f"{what} must be real numbers, not {array.dtype}")
    masked = np.ma.getmaskarray(source) if np.ma.isMaskedArray(source) else False
    if array.dtype.kind not in "fiub":
        array = array.astype(object)
        array = np.where(pd.isna(array) | masked, np.nan, array)
    try:
        numbers = np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        index = next(index for index, entry in np.ndenumerate(array) if not _is_number(entry))
        place = locate(index) if locate else f"{what}, entry {list(index)}"
        raise InputError(
            f"{place}: {array[index]!r} is not a number; correct it, or use NaN for a gap"
        ) from None
    if masked is not False:
        numbers[masked] = np.nan
    return numbers


def read_only(array: Floats) -> Floats:
    """Mark an array as read-only, and return it."""
    array.flags.writeable = False
    return array


def _is_number(entry: str | float) -> bool:
    try:
        float(entry)
    except (TypeError, ValueError):
        return False
    return True


def check_probabilities(u: ArrayLike) -> None:
    """Refuse probabilities outside [0, 1], unless they are traced."""
    if not isinstance(u, Tracer):
        probabilities = np.asarray(u, float)
        if (outside := probabilities[(probabilities < 0) | (probabilities > 1)]).size:
            raise InputError(f"a quantile's probability must lie in [0, 1], not {outside[0]:g}")
