"""What `Problem.replace` does: from a problem and some changes, the arguments of another."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from epilib.core.ode import ODE
from epilib.core.terms import MAX_STEPS, ByTime, is_name
from epilib.core.values import integer, refuse_unknown

if TYPE_CHECKING:
    from epilib.core.problem import Problem

Arguments = dict[str, Any]  # of Problem


def changed(problem: "Problem", changes: Mapping[str, Any]) -> Arguments:
    arguments = problem._arguments()
    starts = {f"initial_{name}": name for name in problem.initial}
    wheres = {f"{name}_where": name for name in problem.controls}
    refuse_unknown(changes, [*problem.parameters, *starts, *wheres, *arguments])
    # A parameter may be named like an argument, such as `cost`. A number is then meant for it.
    numeric = {k for k, v in changes.items() if k in problem.parameters and not callable(v)}
    if "controls" in changes:
        arguments["use"] = None
    for name in arguments.keys() & changes.keys() - (numeric - {"steps"}):
        arguments[name] = changes[name]
    if "parameters" not in changes:
        arguments["parameters"] = _still_good(problem, arguments, changes)
    for name, value in changes.items():
        if name in numeric or (name in problem.parameters and name not in arguments):
            arguments["parameters"] = {**arguments["parameters"], name: value}
        elif name in starts:
            arguments["initial"] = {**arguments["initial"], starts[name]: value}
        elif name in wheres:
            control = replace(problem.controls[wheres[name]], where=value)
            arguments["controls"] = {**arguments["controls"], wheres[name]: control}
    return arguments


def _still_good(
    problem: "Problem", arguments: Arguments, changes: Mapping[str, Any]
) -> dict[str, Any]:
    """The parameters, cut to a shorter run, and less those that new controls or budgets give."""
    steps = integer("steps", arguments["steps"], 1, MAX_STEPS)
    given = {
        f"{name}_{field}": getattr(control, field, None)
        for name, control in (arguments["controls"] or {}).items()
        for field in ("lower", "upper", "price")
    }
    for name, budget in (arguments["budgets"] or {}).items():
        given |= {f"{name}_{k}": v for k, v in getattr(budget, "limits", {}).items()}
    kept = {}
    for name, value in problem.parameters.items():
        if name in given and not is_name(given[name]):
            continue
        if isinstance(value, ByTime) and name not in changes:
            if steps > problem.steps:
                raise ValueError(f"{name} covers {problem.steps} steps; give it for all {steps}")
            value = ByTime(value.values[: steps + 1])
        kept[name] = value
    return kept


def with_dt(problem: "Problem", earlier: ODE, dt: Any) -> Arguments:
    """The same span of time. What is given by step, and each hold, last as long as before."""
    step = ODE(earlier.rates, dt)

    def whole(what: str, steps: int) -> int:
        count = steps * earlier.dt / step.dt
        if abs(count - round(count)) > 1e-6 * count:
            raise ValueError(
                f"dt={step.dt:g} does not divide {what}, {steps * earlier.dt:g}; choose one "
                "that does"
            )
        return round(count)

    steps = integer("the number of steps", whole("the span", problem.steps), 1, MAX_STEPS)
    parameters, controls = dict(problem.parameters), dict(problem.controls)
    for name, value in problem.parameters.items():
        if isinstance(value, ByTime):
            parts = whole(f"the step at which {name} is given", 1)
            parameters[name] = ByTime(value.values.repeat(parts, axis=0)[: steps + 1])
    for name, control in problem.controls.items():
        if control.hold > 1:
            controls[name] = replace(control, hold=whole(f"{name}'s hold", control.hold))
    changes = {"step": step, "steps": steps, "parameters": parameters, "controls": controls}
    return problem._arguments() | changes
