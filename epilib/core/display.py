"""How objects show themselves in a notebook. Every text is escaped here."""

from html import escape
from typing import Any

import pandas as pd

ROWS = 60  # a longer table is cut in the middle


def card(title: str, *parts: str | pd.DataFrame) -> str:
    """A heading, then paragraphs and tables. An empty one is left out."""
    shown = [_table(p) if isinstance(p, pd.DataFrame) else _lines(p) for p in parts if len(p)]
    return f"<div><p><strong>{escape(title)}</strong></p>{''.join(shown)}</div>"


def showing(table: pd.DataFrame, html: Any) -> pd.DataFrame:
    """The same plain DataFrame, which a notebook now shows as `html(table)`. A copy is plain."""

    def shown() -> str:
        try:
            return html(table)
        except (KeyError, AttributeError):  # the user has taken a column away
            return _table(table)

    object.__setattr__(table, "_repr_html_", shown)
    return table


def figure(value: Any) -> str:
    """A number to six digits, with separators in place of an exponent up to a trillion."""
    if pd.isna(value):
        return ""
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:,.6g}"


def _lines(text: str) -> str:
    return f"<p>{'<br>'.join(map(escape, text.splitlines()))}</p>"


def _table(table: pd.DataFrame) -> str:
    has_index = any(table.index.names)
    plain = table.reset_index(drop=not has_index)
    html = plain.to_html(index=False, na_rep="", float_format=figure, max_rows=ROWS, border=0)
    # Without these classes, MathJax would set what stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'
