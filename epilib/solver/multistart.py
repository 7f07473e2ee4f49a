"""Run the local solver from several starts, since each finds only a local minimum.

Epidemics often have two: suppress the outbreak, or let it run and mitigate it. The starts from no
intervention and from full intervention can both miss the first. So the default starts also include
any constant policy that looks promising after one forward pass.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from epilib.core.results import CONVERGED, NOT_CONVERGED
from epilib.solver.bounds import dot
from epilib.solver.diagnostics import errors
from epilib.solver.driver import Iterate, LocalResult, Start, assess, best_result, iterate_at
from epilib.solver.evaluator import Evaluator
from epilib.solver.objective import Trajectory
from epilib.solver.selection import AUTO, LocalSolver
from epilib.solver.user_controls import Controls, read_controls, saved_multipliers

START_NAMES = (AUTO, "none", "full")
SHARES = (0.25, 0.5, 0.75)  # of full intervention; the constant policies that are looked at
MAX_RESTARTS = 5  # of each kind; one or two are usual
MIN_CHANGE = 0.01  # of a control's scale; a policy that differs by less is not worth a trial

# An iterate is in the basin of a known minimum if it is within this share of that minimum's
# departure from idle. Under constraints the slope cannot be tested, so it must be nearer.
BASIN_RADIUS, CONSTRAINED_BASIN_RADIUS = 0.3, 0.05
BASIN_CONSTRAINT_ERROR = 1e-3  # with a larger error in the constraints, J cannot be compared
BASIN_SLOPES = 1 - 1e-9, 3  # slope × distance / height: 1 on a cone, and 2 on a parabola


class Multistart:
    """The results of one solve, by the name of their start."""

    def __init__(self, evaluator: Evaluator, method: str) -> None:
        self.evaluator, self.solver = evaluator, LocalSolver(evaluator, method)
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
                errors.raise_if_invalid(objective, start.trajectory)
            if start.name in self.results or not np.isfinite(start.trajectory.J):
                continue
            if not np.isfinite(objective.gradient(start.trajectory).sum()):
                message = message or errors.explain_gradient(objective, start.trajectory)
                continue
            self.results[start.name] = result = self._minimize(start)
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

    def _minimize(self, start: Start) -> LocalResult:
        self.evaluator.begin(start.name)
        return self.solver.minimize(start, self._known_minimum, has_minimum=bool(self._minima))

    # The rest saves time, or guards against rare cases. It can be skipped at first reading.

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

    def try_ending_sooner(self) -> None:
        """Restart with a control that has no price ended at ½, ¼, … of the run, if J is no higher.

        Vaccinating after nobody is left costs nothing and does nothing, and it hides what fewer
        doses at the beginning would save. No gradient leads off such a plateau.
        """
        evaluator, bounds, kkt = self.evaluator, self.evaluator.bounds, self.evaluator.kkt
        is_free = bounds.movable & (bounds.price == 0)
        free_controls = [own for own in bounds.columns.values() if is_free[:, own].any()]
        ends = [bounds.shape[0] // 2**k for k in range(1, bounds.shape[0].bit_length())]
        for count in range(1, MAX_RESTARTS + 1):
            best, found = self.best.trajectory, None
            if evaluator.incumbent.feasible and not kkt.is_nearly_feasible(best):
                best = evaluator.incumbent.feasible
            for own, end in itertools.product(free_controls, ends):
                u = best.u.copy()
                u[end:, own] = evaluator.scales.uncontrolled.u[end:, own]
                u = bounds.admissible(u)
                if np.abs(u - best.u).max() > MIN_CHANGE * evaluator.scales.of_controls[own].max():
                    trial = evaluator.evaluate(u)
                    if kkt.is_nearly_feasible(trial) and not kkt.is_lower(found or best, trial):
                        found = trial
            if found is None:
                return
            start = Start(f"ended sooner {count}", found, is_warm=True)
            result = self._minimize(start)
            if not kkt.is_lower(result.trajectory, best):
                return
            self.results[start.name] = result

    def restart_from_incumbent(self) -> LocalResult:
        """Restart from any feasible trial that beat the best result, and return the final best."""
        evaluator, objective, best = self.evaluator, self.evaluator.objective, self.best
        for count in range(1, MAX_RESTARTS + 2):
            better = evaluator.better_than(best.trajectory)
            is_unfinished = best.status == NOT_CONVERGED and count == 1
            has_minimum = any(result.status == CONVERGED for result in self.results.values())
            if not better and is_unfinished and has_minimum:
                # An unfinished run is lower than a converged one, so take it further.
                is_feasible = evaluator.kkt.is_nearly_feasible(best.trajectory)
                better = best.trajectory if is_feasible else None
            if not better:
                break
            if best.sweeps >= evaluator.max_sweeps or count > MAX_RESTARTS:
                multipliers = objective.default_multipliers(better) | dict(best.multipliers)
                result = assess(evaluator, iterate_at(objective, better, multipliers), best.method)
                best = result._replace(sweeps=best.sweeps)
                break
            start = Start(f"lowest met {count}", better, is_warm=True)
            self.results[start.name] = self._minimize(start)
            best = self.best
        invalid = evaluator.incumbent.invalid
        if (
            best.status == NOT_CONVERGED
            and invalid
            and evaluator.kkt.is_lower(invalid, best.trajectory)
        ):
            errors.raise_if_invalid(objective, invalid)  # J falls further only with negative states
        return best
