"""Headings, paragraphs and tables as HTML. All text is escaped here."""

from html import escape

import pandas as pd

MAX_ROWS = 60  # a longer table is shown with its middle left out, as pandas does


def card(title: str, *parts: str | pd.DataFrame) -> str:
    """Return a heading followed by paragraphs and tables. Empty parts are left out."""
    shown = [
        html_table(part) if isinstance(part, pd.DataFrame) else _paragraph(part)
        for part in parts
        if len(part)
    ]
    return f"<div><p><strong>{escape(title)}</strong></p>{''.join(shown)}</div>"


def format_number(value: float) -> str:
    """Write a number to six digits. Below a trillion it has separators and no exponent."""
    if pd.isna(value):
        return ""
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:,.6g}"


def html_table(table: pd.DataFrame) -> str:
    """Return a table as HTML. Its index becomes a column if it has a name."""
    has_index = any(table.index.names)
    flat = table.reset_index(drop=not has_index)
    html = flat.to_html(
        index=False, na_rep="", float_format=format_number, max_rows=MAX_ROWS, border=0
    )
    # Without these classes, MathJax would typeset any text between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'


def _paragraph(text: str) -> str:
    return f"<p>{'<br>'.join(map(escape, text.splitlines()))}</p>"
