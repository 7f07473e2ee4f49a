"""Run the local solver from several starts, since each finds only a local minimum.

Epidemics often have two: suppress the outbreak, or let it run and mitigate it. The starts from no
intervention and from full intervention can both miss the first. So the default starts also include
any constant policy that looks promising after one forward pass.

To save time, a start stops as soon as it has entered the basin of a minimum that an earlier start
has reached, and is recorded with that minimum's J. So starts that report exactly the same J are not
independent confirmations of it.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from epilib.core.results import CONVERGED
from epilib.solver.bounds import dot
from epilib.solver.diagnostics import errors
from epilib.solver.driver import Iterate, LocalResult, Start, best_result
from epilib.solver.objective import Trajectory
from epilib.solver.selection import AUTO, LocalSolver
from epilib.solver.user_controls import Controls, read_controls, saved_multipliers

START_NAMES = (AUTO, "none", "full")
SHARES = (0.25, 0.5, 0.75)  # of full intervention; the constant policies that are looked at

# An iterate is in the basin of a known minimum if it is within this share of that minimum's
# departure from idle. Under constraints the slope cannot be tested, so it must be nearer.
BASIN_RADIUS, CONSTRAINED_BASIN_RADIUS = 0.3, 0.05
BASIN_CONSTRAINT_ERROR = 1e-3  # with a larger error in the constraints, J cannot be compared
BASIN_SLOPES = 1 - 1e-9, 3  # slope × distance / height: 1 on a cone, and 2 on a parabola


class Multistart:
    """The results of one solve, by the name of their start."""

    def __init__(self, solver: LocalSolver) -> None:
        self.solver, self.evaluator = solver, solver.evaluator
        self.results: dict[str, LocalResult] = {}
        self._minima: list[LocalResult] = []  # that the first starts converged to

    @property
    def best(self) -> LocalResult:
        return best_result(self.results.values(), self.evaluator.kkt)

    def run(self, wanted: Sequence[str | Controls]) -> None:
        """Minimise from each start. One at which J or its gradient is not finite is skipped."""
        objective, message = self.evaluator.objective, ""
        for number, start in enumerate(self._starts(wanted)):
            if number == 0:  # a model that breaks at the first start is refused
                may_be_negative = self.evaluator.has_zero_bound
                first = self.evaluator.scales.uncontrolled if may_be_negative else start.trajectory
                errors.raise_if_invalid(objective, first)
            if start.name in self.results or not np.isfinite(start.trajectory.J):
                continue
            if not np.isfinite(objective.gradient(start.trajectory).sum()):
                message = message or errors.explain_gradient(objective, start.trajectory)
                continue
            self.results[start.name] = result = self.minimize(start)
            if result.status == CONVERGED:
                self._minima.append(result)
        if not self.results:
            raise ValueError(message)

    def _starts(self, wanted: Sequence[str | Controls]) -> Iterator[Start]:
        evaluator = self.evaluator
        for number, start in enumerate(wanted, 1):
            if not isinstance(start, str):
                u = evaluator.bounds.admissible(read_controls(evaluator.bounds, start))
                multipliers = saved_multipliers(evaluator.objective, start)
                is_result = "status" in getattr(start, "attrs", {})
                yield Start(f"given {number}", evaluator.evaluate(u), multipliers, is_result)
                continue
            if start != "full":
                yield Start("none", evaluator.scales.uncontrolled)
            if start == AUTO:
                yield from self._promising_starts()
            if start != "none":
                yield Start("full", evaluator.scales.interventions.full)

    def _promising_starts(self) -> list[Start]:
        """Return each share that beats both its neighbours, and a lone control that beats all."""
        evaluator = self.evaluator
        none, (_, single, full) = evaluator.scales.uncontrolled, evaluator.scales.interventions
        if np.array_equal(none.u, full.u):
            return []
        evaluator.objective.gradient(full)  # now, while its states are still in memory
        between = [evaluator.evaluate(none.u + share * (full.u - none.u)) for share in SHARES]
        ranks = [self._rank(trajectory) for trajectory in [none, *between, full]]
        starts = [
            Start(f"{share:.0%} of full", between[i])
            for i, share in enumerate(SHARES)
            if ranks[i + 1] < min(ranks[i], ranks[i + 2])
        ]
        name = min(single, key=lambda name: self._rank(single[name]), default=None)
        if name is not None and self._rank(single[name]) < min(ranks):
            starts.append(Start(f"{name} alone", single[name]))
        return starts

    def _rank(self, trajectory: Trajectory) -> tuple[float, float]:
        """Order trajectories by their infeasibility, and then by J."""
        if not trajectory.is_valid:
            return np.inf, np.inf
        return max(self.evaluator.kkt.infeasibility(trajectory), 0.0), trajectory.J

    def minimize(self, start: Start, max_sweeps: int | None = None) -> LocalResult:
        """Run the local solver from one start, with its own count of sweeps."""
        self.evaluator.begin(start.name)
        with self.evaluator.limited_to(max_sweeps or self.evaluator.max_sweeps):
            return self.solver.minimize(start, self._known_minimum, bool(self._minima))

    # The rest is the test for a basin. It can be skipped at first reading.

    def _known_minimum(self, iterate: Iterate) -> LocalResult | None:
        """Return the known local minimum whose basin an iterate has entered, if there is one.

        The iterate must be near it, a little higher, and on the slope that a convex basin has.
        """
        evaluator, trajectory = self.evaluator, iterate.trajectory
        has_constraints = bool(evaluator.objective.constraints)
        if not self._minima or trajectory.switches is not None:
            return None
        error = evaluator.kkt.constraint_error(trajectory, iterate.multipliers)
        if max(error, iterate.constraint_error) >= BASIN_CONSTRAINT_ERROR:
            return None
        radius = CONSTRAINED_BASIN_RADIUS if has_constraints else BASIN_RADIUS
        for known in self._minima:
            height = trajectory.J - known.trajectory.J
            if not 0 <= height / evaluator.scales.of_objective(known.trajectory) < radius**2 / 3:
                continue
            offset, used = (
                trajectory.u - known.trajectory.u,
                known.trajectory.u - evaluator.bounds.idle,
            )
            is_near = all(
                dot(offset[:, own], offset[:, own]) <= radius**2 * dot(used[:, own], used[:, own])
                for own in evaluator.bounds.columns.values()
            )
            least, most = (factor * height for factor in BASIN_SLOPES)
            if is_near and (has_constraints or least <= dot(iterate.gradient, offset) <= most):
                return known
        return None
