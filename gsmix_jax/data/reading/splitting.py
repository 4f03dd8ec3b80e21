"""Splitting text into rows of cells, at the delimiter that it uses."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

# Tuples, since the garbage collector would walk a million lists again and again.
Cells = tuple[str, ...]
Row = tuple[int, Cells]

# In order of preference: where two split the rows equally well, commas are decimal marks.
_DELIMITERS = "\t;|,"
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 200, 100_000
# A number, or a date or time in digits.
_FIGURE = re.compile(r"[-+−]?[.,]?\d(?:[-+\d.,:/TZe]*[\dZ.])?|\d[-\d./]+ [\d:]+")
# With spaces as the delimiter, units in brackets still belong to the heading before them.
WORD = re.compile(r"\S+(?: [(\[][^()\[\]]*[)\]])?")


def is_comment(cells: Cells) -> bool:
    """Tell whether a row is a comment. "#N/A" is a gap and "#12" may be an id, so they are not."""
    return cells[0][:1] == "#" and bool(re.match(r"#(?:$|[\s#*=-]|\w+: )", cells[0]))


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield the trimmed rows that are not empty, each with the line that it starts on."""
    if delimiter == " ":
        yield from _spaced_rows(text)
        return
    # A comment's stray quote must not swallow the lines below it.
    lines = (line.replace('"', "") if line[:2] == "# " else line for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    for row in reader:
        cells = tuple(map(str.strip, row))
        if any(cells):
            yield line, cells
        line = reader.line_num + 1


def _spaced_rows(text: str) -> Iterator[Row]:
    for line, words in enumerate(text.split("\n"), 1):
        if '"' in words:
            cells = next(csv.reader([words.strip()], delimiter=" ", skipinitialspace=True))
        else:
            cells = WORD.findall(words) if "(" in words or "[" in words else words.split()
        if any(cells):
            yield line, tuple(cells)


def find_delimiter(text: str) -> str:
    """Find the delimiter from the last lines, as the first may all be a preamble."""
    if declared := re.match(r'"?sep=([\t;|,])', text):
        return declared[1]
    lines = text[-10 * _SAMPLE_CHARACTERS :].rstrip().split("\n")[-_SAMPLE_LINES:]
    count = max(5, _SAMPLE_CHARACTERS // (max(map(len, lines)) + 1))
    sample = "\n".join(lines[-count:])
    rows = {delimiter: _split_sample(sample, delimiter) for delimiter in _DELIMITERS + " "}
    figures = {
        delimiter: [cells for cells in split if any(map(_FIGURE.fullmatch, cells))]
        for delimiter, split in rows.items()
    }

    def regularity(delimiter: str) -> int:
        """Count the rows as wide as most of those with figures are."""
        widths = Counter(map(len, figures[delimiter] if any(figures.values()) else rows[delimiter]))
        width, count = widths.most_common(1)[0] if widths else (0, 0)
        # A header counts for one, and so settles a tie.
        return min(count + 1, sum(len(cells) == width for cells in rows[delimiter]))

    best = max(_DELIMITERS, key=regularity)
    # Prose has a figure here and there, so only lines that are thick with them speak for spaces.
    spaced = sum(_is_thick(cells) for cells in figures[" "])
    if best == "\t" and figures[best] and 4 * len(figures[best]) > spaced:
        # Some files part the year, month and day by spaces, and the rest by tabs.
        mixed = all(re.fullmatch(r"(\d+ +){2,}\d+", cells[0]) for cells in figures[best])
        return " " if mixed else best
    if spaced > 1.5 * len(figures[best]) + bool(figures[best]):
        # Spaces may also lie within cells, as in 52 10 12 N.
        whole = (d for d in _DELIMITERS if len(rows[d]) == len(lines) > 1)
        return next((d for d in whole if len({*map(len, rows[d])}) == 1), " ")
    if regularity(best):
        return best
    # Dates in words, or a trace of rain, may leave a table with no cell that is a plain figure.
    best = max(_DELIMITERS, key=lambda delimiter: len(rows[delimiter]))
    if 4 * len(rows[best]) >= len(lines[-count:]):
        return best
    return " " if 2 * len(figures[" "]) >= len(lines[-count:]) else ","


def _split_sample(sample: str, delimiter: str) -> list[Cells]:
    """List the rows that a delimiter splits in two or more."""
    try:
        rows = [cells for _, cells in split_rows(sample, delimiter) if not is_comment(cells)]
    except csv.Error:
        return []
    # Cells that end in a comma or semicolon mean that this is only padding after the real one.
    return [cells for cells in rows if len(cells) > 1 and not cells[0].endswith((",", ";"))]


def _is_thick(cells: Cells) -> bool:
    figures = sum(bool(_FIGURE.fullmatch(cell)) for cell in cells)
    return figures >= 3 or (figures == 2 and len(cells) <= 8) or len(cells) <= 3


def split_regular(text: str, delimiter: str, width: int) -> list[np.ndarray] | None:
    """Split many lines into columns at once, or return None unless each is a row of that width."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    # Arrow takes a quote after a space for part of the cell.
    if delimiter == " " or ('"' in text and re.search(rf'(?m)(?:^|[{delimiter}]) +"', text)):
        return None
    names = [str(i) for i in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(text.encode()),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
            arrow_csv.ParseOptions(delimiter=delimiter),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowException:
        return None
    if table.num_rows != text.count("\n") + 1:
        return None
    # Cells that are alike then share one string.
    encoded = (column.combine_chunks().dictionary_encode() for column in table.columns)
    return [
        np.array([word.strip() for word in c.dictionary.to_pylist()], object)[c.indices.to_numpy()]
        for c in encoded
    ]
