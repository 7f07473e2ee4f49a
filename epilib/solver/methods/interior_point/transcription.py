"""Translate between a problem's controls and constraints, and the vectors v and c of `stages`."""

from collections.abc import Mapping

import numpy as np

from epilib._jax import on_device
from epilib.core.problem import Problem
from epilib.solver.constraints import FINAL, PEAK, TOTAL, Constraint, Multipliers
from epilib.solver.methods.interior_point.stages import StageData, Stages, StepData
from epilib.solver.objective import Trajectory
from epilib.solver.scaling import MIN_OBJECTIVE_SHARE, Scales

# Up to this width, v also holds the controls that are not in use. That costs little, and lets all
# the strategies of a problem share their compiled code.
MAX_WIDTH_WITH_UNUSED = 30


def stage_width(problem: Problem) -> int:
    """Return about the length of (v, y)."""
    return _width(problem, _controls_in_v(problem))


class Transcription:
    """A problem as stages, scaled so that J and each constraint weigh about the same.

    Attributes
    ----------
    stages, data
        The functions and the numbers of the stages.
    lower, upper, movable, idle, scale, is_control
        For each entry of v: its bounds, whether it may move, its idle value, its typical size,
        and whether it is a control rather than the level of the peak.
    holds
        For each entry of v, the number of steps for which it is held.
    in_force, has_zero_bound
        Which entries of c have a finite bound, and which of those have a bound of 0.
    by_place
        Whether the Newton system has a block for each place; see `partition`.
    barrier_weights
        The weight of each constraint in force in the barrier. With a block for each place, a limit
        on a sum counts once for each place, since otherwise the barriers of the many controls push
        the iterates right up against it.
    count
        The number of constraints and variables. J is scaled to be about this large.
    """

    def __init__(self, scales: Scales, trajectory: Trajectory, by_place: bool) -> None:
        objective, constraints = scales.objective, scales.objective.constraints
        self.objective, self.constraints, self.by_place = objective, constraints, by_place
        bounds, places = objective.bounds, objective.problem.space.size
        switches = trajectory.switches
        may_act = np.ones(bounds.shape, bool) if switches is None else switches.copy()
        for name in bounds.columns.keys() - objective.problem.use:
            may_act[:, bounds.columns[name]] = False
        self._no_intervention = scales.uncontrolled.u
        self._sizes = {c.name: scales.of_constraint(c) for c in constraints}
        self._lay_out_v(scales, may_act)

        factors, offsets = {}, {}
        for c in constraints:
            size, is_finite = self._sizes[c.name], np.isfinite(c.bound)
            factors[c.name] = is_finite * c.sign / size
            offsets[c.name] = np.where(is_finite, c.bound / size, 1.0)
        scale, offset = map(self._lay_out_like_c, (factors, offsets))
        self.in_force = scale != 0
        zeros = {c.name: (c.bound == 0) & (c.kind != PEAK) for c in constraints}
        self.has_zero_bound = self._lay_out_like_c(zeros)[self.in_force] > 0
        weights = {
            c.name: np.full(c.bound.shape, places if by_place and not c.by_place else 1)
            for c in constraints
        }
        self.barrier_weights = self._lay_out_like_c(weights)[self.in_force]
        self.count = self.barrier_weights.sum() + self.movable.sum()
        self.weight = self.count / _range_of_objective(scales, trajectory)

        held = tuple(np.flatnonzero(self.holds > 1).tolist())
        limits = tuple((c.kind, c.bound[0].size) for c in constraints)
        self.stages = Stages(objective.model, limits, held)
        x = np.concatenate([np.ravel(objective.initial[k]) for k in objective.model.compartments])
        self.state_size = len(x)
        kinds = [kind for kind, size in limits for _ in range(size)]
        scale = np.where([kind == TOTAL for kind in kinds], scale[-1], scale)  # each step's share
        data = StageData(
            by_step=StepData(
                is_decided=self._is_decided,
                may_act=_with_last_row(may_act),
                price=_with_last_row(np.broadcast_to(bounds.price, bounds.shape)),
                scale=scale,
                offset=offset,
                varying=objective.varying,
            ),
            model=objective.data,
            first=np.append(x, np.zeros(len(held) + kinds.count(TOTAL))),
            entry_of_site=self._entry_of_site,
            idle=bounds.idle,
            free=bounds.free,
            weight=self.weight,
        )
        self.data = on_device(data)

    def to_v(self, trajectory: Trajectory) -> np.ndarray:
        level = trajectory.constraint_values[PEAK].max() if self._has_peak else 0
        return self.entries(_with_last_row(trajectory.u), level)

    def to_u(self, v: np.ndarray) -> np.ndarray:
        steps = np.arange(len(v) - 1)[:, None]
        u = np.take_along_axis(v, steps - steps % self.holds, axis=0)[:, self._entry_of_site]
        return np.where(self.objective.bounds.movable, u, self._no_intervention)

    def pad(self, values: np.ndarray) -> np.ndarray:
        """Spread values for the constraints in force over the whole of c, with zeros between."""
        whole = np.zeros(self.in_force.shape)
        whole[self.in_force] = values
        return whole

    def to_multipliers(self, scaled: np.ndarray) -> Multipliers:
        """Turn the multipliers of the entries of c in force into those of the problem."""
        whole, multipliers = self.pad(scaled), {}
        for c in self.constraints:
            own, whole = np.split(whole, [c.bound[0].size], axis=1)
            own = own[_rows(c)].reshape(c.bound.shape) / self._sizes[c.name] / self.weight
            multipliers[c.name] = own / (own.sum() or 1.0) if c.kind == PEAK else own
        return multipliers

    def _lay_out_v(self, scales: Scales, may_act: np.ndarray) -> None:
        problem, bounds = self.objective.problem, self.objective.bounds
        self._site_of_entry: list[int] = []  # for each entry of v but the level, a column of u
        self._entry_of_site, holds = np.zeros(bounds.shape[1], np.int32), []
        for name in _controls_in_v(problem):
            control, columns = problem.controls[name], bounds.columns[name]
            sites = range(columns.start, columns.stop)[: 1 if control.shared else None]
            offsets = 0 if control.shared else np.arange(len(sites))
            self._entry_of_site[columns] = len(self._site_of_entry) + offsets
            self._site_of_entry += sites
            holds += [control.hold] * len(sites)
        self._has_peak = problem.peak is not None
        # The level of the peak is chosen at step 0, and held to the end.
        self.holds = np.array(holds + [problem.steps + 1] * self._has_peak, dtype=int)
        self._is_decided = np.arange(problem.steps + 1)[:, None] % self.holds == 0
        self.lower = self.entries(
            _with_last_row(np.broadcast_to(bounds.lower, bounds.shape)), -np.inf
        )
        self.upper = self.entries(
            _with_last_row(np.broadcast_to(bounds.upper, bounds.shape)), np.inf
        )
        movable = bounds.movable & bounds.over_groups(np.logical_or, may_act)
        self.movable = self.entries(_with_last_row(movable), True) & self._is_decided
        self.scale = self.entries(scales.of_controls, np.max(self._sizes.get(PEAK, 0)))
        self.idle = self.entries(bounds.idle, 0.0)
        self.is_control = self.entries(np.ones(bounds.shape[1], bool), False)

    def entries(self, like_u: np.ndarray, for_level: float) -> np.ndarray:
        """Lay out values that are given by column of u like v."""
        entries = like_u[..., self._site_of_entry]
        return np.insert(entries, entries.shape[-1], for_level, -1) if self._has_peak else entries

    def _lay_out_like_c(self, arrays: Mapping[str, np.ndarray]) -> np.ndarray:
        """Lay out an array for each constraint's bound like c, with zeros at the other steps."""
        columns = [np.zeros((len(self._is_decided), 0))]
        for c in self.constraints:
            columns.append(np.zeros((len(self._is_decided), c.bound[0].size)))
            columns[-1][_rows(c)] = arrays[c.name].reshape(len(c.bound), -1)
        return np.hstack(columns)


def _rows(constraint: Constraint) -> slice:
    """Return the steps at which a constraint applies."""
    return slice(-1, None) if constraint.kind in (TOTAL, FINAL) else slice(len(constraint.bound))


def _with_last_row(by_step: np.ndarray) -> np.ndarray:
    """Add a row of zeros for step N, at which no control acts."""
    return np.vstack([by_step, np.zeros_like(by_step[:1])])


def _width(problem: Problem, controls: list[str]) -> int:
    width = len(problem.initial) * problem.space.size + len(problem.budgets)
    for name in controls:
        control = problem.controls[name]
        entries = 1 if control.shared else len(problem.sites[name])
        width += 2 * entries if control.hold > 1 else entries  # a held entry is in y too
    return width


def _controls_in_v(problem: Problem) -> list[str]:
    every = list(problem.controls)
    if _width(problem, every) <= MAX_WIDTH_WITH_UNUSED:
        return every
    return [name for name in every if name in problem.use]


def _range_of_objective(scales: Scales, trajectory: Trajectory) -> float:
    """Return about how much the controls can change J by."""
    extremes = scales.extremes
    first = extremes[0] if extremes[0].is_valid else trajectory
    change = max(abs(other.J - first.J) for other in [trajectory, *extremes])
    magnitude = max(trajectory.magnitude, first.magnitude) or change
    return max(min(magnitude, change), MIN_OBJECTIVE_SHARE * magnitude) or 1.0
