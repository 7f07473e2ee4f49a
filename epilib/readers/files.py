"""From a path to text: size limits, compression and encodings."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zlib
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile, is_zipfile

from epilib.readers.reports import listed, warn

MAX_BYTES = 50_000_000  # of a file, both as it is and once unpacked
MAX_CELLS = 5_000_000
PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
ZIP = b"PK\x03\x04"
MARKS = {  # UTF-32 comes first, since its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_path(argument: str, source: Any) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"{argument} is {source!r:.60}; give a file's path or a DataFrame")
    return Path(source).expanduser()


def read_bytes(path: Path) -> bytes:
    """A file's contents, unpacked if it is compressed. A workbook stays as it is."""
    if not path.is_file():
        raise ValueError(f"there is no file {str(path)!r}; check the path")
    require_size(path.name, path.stat().st_size, "has")
    data = path.read_bytes()
    try:
        data = _unpacked(path.name, data)
    except (EOFError, OSError, RuntimeError, lzma.LZMAError, zlib.error, BadZipFile) as error:
        raise ValueError(f"{path.name} cannot be unpacked ({error}); fetch it again") from None
    require_size(path.name, len(data), "unpacks to at least")
    return data


def _unpacked(name: str, data: bytes) -> bytes:
    """No more is unpacked than it takes to see that the size limit is passed."""
    for mark, module in PACKED.items():
        if data.startswith(mark):
            return module.open(io.BytesIO(data)).read(MAX_BYTES + 1)
    if not data.startswith(ZIP) or not is_zipfile(io.BytesIO(data)):
        return data
    archive = ZipFile(io.BytesIO(data))
    if "[Content_Types].xml" in archive.namelist():
        return data
    members = [member for member in archive.namelist() if not re.search("^__MACOSX|/$", member)]
    if len(members) != 1:
        raise ValueError(f"{name} holds the files {listed(members)}; unpack the one to be read")
    return archive.open(members[0]).read(MAX_BYTES + 1)


def require_size(name: str, size: int, verb: str) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"{name} {verb} {size:,} bytes, past the size limit of {MAX_BYTES / 1e6:g} MB; "
            "keep only the rows and columns that you need"
        )


def require_cells(place: str, count: int) -> None:
    if count > MAX_CELLS:
        raise ValueError(
            f"{place} is past the size limit of {MAX_CELLS:,} cells; keep only what you need, "
            "and give a large matrix as a list of links"
        )


def decode(name: str, data: bytes, encoding: str | None) -> str:
    """The file's text, with Unix line ends. `encoding` serves where it is not Unicode."""
    own = next((codec for mark, codec in MARKS.items() if data.startswith(mark)), "utf-8")
    if own == "utf-8" and data[:200].count(0) > len(data[:200]) / 4:  # UTF-16 without its mark
        own = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(own)
    except UnicodeDecodeError as error:
        row = len(data[: error.start + 1].splitlines())
        text = _code_page(f"{name}, row {row}", data, encoding)
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise ValueError(f"{name} is empty; save or export it again")
    require_cells(name, text.count("\n"))
    return text


def _code_page(place: str, data: bytes, encoding: str | None) -> str:
    remedy = (
        "save it as UTF-8, or name its code page, as in encoding='cp1252' (Western), 'cp1250' "
        "(Central European), 'cp1251' (Cyrillic), 'cp1256' (Arabic) or 'gbk' (Chinese)"
    )
    if encoding is not None:
        try:
            return data.decode(encoding)
        except (LookupError, UnicodeError):
            raise ValueError(f"{place} cannot be read with {encoding=}; {remedy}") from None
    # Western text has its accents among plain letters; other scripts have runs of high bytes.
    text = data.decode("cp1252", errors="replace")
    letters = re.sub("[\xa0€–‘’“”]", " ", text)
    other_script = re.search(
        r"[^\0-\x7f]{3}|(?<![A-Za-z])[^\0-\x7f]{2}(?![A-Za-z])|\ufffd", letters
    )
    partly_utf8 = not data.decode("utf-8", errors="ignore").isascii()
    if other_script or partly_utf8 or "\0" in text:
        raise ValueError(f"{place} is not UTF-8 text; {remedy}")
    word = re.findall(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)[0]
    warn(f"{place} is not UTF-8, and was read as cp1252. If {word!r} is misspelt, {remedy}")
    return text
