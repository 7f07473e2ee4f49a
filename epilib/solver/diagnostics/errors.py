"""Say where a run or its gradient has gone wrong, and what to do about it."""

from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np

from epilib._jax import Array, Arrays, compiled, describe_indexing, out_of_range
from epilib.core.problem import Problem
from epilib.core.spaces import Space
from epilib.solver.bounds import ControlBounds
from epilib.solver.constraints import PEAK, ROUNDING
from epilib.solver.diagnostics import time_step
from epilib.solver.model import Model, ModelData, Segment, split_last
from epilib.solver.objective import Objective, Steps, Trajectory

MAX_COSTATE_VALUES = 10**7  # of each compartment, that are searched for one that is not finite


def in_place(space: Space, index: int | np.integer) -> str:
    """Return words to add to a sentence, such as " in cell (2, 3)"."""
    return f" in {space.describe(index)}" if space.dims else ""


def at_time(problem: Problem, step: int | np.integer) -> str:
    """Return words to add to a sentence, such as " at step 4"."""
    return f" at step {step}" if problem.dt is None else f" at time {step * problem.dt:.10g}"


def checked_forward(objective: Objective, u: np.ndarray, keep: Steps = ()) -> Trajectory:
    """Run a forward pass, and raise a ValueError that explains it if the trajectory is invalid."""

    def inspect(segment: Segment, start: int, stop: int) -> None:
        _check_indices(objective, segment, u, start, stop)
        _check_states(objective, segment, u, start)

    trajectory = objective.forward(u, keep, inspect)
    if trajectory.is_valid:
        return trajectory
    for constraint in objective.constraints:
        if not np.isfinite(constraint.amount(trajectory.constraint_values)).all():
            what = "peak" if constraint.kind == PEAK else f"budget {constraint.owner}"
            raise ValueError(
                f"{what} is not finite; look in it for a logarithm or division by zero"
            )
    raise ValueError(f"J is {trajectory.J}; look in cost for a logarithm or division by zero")


def raise_if_invalid(objective: Objective, trajectory: Trajectory) -> None:
    """Raise what `checked_forward` would. It runs the model again only if there may be an error."""
    if not trajectory.is_valid or indexes_arrays(objective.model):
        checked_forward(objective, trajectory.u)


def check_bounds(bounds: ControlBounds, u: np.ndarray) -> None:
    """Refuse given controls that are neither within their bounds nor idle."""
    is_outside = (u != bounds.clip(u)) & (u != bounds.idle)
    for name, own in bounds.columns.items():
        outside = u[:, own][is_outside[:, own]]
        if outside.size:
            remedy = "widen them" if name in bounds.problem.use else f"add {name} to use"
            raise ValueError(
                f"the control {name} is {outside[0]:g}, outside its bounds; "
                f"keep within them, or {remedy}"
            )


def check_ties(bounds: ControlBounds, u: np.ndarray, tied: Trajectory) -> None:
    """Refuse given controls that differ where they are shared or held."""
    for name, control in bounds.tied.items():
        differs = ~np.isclose(u, tied.u, rtol=ROUNDING, atol=0)
        if tied.switches is not None:
            differs &= tied.switches
        steps = np.flatnonzero(differs[:, bounds.columns[name]].any(axis=1))
        if steps.size:
            rules = ["one value for all its places"] if control.shared else []
            if control.hold > 1:
                rules.append(f"a new value only every {control.hold} steps")
            raise ValueError(
                f"the control {name} takes {' and '.join(rules)}, which the given values break "
                f"at step {steps[0]}; repeat them, as np.repeat does, or change the Control"
            )


def explain_gradient(objective: Objective, trajectory: Trajectory) -> str:
    """Say where the backward pass first fails to be finite."""
    problem, columns, space = objective.problem, objective.bounds.columns, objective.problem.space
    step, column = np.argwhere(~np.isfinite(objective.gradient(trajectory)))[-1]
    name = next(name for name, own in columns.items() if own.start <= column < own.stop)
    site = problem.sites[name][column - columns[name].start]
    place = f" in the link {space.link_label(site)}" if np.ndim(site) else in_place(space, site)
    costates = objective.adjoint(trajectory, keep=[step + 1]).costates
    if not all(np.isfinite(values).all() for values in costates.values()):
        # It spreads to the neighbours on the way back, so look for the latest step that has it.
        steps = np.arange(step + 1, problem.steps + 1)[-(MAX_COSTATE_VALUES // space.size + 2) :]
        failures = [
            (steps[row], -index, compartment)
            for compartment, values in objective.adjoint(trajectory, keep=steps).costates.items()
            for row, index in np.argwhere(~np.isfinite(values.reshape(len(steps), -1)))
        ]
        if failures:
            step, index, name = max(failures)
            place = in_place(space, -index)
    return (
        f"the gradient of J is not finite: its slope in {name}{at_time(problem, step)}{place} is "
        "the first to fail. The stepper, a cost or a budget divides by 0 there, or takes a root or "
        "logarithm of 0. jnp.where does not shield a derivative, so guard the argument: write "
        "I / jnp.where(N > 0, N, 1) for jnp.where(N > 0, I / N, 0), and jnp.sqrt(I + 1e-12) for "
        "jnp.sqrt(I)"
    )


def _check_states(objective: Objective, segment: Segment, u: np.ndarray, start: int) -> None:
    """Raise at the first compartment that is negative or not finite."""
    problem, lowest = objective.problem, objective.lowest_valid
    parts = map(np.asarray, [*segment.states.values(), *segment.end.values()])
    if all(part.min() >= lowest and part.max() < np.inf for part in parts):
        return
    failures, population = [], np.zeros(2)  # at the first two steps
    for name in problem.initial:
        values = np.concatenate([segment.states[name], np.asarray(segment.end[name])[None]])
        values = values.reshape(-1, problem.space.size)
        population += values[:2].sum(axis=1)
        for step, index in np.argwhere(~((values >= lowest) & (values < np.inf)))[:1]:
            failures.append((start + step, name, index, values[step, index]))
    step, name, index, value = min(failures)
    if problem.dt is not None:
        remedy = time_step.explain_invalid_run(objective, u)
    elif start == 0 and abs(population[1]) < population[0] / 2:
        remedy = (
            "The first step loses most of the population. If step returns derivatives, give "
            "Problem epilib.ODE(step, dt=0.1) in its place; a stepper returns the next state. "
            "Otherwise lower the rates"
        )
    elif value < 0:
        remedy = (
            "One step removes more than the compartment holds: lower the rates or the controls' "
            f"bounds, or take shorter steps. If a control removes a number of people, add the "
            f"limit Budget(lambda x, u, p, space: -x.{name}, per_place=0, final=0)"
        )
    else:
        remedy = "Look in the stepper for a division by zero or a growth without limit"
    state = "negative" if value < 0 else "not finite"
    where = at_time(problem, step) + in_place(problem.space, index)
    raise ValueError(f"{name} is {state} ({value:.4g}){where}. {remedy}")


class _IndexCheck(NamedTuple):
    model: Model

    def find(self, segment: Segment, u: Array, varying: Arrays, data: ModelData) -> tuple:
        """Find each function's indices that are out of range: along a segment, and at its end."""
        model, (each_step, last) = self.model, split_last(varying)

        def at_step(x: Arrays, row: Array, now: Arrays) -> list[jax.Array]:
            at = model.arguments(x, model.expand(row, data), now, data)
            return [out_of_range(trace, at) for trace in model.traces(at_end=False)]

        along = [found.any(0) for found in jax.vmap(at_step)(segment.states, u, each_step)]
        at = model.idle_arguments(segment.end, last, data)
        return along, [out_of_range(trace, at) for trace in model.traces(at_end=True)]


@lru_cache(maxsize=200)
def indexes_arrays(model: Model) -> bool:
    return any(map(describe_indexing, model.traces()))


def _check_indices(
    objective: Objective, segment: Segment, u: np.ndarray, start: int, stop: int
) -> None:
    model = objective.model
    if not indexes_arrays(model):
        return
    inputs = segment, u[start:stop], objective.varying_between(start, stop), objective.data
    along, at_end = objective.monitor.run(compiled(_IndexCheck(model), "find"), *inputs)
    found = list(zip(model.traces(at_end=False), along, strict=True))
    if stop == objective.problem.steps:
        found += zip(model.traces(at_end=True), at_end, strict=True)
    for trace, is_out_of_range in found:
        for number in np.flatnonzero(is_out_of_range):
            raise ValueError(
                f"{trace.role} indexes past the edge of {describe_indexing(trace)[number]}. "
                "Arrays in a stepper count from 0, so the cell (row, column) is "
                "[row - 1, column - 1]. To stop at the edge on purpose, clip the index with "
                "jnp.clip"
            )
