"""From text, a workbook or a DataFrame to rows of text."""

import csv
import datetime
import io
import re
import statistics
import unicodedata
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epilib.readers import files
from epilib.readers.files import require_cells, require_size
from epilib.readers.reports import Doubt, either, note

SEPARATORS = "\t;,| "  # in order of preference; a space stands for any run of blanks
BLANKS = " \t\r\n\0\xa0\u200b\u202f\u3000\ufeff"
COLUMN_NAMES = "of column names"  # in place of a number, for the first row of a DataFrame


class Row(NamedTuple):
    place: str  # as an error names it: "cases.csv, row 7"
    cells: list[str]

    @property
    def width(self) -> int:
        """The number of cells up to the last that is filled."""
        return max((i + 1 for i, cell in enumerate(self.cells) if cell), default=0)


class Number(str):
    """The text of a cell that was stored as a number, so that its decimal mark is not in doubt."""


def as_text(value: Any) -> str:
    """Any cell as trimmed text. An empty cell is ""."""
    if isinstance(value, str):
        text = unicodedata.normalize("NFC", value.strip(BLANKS).replace("\xa0", " "))
        return text[2:-1] if text[:2] == '="' and text[-1] == '"' else text  # Excel's ="007"
    if pd.isna(value) is True:
        return ""
    if isinstance(value, int | np.integer | np.bool_):
        return Number(int(value))
    if isinstance(value, float | np.floating):
        return Number(repr(float(value)).removesuffix(".0"))
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


def collect(name: str, rows: Iterable[tuple[Any, Sequence[Any]]]) -> list[Row]:
    """The numbered rows that are not empty, as text, less any blank columns on the left."""
    kept, count = [], 0
    for number, values in rows:
        place, count = f"{name}, row {number}", count + len(values)
        require_cells(place, count)
        if any(cells := [as_text(value) for value in values]):
            kept.append(Row(place, cells))
    if not kept:
        raise ValueError(f"{name} is empty; give a header and rows below it")
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in kept)
    return [Row(place, cells[margin:]) for place, cells in kept] if margin else kept


def text_rows(name: str, text: str, is_name: Callable[[str], bool]) -> tuple[list[Row], str]:
    """The rows of a text file, and its separator. `is_name` knows the usual column names."""
    text = re.sub(r"(?m)^```\w*$", "", text)
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # a line meant for Excel
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        fits = {option: _fit(text[:500_000], option, is_name) for option in SEPARATORS}
        separator = max(fits, key=fits.__getitem__)
        if separator == " " and not fits[" "][1] and is_name(text.lstrip().partition("\n")[0]):
            separator = ","  # one column, of names such as El Jadida
    require_cells(name, 0 if separator == " " else text.count(separator))
    try:
        return collect(name, _split(text, separator)), separator
    except csv.Error as error:
        raise ValueError(f"{name}, {error}") from None


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    lines: Iterable[str] = io.StringIO(text)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    # The added empty line comes back as an empty row, unless an open quote swallows it.
    reader = csv.reader(chain(lines, ["\n"]), delimiter=separator, skipinitialspace=True)
    first, done, cells = 0, 0, []
    try:
        for cells in reader:
            first, done = done + 1, reader.line_num
            yield first, cells
    except csv.Error:  # a cell without end
        first, cells = done + 1, [""]
    if cells:
        raise csv.Error(f"row {first} has a cell that does not end; close its quotation marks")


def _fit(text: str, separator: str, is_name: Callable[[str], bool]) -> tuple[bool, bool]:
    """Whether a separator cuts the rows evenly, and whether it also yields a header for them."""
    try:
        rows = [cells for _, cells in islice(_split(text, separator), 100) if any(cells)]
    except csv.Error:
        rows = [line.split(separator) for line in text.split("\n", 100)[:100] if line]
    widths = [len(cells) for cells in rows[len(rows) // 2 :]] or [1]
    width = max(statistics.multimode(widths))
    even = width > 1 and 2 * widths.count(width) >= len(widths)
    headers = {cell for cells in rows if len(cells) >= max(2, width - 1) for cell in cells[:100]}
    return even, even and any(map(is_name, headers))


def workbook_rows(name: str, data: bytes, sheet: str | None) -> list[Row]:
    """The rows of one sheet of an xlsx file: the one named, or the only one with a table."""
    import openpyxl  # slow to import, and most files are text

    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if size <= files.MAX_BYTES:
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise ValueError(
            f"{name} is no readable workbook or zip; save it as xlsx or CSV"
        ) from error
    require_size(name, size, "unpacks to")
    if sheet is None:
        pages = [page for page in book.worksheets if page.sheet_state == "visible"]
        pages = [page for page in pages if _has_table(name, page)] or pages[:1]
    else:
        pages = [page for page in book.worksheets if page.title.lower() == str(sheet).lower()]
    if len(pages) != 1:
        problem = "has several sheets" if pages else f"has no sheet {sheet!r}"
        raise Doubt(
            f"{name} {problem}; choose with sheet= from {book.sheetnames}",
            either("sheet", [page.title for page in pages]),
        )
    note(f"{name}: the sheet {pages[0].title!r}")
    rows = collect(name, enumerate(_values(name, pages[0]), 1))
    width = max(len(row.cells) for row in rows)
    require_cells(name, width * len(rows))
    return [Row(place, cells + [""] * (width - len(cells))) for place, cells in rows]


def _has_table(name: str, page: Any) -> bool:
    return any(sum(v is not None for v in row) > 1 for row in islice(_values(name, page), 100))


def _values(name: str, page: Any) -> Iterator[list[Any]]:
    page.reset_dimensions()  # the size that a sheet declares is often wrong
    try:
        for cells in islice(page.iter_rows(), 1_048_576):  # the last row that Excel has
            yield [_shown(cell) for cell in cells]
    except Exception as error:
        raise ValueError(f"{name} has a damaged sheet; save it again as xlsx or CSV") from error


def _shown(cell: Any) -> Any:
    """A cell's value, with the leading zeros that a format like 00000 displays."""
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def frame_rows(name: str, frame: pd.DataFrame) -> list[Row]:
    """The header and rows of a DataFrame. An index that is more than a count becomes a column."""
    labels, index = frame.index, frame.index.to_frame(index=False)
    names = [level for level in labels.names if level is None or level not in frame.columns]
    shuffled = set(frame.columns) == set(labels) and not labels.equals(frame.columns)  # a matrix
    if labels.names == [None] and labels.equals(pd.RangeIndex(len(frame))) and not shuffled:
        names = []
    index = index.loc[:, [level in names for level in labels.names]]
    columns = [column for part in (index, frame) for _, column in part.items()]
    body = zip(labels, zip(*columns, strict=True), strict=False)
    return collect(name, chain([(COLUMN_NAMES, [*names, *frame.columns])], body))
