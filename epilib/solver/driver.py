"""The interface of an optimisation method, and the one loop that drives every method.

A method only proposes iterates. `minimize_locally` applies the KKT test to each, and decides when
to stop. To add a method, see `epilib/solver/methods/__init__.py`.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from epilib.core.results import CONVERGED, CYCLING, NOT_CONVERGED
from epilib.solver.constraints import NO_MULTIPLIERS, Multipliers
from epilib.solver.evaluator import Evaluator
from epilib.solver.kkt import KKTTest
from epilib.solver.objective import Objective, Trajectory

INFEASIBLE = "infeasible"  # a status that `solve` turns into an error

DIVERGED = -1e50  # a merit below this is falling without bound, as negative states allow
MAX_STALLED_SWEEPS = 500  # without progress; a non-monotone search can recover after hundreds
MIN_PROGRESS = 1e-9  # the fall in J, as a share of its scale, that counts as progress
MAX_VISITS = 3  # returning more often than this to one set of switch times is a cycle


class Start(NamedTuple):
    """Where a method begins."""

    name: str
    trajectory: Trajectory
    multipliers: Multipliers = NO_MULTIPLIERS  # those of an earlier result, if there is one
    is_warm: bool = False  # whether it may be near a minimum already


class Iterate(NamedTuple):
    """A point that a method proposes."""

    trajectory: Trajectory
    merit: float  # J, plus any penalty that the method puts on the constraints
    gradient: np.ndarray  # of the Lagrangian; without constraints, of J
    multipliers: Multipliers = NO_MULTIPLIERS  # needed for every constraint of the objective
    constraint_error: float = 0.0  # the method's own measure, which must meet the tolerance too
    status: str = NOT_CONVERGED  # a method that gives up may say INFEASIBLE or CYCLING here


class LocalResult(NamedTuple):
    """Where a method ended, from one start."""

    trajectory: Trajectory
    status: str
    residual: float  # of stationarity; if it has not converged, of the worst KKT condition
    sweeps: int
    method: str
    multipliers: Multipliers = NO_MULTIPLIERS


class Method(ABC):
    """An optimisation method. One instance serves all the starts of one solve."""

    name: ClassVar[str]  # what the user passes as `solve(method=...)`
    registry: ClassVar[list[type["Method"]]] = []  # every subclass that has been defined

    def __init_subclass__(cls) -> None:
        Method.registry.append(cls)

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator

    @staticmethod
    @abstractmethod
    def supports(objective: Objective) -> bool:
        """Whether it can solve this kind of problem.

        A method that ignores constraints returns `not objective.constraints`. Switches and kinks
        need no care, since the layers above turn them into smooth problems.
        """

    @abstractmethod
    def iterate(self, start: Start) -> Iterator[Iterate]:
        """Yield at least one iterate, and go on for as long as there is a step to take.

        The controls u, first `start.trajectory.u`, have a row per step. A method needs only:

            evaluator.bounds.clip(u)                   u within its bounds
            evaluator.evaluate(u)                      its trajectory with J; counts as a sweep
            evaluator.objective.gradient(trajectory)   the gradient of J, in the shape of u
        """


EarlyExit = Callable[[Iterate], LocalResult | None]


def minimize_locally(
    method: Method, start: Start, early_exit: EarlyExit | None = None
) -> LocalResult:
    """Run a method from one start, until an iterate passes the KKT test or it makes no progress.

    `early_exit` may end it sooner, by returning the known minimum that an iterate is heading for.
    This start then gets a copy of that minimum's result, with its own count of sweeps.
    """
    evaluator, history = method.evaluator, _History(method.evaluator)
    for iterate in method.iterate(start):
        result = assess(evaluator, iterate, method.name)
        if result.status != NOT_CONVERGED:
            return result
        if early_exit and (known := early_exit(iterate)):
            return known._replace(sweeps=evaluator.sweeps)
        history.add(iterate, result)
        if history.is_cycling:
            return history.best._replace(status=CYCLING, sweeps=evaluator.sweeps)
        if evaluator.is_exhausted or history.is_stalled or iterate.merit < DIVERGED:
            break
    return history.best._replace(sweeps=evaluator.sweeps)


def assess(evaluator: Evaluator, iterate: Iterate, method_name: str) -> LocalResult:
    """Apply the KKT test to an iterate. Every "converged" trajectory has passed it here."""
    kkt, trajectory, status = evaluator.kkt, iterate.trajectory, iterate.status
    if status == INFEASIBLE:
        residual = kkt.infeasibility(trajectory)
    else:
        residual = kkt.stationarity(trajectory, iterate.gradient)
        error = max(iterate.constraint_error, kkt.constraint_error(trajectory, iterate.multipliers))
        if max(residual, error) <= kkt.tolerance:
            status = CONVERGED
        else:
            residual = max(residual, error)
    return LocalResult(
        trajectory, status, residual, evaluator.sweeps, method_name, iterate.multipliers
    )


def iterate_at(objective: Objective, trajectory: Trajectory, multipliers: Multipliers) -> Iterate:
    """Run the backward pass for a trajectory and given multipliers, and return their iterate."""
    gradient = objective.adjoint(trajectory, multipliers).gradient
    return Iterate(trajectory, trajectory.J, gradient, multipliers)


def best_result(results: Iterable[LocalResult], kkt: KKTTest) -> LocalResult:
    """Choose the lowest J that satisfies the constraints. In a tie, prefer a converged result."""
    results = list(results)
    feasible = [r for r in results if kkt.infeasibility(r.trajectory) <= kkt.tolerance]
    feasible = [r for r in feasible if r.trajectory.is_valid] or feasible
    if not feasible:  # violating a constraint lowers J, so take the result that came closest
        return min(results, key=lambda r: (r.status == INFEASIBLE, r.residual))
    lowest = min(feasible, key=lambda r: r.trajectory.J)
    converged = [r for r in feasible if r.status == CONVERGED]
    tied = [r for r in converged if not kkt.is_lower(lowest.trajectory, r.trajectory)]
    return min(tied, key=lambda r: r.trajectory.J, default=lowest)


# The rest can be skipped at first reading.


class _History:
    """Keeps the best iterate from one start, and notices when the method stalls or cycles.

    Under constraints J alone cannot rank the iterates, so the latest counts as the best, and it is
    for the method to give up.
    """

    best: LocalResult

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.is_stalled, self.is_cycling = evaluator, False, False
        self._last_progress, self._least_residual = evaluator.sweeps, np.inf
        self._visits = Counter[int]()  # by the hash of the switch times
        self._switch_times: int | None = None

    def add(self, iterate: Iterate, result: LocalResult) -> None:
        if self.evaluator.objective.constraints or not hasattr(self, "best"):
            self.best = result
        if self.evaluator.objective.constraints:
            return
        best = self.best.trajectory
        fall = (best.J - iterate.trajectory.J) / self.evaluator.scales.of_objective(best)
        if fall >= 0:
            self.best = result
        if fall > MIN_PROGRESS or result.residual < self._least_residual / 2:
            self._last_progress = result.sweeps
            self._least_residual = min(self._least_residual, result.residual)
        self.is_stalled = result.sweeps > self._last_progress + MAX_STALLED_SWEEPS
        if iterate.trajectory.switches is not None:
            before, now = self._switch_times, hash(iterate.trajectory.switches.tobytes())
            self._switch_times = now
            self._visits[now] += now != before
            self.is_cycling = self._visits[now] > MAX_VISITS
