"""How epilib's objects appear in a notebook, and in a paper.

`html` builds headings, paragraphs and tables, and `summaries` uses them to describe problems,
regions and results. `latex` writes tables for a paper.
"""

from collections.abc import Callable
from functools import partial

import pandas as pd

from epilib.display.html import card, format_number, html_table
from epilib.display.latex import to_latex

__all__ = ["card", "format_number", "html_table", "with_formats"]


def with_formats(
    table: pd.DataFrame, html: Callable[[pd.DataFrame], str] | None = None
) -> pd.DataFrame:
    """Give a table a `to_latex` for papers, have notebooks show it as `html(table)`, and return it.

    The methods are set on this one object, and not on a subclass, so that users get an ordinary
    DataFrame, or Series. A copy or a slice of it has pandas' usual methods.
    """
    vars(table)["to_latex"] = partial(to_latex, table)
    if html:
        vars(table)["_repr_html_"] = partial(_to_html, table, html)
    return table


def _to_html(table: pd.DataFrame, render: Callable[[pd.DataFrame], str]) -> str:
    try:
        return render(table)
    except (KeyError, AttributeError):  # the user has removed a column
        return html_table(table)
