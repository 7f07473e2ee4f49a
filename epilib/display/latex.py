"""Tables as LaTeX that pdflatex compiles with the booktabs package. All text is escaped here."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

GREEK = (
    "alpha|beta|gamma|delta|varepsilon|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|"
    "sigma|tau|upsilon|varphi|phi|chi|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Phi|Psi|Omega"
)
# The characters that pdflatex prints only by a command in mathematics mode, and those commands.
MATH_CHARACTERS = "αβγδεϵζηθικλμνξπρστυφϕχψωΓΔΘΛΞΠΣΦΨΩ≤≥≈∞~\\"
MATH_COMMANDS = f"{GREEK}|leq|geq|approx|infty|sim|backslash".split("|")
# A symbol is a Greek name or one Latin letter, with any subscript: beta, beta1, mu_h, A2, u_max.
SYMBOL = re.compile(rf"(?:({GREEK})|([A-Za-z]))(?:(?:_|(?=\d))([A-Za-z\d]+))?")

ESCAPES = str.maketrans(
    # Braces keep [ and * at the start of a row from being read as part of the line break before it.
    {"[": "{[}", "*": "{*}", "^": r"\^{}", "−": "$-$", "\n": " "}
    | {c: f"\\{c}" for c in "&%$#_{}"}
    | {c: f"${c}$" for c in "<>|"}
    | {c: f"$_{digit}$" for digit, c in enumerate("₀₁₂₃₄₅₆₇₈₉")}
    | {c: f"$\\{name}$" for c, name in zip(MATH_CHARACTERS, MATH_COMMANDS, strict=True)}
)

HEADERS = {  # any other column is headed by its own name
    "incremental_cost": r"$\Delta$Cost",
    "incremental_effect": r"$\Delta$Effect",
    "index": "Sensitivity index",
    "icer": "ICER",
    "acer": "ACER",
    "prcc": "PRCC",
    "lower": r"2.5\%",
    "upper": r"97.5\%",
    "draws": "$n$",
    "p_value": "$p$",
    "explained": "$R^2$",
}
# These columns have no unit and are of order 1, so they get a fixed number of decimals.
UNITLESS = ("index", "elasticity", "prcc", "lower", "upper", "p_value", "explained")
# The options of pandas' `to_latex` that say nothing about how cells are written.
LAYOUT_OPTIONS = {"caption", "label", "position", "column_format", "longtable", "index", "escape"}
PAGE_WIDTH = 65  # digits; about as many fit across the text of LaTeX's article class


def typeset_symbol(name: str) -> str | None:
    r"""Return a name such as `beta_h` as the mathematics `$\beta_{h}$`, or None if it is a word.

    LaTeX and matplotlib both read the result.
    """
    match = SYMBOL.fullmatch(name)
    if not match:
        return None
    greek, latin, subscript = match.groups("")
    if len(subscript) > 1:  # a word, which is set upright
        subscript = rf"\mathrm{{{subscript}}}"
    letter = latin or f"\\{greek}"
    return f"${letter}_{{{subscript}}}$" if subscript else f"${letter}$"


def to_latex(table: pd.DataFrame, buf: Any = None, **options: Any) -> str | None:
    """Return the table as LaTeX for a paper, or write that to the file `buf`.

    The index is written too, if it has a name. `options` are those of pandas. Its `caption` and
    `label` are LaTeX, and are not escaped. With an option that concerns the cells, such as
    `float_format`, the result is pandas' own. The further option `rows` chooses rows, as
    `table[rows]` does with a slice or a mask. A table that may be too wide for the page is scaled
    to fit, which needs the graphicx package.
    """
    table = pd.DataFrame(table)
    table = table[options.pop("rows", slice(None))][options.pop("columns", table.columns)]
    if options.keys() - LAYOUT_OPTIONS:
        return table.to_latex(buf, **options)
    if "icer" in table and "status" in table:  # As in papers, a status stands for a missing ICER.
        words = table.pop("status").map({"D": "dominated", "ED": "ext. dominated"})
        table["icer"] = words.astype(object).fillna(table.icer)
    if options.get("index", True) and any(table.index.names):
        table = table.reset_index()
    cells = {}
    for name, values in table.items():
        header = HEADERS.get(name) or str(name).replace("_", " ").capitalize().translate(ESCAPES)
        cells[header] = [_format_cell(value, name) for value in values]
    alignment = "".join("l" if pd.api.types.is_string_dtype(table[k]) else "r" for k in table)
    options = {"column_format": alignment, **options, "index": False, "escape": False}
    text = pd.DataFrame(cells).to_latex(**options)
    if sum(_width([header, *column]) for header, column in cells.items()) > PAGE_WIDTH:
        text = _scale_to_page(text)
    if buf is None:
        return text
    if hasattr(buf, "write"):
        buf.write(text)
    else:
        Path(buf).expanduser().write_text(text, encoding="utf-8")
    return None


def _width(column: list[str]) -> int:
    """Return about how many digits wide a column is, with the space around it."""
    return 2 + max(len(re.sub(r"\\[a-zA-Z]+|[${}]", "", cell)) for cell in column)


def _scale_to_page(text: str) -> str:
    """Have TeX shrink the table if it is wider than the line."""
    width = r"\ifdim\width>\linewidth\linewidth\else\width\fi"
    opening = rf"\resizebox{{{width}}}{{!}}{{% needs \usepackage{{graphicx}}" + "\n"
    text = text.replace(r"\begin{tabular}", opening + r"\begin{tabular}")
    return text.replace(r"\end{tabular}", r"\end{tabular}}")


def _format_cell(value: Any, column: str) -> str:
    """Write one cell. A number gets four significant digits, but keeps all its whole digits."""
    if isinstance(value, str):
        return (column == "parameter" and typeset_symbol(value)) or value.translate(ESCAPES)
    if pd.isna(value):
        return "--"
    if column == "p_value" and value < 0.001:
        return "$<0.001$"
    style = "z,.0f" if 1e3 <= abs(value) < 1e12 else "z,.4g"
    text = format(value, "z.3f" if column in UNITLESS else style)
    text = re.sub(r"e\+?(-?)0?(\d+)", r" \\times 10^{\1\2}", text)
    return "$" + text.replace(",", "{,}").replace("inf", r"\infty") + "$"
