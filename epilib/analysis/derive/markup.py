"""How the parts of a formula and of a page are written: as plain text, as HTML and as LaTeX.

Every method takes parts that are already written, and returns them joined. Letters and signs are
the Unicode ones, such as λ, ∂ and ≤, and LaTeX replaces them by its commands in the finished page.
In a paragraph, mathematics stands between dollar signs.
"""

import re
import textwrap
from collections.abc import Sequence
from html import escape

from epilib.display.latex import MATH_CHARACTERS, MATH_COMMANDS

TEXT_WIDTH = 100  # characters in a line of plain text
MAX_WIDTH = 45  # characters; anything wider is written in a form that can be broken across lines
LATEX_COMMANDS = dict(zip(MATH_CHARACTERS, MATH_COMMANDS, strict=True)) | {
    "∑": "sum",
    "∫": "int",
    "∂": "partial",
    "→": "to",
    "×": "times",
    "ℋ": "mathcal{H}",
    "ℛ": "mathcal{R}",
}
del LATEX_COMMANDS["\\"]  # The page has backslashes of its own.


class Text:
    """Plain text, for a terminal. The other formats override what they write differently."""

    def width(self, written: str) -> int:
        """Return about how many characters wide something is when it is shown."""
        return len(written)

    def fits(self, *parts: str) -> bool:
        """Whether each part is narrow enough to stay in one piece."""
        return max(map(self.width, parts)) <= MAX_WIDTH

    def can_stack(self, above: str, below: str) -> bool:
        """Whether `fraction` can be used for these parts. If not, they are joined by a slash."""
        return False

    def fraction(self, above: str, below: str) -> str:
        return f"{above}/{below}"

    def letter(self, letter: str) -> str:
        return letter

    def word(self, word: str) -> str:
        """Write a name of several letters, which is set upright."""
        return word

    def function(self, name: str) -> str:
        return name

    def subscript(self, base: str, labels: Sequence[str], indices: Sequence[str] = ()) -> str:
        """Add the labels that are part of a name, and the indices of place and time."""
        return "_".join([base, *labels]) + (f"[{','.join(indices)}]" if indices else "")

    def power(self, base: str, exponent: str) -> str:
        return f"{base}^{exponent}" if len(exponent) == 1 else f"{base}^({exponent})"

    def root(self, inside: str) -> str:
        return f"√({inside})"

    def brackets(self, inside: str) -> str:
        return f"({inside})"

    def product(self, factors: Sequence[str]) -> str:
        return "·".join(factors)

    def indicator(self, condition: str) -> str:
        return f"1[{condition}]"

    def operator(self, sign: str, below: str, above: str = "") -> str:
        """Write a sum, an integral or a maximum with its range."""
        return f"{sign}[{below} … {above}] " if above else f"{sign}[{below}] "

    def matrix(self, rows: list[list[str]]) -> str:
        return "[" + ", ".join(f"[{', '.join(row)}]" for row in rows) + "]"

    def paragraph(self, text: str) -> str:
        return textwrap.fill(text.replace("$", ""), TEXT_WIDTH)

    def equation(self, written: str) -> str:
        lines = textwrap.wrap(written, TEXT_WIDTH - 8, break_long_words=False)
        return "    " + "\n        ".join(lines)


class Html(Text):
    """HTML that needs no script or font, and wraps to any width."""

    SERIF = "font-family:'STIX Two Text','Times New Roman',serif;font-size:1.2em"
    BOX = "display:inline-block;vertical-align:middle;text-align:center;text-indent:0"

    def width(self, written: str) -> int:
        return len(re.sub(r"<[^>]*>", "", written))

    def can_stack(self, above: str, below: str) -> bool:
        return self.fits(above, below)

    def fraction(self, above: str, below: str) -> str:
        # The brackets and the slash show only where styles are stripped, as on GitHub.
        opening, slash, closing = map(
            '<span style="display:none">{}</span>'.format, ["(", ")/(", ")"]
        )
        top = f'<span style="display:block;border-bottom:1px solid;padding:0 .15em">{above}</span>'
        return f'<span style="{self.BOX}">{opening}{top}{slash}{below}{closing}</span>'

    def letter(self, letter: str) -> str:
        return f"<i>{letter}</i>"

    def word(self, word: str) -> str:
        return escape(word)

    def subscript(self, base: str, labels: Sequence[str], indices: Sequence[str] = ()) -> str:
        subscripts = ",".join([*labels, *map(self.letter, indices)])
        return f"{base}<sub>{subscripts}</sub>" if subscripts else base

    def power(self, base: str, exponent: str) -> str:
        return f"{base}<sup>{exponent}</sup>"

    def product(self, factors: Sequence[str]) -> str:
        has_word = any(factor[0].isalpha() for factor in factors)  # a letter begins with <i>
        return (" · " if has_word else "\N{NARROW NO-BREAK SPACE}").join(factors)

    def indicator(self, condition: str) -> str:
        return f"<b>1</b>[{condition}]"

    def operator(self, sign: str, below: str, above: str = "") -> str:
        sign = f'<span style="font-size:1.3em">{sign}</span>' if len(sign) == 1 else sign
        lines = f"<small>{above or '&nbsp;'}</small><br>{sign}<br><small>{below}</small>"
        return f'<span style="{self.BOX};line-height:1">{lines}</span>&nbsp;'

    def matrix(self, rows: list[list[str]]) -> str:
        cell = '<td style="text-align:center;padding:.2em .6em;border:0">{}</td>'.format
        body = "".join(f'<tr style="background:none">{"".join(map(cell, r))}</tr>' for r in rows)
        sides = "border:solid;border-width:0 1px;border-radius:.6em;border-collapse:separate"
        return f'<table style="{self.BOX};{sides};margin:0;font:inherit">{body}</table>'

    def paragraph(self, text: str) -> str:
        return "<p>" + re.sub(r"\$(.*?)\$", rf'<i style="{self.SERIF}">\1</i>', text) + "</p>"

    def equation(self, written: str) -> str:
        layout = "margin:.5em 0 .5em 3em;text-indent:-2em;line-height:1.5"
        return f'<div style="{self.SERIF};{layout}">{written}</div>'


class Latex(Text):
    """LaTeX that needs no package, and that TeX breaks to the width of the page."""

    # An equation is set as a paragraph with a hanging indent, so that TeX can break it.
    LAYOUT = r"\leftskip=4em\lineskip=4pt\lineskiplimit=4pt\binoppenalty=-5\hspace*{-2em}%"

    def width(self, written: str) -> int:
        return len(re.sub(r"\\[a-zA-Z]+|[\\{}_^,*]", "", written))

    def can_stack(self, above: str, below: str) -> bool:
        return self.fits(above, below)

    def fraction(self, above: str, below: str) -> str:
        return rf"\frac{{{above}}}{{{below}}}"

    def word(self, word: str) -> str:
        # Accented letters exist only in text mode, and Greek ones only in mathematics.
        is_text = any(not c.isascii() and c not in LATEX_COMMANDS for c in word)
        word = word.replace("_", r"\_")
        if is_text:
            return r"\textrm{" + re.sub("[Α-ω]", r"$\g<0>$", word) + "}"
        return rf"\mathrm{{{word}}}"

    def function(self, name: str) -> str:
        return f"\\{name}"

    def subscript(self, base: str, labels: Sequence[str], indices: Sequence[str] = ()) -> str:
        subscripts = ",".join([*labels, *indices])
        return f"{base}_{{{subscripts}}}" if subscripts else base

    def power(self, base: str, exponent: str) -> str:
        return f"{base}^{{{exponent}}}"

    def root(self, inside: str) -> str:
        if self.fits(inside):
            return rf"\sqrt{{{inside}}}"
        return self.power(self.brackets(inside), "1/2")

    def brackets(self, inside: str) -> str:
        if self.fits(inside):
            return rf"\left({inside}\right)"
        # TeX cannot break a line between \left( and \right), so these have a fixed size.
        size = "bigg" if "∑" in inside or r"\frac" in inside else "big"
        return rf"\{size}l({inside}\{size}r)"

    def product(self, factors: Sequence[str]) -> str:
        if any(factor.startswith((r"\mathrm", r"\textrm")) for factor in factors):
            return r" \cdot ".join(factors)  # A thin space would run two words together.
        # TeX may break a wide product at \*, and then prints a multiplication sign there.
        space = r"\," if self.fits("".join(factors)) else r"\*\,"
        written = space.join(factors)  # Brackets bring their own space.
        return written.replace(r"\,\left(", r"\left(").replace(r"\right)\,", r"\right) ")

    def indicator(self, condition: str) -> str:
        return rf"\mathbf{{1}}[{condition}]"

    def operator(self, sign: str, below: str, above: str = "") -> str:
        return f"{sign}_{{{below}}}^{{{above}}} " if above else f"{sign}_{{{below}}} "

    def matrix(self, rows: list[list[str]]) -> str:
        body = " \\\\[4pt]\n".join(" & ".join(row) for row in rows)
        columns = "c" * len(rows)
        return f"\\left(\\begin{{array}}{{{columns}}}\n{body}\n\\end{{array}}\\right)"

    def paragraph(self, text: str) -> str:
        return rf"\par\noindent {_with_commands(text)}"

    def equation(self, written: str) -> str:
        formula = rf"$\displaystyle {_with_commands(written)}$"
        return f"\\begin{{flushleft}}{self.LAYOUT}\n{formula}\n\\end{{flushleft}}"


def _with_commands(text: str) -> str:
    """Replace letters and signs such as λ and ≤ by LaTeX's commands."""
    for character, command in LATEX_COMMANDS.items():
        # A space ends a command's name if a letter follows it.
        text = re.sub(f"{character}(?=[A-Za-z])", f"{character} ", text)
        text = text.replace(character, f"\\{command}")
    return text.replace("−", "-")
