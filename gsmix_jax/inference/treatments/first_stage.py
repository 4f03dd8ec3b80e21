"""The margins of a fit in the data's own units, before its dependence is looked at."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gsmix_jax.data import Data
from gsmix_jax.data.names import listing, site_listing
from gsmix_jax.data.packing import pack
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference.margins.fitting import fit_margins
from gsmix_jax.inference.margins.result import MarginFit

PREFIX = "margins."


def prefixed(found: Mapping[str, Any]) -> dict[str, Any]:
    return {PREFIX + name: value for name, value in found.items()}


def split_off_margins(fixed: dict[str, float]) -> dict[str, float]:
    """Take the margins' values out of these, and return them by the margins' own names."""
    names = [name for name in fixed if str(name).startswith(PREFIX)]
    return {name.removeprefix(PREFIX): fixed.pop(name) for name in names}


def _has_seen(fit: MarginFit, data: Data) -> bool:
    """Whether these are the fit's own values, but for sites that it left out."""
    names = fit.data.sites.names
    if len(fit.data.values) != len(data.values) or not {*names} <= {*data.sites.names}:
        return False
    with collect_warnings():
        given = fit.model.admitted(data.select(names))
    return np.array_equal(given.values, fit.data.values, equal_nan=True)


def _same_setting(first: Data, second: Data) -> bool:
    (one, one_arrays), (other, other_arrays) = pack(first), pack(second.select(first.sites))
    names = one_arrays.keys() - {"values"}
    return one == other and all(np.array_equal(one_arrays[k], other_arrays[k], True) for k in names)


def first_stage(
    margins: Any, data: Data, joint: bool, held: Mapping[str, float], block: int | None
) -> tuple[MarginFit, Data, bool]:
    """The fitted margins, the data to go on with, and whether the margins came from other data."""
    data, known = data.usable(), False
    if isinstance(margins, MarginFit):
        if held:
            raise InputError(
                f"{listing(prefixed(held))} cannot be fixed in margins that are fitted already"
            )
        seen = _has_seen(margins, data)
        if not (seen or joint):
            warn("the margins were fitted to other data, so standard errors take them as known")
            data, known = margins.model.admitted(data), True
        elif not (seen and _same_setting(margins.data, data)):
            margins, held, block = (
                margins.model,
                margins.fixed,
                block or (margins.block if seen else None),
            )
        elif lacking := [name for name in data.sites.names if name not in margins.data.sites.names]:
            warn(f"left out {site_listing(lacking)}, to which the margins were not fitted")
    if isinstance(margins, MarginFit):
        first = margins
        for note in first.fit_warnings:
            warn(note)
    else:
        first = fit_margins(margins, data, held, block=block)
    if ends := [
        name
        for name, side in first.boundary.items()
        if name.startswith("shape") and side == "lower"
    ]:
        raise InputError(
            f"{listing(ends)} reached −1, which makes the greatest value the end of the margin, "
            "and infinitely extreme; share the shape with gx.Constant(), leave the site out, or "
            "use ranks"
        )
    return first, data if known else first.data, known
