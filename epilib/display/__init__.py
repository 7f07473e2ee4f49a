"""How epilib's objects appear in a notebook.

`html` builds headings, paragraphs and tables, and `summaries` uses them to describe problems,
regions and results.
"""

from epilib.display.html import card, format_number, html_table, with_html

__all__ = ["card", "format_number", "html_table", "with_html"]
