"""The file of a saved result: a NumPy `.npz` archive of plain arrays, one of which is JSON text."""

import errno
import io
import json
import os
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from typing import Any, TypeVar, cast

import numpy as np

from gsmix_jax.errors import InputError
from gsmix_jax.inference.storage.formats import VERSION
from gsmix_jax.inference.storage.members import Folder, Members
from gsmix_jax.writing import write_file

Manifest = dict[str, Any]  # What `json` reads and writes.
Arrays = dict[str, Any]  # NumPy's arrays, of any type but objects.
Packed = tuple[Manifest, Arrays]
Result = TypeVar("Result")

_ZIP = b"PK\x03\x04"
# A file may have this many bytes in arrays that are not used, as a later release may add some.
_MOST_UNUSED = 2**24
_MOST_MANIFEST = 2**28


def under(folder: str, arrays: Arrays) -> Arrays:
    """Put arrays into a folder of the archive."""
    return {f"{folder}/{name}": array for name, array in arrays.items()}


def within(folder: str, arrays: Arrays) -> Arrays:
    """Give a view of the arrays in a folder of the archive, to be read while that is open."""
    return cast(Arrays, Folder(folder, arrays))


def write(path: str | PathLike[str], kind: str, manifest: Manifest, arrays: Arrays) -> None:
    """Write a file of this kind, whole or not at all."""
    text, content = json.dumps({"format": kind, "version": VERSION} | manifest), io.BytesIO()
    # The manifest is last, so that a directory that is cut short cannot pass for a whole one.
    np.savez_compressed(content, **arrays, manifest=np.frombuffer(text.encode(), np.uint8))
    try:
        write_file(path, content.getbuffer())
    except OSError as error:
        raise type(error)(
            error.errno, f"cannot save the fit: {error.strerror}", str(path)
        ) from None


def read(
    path: str | PathLike[str], readers: Mapping[str, Callable[[Manifest, Arrays], Result]]
) -> Result:
    """Open a file, and give its manifest and arrays to the reader for its kind.

    An array is unpacked only if the reader asks for it.
    """
    with _opened(path) as arrays:
        if arrays.unread["manifest"].file_size > _MOST_MANIFEST:
            raise ValueError("the manifest is too long")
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
        result = readers[manifest["format"]](manifest, cast(Arrays, arrays))
        if sum(entry.file_size for entry in arrays.unread.values()) > _MOST_UNUSED:
            raise ValueError(f"it has no use for {', '.join(arrays.unread)}")
        return result


@contextmanager
def _opened(path: str | PathLike[str]) -> Iterator[Members]:
    """Open an archive, and turn any failure to read it into an `InputError`."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"expected the path of a saved fit, not a {type(path).__name__}")
    try:
        with open(os.path.expanduser(path), "rb") as file:
            if file.read(len(_ZIP)) != _ZIP:
                raise ValueError("it is not a zip archive")
            source = file if file.seekable() else io.BytesIO(_ZIP + file.read())  # A pipe.
            size = source.seek(0, os.SEEK_END)
            with zipfile.ZipFile(source) as archive:
                yield Members(archive, size)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path} needs more memory than there is, or is damaged") from None
    except Exception as error:  # Damage leads zipfile, zlib and NumPy to raise a dozen kinds.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        raise InputError(f"{path} is not a saved fit, or is damaged") from error
