"""Hold hand-derived costate equations and control formulas against the exact ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epilib.analysis.audit.comparison import compare
from epilib.analysis.audit.derivation import Derivation
from epilib.core.problem import Problem
from epilib.solver.search import Search
from epilib.solver.solving import solve

MAX_STATE = 3000  # compartments times places; the table of terms needs the square of it


@dataclass(frozen=True)
class Audit:
    """What `audit` found. Errors are relative, the worst of the runs that it tried.

    equations: a row per costate and control formula. `step_error` is the error of one step from
        exact costates, against the costate's change in that step, so it blames the right
        equation. `error` is what builds up over the whole run, other equations' faults included.
    terms: the terms that are missing, extra or wrong, with their size as for `step_error`.
    gradient_error: the error in ∂J/∂u, leaving out the price, in each of the runs.
    optimum: J from `solve`.
    fixed_point: where the textbook sweep ends with this derivation, as a result.
    """

    equations: pd.DataFrame
    terms: pd.DataFrame
    gradient_error: dict[str, float]
    optimum: float
    fixed_point: xr.Dataset

    @property
    def passed(self) -> bool:
        return bool(self.equations.right.all())

    def __repr__(self) -> str:
        wrong, end = self.equations[~self.equations.right], self.fixed_point.attrs
        lines = ["Every equation is right." if self.passed else f"Wrong: {', '.join(wrong.index)}."]
        lines += [
            f"  {name}: off by {percent(error)} in one step"
            for name, error in wrong.step_error.items()
        ]
        lines += [
            f"  {t.equation}: {t.term} is {t.fault} ({percent(t.size)})"
            for t in self.terms.itertuples()
        ]
        lines += [f"The gradient is off by up to {percent(max(self.gradient_error.values()))}."]
        settles = "settles" if end["settled"] else "does not settle, and stops"
        lines += [
            f"The sweep {settles} at J = {end['objective']:.8g}; the optimum is {self.optimum:.8g}."
        ]
        return "\n".join(lines)


def audit(
    problem: Problem,
    costate_step: Callable[..., Any],
    control_formula: Callable[..., Any] | None = None,
    *,
    final_costate: Callable[..., Any] | None = None,
    where: Any = None,
) -> Audit:
    """Find which of a manuscript's costate equations is wrong, and by how much.

    costate_step(x, u, z, p, space): the costates at step i by compartment, as a stepper returns
        states. `z` holds those of step i + 1. The convention is z[i] = ∂H/∂x[i], with
        H = cost + z[i+1] · step, and J minimised.
    control_formula(x, u, z, p, space): each control by name, with or without clipping.
    final_costate(x, p): the transversality conditions. Both are exact if left out.
    where: the places for which costates were derived; elsewhere they count as 0.

    The equations are tried along three runs: without intervention, under seeded random controls,
    and at the optimum.
    """
    if len(problem.initial) * problem.space.size > MAX_STATE:
        raise ValueError(
            f"the size is past an audit's limit of {MAX_STATE} compartments × places; the "
            "equations do not depend on it, so audit a smaller space"
        )
    if problem.budgets or problem.peak:
        raise ValueError(
            "an audit knows no multipliers for budgets or a peak; audit "
            "problem.replace(budgets={}, peak=None)"
        )
    for name, control in problem.controls.items():
        if control.shared or control.hold > 1:
            raise ValueError(
                f"an audit needs a control for each step and place, and {name} is shared or held. "
                "That changes no costate equation, so audit the problem without shared= and hold="
            )
    hand = Derivation(problem, costate_step, control_formula, final_costate, where)
    box, best = hand.passes.box, solve(problem, progress=False)
    full = box.full()
    if not np.isfinite(full).all():
        full = Search(hand.passes, tolerance=0).reach.full.u
    noise = np.random.default_rng(0).uniform(0, 0.5, box.shape)
    policies = {
        "no intervention": box.none(),
        "random controls": box.none() * (1 - noise) + full * noise,
        "optimum": box.clip(box.read(best)),
    }
    found = {name: compare(hand, u) for name, u in policies.items()}
    equations = (
        pd.concat([table for table, _, _ in found.values()]).groupby(level=0, sort=False).max()
    )
    terms = pd.concat([table for _, table, _ in found.values()]).sort_values("size", kind="stable")
    terms = terms.drop_duplicates(["equation", "term"], keep="last").sort_values(
        ["equation", "term"]
    )
    ends = [hand.sweep(start) for start in (box.none(), full)]
    return Audit(
        equations.assign(right=equations.step_error == 0),
        terms.reset_index(drop=True),
        {name: error for name, (_, _, error) in found.items()},
        best.attrs["objective"],
        min(ends, key=lambda end: (not end.attrs["settled"], end.attrs["objective"])),
    )


def percent(share: float) -> str:
    return f"{100 * share:,.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"
