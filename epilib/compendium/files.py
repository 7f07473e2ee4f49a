"""The files in a results folder: how tables are formatted, and how epilib recognises its own files.

Only a file that epilib wrote, in this release or an earlier one, may be read back or replaced.
"""

import re
from pathlib import Path

import pandas as pd
from PIL import Image

from epilib.compendium.stamping import DPI, RECORD_KEY
from epilib.core.results import load
from epilib.display.csv import escape_formulas

REPORT_TITLE = b"A replication report by epilib</title>"
HEADERS = {  # the start of each table's header, by a regular expression for the file's name
    "claims": "id,paper,where,quantity,",
    "conclusions": "id,paper,conclusion,verdict,",
    "trials": "id,test,criterion,",
    "slips": "rate,value,failures,",
    "values": "name,value,printed,status,",
    "numbers": "run,quantity,value",
    "figures": "file,sentence",
    "remarks": "text,shown",
    "readings": "reading,lowest u,",
    "audit": "problem,gradient_error,",
    "audit_equations": "equation,step_error,",
    "audit_terms": "equation,term,fault,",
    "stand_ins": "stand_in,worst_miss,",
    "icer_arithmetic": "strategy,against,printed_icer,",
    "icer(_table_3|_conjecture|_combinations)?": "strategy,cost,effect,incremental_cost,",
    "acceptability": "willingness,no control,",
}


def to_csv(table: pd.DataFrame) -> bytes:
    """Return a table as a CSV file, with six significant digits and with formulas escaped."""

    def format_cell(value: object) -> object:
        return f"{value:.6g}" if isinstance(value, float) and not pd.isna(value) else value

    # Python before 3.13 quotes a carriage return only if the line ending contains one. Unquoted,
    # it would start a new row, and the text after it could be a formula.
    text = escape_formulas(table.map(format_cell)).to_csv(index=False, lineterminator="\r\n")
    return text.replace("\r\n", "\n").encode()


def format_for_display(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table as text: numbers to five significant digits, and missing ones blank."""

    def format_cell(value: object) -> str:
        if not isinstance(value, float | int) or isinstance(value, bool):
            return str(value)
        if pd.isna(value):
            return ""
        return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.5g}"

    return table.map(format_cell).rename(columns=lambda name: str(name).replace("_", " "))


def is_ours(path: Path) -> bool:
    """Return whether epilib wrote this file. An empty file counts, since it holds nobody's work."""
    try:
        return not path.stat().st_size or _has_our_mark(path)
    except (OSError, ValueError, SyntaxError):
        return False


def _has_our_mark(path: Path) -> bool:
    """Return whether the file's content shows that epilib wrote it."""
    if path.suffix == ".nc":
        return "inputs" in load(path).attrs
    if path.suffix == ".png":
        with Image.open(path) as image:
            if RECORD_KEY in image.info:
                return True
            # A figure from release 0.1.0 has no record. It is known by its format, and by being
            # listed in figures.csv.
            captions = path.with_name("figures.csv")
            is_listed = is_ours(captions) and f"\n{path.name},".encode() in captions.read_bytes()
            return is_listed and image.mode == "P" and round(image.info.get("dpi", [0])[0]) == DPI
    content = path.read_bytes()
    if path.suffix == ".csv":
        text = content.decode("utf-8-sig", "replace")
        return any(
            re.fullmatch(name, path.stem) and text.startswith(header)
            for name, header in HEADERS.items()
        )
    if path.suffix == ".ipynb":
        return b'"papermill"' in content and b"epilib.compendium" in content
    return path.suffix == ".html" and REPORT_TITLE in content
