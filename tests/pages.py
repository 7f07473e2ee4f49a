"""Run the README, the tutorial and the gallery, and keep their outputs and pictures up to date.

A page's Python blocks run in order. What a block prints stands in a `text` block right after it,
and the figure that it draws is the picture after that. `make pictures` rewrites both, and
test_gallery.py fails if they are out of date.
"""

import ast
import contextlib
import io
import re
import sys
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

ROOT = Path(__file__).parents[1]
PAGES = {
    path.stem: path
    for path in [ROOT / "README.md", ROOT / "docs/tutorial.md", *ROOT.glob("docs/gallery/*.md")]
}
BLOCK = re.compile(
    r"```python\n(?P<code>.*?)```\n"
    r"(?:\n```text\n(?P<output>.*?)```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<picture>[^)]+)\)\n)?",
    re.S,
)


class Page(NamedTuple):
    variables: dict
    text: str  # with the outputs as they are now
    pictures: dict[Path, bytes]


def run_block(code, variables):
    """Return what the code prints and the figure that it draws, as a notebook would show them."""
    *statements, last = ast.parse(code).body
    shown = None
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(ast.Module(statements, []), "<page>", "exec"), variables)
        if isinstance(last, ast.Expr):
            shown = eval(compile(ast.Expression(last.value), "<page>", "eval"), variables)
        else:
            exec(compile(ast.Module([last], []), "<page>", "exec"), variables)
    if not isinstance(shown, Figure):
        shown = plt.gcf() if plt.get_fignums() else None
    plt.close("all")
    return "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines()), shown


def run(name):
    path, variables, pictures = PAGES[name], {"__name__": name}, {}
    plt.switch_backend("agg")

    def refresh(block):
        output, figure = run_block(block["code"], variables)
        assert (figure is None) == (block["picture"] is None), f"{name}: give each figure a link"
        text = f"```python\n{block['code']}```\n"
        if output:
            text += f"\n```text\n{output}```\n"
        if figure is not None:
            figure.savefig(file := io.BytesIO(), format="png", dpi=110)
            pictures[path.parent / block["picture"]] = file.getvalue()
            text += block[0][block[0].rindex("\n![") :]
        return text

    return Page(variables, BLOCK.sub(refresh, path.read_text("utf-8")), pictures)


if __name__ == "__main__":
    for name in sys.argv[1:] or PAGES:
        page = run(name)
        PAGES[name].write_text(page.text, "utf-8")
        for path, picture in page.pictures.items():
            path.write_bytes(picture)
