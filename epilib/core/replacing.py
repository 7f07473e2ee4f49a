"""The work of `Problem.replace`: from the arguments of one Problem, the arguments of another."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from epilib.core.ode import ODE
from epilib.core.terms import MAX_STEPS, ByTime, is_name
from epilib.core.values import integer, refuse_unknown

Keywords = dict[str, Any]  # the arguments of Problem, by name


def with_changes(old: Keywords, changes: Mapping[str, object]) -> Keywords:
    """Apply changes that name arguments, parameters, `initial_<name>` or `<control>_where`."""
    new, parameters = dict(old), old["parameters"]
    compartments = {f"initial_{name}": name for name in old["initial"]}
    controls = {f"{name}_where": name for name in old["controls"]}
    refuse_unknown(changes, [*parameters, *compartments, *controls, *old])
    # A parameter may have the name of an argument, such as `cost`. A number then refers to it.
    numeric = {
        name for name, value in changes.items() if name in parameters and not callable(value)
    }
    if "controls" in changes:
        new["use"] = None
    for name in old.keys() & changes.keys() - (numeric - {"steps"}):
        new[name] = changes[name]
    if "parameters" not in changes:
        new["parameters"] = _carried_over(parameters, old, new, changes)
    elif isinstance(new["parameters"], Mapping | None):
        # The bounds, prices and limits are parameters too, and stay unless they are given anew.
        given, named = dict(new["parameters"] or {}), [*filter(is_name, _term_values(new).values())]
        others = {k: v for k, v in parameters.items() if k in named and k not in given}
        new["parameters"] = given | _carried_over(others, old, new, changes)
    for name, value in changes.items():
        if name in numeric or (name in parameters and name not in old):
            new["parameters"] = {**new["parameters"], name: value}
        elif name in compartments:
            new["initial"] = {**new["initial"], compartments[name]: value}
        elif name in controls:
            control = replace(old["controls"][controls[name]], where=value)
            new["controls"] = {**new["controls"], controls[name]: control}
    return new


def with_dt(old: Keywords, dt: float) -> Keywords:
    """Cut the same span of time into steps of dt. Holds and ByTime values last as before."""
    old_dt, step = old["step"].dt, ODE(old["step"].rates, dt)

    def in_new_steps(what: str, steps: int) -> int:
        count = steps * old_dt / step.dt
        if abs(count - round(count)) > 1e-6 * count:
            raise ValueError(
                f"dt={step.dt:g} does not divide {what}, {steps * old_dt:g}; choose one that does"
            )
        return round(count)

    steps = integer("the number of steps", in_new_steps("the span", old["steps"]), 1, MAX_STEPS)
    parameters, controls = dict(old["parameters"]), dict(old["controls"])
    for name, value in old["parameters"].items():
        if isinstance(value, ByTime):
            parts = in_new_steps(f"the step at which {name} is given", 1)
            parameters[name] = ByTime(value.values.repeat(parts, axis=0)[: steps + 1])
    for name, control in old["controls"].items():
        if control.hold > 1:
            controls[name] = replace(control, hold=in_new_steps(f"{name}'s hold", control.hold))
    return old | {"step": step, "steps": steps, "parameters": parameters, "controls": controls}


def _carried_over(
    parameters: Keywords, old: Keywords, new: Keywords, changes: Mapping[str, object]
) -> Keywords:
    """Return old parameters, cut to a shorter run, less those that new terms give values to."""
    steps, stated, kept = integer("steps", new["steps"], 1, MAX_STEPS), _term_values(new), {}
    for name, value in parameters.items():
        if name in stated and not is_name(stated[name]):
            continue
        if isinstance(value, ByTime) and name not in changes:
            if steps > old["steps"]:
                raise ValueError(f"{name} covers {old['steps']} steps; give it for all {steps}")
            value = ByTime(value.values[: steps + 1])
        kept[name] = value
    return kept


def _term_values(arguments: Keywords) -> Keywords:
    """Return each bound, price and limit, which is a value or the name of a parameter."""
    stated = {
        f"{name}_{field}": getattr(control, field, None)
        for name, control in (arguments["controls"] or {}).items()
        for field in ("lower", "upper", "price")
    }
    for name, budget in (arguments["budgets"] or {}).items():
        stated |= {f"{name}_{kind}": limit for kind, limit in getattr(budget, "limits", {}).items()}
    return stated
