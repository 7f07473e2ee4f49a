"""Write formulas as LaTeX, and turn that LaTeX into HTML.

SymPy's printers put factors in alphabetical order and cannot break a line. This one writes
parameters first, as in β·S·I, adds the indices of place and time, and leaves long formulas in a
form that TeX and a browser break by themselves. The templates hold the sentences, and
in macros.tex the LaTeX of each construct: symbols with their indices, sums, powers and brackets.

Until a page is finished, ① stands for the index of a place, and ② for that of its neighbour. A
sum over neighbours moves every index inside it on by one, so that nested sums get new letters.
The step of a symbol is ⓣ, or ⓝ for the next one, which a template can replace.
"""

import re
from functools import cache
from html.entities import codepoint2name
from typing import Any

import jinja2
import sympy
from sympy import Expr

from epilib.analysis.derive.model import SymbolicModel, inflow, outflow

TEMPLATES = jinja2.Environment(loader=jinja2.PackageLoader(__package__), line_statement_prefix="%")
MAX_WIDTH = 50  # characters; a wider fraction, root or bracket is written so that TeX can break it
MAX_DEPTH = 12  # of braces within braces; what fits in MAX_WIDTH is far shallower
INDICES = str.maketrans("①②③④⑤⑥⑦⑧⑨ⓣ", "jklmnopqrt")
GREEK = (
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|"
    "upsilon|phi|chi|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
)
GREEK_NAMES = {code: codepoint2name.get(code) for code in range(0x391, 0x3CA)}  # from Α to ω
# Replacements from LaTeX to HTML. Those with braces match only the innermost, so they are repeated.
TO_HTML = {
    r"\\begin\{flushleft\}.*\n|\\displaystyle|\\allowbreak|\\([bB]ig[lr]|left|right)": "",
    r"\\end\{flushleft\}": "</div>",
    r"\\par\\noindent (.*)": r"<p>\1</p>",
    r"(?m)^\$": '<div style="margin:.3em 0 .3em 3em;text-indent:-2em">$',
    r"\$([^$]*)\$": r'<span style="font:1.15em/1.7 serif">\1</span>',
    rf"\\({GREEK}|sum|int|ge)(?![a-z])": r"&\1;",
    r"\\partial": "∂",
    r"\\to": "→",
    r"\\cdot": "·",
    r"\\,": "&#8239;",
    r"\\_": "&lowbar;",
    r"(?<=[ ({>])-(?![^<]*>)": "−",
    r"\\(min|max|exp|log|sin|cos|tanh)|\\(?:math|text)rm\{([^{}]*)\}": r"\1\2",
    r"\\mathcal\{(H|R)\}": r"&\1scr;",
    r"\\mathbf\{1\}": "<b>1</b>",
    r"\\sqrt\{([^{}]*)\}": r"√(\1)",
    r"_\{([^{}]*)\}": r"<sub>\1</sub>",
    r"\^\{([^{}]*)\}": r"<sup>\1</sup>",
    # The brackets and the slash show only where styles are stripped, as on GitHub.
    r"\\frac\{([^{}]*)\}\{([^{}]*)\}": '<span style="display:inline-block;vertical-align:middle;'
    'text-align:center;text-indent:0;line-height:1.3"><span style="display:none">(</span>'
    r'<span style="display:block;border-bottom:1px solid">\1</span>'
    r'<span style="display:none">)/(</span>\2<span style="display:none">)</span></span>',
}


def write_latex(model: SymbolicModel, template: str) -> str:
    """Return one of the templates, filled with a model's formulas."""
    order = [*model.u, *model.x]

    def rank(factor: Expr) -> tuple:
        """Order factors: numbers, parameters, controls, compartments, costates, and sums last."""
        positions = [order.index(s.name) for s in factor.free_symbols if s.name in order]
        return (
            factor.func in (inflow, outflow),
            "lambda_" in write(factor),
            max(positions, default=-1),
        )

    def write_factor(factor: Expr) -> str:
        return macros.enclose(write(factor)) if factor.is_Add else write(factor)

    @cache
    def write(formula: Expr) -> str:
        if formula.is_Atom:
            return macros.symbol(formula.name) if formula.is_Symbol else sympy.latex(formula)
        if formula.is_Add:
            terms = sorted(map(write, formula.args), key=lambda term: (term[0] == "-", len(term)))
            return " + ".join(terms).replace("+ -", "- ")
        if formula.as_coeff_Mul()[0] < 0:
            return f"-{write_factor(-formula)}"
        above, below = sympy.fraction(formula, exact=True)
        if below != 1 and _fits(write(above)) and _fits(write(below)):
            return rf"\frac{{{write(above)}}}{{{write(below)}}}"
        if formula.is_Mul:
            factors = map(write_factor, sorted(formula.args, key=rank))
            return r"\,".join(factor for factor in factors if factor != "1")
        return macros.function(formula.func.__name__, formula.args)

    context = dict(
        vars(model), write=write, factor=write_factor, split=_split_name, greek=GREEK, fits=_fits
    )
    macros: Any = TEMPLATES.get_template("macros.tex").make_module(context)
    page = TEMPLATES.get_template(template).render(context)
    return page.replace("ⓝ", "t+1").translate(INDICES)


def _split_name(name: str) -> list[str]:
    """Split beta1 or mu_h into a letter and its subscripts. Any other name stays one word."""
    name = name.translate(GREEK_NAMES)
    match = re.fullmatch(rf"({GREEK}|[a-zA-Z])(\d*)((?:_[^\W_]+)*)", name)
    return [match[1], match[2], *match[3].split("_")] if match else [name]


def _fits(text: str) -> bool:
    """Whether LaTeX is narrow enough to stay in one piece. A command counts as one character."""
    return (
        len(re.sub(r"\\(mathrm|left|right|frac)|(?<=\\)[a-zA-Z]+|[{}_^,]", "", text)) <= MAX_WIDTH
    )


def write_html(model: SymbolicModel, template: str) -> str:
    """Return a filled template as HTML, which needs no script and wraps to any width."""
    page = write_latex(model, template)
    for pattern, replacement in [*TO_HTML.items()] * MAX_DEPTH:
        page = re.sub(pattern, replacement, page)
    return page
