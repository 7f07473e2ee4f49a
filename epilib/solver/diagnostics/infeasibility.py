"""Say why a problem's constraints cannot be satisfied."""

import numpy as np

from epilib.core.problem import Problem
from epilib.solver.constraints import PEAK, Constraint
from epilib.solver.diagnostics.errors import at_time, in_place
from epilib.solver.kkt import KKTTest
from epilib.solver.objective import Trajectory

NEARLY_ACTIVE = 1e-4  # a constraint with less relative slack is listed among the causes


class InfeasibleError(ValueError):
    """No policy was found that keeps the limits."""


def check_first_state(kkt: KKTTest) -> None:
    """Raise if the initial state already breaks a cap, which needs no search."""
    objective, first = kkt.scales.objective, kkt.scales.uncontrolled
    for constraint, g in zip(objective.constraints, objective.model.constraints, strict=True):
        if g.is_cap_on_state and constraint.kind != PEAK and first.is_valid:
            violation, bound, amount = _worst_entry(kkt, constraint, first, slice(1))
            if violation > kkt.tolerance:
                raise InfeasibleError(
                    f"the budget is infeasible: {bound}, and the initial state is {amount:.7g}. "
                    "No control can change that; raise the limit, or with ByTime let it begin later"
                )


def explain(kkt: KKTTest, closest: Trajectory) -> InfeasibleError:
    """Return the error that lists each constraint that the closest run breaks or uses up."""
    worst = [_worst_entry(kkt, c, closest) for c in kkt.constraints if c.kind != PEAK]
    causes = [(bound, amount) for violation, bound, amount in worst if violation > -NEARLY_ACTIVE]
    if len(causes) == 1:
        [(bound, amount)] = causes
        return InfeasibleError(
            f"the budget is infeasible: {bound}, and the least that was reachable is {amount:.7g}. "
            "Raise the limit, or widen the controls' bounds"
        )
    listed = "; ".join(f"{bound}, and it has {amount:.7g}" for bound, amount in causes)
    return InfeasibleError(
        f"the budgets are infeasible together. In the run that came closest, {listed}. Raise the "
        "limits to those amounts, or widen the controls' bounds"
    )


def _worst_entry(
    kkt: KKTTest, constraint: Constraint, trajectory: Trajectory, rows: slice = slice(None)
) -> tuple[float, str, float]:
    """Return the largest relative violation, the bound there in words, and the amount there."""
    values, problem = trajectory.constraint_values, kkt.scales.objective.problem
    violations = (constraint.violation(values) / kkt.scales.of_constraint(constraint))[rows]
    at = np.unravel_index(violations.argmax(), violations.shape)
    return violations[at], _describe(problem, constraint, at), float(constraint.amount(values)[at])


def _describe(problem: Problem, constraint: Constraint, at: tuple) -> str:
    where = at_time(problem, at[0]) if len(constraint.bound) > 1 else ""
    if constraint.by_place:
        where += in_place(problem.space, np.ravel_multi_index(at[1:], problem.space.shape))
    return f"{constraint.parameter} is {constraint.bound[at]:.7g}{where}"
