"""Finding the files that a path, a folder, a pattern, an archive or a list of them stands for."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePath
from typing import NamedTuple, TypeGuard, cast

from gsmix_jax.data.names import listing
from gsmix_jax.data.reading import archives
from gsmix_jax.errors import InputError

OnePath = str | os.PathLike[str]
Paths = OnePath | Sequence[OnePath]

_START = 4096  # The number of bytes that show a file's kind.


class Found(NamedTuple):
    """A file on a disk or in an archive.

    Attributes:
        path: Its path, which goes on inside an archive.
        start: Its first bytes.
        content: The file if it is a plain one, which is not yet read, or else its bytes.
        allowance: What may still be unpacked of it.
    """

    path: PurePath
    start: bytes
    content: Path | bytes
    allowance: archives.Allowance

    def read(self) -> bytes:
        """Return all of the file's bytes."""
        return self.content if isinstance(self.content, bytes) else _read(self.content)


def listed(given: Paths | Iterator[OnePath]) -> Paths:
    """Gather the paths of an iterator, such as `Path.glob` gives, which can be read only once."""
    return sorted(given, key=str) if isinstance(given, Iterator) else given


def are_paths(given: object) -> TypeGuard[Paths]:
    """Tell whether something is a path, or a list of them."""
    paths = given if isinstance(given, list | tuple) and given else [given]
    return all(isinstance(path, str | os.PathLike) for path in paths)


def paths_name(given: Paths) -> str:
    """Name some paths for a message."""
    return listing((os.fspath(path) for path in _paths(given)), 2)


def found_files(given: Paths) -> Iterator[Found]:
    """Yield each file, in order of name within a folder, a pattern or an archive."""
    for file in dict.fromkeys(file for path in _paths(given) for file in _files(path)):
        allowance = archives.Allowance(str(file))
        # A pipe can be read only once.
        if file.is_file() and not archives.is_archive(start := _read(file, _START)):
            yield Found(file, start, file, allowance)
            continue
        for path, raw in archives.unpacked(file, _read(file), allowance):
            yield Found(path, raw[:_START], raw, allowance)


def _paths(given: Paths) -> list[OnePath]:
    paths = list(given) if isinstance(given, list | tuple) else [given]
    if not paths:
        raise InputError("the list of files is empty; check the pattern that made it")
    if odd := [path for path in paths if not isinstance(path, str | os.PathLike)]:
        raise InputError(f"expected a path or a list of paths, not a {type(odd[0]).__name__}")
    return cast(list[OnePath], paths)


def _files(path: OnePath) -> list[Path]:
    whole = os.path.expanduser(path)
    if not os.path.exists(whole):
        if matches := sorted(glob.glob(whole, recursive=True)):
            return [file for match in matches for file in _inside(Path(match))]
        fault = "matches no file" if re.search(r"[*?]", whole) else "does not exist"
        raise InputError(f"{path} {fault}; check the path")
    if not whole or not (files := _inside(Path(whole))):
        raise InputError(f"{path} is a directory with no files in it; check the path")
    return files


def _inside(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = sorted(file for file in path.rglob("*") if file.is_file())
    return [file for file in files if not archives.is_hidden(file.relative_to(path))]


def _read(file: Path, size: int = -1) -> bytes:
    try:
        with file.open("rb") as stream:
            return stream.read(size)
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}") from None
