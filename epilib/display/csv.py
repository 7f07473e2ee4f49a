"""Protection against CSV injection: text in a table that a spreadsheet would run as a formula."""

import re

import pandas as pd

# Spreadsheets skip leading white space, and some accept the full-width forms of = + - @.
FORMULA_START = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
SIGNED_NUMBER = re.compile(r"[+-]([0-9.]+(e[+-]?[0-9]+)?|inf)")


def escape_formulas(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with an apostrophe before each cell or header that could run as a formula.

    A spreadsheet shows such a cell as text. Text that is only a number, such as "-1.5", is
    harmless and is left as it is. The index is not escaped, so write the table without it.
    """
    return table.map(_escape).rename(columns=_escape)


def _escape(value: object) -> object:
    if isinstance(value, str) and FORMULA_START.match(value) and not SIGNED_NUMBER.fullmatch(value):
        return f"'{value}"
    return value
