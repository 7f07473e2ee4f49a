"""Between a problem's policy and limits, and the vectors v and c of `stages`."""

from typing import Any

import numpy as np

from epilib.core.problem import Problem
from epilib.solver.compiling import compiled, on_device
from epilib.solver.limits import FINAL, PEAK, TOTAL
from epilib.solver.passes import Passes, Prices, Run
from epilib.solver.search import Search
from epilib.solver.stages import Data, Schedule, Stages

AT_END = (TOTAL, FINAL, PEAK)  # the kinds of limit that have a condition at step N
ONLY_AT_END = (TOTAL, FINAL)


def width(passes: Passes) -> int:
    """About the length of (v, y). A second-order sweep costs its cube at each step."""
    return _width(passes.problem, _staged(passes.problem))


def _width(problem: Problem, controls: list[str]) -> int:
    count = len(problem.initial) * problem.space.size + len(problem.budgets)
    for name in controls:
        control = problem.controls[name]
        count += (1 if control.shared else len(problem.sites[name])) * (1 + (control.hold > 1))
    return count


def _staged(problem: Problem) -> list[str]:
    """The controls that v holds. A narrow problem keeps the unused too, and so compiles once."""
    every = list(problem.controls)
    return every if _width(problem, every) <= 30 else [k for k in every if k in problem.use]


class Staging:
    """A problem in the form of `stages`, scaled so that J and every condition weigh alike."""

    def __init__(self, search: Search, run: Run) -> None:
        self.passes = passes = search.passes
        box = search.box
        on = np.ones(box.shape, bool) if run.on is None else run.on.copy()
        for name in box.columns.keys() - box.problem.use:
            on[:, box.columns[name]] = False
        self.none = search.idle.u
        self.sizes = {limit.name: search.size(limit) for limit in search.limits}
        self._lay_out_v(search, on)
        scales, offsets = {}, {}
        for limit in search.limits:
            size, is_limited = self.sizes[limit.name], np.isfinite(limit.bound)
            scales[limit.name] = is_limited * limit.sign / size
            offsets[limit.name] = np.where(is_limited, limit.bound / size, 1.0)
        (scale, end_scale), (offset, end_offset) = self._as_c(scales), self._as_c(offsets)
        self.limited = np.append(scale, end_scale) != 0  # the entries of c that are in force
        zeros = {k.name: (k.bound == 0) & (k.kind != PEAK) for k in search.limits}
        self.is_zero = np.append(*self._as_c(zeros))[self.limited] > 0
        self.count = self.limited.sum() + self.movable.sum()
        self.weight = self.count / _scale_of_j(search, run)

        held = tuple(np.flatnonzero(self.holds > 1).tolist())
        kinds = tuple(limit.kind for limit in search.limits)
        self.stages = Stages(passes.model, kinds, held)
        x = np.concatenate([np.ravel(passes.initial[name]) for name in passes.model.compartments])
        self.states, first = len(x), np.append(x, np.zeros(len(held) + kinds.count(TOTAL)))
        schedule = Schedule(self.decides, on, np.broadcast_to(box.price, box.shape), scale, offset)
        rest = passes.varying, passes.inputs, first, self.column, box.idle, box.free, self.weight
        self.data = on_device(Data(schedule, end_scale, end_offset, *rest))

    def _lay_out_v(self, search: Search, on: np.ndarray) -> None:
        box, steps = search.box, search.box.shape[0]
        self.sites: list[int] = []  # for each entry of v but the peak's level, a column of u
        self.column, holds = np.zeros(box.shape[1], np.int32), []  # and the reverse
        for name in _staged(box.problem):
            control, own = box.problem.controls[name], box.columns[name]
            sites = range(own.start, own.stop)[: 1 if control.shared else None]
            self.column[own] = len(self.sites) + (0 if control.shared else np.arange(len(sites)))
            self.sites += sites
            holds += [control.hold] * len(sites)

        def entries(of_u: np.ndarray, of_level: Any) -> np.ndarray:
            own = of_u[..., self.sites]
            return np.insert(own, own.shape[-1], of_level, axis=-1) if self.peak else own

        self.peak = [limit.name for limit in search.limits if limit.kind == PEAK]
        self.holds = np.array(holds + [steps + 1] * len(self.peak), dtype=int)
        self.decides = np.arange(steps)[:, None] % self.holds == 0
        self.lower = entries(np.broadcast_to(box.lower, box.shape), -np.inf)
        self.upper = entries(np.broadcast_to(box.upper, box.shape), np.inf)
        self.movable = (
            entries(box.movable & box.over_groups(np.logical_or, on), True) & self.decides
        )
        self.reach = entries(search.reach.distance, self.sizes[PEAK].max() if self.peak else 0)
        self.idle = entries(box.idle, 0.0)
        self.is_control = entries(np.ones(box.shape[1], bool), False)

    def call(self, method: str, *arguments: Any) -> Any:
        return self.passes.progress.wait(compiled(self.stages, method), *arguments)

    def v(self, run: Run) -> np.ndarray:
        v = run.u[:, self.sites]
        return np.insert(v, v.shape[1], run.spent[PEAK].max(), axis=1) if self.peak else v

    def u(self, v: np.ndarray) -> np.ndarray:
        steps = np.arange(len(v))[:, None]
        u = np.take_along_axis(v, steps - steps % self.holds, axis=0)[:, self.column]
        return np.where(self.passes.box.movable, u, self.none)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Values for the limits that are in force, among zeros for the rest of c."""
        whole = np.zeros(self.limited.shape)
        whole[self.limited] = values
        return whole

    def prices(self, multipliers: np.ndarray) -> Prices:
        """The multipliers of the limits that are in force, as shadow prices."""
        during, at_end = np.split(self.spread(multipliers), [self.data.schedule.scale.size])
        during, prices = during.reshape(self.data.schedule.scale.shape), {}
        for limit in self.passes.limits:
            count, rows = limit.bound[0].size, []
            if limit.kind not in ONLY_AT_END:
                rows.append(during[:, :count])
                during = during[:, count:]
            if limit.kind in AT_END:
                rows.append(at_end[None, :count])
                at_end = at_end[count:]
            price = (
                np.vstack(rows).reshape(limit.bound.shape) / self.sizes[limit.name] / self.weight
            )
            prices[limit.name] = price / (price.sum() or 1.0) if limit.kind == PEAK else price
        return prices

    def _as_c(self, arrays: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Arrays in the shape of each limit's bound, laid out like c: by step, and at step N."""
        steps = self.passes.problem.steps
        during, at_end = [np.zeros((steps, 0))], [np.zeros(0)]
        for limit in self.passes.limits:
            if limit.kind not in ONLY_AT_END:
                during.append(arrays[limit.name][:steps].reshape(steps, -1))
            if limit.kind in AT_END:
                at_end.append(arrays[limit.name][-1].ravel())
        return np.hstack(during), np.concatenate(at_end)


def _scale_of_j(search: Search, run: Run) -> float:
    """About how much the controls can change J by."""
    first = search.samples[0] if search.samples[0].is_sound else run
    change = max(abs(other.objective - first.objective) for other in [run, *search.samples])
    gross = max(run.gross, first.gross) or change
    return max(min(gross, change), 1e-4 * gross) or 1.0
