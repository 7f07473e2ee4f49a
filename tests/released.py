"""The calls behind the files in `data/` that release 0.1.0 saved. Changing the code here changes
the digests of the scans, so add to it and edit nothing.

To save files with a release: `python tests/released.py FOLDER`, with that release installed.
"""

import sys
from pathlib import Path

import epilib
from epilib.papers import sis_cell


class Rates:
    recovery = 0.25


def doses(x, u, p, space):
    return u.v * x.S


def plain(x, u, p, space):
    new = p.beta * (1 - u.v) * x.S * (x.I + space.inflow(x.I))
    return {"S": (1 - u.v) * x.S - new, "I": 0.75 * x.I + new}


def by_class(x, u, p, space):
    return plain(x, u, p, space) | {"I": plain(x, u, p, space)["I"] + (0.25 - Rates.recovery) * x.I}


def problem(step=plain, beta=5e-4):
    return epilib.Problem(
        step,
        epilib.Regions(["a", "b"], [("a", "b", 0.1)]),
        steps=12,
        initial={"S": 1000, "I": {"a": 10}},
        parameters={"beta": epilib.ByTime([beta] * 12)},
        controls={"v": epilib.Control(upper=0.9, price=1e3)},
        cost=lambda x, p: x.I,
        budgets={"doses": epilib.Budget(doses, per_step=100)},
    )


def scans(folder):
    """Each scan by name, as a function that runs or resumes it."""
    cells = {"size": 3, "steps": 20, "source": (3, 1), "patch": [[(2, 2)]], "beta": [1e-3, 2e-3]}
    keep = {"peak": lambda result: result.I.max()}
    calls = {
        "paper": (sis_cell.problem, cells | {"keep": keep}),
        "own": (problem, {"beta": [4e-4, 5e-4], "options": {"tolerance": 1e-7}}),
        "by_class": (lambda beta: problem(by_class, beta), {"beta": [4e-4, 5e-4]}),
    }
    return {
        name: lambda b=build, k=keywords, n=name: epilib.scan(
            b, folder=Path(folder, n), progress=False, **k
        )
        for name, (build, keywords) in calls.items()
    }


if __name__ == "__main__":
    for scan in scans(Path(sys.argv[1], "format_1_scans")).values():
        scan()
    epilib.solve(problem()).to_netcdf(Path(sys.argv[1], "format_1_budget.nc"))
