"""Check a result without trusting the solver that made it."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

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
    objective_for,
    other_optima,
    read_controls,
    saved_multipliers,
)

ROUNDING = 1e-9  # relative; what another machine's arithmetic may change
OVERSPEND = 1e-6  # relative; how closely a solved run keeps a budget
UNSTATED = 1e-3  # the residual allowed to a result of 0.1.0, which stopped by a looser rule
OPTIMAL = "the controls meet the maximum principle"
Test = tuple[str, float, float]  # what is tested, the error, and its limit


def check(result: xr.Dataset, problem: Problem, tolerance: float) -> pd.DataFrame:
    """The work of `epilib.check`."""
    shape = tuple(result.sizes.get(dim) for dim in problem.space.dims)
    if (
        shape != problem.space.shape
        or set(problem.initial) - set(result)
        or not np.isin(result.time, problem.times).all()
    ):
        raise ValueError(
            "result has other compartments, places or steps than problem; pass its own"
        )
    table = pd.DataFrame(_tests(result, problem, tolerance), columns=["test", "error", "limit"])
    table = table.assign(passed=table.error <= table.limit).set_index("test")
    return display.with_html(table, _verdict)


def _verdict(table: pd.DataFrame) -> str:
    """The table as a notebook shows it: the verdict, and any failures first."""
    failed, note = (~table.passed).sum(), ""
    title = (
        f"Fails {failed} of {len(table)} tests" if failed else f"Objective all {len(table)} tests"
    )
    if not failed and OPTIMAL in table.index:
        note = "That shows a local optimum. It cannot rule out a better one elsewhere."
    shown = table.sort_values("passed", kind="stable")
    shown = shown.assign(
        error=shown.error.map("{:.2g}".format), passed=np.where(shown.passed, "yes", "NO")
    )
    return display.card(title, note, shown)


def _tests(result: xr.Dataset, problem: Problem, tolerance: float) -> Iterator[Test]:
    objective, times = Objective.of(problem), problem.steps_at("time", result.time.values)
    bounds, is_solved = objective.bounds, "status" in result.attrs
    saved = np.stack([result[k].transpose("time", *problem.space.dims) for k in problem.initial])
    size = np.nanmax(abs(saved)) or 1.0
    yield "no saved compartment is negative", max(0.0, -saved.min()) / size, ROUNDING
    try:
        u = read_controls(bounds, result)
        run = checked_forward(objective, bounds.tie(u), times)
    except ValueError as fault:
        yield f"the controls can be rerun ({fault})", np.inf, 0
        return
    multipliers, builder = (
        saved_multipliers(objective, result),
        DatasetBuilder(objective, run, times),
    )
    if is_solved:
        builder.add_adjoint(objective_for(objective, run, multipliers), multipliers)
    fresh = builder.build()

    def gap(names: Any) -> float:
        """Of these variables and attributes, the one that differs most from the fresh run."""
        gaps = [_gap(result[k], fresh[k]) for k in names if k in result.variables]
        gaps += [
            _gap(result.attrs[k], fresh.attrs[k])
            for k in names
            if k not in fresh.variables and k in result.attrs
        ]
        return max(gaps, default=0.0)

    faults = _other_inputs(result, fresh, problem)
    named = f" (not {', '.join(faults[:5])})" if faults else ""
    yield f"the recorded inputs and labels are the problem's{named}", len(faults), 0
    yield "the controls give the saved states", gap(problem.initial), ROUNDING
    if problem.dt is not None:
        error = estimate_step_error(objective, run.applied).error
        yield "halving dt hardly changes the states and the cost", error, MAX_STEP_ERROR
    scale = run.magnitude or 1.0
    yield (
        "the controls give the saved J",
        abs(result.attrs["objective"] - run.J) / scale,
        ROUNDING,
    )
    for name in ["cases", "spending", *(["peak"] if problem.peak else [])]:
        stated, found = result.attrs.get(name, np.nan), fresh.attrs[name]
        error = abs(stated - found) / max(abs(found), 1e-5 * scale)
        yield f"the controls give the saved {name}", error, ROUNDING
    if problem.budgets:
        spent = [k for k in [*fresh.data_vars, *fresh.attrs] if str(k).endswith("_spent")]
        yield "the controls give what is saved as spent", gap(spent), ROUNDING

    yield from _rules(bounds, u, run, is_solved)
    controls = [k for name in problem.controls for k in (name, f"{name}_schedule") if k in fresh]
    yield "a control is idle where it does not act, and agrees with its schedule", gap(controls), 0

    kkt = KKTTest(Scales(objective), tolerance) if is_solved or objective.constraints else None
    for limit in objective.constraints:
        if kkt and limit.kind != PEAK:
            over = (limit.violation(run.constraint_values) / kkt.scales.of_constraint(limit)).max()
            yield f"the budget {limit.name} is kept", max(0.0, over), OVERSPEND
    if is_solved and kkt:
        by_time = [k for k in fresh.data_vars if str(k).endswith("_shadow_price")]
        if by_time:
            yield "the shadow prices agree with their schedules", gap(by_time), 0
        costates = [f"costate_{name}" for name in problem.initial]
        yield "the controls give the saved costates", gap(costates), 100 * ROUNDING
        yield from _optimality(result, kkt, replace(run, u=bounds.clip(run.u)), multipliers)


def _rules(
    bounds: ControlBounds, u: np.ndarray, run: Trajectory, is_solved: bool
) -> Iterator[Test]:
    """The bounds, switches and ties of the saved controls u."""
    on = np.ones(u.shape, bool) if run.switches is None else run.switches
    outside = abs(u - bounds.clip(u)) * on * (is_solved | (u != bounds.idle))
    error = (outside / np.maximum(bounds.max_by_control(u), 1e-300)).max(initial=0)
    yield "the controls are within their bounds", error, ROUNDING
    if run.switches is not None:
        yield (
            "a control is idle while its switch is off",
            abs(u - bounds.idle)[~on].max(initial=0),
            0,
        )
    if bounds.tied:
        yield "a shared or held control has one value", abs(u - run.u)[on].max(initial=0), 0


def _optimality(
    result: xr.Dataset, kkt: KKTTest, run: Trajectory, multipliers: Multipliers
) -> Iterator[Test]:
    """The maximum principle, from derivatives that owe nothing to the solver's costates."""
    objective, problem = (
        objective_for(kkt.scales.objective, run, multipliers),
        kkt.scales.objective.problem,
    )
    is_of_release_1 = "tolerance" not in result.attrs
    fixed = objective.forward(run.u)
    for limit in objective.constraints:
        if limit.name in multipliers:
            price = multipliers[limit.name]
            yield f"the shadow price of {limit.name} is not negative", max(0.0, -price.min()), 0
            left = (
                fixed.constraint_values[limit.name]
                if limit.kind == SWITCH
                else limit.violation(fixed.constraint_values)
            )
            unused = abs(price[price != 0] * left[price != 0]).sum() / kkt.scales.of_objective(run)
            most = (
                MAX_CLEARANCE_COST if limit.kind == SWITCH or is_of_release_1 else 100 * OVERSPEND
            )
            yield f"{limit.name} has a shadow price only where it binds", unused, most
            if limit.kind == PEAK:
                yield "the peak's shadow prices sum to 1", abs(price.sum() - 1), 100 * ROUNDING
    gradient, slopes = differentiate(objective, fixed, multipliers)
    if result.time[0] == 0 and all(f"costate_{name}" in result for name in problem.initial):
        first = [result[f"costate_{name}"].isel(time=0) for name in problem.initial]
        exact = [slopes[f"initial_{name}"] for name in problem.initial]
        yield "the first costates are the gradient of J", _gap(first, exact), 100 * ROUNDING
    residual = kkt.stationarity(run, gradient)
    most = max(kkt.tolerance, UNSTATED) if is_of_release_1 else kkt.tolerance
    yield OPTIMAL, residual, most * (1 + 1e-3)
    if residual > most * (1 + 1e-3):
        return  # what it says of its own convergence is beside the point
    yield "the starts agree with J and the other optima", _starts_disagree(result, run), 0
    if not is_of_release_1:
        stated, status = result.attrs.get("residual", np.nan), result.attrs["status"]
        if status in (CONVERGED, HELD):
            is_right = abs(stated - residual) <= 0.01 * residual + ROUNDING
            is_right = is_right and stated <= result.attrs["tolerance"]
        else:
            is_right = status in (CYCLING, NOT_CONVERGED) and stated >= 0.99 * residual
        yield "the saved status and residual are right", float(not is_right), 0


def _starts_disagree(result: xr.Dataset, run: Trajectory) -> float:
    """The other starts are not saved, so they are only held against each other, and against J."""
    if "start_objective" not in result:
        return 0.0
    found = result.start_objective.values[result.start_converged.values.astype(bool)]
    others = recorded_optima(result)
    is_listed = others == other_optima(run.J, found)
    is_best = (found >= run.J - 1e-5 * run.magnitude).all()
    is_among = result.attrs["status"] != CONVERGED or any(is_same_optimum(J, run.J) for J in found)
    return float(not (is_listed and is_best and is_among))


def _other_inputs(result: xr.Dataset, fresh: xr.Dataset, problem: Problem) -> list[str]:
    """What a result records otherwise than the problem has it. Functions go by their effects."""
    faults = [
        str(name)
        for name, labels in fresh.coords.items()
        if name in result.coords and labels.values.tolist() != result[name].values.tolist()
    ]
    saved, own = _recorded(result), _recorded(fresh)
    faults += [
        k
        for k in own | saved
        if k not in own or k not in saved or _gap(saved[k], own[k]) > ROUNDING
    ]
    with suppress(ValueError, TypeError):  # a paper's keywords must give these same inputs
        recipe = rebuilt(result, problem.recipe[0]) if problem.recipe else problem
        values = [
            (recipe.value(k), problem.value(k))
            for k in recipe.parameters.keys() & problem.parameters
        ]
        values += [
            (recipe.initial[k], v) for k, v in problem.initial.items() if k in recipe.initial
        ]
        if any(_gap(*pair) > ROUNDING for pair in values):
            faults.append("recipe")
    return faults


def _recorded(result: xr.Dataset) -> dict[str, Any]:
    """The inputs by name, less the names of functions, and less what is at its default."""
    inputs = recorded_inputs(result)
    found = {"steps": inputs["steps"], "dt": inputs.get("dt", 0), "use": sorted(inputs["use"])}
    for part in ("initial", "parameters"):
        for name, value in inputs[part].items():
            if not (part == "initial" and value == name):  # the states at time 0 are tested as such
                is_array = isinstance(value, str) and value in result
                found[name if part == "parameters" else f"initial_{name}"] = (
                    result[value] if is_array else value
                )
    for name, fields in [*inputs["controls"].items(), *inputs["budgets"].items()]:
        for field, value in fields.items():
            if value is not None and (field, value) not in [("shared", False), ("hold", 1)]:
                value = sorted(map(str, value)) if isinstance(value, list) else value
                found[f"{name}'s {field}"] = True if field in ("switch", "spend") else value
    return found | {k: result[k] for k in ("input_links", "input_link_weights") if k in result}


def _gap(saved: Any, fresh: Any) -> float:
    """The largest difference, as a share of the largest fresh value. NaN must meet NaN."""
    if isinstance(saved, xr.DataArray) and isinstance(fresh, xr.DataArray):
        saved = saved.transpose(*fresh.dims) if set(saved.dims) == set(fresh.dims) else np.nan
    saved, fresh = np.asarray(saved), np.asarray(fresh)
    if saved.shape != fresh.shape or not {saved.dtype.kind, fresh.dtype.kind} <= set("fiu"):
        return 0.0 if np.array_equal(saved, fresh) else np.inf
    differs = (saved != fresh) & ~(np.isnan(saved) & np.isnan(fresh))
    size = abs(fresh[np.isfinite(fresh)]).max(initial=0) or 1.0
    return float(
        np.nan_to_num(abs(saved[differs] - fresh[differs]).max(initial=0) / size, nan=np.inf)
    )


def rebuilt(result: xr.Dataset, build: Callable[..., Problem]) -> Problem:
    """What `build` makes of the keywords that a result records."""

    def revive(value: dict[str, Any]) -> Any:
        for kind in (ByTime, ByLink):
            if kind.__name__ in value:
                return kind(value[kind.__name__])
        return value

    recipe = json.loads(result.attrs["inputs"], object_hook=revive).get("recipe")
    if recipe is None:
        raise ValueError("result records no keywords")
    return build(**recipe["keywords"]).replace(**recipe["changes"])
