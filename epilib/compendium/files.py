"""Tables as files and as text."""

import re
from typing import Any

import pandas as pd


def csv(table: pd.DataFrame) -> bytes:
    """Six significant digits. Text that a spreadsheet would run as a formula gets an apostrophe."""

    def guarded(value: Any) -> Any:
        if isinstance(value, str) and re.match(r"[=@\t\r]|[+-](?![\d.]+$)", value):
            return f"'{value}"
        return f"{value:.6g}" if isinstance(value, float) and not pd.isna(value) else value

    return table.map(guarded).to_csv(index=False, lineterminator="\n").encode()


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """A table as text for the eye: five significant digits, and nothing for what is missing."""

    def text(value: Any) -> str:
        if not isinstance(value, float | int) or isinstance(value, bool):
            return str(value)
        if pd.isna(value):
            return ""
        return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.5g}"

    return table.map(text).rename(columns=lambda name: str(name).replace("_", " "))
