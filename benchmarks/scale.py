"""Cold starts, large runs and growth with size. A cold or large run gets its own process."""

import subprocess
import sys
import time
from pathlib import Path

import field
import numpy as np
import pandas as pd

import epilib
from epilib.papers import sir_patch, sirs_threshold
from epilib.solver import Objective

FRAME = """
import time; began = time.perf_counter()
import epilib
{}
peak = [line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")][0]
print(time.perf_counter() - began, int(peak) * 1024 / 1e9, J)
"""
SOLVE = (
    "J = epilib.solve(epilib.papers.{}.problem({}), times={}, progress=False).attrs['objective']"
)
FIELD = """
import sys, warnings; sys.path.append({!r}); warnings.simplefilter("ignore")
import field
J = epilib.solve(field.PROBLEMS[{!r}](), progress=False).objective
"""
GRADIENT = """
objective = epilib.solver.Objective.of(epilib.papers.sir_patch.problem(size=1000))
run = objective.forward(objective.bounds.no_intervention())
J, _ = run.J, objective.adjoint(run)
"""


def fresh(code: str) -> list[float]:
    """Seconds, peak resident gigabytes (on Linux), and J."""
    done = subprocess.run(
        [sys.executable, "-c", FRAME.format(code)], stdout=subprocess.PIPE, check=True
    )
    return [float(word) for word in done.stdout.split()]


def first_solves() -> pd.DataFrame:
    keywords = {"sirs_threshold": "travel_threshold=100, vaccination_threshold=200"}
    codes = {key: SOLVE.format(key, keywords.get(key, ""), None) for key in epilib.papers.KEYS}
    folder = str(Path(field.__file__).parent)
    codes |= {name: FIELD.format(folder, name) for name in ("flatten", "peak", "beds", "ages")}
    rows = {key: np.median([fresh(code) for _ in range(3)], axis=0) for key, code in codes.items()}
    return pd.DataFrame(rows, ["seconds", "peak GB", "J"]).T.reset_index(names="problem")


def large() -> pd.DataFrame:
    rows = {
        "solve, 316×316, 900 steps, 3 kept": fresh(
            SOLVE.format("sir_patch", "size=316", [0, 450, 900])
        ),
        "one gradient, 1000×1000, 900 steps": fresh(GRADIENT),
    }
    return pd.DataFrame(rows, ["seconds", "peak GB", "J"]).T.reset_index(names="work")


def sweep(problem: epilib.Problem):
    """A function that runs one forward and backward pass, at controls inside their bounds."""
    objective = Objective.of(problem)
    u = (objective.bounds.no_intervention() + objective.bounds.full_intervention()) / 2
    return lambda: (run := objective.forward(u), objective.adjoint(run))


def side_by_side(works: dict, rounds: int) -> dict[str, float]:
    """Median seconds. The works take turns, so that a busy moment slows them alike."""
    times = {name: [] for name in works}
    for _ in range(rounds + 2):
        for name, work in works.items():
            began = time.perf_counter()
            work()
            times[name].append(time.perf_counter() - began)
    return {name: np.median(seconds[2:]) for name, seconds in times.items()}


def sparse(regions: int, degree: int = 6) -> epilib.Problem:
    random = np.random.default_rng(0)
    links = [
        ((here + k) % regions, here, 1 / degree)
        for here in range(regions)
        for k in 1 + random.choice(regions - 1, degree, replace=False)
    ]
    space = epilib.Regions(dict.fromkeys(range(regions), 1e5), links)
    return sirs_threshold.problem(
        regions=space, source=0, beta=0.03, travel_threshold=100, vaccination_threshold=200
    )


def growth() -> pd.DataFrame:
    pairs = {
        "cells: 10×10 to 25×40": (sir_patch.problem(), sir_patch.problem(size=(25, 40))),
        "cells: 25×40 to 100×100": (sir_patch.problem(size=(25, 40)), sir_patch.problem(size=100)),
        "steps: 900 to 9,000": (sir_patch.problem(), sir_patch.problem(steps=9000)),
        "links: 600 to 6,000 on 100 regions": (sparse(100), sparse(100, 60)),
        "regions: 10 to 100, 6 links each": (sparse(10), sparse(100)),
        "regions: 100 to 1,000": (sparse(100), sparse(1000)),
        "regions: 1,000 to 10,000": (sparse(1000), sparse(10_000)),
    }
    rows = []
    for name, problems in pairs.items():
        before, after = side_by_side(dict(enumerate(map(sweep, problems))), 15).values()
        rows.append((name, 1e3 * before, 1e3 * after, after / before))
    return pd.DataFrame(rows, columns=["ten times the", "ms before", "ms after", "ratio"])
