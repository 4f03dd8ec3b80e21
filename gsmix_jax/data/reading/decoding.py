"""Decoding a file's bytes to text."""

import codecs
import os
import re
from pathlib import Path

from gsmix_jax.data.reading.options import spelled
from gsmix_jax.errors import InputError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_BINARY_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"\x89HDF": "a NetCDF or HDF file",
    b"CDF\x01": "a NetCDF file",
    b"%PDF": "a PDF document",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
# Stray byte-order marks, zero-width spaces, direction marks and the end-of-file mark of DOS.
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")

GUESSED_ENCODING = (
    "is not UTF-8 and was read as Western European Windows text; "
    f"for another code page pass, say, {spelled('encoding', 'cp1250')}"
)


def read_text(path: str | os.PathLike[str], encoding: str | None) -> tuple[str, bool]:
    """Read a file's text, and tell whether its code page was a guess.

    `encoding` is for files that are not evidently Unicode, so that one option can serve a pair of
    files that were saved differently.
    """
    raw = _read_bytes(path)
    for start, kind in _BINARY_FORMATS.items():
        if raw.startswith(start):
            raise InputError(f"{path} is {kind}, not a text file; save the table as CSV")
    known = _evident_encoding(raw) or encoding
    codec = known or "cp1252"
    if _CONTROL.search(raw.decode(codec, errors="replace")):
        raise InputError(f"{path} holds binary data, not text; save the table as CSV")
    try:
        text = raw.decode(codec)
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(codec, errors="replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: byte {raw[error.start]:#x} is not valid in {codec}; save the "
            f"file as UTF-8, or name its code page, as in {spelled('encoding', 'cp1250')}"
        ) from None
    return _INVISIBLE.sub("", text), known is None


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a CSV file, not a {type(path).__name__}")
    file = Path(os.path.expanduser(path))
    try:
        if file.is_dir():
            raise InputError(f"{path} is a directory; give the path of a CSV file")
        return file.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the path") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None


def _evident_encoding(raw: bytes) -> str | None:
    for mark, codec in _MARKS.items():
        if raw.startswith(mark):
            return codec
    # Digits and separators have a zero as one of their two bytes in UTF-16.
    even, odd = raw[::2].count(0), raw[1::2].count(0)
    if abs(even - odd) > len(raw) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"
