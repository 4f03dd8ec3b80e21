"""The compilation cache of the command line: its folder, its size, and its damaged entries."""

import glob
import os
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
from platformdirs import user_cache_path

MOST_BYTES = 500 * 10**6
_UNREADABLE = "Error reading persistent compilation cache entry for '(.+?)'"


def keep_compiled_code() -> None:
    """Turn on JAX's compilation cache, in the user's cache folder unless another is set."""
    if (chosen := os.environ.get("JAX_COMPILATION_CACHE_DIR")) is not None:
        folder = os.path.expanduser(chosen)  # Other programs may share it, so it is not trimmed.
    else:
        try:
            folder = str(user_cache_path("gsmix", ensure_exists=True))
        except OSError:
            return  # A cache only saves time.
        if not os.access(folder, os.W_OK):
            return
        trim(Path(folder), MOST_BYTES)
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    _replace_damaged_entries(Path(folder))


def trim(folder: Path, most: int) -> None:
    """Delete the entries that have gone unused for longest, until the rest have `most` bytes.

    JAX's own limit fails on any entry that was written without it, or by an interrupted run.
    """
    entries = []
    for path in folder.glob("*-cache"):
        with suppress(OSError):  # Another run may be trimming too.
            found = path.stat()
            entries.append((max(found.st_atime, found.st_mtime), found.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        if (total := total + size) > most:
            with suppress(OSError):
                path.unlink()


def _replace_damaged_entries(folder: Path) -> None:
    """Answer JAX's warning of an entry that it cannot read by deleting that function's entries.

    JAX then compiles the function and stores it, which it would not do over an existing file.
    """
    show = warnings.showwarning

    def delete_or_show(message: Warning | str, *details: Any, **more: Any) -> None:
        found = re.match(_UNREADABLE, str(message))
        if found and (entries := list(folder.glob(f"{glob.escape(found[1])}-*-cache"))):
            with suppress(OSError):
                for path in entries:
                    path.unlink(missing_ok=True)
                return
        show(message, *details, **more)

    warnings.filterwarnings("always", _UNREADABLE)
    warnings.showwarning = delete_or_show
