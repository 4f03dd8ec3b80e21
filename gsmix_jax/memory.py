"""Refusing work that cannot fit in memory, before any of it is done."""

from functools import cache

import jax.numpy as jnp
import psutil

from gsmix_jax import cgroups
from gsmix_jax.devices import current_device
from gsmix_jax.errors import InputError

# Numbers held at once by a likelihood's gradient, per pair of sites and per value.
_PER_PAIR = 24
_PER_VALUE = 16
# Bytes that any accelerator has. Asking it starts JAX, after which devices cannot be chosen.
_SURELY_FITS = 2**27


@cache
def machine_memory() -> int:
    """Return the bytes of memory in this machine, or in its job or container if that has less."""
    return int(min(psutil.virtual_memory().total, cgroups.memory_limit()))


def require_memory(
    sites: int, rows: int = 0, per_row: int = 0, dense: bool = True, *, on_device: bool = True
) -> None:
    """Refuse a problem that would not fit in memory.

    Args:
        sites: The number of sites.
        rows: The number of rows.
        per_row: Any further numbers that are held for each row.
        dense: Whether a likelihood's many dense (m, m) matrices are needed, and not only one.
        on_device: Whether JAX does the work, so that an accelerator's own memory is the limit.
    """
    numbers = (_PER_PAIR if dense else 1) * sites**2 + (_PER_VALUE * sites + per_row) * rows
    needed, limit, holder, advice = 8 * numbers, machine_memory(), "this machine has", ""
    if limit < psutil.virtual_memory().total:
        holder, advice = "this job or container may use", ", or ask for more memory"
    if on_device and needed > _SURELY_FITS and (device := current_device()).platform != "cpu":
        own = (device.memory_stats() or {}).get("bytes_limit")
        if own and (there := jnp.result_type(float).itemsize * numbers) > own:
            advice = ", or set JAX_PLATFORMS=cpu to work on the CPU" * (needed <= limit)
            needed, limit, holder = there, own, f"the {device.device_kind} offers"
        elif own:
            return
    if needed > limit:
        size = f"{sites:,} sites" + (f" × {rows:,} rows" if rows else "")
        raise InputError(
            f"{size} need about {_gigabytes(needed)} of memory, and {holder} {_gigabytes(limit)}; "
            f"use fewer sites or rows{advice}"
        )


def require_room(needed: int, what: str, advice: str) -> None:
    """Refuse to load so many bytes if the memory that is still free cannot hold them."""
    free = psutil.virtual_memory().available
    free = min(free, machine_memory() - psutil.Process().memory_info().rss)
    if needed > max(free, _SURELY_FITS):
        raise InputError(
            f"{what} need about {_gigabytes(needed)} of memory, and {_gigabytes(max(free, 0))} is "
            f"free; {advice}"
        )


def _gigabytes(count: int) -> str:
    return f"{count / 1e9:,.{0 if count >= 1e10 else 1}f} GB"
