"""The papers' forward-backward sweep, as a method of the solver."""

from collections.abc import Iterator

import numpy as np

from epilib.solver import forward_backward
from epilib.solver.driver import Iterate, Method, Start
from epilib.solver.methods.line_search import MeritFunction
from epilib.solver.objective import Objective, Trajectory


class Averaging(Method):
    """Each iteration replaces u by (u + u*) / 2. That converges only if the price is high."""

    name = "averaging"

    @staticmethod
    def supports(objective: Objective) -> bool:
        return not objective.constraints

    def iterate(self, start: Start) -> Iterator[Iterate]:
        return averaging_iterates(MeritFunction(self.evaluator), start.trajectory)


def averaging_iterates(merit: MeritFunction, first: Trajectory) -> Iterator[Iterate]:
    """Run `forward_backward.sweep` on a merit function, for as long as its gradient is finite."""
    evaluator, bounds = merit.evaluator, merit.evaluator.bounds

    def optimal_control(trajectory: Trajectory, iterate: Iterate) -> np.ndarray:
        u_star = forward_backward.characterisation(
            trajectory.u, iterate.gradient, bounds.mean_price
        )
        return bounds.clip(u_star)

    forward, backward = evaluator.evaluate, merit.with_gradient
    for _, iterate, _ in forward_backward.sweep(first.u, first, forward, backward, optimal_control):
        if iterate.trajectory is not first and not np.isfinite(iterate.gradient.sum()):
            return
        yield iterate
        if evaluator.is_exhausted:
            return
