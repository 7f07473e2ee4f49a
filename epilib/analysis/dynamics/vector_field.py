"""A model as a vector field f: the rates of an ODE, or what a stepper adds in one step.

A state x is one vector here. It lists every place of the first compartment, then every place of
the second, and so on. Derivatives of f are exact. Where f has a kink, as every guard against
negative values has at 0, they are taken from the side on which no compartment is negative.
"""

import copy
import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array
from numpy.typing import ArrayLike

from epilib._jax import Trace, evaluate_one_sided, evaluate_with_fixed_denominators, run_compiled
from epilib.analysis.dynamics import linear_algebra
from epilib.core.problem import Problem
from epilib.core.values import hint, number, within
from epilib.solver import Arguments, Objective, read_controls

# One-sided derivatives approach a state from a direction in which the occupied compartments lose
# a small share, and the empty ones gain a smaller share of the largest compartment. The infected
# gain less than the others lose, so that an eliminated compartment, N − S − I, grows too. The
# other empty compartments gain far less again, so that an empty place gains no susceptible people.
OCCUPIED_LOSS, INFECTED_GAIN, OTHER_GAIN = 1e-8, 1e-10, 1e-18
# The share of infected people in states that probe a model's structure. It is small enough that no
# guard against negative values acts, and large enough that infection stands out from rounding.
LOW_PREVALENCE = 0.01
# What stands in for a parameter of 0, so that the terms that it multiplies can be seen.
SMALL_PARAMETER = 1e-6
# Derivatives from two directions count as the same if they agree to this relative error.
DERIVATIVE_AGREEMENT = 1e-6


class Conditions(NamedTuple):
    """The numbers that f depends on besides the state. New values need no new compilation."""

    arguments: Arguments  # the controls, the parameters and the links
    direction: np.ndarray  # the side from which derivatives are taken
    denominators_at: np.ndarray | None  # a state at which all denominators are held


class PureField(NamedTuple):
    """The vector field and its derivatives as pure JAX functions, ready for compilation."""

    model: Trace  # the rates, or the stepper
    is_stepper: bool
    names: tuple[str, ...]
    shape: tuple[int, ...]
    subtracted: Trace | None = None  # terms to take out of the model, by compartment

    def value(self, x: Array, conditions: Conditions) -> Array:
        def change(x: Array) -> Array:
            arguments = conditions.arguments._replace(x=self.unflatten(x))
            total = self._flatten(self.model(arguments)) - x * self.is_stepper
            return total - self._flatten(self.subtracted(arguments)) if self.subtracted else total

        if conditions.denominators_at is None:
            return change(x)
        return evaluate_with_fixed_denominators(change, x, jnp.asarray(conditions.denominators_at))

    def jacobian(self, x: Array, conditions: Conditions) -> Array:
        return jax.jacfwd(self._one_sided)(x, conditions)

    def jvp(self, x: Array, conditions: Conditions, v: Array) -> Array:
        return jax.jvp(lambda x: self._one_sided(x, conditions), (x,), (v,))[1]

    def gradients(
        self, x: Array, conditions: Conditions, w: Array, v: Array | None
    ) -> tuple[Array, dict[str, Array]]:
        def weighted(x: Array, p: dict[str, Array]) -> Array:
            varied = conditions._replace(arguments=conditions.arguments._replace(p=p))
            return w @ (self._one_sided(x, varied) if v is None else self.jvp(x, varied, v))

        return jax.grad(weighted, (0, 1))(x, conditions.arguments.p)

    def unflatten(self, x: Array | np.ndarray) -> dict[str, Any]:
        """Return a state as a dict of compartments, each in the shape of the space."""
        return dict(zip(self.names, x.reshape(-1, *self.shape), strict=True))

    def _one_sided(self, x: Array, conditions: Conditions) -> Array:
        value = partial(self.value, conditions=conditions)
        return evaluate_one_sided(value, x, jnp.asarray(conditions.direction))

    def _flatten(self, compartments: Mapping[str, Array]) -> Array:
        return jnp.concatenate([compartments[name].ravel() for name in self.names])


class VectorField:
    """The vector field of a problem on NumPy arrays: at time 0, and with the controls idle.

    `replace`, `at_step` and the methods named `with_…` return a copy under other conditions.

    Attributes
    ----------
    is_infected
        Which entries of a state belong to the infected compartments.
    denominators_at
        If this is a state, everything that the model divides by, such as N, keeps its value there.
    """

    def __init__(self, problem: Problem, infected: Iterable[str] = ()) -> None:
        self.problem, self.objective = problem, Objective.of(problem)
        self.names, self.places = list(problem.initial), problem.space.size
        model = self.objective.model
        trace = model.ode.rates if model.ode else model.step
        self.space = problem.space
        self.pure = PureField(trace, problem.dt is None, tuple(self.names), self.space.shape)
        self.sparsity = linear_algebra.SparsityPattern(self.space)
        self.initial = self.flatten(problem.initial)
        self.is_infected = self.mask(infected)
        self.arguments: Arguments = self.at_step(0, self.objective.bounds.idle).arguments
        self.denominators_at: np.ndarray | None = None
        # The compartments gain unequal amounts, so that ties between two of them are broken.
        self._gains = np.geomspace(1, 0.1, len(self.names)).repeat(self.places)
        # The infected count only where there is nobody else, since they may be pathogens.
        counted = self.initial * ~self.is_infected
        people = self.by_place(counted if counted.any() else self.initial).mean(axis=0)
        people = np.where(people > 0, people, people.mean() or 1.0)
        self.typical = np.tile(people, len(self.names))  # the scale of each entry of a state
        self.sample = self.sample_states(1)[0]  # a state of that scale with nothing empty

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self._evaluate("value", x)

    def jacobian(self, x: np.ndarray) -> linear_algebra.Matrix:
        """Return the Jacobian J at x, in the form that suits its size and sparsity."""
        if len(x) > linear_algebra.ALWAYS_DENSE:
            operator = linear_algebra.as_operator(
                len(x), partial(self.jvp, x), lambda w: self.gradients(x, w)[0]
            )
            matrix = self.sparsity.recover(operator)
            if matrix is not None:
                return matrix
            if len(x) > linear_algebra.MAX_DENSE:
                return operator
        return self._evaluate("jacobian", x)

    @np.errstate(invalid="ignore")
    def jvp(self, x: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return J · v. A small model uses its whole Jacobian, which saves a compilation."""
        if len(x) <= linear_algebra.ALWAYS_DENSE:
            return self.jacobian(x) @ v
        return self._evaluate("jvp", x, v)

    def gradients(
        self, x: np.ndarray, w: np.ndarray, v: np.ndarray | None = None
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Return the gradients of w · f, or of w · J · v, in the state and in the parameters."""
        return self._evaluate("gradients", x, w, v)

    @np.errstate(invalid="ignore")
    def responses(self, x: np.ndarray) -> np.ndarray:
        """Return how each compartment's rate responds to more people in each compartment.

        This is the Jacobian in brief. Entry [i, j, k] is the change in the rate of compartment i
        in place k when compartment j grows by a typical amount in all places.
        """
        increases = np.array([self.sample * self.mask([name]) for name in self.names])
        if len(x) <= linear_algebra.ALWAYS_DENSE:
            columns = increases @ self.jacobian(x).T
        else:
            columns = np.array([self.jvp(x, v) for v in increases])
        return columns.reshape(len(self.names), -1, self.places).swapaxes(0, 1)

    def is_differentiable(self, x: np.ndarray) -> bool:
        """Whether the rates of the infected have finite derivatives in the infected at x.

        The one-sided derivatives must be the same from two different directions. They are not for
        a power of I below 1, or for the minimum of two infected compartments.
        """
        other = self.replace(_gains=self._gains[::-1] / 7)  # in other proportions, and nearer to x
        increase = self.sample * self.is_infected
        first, second = (field.jvp(x, increase)[self.is_infected] for field in (self, other))
        if not np.isfinite(first).all():
            return False
        return abs(first - second).max() <= DERIVATIVE_AGREEMENT * abs(first).max()

    def _evaluate(self, method: str, x: np.ndarray, *vectors: np.ndarray | None) -> Any:
        """Call a compiled method of `PureField` under the present conditions."""
        shares = self._gains * np.where(self.is_infected, INFECTED_GAIN, OTHER_GAIN)
        gains = shares * (abs(x).max() or self.typical.max())
        direction = np.where(x == 0, gains, -OCCUPIED_LOSS * x)
        conditions = Conditions(self.arguments, direction, self.denominators_at)
        return run_compiled(self.pure, method, x, conditions, *vectors)

    def replace(self, **attributes: Any) -> Self:
        """Return a copy in which these attributes have other values."""
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    def at_step(self, step: int, controls: np.ndarray) -> Self:
        """Use the parameters of that step, and one row of the solver's matrix of controls."""
        objective = self.objective
        padded = np.append(controls, [control.idle for control in self.problem.controls.values()])
        u = {name: padded[np.asarray(at)] for name, at in objective.data.columns.items()}
        varying = {name: rows[step] for name, rows in objective.varying.items()}
        p = {**objective.data.parameters, **varying}
        return self.replace(arguments=Arguments({}, u, p, objective.data.links))

    def with_controls(self, controls: Mapping[str, ArrayLike] | None) -> Self:
        """Hold the controls that a user names at constant values, and leave the others idle."""
        constants = {k: number(f"the control {k}", v) for k, v in check_controls(controls).items()}
        return self.at_step(0, read_controls(self.objective.bounds, constants)[0])

    def with_parameters(self, changes: Mapping[str, np.ndarray]) -> Self:
        """Replace the values of some parameters."""
        return self.replace(arguments=self.arguments._replace(p={**self.arguments.p, **changes}))

    def with_nonzero(self, parameters: Iterable[str]) -> Self:
        """Give a small positive value to each of these parameters that is 0 everywhere."""
        p = {name: np.asarray(self.arguments.p[name]) for name in parameters}
        return self.with_parameters({k: v + SMALL_PARAMETER for k, v in p.items() if not v.any()})

    def uses(self, parameter: str) -> bool:
        """Whether the model's function uses this parameter."""
        position = (
            len(self.names) + len(self.arguments.u) + sorted(self.arguments.p).index(parameter)
        )
        return self.pure.model.reads(position, 1)

    def warn_if_time_dependent(self, result: str) -> None:
        """Warn that a result holds at time 0 only, if the model has rates that vary in time."""
        varying = self.objective.varying.items()
        names = [k for k, values in varying if np.ptp(values, axis=0).any() and self.uses(k)]
        if names:
            warnings.warn(
                f"the model changes in time, through p.{', p.'.join(names)}, so {result} holds for "
                "its rates at time 0 alone",
                RuntimeWarning,
                stacklevel=3,
            )

    def flatten(self, state: Mapping[Any, Any]) -> np.ndarray:
        """Return a mapping of compartments as one vector."""
        shape = self.space.shape
        return np.concatenate([np.broadcast_to(state[k], shape).ravel() for k in self.names]) * 1.0

    def read_state(self, role: str, state: Mapping[str, Any], default: np.ndarray) -> np.ndarray:
        """Return a state that a user gives. Compartments that it omits are as in `default`."""
        if not isinstance(state, Mapping):
            raise ValueError(f"{role} is {state!r:.60}; give a dict of compartments")
        values = self.pure.unflatten(default)
        for name in read_names(role, state, self.names):
            label = f"{role}'s {name}"
            values[name] = within(label, self.space.field(label, state[name]), 0)
        return self.flatten(values)

    def to_dataset(self, x: np.ndarray) -> xr.Dataset:
        """Return a state with its compartments named and its places labelled."""
        variables = {k: (self.space.dims, v) for k, v in self.pure.unflatten(x).items()}
        return xr.Dataset(variables, self.space.coords)

    def by_place(self, x: np.ndarray) -> np.ndarray:
        """Return a state with a row for each compartment and a column for each place."""
        return x.reshape(-1, self.places)

    def totals(self, x: np.ndarray) -> np.ndarray:
        """Return the sum of each compartment over the places."""
        return self.by_place(x).sum(axis=1)

    def mask(self, names: Iterable[str]) -> np.ndarray:
        """Return whether each entry of a state belongs to one of these compartments."""
        return np.isin(self.names, list(names)).repeat(self.places)

    def sample_states(self, count: int, prevalence: float = 1.0) -> np.ndarray:
        """Return seeded random states of a typical size, in which no compartment is empty.

        The infected compartments are scaled by `prevalence`.
        """
        sizes = self.typical * np.where(self.is_infected, prevalence, 1)
        return sizes * np.random.default_rng(0).uniform(0.2, 1, (count, len(sizes)))


def read_names(role: str, given: str | Iterable[str], known: Iterable[str]) -> list[str]:
    """Return one name or several as a list, and refuse any that is not known."""
    known, is_several = list(known), isinstance(given, Iterable) and not isinstance(given, str)
    names: list[Any] = list(given) if is_several else [given]
    if not names:
        raise ValueError(f"{role} is empty. {hint('', known)}")
    for name in names:
        if name not in known:
            raise ValueError(f"{role} has the unknown name {name!r}. {hint(name, known)}")
    return list(dict.fromkeys(names))


def check_controls(controls: Mapping[str, ArrayLike] | None) -> dict[str, ArrayLike]:
    """Return a user's `controls` argument as a dict, and refuse anything else."""
    if not isinstance(controls, Mapping | None):
        raise ValueError(f"controls is {controls!r:.60}; give a dict such as {{'v': 0.3}}")
    return dict(controls or {})
