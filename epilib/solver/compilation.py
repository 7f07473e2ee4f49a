"""Turn a Problem into a `Model`, which holds its functions, and `ModelData`, its numbers."""

from collections.abc import Callable, Hashable, Mapping

import jax
import jax.numpy as jnp
import numpy as np

from epilib._jax import Array, Arrays, Trace, derived_trace, trace_user_function
from epilib.core.ode import ODE, TIME, runge_kutta
from epilib.core.problem import Problem
from epilib.core.spaces import Grid, Regions
from epilib.core.stepping import Links, Named, call, next_state, required_arguments
from epilib.core.terms import ByTime
from epilib.solver.bounds import ControlBounds
from epilib.solver.constraints import FINAL, PEAK, TOTAL, Constraint
from epilib.solver.model import (
    Arguments,
    ConstraintFunction,
    ContinuousTime,
    Model,
    ModelControl,
    ModelData,
)

# Traces by the id of their function. The function is kept too, so that its id is not reused.
TraceCache = dict[Hashable, tuple[object, Trace]]

# Above both of these, a product with the full matrix is faster than following each link.
MIN_DENSE_LINKS = 300
MIN_DENSE_SHARE = 0.2  # of all pairs of regions
INTEGRAL = "∫"  # the name under which an integral is carried beside the compartments


class Tracer:
    """Traces functions of one problem, so that each takes a single `Arguments`.

    `cache` has traces to reuse and add to. Pass one only if no function can have changed.
    """

    def __init__(self, problem: Problem, data: ModelData, cache: TraceCache | None = None) -> None:
        self.problem, self.shape = problem, problem.space.shape
        self.cache = {} if cache is None else cache
        x = dict.fromkeys(problem.initial, self.shape)
        u = {name: columns.shape for name, columns in data.columns.items()}
        p = {}
        for name, given in problem.parameters.items():
            shape = problem.value(name).shape
            p[name] = shape[1:] if isinstance(given, ByTime) else shape
        if problem.dt is not None:
            p[TIME] = ()
        links = {name: (array.shape, array.dtype) for name, array in data.links.items()}
        self.key = tuple(tuple(shapes.items()) for shapes in (x, u, p, links))
        distinct = {*x.values(), *u.values(), *p.values()}
        blank = {shape: jax.ShapeDtypeStruct(shape, np.float64) for shape in distinct}
        blanks = [{name: blank[shape] for name, shape in shapes.items()} for shapes in (x, u, p)]
        self.example = Arguments._make([*blanks, data.links])
        self.rates = None
        if isinstance(problem.step, ODE):
            self.rates = self.trace("rates", problem.step.rates, "x u p space", "rates")

    def trace(self, role: str, function: Callable, takes: str, returns: str = "numbers") -> Trace:
        """Trace a user's function, and check what it returns.

        Parameters
        ----------
        role
            What the function is to the user, for error messages.
        takes
            Its arguments, such as "x p". If one is z, the trace takes the costates as well.
        returns
            What it must return: "numbers" of any shape, numbers to take the "sum" of, one number
            for each of the "places", a "switch", a "state", its "rates", or "anything".
        """

        def adapter(at: Arguments, costates: Arrays | None = None) -> object:
            available = {
                "x": Named("compartment", at.x),
                "u": Named("control", at.u),
                "z": Named("costate", costates or {}),
                "p": Named("parameter", at.p),
                "space": Links(self.shape, **at.links),
            }
            returned = call(role, function, *(available[name] for name in takes.split()))
            return self._check_returned(role, returned, returns)

        example = (self.example, self.example.x) if "z" in takes else (self.example,)
        key = (self.key, takes, returns)
        if (role, id(function), key) not in self.cache:
            trace = trace_user_function(role, function, adapter, example, key)
            self.cache[role, id(function), key] = (function, trace)
        return self.cache[role, id(function), key][1]

    def over_step(self, trace: Trace, idle: Mapping[str, float] | None = None) -> Trace:
        """Return what a function adds up to in one step: its value, or under an ODE its integral.

        The integral repeats the stages of the Runge-Kutta step, and XLA merges the two. If `idle`
        is given, the integrand sees those controls in place of the ones that move the state.
        """
        rates, dt = self.rates, self.problem.dt
        if rates is None or dt is None:
            return trace

        def integrand(at: Arguments) -> jax.Array:
            if idle:
                at = at._replace(u={k: jnp.full_like(v, idle[k]) for k, v in at.u.items()})
            return trace(at)

        def integral(at: Arguments) -> Array:
            return integrate_step(rates, integrand, at, dt)[1]

        return derived_trace(trace, (rates, dt, *(idle or {}).items()), integral, (self.example,))

    def model(self, constraints: list[Constraint]) -> Model:
        """Trace all the functions of the problem."""
        problem, everything = self.problem, "x u p space"

        def optional(role: str, function: Callable | None, *form: str) -> Trace | None:
            return None if function is None else self.trace(role, function, *form)

        controls = tuple(
            ModelControl(
                name,
                control.idle,
                on_links=problem.sites[name].ndim == 2,
                switch=optional(f"{name}'s switch", control.switch, "x p", "switch"),
            )
            for name, control in problem.controls.items()
        )
        cost_takes_controls = required_arguments(problem.cost) > 2
        cost = optional("cost", problem.cost, everything if cost_takes_controls else "x p")
        cases_take_controls = required_arguments(problem.cases) > 2
        cases = optional("cases", problem.cases, everything if cases_take_controls else "x p")
        spending = optional("spending", problem.spending, everything)
        rates, dt = self.rates, problem.dt
        if rates is None or dt is None:
            step, ode = self.trace("step", problem.step, everything, "state"), None
        else:
            step = derived_trace(
                rates,
                ("step", dt),
                lambda at: integrate_step(rates, None, at, dt)[0],
                (self.example,),
            )
            idle = {c.name: c.idle for c in controls} if cost_takes_controls else None
            ode = ContinuousTime(dt, rates, cost, cost and self.over_step(cost, idle))
        return Model(
            shape=self.shape,
            compartments=tuple(problem.initial),
            controls=controls,
            constraints=tuple(map(self._constraint_function, constraints)),
            step=step,
            cost=cost and self.over_step(cost),
            # Under an ODE the controls move the state within a step, and so change any integral.
            cost_sees_controls=cost_takes_controls or ode is not None,
            final_cost=optional("final_cost", problem.final_cost, "x p"),
            cases=cases and self.over_step(cases),
            cases_at_end=not cases_take_controls and ode is None,
            spending=spending and self.over_step(spending),
            ode=ode,
        )

    def _constraint_function(self, constraint: Constraint) -> ConstraintFunction:
        name, kind = constraint.name, constraint.kind
        if kind == PEAK and self.problem.peak is not None:
            height = self.trace("peak", self.problem.peak, "x p", "sum")
            return ConstraintFunction(name, height, at_each_step=True, at_end=True)
        spend = self.problem.budgets[constraint.owner].spend
        returns = "places" if constraint.by_place else "sum"
        trace = self.trace(f"budget {constraint.owner}", spend, "x u p space", returns)
        if kind == TOTAL:
            return ConstraintFunction(name, self.over_step(trace), at_each_step=True, at_end=False)
        # A cap on the state alone is evaluated at step N too, to warn if the last state breaks it.
        reads_controls = trace.reads(len(self.example.x), len(self.example.u))
        return ConstraintFunction(name, trace, kind != FINAL, kind == FINAL or not reads_controls)

    def _check_returned(self, role: str, returned: object, returns: str) -> object:
        if returns == "anything":
            return returned
        if returns in ("state", "rates"):
            names = tuple(self.problem.initial)
            return next_state(role, returned, names, self.shape, constants=returns == "rates")
        try:
            values = jnp.asarray(returned, dtype=float) if returned is not None else None
        except (TypeError, ValueError):
            values = None
        if values is None:
            raise ValueError(
                f"{role} returns {type(returned).__name__}; return a number, or one for each place"
            )
        if returns == "switch":
            return call(role, jnp.broadcast_to, values, self.shape)
        if returns == "places" and values.shape != self.shape:
            raise ValueError(
                f"{role} returns shape {values.shape}; a limit in each place needs one value per "
                f"place, in shape {self.shape}. To limit a sum over the places, use per_step="
            )
        return values.sum() if returns == "sum" else values


def integrate_step(
    rates: Trace, integrand: Callable | None, at: Arguments, dt: Array | float
) -> tuple[Arrays, Array]:
    """Take one Runge-Kutta step. Return the new state, and the integrand's integral over it."""

    def derivative(state: Arrays, elapsed: Array | float) -> Arrays:
        x = {name: state[name] for name in at.x}
        now = at._replace(x=x, p={**at.p, TIME: at.p[TIME] + elapsed})
        return rates(now) | {INTEGRAL: integrand(now) if integrand else 0.0}

    end = dict(runge_kutta(derivative, {**at.x, INTEGRAL: 0.0}, dt))
    return end, end.pop(INTEGRAL)


def model_data(problem: Problem, bounds: ControlBounds) -> ModelData:
    """Gather a problem's constant parameters, its links, and the positions of its controls."""
    space = problem.space
    if isinstance(space, Regions):
        pairs, count, links = space.pairs, len(space.pairs), {"weight": space.weights}
        if _has_dense_links(space):
            links["matrix"] = np.zeros((space.size, space.size))
            links["matrix"][tuple(pairs.T)] = space.weights
    elif isinstance(space, Grid):
        pairs = controlled_links(problem)
        count, links = len(pairs) + 1, {}  # one last entry stands for all the other links
    else:
        pairs, count, links = np.zeros((0, 2), int), 0, {"weight": np.zeros(0)}
    links |= {"origin": pairs[:, 0].astype(np.int32), "destination": pairs[:, 1].astype(np.int32)}
    sites, columns = {}, {}
    for number, (name, own) in enumerate(problem.sites.items()):
        on_links = own.ndim == 2
        sites[name] = (space.find(own, pairs) if on_links else own).astype(np.int32)
        idle_column = bounds.shape[1] + number  # `Model.expand` appends the idle values to a row
        columns[name] = np.full(count if on_links else space.shape, idle_column, np.int32)
        columns[name].flat[sites[name]] = np.arange(len(own)) + bounds.columns[name].start
    constant = [name for name, given in problem.parameters.items() if not isinstance(given, ByTime)]
    return ModelData({name: problem.value(name) for name in constant}, links, sites, columns)


def controlled_links(problem: Problem) -> np.ndarray:
    """List every link that has a control, once, as rows of (origin, destination)."""
    lists = [sites for sites in problem.sites.values() if sites.ndim == 2]
    if len(lists) == 1:
        return lists[0]
    return np.unique(np.vstack([np.zeros((0, 2), int), *lists]), axis=0)


def _has_dense_links(space: Regions) -> bool:
    """Whether to use a full matrix. A region without links rules it out, since 0 · NaN is NaN."""
    has_many = len(space.pairs) > max(MIN_DENSE_LINKS, MIN_DENSE_SHARE * space.size**2)
    return has_many and all(len(np.unique(ends)) == space.size for ends in space.pairs.T)
