"""Warnings about a valid run, and the message for a solve that has not converged."""

from collections.abc import Iterator

import jax
import numpy as np

from epilib.solver.constraints import FINAL, PEAK
from epilib.solver.diagnostics import jumps, time_step
from epilib.solver.diagnostics.errors import in_place
from epilib.solver.driver import LocalResult
from epilib.solver.objective import Objective, Trajectory

MAX_SUGGESTED_TOLERANCE = 1e-2  # a run with a larger residual is not worth accepting
PROBE = 0.37  # a value of the controls that is unlikely to be special
MIN_EXCESS = 1e-5  # relative; a last state that is over its cap by less gets no warning


def warnings_for(
    objective: Objective, trajectory: Trajectory, tolerance: float | None = None
) -> list[str]:
    """Return the warnings that a valid run needs. Give the `tolerance` of one that was solved."""
    messages = list(time_step.warnings_for(objective, trajectory.applied))
    if tolerance is not None:
        messages += _last_state_over_cap(objective, trajectory, tolerance)
        messages += jumps.warnings_for(objective)
        messages += _shared_control_counted_in_each_place(objective)
    return messages


def explain_failure(
    objective: Objective, best: LocalResult, method: str, max_sweeps: int, in_scan: bool
) -> str:
    """Say why a solve has not converged, and what would help."""
    what = "residual, or a limit's error," if best.multipliers else "residual"
    remedies = ["use method='auto'"] if method != "auto" else []
    has_run_out = best.sweeps >= max_sweeps
    cause = "max_sweeps ran out" if has_run_out else "no step lowers J any further"
    if not has_run_out or any(trace.has_branches for trace in objective.model.traces()):
        remedies += [
            "smooth any kink or jump in the stepper and the costs (a kink can stay if it is "
            "written with jnp.maximum, jnp.minimum or abs, and not with jnp.where or .max())"
        ]
    if has_run_out:
        remedies += ["raise max_sweeps"] + ([] if in_scan else ["go on with starts=[error.result]"])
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


def _shared_control_counted_in_each_place(objective: Objective) -> Iterator[str]:
    """A budget sums over the places. Say so where that multiplies one shared value."""
    problem, example = objective.problem, objective.tracer.example
    shared = [name for name, control in objective.bounds.tied.items() if control.shared]
    for constraint in objective.constraints if shared else ():
        if constraint.by_place or constraint.kind in (PEAK, FINAL):
            continue
        spend = problem.budgets[constraint.owner].spend
        trace = objective.tracer.trace(f"budget {constraint.owner}", spend, "x u p space")
        read = [k for i, k in enumerate(sorted(example.u), len(example.x)) if trace.reads(i, 1)]
        if not read or not set(read) <= set(shared) or trace.reads(0, len(example.x)):
            continue
        model, probe = objective.model, np.full(objective.bounds.shape[1], PROBE)
        now = {name: values[0] for name, values in objective.varying.items()}
        with jax.enable_x64(True):
            u = model.expand(probe, objective.data)
            amounts = np.ravel(trace(model.arguments(objective.initial, u, now, objective.data)))
        amounts = amounts[amounts != 0]
        if len(amounts) > 1 and not np.ptp(amounts) and not np.isclose(amounts.sum(), PROBE):
            yield (
                f"the budget {constraint.owner} counts the shared control {read[0]} once in each "
                f"of {len(amounts)} places, since {constraint.parameter} limits a sum over the "
                "places. To count it once, take the .mean() of what the budget's function returns; "
                "if the sum is meant, take its .sum()"
            )
