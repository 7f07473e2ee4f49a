"""Store fresh outputs in the repository's notebooks, as `make notebooks` does.

What differs from run to run is left out: timings, paths, versions and widget state.
"""

import sys
import tempfile
from pathlib import Path

import nbformat

from epilib.compendium import writing
from epilib.compendium.reproduce import NOTEBOOKS, execute


def refresh(names: list[str]) -> None:
    paths = [NOTEBOOKS / f"{name}.ipynb" for name in names] or sorted(NOTEBOOKS.glob("*.ipynb"))
    with tempfile.TemporaryDirectory() as scratch, writing.staged(NOTEBOOKS) as fresh:
        execute({path: (Path(scratch), {}) for path in paths})
        for path in paths:
            notebook, executed = nbformat.read(path, 4), nbformat.read(Path(scratch, path.name), 4)
            for cell, run in zip(notebook.cells, executed.cells, strict=True):
                if cell.cell_type == "code":
                    cell.outputs, cell.execution_count = run.outputs, run.execution_count
            nbformat.write(notebook, fresh / path.name)


if __name__ == "__main__":
    refresh(sys.argv[1:])
