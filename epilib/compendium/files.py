"""Tables as files and as text."""

from typing import Any

import pandas as pd

from epilib.display.csv import escape_formulas


def csv(table: pd.DataFrame) -> bytes:
    """Return a table as a CSV file, with six significant digits and with formulas escaped."""

    def format_cell(value: object) -> object:
        return f"{value:.6g}" if isinstance(value, float) and not pd.isna(value) else value

    # Python before 3.13 quotes a carriage return only if the line ending contains one. Unquoted,
    # it would start a new row, and the text after it could be a formula.
    text = escape_formulas(table.map(format_cell)).to_csv(index=False, lineterminator="\r\n")
    return text.replace("\r\n", "\n").encode()


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """A table as text for the eye: five significant digits, and nothing for what is missing."""

    def text(value: Any) -> str:
        if not isinstance(value, float | int) or isinstance(value, bool):
            return str(value)
        if pd.isna(value):
            return ""
        return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.5g}"

    return table.map(text).rename(columns=lambda name: str(name).replace("_", " "))
