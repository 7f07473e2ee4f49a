"""The spectral projected gradient method (Birgin, Martínez and Raydan 2000)."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from epilib.solver.bounds import dot
from epilib.solver.driver import Iterate, Method, Start
from epilib.solver.methods.line_search import (
    MAX_STEP_LENGTH,
    MEMORY,
    MeritFunction,
    has_switched,
    line_search,
    preconditioner,
)
from epilib.solver.objective import Objective

GROWTH = 100  # of the step length where J curves downward, so that it soon reaches a bound


class SpectralGradient(Method):
    """The forward-backward sweep with a step length α that adapts to the curvature of J.

    Each iteration does a line search from u towards

        clip(u − α · gradient / D),

    where D is the price A. With α = 1 that is the papers' u*. After the first step, α is a
    Barzilai-Borwein step length.
    """

    name = "spectral"

    @staticmethod
    def supports(objective: Objective) -> bool:
        return not objective.constraints

    def iterate(self, start: Start) -> Iterator[Iterate]:
        evaluator, first = self.evaluator, start.trajectory
        current = Iterate(first, first.J, evaluator.objective.gradient(first))
        yield current
        merit, D = MeritFunction(evaluator), preconditioner(evaluator, first)
        alpha, latest_merits = 1.0, deque[float](maxlen=MEMORY)
        while True:
            latest_merits.append(current.merit)
            u = current.trajectory.u
            direction = evaluator.bounds.clip(u - alpha / D * current.gradient)
            direction -= u
            new = line_search(merit, current, direction, max(latest_merits), accept_switching=True)
            if new is None:
                return
            yield new
            if has_switched(current.trajectory, new.trajectory):  # J has jumped, so begin afresh
                alpha = 1.0
                latest_merits.clear()
            else:
                s, y = new.trajectory.u - u, new.gradient - current.gradient
                alpha = barzilai_borwein(s, y, D) or min(GROWTH * alpha, MAX_STEP_LENGTH)
            current = new


def barzilai_borwein(s: np.ndarray, y: np.ndarray, D: np.ndarray) -> float | None:
    """Return the step length for a change s in the controls, which changed the gradient by y.

    Of the long step s·D·s / s·y and the short step s·y / y·D⁻¹·y, it takes the short one if that
    is less than half the long one (the adaptive rule of Zhou, Gao and Dai 2006). It returns None
    if the curvature s·y is not positive.
    """
    y = y * (s != 0)  # a control that stayed on its bound tells nothing of the curvature
    curvature = dot(s, y)
    if not curvature > 0:
        return None
    long, short = dot(s * D, s) / curvature, curvature / dot(y / D, y)
    return short if short < long / 2 else long
