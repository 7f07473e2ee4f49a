"""Measure how far a stepper's hand-derived equations are off along three runs, and in the sweep."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from epilib._jax import Arrays
from epilib.analysis.audit.derivation import Derivation
from epilib.analysis.audit.findings import (
    ROUNDING,
    Findings,
    Term,
    faulty_terms,
    norm,
    relative_error,
    term_labels,
)
from epilib.analysis.audit.hamiltonian import Run
from epilib.analysis.audit.pointwise import PointwiseTest
from epilib.solver import ConvergenceError, Scales, read_controls, solve

SPLIT_STEPS = 9  # the steps of a run at which equations are split into terms, which is costly
MIN_CONTROL_SIZE = 1e-3  # controls that are nearly 0 keep the rounding error of this size
NOT_CONVERGED = "`solve` did not converge, so its best run stands for the optimum."
AT_KINK = "A run meets a kink exactly. No derivative exists there, so the {} may take either side."
OFF_THE_RUNS = "The fault in the {} does not arise along the runs, but only at other states."
AS_RATES = (
    "In every equation, the term in its own costate is far off at nearly all steps. If the "
    "equations give dλ/dt, state the problem's rates with epilib.ODE; for a stepper they must give "
    "the costates of the step before."
)
SWITCH_TIMES = (
    "Unlike `solve`, the sweep does not search over the times at which controls switch on, so it "
    "can end at a higher J even with correct equations."
)
# Equations that give rates in place of costates are seldom near the exact costates. So they are not
# suspected of that if more than this share of their values has at most this relative error.
NEAR = 0.1


class Runs:
    """Tests a derivation without intervention, under seeded random controls, and at the optimum.

    Attributes
    ----------
    test
        The comparison at points around these runs.
    step_errors, total_errors
        For each equation, its largest error in one step, and the largest that builds up.
    terms
        Each faulty term, from the run in which it is largest.
    gradient_errors
        For each run, the error in ∂J/∂u without the price's term.
    """

    def __init__(self, derivation: Derivation) -> None:
        self.derivation, self.objective = derivation, derivation.objective
        self.names, bounds = list(derivation.problem.initial), self.objective.bounds
        self.notes = []
        try:
            self.best = solve(derivation.problem, progress=False)
        except ConvergenceError as error:  # the equations can be audited without an optimum
            if error.result is None:
                raise
            self.best, self.notes = error.result, [NOT_CONVERGED]
        none, full = bounds.no_intervention(), bounds.full_intervention()
        if not np.isfinite(full).all():
            full = Scales(self.objective).interventions.full.u
        share = np.random.default_rng(0).uniform(0, 0.5, bounds.shape)
        policies = {
            "no intervention": none,
            "random controls": none * (1 - share) + full * share,
            "optimum": bounds.clip(read_controls(bounds, self.best)),
        }
        self.starts, self.test = (none, full), PointwiseTest(derivation, [*policies.values()])
        self.step_errors: dict[str, float] = {}
        self.total_errors: dict[str, float] = {}
        self.terms: list[Term] = []
        self.is_often_near = False  # whether one step often gives nearly the exact costates
        self.gradient_errors = {name: self._measure(u) for name, u in policies.items()}
        by_size = sorted(self.terms, key=lambda term: term.size)
        self.terms = [*{(term.equation, term.term): term for term in by_size}.values()]

    def findings(self) -> Findings:
        """Let the sampled points decide what is wrong, and the runs say how much it matters."""
        found, test, off_the_runs = Findings(notes=[*self.notes]), self.test, []
        has_branches = any(comparison.conditions for comparison in test.found.values())
        for equation, error in self.step_errors.items():
            terms = [term for term in self.terms if term.equation == equation]
            is_formula = equation.startswith("formula")
            # The runs' exact values are arbitrary at a kink, and their formula assumes that H is
            # quadratic in u. The points have neither weakness.
            is_right = test.is_tested(equation) and not (test.errors[equation] > 0).any()
            if error and is_right and (has_branches or is_formula):
                error = self.total_errors[equation] = 0.0
                found.notes += [] if is_formula else [AT_KINK.format(equation)]
            if not error:
                found += test.describe(equation)
                off_the_runs += [equation] if found.errors[equation] else []
                continue
            if not terms:  # it is no costate equation, or the fault is between the SPLIT_STEPS
                terms = test.describe(equation).terms
            found += Findings({equation: error}, terms)
        found.terms.sort()
        if off_the_runs:
            found.notes.append(OFF_THE_RUNS.format(" and the ".join(off_the_runs)))
        own = [t for t in self.terms if t.term == f"the term in the {t.equation}" and t.size > 1]
        if len(own) == len(self.names) and not self.is_often_near:
            found.notes.append(AS_RATES)
        if self.objective.model.has_switches and found.terms:
            found.notes.append(SWITCH_TIMES)
        return found

    def fixed_point(self) -> xr.Dataset:
        """Return the better end of the sweep from no intervention and from full intervention."""
        ends = map(self.derivation.sweep, self.starts)
        return min(ends, key=lambda end: (not end.attrs["settled"], end.attrs["objective"]))

    def _measure(self, u: np.ndarray) -> float:
        """Record the errors and the faulty terms of one run, and return its gradient's error."""
        derivation, bounds = self.derivation, self.objective.bounds
        trajectory = self.objective.forward(u)
        run = derivation.along(trajectory)
        costates = self.objective.adjoint(trajectory, keep=range(len(u) + 1)).costates
        later, z = {name: values[1:] for name, values in costates.items()}, self._stack(costates)
        single_steps, (gradient, formula) = derivation.compute("single_steps", later, run)
        whole, final, (written_gradient, _) = derivation.compute("backward", run)

        exact, noise = z[:, :-1], ROUNDING * norm(z)
        in_one_step, in_total = self._stack(single_steps) - exact, self._stack(whole) - exact
        self.is_often_near |= np.mean(abs(in_one_step) < NEAR * abs(exact)) > NEAR
        for row, size in enumerate(_sizes(np.diff(z, axis=1), noise)):
            self._record(
                f"costate of {self.names[row]}",
                relative_error(in_one_step[row], size, noise),
                relative_error(in_total[row], norm(exact[row]) or size, noise),
            )
        self.terms += self._faulty_terms(run, later, z)
        if derivation.equations.final:
            error = relative_error(self._stack(final) - z[:, -1], norm(z[:, -1]))
            self._record("final costates", error, error)
        unclipped = derivation.exact_formula(gradient)
        is_on = 1 if trajectory.switches is None else trajectory.switches
        for name in derivation.problem.use if derivation.equations.formula else ():
            own = bounds.columns[name]
            distance, size = min(  # the formula may be given with or without clipping
                [norm((part * is_on)[:, own]) for part in (formula - best, best - bounds.free)]
                for best in (unclipped, bounds.clip(unclipped))
            )
            error = relative_error(distance, size, ROUNDING * max(size, MIN_CONTROL_SIZE))
            self._record(f"formula of {name}", error, error)
        difference = (written_gradient - gradient) * bounds.movable
        return relative_error(difference, norm(gradient * bounds.movable))

    def _faulty_terms(self, run: Run, later: Arrays, z: np.ndarray) -> Iterator[Term]:
        """Yield the faulty terms at a few steps of a run, whose exact costates are z."""
        steps = np.unique(np.linspace(0, len(run.u) - 1, SPLIT_STEPS).astype(int))
        values = np.array(self.derivation.compute("terms_along", later, run, steps))
        noise, labels = ROUNDING * norm(z[:, steps]), term_labels(self.names)
        for row, size in enumerate(_sizes(np.diff(z, axis=1)[:, steps], noise)):
            equation = f"costate of {self.names[row]}"
            yield from faulty_terms(equation, labels, values[:, :, row], size, noise)

    def _record(self, equation: str, step_error: float, total_error: float) -> None:
        """Keep an equation's largest errors over the runs."""
        self.step_errors[equation] = max(step_error, self.step_errors.get(equation, 0.0))
        self.total_errors[equation] = max(total_error, self.total_errors.get(equation, 0.0))

    def _stack(self, costates: Arrays) -> np.ndarray:
        return np.array([costates[name] * self.derivation.derived for name in self.names])


def _sizes(change: np.ndarray, noise: float) -> list[float]:
    """Return how much each costate changes in a step. A constant one takes the others' change."""
    return [norm(part) if norm(part) > noise else norm(change) for part in change]
