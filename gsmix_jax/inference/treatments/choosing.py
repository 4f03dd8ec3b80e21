"""From the `margins=` of a call, or from a saved file, to a treatment."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from gsmix_jax.data import Data
from gsmix_jax.data.names import listing, site_listing
from gsmix_jax.data.packing import pack
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference.margins import result as margin_result
from gsmix_jax.inference.margins.result import MarginFit
from gsmix_jax.inference.storage.archive import Arrays, Manifest, within
from gsmix_jax.inference.treatments.base import AbstractTreatment
from gsmix_jax.inference.treatments.fitted import (
    Known,
    TwoStage,
    fit_first_stage,
    require_regular,
)
from gsmix_jax.inference.treatments.joint import Joint
from gsmix_jax.inference.treatments.scales import ModelScale, Ranks, Uniform
from gsmix_jax.likelihoods import AbstractMethod
from gsmix_jax.likelihoods.preparation import Margins
from gsmix_jax.margins import AbstractMargin

MarginsLike = Margins | AbstractMargin | MarginFit
Value = TypeVar("Value")

# The margins' parameters stand among the model's under this prefix.
PREFIX = "margins."
_BY_SCALE = {kind.scale: kind for kind in (Ranks, Uniform, ModelScale)}


def prefixed(by_name: Mapping[str, Value]) -> dict[str, Value]:
    """Give the margins' values the names that they have beside a model's."""
    return {PREFIX + name: value for name, value in by_name.items()}


def split_off_margins(by_name: dict[str, Value]) -> dict[str, Value]:
    """Take the margins' values out of these, and return them by the margins' own names."""
    names = [name for name in by_name if str(name).startswith(PREFIX)]
    return {name.removeprefix(PREFIX): by_name.pop(name) for name in names}


def choose_treatment(
    data: Data,
    method: AbstractMethod,
    margins: MarginsLike,
    joint: bool,
    fixed: Mapping[str, float],
    block: int | None,
) -> AbstractTreatment:
    """Choose the treatment that a call asks for, and fit any margins that come first.

    Sites that cannot be used are left out, with a warning. `fixed` holds the margins' values.
    """
    kept = data.usable()

    def method_for(kept: Data) -> AbstractMethod:
        return method.for_sites(data.sites.names, kept.sites.names)

    if isinstance(margins, str):
        return _BY_SCALE[margins](kept, method_for(kept))
    if not isinstance(margins, MarginFit):
        first = fit_first_stage(margins, kept, fixed, block)
    elif fixed:
        raise InputError(
            f"{listing(prefixed(fixed))} cannot be fixed in margins that are fitted already"
        )
    elif (seen := _has_seen(margins, kept)) or joint:
        first = _fitted_to(margins, kept, seen, block)
    else:
        warn("the margins were fitted to other data, so standard errors take them as known")
        kept = margins.model.admitted(kept)
        first = _reused(margins)
        return Known(kept, method_for(kept), first)
    if not joint:
        return TwoStage(first.data, method_for(first.data), first)
    treatment = Joint(first.data, method_for(first.data), first)
    treatment.units.require_free(first.model)
    return treatment


def with_first_stage(
    data: Data, method: AbstractMethod, margins: MarginFit | None
) -> AbstractTreatment:
    """Treat checked data by margins that were fitted to them, or by ranks if there are none."""
    return Ranks(data, method) if margins is None else TwoStage(data, method, margins)


def _has_seen(fit: MarginFit, data: Data) -> bool:
    """Tell whether these are the fit's own values, but for sites that it left out."""
    names = fit.data.sites.names
    if len(fit.data.values) != len(data.values) or not {*names} <= {*data.sites.names}:
        return False
    with collect_warnings():
        given = fit.model.admitted(data.select(names))
    return np.array_equal(given.values, fit.data.values, equal_nan=True)


def _same_setting(first: Data, second: Data) -> bool:
    """Tell whether two records have the same times, and the same coordinates and covariates."""
    (one, one_arrays), (other, other_arrays) = pack(first), pack(second.select(first.sites))
    names = one_arrays.keys() - {"values"}
    return one == other and all(np.array_equal(one_arrays[k], other_arrays[k], True) for k in names)


def _fitted_to(margins: MarginFit, data: Data, seen: bool, block: int | None) -> MarginFit:
    """Give these margins if they were fitted to this very record, and otherwise fit them to it."""
    if not (seen and _same_setting(margins.data, data)):
        block = block or (margins.block if seen else None)
        return fit_first_stage(margins.model, data, margins.held, block)
    if lacking := [name for name in data.sites.names if name not in margins.data.sites.names]:
        warn(f"left out {site_listing(lacking)}, to which the margins were not fitted")
    return _reused(margins)


def _reused(margins: MarginFit) -> MarginFit:
    """Repeat the warnings of a fit of margins, as they hold for what is built on it."""
    for note in margins.fit_warnings:
        warn(note)
    return require_regular(margins)


def unpack_treatment(
    data: Data, method: AbstractMethod, manifest: Manifest, arrays: Arrays
) -> AbstractTreatment:
    """Rebuild a treatment from what its `pack` gave."""
    if "first" not in manifest:
        return _BY_SCALE[manifest["margins"]](data, method)
    first = margin_result.unpack(manifest["first"], within("first", arrays))
    if manifest.get("joint_margin") is not None:
        return Joint(data, method, first)
    return (Known if manifest.get("known") else TwoStage)(data, method, first)
