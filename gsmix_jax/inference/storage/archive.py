"""The file of a saved result: a NumPy `.npz` archive of plain arrays, one of which is JSON text."""

import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from gsmix_jax.errors import InputError
from gsmix_jax.inference.storage.formats import VERSION

Manifest = dict[str, Any]  # What `json` reads and writes.
Arrays = dict[str, Any]  # NumPy's arrays, of any type but objects.
Packed = tuple[Manifest, Arrays]
Result = TypeVar("Result")


def under(folder: str, arrays: Arrays) -> Arrays:
    """Put arrays into a folder of the archive."""
    return {f"{folder}/{name}": array for name, array in arrays.items()}


def within(folder: str, arrays: Arrays) -> Arrays:
    """Take out the arrays that are in a folder of the archive."""
    prefix = f"{folder}/"
    return {k.removeprefix(prefix): array for k, array in arrays.items() if k.startswith(prefix)}


def write(path: str | PathLike[str], kind: str, manifest: Manifest, arrays: Arrays) -> None:
    """Write a file of this kind, whole or not at all.

    It is written beside the target and then renamed, so that a failure leaves any old file intact.
    """
    text, target = json.dumps({"format": kind, "version": VERSION} | manifest), Path(path).resolve()
    partial = target.parent / f".gsmix-{uuid.uuid4().hex}.partial"
    try:
        with partial.open("xb") as file:
            np.savez_compressed(file, **arrays, manifest=np.frombuffer(text.encode(), np.uint8))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise type(error)(
            error.errno, f"cannot save the fit: {error.strerror}", str(path)
        ) from None
    finally:
        if partial.exists():
            partial.unlink()


def read(
    path: str | PathLike[str], readers: Mapping[str, Callable[[Manifest, Arrays], Result]]
) -> Result:
    """Open a file, and give its manifest and arrays to the reader for its kind."""
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        manifest = json.loads(arrays["manifest"].tobytes())
        if manifest["version"] > VERSION:
            raise InputError(
                f"{path} has format version {manifest['version']}, and this release reads up to "
                f"{VERSION}; upgrade gsmix_jax"
            )
        if manifest["format"] not in readers:
            raise InputError(
                f"{path} holds a {manifest['format']}, and not a {' or '.join(readers)}"
            )
        return readers[manifest["format"]](manifest, arrays)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a saved fit, or is damaged") from error
