"""Predict the counts of a Problem from the unknowns, with their exact Jacobian.

The prediction for a count at step k with a window of w steps is

    reporting share × (observe(k) + ... + observe(k + w − 1)),

and without a window it is the first term alone. JAX differentiates the whole run in forward mode,
which suits a few unknowns and many counts.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from scipy import sparse

from epilib._jax import Array, Arrays, Trace, run_compiled
from epilib.analysis.fit.series import Series, label_for_series, stack_counts
from epilib.analysis.fit.unknowns import Slot, Unknowns
from epilib.core.problem import Problem
from epilib.solver import (
    Arguments,
    Controls,
    Model,
    ModelData,
    Objective,
    require_memory,
    run_controls,
    warnings_for,
)

NO_STEPS = np.zeros(0, int)  # a run that only checks the model need keep no states
TRIAL_STATES = 100  # random states in which `can_fall` looks for a fall
TRIAL_CONCENTRATION = 0.3  # of their Dirichlet distribution; below 1, some compartments are small


class RunData(NamedTuple):
    """The numbers of a fit. They are arguments of compiled code, so new ones compile nothing."""

    initial: Arrays
    controls: Array  # a row for each step of the run, which stops where the data do
    varying: Arrays  # the known parameters that vary in time
    model_data: ModelData
    unknown: dict[str, Slot]  # the unknown parameters and initial values
    changing: dict[str, Slot]  # those that vary in time, cut to the run; these take precedence
    shares: list[Slot]  # the reporting share of each series


class ObservedModel(NamedTuple):
    """A model with the functions that observe it. Compiled code depends on nothing else."""

    model: Model
    observers: tuple[Trace, ...]  # one for each series
    is_total: tuple[bool, ...]  # whether each series is summed over the places

    def observe(self, x: Array, data: RunData) -> list[Array]:
        """Run the model with the unknowns x, and return what each series reports at each step."""
        unknown = {name: slot.fill(x) for name, slot in data.unknown.items()}
        changing = {name: slot.fill(x) for name, slot in data.changing.items()}
        initial, model_data = data.model_data.with_values(data.initial, unknown)

        def observe_step(at: Arguments) -> list[Array]:
            pairs = zip(self.observers, self.is_total, strict=True)
            return [observer(at).sum() if total else observer(at) for observer, total in pairs]

        varying = {**data.varying, **changing}
        observed = self.model.rollout(initial, data.controls, varying, model_data, observe_step)
        return [share.fill(x) * values for share, values in zip(data.shares, observed, strict=True)]

    def differentiate(self, x: Array, data: RunData) -> list[Array]:
        """Return the derivatives of `observe`, with a last axis for the unknowns."""
        return jax.jacfwd(self.observe)(x, data)


class CountPredictor:
    """The predictions of a Problem for some series of counts.

    `observed` has all the counts in one column, and `groups` the rows of each series in it.
    """

    def __init__(
        self, problem: Problem, series: list[Series], unknowns: Unknowns, controls: Controls | None
    ) -> None:
        self.problem, self.series = problem, series
        self.unknowns, self.controls = unknowns, controls
        self.observed = stack_counts(series)
        ends = np.cumsum([0, *(s.is_observed.sum() for s in series)])
        self.groups = {s.name: slice(ends[i], ends[i + 1]) for i, s in enumerate(series)}
        self.length = max(s.last_step for s in series) + 1
        stored_states = self.length * (len(unknowns.labels) + 1)
        require_memory(problem, stored_states, solving=False, fewer="fit fewer values at once")
        self.objective = objective = Objective.of(problem)
        run = run_controls(objective, controls, NO_STEPS)  # refuses a model that breaks already
        self.observed_model = ObservedModel(
            objective.model,
            tuple(map(self._trace_observer, series)),
            tuple(s.is_total for s in series),
        )
        steps = slice(self.length)
        self.data = RunData(
            objective.initial,
            np.vstack([run.u, objective.bounds.idle])[steps],
            {name: values[steps] for name, values in objective.varying.items()},
            objective.data,
            unknowns.slots,
            {name: Slot(0.0, unknowns.slots[name].position[steps]) for name in unknowns.changing},
            [unknowns.shares[s.name] for s in series],
        )
        self._window_matrices = [self.build_window_matrix(s.steps, s.width) for s in series]

    def predict(self, x: np.ndarray) -> np.ndarray:
        """Return the mean of each count."""
        return self._sum_windows(self.run("observe", x))[:, 0]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Return the derivatives of the means, with a row per count and a column per unknown."""
        return self._sum_windows(self.run("differentiate", x))

    def run(self, method: str, x: np.ndarray) -> list[np.ndarray]:
        """Call a method of `ObservedModel`. Each series gets a matrix with a row for each step."""
        arrays = run_compiled(self.observed_model, method, x, self.data)
        return [array.reshape(len(array), -1) for array in arrays]

    def build_window_matrix(self, steps: np.ndarray, width: int) -> sparse.csr_array:
        """Return the matrix that sums values by step over a window from each of these steps."""
        rows, offsets = np.indices((len(steps), max(width, 1))).reshape(2, -1)
        entries = np.ones(len(rows)), (rows, steps[rows] + offsets)
        return sparse.csr_array(entries, shape=(len(steps), self.length))

    def check_run(self, x: np.ndarray) -> Iterator[str]:
        """Yield the warnings or the error that `simulate` would give with these values."""
        try:
            objective = Objective.of(self.problem.replace(**self.unknowns.values(x)))
            yield from warnings_for(objective, run_controls(objective, self.controls, NO_STEPS))
        except ValueError as error:
            yield f"the problem does not run with the estimates: {error}"

    def can_fall(self, series: Series) -> bool:
        """Tell whether one step lowers what a series observes, from any of some random states.

        A running total never falls. New cases can, even if they rise throughout the run.
        """
        objective, model = self.objective, self.objective.model
        observer = self.observed_model.observers[list(self.groups).index(series.name)]
        varying = {name: values[0] for name, values in objective.varying.items()}
        people = sum(np.asarray(value) for value in objective.initial.values())

        def falls(shares: Array) -> Array:
            state = {name: shares[i] * people for i, name in enumerate(model.compartments)}
            at = model.idle_arguments(state, varying, objective.data)
            before, after = observer(at), observer(at._replace(x=model.step(at)))
            return (after < before - 1e-9 * abs(before)).any()  # by more than rounding

        concentrations = [TRIAL_CONCENTRATION] * len(model.compartments)
        shares = np.random.default_rng(0).dirichlet(concentrations, TRIAL_STATES)
        with jax.enable_x64(True):
            return bool(jax.lax.map(falls, shares).any())

    def _trace_observer(self, series: Series) -> Trace:
        """Trace what a series observes. Under an ODE, a window integrates that over each step."""
        role, tracer = label_for_series("observe", series.name), self.objective.tracer
        observe = series.observe
        function = (lambda x, *_: x[observe]) if isinstance(observe, str) else observe
        trace = tracer.trace(role, function, "x u p space")
        with jax.enable_x64(True):
            shape = jax.eval_shape(lambda at: trace(at), tracer.example).shape
        if shape != tracer.shape and not (series.is_total and shape == ()):
            wanted = f"one value per place, in shape {tracer.shape}" if tracer.shape else "a number"
            raise ValueError(f"{role} returns shape {shape}; return {wanted}")
        return tracer.over_step(trace) if series.width else trace

    def _sum_windows(self, by_step: list[np.ndarray]) -> np.ndarray:
        """Sum the values of each series over its windows, and keep a row for each count."""
        rows = []
        for series, matrix, values in zip(self.series, self._window_matrices, by_step, strict=True):
            sums = (matrix @ values).reshape(series.counts.size, -1)
            rows.append(sums[series.is_observed])
        return np.vstack(rows)
