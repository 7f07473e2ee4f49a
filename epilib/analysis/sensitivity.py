"""The derivative of J in every parameter, from one backward pass."""

from __future__ import annotations

import inspect
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epilib import display
from epilib._jax import Arrays, run_compiled
from epilib.core.problem import Problem
from epilib.solver import (
    ControlBounds,
    Model,
    ModelData,
    Multipliers,
    Objective,
    Totals,
    Trajectory,
    objective_for,
    read_controls,
    saved_multipliers,
    solve,
    weighted_sum,
)

SAME_OBJECTIVE = 1e-8  # relative; a result's J may differ this much from that of its rerun
ON_BOUND = 1e-5  # of the most that a control is used; this near a bound, it counts as on it


def sensitivity(problem: Problem, result: xr.Dataset | None = None) -> pd.DataFrame:
    """Compute the derivative of J in each parameter, price, bound, budget and initial value.

    All of them come from one backward pass. For a solved run they are the derivatives of the
    optimal J. By the envelope theorem, those are the partial derivatives of the Lagrangian with the
    controls held fixed. For a simulated run they are the partial derivatives of J.

    Parameters
    ----------
    problem : Problem
        The model, its controls and its cost.
    result : xarray.Dataset, optional
        The run at which to take the derivatives, from `solve` or `simulate`. By default the problem
        is solved first.

    Returns
    -------
    pandas.DataFrame
        A row for each parameter, with the largest effects first. `plot.tornado` draws it, and its
        `to_latex()` writes it for a paper. The columns are:

        - `value`, which is the mean if the parameter has several values;
        - `derivative`, the change in J per unit, if all its values move by the same amount;
        - `scaled`, the sum of value · derivative over its values. To first order, this is the
          change in J if they all rise by 100%;
        - `elasticity`, which is `scaled` divided by the absolute value of J.

    Notes
    -----
    The threshold of a `switch` gets 0, because J changes only in jumps as it moves. The exception
    is an optimum that holds a state on that threshold. Use `scan` to see a threshold's effect.

    Examples
    --------
    Here J = I₀ · (1 + g + g²), so its derivative in the growth g is 1 + 2g = 5.

    >>> problem = epilib.Problem(
    ...     lambda x, u, p, space: {"I": p.growth * x.I},
    ...     steps=2, initial={"I": 1}, parameters={"growth": 2}, cost=lambda x, p: x.I,
    ... )
    >>> epilib.sensitivity(problem, epilib.simulate(problem)).round(2)
               value  derivative  scaled  elasticity
    parameter
    growth       2.0         5.0    10.0        1.43
    initial_I    1.0         7.0     7.0        1.00
    """
    result = solve(problem) if result is None else result
    objective = Objective.of(problem)
    bounds, multipliers = objective.bounds, saved_multipliers(objective, result)
    trajectory = objective.forward(bounds.tie(read_controls(bounds, result)))
    if not abs(trajectory.J - result.attrs["objective"]) <= SAME_OBJECTIVE * trajectory.magnitude:
        raise ValueError("result is not a run of this problem; pass the problem that made it")
    smooth = objective_for(objective, trajectory, multipliers)
    gradient, derivatives = differentiate(smooth, trajectory, multipliers)
    values = {name: problem.value(name) for name in problem.parameters}
    values |= {f"initial_{name}": value for name, value in problem.initial.items()}
    sums = {name: _sums(derivative, values[name]) for name, derivative in derivatives.items()}
    # Prices, bounds and limits act outside the stepper.
    for name, control in problem.controls.items():
        own = bounds.columns[name]
        by_price = (trajectory.applied - bounds.free)[:, own] ** 2 / 2 * (problem.dt or 1)
        sums[control.price] += _sums(by_price, problem.at_sites(name, control.price))
        if name in problem.use and "status" in result.attrs:
            for side, outward in (("lower", np.maximum), ("upper", np.minimum)):
                parameter = getattr(control, side)
                by_bound = _bound_multipliers(bounds, trajectory.u, outward(gradient, 0), side)
                sums[parameter] += _sums(by_bound[:, own], problem.at_sites(name, parameter))
    for constraint in objective.constraints:
        if constraint.parameter and constraint.name in multipliers:
            sums[constraint.parameter] -= _sums(multipliers[constraint.name], constraint.bound)
    if problem.recipe:  # leave out the masks of cells that a paper's problem makes for itself
        keywords = inspect.signature(problem.recipe[0]).parameters
        values = {
            name: value
            for name, value in values.items()
            if name in keywords or not np.isin(value, (0, 1)).all() or not value.ndim
        }
    rows = [[value.mean(), *sums[name]] for name, value in values.items()]
    table = pd.DataFrame(
        rows, pd.Index(values, name="parameter"), ["value", "derivative", "scaled"]
    )
    table["elasticity"] = table.scaled / (abs(trajectory.J) or np.nan)
    return display.with_formats(
        table.sort_values("scaled", key=abs, ascending=False, kind="stable")
    )


def differentiate(
    objective: Objective, trajectory: Trajectory, multipliers: Multipliers
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the Lagrangian's gradient in the controls, and in the parameters and initial values.

    This differentiates the forward pass as a whole, and so shares no code with the solver's costate
    recursion. `check` relies on that.
    """
    problem, bounds, data = objective.problem, objective.bounds, objective.data
    each_step, at_end = objective.multipliers_by_step(trajectory, multipliers)
    gradient = bounds.price * (trajectory.applied - bounds.free)
    derivatives = {name: np.zeros_like(problem.value(name)) for name in problem.parameters}
    costate = None
    for (start, stop), x in zip(
        objective.segments[::-1], trajectory.checkpoints[::-1], strict=True
    ):
        weights = {name: values[start:stop] for name, values in each_step.items()}
        u, varying = trajectory.applied[start:stop], objective.varying_between(start, stop)
        inputs = (x, u, varying, data.parameters), data, costate, weights, at_end
        costate, by_control, by_varying, by_constant = run_compiled(
            _SegmentLagrangian(objective.model), "gradient", *inputs
        )
        gradient[start:stop] += by_control
        for name, derivative in derivatives.items():
            if name in by_varying:
                derivative[start : stop + 1] += by_varying[name]
            else:
                derivative += by_constant[name]
    if trajectory.switches is not None:
        gradient = np.where(trajectory.switches, gradient, 0.0)
    by_initial = {f"initial_{name}": values for name, values in (costate or {}).items()}
    return bounds.group_mean(gradient), derivatives | by_initial


class _SegmentLagrangian(NamedTuple):
    model: Model

    def gradient(
        self,
        inputs: tuple,
        data: ModelData,
        costate: Arrays | None,
        weights: Arrays,
        at_end: Arrays,
    ) -> tuple:
        """Differentiate a segment in its inputs, given the costate at its end (None at step N)."""

        def lagrangian(inputs: tuple) -> jax.Array:
            x, u, varying, parameters = inputs
            segment = self.model.forward(x, u, varying, data._replace(parameters=parameters), {})
            own, last = map(Totals._make, segment.totals)
            if costate is None:
                later = last.cost + weighted_sum(at_end, segment.end_constraint_values)
            else:
                later = weighted_sum(costate, segment.end)
            return jax.numpy.asarray(
                own.cost + weighted_sum(weights, segment.constraint_values) + later
            )

        return jax.grad(lagrangian)(inputs)


def _sums(derivative: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Return the derivative if all values move by one amount, and if all move by one share."""
    return np.array([derivative.sum(), (derivative * np.where(np.isfinite(value), value, 0)).sum()])


def _bound_multipliers(
    bounds: ControlBounds, u: np.ndarray, gradient: np.ndarray, side: str
) -> np.ndarray:
    """Return the gradient where a bound is active. A tied group's goes to its active bounds."""
    is_active = abs(u - bounds.stated(side)) <= ON_BOUND * bounds.max_by_control(u - bounds.idle)
    count = bounds.over_groups(np.add, is_active * 1.0)
    return is_active * bounds.over_groups(np.add, gradient) / np.maximum(count, 1)
