"""Refusing work that cannot fit in memory, before any of it is done."""

from functools import cache
from pathlib import Path

import psutil

from gsmix_jax.errors import InputError

# Numbers held at once by a likelihood's gradient, per pair of sites and per value.
_PER_PAIR = 24
_PER_VALUE = 16
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def machine_memory() -> int:
    """Return the bytes of memory in this machine, or in its container if that has less."""
    limits = [psutil.virtual_memory().total]
    for path in map(Path, _CONTAINER_LIMITS):
        try:
            limits.append(int(path.read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def require_memory(sites: int, rows: int = 0, per_row: int = 0, dense: bool = True) -> None:
    """Refuse a problem that would not fit in memory.

    Args:
        sites: The number of sites.
        rows: The number of rows.
        per_row: Any further numbers that are held for each row.
        dense: Whether a likelihood's many dense (m, m) matrices are needed, and not only one.
    """
    needed = 8 * ((_PER_PAIR if dense else 1) * sites**2 + (_PER_VALUE * sites + per_row) * rows)
    if needed > machine_memory():
        size = f"{sites:,} sites" + (f" × {rows:,} rows" if rows else "")
        raise InputError(
            f"{size} need about {needed / 1e9:,.0f} GB of memory, and this machine has "
            f"{machine_memory() / 1e9:.0f} GB; use fewer sites or rows"
        )
