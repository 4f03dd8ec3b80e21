"""Reading the tables in Excel workbooks and Parquet files."""

import io
import warnings
from collections.abc import Iterator
from datetime import date, datetime, time

import pandas as pd

from gsmix_jax.data.reading.archives import Allowance
from gsmix_jax.data.reading.splitting import Row
from gsmix_jax.errors import InputError

_CELL_BYTES = 8  # What a cell counts for, even if it is empty and so takes no room in the file.
_BATCH_BYTES = 2**24


def is_workbook(raw: bytes) -> bool:
    """Tell whether a file that is not to be unpacked further is a workbook."""
    return raw.startswith(b"PK\x03\x04")


def is_parquet(raw: bytes) -> bool:
    """Tell whether a file begins as one of Parquet does."""
    return raw.startswith(b"PAR1\x15")


def read_workbook(name: str, raw: bytes, allowance: Allowance) -> dict[str, list[Row]]:
    """Read the rows of each visible sheet that has any, as text.

    This calls the engine of pandas directly, since pandas pads each sheet to a rectangle, which one
    stray cell can make larger than any memory.
    """
    import openpyxl

    def rows(cells: Iterator[tuple[object, ...]]) -> Iterator[Row]:
        for line, row in enumerate(cells, 1):
            allowance.spend(_CELL_BYTES * (len(row) + 1))
            texts = tuple(_cell_text(cell) for cell in row)
            if "".join(texts):
                yield line, texts

    sheets = {}
    try:
        with warnings.catch_warnings():
            # These are of styles and extensions, which do not bear on the cells.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # pyright: ignore[reportAttributeAccessIssue]
                if sheet.sheet_state == "visible":
                    sheets[sheet.title] = list(rows(sheet.iter_rows(values_only=True)))
    except InputError:
        raise
    except Exception as error:  # Damaged XML gives errors of many kinds.
        raise InputError(
            f"{name} cannot be read as an Excel workbook ({error}); save it as .xlsx or CSV"
        ) from None
    return {title: _padded(found, allowance) for title, found in sheets.items() if found}


def read_parquet(name: str, raw: bytes, allowance: Allowance) -> pd.DataFrame:
    """Read a Parquet file, after measuring it batch by batch."""
    import pyarrow as pa
    from pyarrow import parquet

    try:
        metadata = parquet.read_metadata(pa.BufferReader(raw))
        allowance.check(_CELL_BYTES * metadata.num_rows * metadata.num_columns)
        schema = metadata.schema.to_arrow_schema()
        if nested := [field.name for field in schema if pa.types.is_nested(field.type)]:
            raise InputError(f"{name}: column {nested[0]} holds lists, not single values; drop it")
        # Text stays a dictionary, or one long cell that is repeated could fill the memory.
        file = parquet.ParquetFile(pa.BufferReader(raw), read_dictionary=schema.names)
        row_bytes = sum(max(_CELL_BYTES, column.length or 0) for column in metadata.schema)
        for batch in file.iter_batches(max(1, _BATCH_BYTES // row_bytes)):
            allowance.spend(max(batch.nbytes, _CELL_BYTES * batch.num_rows * batch.num_columns))
        return file.read().to_pandas()
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{name} is a damaged Parquet file ({error}); download or save it again"
        ) from None


def _padded(rows: list[Row], allowance: Allowance) -> list[Row]:
    """Give every row as many cells as the longest has, since a sheet leaves out empty ones."""
    width = max(max(i for i, cell in enumerate(cells) if cell) + 1 for _, cells in rows)
    allowance.spend(_CELL_BYTES * sum(max(0, width - len(cells)) for _, cells in rows))
    return [(line, (cells + ("",) * (width - len(cells)))[:width]) for line, cells in rows]


def _cell_text(cell: object) -> str:
    if isinstance(cell, datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, float):
        # A fourth decimal changes no value, and shows that the point does not set off thousands.
        text = repr(cell).removesuffix(".0")
        return text + "0" * (text[-4:-3] == "." and "e" not in text)
    return "" if cell is None else " ".join(str(cell).split())
