"""Check a result without trusting the solver that made it."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from epilib import display
from epilib.analysis.sensitivity import differentiate
from epilib.core.problem import Problem
from epilib.core.results import (
    CONVERGED,
    CYCLING,
    HELD,
    NOT_CONVERGED,
    is_same_optimum,
    recorded_inputs,
    recorded_optima,
)
from epilib.core.terms import ByLink, ByTime
from epilib.solver import (
    MAX_CLEARANCE_COST,
    MAX_STEP_ERROR,
    PEAK,
    SWITCH,
    ControlBounds,
    DatasetBuilder,
    KKTTest,
    Multipliers,
    Objective,
    Scales,
    Trajectory,
    checked_forward,
    estimate_step_error,
    kink_error,
    kink_weights,
    objective_for,
    other_optima,
    read_controls,
    saved_multipliers,
)

# Each of these is a relative error.
ROUNDING = 1e-9  # what another machine's arithmetic may change in the states
COSTATE_ROUNDING = 1e-7  # the same for the costates and multipliers, which add up more terms
MAX_VIOLATION = 1e-6  # how closely a solved run keeps a budget
MAX_COMPLEMENTARITY = 1e-4  # what slack may be left where a constraint has a multiplier
RELEASE_1_RESIDUAL = 1e-3  # allowed to a result of 0.1.0, which stopped by a looser rule
MARGIN = 1 + 1e-3  # on the tolerance, since the residual is computed in another way here
SAME_RESIDUAL = 0.01  # by which the stated residual may differ from that
NEGLIGIBLE_SHARE = 1e-5  # of J; a smaller number is compared with this, and not with itself
OPTIMAL = "the controls meet the maximum principle"


class Test(NamedTuple):
    """A row of the table."""

    test: str
    error: float
    limit: float = 0


def check(result: xr.Dataset, problem: Problem, tolerance: float) -> pd.DataFrame:
    """Do the work of `epilib.check`, once the problem is known."""
    has_same_places = tuple(map(result.sizes.get, problem.space.dims)) == problem.space.shape
    has_same_times = np.isin(result.time, problem.times).all()
    if not (has_same_places and has_same_times and set(problem.initial) <= set(result)):
        raise ValueError(
            "result has other compartments, places or steps than problem; pass its own"
        )
    table = pd.DataFrame(_tests(result, problem, tolerance))
    table = table.assign(passed=table.error <= table.limit).set_index("test")
    return display.with_formats(table, _verdict_html)


def rebuilt(result: xr.Dataset, build: Callable[..., Problem]) -> Problem:
    """Return the problem that `build` makes of the keywords that a result records."""

    def restore_wrapper(value: dict[str, object]) -> object:
        for kind in (ByTime, ByLink):
            if kind.__name__ in value:
                return kind(value[kind.__name__])
        return value

    recipe = json.loads(result.attrs["inputs"], object_hook=restore_wrapper).get("recipe")
    if recipe is None:
        raise ValueError("result records no keywords")
    return build(**recipe["keywords"]).replace(**recipe["changes"])


def _tests(result: xr.Dataset, problem: Problem, tolerance: float) -> Iterator[Test]:
    """Run the saved controls again, and yield a test of each thing that the result states."""
    objective, steps = Objective.of(problem), problem.steps_at("time", result.time.values)
    bounds, is_solved = objective.bounds, "status" in result.attrs
    states = np.stack([result[k].transpose("time", *problem.space.dims) for k in problem.initial])
    most_negative = max(0.0, -states.min()) / (np.nanmax(abs(states)) or 1.0)
    yield Test("no saved compartment is negative", most_negative, ROUNDING)
    try:
        u = read_controls(bounds, result)
        run = checked_forward(objective, bounds.tie(u), steps)
    except ValueError as error:
        yield Test(f"the controls can be rerun ({error})", np.inf)
        return
    multipliers = saved_multipliers(objective, result)
    builder = DatasetBuilder(objective, run, steps)
    if is_solved:
        builder.add_adjoint(objective_for(objective, run, multipliers), multipliers)
    rerun = builder.build()

    yield from _test_values(result, rerun, objective, run)
    yield from _test_controls(bounds, u, run, is_solved)
    controls = [k for name in problem.controls for k in (name, f"{name}_schedule") if k in rerun]
    gap = _largest_gap(result, rerun, controls)
    yield Test("a control is idle where it does not act, and agrees with its schedule", gap)
    if not (is_solved or objective.constraints):
        return
    kkt = KKTTest(Scales(objective), tolerance)
    for constraint in objective.constraints:
        if constraint.kind != PEAK:
            shares = constraint.violation(run.constraint_values) / kkt.scales.of_constraint(
                constraint
            )
            yield Test(
                f"the budget {constraint.name} is kept", max(0.0, shares.max()), MAX_VIOLATION
            )
    if is_solved:
        if prices := [k for k in map(str, rerun.data_vars) if k.endswith("_shadow_price")]:
            gap = _largest_gap(result, rerun, prices)
            yield Test("the shadow prices agree with their schedules", gap)
        gap = _largest_gap(result, rerun, [f"costate_{name}" for name in problem.initial])
        yield Test("the controls give the saved costates", gap, COSTATE_ROUNDING)
        yield from _test_optimality(result, kkt, replace(run, u=bounds.clip(run.u)), multipliers)


def _test_values(
    result: xr.Dataset, rerun: xr.Dataset, objective: Objective, run: Trajectory
) -> Iterator[Test]:
    """Test the inputs, the states, J and the other sums."""
    problem, differing = objective.problem, _differing_inputs(result, rerun, objective.problem)
    named = f" (not {', '.join(differing[:5])})" if differing else ""
    yield Test(f"the recorded inputs and labels are the problem's{named}", len(differing))
    gap = _largest_gap(result, rerun, problem.initial)
    yield Test("the controls give the saved states", gap, ROUNDING)
    if problem.dt is not None:
        error = estimate_step_error(objective, run.applied).error
        yield Test("halving dt hardly changes the states and the cost", error, MAX_STEP_ERROR)
    scale = run.magnitude or 1.0
    error = abs(result.attrs["objective"] - run.J) / scale
    yield Test("the controls give the saved J", error, ROUNDING)
    for name in ["cases", "spending", *(["peak"] if problem.peak else [])]:
        stated, found = result.attrs.get(name, np.nan), rerun.attrs[name]
        if np.isnan(found):  # J cannot be split, so there is no number to compare with
            continue
        error = abs(stated - found) / max(abs(found), NEGLIGIBLE_SHARE * scale)
        yield Test(f"the controls give the saved {name}", error, ROUNDING)
    if problem.budgets:
        spent = [k for k in map(str, [*rerun.data_vars, *rerun.attrs]) if k.endswith("_spent")]
        gap = _largest_gap(result, rerun, spent)
        yield Test("the controls give what is saved as spent", gap, ROUNDING)


def _test_controls(
    bounds: ControlBounds, u: np.ndarray, run: Trajectory, is_solved: bool
) -> Iterator[Test]:
    """Test the bounds, switches and ties of the saved controls u."""
    on = np.ones(u.shape, bool) if run.switches is None else run.switches
    outside = abs(u - bounds.clip(u)) * on * (is_solved | (u != bounds.idle))
    error = (outside / np.maximum(bounds.max_by_control(u), 1e-300)).max(initial=0)
    yield Test("the controls are within their bounds", error, ROUNDING)
    if run.switches is not None:
        error = abs(u - bounds.idle)[~on].max(initial=0)
        yield Test("a control is idle while its switch is off", error)
    if bounds.tied:
        yield Test("a shared or held control has one value", abs(u - run.u)[on].max(initial=0))


def _test_optimality(
    result: xr.Dataset, kkt: KKTTest, run: Trajectory, multipliers: Multipliers
) -> Iterator[Test]:
    """Test the KKT conditions, with derivatives that owe nothing to the solver's costates."""
    smooth = objective_for(kkt.scales.objective, run, multipliers)
    problem, is_of_release_1 = smooth.problem, "tolerance" not in result.attrs
    smooth_run = smooth.forward(run.u)
    for constraint in smooth.constraints:
        name, is_switch = constraint.name, constraint.kind == SWITCH
        if name not in multipliers:
            continue
        y, values = multipliers[name], smooth_run.constraint_values
        yield Test(f"the shadow price of {name} is not negative", max(0.0, -y.min()))
        slack = values[name] if is_switch else constraint.violation(values)
        complementarity = abs(y[y != 0] * slack[y != 0]).sum() / kkt.scales.of_objective(run)
        limit = MAX_CLEARANCE_COST if is_switch or is_of_release_1 else MAX_COMPLEMENTARITY
        yield Test(f"{name} has a shadow price only where it binds", complementarity, limit)
        if constraint.kind == PEAK:
            yield Test("the peak's shadow prices sum to 1", abs(y.sum() - 1), COSTATE_ROUNDING)
    if (weights := kink_weights(kkt.scales.objective, multipliers)) is not None:
        error = kink_error(kkt.scales, run, weights)
        yield Test("the weights of the kinks are subgradients", error, MARGIN * kkt.tolerance)

    gradient, derivatives = differentiate(smooth, smooth_run, multipliers)
    if result.time[0] == 0 and all(f"costate_{name}" in result for name in problem.initial):
        first = [result[f"costate_{name}"].isel(time=0) for name in problem.initial]
        exact = [derivatives[f"initial_{name}"] for name in problem.initial]
        yield Test("the first costates are the gradient of J", _gap(first, exact), COSTATE_ROUNDING)
    residual = kkt.stationarity(run, gradient)
    limit = MARGIN * (max(kkt.tolerance, RELEASE_1_RESIDUAL) if is_of_release_1 else kkt.tolerance)
    yield Test(OPTIMAL, residual, limit)
    if residual > limit:
        return  # what it says of its own convergence no longer matters
    yield Test(
        "the starts agree with J and the other optima", float(not _starts_agree(result, run))
    )
    if not is_of_release_1:
        stated, status = result.attrs.get("residual", np.nan), result.attrs["status"]
        if status in (CONVERGED, HELD):
            is_same = abs(stated - residual) <= SAME_RESIDUAL * residual + ROUNDING
            is_right = is_same and stated <= result.attrs["tolerance"]
        else:
            is_right = (
                status in (CYCLING, NOT_CONVERGED) and stated >= (1 - SAME_RESIDUAL) * residual
            )
        yield Test("the saved status and residual are right", float(not is_right))


def _starts_agree(result: xr.Dataset, run: Trajectory) -> bool:
    """The other starts' controls are not saved, so only their values of J can be compared."""
    if "start_objective" not in result:
        return True
    minima = result.start_objective.values[result.start_converged.values.astype(bool)]
    is_listed = recorded_optima(result) == other_optima(run.J, minima)
    is_best = (minima >= run.J - NEGLIGIBLE_SHARE * run.magnitude).all()
    is_among = any(is_same_optimum(J, run.J) for J in minima)
    return is_listed and is_best and (is_among or result.attrs["status"] != CONVERGED)


def _differing_inputs(result: xr.Dataset, rerun: xr.Dataset, problem: Problem) -> list[str]:
    """Name what a result records differently from the problem. Functions show in their effects."""
    differing = [
        str(name)
        for name, labels in rerun.coords.items()
        if name in result.coords and labels.values.tolist() != result[name].values.tolist()
    ]
    saved, own = _flat_inputs(result), _flat_inputs(rerun)
    differing += [
        name
        for name in own | saved
        if name not in own or name not in saved or _gap(saved[name], own[name]) > ROUNDING
    ]
    with suppress(ValueError, TypeError):  # a paper's recorded keywords must give the same inputs
        again = rebuilt(result, problem.recipe[0]) if problem.recipe else problem
        pairs = [
            (again.value(k), problem.value(k)) for k in again.parameters.keys() & problem.parameters
        ]
        pairs += [
            (again.initial[k], problem.initial[k]) for k in again.initial.keys() & problem.initial
        ]
        if any(_gap(*pair) > ROUNDING for pair in pairs):
            differing.append("recipe")
    return differing


def _flat_inputs(result: xr.Dataset) -> dict[str, object]:
    """Return the recorded inputs by name, without the functions' names and the default fields."""
    inputs = recorded_inputs(result)
    flat = {"steps": inputs["steps"], "dt": inputs.get("dt", 0), "use": sorted(inputs["use"])}
    # An initial value that is recorded by its own name is the state at time 0, and tested as such.
    initial = {f"initial_{k}": value for k, value in inputs["initial"].items() if value != k}
    for name, value in (initial | inputs["parameters"]).items():
        flat[name] = result[value] if isinstance(value, str) and value in result else value
    for name, fields in [*inputs["controls"].items(), *inputs["budgets"].items()]:
        for field, value in fields.items():
            if value is not None and (field, value) not in [("shared", False), ("hold", 1)]:
                value = sorted(map(str, value)) if isinstance(value, list) else value
                flat[f"{name}'s {field}"] = True if field in ("switch", "spend") else value
    return flat | {k: result[k] for k in ("input_links", "input_link_weights") if k in result}


def _largest_gap(result: xr.Dataset, rerun: xr.Dataset, names: Iterable[str]) -> float:
    """Return the largest `_gap` among those of these variables and attributes that were saved."""
    gaps = [0.0]
    for name in names:
        if name in result.variables:
            gaps.append(_gap(result[name], rerun[name]))
        elif name not in rerun.variables and name in result.attrs:
            gaps.append(_gap(result.attrs[name], rerun.attrs[name]))
    return max(gaps)


def _gap(saved: object, fresh: object) -> float:
    """Return the largest difference, as a share of the largest fresh value. NaN must meet NaN."""
    if isinstance(saved, xr.DataArray) and isinstance(fresh, xr.DataArray):
        saved = saved.transpose(*fresh.dims) if set(saved.dims) == set(fresh.dims) else np.nan
    a, b = np.asarray(saved), np.asarray(fresh)
    if a.shape != b.shape or not {a.dtype.kind, b.dtype.kind} <= set("fiu"):
        return 0.0 if np.array_equal(a, b) else np.inf
    differs = (a != b) & ~(np.isnan(a) & np.isnan(b))
    size = abs(b[np.isfinite(b)]).max(initial=0) or 1.0
    return float(np.nan_to_num(abs(a[differs] - b[differs]).max(initial=0) / size, nan=np.inf))


def _verdict_html(table: pd.DataFrame) -> str:
    """Show the table in a notebook: the verdict, and then any failures first."""
    failed, note = (~table.passed).sum(), ""
    title = f"Fails {failed} of {len(table)} tests" if failed else f"Passes all {len(table)} tests"
    if not failed and OPTIMAL in table.index:
        note = "That shows a local optimum. It cannot rule out a better one elsewhere."
    rows = table.sort_values("passed", kind="stable")
    rows = rows.assign(
        error=rows.error.map("{:.2g}".format), passed=np.where(rows.passed, "yes", "NO")
    )
    return display.card(title, note, rows)
