"""Record J and the number of sweeps for the papers' and the field's problems.

test_regression.py compares the solver with this record. After a deliberate change of the solver,
renew it with `PYTHONPATH=tests python tests/solver/record.py`, and read the difference.
"""

import json
import warnings
from functools import cache, partial
from pathlib import Path

import field

import epilib
from epilib import papers

RECORD = Path(__file__).with_name("record.json")
RECONCILED = {"beta": 1e-2, "gamma": 1e-4, "alpha": 1e-5, "u_max": 0.23}
PAPERS = {
    "sis_cell": papers.sis_cell.problem,
    "sis_cell, weight 3": partial(papers.sis_cell.problem, control_weight=3),
    "sir_patch": papers.sir_patch.problem,
    "sir_patch, from (6, 5)": partial(papers.sir_patch.problem, source=(6, 5)),
    "sir_vaccination": papers.sir_vaccination.problem,
    "sir_vaccination, weight 10": partial(papers.sir_vaccination.problem, control_weight=10),
    "sirs_threshold, scenario 1": partial(
        papers.sirs_threshold.problem, **RECONCILED, travel_threshold=1000
    ),
    "sirs_threshold, scenario 4": partial(
        papers.sirs_threshold.problem, **RECONCILED, travel_threshold=100, vaccination_threshold=200
    ),
    "covid_regions": papers.covid_regions.problem,
}
WITH_OPTIMA = field.CONTINUOUS | field.HARD
PROBLEMS = PAPERS | field.PROBLEMS | {name: build for name, (build, _) in WITH_OPTIMA.items()}


@cache
def solved(name):
    """The default solve of a problem. Tests share it, so they must not change it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the last state is over the cap")
        return epilib.solve(PROBLEMS[name](), progress=False)


def summary(result):
    by_start = zip(result.start.values, result.start_sweeps.values.tolist(), strict=True)
    return {
        "objective": result.attrs["objective"],
        "method": result.attrs["method"],
        "sweeps": {name: count for name, count in by_start if not name.startswith("perturbed")},
    }


if __name__ == "__main__":
    found = {name: summary(solved(name)) for name in PROBLEMS}
    lines = [f" {json.dumps(name)}: {json.dumps(entry)}" for name, entry in found.items()]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
