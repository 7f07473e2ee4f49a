"""Search for better switch times, for controls that act only while a test of the state holds.

J jumps where a switch time moves, and no gradient shows that. So this local search alternates:

1. Fix the switch times, and solve the smooth problem of `fixed_switching`. Repeat that if other
   switches have come on.
2. Try policies that shift the switch times, at one forward pass each. If none is better, try to
   keep each switch on for longer, which a policy can do by holding the state at its threshold.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from epilib.core.results import CONVERGED, CYCLING
from epilib.solver.constraints import NO_MULTIPLIERS, SWITCH, Multipliers
from epilib.solver.driver import Iterate, LocalResult, Start, assess
from epilib.solver.fixed_switching import MAX_CLEARANCE_COST, with_fixed_switches
from epilib.solver.objective import Trajectory
from epilib.solver.selection import FIRST_ORDER, LocalSolver
from epilib.solver.smoothing import objective_for

MAX_ROUNDS = 12  # of each of the two loops; a few are usual
CUTS = 3  # a trial policy changes at this many of the switch times, and at as many even times
EXTENSIONS = (0, 0.1, 1)  # a switch is kept on for these shares of the time after it last went off
MAX_EXTENSION_SWEEPS = 120  # for each of those attempts, most of which fail


class SwitchSearch:
    """The search of one solve. `solver` solves the smooth problems."""

    def __init__(self, solver: LocalSolver) -> None:
        self.solver, self.evaluator, self.bounds = solver, solver.evaluator, solver.evaluator.bounds

    def improve(self, best: LocalResult) -> LocalResult:
        """Alternate the two steps until neither lowers J. Returns `best` itself if nothing does."""
        evaluator, tried = self.evaluator, set[bytes]()
        for count in range(MAX_ROUNDS + 1):
            better = evaluator.better_than(best.trajectory)
            if better or best.status != CONVERGED:
                best = self._converge(better or best.trajectory)
            if count == MAX_ROUNDS or evaluator.is_exhausted:
                break
            for u in self._shifted_policies(best.trajectory):
                evaluator.evaluate(u)  # the evaluator remembers it, if it is the best so far
            if evaluator.better_than(best.trajectory):
                continue
            for switches in self._extended_switches(best.trajectory):
                if switches.tobytes() not in tried:
                    tried.add(switches.tobytes())
                    with evaluator.limited_to(MAX_EXTENSION_SWEEPS):
                        self._solve_fixed(best.trajectory, switches, is_warm=False)
            if not evaluator.better_than(best.trajectory):
                break
        return best

    def _converge(self, trajectory: Trajectory) -> LocalResult:
        """Return a result that passes the KKT test, or failing that the lowest one found."""
        evaluator, bounds, kkt = self.evaluator, self.bounds, self.evaluator.kkt
        best, gradient = self._assess(trajectory, NO_MULTIPLIERS, FIRST_ORDER)
        for _ in range(MAX_ROUNDS):
            if best.status == CONVERGED or evaluator.is_exhausted:
                break
            # A control that stays idle does not need its switch to be on.
            would_move = bounds.clip(trajectory.u - gradient) != trajectory.u
            wanted = ((trajectory.applied != bounds.idle) | would_move) & _switches(trajectory)
            found = self._solve_fixed(trajectory, wanted, is_warm=True)
            trajectory, has_feasible = found.trajectory, kkt.is_nearly_feasible(best.trajectory)
            if not kkt.is_nearly_feasible(trajectory):
                best = best if has_feasible else found
                break
            new, gradient = self._assess(trajectory, found.multipliers, found.method)
            is_better = kkt.is_lower(trajectory, best.trajectory) or not has_feasible
            is_as_good = new.status == CONVERGED and not kkt.is_lower(best.trajectory, trajectory)
            if not (is_better or is_as_good):
                break
            best = new
        if best.status == CONVERGED or not kkt.is_nearly_feasible(best.trajectory):
            return best
        if better := evaluator.better_than(best.trajectory):
            best = self._assess(better, NO_MULTIPLIERS, best.method)[0]
        is_at_jump = best.status != CONVERGED and not evaluator.is_exhausted
        return best._replace(status=CYCLING) if is_at_jump else best

    def _solve_fixed(self, first: Trajectory, switches: np.ndarray, is_warm: bool) -> LocalResult:
        """Solve with fixed switch times, and run the controls found under the real switches."""
        outer = self.evaluator
        smooth = with_fixed_switches(outer.objective, first, switches)
        start = Start(outer.start_name, first, is_warm=is_warm)
        result = self.solver.minimize_other(smooth, start, self.solver.name)
        u = self.bounds.admissible(result.trajectory.applied)
        return result._replace(trajectory=outer.evaluate(u))

    def _assess(
        self, trajectory: Trajectory, given: Multipliers, method: str
    ) -> tuple[LocalResult, np.ndarray]:
        """Apply the KKT test with the switches' multipliers too. Also return the gradient."""
        evaluator, objective = self.evaluator, self.evaluator.objective
        multipliers = objective.default_multipliers(trajectory)
        multipliers |= {name: y for name, y in given.items() if y.any()}
        smooth = objective_for(objective, trajectory, multipliers)
        fixed = trajectory if smooth is objective else smooth.forward(trajectory.u)
        gradient = smooth.adjoint(fixed, multipliers).gradient
        result = assess(evaluator, Iterate(trajectory, trajectory.J, gradient, multipliers), method)
        complementarity = sum(
            abs(multipliers[c.name] * fixed.constraint_values[c.name]).sum()
            for c in smooth.constraints
            if c.kind == SWITCH and c.name in multipliers
        )
        if not complementarity <= MAX_CLEARANCE_COST * evaluator.scales.of_objective(trajectory):
            result = result._replace(status=CYCLING)
        return result, gradient

    def _shifted_policies(self, trajectory: Trajectory) -> Iterator[np.ndarray]:
        """For each control, yield policies that idle before or after a time, or are full before."""
        bounds, scales, on = self.bounds, self.evaluator.scales, _switches(trajectory)
        idle, full = scales.uncontrolled.u, scales.interventions.full.u
        # Where a switch is off, take the nearest value that acts, in case it comes on sooner.
        nearest = pd.DataFrame(np.where(on, trajectory.u, np.nan)).bfill().ffill().to_numpy()
        base = bounds.admissible(np.where(np.isnan(nearest), full, nearest))
        times = np.flatnonzero((on[1:] != on[:-1]).any(axis=1)) + 1
        some_times = times[np.linspace(0, len(times) - 1, min(len(times), CUTS)).astype(int)]
        cuts = np.unique([*some_times, *np.linspace(0, len(on), CUTS + 1)[1:].astype(int)])
        for own in bounds.columns.values():
            if not (bounds.movable & on)[:, own].any():
                continue
            for cut in cuts:
                before, after = slice(cut), slice(cut, None)
                for rows, values in [(before, idle), (after, idle), (before, full)]:
                    u = base.copy()
                    u[rows, own] = values[rows, own]
                    if (u != base)[on].any():
                        yield bounds.admissible(u)

    def _extended_switches(self, trajectory: Trajectory) -> Iterator[np.ndarray]:
        """Yield switch times at which a switch stays on up to its last time, and then longer."""
        on = _switches(trajectory)
        has_begun = np.logical_or.accumulate(on)
        last = np.logical_or.accumulate(on[::-1]).sum(axis=0)  # the step after it is last on
        # A switch is worth keeping on if its control was acting when it went off.
        was_acting = (on[:-1] & ~on[1:] & (trajectory.applied != self.bounds.idle)[:-1]).any(axis=0)
        steps = np.arange(len(on))[:, None]
        for share in EXTENSIONS:
            extended = on | (was_acting & has_begun & (steps < last + share * (len(on) - last)))
            if (extended != on).any():
                yield extended


def _switches(trajectory: Trajectory) -> np.ndarray:
    assert trajectory.switches is not None
    return trajectory.switches
