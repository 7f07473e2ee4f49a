"""What a Problem predicts for some series of counts, with exact slopes in the unknowns."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from epilib._jax import Arrays, Trace
from epilib.analysis.fit.series import Series, label, stacked
from epilib.analysis.fit.unknowns import Slot, Unknowns
from epilib.core.problem import Problem
from epilib.solver import (
    Arguments,
    Model,
    ModelData,
    Objective,
    require_memory,
    run_controls,
    warnings_for,
)

NO_STEPS = np.zeros(0, int)


class Watch(NamedTuple):
    """The functions of a fit: all that compilation depends on."""

    model: Model
    observers: tuple[Trace, ...]  # one for each series
    totals: tuple[bool, ...]  # whether it is summed over the places


class Given(NamedTuple):
    """The numbers of a fit. They are arguments, so new ones compile nothing."""

    initial: Arrays
    controls: Any  # a row for each step of the run, which stops where the data do
    varying: Arrays
    inputs: ModelData
    constant: dict[str, Slot]
    changing: dict[str, Slot]
    shares: list[Slot]


def _run(watch: Watch, x: Any, given: Given) -> list[Any]:
    """What each series observes at each step, when the unknowns are x."""
    model = watch.model
    constant = {name: slot.filled(x) for name, slot in given.constant.items()}
    varying = dict(given.varying) | {name: slot.filled(x) for name, slot in given.changing.items()}
    fixed = {name: constant.get(name, value) for name, value in given.inputs.parameters.items()}
    inputs = given.inputs._replace(parameters=fixed)
    first = {name: constant.get(f"initial_{name}", value) for name, value in given.initial.items()}
    first = jax.tree.map(lambda value: jnp.broadcast_to(value, model.shape), first)

    def observe(at: Arguments) -> list[Any]:
        seen = [observer(at) for observer in watch.observers]
        return [v.sum() if total else v for v, total in zip(seen, watch.totals, strict=True)]

    seen = model.rollout(first, given.controls, varying, inputs, observe)
    return [share.filled(x) * values for share, values in zip(given.shares, seen, strict=True)]


_values = jax.jit(_run, static_argnums=0)
_slopes = jax.jit(jax.jacfwd(_run, argnums=1), static_argnums=0)


class Counts:
    scale = 1.0  # errors are absolute

    def __init__(
        self, problem: Problem, series: list[Series], unknowns: Unknowns, controls: Any
    ) -> None:
        self.problem, self.series = problem, series
        self.unknowns, self.controls = unknowns, controls
        self.observed = stacked(series)
        ends = np.cumsum([0, *(s.seen.sum() for s in series)])
        self.groups = {s.name: slice(ends[i], ends[i + 1]) for i, s in enumerate(series)}
        self.length = max(s.last_step for s in series) + 1
        kept = self.length * (len(unknowns.labels) + 1)
        require_memory(problem, kept, solving=False, fewer="fit fewer values at once")
        self.objective = objective = Objective.of(problem)
        run = run_controls(
            objective, controls, NO_STEPS
        )  # refuses a model that breaks at the start
        observers = tuple(self._observer(s) for s in series)
        self.watch = Watch(objective.model, observers, tuple(s.is_total for s in series))
        by_time, cut = unknowns.changing, slice(self.length)
        self.given = Given(
            objective.initial,
            np.vstack([run.u, objective.bounds.idle])[cut],
            {name: values[cut] for name, values in objective.varying.items()},
            objective.data,
            {name: slot for name, slot in unknowns.slots.items() if name not in by_time},
            {name: Slot(0.0, unknowns.slots[name].position[cut]) for name in by_time},
            [unknowns.shares[s.name] for s in series],
        )
        self._windows = [self.windows(s.steps, s.width) for s in series]

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self._at_counts(self.by_step(x))[:, 0]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._at_counts(self.slopes_by_step(x))

    def by_step(self, x: np.ndarray) -> list[np.ndarray]:
        """For each series, a row for each step and a column for each place."""
        return self._called(_values, x)

    def slopes_by_step(self, x: np.ndarray) -> list[np.ndarray]:
        """The same, with a column for each place and unknown."""
        return self._called(_slopes, x)

    def windows(self, steps: np.ndarray, width: int) -> sparse.csr_array:
        """The matrix that sums values by step over the window that opens at each of these steps."""
        rows, offsets = np.indices((len(steps), max(width, 1))).reshape(2, -1)
        entries = np.ones(len(rows)), (rows, steps[rows] + offsets)
        return sparse.csr_array(entries, shape=(len(steps), self.length))

    def faults(self, x: np.ndarray) -> Iterator[str]:
        """What `simulate` would say of the problem with these values."""
        try:
            objective = Objective.of(self.problem.replace(**self.unknowns.values(x)))
            yield from warnings_for(objective, run_controls(objective, self.controls, NO_STEPS))
        except ValueError as error:
            yield f"the problem does not run with the estimates: {error}"

    def can_fall(self, series: Series) -> bool:
        """Whether one step lowers what is observed, from any of some random states.

        A running total never falls. New cases do, even if they rise throughout the run.
        """
        model, objective = self.watch.model, self.objective
        observer = self.watch.observers[list(self.groups).index(series.name)]
        now = {name: values[0] for name, values in objective.varying.items()}
        people = sum(np.asarray(value) for value in objective.initial.values())

        def falls(shares: Any) -> Any:
            state = {name: shares[i] * people for i, name in enumerate(model.compartments)}
            view = model.idle_arguments(state, now, objective.data)
            before, after = observer(view), observer(view._replace(x=model.step(view)))
            return (after < before - 1e-9 * abs(before)).any()

        shares = np.random.default_rng(0).dirichlet([0.3] * len(model.compartments), 100)
        with jax.enable_x64(True):
            return bool(jax.jit(partial(jax.lax.map, falls))(shares).any())

    def _observer(self, series: Series) -> Trace:
        role, observe, reader = label("observe", series.name), series.observe, self.objective.tracer
        function = (lambda x, *_: x[observe]) if isinstance(observe, str) else observe
        trace = reader.trace(role, function, "x u p space")
        with jax.enable_x64(True):
            shape = jax.eval_shape(lambda view: trace(view), reader.example).shape
        if shape != reader.shape and not (series.is_total and shape == ()):
            wanted = f"one value per place, in shape {reader.shape}" if reader.shape else "a number"
            raise ValueError(f"{role} returns shape {shape}; return {wanted}")
        return reader.over_step(trace) if series.width else trace

    def _called(self, function: Any, x: np.ndarray) -> list[np.ndarray]:
        with jax.enable_x64(True):
            return [np.asarray(a).reshape(len(a), -1) for a in function(self.watch, x, self.given)]

    def _at_counts(self, by_step: list[np.ndarray]) -> np.ndarray:
        """Sum over each window, and keep a row for each count."""
        parts = zip(self.series, self._windows, by_step, strict=True)
        return np.vstack([(w @ v).reshape(s.counts.size, -1)[s.seen] for s, w, v in parts])
