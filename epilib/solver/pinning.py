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

from epilib.solver.limits import CLEARANCE, SWITCH, Limit
from epilib.solver.model import Gauge, View
from epilib.solver.passes import Passes, Prices, Run
from epilib.solver.tracing import Trace, derived

SLACK = 1e-3  # of the stake: what the margins that are kept clear of the thresholds may cost
FAR = 1e100  # the margin of a test that the state has no part in


def with_prices(passes: Passes, run: Run, prices: Prices) -> Passes:
    """The passes that know every limit that has a price: with the margins, if one of them has."""
    is_known = prices.keys() <= {limit.name for limit in passes.limits}
    return passes if is_known else as_it_switches(passes, run)


def as_it_switches(passes: Passes, run: Run) -> Passes:
    """The problem with the run's own pattern, and a gauge for the margin of each switch."""
    fixed = copy.copy(passes)
    fixed.forget()
    fixed.pattern, model = run.on, passes.model
    switched = [lever for lever in model.levers if lever.switch]
    gauges = [
        Gauge(f"{k.name}_switch", _margin(k.switch, passes.reader.example), True, False)
        for k in switched
        if k.switch
    ]
    levers = tuple(lever._replace(switch=None) for lever in model.levers)
    fixed.model = model._replace(levers=levers, gauges=(*model.gauges, *gauges))
    unbounded = np.full((passes.problem.steps, *model.shape), np.inf)
    pins = [Limit(f"{k.name}_switch", k.name, SWITCH, "", unbounded) for k in switched]
    fixed.limits = [*passes.limits, *pins]
    margins = fixed.forward(run.u).spent
    fixed.limits = [
        *passes.limits,
        *(
            pin._replace(sign=np.where(_is_on(passes, run, pin, margins), -1.0, 1.0))
            for pin in pins
        ),
    ]
    return fixed


def pinned(passes: Passes, run: Run) -> Passes:
    """That problem, with a limit on each margin that must keep its sign."""
    fixed, box, problem = as_it_switches(passes, run), passes.box, passes.problem
    margins, gradient = fixed.forward(run.u).spent, passes.backward(run).gradient
    assert run.on is not None
    fixed.pattern = pattern = run.on.copy()
    for number, pin in enumerate(fixed.limits):
        if pin.kind != SWITCH:
            continue
        own, margin = box.columns[pin.owner], abs(margins[pin.name])
        matters = np.broadcast_to(box.movable | (box.none() != box.idle), box.shape)[:, own]
        # A control that is free to stay idle needs its switch on where it acts, and nothing more.
        if pin.owner not in box.tied and (box.none() == box.idle)[:, own].all():
            acts = (run.acting != box.idle) | (box.clip(run.u - gradient) != run.u)
            pattern[:, own] &= acts[:, own]
            matters = matters & pattern[:, own]
        is_pinned = np.zeros((problem.steps, problem.space.size), bool)
        np.logical_or.at(is_pinned.T, _places(passes, pin), matters.T)
        is_pinned = is_pinned.reshape(margin.shape) & (margin < FAR)
        if is_pinned.any():
            clearance = CLEARANCE * (margin[is_pinned].mean() or 1.0)
            # At step 0 the margin is what it is.
            bound = -np.where(np.arange(len(margin)) == 0, -np.inf, clearance).reshape(
                -1, *[1] * (margin.ndim - 1)
            )
            fixed.limits[number] = pin._replace(bound=np.where(is_pinned, bound, np.inf))
    fixed.forget()
    return fixed


def _places(passes: Passes, pin: Limit) -> np.ndarray:
    """For each site of a control, the place whose switch it obeys."""
    sites = passes.problem.sites[pin.owner]
    return sites if sites.ndim == 1 else sites[:, 1]


def _is_on(passes: Passes, run: Run, pin: Limit, margins: dict[str, np.ndarray]) -> np.ndarray:
    assert run.on is not None
    is_on = (margins[pin.name] > 0).reshape(len(run.u), -1)
    is_on[:, _places(passes, pin)] = run.on[:, passes.box.columns[pin.owner]]
    return is_on.reshape(pin.bound.shape)


def _margin(switch: Trace, example: View) -> Trace:
    """By how much a switch's test holds: for `a > b`, a − b. It is negative where the test fails."""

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
        last = switch.jaxpr.outvars[0]
        return (
            _far(switch(view))
            if isinstance(last, Literal)
            else margins.get(last, _far(switch(view)))
        )

    return derived(switch, "margin", margin, (example,))


def _far(value: Any) -> Any:
    return jnp.where(value > 0, FAR, -FAR)


def _through(step: Any, inputs: list[Any], margins: list[Any], has_margin: bool, shape: Any) -> Any:
    """The margin of an operation's result, if it has one."""
    name = step.primitive.name
    if name in ("gt", "ge", "lt", "le") and not has_margin:
        return (inputs[0] * 1.0 - inputs[1]) * (1 if name[0] == "g" else -1)
    if not has_margin:
        return None
    if name in ("and", "or"):
        return (jnp.minimum if name == "and" else jnp.maximum)(*margins)
    if name in ("reduce_and", "reduce_or"):
        return (jnp.min if name == "reduce_and" else jnp.max)(margins[0], step.params["axes"])
    if name == "not":
        return -margins[0]
    if name in ("convert_element_type", "reshape", "squeeze"):
        return margins[0].reshape(shape)
    if name == "broadcast_in_dim":
        return jax.lax.broadcast_in_dim(margins[0], shape, step.params["broadcast_dimensions"])
    return None
