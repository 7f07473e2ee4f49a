"""J as a function of the controls, and its gradient by the adjoint method.

A forward pass gives the states and J. A backward pass along those states gives the costates and
the gradient. Together they are one *sweep*.

Most problems are one segment of steps. If the states would take too much memory, the steps are cut
into checkpoint segments: only the first state of each is kept, and the backward pass computes the
others again.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from epilib._jax import Arrays, compiled, on_device
from epilib.core.ode import TIME
from epilib.core.problem import Problem
from epilib.core.terms import ByTime
from epilib.solver.bounds import ControlBounds
from epilib.solver.compilation import TraceCache, Tracer, model_data
from epilib.solver.constraints import (
    NO_MULTIPLIERS,
    PEAK,
    TOTAL,
    Constraint,
    Multipliers,
    Values,
    constraints_of,
)
from epilib.solver.model import Model, ModelData, Segment, Totals
from epilib.solver.monitor import Monitor

Steps = Sequence[int] | np.ndarray
MAX_SEGMENT_BYTES = 300e6  # of states; a run that needs more is cut into segments
NEGATIVE_ROUNDING = 1e-12  # of the largest first value; a state may be this far below 0


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The result of a forward pass."""

    u: np.ndarray  # the controls, as proposed
    switches: np.ndarray | None  # if controls have switches, where each may act
    applied: np.ndarray  # u, but idle where a switch is off
    J: float
    magnitude: float  # J with all its terms taken as positive; rounding is relative to this
    totals: Totals  # J is totals.cost + peak + price
    peak: float
    price: float
    constraint_values: Values
    is_valid: bool  # whether every number is finite, and no compartment is negative
    states: dict[str, np.ndarray]  # at the steps that were asked for
    checkpoints: list[Arrays]  # the first state of each segment


class Adjoint(NamedTuple):
    """The result of a backward pass."""

    gradient: np.ndarray  # ∂H/∂u; where entries of u are tied, the mean over their group
    costates: dict[str, np.ndarray]  # at the steps that were asked for


@dataclass(eq=False)
class Objective:
    """A problem that is ready to run. Make one with `Objective.of(problem)`."""

    problem: Problem
    bounds: ControlBounds
    constraints: list[Constraint]
    model: Model
    data: ModelData
    initial: Arrays
    varying: dict[str, np.ndarray]  # the parameters that vary in time, with a row per step
    lowest_valid: float  # a compartment below this counts as negative
    tracer: Tracer  # for analyses that bring further functions
    monitor: Monitor
    fixed_switches: np.ndarray | None = None  # if given, used in place of the switches' tests

    @classmethod
    def of(
        cls, problem: Problem, monitor: Monitor | None = None, cache: TraceCache | None = None
    ) -> "Objective":
        """Trace the problem's functions, and lay out its controls and constraints."""
        bounds, constraints = ControlBounds(problem), constraints_of(problem)
        data = model_data(problem, bounds)
        tracer = Tracer(problem, data, cache)
        model = tracer.model(constraints)
        varying = {k: v.values for k, v in problem.parameters.items() if isinstance(v, ByTime)}
        if problem.dt is not None:
            varying[TIME] = problem.times
        initial = {k: np.full(problem.space.shape, v) for k, v in problem.initial.items()}
        lowest = -NEGATIVE_ROUNDING * max(values.max() for values in initial.values())
        initial, data = on_device((initial, data))
        monitor = monitor or Monitor()
        return cls(
            problem, bounds, constraints, model, data, initial, varying, lowest, tracer, monitor
        )

    def __post_init__(self) -> None:
        steps = self.problem.steps
        self.segments = list(pairwise([*range(0, steps, segment_length(self.problem)), steps]))
        # The states of the latest segment are kept for the backward pass; the next reuses them.
        self._latest: Segment | None = None
        self._latest_source: tuple[Trajectory, int] | None = None
        self._gradients = WeakKeyDictionary[Trajectory, np.ndarray]()

    def forward(
        self, u: np.ndarray, keep: Steps = (), inspect: Callable[..., None] | None = None
    ) -> Trajectory:
        """Run the model under the controls u, and keep the states at the steps in `keep`.

        `inspect(segment, start, stop)` is called with each segment, if it is given.
        """
        x, states = self.initial, self._allocate(len(keep)) if len(keep) else {}
        checkpoints, parts = [], []
        for start, stop in self.segments:
            checkpoints.append(x)
            segment = self._run_segment(x, u, start, stop)
            x = segment.end
            parts.append(segment._replace(states={}, end={}))
            if inspect:
                inspect(segment, start, stop)
            _copy_steps(states, keep, start, stop, segment.states, x)
            self.monitor.after_pass(f", forward to step {stop}")
        trajectory = self.sum_up(u, parts, states, checkpoints)
        self._latest_source = (trajectory, len(self.segments) - 1)
        return trajectory

    def adjoint(
        self, trajectory: Trajectory, multipliers: Multipliers = NO_MULTIPLIERS, keep: Steps = ()
    ) -> Adjoint:
        """Return the gradient of the Lagrangian, J + Σ multiplier · g, and costates at `keep`."""
        bounds, u = self.bounds, self._under_fixed_switches(trajectory.u)
        each_step, at_end = self.multipliers_by_step(trajectory, multipliers)
        costates = self._allocate(len(keep)) if len(keep) else {}
        gradient = bounds.price * (trajectory.applied - bounds.free)  # A · (u − u°)
        costate = None  # at the end of a segment; for step N, the model computes it
        for number, (start, stop) in reversed(list(enumerate(self.segments))):
            segment = self.segment(trajectory, number)
            costate, end_costate, dH_du, by_step = self.monitor.run(
                compiled(self.model, "backward"),
                *(costate, segment.states, segment.end, u[start:stop]),
                *(self.varying_between(start, stop), self.data),
                ({name: values[start:stop] for name, values in each_step.items()}, at_end),
                dict.fromkeys(costates),
            )
            gradient[start:stop] += np.asarray(dH_du)
            _copy_steps(costates, keep, start, stop, by_step, end_costate)
            del by_step  # it can be large
            self.monitor.after_pass(f", back to step {start}")
        if trajectory.switches is not None:
            gradient = np.where(trajectory.switches, gradient, 0.0)
        return Adjoint(bounds.group_mean(gradient), costates)

    def gradient(self, trajectory: Trajectory) -> np.ndarray:
        """Return the gradient of J alone. It is remembered for as long as the trajectory lives."""
        if trajectory not in self._gradients:
            self._gradients[trajectory] = self.adjoint(trajectory).gradient
        return self._gradients[trajectory]

    # The rest is bookkeeping for constraints and segments. It can be skipped at first reading.

    def is_feasible(self, trajectory: Trajectory) -> bool:
        """Whether a trajectory is valid, and satisfies every constraint up to rounding."""
        values = trajectory.constraint_values
        return trajectory.is_valid and all(c.is_satisfied(values) for c in self.constraints)

    def default_multipliers(self, trajectory: Trajectory) -> dict[str, np.ndarray]:
        """Return the multipliers for the case that no budget binds."""
        values = trajectory.constraint_values
        return {c.name: c.default_multipliers(values) for c in self.constraints}

    def multipliers_by_step(
        self, trajectory: Trajectory, multipliers: Multipliers
    ) -> tuple[Arrays, Arrays]:
        """Return each constraint function's weight in H: at the steps before N, and at step N."""
        each_step, at_end, steps = {}, {}, self.problem.steps
        for constraint, g in zip(self.constraints, self.model.constraints, strict=True):
            if g.name in multipliers:
                weights = constraint.sign * multipliers[g.name]
            else:
                weights = constraint.default_multipliers(trajectory.constraint_values)
            if constraint.kind == TOTAL:
                each_step[g.name] = weights.repeat(steps)
            elif g.at_each_step:
                each_step[g.name] = weights[:steps]
            if constraint.kind == PEAK or not g.at_each_step:
                at_end[g.name] = np.asarray(weights[-1])
        return each_step, at_end

    def segment(self, trajectory: Trajectory, number: int) -> Segment:
        """Return one segment of a trajectory. Its states last only until the next forward pass."""
        if self._latest is not None and self._latest_source == (trajectory, number):
            return self._latest
        x = trajectory.checkpoints[number]
        segment = self._run_segment(x, trajectory.u, *self.segments[number])
        self._latest_source = (trajectory, number)
        return segment

    def varying_between(self, start: int, stop: int) -> Arrays:
        return {name: values[start : stop + 1] for name, values in self.varying.items()}

    def _run_segment(self, x: Arrays, u: np.ndarray, start: int, stop: int) -> Segment:
        buffers = self._latest.states if self._latest else {}
        self._latest = self._latest_source = None
        if not buffers or len(next(iter(buffers.values()))) != stop - start:
            buffers = self._allocate(stop - start)
        inputs = self._under_fixed_switches(u)[start:stop], self.varying_between(start, stop)
        segment = self.monitor.run(compiled(self.model, "forward"), x, *inputs, self.data, buffers)
        self._latest = segment
        return segment

    def sum_up(
        self, u: np.ndarray, parts: list[Segment], states: dict, checkpoints: list[Arrays]
    ) -> Trajectory:
        """Join the segments of a forward pass into its trajectory."""
        model, last, values = self.model, parts[-1], {}
        for g in model.constraints:
            rows = [np.asarray(part.constraint_values[g.name]) for part in parts if g.at_each_step]
            rows += [np.asarray(last.end_constraint_values[g.name])[None]] if g.at_end else []
            values[g.name] = np.concatenate(rows)
        switches = self.fixed_switches
        if model.has_switches:
            switches = np.concatenate([np.asarray(part.switches) for part in parts])
        applied = u if switches is None else np.where(switches, u, self.bounds.idle)
        of_steps, of_ends = zip(*(np.asarray(part.totals) for part in parts), strict=True)
        totals = Totals._make((sum(of_steps) + of_ends[-1]).tolist())
        peak = float(values[PEAK].max()) if self.problem.peak is not None else 0.0
        price = self.bounds.price_of(applied)
        J = float(totals.cost) + peak + price
        is_finite = all(np.isfinite(c.amount(values)).all() for c in self.constraints)
        is_non_negative = all(float(part.lowest) >= self.lowest_valid for part in parts)
        return Trajectory(
            u=u,
            switches=switches,
            applied=applied,
            J=J,
            magnitude=float(totals.magnitude) + abs(peak) + price,
            totals=totals,
            peak=peak,
            price=price,
            constraint_values=values,
            is_valid=math.isfinite(J) and is_finite and is_non_negative,
            states=states,
            checkpoints=checkpoints,
        )

    def _under_fixed_switches(self, u: np.ndarray) -> np.ndarray:
        switches = self.fixed_switches
        return u if switches is None else np.where(switches, u, self.bounds.idle)

    def _allocate(self, steps: int) -> dict[str, np.ndarray]:
        return {name: np.empty((steps, *self.model.shape)) for name in self.problem.initial}


def state_bytes(problem: Problem) -> int:
    return 8 * problem.space.size * len(problem.initial)


def segment_length(problem: Problem) -> int:
    """Return the steps in a segment: all if their states are small, and otherwise about √N."""
    if problem.steps * state_bytes(problem) <= MAX_SEGMENT_BYTES:
        return problem.steps
    return math.ceil(problem.steps / math.ceil(math.sqrt(problem.steps)))


def _copy_steps(
    target: dict[str, np.ndarray], keep: Steps, start: int, stop: int, rows: Arrays, end: Arrays
) -> None:
    """Copy the steps in `keep` from a segment: `rows` begin at `start`, and `end` is at `stop`."""
    if not target:
        return
    low, high, last = np.searchsorted(keep, [start, stop, stop + 1])
    is_all = high - low == stop - start
    wanted = slice(None) if is_all else np.asarray(keep[low:high], dtype=int) - start
    for name, values in target.items():
        values[low:high] = np.asarray(rows[name])[wanted]
        values[high:last] = np.asarray(end[name])
