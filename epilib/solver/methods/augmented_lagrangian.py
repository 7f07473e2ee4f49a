"""The augmented Lagrangian method (the method of multipliers), for problems with constraints.

For a constraint c = g − bound ≤ 0 with the multiplier estimate y and the penalty parameter ρ, the
term

    v · (y + ρ · v / 2),    where v = max(c, −y / ρ),

is added to J. Its derivative in c is max(y + ρ · c, 0). Each outer iteration lowers that sum with
a first-order method, takes that derivative as the new y, and raises ρ where c has not fallen enough
(Nocedal and Wright 2006, section 17.4). In the end y is the Lagrange multiplier.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from epilib.core.results import CYCLING, NOT_CONVERGED
from epilib.solver.bounds import dot
from epilib.solver.constraints import PEAK, Constraint, Multipliers
from epilib.solver.driver import INFEASIBLE, Iterate, Method, Start
from epilib.solver.evaluator import Evaluator
from epilib.solver.methods.averaging import averaging_iterates
from epilib.solver.methods.lbfgs import LBFGS
from epilib.solver.methods.line_search import MeritFunction, has_switched
from epilib.solver.methods.non_negativity import with_valid_states
from epilib.solver.objective import Objective, Trajectory

# A subproblem need not be solved more exactly than the multipliers are known. So it ends when its
# residual is this share of the constraints' error, or after so many steps.
INNER_SHARE, MAX_INNER_RESIDUAL, MAX_INNER_STEPS = 0.3, 0.1, 100
LARGE_ERROR_SHARE = 0.3  # of the worst error; ρ is raised only for entries with more than this
MAX_BOOST = 1e30  # of ρ, which keeps it finite
RESTART_BOOST = 10  # of ρ, on going back to a feasible policy
MAX_FAILED_SUBPROBLEMS = 30  # that end at a jump or a kink of J, before it gives up
# The first ρ makes a violation by the whole bound cost about as much as J. It is lower for a
# constraint whose function can reach more than this many times its bound.
WIDE_RANGE = 30
WORTH_DECAY = 0.8  # how much of an entry's worth is remembered from one outer iteration to the next
MIN_WORTH_SHARE = 0.01  # of the mean worth, so that every entry keeps some penalty
# The constraints count as locally infeasible if, to first order, moving the controls by this many
# times their scale removes less than this share of the violation.
FAR_STEP, MIN_REMOVABLE = 100, 1e-4


class AugmentedLagrangian(Method):
    """The augmented Lagrangian method, with limited-memory BFGS for its subproblems."""

    name = "spectral"

    @staticmethod
    def supports(objective: Objective) -> bool:
        return bool(objective.constraints)

    def iterate(self, start: Start) -> Iterator[Iterate]:
        return _outer_iterates(self.evaluator, start, by_averaging=False)


class AveragedAugmentedLagrangian(AugmentedLagrangian):
    """The augmented Lagrangian method, with the papers' sweep for its subproblems."""

    name = "averaging"

    def iterate(self, start: Start) -> Iterator[Iterate]:
        return _outer_iterates(self.evaluator, start, by_averaging=True)


class Term:
    """The augmented Lagrangian term of one constraint. Its arrays have the shape of the bound."""

    def __init__(
        self,
        constraint: Constraint,
        scale: np.ndarray,
        examples: list[Trajectory],
        y: np.ndarray | float,
    ) -> None:
        self.constraint, self.scale = constraint, scale
        is_bounded = np.isfinite(constraint.bound)
        most = max(
            np.abs(constraint.amount(e.constraint_values) * is_bounded).max() for e in examples
        )
        J = max(example.magnitude for example in examples) or 1.0
        self.weight = J / (2 * max(is_bounded.sum(), 1)) / max(most / scale.max() / WIDE_RANGE, 1)
        if constraint.kind == PEAK:
            self.weight = float(scale.max())
        self.restart(y)

    def restart(self, y: np.ndarray | float) -> None:
        self.y = y + np.zeros(self.scale.shape)
        self._worth = np.zeros(self.scale.shape)  # about what y · scale has lately been
        self._previous_error = np.full(self.scale.shape, np.inf)
        self._boost = np.ones(self.scale.shape)
        self._set_rho()

    def __call__(self, trajectory: Trajectory) -> tuple[float, np.ndarray]:
        """Return the amount to add to J, and its derivative in the constraint function."""
        v = self._violation(trajectory)
        amount = dot(v, self.y + self.rho * v / 2)
        if self.constraint.kind == PEAK:  # the level takes the place of the peak in J
            amount += self._level(trajectory) - trajectory.constraint_values[PEAK].max()
        is_active = v > -self.y / self.rho
        return amount, np.where(is_active, np.maximum(self.y + self.rho * v, 0), 0.0)

    def error(self, trajectory: Trajectory) -> np.ndarray:
        """Return the relative distance from the bound, where the multiplier is positive."""
        distance = np.abs(self._violation(trajectory)) / self.scale
        return np.where(self(trajectory)[1] > 0, distance, 0)

    def update(self, trajectory: Trajectory, large_error: float) -> None:
        """Update y. Double ρ where the error is large and has not halved."""
        error, self.y = self.error(trajectory), self(trajectory)[1]
        is_slow = (error > large_error) & (error > self._previous_error / 2)
        self._boost[is_slow & (self._boost < MAX_BOOST)] *= 2
        self._previous_error = np.where(error > 0, error, np.inf)
        self._set_rho()

    def _violation(self, trajectory: Trajectory) -> np.ndarray:
        c = self.constraint.amount(trajectory.constraint_values) - self._level(trajectory)
        return np.maximum(c, -self.y / self.rho)

    def _level(self, trajectory: Trajectory) -> np.ndarray:
        """Return the bound. For the peak, that is the level at which the multipliers sum to 1."""
        if self.constraint.kind != PEAK:
            return self.constraint.bound
        # A step has a positive multiplier if the level is below its height.
        heights = trajectory.constraint_values[PEAK] + self.y / self.rho
        order = np.argsort(-heights)
        levels = (np.cumsum((self.rho * heights)[order]) - 1) / np.cumsum(self.rho[order])
        return levels.max()

    def _set_rho(self) -> None:
        """Give a small ρ to an entry with a small multiplier, or it would slow all the others."""
        self._worth = np.maximum(self.y * self.scale, WORTH_DECAY * self._worth)
        share = 1.0
        if self._worth.any() and self.constraint.kind != PEAK:
            share = np.maximum(self._worth / self._worth.mean(), MIN_WORTH_SHARE)
        self.rho = self.weight * self._boost * share / self.scale**2


def _outer_iterates(evaluator: Evaluator, start: Start, by_averaging: bool) -> Iterator[Iterate]:
    """Yield the end of each subproblem."""
    kkt, scales, first = evaluator.kkt, evaluator.scales, start.trajectory
    examples = [first, *scales.extremes]
    terms = [
        Term(c, scales.of_constraint(c), examples, start.multipliers.get(c.name, 0.0))
        for c in evaluator.objective.constraints
    ]

    def penalty(trajectory: Trajectory) -> tuple[float, Multipliers]:
        with np.errstate(all="ignore"):  # a trial step may have overflowed
            parts = {term.constraint.name: term(trajectory) for term in terms}
        total = sum(amount for amount, _ in parts.values())
        return total, {name: derivative for name, (_, derivative) in parts.items()}

    merit, lbfgs = MeritFunction(evaluator, penalty), LBFGS(evaluator)
    failures = 0
    best_feasible: Iterate | None = None
    while True:
        inner = averaging_iterates(merit, first) if by_averaging else lbfgs.iterates(merit, first)
        end, is_solved = _solve_subproblem(evaluator, terms, inner)
        yield with_valid_states(evaluator, end)

        is_feasible = kkt.infeasibility(end.trajectory) <= kkt.tolerance
        if is_feasible and (not best_feasible or end.trajectory.J < best_feasible.trajectory.J):
            best_feasible = end
        has_switches = first.switches is not None
        met_jump = has_switches and (lbfgs.has_failed or has_switched(first, end.trajectory))
        failures += met_jump or (lbfgs.has_failed and not is_solved)
        if best_feasible and failures > MAX_FAILED_SUBPROBLEMS:
            yield best_feasible._replace(status=CYCLING if has_switches else NOT_CONVERGED)
            return

        # A control that is switched off goes idle, so that switching it on spends nothing at once.
        first = evaluator.evaluate(evaluator.bounds.admissible(end.trajectory.applied))
        if is_feasible or not _is_locally_infeasible(evaluator, end, first):
            may_raise_rho = is_solved or met_jump
            large_error = LARGE_ERROR_SHARE * end.constraint_error if may_raise_rho else np.inf
            for term in terms:
                term.update(end.trajectory, large_error)
            continue

        # A small ρ has let the controls go where no step helps. Go back to a feasible policy.
        first, lbfgs = min(examples, key=kkt.infeasibility), LBFGS(evaluator)
        if kkt.infeasibility(first) > kkt.tolerance:
            closest = min(end.trajectory, first, key=kkt.infeasibility)
            yield end._replace(trajectory=closest, status=INFEASIBLE)
            return
        for term in terms:
            term.weight *= RESTART_BOOST
            term.restart(0.0)


def _solve_subproblem(
    evaluator: Evaluator, terms: list[Term], iterates: Iterator[Iterate]
) -> tuple[Iterate, bool]:
    """Return the last iterate of a subproblem, and whether it met the subproblem's tolerance."""
    tolerance = evaluator.kkt.tolerance
    for step, iterate in enumerate(islice(iterates, MAX_INNER_STEPS + 1)):
        residual = evaluator.kkt.stationarity(iterate.trajectory, iterate.gradient)
        error = max(float(term.error(iterate.trajectory).max()) for term in terms)
        is_solved = residual <= max(tolerance, min(INNER_SHARE * error, MAX_INNER_RESIDUAL))
        if is_solved and (step > 0 or residual <= tolerance):
            break
    return iterate._replace(constraint_error=error), is_solved


def _is_locally_infeasible(evaluator: Evaluator, end: Iterate, applied: Trajectory) -> bool:
    """Whether no step of the controls lowers the violation. `applied` has the same states."""
    u, of_constraints = end.trajectory.u, end.gradient - evaluator.objective.gradient(applied)
    far = evaluator.bounds.clip(
        u - FAR_STEP * evaluator.scales.of_controls * np.sign(of_constraints)
    )
    violation = 0.0
    for constraint in evaluator.objective.constraints:
        y = end.multipliers[constraint.name]
        violation += dot(y[y > 0], constraint.violation(end.trajectory.constraint_values)[y > 0])
    return dot(of_constraints, u - far) < MIN_REMOVABLE * violation
