"""The smooth problem behind one pattern of the switches.

Its controls act by that pattern, whatever the state. Its limits keep the states to the pattern:
each is on the margin by which a switch's test holds, such as I − level for `x.I > p.level`.
"""

import copy
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

from epilib.core.problem import Problem
from epilib.core.results import switch_constraint_name
from epilib.solver.limits import CLEARANCE, SWITCH, Limit
from epilib.solver.model import Gauge, View
from epilib.solver.passes import Passes, Prices, Run
from epilib.solver.tracing import Trace, derived

SLACK = 1e-3  # of the stake: what the margins that are kept clear of the thresholds may cost
FAR = 1e100  # the margin of a test that the state has no part in


def with_prices(passes: Passes, run: Run, prices: Prices) -> Passes:
    """The passes that know every limit that has a price: with the margins, if one of them has."""
    is_known = prices.keys() <= {limit.name for limit in passes.limits}
    return passes if is_known else pinned(passes, run, run.on)


def pinned(passes: Passes, run: Run, wanted: Any) -> Passes:
    """The smooth problem in which the controls act at the `wanted` steps and sites."""
    smooth, box, problem = copy.copy(passes), passes.box, passes.problem
    switches = {lever.name: lever.switch for lever in passes.model.levers if lever.switch}
    gauges = [
        Gauge(
            switch_constraint_name(name),
            _margin(switch, passes.reader.example),
            during=True,
            at_end=False,
        )
        for name, switch in switches.items()
    ]
    levers = tuple(lever._replace(switch=None) for lever in passes.model.levers)
    smooth.model = passes.model._replace(levers=levers, gauges=(*passes.model.gauges, *gauges))
    smooth.pattern = pattern = np.array(run.on)
    smooth.forget()
    margins, pins = smooth.forward(run.u).spent, []
    for name in switches:
        own, margin = box.columns[name], abs(margins[switch_constraint_name(name)])
        matters = np.broadcast_to(box.movable | (box.none() != box.idle), box.shape)[:, own]
        if name in box.tied or (box.none() != box.idle)[:, own].any():
            pattern[:, own] |= wanted[:, own]  # it acts wherever its switch is on, like it or not
        else:
            pattern[:, own] = wanted[:, own]
            matters = matters & pattern[:, own]
        is_on = _by_place(problem, name, pattern[:, own])
        is_pinned = _by_place(problem, name, matters) & (margin < FAR)
        is_pinned[0] = False  # at step 0 the margin is what it is
        clearance = CLEARANCE * (margin[is_pinned].mean() if margin[is_pinned].any() else 1.0)
        bound, sign = np.where(is_pinned, -clearance, np.inf), np.where(is_on, -1.0, 1.0)
        pins.append(Limit(switch_constraint_name(name), name, SWITCH, "", bound, sign))
    smooth.limits = [*passes.limits, *pins]
    smooth.forget()
    return smooth


def _by_place(problem: Problem, control: str, by_site: np.ndarray) -> np.ndarray:
    """In each place, whether this holds for any of the sites that obey the switch there."""
    sites = problem.sites[control]
    found = np.zeros((problem.steps, problem.space.size), bool)
    np.logical_or.at(found.T, sites if sites.ndim == 1 else sites[:, 1], by_site.T)
    return found.reshape(problem.steps, *problem.space.shape)


def _margin(switch: Trace, example: View) -> Trace:
    """By how much a switch's test holds: a − b for `a > b`. It is negative where that fails."""

    def margin(view: View) -> Any:
        margins: dict[Any, Any] = {}
        of_state = set(switch.jaxpr.invars[: len(view.x)])
        for step, inputs, outputs in switch.walk(view):
            variables = [None if isinstance(v, Literal) else v for v in step.invars]
            if of_state.isdisjoint(variables):
                continue
            of_state.update(step.outvars)
            known = [margins.get(v, _far(x)) for v, x in zip(variables, inputs, strict=True)]
            has_margin = any(v in margins for v in variables)
            found = _through(step, inputs, known, has_margin, outputs[0].shape)
            if found is not None:
                margins[step.outvars[0]] = found
        last, value = switch.jaxpr.outvars[0], switch(view)
        if isinstance(last, Literal) or last not in of_state:
            return _far(value)
        return margins.get(last, _far(value)) if margins else value  # a switch is on above 0

    return derived(switch, "margin", margin, (example,))


def _far(value: Any) -> Any:
    return jnp.where(value > 0, FAR, -FAR)


def _through(step: Any, inputs: list[Any], margins: list[Any], has_margin: bool, shape: Any) -> Any:
    """The margin of an operation's result, if it has one."""
    name = step.primitive.name
    if name in ("gt", "ge") and not has_margin:
        return 1.0 * inputs[0] - inputs[1]
    if name in ("lt", "le") and not has_margin:
        return 1.0 * inputs[1] - inputs[0]
    if not has_margin:
        return None
    if name in ("and", "mul", "min"):
        return jnp.minimum(*margins)
    if name in ("or", "add", "max"):
        return jnp.maximum(*margins)
    if name == "select_n" and len(margins) == 3:
        test, otherwise, then = margins
        return jnp.maximum(jnp.minimum(test, then), jnp.minimum(-test, otherwise))
    if name in ("reduce_and", "reduce_or"):
        return (jnp.min if name == "reduce_and" else jnp.max)(margins[0], step.params["axes"])
    if name == "not":
        return -margins[0]
    if name in ("convert_element_type", "reshape", "squeeze"):
        return margins[0].reshape(shape)
    if name == "broadcast_in_dim":
        return jax.lax.broadcast_in_dim(margins[0], shape, step.params["broadcast_dimensions"])
    return None
