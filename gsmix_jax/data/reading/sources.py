"""Reading the tables in files of any kind: text, workbooks and Parquet."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from gsmix_jax.data.names import fold, listing
from gsmix_jax.data.reading import binary_tables
from gsmix_jax.data.reading.decoding import NETCDF_STARTS, decode, is_binary
from gsmix_jax.data.reading.header import IsSite
from gsmix_jax.data.reading.options import Options
from gsmix_jax.data.reading.parsing import tables_in_rows, tables_in_text
from gsmix_jax.data.reading.paths import Found, Paths, found_files, paths_name
from gsmix_jax.data.reading.table import File, Table
from gsmix_jax.errors import InputError, collect_warnings

_MARKUP = re.compile(rb"\W*<(?:!doctype|html|\?xml|head|meta|table)", re.IGNORECASE)
_SHOWN = 2**16  # The number of characters that are kept of a file that gave no table.


class Unread(NamedTuple):
    """A file that gave no table, with its first text, which shows whether that matters."""

    name: str
    error: InputError
    text: str | None  # None for a file that should have held values, but has no text of them.


class Contents(NamedTuple):
    """The tables in some files, and the files that gave none."""

    name: str
    tables: list[Table]
    unread: list[Unread]


class _Item(NamedTuple):
    """A file or a sheet, which is yet to be split into tables."""

    name: str
    text: str | None
    read: Callable[[], list[Table]]


def read_tables(given: Paths, options: Options, is_site: IsSite = lambda _: False) -> Contents:
    """Read every table in some files. `is_site` knows site names, which help to find a header."""
    contents = Contents(paths_name(given), [], [])
    for item in (item for found in found_files(given) for item in _items(found, options, is_site)):
        try:
            # What is said of a file matters only if the file is used.
            with collect_warnings() as notices:
                first, *others = item.read()
        except InputError as error:
            contents.unread.append(Unread(item.name, error, item.text))
            continue
        file = replace(first.files[0], notices=tuple(notices))
        contents.tables.extend([replace(first, files=(file,)), *others])
    if contents.tables:
        if options.sheet and not any(file.sheet for t in contents.tables for file in t.files):
            raise InputError(f"{contents.name} is no workbook; leave out sheet= (--sheet)")
        return contents
    if contents.unread:
        raise max(contents.unread, key=lambda unread: len(unread.text or "")).error
    raise InputError(f"{contents.name} holds no table; give CSV, text, Excel or Parquet files")


def _items(found: Found, options: Options, is_site: IsSite) -> Iterator[_Item]:
    file = File(str(found.path), found.path)
    if binary_tables.is_workbook(found.start):
        yield from _sheets(found, options, is_site)
    elif binary_tables.is_parquet(found.start):
        frame = binary_tables.read_parquet(file.name, found.read(), found.allowance)
        table = replace(Table.from_frame(frame, file.name, options), files=(file,))
        yield _Item(file.name, "", lambda: [table])
    else:
        other = is_binary(found.start[:64], options.encoding) or _MARKUP.match(found.start)
        # The start of a picture or a web page is enough to refuse it by.
        raw = found.start if other else found.read()
        text = _shown(raw)
        if other or not raw.strip():
            # Under the name of a table, it is a download that failed.
            tabular = found.path.suffix.lower() in (".csv", ".txt", ".dat", ".tsv", ".xls")
            text = None if tabular or raw.startswith(NETCDF_STARTS) else ""
        yield _Item(file.name, text, partial(_in_text, file, raw, options, is_site))


def _shown(raw: bytes) -> str:
    return raw[:_SHOWN].decode("latin-1").replace("\0", "")


def _in_text(file: File, raw: bytes, options: Options, is_site: IsSite) -> list[Table]:
    if _MARKUP.match(raw):
        raise InputError(f"{file.name} is a web page, not a table; download the data again")
    text, guessed = decode(file.name, raw, options.encoding)
    tables = tables_in_text(file, text, options, is_site)
    return [replace(table, guessed_encoding=guessed) for table in tables]


def _sheets(found: Found, options: Options, is_site: IsSite) -> Iterator[_Item]:
    path = found.path
    sheets = binary_tables.read_workbook(str(path), found.read(), found.allowance)
    if options.sheet is not None and fold(options.sheet) not in map(fold, sheets):
        raise InputError(f"{path} has no sheet {options.sheet}; choose from {listing(sheets)}")
    for title, rows in sheets.items():
        file = File(str(path), path, title)
        if len(sheets) > 1:
            file = File(f"{path}, sheet {title}", path / title, title)
        text = "\n".join(",".join(cells) for _, cells in rows[:1000])
        yield _Item(file.name, text, partial(tables_in_rows, file, rows, ",", options, is_site))
