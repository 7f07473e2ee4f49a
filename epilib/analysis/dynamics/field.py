"""How the state changes: the rates of an ODE, or what a stepper adds in one step.

A state is one vector here: every place of the first compartment, then of the second, and so on.
"""

import copy
import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from epilib._jax import Arrays, Trace
from epilib.analysis.dynamics import linear
from epilib.core.problem import Problem
from epilib.core.values import hint, within
from epilib.solver import Arguments, Objective


class Change(NamedTuple):
    """The pure function. `given` holds the controls, the parameters and the links."""

    trace: Trace
    names: tuple[str, ...]
    shape: tuple[int, ...]
    is_stepper: bool

    def __call__(self, x: Any, given: Arguments) -> Any:
        state = dict(zip(self.names, x.reshape(len(self.names), *self.shape), strict=True))
        found = self.trace(given._replace(x=state))
        return jnp.concatenate([found[name].ravel() for name in self.names]) - x * self.is_stepper

    def jacobian(self, x: Any, given: Arguments) -> Any:
        return jax.jacfwd(lambda x: self(x, given))(x)

    def times(self, x: Any, given: Arguments, v: Any) -> Any:
        return jax.jvp(lambda x: self(x, given), (x,), (v,))[1]

    def transposed(self, x: Any, given: Arguments, w: Any) -> Any:
        return jax.vjp(lambda x: self(x, given), x)[1](w)[0]

    def slopes(self, x: Any, given: Arguments, w: Any) -> Arrays:
        """The gradient of w · change in the parameters."""
        return jax.grad(lambda p: w @ self(x, given._replace(p=p)))(given.p)

    def curvature(self, x: Any, given: Arguments, w: Any, v: Any) -> tuple[Any, Arrays]:
        """The gradient of w · Jacobian · v, in the state and in the parameters."""
        return jax.grad(lambda x, p: w @ self.times(x, given._replace(p=p), v), (0, 1))(x, given.p)


@partial(jax.jit, static_argnums=(0, 1))
def _compiled(change: Change, method: str, *arguments: Any) -> Any:
    return getattr(change, method)(*arguments)


class Field:
    """A problem's change at time 0, without intervention."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.objective = problem, Objective.of(problem)
        model, self.places = self.objective.model, problem.space.size
        self.names = list(problem.initial)
        trace = model.ode.rates if model.ode else model.step
        self.change = Change(trace, model.compartments, model.shape, model.ode is None)
        self.pattern = linear.Pattern(problem.space)
        self.first = self.vector(problem.initial)
        self.given: Arguments = self.at_step(0, self.objective.bounds.idle).given

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.compute("__call__", x)

    def compute(self, method: str, x: np.ndarray, *more: Any) -> Any:
        with jax.enable_x64(True):
            return jax.tree.map(np.array, _compiled(self.change, method, x, self.given, *more))

    def jacobian(self, x: np.ndarray) -> linear.Matrix:
        if len(x) <= linear.DENSE:
            return self.compute("jacobian", x)
        products = (partial(self.compute, method, x) for method in ("times", "transposed"))
        return self.pattern.sparse_if_exact(linear.by_products(len(x), *products))

    def effects(self, x: np.ndarray) -> np.ndarray:
        """By row, column and place: how a row's compartment answers more of a column's."""
        more = [self.samples(1)[0] * self.among([name]) for name in self.names]
        columns = np.array([self.compute("times", x, v) for v in more])
        return columns.reshape(len(more), len(more), self.places).transpose(1, 0, 2)

    def at_step(self, step: int, controls: np.ndarray) -> "Field":
        """With the parameters of that step, under a row of controls."""
        objective, other = self.objective, copy.copy(self)
        padded = np.append(controls, [control.idle for control in objective.model.controls])
        u = {name: padded[np.asarray(at)] for name, at in objective.data.columns.items()}
        p = dict(objective.data.parameters) | {
            name: values[step] for name, values in objective.varying.items()
        }
        other.given = Arguments({}, u, p, objective.data.links)
        return other

    def with_parameters(self, changes: Mapping[str, Any]) -> "Field":
        other = copy.copy(self)
        other.given = self.given._replace(p={**self.given.p, **changes})
        return other

    def with_trace(self, trace: Trace) -> "Field":
        other = copy.copy(self)
        other.change = self.change._replace(trace=trace)
        return other

    def reads(self, parameter: str) -> bool:
        position = len(self.names) + len(self.given.u) + sorted(self.given.p).index(parameter)
        return self.change.trace.reads(position, 1)

    def warn_if_varying(self, what: str) -> None:
        varying = self.objective.varying.items()
        names = [k for k, values in varying if np.ptp(values, axis=0).any() and self.reads(k)]
        if names:
            warnings.warn(
                f"the model changes in time, through p.{', p.'.join(names)}, so {what} holds for "
                "its rates at time 0 alone",
                RuntimeWarning,
                stacklevel=3,
            )

    def vector(self, state: Mapping[Any, Any]) -> np.ndarray:
        shape = self.problem.space.shape
        return np.concatenate([np.broadcast_to(state[k], shape).ravel() for k in self.names]) * 1.0

    def stated(self, role: str, state: Any, rest: np.ndarray) -> np.ndarray:
        """A state that a user gives. The compartments that it leaves out are as in `rest`."""
        if not isinstance(state, Mapping):
            raise ValueError(f"{role} is {state!r:.60}; give a dict of compartments")
        values = dict(zip(self.names, self.by_compartment(rest), strict=True))
        for name in listed(role, state, self.names):
            field = f"{role}'s {name}"
            values[name] = within(field, self.problem.space.field(field, state[name]), 0)
        return self.vector(values)

    def by_compartment(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(len(self.names), *self.problem.space.shape)

    def totals(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(len(self.names), -1).sum(axis=1)

    def among(self, names: Iterable[str]) -> np.ndarray:
        """Whether each entry of a state belongs to one of these compartments."""
        return np.isin(self.names, [names] if isinstance(names, str) else list(names)).repeat(
            self.places
        )

    def labelled(self, x: np.ndarray) -> xr.Dataset:
        space = self.problem.space
        parts = zip(self.names, self.by_compartment(x), strict=True)
        return xr.Dataset({name: (space.dims, values) for name, values in parts}, space.coords)

    def samples(self, count: int) -> np.ndarray:
        """Seeded states of about the first one's size, in which no compartment is empty."""
        people = self.first.reshape(len(self.names), -1).mean(axis=0)
        sizes = np.tile(np.where(people > 0, people, people.mean() or 1.0), len(self.names))
        return sizes * np.random.default_rng(0).uniform(0.2, 1, (count, len(sizes)))


def listed(role: str, given: Any, known: Iterable[str]) -> list[str]:
    """One name or several, each of them known."""
    known, is_several = list(known), isinstance(given, Iterable) and not isinstance(given, str)
    names = list(given) if is_several else [given]
    if not names:
        raise ValueError(f"{role} is empty. {hint('', known)}")
    for name in names:
        if name not in known:
            raise ValueError(f"{role} has the unknown name {name!r}. {hint(name, known)}")
    return list(dict.fromkeys(names))
