"""Unpacking compressed files and archives, which are told by their content, within a limit."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import PurePath
from typing import IO, cast

from gsmix_jax.errors import InputError

MOST_BYTES = 10**9  # That one file may unpack to, with all the archives inside it.
_CHUNK = 2**20
_LEAST_MEMBER = 2**12  # Each member counts for this much, which limits their number.
_DEEPEST = 4
_STREAMS = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]": bz2.open, rb"\xfd7zXZ": lzma.open}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)

Opener = Callable[[], IO[bytes]]


class Allowance:
    """The number of bytes that one file may still unpack to."""

    def __init__(self, name: str) -> None:
        self.name, self.left = name, MOST_BYTES

    def check(self, size: int) -> None:
        """Refuse the file if so many more bytes would be too many."""
        if size > self.left:
            raise InputError(
                f"{self.name} unpacks to over {MOST_BYTES / 1e6:,.0f} MB, which is the limit; if "
                "it is what you meant to read, unpack or export the part that you need"
            )

    def spend(self, size: int) -> None:
        """Count so many bytes as unpacked."""
        self.check(size)
        self.left -= size


def is_archive(raw: bytes) -> bool:
    """Tell from a file's first 512 bytes whether it is compressed, or holds other files."""
    return _is_zip(raw) or _is_tar(raw) or any(re.match(start, raw) for start in _STREAMS)


def is_hidden(path: PurePath) -> bool:
    """Tell whether a file inside a folder or archive is one that a system or an editor left."""
    return any(re.match(r"\.[^.]|~\$|__MACOSX$", part) for part in path.parts)


def unpacked(path: PurePath, raw: bytes, allowance: Allowance) -> Iterator[tuple[PurePath, bytes]]:
    """Yield each file inside a file, or else the file itself. A workbook is measured, but kept."""
    _measure(path, raw, allowance, _DEEPEST)
    return _files(path, raw)


def _measure(path: PurePath, raw: bytes, allowance: Allowance, depth: int) -> None:
    """Count the bytes of each member as they stream by, since a header may lie about them."""
    if not is_archive(raw):
        return
    if not depth:
        raise InputError(f"{path} lies inside {_DEEPEST} archives; unpack the outer ones")
    try:
        for member, opener in _members(path, raw).items():
            with opener() as stream:
                start = chunk = stream.read(_CHUNK)
                allowance.spend(_LEAST_MEMBER)
                while chunk:
                    allowance.spend(len(chunk))
                    chunk = stream.read(_CHUNK)
            if is_archive(start) and not is_hidden(member.relative_to(path)):
                _measure(member, _read(opener), allowance, depth - 1)
    except (*_DAMAGE, NotImplementedError, UnicodeDecodeError) as error:
        raise InputError(
            f"{path} is a damaged archive or spreadsheet ({error}); download or save it again"
        ) from None


def _files(path: PurePath, raw: bytes) -> Iterator[tuple[PurePath, bytes]]:
    if not is_archive(raw) or path / "[Content_Types].xml" in (members := _members(path, raw)):
        yield path, raw
        return
    for member in sorted(members):
        if not is_hidden(member.relative_to(path)):
            yield from _files(member, _read(members[member]))


def _read(opener: Opener) -> bytes:
    with opener() as stream:
        return stream.read()


def _is_zip(raw: bytes) -> bool:
    return raw.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def _is_tar(raw: bytes) -> bool:
    return raw[257:263] in (b"ustar\0", b"ustar ") and b"\0" in raw[:257]


def _members(path: PurePath, raw: bytes) -> dict[PurePath, Opener]:
    if _is_zip(raw):
        archive = zipfile.ZipFile(io.BytesIO(raw))
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
        if any(entry.flag_bits & 1 for entry in entries):
            raise InputError(f"{path} needs a password; unpack it, and give the folder")
        # With any other method, zipfile puts no bound on what one read unpacks to.
        if {entry.compress_type for entry in entries} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
            raise InputError(f"{path} is zipped in an unusual way; unpack it, and give the folder")
        for entry in entries:
            entry.file_size = 2**62  # Or zipfile would stop where the header says that it ends.
        named = [(entry.filename, partial(archive.open, entry)) for entry in entries]
    elif _is_tar(raw):
        bundle = tarfile.TarFile(fileobj=io.BytesIO(raw))
        named = [(e.name, partial(bundle.extractfile, e)) for e in bundle if e.isfile()]
    else:
        opener = next(opener for start, opener in _STREAMS.items() if re.match(start, raw))
        return {path: lambda: cast(IO[bytes], opener(io.BytesIO(raw)))}
    members = {path.joinpath(*re.split(r"[/\\]", name)): opener for name, opener in named}
    if len(members) < len(named):
        raise InputError(f"{path} holds two files of one name; unpack it, and give the folder")
    return cast(dict[PurePath, Opener], members)
