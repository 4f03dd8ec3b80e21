"""Compressed files, archives, workbooks and Parquet."""

import bz2
import gzip
import io
import lzma
import struct
import tarfile
import tracemalloc
import zipfile
import zlib
from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gsmix_jax.data import read_csv
from gsmix_jax.data.files import read_sites
from gsmix_jax.data.reading import archives
from gsmix_jax.errors import GsmixWarning, InputError

VALUES = b"date,A,B\n2001-01-13,1.234,2\n2001-01-14,,987\n"
SITES = b"site,x,y\nA,0,0\nB,3,4\n"
LIMIT = 10**6


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(raw := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return raw.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(raw := io.BytesIO()), mode="w:gz") as archive:
        (entry := tarfile.TarInfo("./in/table.csv")).size = len(content)
        archive.addfile(entry, io.BytesIO(content))
    return raw.getvalue()


def workbook(**sheets):
    (book := openpyxl.Workbook()).remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(raw := io.BytesIO())
    return raw.getvalue()


def excel(content):
    pd.read_csv(io.BytesIO(content)).to_excel(raw := io.BytesIO(), index=False)
    return raw.getvalue()


def parquet(content):
    frame = pd.read_csv(io.BytesIO(content), index_col=0)
    return (frame.set_index(pd.to_datetime(frame.index)) if "A" in frame else frame).to_parquet()


PACKINGS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda raw: zipped(
        {"a/table.csv": raw, "__MACOSX/._table.csv": b"\0\5", "b.png": b"\0"}
    ),
    "nested": lambda raw: zipped({"inner.zip": zipped({"table.csv.gz": gzip.compress(raw)})}),
    "tar": tarred,
    "excel": excel,
    "parquet": parquet,
}


@pytest.fixture
def saved(tmp_path):
    def saved(raw, name="download"):
        (tmp_path / name).write_bytes(raw)
        return tmp_path / name

    return saved


def assert_read(data):
    assert_array_equal(data.values, [[1.234, 2], [np.nan, 987]])
    assert list(data.times) == [pd.Timestamp(2001, 1, 13), pd.Timestamp(2001, 1, 14)]
    assert data.sites.coordinates.tolist() == [[0, 0], [3, 4]]


@pytest.mark.parametrize("pack", PACKINGS.values(), ids=PACKINGS)
def test_a_file_is_told_by_its_content(saved, pack):
    sites = saved(pack(SITES), "sites.csv")
    assert_read(read_csv(saved(pack(VALUES)), sites))
    assert_read(read_csv(sites.parent))
    assert read_sites(sites).names == ("A", "B")


@pytest.mark.parametrize("pack", PACKINGS.values(), ids=PACKINGS)
def test_a_download_that_was_cut_short_is_refused_even_among_others(saved, pack):
    saved(VALUES, "whole.csv")
    with pytest.raises(InputError, match="download is a damaged"):
        read_csv(saved(pack(VALUES)[:-20]).parent, saved(SITES, "sites.csv"))


def test_patterns_and_lists(saved, tmp_path):
    files = [saved(b"date,A\n2001-01-13,1.234", "a[1].csv"), saved(SITES, "sites.csv")]
    files.append(saved(b"date,B\n2001-01-13,2\n2001-01-14,987", "b.csv"))
    assert_read(read_csv(files))
    assert_read(read_csv(tmp_path / "*.csv"))
    with pytest.raises(InputError, match=r"\*.txt matches no file"):
        read_csv(tmp_path / "*.txt")
    with pytest.raises(InputError, match="only a list of stations"):
        read_csv(files[1])
    saved(b"\x89HDF\r\n\x1a\n\0\0", "c.nc")
    with pytest.warns(GsmixWarning, match=r"left out .*c\.nc"):
        read_csv(tmp_path)


def test_the_sheets_of_a_workbook(saved):
    rain = [["Rain"], [], ["date", "A", "B"], [date(2001, 1, 13), 1.234, "2,0"]]
    rain.append([datetime(2001, 1, 14), None, 987])
    sites = [["site", "x", "y"], ["A", 0, 0], ["B", 3, 4]]
    wind = [["date", "A"], [date(2001, 1, 13), 7]]
    path = saved(workbook(notes=[["Made up"]], rain=rain, wind=wind, stations=sites))
    with pytest.raises(InputError, match=r"sheet rain, line 4 .*--sheet"):
        read_csv(path)
    with pytest.raises(InputError, match="choose from notes, rain, wind and stations"):
        read_csv(path, sheet="snow")
    assert_read(read_csv(path, sheet="Rain"))
    assert_read(read_csv(path, path, sheet="rain"))
    first = [["date", "rain"], [date(2001, 1, 13), 1.234]]
    second = [["date", "rain"], [date(2001, 1, 13), 2], [date(2001, 1, 14), 987]]
    assert_read(read_csv(saved(workbook(A=first, B=second, stations=sites))))


def understated(raw):
    """Make a zip's headers claim that its one member has 100 bytes, with their checksum."""
    changed = bytearray(raw)
    for offset in (14, raw.rindex(b"PK\1\2") + 16):
        changed[offset : offset + 4] = struct.pack("<I", zlib.crc32(b"x" * 100))
        changed[offset + 8 : offset + 12] = struct.pack("<I", 100)
    return bytes(changed)


def far_cell(_):
    (book := openpyxl.Workbook()).active["XFD1"] = 1
    for row in range(2, 500):
        book.active.cell(row, 1, row)
    book.save(raw := io.BytesIO())
    return raw.getvalue()


BOMBS = {
    "gzip": lambda raw: gzip.compress(raw, 1) + gzip.compress(b"1"),
    "zip": lambda raw: zipped({"a.csv": raw}),
    "lying zip": lambda raw: understated(zipped({"a.csv": raw})),
    "bzip2 in a zip": lambda raw: understated(zipped({"a.csv": raw}, zipfile.ZIP_BZIP2)),
    "nested": lambda raw: zipped(dict.fromkeys(map(str, range(60)), gzip.compress(raw[:300_000]))),
    "excel": lambda raw: zipped({"[Content_Types].xml": b"", "xl/sharedStrings.xml": raw}),
    "sparse excel": far_cell,
    "parquet": lambda raw: pd.DataFrame({"A": np.zeros(len(raw) // 8)}).to_parquet(),
}


@pytest.mark.parametrize("pack", BOMBS.values(), ids=BOMBS)
def test_too_large_an_archive_is_refused_before_it_is_unpacked(saved, monkeypatch, pack):
    monkeypatch.setattr(archives, "MOST_BYTES", LIMIT)
    path = saved(pack(b"x" * 20 * LIMIT))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"over 1 MB|unusual way"):
            read_csv(path)
        assert tracemalloc.get_traced_memory()[1] < 8 * LIMIT
    finally:
        tracemalloc.stop()
