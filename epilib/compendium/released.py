"""Compatibility only: keeps working the notebooks that users copied from release 0.2.0.

Those notebooks draw their figures with `study.show("without control")` and the like. The code of
the figures is now in the packaged notebooks, in cells with tags such as "show:without_control", and
this module runs those cells. The cells tagged "setup" define what they need. Keep these tags.
"""

from collections.abc import Iterable

import nbformat

from epilib.compendium.reproduce import NOTEBOOKS
from epilib.core.values import choice


def show(study: object, key: str, sections: Iterable[str], namespace: dict[str, object]) -> None:
    """Run the cells of these sections of a paper's notebook, after its setup if that is still due.

    `namespace` holds the cells' variables from one call to the next, and is empty at the first.
    """
    cells: dict[str, list[str]] = {}
    for cell in nbformat.read(NOTEBOOKS / f"{key}.ipynb", 4).cells:
        for tag in cell.metadata.get("tags", ()):
            cells.setdefault(tag, []).append(cell.source)
    known = [tag.removeprefix("show:") for tag in cells if tag.startswith("show:")]
    names = [choice("the section", section.replace(" ", "_"), known) for section in sections]
    if not namespace:
        fresh = {"study": study}
        exec("\n".join(cells["setup"]), fresh)
        namespace |= fresh
    for name in names:
        exec("\n".join(cells[f"show:{name}"]), namespace)
