"""The share of planted faults that `audit` catches, on twelve models with hand-derived equations.

python benchmarks/audit_mutations.py [part of a model's name]
"""

import sys
import warnings
from itertools import product
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "analysis"))
from derivations import FACTORS, MODELS

warnings.simplefilter("ignore", RuntimeWarning)  # `solve` warns of kinks, which is not at issue
caught = total = 0
for name, (model, dt) in MODELS.items():
    if "".join(sys.argv[1:]) in name:
        derived = model(dt)
        verdict = repr(derived.audit()).splitlines()[0]
        mutants = list(product(derived.terms(), range(len(FACTORS))))
        missed = [mutant for mutant in mutants if derived.audit(*mutant).passed]
        caught, total = caught + len(mutants) - len(missed), total + len(mutants)
        print(f"{name}: {verdict} Of {len(mutants)} mutants, it missed {missed}.", flush=True)
print(f"Caught {caught} of {total} mutants.")
