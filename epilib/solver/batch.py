"""Simulate one problem at many parameter or initial values at once, by `jax.vmap`.

A batch runs the same `Model.forward`, and the same check of the time step, as `simulate` does. It
has no messages of its own. It leaves out any run that may need an error or a warning, and the
caller then simulates that run alone.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from epilib._jax import Array, Arrays, run_compiled
from epilib.solver.diagnostics import errors, time_step
from epilib.solver.model import Model, ModelData
from epilib.solver.objective import Objective, Trajectory, state_bytes
from epilib.solver.split import STATE_ONLY, Split

MAX_BATCH_RUNS = 1024  # more are no faster, and a shorter scan pays for the whole batch
MAX_BATCH_BYTES = 2**24  # of states; a larger batch leaves the processor's cache, and is no faster


def simulate_batches(
    objective: Objective, u: np.ndarray, kept: np.ndarray, values: pd.DataFrame
) -> Iterator[tuple[int, Trajectory]]:
    """Simulate many runs of a problem, and yield each that needs no error and no warning.

    Nothing is yielded if the states of one run are too large for a batch, if `values` changes a
    bound, a price or anything but a parameter or an initial value, if a control has a switch, if a
    function has indices that must be checked, or if J cannot be split without examining the run.

    Parameters
    ----------
    objective
        The problem at any one of the runs.
    u
        The controls of every run, already checked against their bounds.
    kept
        The steps whose states each trajectory holds.
    values
        A row for each run, whose label is yielded with its trajectory. Each column is named after
        a parameter, or is `initial_<compartment>`.
    """
    problem, model = objective.problem, objective.model
    size = min(MAX_BATCH_RUNS, MAX_BATCH_BYTES // problem.steps // state_bytes(problem))
    names = {*problem.parameters, *(f"initial_{name}" for name in problem.initial)} - {"steps"}
    for control in problem.controls.values():
        names -= {control.lower, control.upper, control.price}
    # The check of indices, and the split of a cost that reads the controls, need each run's states.
    needs_states = errors.indexes_arrays(model) or Split.of(objective).outcome != STATE_ONLY
    if not size or set(values) - names or model.has_switches or needs_states:
        return
    inputs = objective.initial, u, objective.varying, objective.data, kept
    for start in range(0, len(values), size):
        rows = values.iloc[start : start + size]
        # A short last batch is filled with repeats, since another size would be compiled anew.
        batch = {name: np.resize(rows[name], size).astype(float, casting="safe") for name in rows}
        leaves, structure = jax.tree.flatten(run_compiled(_Batch(model), "run", batch, *inputs))
        for number, *row in zip(rows.index, *leaves, strict=False):
            segment, is_sound = jax.tree.unflatten(structure, row)
            if is_sound and (run := objective.sum_up(u, [segment], segment.states, [])).is_valid:
                yield number, run


class _Batch(NamedTuple):
    model: Model

    def run(
        self, values: Arrays, x: Arrays, u: Array, varying: Arrays, data: ModelData, kept: Array
    ) -> tuple:
        """Return for each run a Segment with the kept states, and whether it passes all checks."""
        model = self.model

        def run_one(values: Arrays) -> tuple:
            first, own = data.with_values(x, values)
            segment = model.forward(first, u, varying, own, {})
            # This loop needs a row of u at step N too. XLA drops it if nothing uses the states.
            states = model.rollout(first, jnp.vstack([u, u[0]]), varying, own, lambda at: at.x)
            # The sum of the values is finite only if each is, as Problem requires.
            is_sound = (segment.lowest >= 0) & jnp.isfinite(sum(values.values()))
            if model.ode:
                check = time_step.StepDoubling(model, model.ode)
                step_errors, _, is_stepper = check.compare(first, u, varying, own, 1)
                for error in step_errors.values():
                    is_sound &= ~is_stepper & (error <= time_step.MAX_STEP_ERROR)
            else:  # a stepper's state may be infinite at one step, and finite again at the next
                is_sound &= jnp.isfinite(sum(states.values())).all()
            return segment._replace(states={k: states[k][kept] for k in x}), is_sound

        return jax.vmap(run_one)(values)
