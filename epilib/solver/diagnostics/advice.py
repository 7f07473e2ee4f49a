"""Warnings about a valid run, and the message for a solve that has not converged."""

from collections.abc import Iterator

import numpy as np

from epilib.solver.constraints import FINAL, PEAK
from epilib.solver.diagnostics import time_step
from epilib.solver.diagnostics.errors import in_place
from epilib.solver.driver import LocalResult
from epilib.solver.objective import Objective, Trajectory

MAX_SUGGESTED_TOLERANCE = 1e-2  # a run with a larger residual is not worth accepting
MIN_EXCESS = 1e-5  # relative; a last state that is over its cap by less gets no warning


def warnings_for(
    objective: Objective, trajectory: Trajectory, tolerance: float | None = None
) -> list[str]:
    """Return the warnings that a valid run needs. Give the `tolerance` of one that was solved."""
    messages = list(time_step.warnings_for(objective, trajectory.applied))
    if tolerance is not None:
        messages += _last_state_over_cap(objective, trajectory, tolerance)
    return messages


def explain_failure(best: LocalResult, method: str, max_sweeps: int, in_scan: bool) -> str:
    """Say why a solve has not converged, and what would help."""
    what = "residual, or a limit's error," if best.multipliers else "residual"
    remedies = ["use method='auto'"] if method != "auto" else []
    if best.sweeps < max_sweeps:
        cause = "no step lowers J any further"
        remedies += ["smooth any kink or jump (min, max, abs, where) in the stepper and the costs"]
    else:
        cause = "max_sweeps ran out"
        remedies += ["raise max_sweeps"]
        if not in_scan:
            remedies += ["go on with starts=[error.result]"]
    if best.residual < MAX_SUGGESTED_TOLERANCE:
        remedies += [f"accept it with tolerance={10 ** np.ceil(np.log10(best.residual)):g}"]
    return (
        f"not converged after {best.sweeps} sweeps: {cause}, and the {what} is "
        f"{best.residual:.2g} at J = {best.trajectory.J:.8g}. Try to {', or '.join(remedies)}"
        + (", in the scan's options" if in_scan else "")
    )


def _last_state_over_cap(
    objective: Objective, trajectory: Trajectory, tolerance: float
) -> Iterator[str]:
    """A cap covers the steps before the last. Say so where the last state is over it."""
    problem = objective.problem
    for constraint in objective.constraints:
        values = trajectory.constraint_values[constraint.name]
        if constraint.kind in (PEAK, FINAL) or len(values) <= problem.steps:
            continue
        last, cap = np.ravel(values[-1]), np.ravel(constraint.bound[-1])
        at = (last - cap).argmax()
        is_over = last[at] - cap[at] > max(10 * tolerance, MIN_EXCESS) * abs(cap[at])
        if is_over and problem.budgets[constraint.owner].final is None:
            where = in_place(problem.space, at) if constraint.by_place else ""
            yield (
                f"the last state is over the cap {constraint.parameter}{where}: {last[at]:.6g} "
                f"against {cap[at]:.6g}. A cap covers the steps before the last; to cover that "
                "too, give the Budget the same limit as final="
            )
