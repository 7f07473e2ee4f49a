"""Open a file or a DataFrame: size limits, compression, encodings, separators and headers."""

import bz2
import codecs
import csv
import gzip
import lzma
import os
import re
import statistics
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from io import BytesIO, StringIO
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias
from zipfile import BadZipFile, ZipFile, is_zipfile

import pandas as pd

from epilib.core.values import choice
from epilib.readers.names import Role
from epilib.readers.numerals import as_text, is_numbering
from epilib.readers.reports import mark_used, note, quote_all, warn
from epilib.readers.tables import Row, Table

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
HEADER_ROWS = 50  # the header is among this many rows, below any titles and notes
SAMPLE_ROWS = 100  # enough to recognise a separator, or a sheet that holds a table
SEPARATORS = "\t;,| "  # in order of preference; a space stands for any run of blanks
FRAME_HEADER = "of column names"  # stands for the row number of a DataFrame's column names
BINARY_SIGNATURES = b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1", b"%PDF", b"\0\0\x27\x0a", b"(\xb5/"
# These limits keep a reading within the memory of a laptop.
MAX_BYTES = 50_000_000  # of a file, both as it is and once unpacked
MAX_CELLS = 5_000_000
COMPRESSORS = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}  # by a file's first bytes
ZIP_SIGNATURE = b"PK\x03\x04"


class FileOptions(NamedTuple):
    """The keywords of a reader that say how a file is written."""

    sheet: str | None
    decimal: str | None
    encoding: str | None


def as_path(argument: str, source: object) -> Path:
    """Return the source as a path. `argument` is what an error calls it."""
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"{argument} is {source!r:.60}; give a file's path or a DataFrame")
    return Path(source).expanduser()


def _read_bytes(path: Path) -> bytes:
    """Return a file's contents, unpacked if it is compressed. A workbook stays as it is."""
    if not path.is_file():
        raise ValueError(f"there is no file {str(path)!r}; check the path")
    _check_bytes(f"{path.name} has", path.stat().st_size)
    data = path.read_bytes()
    try:
        data = _unpack(path.name, data)
    except (EOFError, OSError, RuntimeError, lzma.LZMAError, zlib.error, BadZipFile) as error:
        raise ValueError(f"{path.name} cannot be unpacked ({error}); fetch it again") from None
    _check_bytes(f"{path.name} unpacks to at least", len(data))
    return data


def _unpack(name: str, data: bytes) -> bytes:
    """Unpack the data, but no further than it takes to see that they pass the size limit."""
    for signature, module in COMPRESSORS.items():
        if data.startswith(signature):
            return module.open(BytesIO(data)).read(MAX_BYTES + 1)
    if not data.startswith(ZIP_SIGNATURE) or not is_zipfile(BytesIO(data)):
        return data
    archive = ZipFile(BytesIO(data))
    members = [member for member in archive.namelist() if not re.search("^__MACOSX|/$", member)]
    if "[Content_Types].xml" in members:  # a workbook
        return data
    if len(members) != 1:
        raise ValueError(f"{name} holds the files {quote_all(members)}; unpack the one to be read")
    return archive.open(members[0]).read(MAX_BYTES + 1)


def read_text(path: Path, options: FileOptions) -> str:
    """Return the text of a file, which may be compressed."""
    return _decode(path.name, _read_bytes(path), options.encoding)


def _check_bytes(subject: str, size: int) -> None:
    """Refuse a size past the limit. `subject` begins the message, as in "cases.csv has"."""
    if size > MAX_BYTES:
        raise ValueError(
            f"{subject} {size:,} bytes, past the size limit of {MAX_BYTES / 1e6:g} MB; "
            "keep only the rows and columns that you need"
        )


def check_cells(location: str, count: int) -> None:
    """Refuse a number of cells past the limit."""
    if count > MAX_CELLS:
        raise ValueError(
            f"{location} is past the size limit of {MAX_CELLS:,} cells; keep only what you need, "
            "and give a large matrix as a list of links"
        )


def _decode(name: str, data: bytes, encoding: str | None) -> str:
    """Return the text, with Unix line ends. `encoding` is used if the data are not Unicode."""
    try:
        text = data.decode(_detect_unicode(data))
    except UnicodeDecodeError as error:
        row = len(data[: error.start + 1].splitlines())
        text = _decode_code_page(f"{name}, row {row}", data, encoding)
    text = text.lstrip("\ufeff")
    try:
        if encoding and data.decode(encoding).lstrip("\ufeff") == text:
            mark_used("encoding", encoding)
    except (LookupError, UnicodeError):
        pass  # the file is Unicode, so the user is told that `encoding` had no effect
    if not text.strip():
        raise ValueError(f"{name} is empty; save or export it again")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    check_cells(name, text.count("\n"))
    return text


def _detect_unicode(data: bytes) -> str:
    """Return the form of Unicode that a byte-order mark, or else the zero bytes, point to."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    head = data[:200]
    if head.count(0) > len(head) / 4:  # in UTF-16, every other byte of Latin text is zero
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _decode_code_page(location: str, data: bytes, encoding: str | None) -> str:
    """Decode with the given code page, or as cp1252 with a warning if the text looks Western."""
    remedy = (
        "save it as UTF-8, or name its code page, as in encoding='cp1252' (Western), 'cp1250' "
        "(Central European), 'cp1251' (Cyrillic), 'cp1256' (Arabic) or 'gbk' (Chinese)"
    )
    if encoding is not None:
        try:
            return data.decode(encoding)
        except (LookupError, UnicodeError):
            raise ValueError(f"{location} cannot be read with {encoding=}; {remedy}") from None
    # Western text has its accents among plain letters; other scripts have runs of high bytes.
    text = data.decode("cp1252", "replace")
    letters = re.sub("[\xa0€–‘’“”]", " ", text)
    is_other_script = re.search(
        r"[^\0-\x7f]{3}|(?<![A-Za-z])[^\0-\x7f]{2}(?![A-Za-z])|[\ufffd\0]", letters
    )
    is_partly_utf8 = not data.decode("utf-8", "ignore").isascii()
    if is_other_script or is_partly_utf8:
        raise ValueError(f"{location} is not UTF-8 text; {remedy}")
    word = re.findall(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)[0]
    warn(f"{location} is not UTF-8, and was read as cp1252. If {word!r} is misspelt, {remedy}")
    return text


@dataclass
class Sheet:
    """The rows of a file that are not empty, before it is known which of them is the header."""

    name: str
    rows: list[Row]
    decimal: str | None
    separator: str = ""  # there is none in a workbook or a DataFrame
    quoted: bool = False  # whether the text begins with a quotation mark, as R's files do

    def measure_width(self) -> int:
        """Return the width of most rows, without titles and without trailing empty cells."""
        body = self.rows[len(self.rows) // 2 :][-HEADER_ROWS:]
        length = statistics.mode(len(row.cells) for row in body)
        return max(row.width for row in self.rows if len(row.cells) == length)

    def find_header(self, roles: Sequence[Role]) -> int:
        """Return the row that names the most roles; among equals, the first of the widest."""

        def score(index: int) -> tuple[int, int]:
            row = self.rows[index]
            named = sum(any(map(role.rank, set(row.cells))) for role in roles)
            return named, row.width + (self.quoted and index == 0)  # R leaves the corner out

        return max(range(min(HEADER_ROWS, len(self.rows))), key=score)

    def to_table(self, header_row: int) -> Table:
        """Return the table that has this row as its header."""
        location, header = self.rows[header_row]
        if header_row:
            note(f"{location} is the header; the rows above it are left out")
        return self.table_from(header_row + 1, header)

    def table_from(self, start: int, header: list[str]) -> Table:
        """Return the rows from `start` on as a table with this header, without blank columns."""
        rows = self.rows[start:]
        if not rows:
            raise ValueError(f"{self.name} has no rows below its header; add the data")
        # These are the names that pandas and R give to columns without one.
        header = [re.sub(r"^(Unnamed: \d+|\.\.\.\d+)$", "", name) for name in header]
        if self._has_row_names(header, rows):
            header.insert(0, "")
        while self.separator and header and not header[-1]:
            header.pop()
        for location, cells in rows:
            if len(cells) < len(header) or any(cells[len(header) :]):
                raise ValueError(
                    f"{location} has {len(cells)} cells where {len(header)} are expected; fill or "
                    f"delete the row, and put quotes around any cell that holds {self.separator!r}"
                )
        table = Table(self.name, header, rows, self.decimal, self.separator)
        table.columns = [column for column in table.columns if column.name or any(column.cells)]
        return table

    def _has_row_names(self, header: list[str], rows: list[Row]) -> bool:
        """Tell whether R's write.table left the first column out of the header."""
        if any(len(cells) != len(header) + 1 or not cells[-1] for _, cells in rows):
            return False
        first = [row.cells[0] for row in rows]
        # One comma or space too many may as well be part of a name or a number.
        is_certain = self.separator not in ", " or self.quoted
        return is_certain or is_numbering(first) or set(first) == set(header)


def open_sheet(argument: str, source: Source, roles: Sequence[Role], options: FileOptions) -> Sheet:
    """Read a DataFrame, a workbook or a text file.

    `argument` is what an error calls a DataFrame. The usual names of the `roles` help to recognise
    the separator of a text file.
    """
    decimal = choice("decimal", options.decimal, [None, ".", ","])
    if isinstance(source, pd.DataFrame):
        return Sheet(argument, _read_frame(argument, source), decimal)
    path = as_path(argument, source)
    name, data = path.name, _read_bytes(path)
    if data.startswith(ZIP_SIGNATURE):
        return Sheet(name, _read_workbook(name, data, options.sheet), decimal)
    if data.startswith(BINARY_SIGNATURES) or data[257:262] == b"ustar":
        raise ValueError(
            f"{name} is a binary file (xls, tar, zstd, Parquet, PDF or a shapefile); "
            "save it as CSV, xlsx or GeoJSON"
        )
    text = _decode(name, data, options.encoding)
    quoted = text.startswith('"')
    text = re.sub(r"(?m)^```\w*$", "", text)  # the fence around text that was pasted from a chat
    if declared := re.match(r'"?sep=(.)"?(?=\n)', text, re.I):  # a line meant for Excel
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _detect_separator(text[:500_000], roles)
    if separator != " ":
        check_cells(name, text.count(separator))
    try:
        return Sheet(name, collect_rows(name, _split(text, separator)), decimal, separator, quoted)
    except csv.Error as error:
        raise ValueError(f"{name}, {error}") from None


def collect_rows(name: str, numbered: Iterable[tuple[object, Sequence[object]]]) -> list[Row]:
    """Return the numbered rows that are not empty, as text, without blank columns on the left."""
    rows, count = [], 0
    for number, values in numbered:
        location = f"{name}, row {number}"
        count += len(values)
        check_cells(location, count)
        if any(cells := list(map(as_text, values))):
            rows.append(Row(location, cells))
    if not rows:
        raise ValueError(f"{name} is empty; give a header and rows below it")
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    return [Row(location, cells[margin:]) for location, cells in rows] if margin else rows


def _detect_separator(text: str, roles: Sequence[Role]) -> str:
    """Return the separator that cuts the rows evenly, and if possible yields usual column names."""

    def is_name(cell: str) -> bool:
        return any(role.rank(cell) for role in roles)

    scores = {}
    for separator in SEPARATORS:
        try:
            rows = [cells for _, cells in islice(_split(text, separator), SAMPLE_ROWS)]
        except csv.Error:
            rows = [line.split(separator) for line in text.split("\n")[:SAMPLE_ROWS]]
        rows = list(filter(any, rows))
        widths = list(map(len, rows[len(rows) // 2 :])) or [1]
        width = max(statistics.multimode(widths))
        is_even = width > 1 and 2 * widths.count(width) >= len(widths)
        names = {cell for cells in rows if len(cells) >= max(2, width - 1) for cell in cells[:100]}
        scores[separator] = is_even + (is_even and any(map(is_name, names)))
    best = max(scores, key=scores.__getitem__)
    if best == " " and scores[best] < 2 and is_name(text.lstrip().partition("\n")[0]):
        return ","  # there is one column, of names with spaces such as El Jadida
    return best


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the cells of each row, with the number of the line on which the row begins."""
    lines: Iterable[str] = StringIO(text)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    # The added empty line comes back as an empty row, unless an open quote swallows it.
    reader = csv.reader(chain(lines, ["\n"]), delimiter=separator, skipinitialspace=True)
    first_line = last_line = 0
    try:
        for cells in reader:
            first_line, last_line = last_line + 1, reader.line_num
            yield first_line, cells
    except csv.Error:  # an open quote has made a cell longer than the csv module allows
        first_line, cells = last_line + 1, [""]
    if cells:
        raise csv.Error(f"row {first_line} has a cell that does not end; close its quotation marks")


def _read_workbook(name: str, data: bytes, title: str | None) -> list[Row]:
    """Return the rows of one worksheet: the one with this title, or the only one with a table."""
    import openpyxl  # it is slow to import, and most files are text

    try:
        size = sum(part.file_size for part in ZipFile(BytesIO(data)).infolist())
        if size <= MAX_BYTES:
            book = openpyxl.load_workbook(BytesIO(data), read_only=True, data_only=True)
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise ValueError(
            f"{name} is no readable workbook or zip; save it as xlsx or CSV"
        ) from error
    _check_bytes(f"{name} unpacks to", size)
    if title is None:
        pages = [page for page in book.worksheets if page.sheet_state == "visible"]
        pages = [page for page in pages if _has_table(name, page)] or pages[:1]
    else:
        pages = [page for page in book.worksheets if page.title.lower() == str(title).lower()]
    if len(pages) != 1:
        problem = "has several sheets" if pages else f"has no sheet {title!r}"
        raise ValueError(f"{name} {problem}; choose with sheet= from {book.sheetnames}")
    mark_used("sheet", title)
    note(f"{name}: the sheet {pages[0].title!r}")
    rows = collect_rows(name, enumerate(_read_worksheet(name, pages[0]), 1))
    width = max(len(row.cells) for row in rows)
    check_cells(name, width * len(rows))
    return [Row(location, cells + [""] * (width - len(cells))) for location, cells in rows]


def _has_table(name: str, page: Any) -> bool:
    """Tell whether an openpyxl worksheet has a row with more than one value."""
    rows = islice(_read_worksheet(name, page), SAMPLE_ROWS)
    return any(len(row) - row.count(None) > 1 for row in rows)


def _read_worksheet(name: str, page: Any) -> Iterator[list[object]]:
    """Yield the values of each row, with the leading zeros that a format like 00000 displays."""
    page.reset_dimensions()  # the size that a sheet declares is often wrong
    try:
        for cells in islice(page.iter_rows(), 1_048_576):  # the last row that Excel has
            yield [
                str(cell.value).zfill(len(cell.number_format))
                if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format)
                else cell.value
                for cell in cells
            ]
    except Exception as error:
        raise ValueError(f"{name} has a damaged sheet; save it again as xlsx or CSV") from error


def _read_frame(name: str, frame: pd.DataFrame) -> list[Row]:
    """Return the header and rows of a DataFrame. An index that is not the default is a column."""
    index = frame.index
    levels = [level for level in index.names if level is None or level not in frame.columns]
    is_shuffled_matrix = set(frame.columns) == set(index) and not index.equals(frame.columns)
    if index.names == [None] and index.equals(pd.RangeIndex(len(frame))) and not is_shuffled_matrix:
        levels = []
    labels = index.to_frame(index=False).loc[:, [level in levels for level in index.names]]
    columns = [column for part in (labels, frame) for _, column in part.items()]
    body = zip(index, zip(*columns, strict=True), strict=False)
    return collect_rows(name, chain([(FRAME_HEADER, [*levels, *frame.columns])], body))
