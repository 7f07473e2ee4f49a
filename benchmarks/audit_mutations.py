"""The share of planted faults that `audit` catches, on twelve models with hand-derived equations.

python benchmarks/audit_mutations.py [part of a model's name]
"""

import sys
import warnings
from itertools import product
from pathlib import Path
from unittest import mock

import epilib

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "analysis"))
from derivations import FACTORS, MODELS


def best_run(problem):
    try:
        return epilib.solve(problem, progress=False)
    except epilib.ConvergenceError as error:
        return error.result


warnings.simplefilter("ignore", RuntimeWarning)  # `solve` warns of kinks, which is not at issue
caught = total = 0
for name, (model, dt) in MODELS.items():
    if "".join(sys.argv[1:]) in name:
        derived = model(dt)
        verdict = repr(derived.audit()).splitlines()[0]
        mutants = list(product(derived.terms(), range(len(FACTORS))))
        # A stepper's audit solves the problem, which is the same for all mutants, so do that once.
        best = None if dt else best_run(derived.problem)
        with mock.patch("epilib.analysis.audit.runs.solve", return_value=best):
            missed = [mutant for mutant in mutants if derived.audit(*mutant).passed]
        caught, total = caught + len(mutants) - len(missed), total + len(mutants)
        print(f"{name}: {verdict} Of {len(mutants)} mutants, it missed {missed}.", flush=True)
print(f"Caught {caught} of {total} mutants.")
