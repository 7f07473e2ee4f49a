"""Limited-memory BFGS within bounds, for the subproblems of the augmented Lagrangian method."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from epilib.solver.bounds import dot
from epilib.solver.driver import Iterate
from epilib.solver.evaluator import Evaluator
from epilib.solver.methods.line_search import (
    MAX_STEP_LENGTH,
    MEMORY,
    MeritFunction,
    has_switched,
    line_search,
    preconditioner,
)
from epilib.solver.objective import Trajectory

MIN_PAIRS, MAX_PAIRS = 2, 10  # the latest steps, from which the curvature is estimated
MAX_ENTRIES = 20_000_000  # of u, over all those steps, which then take about 300 MB
MIN_DIAGONAL = 1e-3  # of its mean, so that a control with no gradient still takes a finite step
GROWTH = 4  # of the step length, where the merit curves downward


class LBFGS:
    """Quasi-Newton steps for the controls inside their bounds, and gradient steps for the rest.

    The direction is −H · gradient, where H estimates the inverse Hessian from the latest changes s
    in the controls and y in the gradient. It is computed by the two-loop recursion (Nocedal and
    Wright 2006, algorithm 7.4) from H₀ = α / D, with α = s·y / y·D⁻¹·y.

    Sharing a supply is nearly a linear programme, on which gradient steps alone are very slow. The
    curvature changes little with the multipliers, so the pairs are kept between subproblems.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.alpha = evaluator, 1.0
        self.has_failed = False  # whether the latest line search found no lower merit
        steps, sites = evaluator.bounds.shape
        count = min(max(MAX_ENTRIES // max(steps * sites, 1), MIN_PAIRS), MAX_PAIRS)
        self.pairs = deque[tuple[np.ndarray, np.ndarray]](maxlen=count)

    def iterates(self, merit: MeritFunction, first: Trajectory) -> Iterator[Iterate]:
        """Yield the first iterate, and then one after each step."""
        current, D = merit.with_gradient(first), self._diagonal(first)
        latest_merits = deque[float](maxlen=MEMORY)
        while True:
            yield current
            latest_merits.append(current.merit)
            new = line_search(merit, current, self._direction(current, D), max(latest_merits))
            if new is None:
                break
            if not has_switched(current.trajectory, new.trajectory):
                s, y = new.trajectory.u - current.trajectory.u, new.gradient - current.gradient
                self._add_pair(s, y, D)
            current, self.has_failed = new, False
        self.pairs.clear()
        self.alpha, self.has_failed = 1.0, True

    def _diagonal(self, trajectory: Trajectory) -> np.ndarray:
        """Return D. Where a control changes J much, as in a populous region, J curves much too."""
        evaluator = self.evaluator
        curvature = np.abs(evaluator.objective.gradient(trajectory)) / evaluator.scales.of_controls
        mean = curvature.sum() / max(curvature.size, 1)
        floor = MIN_DIAGONAL * np.maximum(mean, preconditioner(evaluator, trajectory))
        return evaluator.bounds.mean_price + np.maximum(curvature, floor)

    def _direction(self, current: Iterate, D: np.ndarray) -> np.ndarray:
        bounds, u = self.evaluator.bounds, current.trajectory.u
        gradient_step = u - self.alpha * current.gradient / D
        direction = bounds.clip(gradient_step) - u
        inside = np.flatnonzero((gradient_step > bounds.lower) & (gradient_step < bounds.upper))
        q, D, used = -current.gradient.take(inside), D.take(inside), []
        for s, y in reversed(self.pairs):
            s, y = s.take(inside), y.take(inside)
            curvature = dot(s, y)
            if curvature > 0:
                weight = dot(s, q) / curvature
                q -= weight * y
                used.append((s, y, curvature, weight))
        q *= self.alpha / D
        for s, y, curvature, weight in reversed(used):
            q += (weight - dot(y, q) / curvature) * s
        direction.put(inside, q)
        return direction

    def _add_pair(self, s: np.ndarray, y: np.ndarray, D: np.ndarray) -> None:
        curvature = dot(s, y)
        if curvature > 0:
            self.pairs.append((s, y))
            self.alpha = curvature / dot(y / D, y * (s != 0))
        else:
            self.alpha = min(GROWTH * self.alpha, MAX_STEP_LENGTH)
