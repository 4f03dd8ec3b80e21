"""Decoding a file's bytes to text."""

import codecs
import re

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
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind, or one with a password",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    b"%PDF": "a PDF document",
}
NETCDF_STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
# Stray byte-order marks, zero-width spaces, direction marks and the end-of-file mark of DOS.
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")

GUESSED_ENCODING = (
    "is not UTF-8 and was read as Western European Windows text; "
    f"for another code page pass, say, {spelled('encoding', 'cp1250')}"
)


def is_binary(start: bytes, encoding: str | None) -> bool:
    """Tell from a file's first bytes whether it is something other than text."""
    text = start.decode(_evident_encoding(start) or encoding or "cp1252", errors="replace")
    return start.startswith((*_BINARY_FORMATS, *NETCDF_STARTS)) or bool(_CONTROL.search(text))


def decode(path: str, raw: bytes, encoding: str | None) -> tuple[str, bool]:
    """Decode a file's text, with one kind of line end, and tell whether its code page was a guess.

    `encoding` is for files that are not evidently Unicode, so that one option can serve a pair of
    files that were saved differently.
    """
    if raw.startswith(NETCDF_STARTS):
        raise InputError(
            f"{path} is a netCDF file; read it with read_netcdf, or give it to a command alone"
        )
    if raw.startswith(b"GRIB") and _CONTROL.search(raw[:16].decode("latin-1")):
        raise InputError(
            f"{path} is a GRIB file; download it as netCDF, or convert it, as with cdo -f nc copy"
        )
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
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return _INVISIBLE.sub("", text), known is None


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
