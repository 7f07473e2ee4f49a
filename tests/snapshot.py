"""Keep what a release promises in `data/<version>/`, for test_promises.py to hold later ones to.

With the release installed: `python tests/snapshot.py FOLDER`, where FOLDER has its README and docs.
"""

import inspect
import json
import re
import sys
from pathlib import Path

import released

import epilib
from epilib.explorer import other_optimum
from epilib.papers import KEYS

DATA = Path(__file__).parent / "data"


def public():
    """Each public function and class by its dotted name."""
    found = {name: getattr(epilib, name) for name in epilib.__all__}
    found |= {f"plot.{name}": getattr(epilib.plot, name) for name in epilib.plot.__all__}
    for name, value in vars(epilib.steppers).items():
        if getattr(value, "__module__", "") == "epilib.steppers" and not name.startswith("_"):
            found[f"steppers.{name}"] = value
    for key in KEYS:
        found[f"papers.{key}.problem"] = getattr(epilib.papers, key).problem
    found["papers.sir_patch.reversed_sweep"] = epilib.papers.sir_patch.reversed_sweep
    found["explorer.other_optimum"] = other_optimum
    found["Problem.replace"] = epilib.Problem.replace
    return {name: value for name, value in found.items() if callable(value)}


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    named = [a for a in parameters if a.kind not in (a.VAR_POSITIONAL, a.VAR_KEYWORD)]
    return {
        "all": [a.name for a in named],
        "by position": [a.name for a in named if a.kind != a.KEYWORD_ONLY],
        "required": [a.name for a in named if a.default is a.empty],
    }


def scan(folder=None):
    return epilib.scan(released.problem, beta=[4e-4, 5e-4], folder=folder, progress=False)


def save(source, folder):
    folder.mkdir()
    calls = [f" {json.dumps(k)}: {json.dumps(arguments(v))}" for k, v in public().items()]
    (folder / "calls.json").write_text("{\n" + ",\n".join(calls) + "\n}\n")
    pages = {
        page.stem: re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S)
        for page in [source / "README.md", *sorted(source.glob("docs/*.md"))]
    }
    examples = {name: blocks for name, blocks in pages.items() if blocks}
    (folder / "examples.json").write_text(json.dumps(examples, indent=1) + "\n")
    epilib.solve(released.problem()).to_netcdf(folder / "result.nc")
    scan(folder / "scan").to_netcdf(folder / "scan.nc")


if __name__ == "__main__":
    save(Path(sys.argv[1]), DATA / epilib.__version__)
