"""Scans whose folders each release saved in `data/<version>/more_scans`. Their digests cover the
code of this file, so add to it and edit nothing.

To save them with a release: `python tests/released_scans.py FOLDER`, with that release installed.
"""

import sys
from pathlib import Path

import epilib
from epilib import papers, simulate

SMALL = {"size": 3, "steps": 8, "source": (3, 1), "beta": [1e-3, 2e-3]}
CELL = papers.sis_cell.problem(size=3, steps=8, source=(3, 1), patch=[(2, 2)])


def averted(result):
    """It names a function of epilib and a Problem, whose internals the releases hashed."""
    return simulate(CELL).attrs["objective"] - result.attrs["objective"]


def rates(x, u, p, space):
    new = p.beta * (1 - u.v) * x.S * x.I
    return {"S": -new, "I": new - 0.1 * x.I}


def continuous(beta):
    return epilib.Problem(
        epilib.ODE(rates, dt=0.5),
        steps=8,
        initial={"S": 0.9, "I": 0.1},
        parameters={"beta": beta},
        controls={"v": epilib.Control(upper=0.5, hold=2)},
        cost=lambda x, u, p, space: x.I + 0.01 * u.v,
        peak=lambda x, p: x.I,
    )


SCANS = {
    "sir_patch": (papers.sir_patch.problem, SMALL | {"patch": [[(2, 2)]]}),
    "sir_vaccination": (
        papers.sir_vaccination.problem,
        SMALL | {"target": [[(2, 2)]], "vaccinated": [[(1, 2)]], "beta": [1e-4, 2e-4]},
    ),
    "sirs_threshold": (
        papers.sirs_threshold.problem,
        {"steps": 8, "travel_threshold": 50, "beta": [1e-3, 2e-3]},
    ),
    "covid_regions": (papers.covid_regions.problem, {"steps": 8, "strategy": [1, 4]}),
    "keep": (CELL.replace, {"beta": [1e-3, 2e-3], "keep": {"averted": averted}}),
    "continuous": (continuous, {"beta": [0.3, 0.4]}),  # since 0.2.0
}


def scan(name, folder, **changes):
    build, keywords = SCANS[name]
    return epilib.scan(build, folder=Path(folder, name), progress=False, **keywords | changes)


if __name__ == "__main__":
    for name in SCANS:
        if name != "continuous" or hasattr(epilib, "ODE"):
            print(name, scan(name, sys.argv[1]).objective.values)
