"""Try a stepper's hand-derived costates along three runs, and in the textbook sweep."""

import numpy as np
import pandas as pd

from epilib.analysis.audit.comparison import compare
from epilib.analysis.audit.derivation import Derivation
from epilib.analysis.audit.findings import Audit
from epilib.solver import Scales, read_controls, solve

AS_RATES = (
    "Each equation has its own costate wrong. If they give dλ/dt, state the problem's rates with "
    "epilib.ODE; for a stepper they must give the costates of the step before."
)


def along_runs(hand: Derivation) -> Audit:
    """Without intervention, under seeded random controls, and at the optimum."""
    problem = hand.objective.problem
    bounds, best = hand.objective.bounds, solve(problem, progress=False)
    full = bounds.full_intervention()
    if not np.isfinite(full).all():
        full = Scales(hand.objective).interventions.full.u
    noise = np.random.default_rng(0).uniform(0, 0.5, bounds.shape)
    policies = {
        "no intervention": bounds.no_intervention(),
        "random controls": bounds.no_intervention() * (1 - noise) + full * noise,
        "optimum": bounds.clip(read_controls(bounds, best)),
    }
    found = {name: compare(hand, u) for name, u in policies.items()}
    equations = pd.concat([each.equations for each in found.values()])
    equations = equations.groupby(level=0, sort=False).max()
    terms = pd.concat([each.terms for each in found.values()]).sort_values("size", kind="stable")
    terms = terms.drop_duplicates(["equation", "term"], keep="last")  # each at its largest
    terms = terms.sort_values(["equation", "term"])
    ends = [hand.sweep(start) for start in (bounds.no_intervention(), full)]
    own = terms.term == "the term in the " + terms.equation
    is_of_rates = (own & (terms["size"] > 1)).sum() == len(problem.initial)
    return Audit(
        equations.assign(right=equations.step_error == 0),
        terms.reset_index(drop=True),
        {name: each.gradient_error for name, each in found.items()},
        best.attrs["objective"],
        min(ends, key=lambda end: (not end.attrs["settled"], end.attrs["objective"])),
        (AS_RATES,) if is_of_rates else (),
    )
