"""Keep what a release promises in `data/<version>/`, for test_promises.py to hold later ones to.

With the release installed: `python tests/snapshot.py FOLDER`, where FOLDER has its README and docs.
"""

import contextlib
import inspect
import json
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import released
import released_scans
import sympy
import xarray as xr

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


def write_the_files_of_the_examples(folder):
    def square(name, west):
        ring = [[west, 0], [west + 1, 0], [west + 1, 1], [west, 1], [west, 0]]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        properties = {"id": name, "population": 9}
        return {"type": "Feature", "properties": properties, "geometry": geometry}

    features = [square("01000", 0), square("02000", 1)]
    files = {
        "states.csv": "USPS,subpop,population\nAL,01000,4876250\nAK,02000,737068\n",
        "commuting.csv": "ori,dest,amount\n01000,02000,198\n02000,01000,31\n",
        "people.csv": "id,population\n01000,50\n02000,70\n",
        "trips.csv": "origin,destination,weight\n01000,02000,1\n",
        "cases.csv": "date,region,cases\n2024-01-08,01000,12\n2024-01-22,02000,5\n",
        "map.geojson": json.dumps({"type": "FeatureCollection", "features": features}),
    }
    for name, text in files.items():
        (folder / name).write_text(text)


def numbers_in(value, name):
    """Yield the numbers that summarise a value, each with a name."""
    if isinstance(value, xr.Dataset) and "objective" in value.attrs:  # a run
        for key in ("objective", "cases", "spending"):
            yield f"{name}.{key}", float(value.attrs[key])
    elif isinstance(value, xr.Dataset | pd.DataFrame | dict):
        for key in value:
            if key not in ("residual", "sweeps", "error", "limit"):  # these describe the solver
                yield from numbers_in(value[key], f"{name}.{key}")
    elif isinstance(value, xr.DataArray | pd.Series | np.ndarray):
        array = np.asarray(value)
        if array.dtype.kind in "fiu":
            yield name, float(np.nansum(array))
        elif array.dtype == bool:  # a later version may have more rows of tests
            yield name, float(array.all())
    elif isinstance(value, epilib.Regions):
        yield from numbers_in({"people": value.population, "weights": value.weights}, name)
    elif isinstance(value, epilib.Problem):
        yield from numbers_in({"initial": value.initial, "parameters": value.parameters}, name)
    elif isinstance(value, sympy.Expr):  # a formula counts by its value at one arbitrary point
        symbols = sorted(value.free_symbols, key=str)
        at_point = value.subs({symbol: 1 / (2 + i) for i, symbol in enumerate(symbols)})
        if at_point.is_number:
            yield name, float(at_point)
    elif hasattr(value, "__float__") and not callable(value):
        yield name, float(value)
    else:
        for field in ("values", "table", "equations", "result"):  # of a fit, an audit or a panel
            if not callable(getattr(value, field, print)):
                yield from numbers_in(getattr(value, field), f"{name}.{field}")


def run_examples(page, blocks):
    """Run a page's examples, and return the numbers in what they assign and print."""
    printed = []
    namespace = {"__name__": page, "epilib": epilib, "print": lambda *a, **_: printed.extend(a)}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_the_files_of_the_examples(Path(folder))
        for block in blocks:
            exec(block, namespace)
    values = {k: v for k, v in namespace.items() if k[0] != "_" and not inspect.ismodule(v)}
    values |= {f"printed {number}": value for number, value in enumerate(printed)}
    return dict(item for name, value in values.items() for item in numbers_in(value, name))


def save_numbers(folder):
    examples = json.loads((folder / "examples.json").read_text("utf-8"))
    numbers = {page: run_examples(page, blocks) for page, blocks in examples.items()}
    (folder / "numbers.json").write_text(json.dumps(numbers, indent=1) + "\n")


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
    save_numbers(folder)
    for name in released_scans.SCANS:
        released_scans.scan(name, folder / "more_scans")
    epilib.solve(released.problem()).to_netcdf(folder / "result.nc")
    scan(folder / "scan").to_netcdf(folder / "scan.nc")


if __name__ == "__main__":
    save(Path(sys.argv[1]), DATA / epilib.__version__)
