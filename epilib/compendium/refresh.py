"""Store fresh outputs in the repository's notebooks. `make notebooks` runs this module.

Only the cells' outputs are stored. What differs from run to run, such as timings, paths, versions
and widget state, is left out.
"""

import sys
import tempfile
from pathlib import Path

import nbformat

from epilib.compendium import writing
from epilib.compendium.reproduce import NOTEBOOKS, execute


def refresh(names: list[str]) -> None:
    """Run the named notebooks, or all of them if there are no names, and store their outputs."""
    paths = [NOTEBOOKS / f"{name}.ipynb" for name in names] or sorted(NOTEBOOKS.glob("*.ipynb"))
    with tempfile.TemporaryDirectory() as scratch, writing.transaction(NOTEBOOKS) as fresh:
        execute({path: (Path(scratch), {}) for path in paths})
        for path in paths:
            notebook = nbformat.read(path, 4)
            executed = nbformat.read(Path(scratch, path.name), 4)
            for cell, run in zip(notebook.cells, executed.cells, strict=True):
                if cell.cell_type == "code":
                    cell.outputs, cell.execution_count = run.outputs, run.execution_count
            nbformat.write(notebook, fresh / path.name)


if __name__ == "__main__":
    refresh(sys.argv[1:])
