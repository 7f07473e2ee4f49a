"""How J responds to every parameter, from one backward pass."""

import inspect
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epilib.core.problem import Problem
from epilib.solver.labelling import saved_prices
from epilib.solver.model import Arrays, Inputs, Model, Tallies, priced
from epilib.solver.passes import Passes, Prices, Run
from epilib.solver.pinning import with_prices
from epilib.solver.policy import Box
from epilib.solver.solving import solve


def sensitivity(problem: Problem, result: xr.Dataset | None = None) -> pd.DataFrame:
    """The derivative of J in each parameter, price, bound, budget and initial value.

    result: the run at which to take it; by default the optimum. For a solved run it is the
    derivative of the optimal J (the envelope theorem). For a simulated one the controls are held.
    A threshold gets 0, unless the optimum keeps a state on it: elsewhere J only jumps.

    The columns are `value` (the mean, if it has several), `derivative` (all of them moving by the
    same amount), `scaled` (value · derivative: all moving by the same share) and `elasticity`
    (scaled / |J|). The largest come first.
    """
    result = solve(problem) if result is None else result
    passes = Passes(problem)
    box, prices = passes.box, saved_prices(passes, result)
    run = passes.forward(box.tie(box.read(result)))
    if not abs(run.objective - result.attrs["objective"]) <= 1e-8 * run.gross:
        raise ValueError("result is not a run of this problem; pass the problem that made it")
    gradient, slopes = differentiate(with_prices(passes, run, prices), run, prices)
    values = {name: problem.value(name) for name in problem.parameters}
    values |= {f"initial_{name}": value for name, value in problem.initial.items()}
    sums = {name: _sums(slope, values[name]) for name, slope in slopes.items()}
    # Prices, bounds and limits act outside the stepper.
    for name, control in problem.controls.items():
        own = box.columns[name]
        price = problem.at_sites(name, control.price)
        effort = (run.acting - box.free)[:, own] ** 2 / 2 * (problem.dt or 1)
        sums[control.price] += _sums(effort, price)
        if name in problem.use and "status" in result.attrs:
            for field, sign in (("lower", 1), ("upper", -1)):
                holder = getattr(control, field)
                pressure = _pressure(box, run, sign * np.maximum(sign * gradient, 0), field)
                sums[holder] += _sums(pressure[:, own], problem.at_sites(name, holder))
    for limit in passes.limits:
        if limit.parameter and limit.name in prices:
            sums[limit.parameter] -= _sums(prices[limit.name], limit.bound)
    if problem.recipe:  # a paper's masks of cells are parameters only inside
        keywords = inspect.signature(problem.recipe[0]).parameters
        values = {
            k: v
            for k, v in values.items()
            if k in keywords or not np.isin(v, (0, 1)).all() or not v.ndim
        }
    rows = {name: [values[name].mean(), *sums[name]] for name in values}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["value", "derivative", "scaled"])
    table["elasticity"] = table.scaled / (abs(run.objective) or np.nan)
    return table.rename_axis("parameter").sort_values(
        "scaled", key=abs, ascending=False, kind="stable"
    )


def _sums(slope: np.ndarray, value: np.ndarray) -> np.ndarray:
    """The derivative if all values move by one amount, and by one share. None moves if infinite."""
    return np.array([slope.sum(), (slope * np.where(np.isfinite(value), value, 0)).sum()])


def _pressure(box: Box, run: Run, gradient: np.ndarray, side: str) -> np.ndarray:
    """The gradient where a bound holds it back. A group's falls on its tightest bounds."""
    holds = abs(run.u - box.stated(side)) <= 1e-5 * box.largest(run.u - box.idle)
    holders = box.over_groups(np.add, holds * 1.0)
    return holds * box.over_groups(np.add, gradient) / np.maximum(holders, 1)


@partial(jax.jit, static_argnums=0)
def _pull(model: Model, given: Any, inputs: Inputs, z: Any, during: Any, at_end: Any) -> Any:
    """The gradient of one stretch in what it is given. z is the costate at its end, or None."""

    def value(given: Any) -> Any:
        x, u, varying, fixed = given
        out = model.forward(x, u, varying, inputs._replace(fixed=fixed), {})
        own, closing = map(Tallies._make, out.tallies)
        if z is None:
            later = closing.cost + priced(at_end, out.end_spent)
        else:
            later = sum((z[k] * out.end[k]).sum() for k in z)
        return own.cost + priced(during, out.spent) + later

    return jax.grad(value)(given)


def differentiate(passes: Passes, run: Run, prices: Prices) -> tuple[np.ndarray, Arrays]:
    """The gradient of J + Σ prices · spends in the controls, and in parameters and initial values.

    It differentiates the forward pass as a whole, and so shares no code with the solver's costates.
    """
    problem, box, inputs = passes.problem, passes.box, passes.inputs
    during, at_end = passes.weights(run, prices)

    gradient = box.price * (run.acting - box.free)
    slopes = {name: np.zeros_like(problem.value(name)) for name in problem.parameters}
    z: Any = None
    for (a, b), x in reversed(list(zip(passes.stretches, run.checkpoints, strict=True))):
        now = {name: price[a:b] for name, price in during.items()}
        given = x, run.acting[a:b], passes.between(a, b), inputs.fixed
        with jax.enable_x64(True):
            z, by_control, varying, fixed = _pull(passes.model, given, inputs, z, now, at_end)
        gradient[a:b] += np.asarray(by_control)
        for name, slope in slopes.items():
            if name in varying:
                slope[a : b + 1] += np.asarray(varying[name])
            else:
                slope += np.asarray(fixed[name])
    gradient = box.mean(gradient if run.on is None else np.where(run.on, gradient, 0.0))
    return gradient, slopes | {f"initial_{name}": np.asarray(value) for name, value in z.items()}
