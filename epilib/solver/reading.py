"""Turn a Problem into a Model, which holds its functions, and Inputs, which hold its numbers."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epilib.core.ode import ODE, TIME
from epilib.core.problem import Problem
from epilib.core.spaces import Grid, Regions
from epilib.core.stepping import Links, Named, call, next_state, required_arguments
from epilib.core.terms import ByTime
from epilib.solver import continuous
from epilib.solver.limits import FINAL, PEAK, TOTAL, Limit
from epilib.solver.model import Flow, Gauge, Inputs, Lever, Model, View
from epilib.solver.policy import Box
from epilib.solver.tracing import Trace, trace

Known = dict[Any, tuple[Any, Trace]]  # each with its function, which keeps its id from reuse


class Reader:
    """Traces functions of one problem. Each trace takes a View.

    known: traces to reuse and add to, from a caller who knows that no function has changed.
    """

    def __init__(self, problem: Problem, inputs: Inputs, known: Known | None = None) -> None:
        self.problem, self.shape = problem, problem.space.shape
        self.known = {} if known is None else known
        p = {
            name: problem.value(name).shape[isinstance(value, ByTime) :]
            for name, value in problem.parameters.items()
        }
        if problem.dt is not None:
            p[TIME] = ()
        u = {name: columns.shape for name, columns in inputs.columns.items()}
        shapes = [dict.fromkeys(problem.initial, self.shape), u, p]
        links = {name: (ends.shape, ends.dtype) for name, ends in inputs.links.items()}
        self.key = tuple(tuple(part.items()) for part in [*shapes, links])
        arrays = {
            shape: jax.ShapeDtypeStruct(shape, np.float64) for d in shapes for shape in d.values()
        }
        parts = [{name: arrays[shape] for name, shape in part.items()} for part in shapes]
        self.example = View._make([*parts, inputs.links])
        self.rates = None
        if isinstance(problem.step, ODE):
            self.rates = self.trace("rates", problem.step.rates, "x u p space", "rates")

    def trace(self, role: str, function: Any, takes: str, gives: str = "numbers") -> Trace:
        """takes: its arguments, as "x p". If one is z, the trace takes the costates after the View.

        gives: "numbers" in any shape, their "sum", one for each of the "places", a "state",
            its "rates", or "anything".
        """

        def adapter(view: View, z: Any = None) -> Any:
            known = {
                "x": Named("compartment", view.x),
                "u": Named("control", view.u),
                "z": Named("costate", z or {}),
                "p": Named("parameter", view.p),
                "space": Links(self.shape, **view.links),
            }
            given = call(role, function, *(known[name] for name in takes.split()))
            return self._checked(role, given, gives)

        example = (self.example, self.example.x) if "z" in takes else (self.example,)
        key = (self.key, takes, gives)
        if (role, id(function), key) not in self.known:
            found = trace(role, function, adapter, example, key)
            self.known[role, id(function), key] = (function, found)
        return self.known[role, id(function), key][1]

    def over_step(self, trace: Trace, idle: dict[str, float] | None = None) -> Trace:
        """What a function adds up to in one step: its value, or under an ODE its integral."""
        if self.rates is None or self.problem.dt is None:
            return trace
        return continuous.integral(self.rates, self.problem.dt, self.example, trace, idle)

    def _checked(self, role: str, given: Any, gives: str) -> Any:
        if gives == "anything":
            return given
        if gives in ("state", "rates"):
            names = tuple(self.problem.initial)
            return next_state(role, given, names, self.shape, constants=gives == "rates")
        try:
            values = jnp.asarray(given, dtype=float) if given is not None else None
        except (TypeError, ValueError):
            values = None
        if values is None:
            raise ValueError(
                f"{role} returns {type(given).__name__}; return a number, or one for each place"
            )
        if gives == "switch":
            return call(role, jnp.broadcast_to, values, self.shape)
        if gives == "places" and values.shape != self.shape:
            raise ValueError(
                f"{role} returns shape {values.shape}; a limit in each place needs one value per "
                f"place, in shape {self.shape}. To limit a sum over the places, use per_step="
            )
        return values.sum() if gives == "sum" else values

    def model(self, limits: list[Limit]) -> Model:
        problem, whole = self.problem, "x u p space"

        def optional(role: str, function: Any, takes: str, gives: str = "numbers") -> Trace | None:
            return None if function is None else self.trace(role, function, takes, gives)

        levers = [
            Lever(
                name,
                control.idle,
                problem.sites[name].ndim == 2,
                optional(f"{name}'s switch", control.switch, "x p", "switch"),
            )
            for name, control in problem.controls.items()
        ]
        sees = required_arguments(problem.cost) > 2  # whether the cost sees the controls
        cost = optional("cost", problem.cost, whole if sees else "x p")
        cases = optional("cases", problem.cases, "x p")
        spending = optional("spending", problem.spending, whole)
        if self.rates is None or problem.dt is None:
            step, flow = self.trace("step", problem.step, whole, "state"), None
        else:
            step = continuous.stepper(self.rates, problem.dt, self.example)
            idle = {lever.name: lever.idle for lever in levers} if sees else None
            flow = Flow(problem.dt, self.rates, cost, cost and self.over_step(cost, idle))
        return Model(
            shape=self.shape,
            compartments=tuple(problem.initial),
            levers=tuple(levers),
            gauges=tuple(self._gauge(limit) for limit in limits),
            step=step,
            cost=cost and self.over_step(cost),
            cost_sees_controls=sees or flow is not None,  # they move the state within a step
            final_cost=optional("final_cost", problem.final_cost, "x p"),
            cases=cases and self.over_step(cases),
            spending=spending and self.over_step(spending),
            flow=flow,
        )

    def _gauge(self, limit: Limit) -> Gauge:
        if limit.kind == PEAK:
            height = self.trace("peak", self.problem.peak, "x p", "sum")
            return Gauge(limit.name, height, during=True, at_end=True)
        spend = self.problem.budgets[limit.owner].spend
        gives = "places" if limit.by_place else "sum"
        traced = self.trace(f"budget {limit.owner}", spend, "x u p space", gives)
        # A cap on the state alone is read at step N too, to tell whether the last state breaks it.
        on_state = not traced.reads(len(self.example.x), len(self.example.u))
        at_end = limit.kind == FINAL or (limit.kind != TOTAL and on_state)
        traced = self.over_step(traced) if limit.kind == TOTAL else traced
        return Gauge(limit.name, traced, during=limit.kind != FINAL, at_end=at_end)


def controlled_links(problem: Problem) -> np.ndarray:
    """Every link that has a control, once."""
    lists = [sites for sites in problem.sites.values() if sites.ndim == 2]
    if len(lists) == 1:
        return lists[0]
    return np.unique(np.vstack([np.zeros((0, 2), int), *lists]), axis=0)


def inputs(problem: Problem, box: Box) -> Inputs:
    space = problem.space
    if isinstance(space, Regions):
        pairs, count, links = space.pairs, len(space.pairs), {"weight": space.weights}
        if _is_dense(space):
            links["matrix"] = np.zeros((space.size, space.size))
            links["matrix"][tuple(pairs.T)] = space.weights
    elif isinstance(space, Grid):
        pairs = controlled_links(problem)
        count, links = len(pairs) + 1, {}
    else:
        pairs, count, links = np.zeros((0, 2), int), 0, {"weight": np.zeros(0)}
    links |= {"origin": pairs[:, 0].astype(np.int32), "destination": pairs[:, 1].astype(np.int32)}
    sites, columns = {}, {}
    for number, (name, own) in enumerate(problem.sites.items()):
        sites[name] = (own if own.ndim == 1 else space.find(own, pairs)).astype(np.int32)
        columns[name] = np.full(
            space.shape if own.ndim == 1 else count, box.shape[1] + number, np.int32
        )
        columns[name].flat[sites[name]] = np.arange(len(own)) + box.columns[name].start
    fixed = {
        k: problem.value(k) for k, v in problem.parameters.items() if not isinstance(v, ByTime)
    }
    return Inputs(fixed, links, sites, columns)


def _is_dense(space: Regions) -> bool:
    """Whether a product with the whole matrix is faster than following each link.

    A region without links must not pass on a NaN, as 0 · NaN in such a product would.
    """
    is_crowded = len(space.pairs) > max(300, space.size**2 / 5)
    return is_crowded and all(len(np.unique(ends)) == space.size for ends in space.pairs.T)
