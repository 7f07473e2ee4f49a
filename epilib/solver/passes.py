"""Run a problem's model over all its steps: J on the way forward, its gradient on the way back.

A run whose states would not fit in memory goes in stretches. Only the state at the start of each
is kept, and the backward pass computes the others again.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from epilib.core.ode import TIME
from epilib.core.problem import Problem
from epilib.core.terms import ByTime
from epilib.solver import faults, reading, resources
from epilib.solver.compiling import compiled, on_device
from epilib.solver.limits import PEAK, TOTAL, limits
from epilib.solver.model import Arrays, Stretch, Tallies
from epilib.solver.policy import Box, dot

Times = Sequence[int] | np.ndarray
Prices = Mapping[str, np.ndarray]  # the shadow prices of the limits, by name
NO_PRICES: Prices = MappingProxyType({})


@dataclass(frozen=True, eq=False)
class Run:
    """One forward pass."""

    u: np.ndarray  # as proposed
    on: np.ndarray | None  # the switches, if there are any
    acting: np.ndarray  # u, but idle where a switch is off
    objective: float
    gross: float  # J, if none of its terms offset another
    cases: float  # the two sides of a cost-effectiveness table
    spending: float
    spent: dict[str, np.ndarray]  # by gauge and step
    is_sound: bool  # every number is finite, and no compartment is negative
    states: Arrays  # at the kept times
    checkpoints: list[Arrays]  # the first state of each stretch


class Slopes(NamedTuple):
    """One backward pass."""

    gradient: np.ndarray  # in the controls; the mean over a group of tied entries
    costates: Arrays  # at the kept times


class Passes:
    """One problem, ready to run: its controls as a `box`, its `limits`, and its `model`."""

    def __init__(
        self,
        problem: Problem,
        progress: resources.Progress | None = None,
        known: reading.Known | None = None,
    ) -> None:
        self.problem, self.box, self.limits = problem, Box(problem), limits(problem)
        self.progress = progress or resources.Progress(show=False)
        inputs = reading.inputs(problem, self.box)
        self.reader = reading.Reader(problem, inputs, known)
        self.model = self.reader.model(self.limits)
        self.pattern: np.ndarray | None = None  # switches that are set, not read from the state
        firsts = range(0, problem.steps, resources.stretch(problem))
        self.stretches = list(pairwise([*firsts, problem.steps]))
        self.varying = {k: v.values for k, v in problem.parameters.items() if isinstance(v, ByTime)}
        if problem.dt is not None:
            self.varying[TIME] = problem.times
        initial = {k: np.full(problem.space.shape, v) for k, v in problem.initial.items()}
        self.floor = -1e-12 * max(value.max() for value in initial.values())  # rounding
        self.initial, self.inputs = on_device((initial, inputs))
        self.forget()

    def forget(self) -> None:
        self._latest: Stretch | None = None  # its memory is used again by the next
        self._origin: tuple[Any, int] = (None, 0)  # its run, and its number in that

    def forward(self, u: np.ndarray, times: Times | None = None) -> Run:
        """Given `times` (even none), keep those states, and refuse a run that is not sound."""
        x, applied = self.initial, self._applied(u)
        states = self._room(times) if times is not None else {}
        checkpoints, parts = [], []
        for a, b in self.stretches:
            checkpoints.append(x)
            out = self._advance(x, applied, a, b)
            x = out.end
            parts.append(out._replace(states={}, end={}))
            if times is not None:
                faults.refuse_stray_index(self, out, applied, a, b)
                faults.refuse_state(self, out, applied, a)
                _keep(states, times, a, b, out.states, x)
            self.progress.tick(f", forward to step {b}")
        run = self._summed(u, parts, states, checkpoints)
        if times is not None and not run.is_sound:
            raise ValueError(faults.not_finite(run.objective, self.limits, run.spent))
        self._origin = (run, len(self.stretches) - 1)
        return run

    def _summed(
        self, u: np.ndarray, parts: list[Stretch], states: Arrays, checkpoints: list[Arrays]
    ) -> Run:
        box, model, last = self.box, self.model, parts[-1]
        spent = {}
        for gauge in model.gauges:
            rows = [np.asarray(part.spent[gauge.name]) for part in parts if gauge.during]
            rows += [np.asarray(last.end_spent[gauge.name])[None]] if gauge.at_end else []
            spent[gauge.name] = np.concatenate(rows)
        on = self.pattern if last.on is None else np.concatenate([part.on for part in parts])
        acting = u if on is None else np.where(on, u, box.idle)
        away = acting - box.free
        effort = dot(box.price * away, away) / 2
        during, at_end = zip(*(np.asarray(part.tallies) for part in parts), strict=True)
        total = Tallies._make((sum(during) + at_end[-1]).tolist())
        peak = float(spent[PEAK].max()) if self.problem.peak is not None else 0.0
        objective = total.cost + peak + effort
        is_sound = all(np.asarray(part.lowest) >= self.floor for part in parts)
        return Run(
            u=u,
            on=on,
            acting=acting,
            objective=objective,
            gross=total.gross + abs(peak) + effort,
            cases=total.cases if model.cases else total.idle_cost + peak,
            spending=total.spending if model.spending else effort + (total.cost - total.idle_cost),
            spent=spent,
            is_sound=is_sound and not faults.not_finite(objective, self.limits, spent),
            states=states,
            checkpoints=checkpoints,
        )

    def refuse_faults(self, run: Run) -> None:
        """Raise what `forward` would have raised, had it been given times."""
        if not run.is_sound or faults.has_lookups(self.model):
            self.forward(run.u, ())

    def backward(self, run: Run, prices: Prices | None = None, times: Times = ()) -> Slopes:
        """The gradient of J + Σ prices · spending, and the costates at `times`.

        The peak enters through its prices alone. By default they rest on the run's highest step.
        """
        box, applied = self.box, self._applied(run.u)
        during, at_end = self.weights(run, prices or {})
        costates = self._room(times) if len(times) else {}
        gradient = box.price * (run.acting - box.free)  # of the price; the stretches add the rest
        z = None  # the costate where a stretch ends; at step N the model finds it
        for number, (a, b) in reversed(list(enumerate(self.stretches))):
            out = self.stretch_of(run, number)
            now = {name: weight[a:b] for name, weight in during.items()}
            given = out.states, out.end, applied[a:b], self.between(a, b), self.inputs
            z, last, slope, kept = self.progress.wait(
                compiled(self.model, "backward"), z, *given, (now, at_end), dict.fromkeys(costates)
            )
            gradient[a:b] += np.asarray(slope)
            _keep(costates, times, a, b, kept, last)
            del kept
            self.progress.tick(f", back to step {a}")
        if run.on is not None:
            gradient = np.where(run.on, gradient, 0.0)
        return Slopes(box.mean(gradient), costates)

    def stretch_of(self, run: Run, number: int) -> Stretch:
        """The states of one stretch of a run, computed again unless they are the latest."""
        if self._latest is not None and self._origin == (run, number):
            return self._latest
        out = self._advance(run.checkpoints[number], self._applied(run.u), *self.stretches[number])
        self._origin = (run, number)
        return out

    def weights(self, run: Run, prices: Prices) -> tuple[Arrays, Arrays]:
        """What a unit of each gauge adds to H: at each of the steps 0 … N − 1, and at step N."""
        during, at_end, steps = {}, {}, self.problem.steps
        for limit, gauge in zip(self.limits, self.model.gauges, strict=True):
            if limit.name in prices:
                price = limit.sign * prices[limit.name]
            else:
                price = limit.unpriced(run.spent)
            if gauge.during:
                during[gauge.name] = price.repeat(steps) if limit.kind == TOTAL else price[:steps]
            if limit.kind == PEAK or not gauge.during:
                at_end[gauge.name] = np.asarray(price[-1])
        return during, at_end

    def between(self, a: int, b: int) -> Arrays:
        return {name: values[a : b + 1] for name, values in self.varying.items()}

    def _applied(self, u: np.ndarray) -> np.ndarray:
        return u if self.pattern is None else np.where(self.pattern, u, self.box.idle)

    def _advance(self, x: Arrays, u: np.ndarray, a: int, b: int) -> Stretch:
        room = self._latest.states if self._latest else {}
        self.forget()
        if not room or len(next(iter(room.values()))) != b - a:
            room = self._room(range(a, b))
        given = x, u[a:b], self.between(a, b), self.inputs, room
        self._latest = out = self.progress.wait(compiled(self.model, "forward"), *given)
        return out

    def _room(self, times: Times) -> Arrays:
        return {k: np.empty((len(times), *self.problem.space.shape)) for k in self.problem.initial}


def _keep(kept: Arrays, times: Times, a: int, b: int, values: Arrays, end: Arrays) -> None:
    """Copy what is wanted of the values at steps a … b − 1, and of `end` at step b."""
    if not (kept and len(times)):
        return
    low, high, last = np.searchsorted(times, [a, b, b + 1])
    steps = slice(None) if high - low == b - a else np.asarray(times[low:high], dtype=int) - a
    for name, target in kept.items():
        target[low:high] = np.asarray(values[name])[steps]
        target[high:last] = np.asarray(end[name])
