"""Compare a derivation with the exact equations at sampled points, and describe each fault.

This decides which equations are right, for steppers and for differential equations alike.
"""

from collections.abc import Container, Iterator, Sequence
from functools import partial

import numpy as np

from epilib.analysis.audit.derivation import Derivation
from epilib.analysis.audit.findings import (
    MIN_TESTED,
    NOT_TESTED,
    ONLY_AT_THESE_VALUES,
    ROUNDING,
    Findings,
    Term,
    faulty_terms,
    norm,
    relative_error,
    term_labels,
)
from epilib.analysis.audit.hamiltonian import FORMULA_SLACK, Comparison, Inputs, Point
from epilib.analysis.audit.sampling import TYPICAL_POINTS, Sampler, concatenate, select
from epilib.core.problem import Problem

COSTATES, FINAL, FORMULAS = "compare_costates", "compare_final", "compare_formulas"
SHRINK = 0.9  # controls are scaled by this, to see whether an equation relies on their values
# An equation that nearly vanishes at a point keeps the rounding error of larger values. So its size
# counts as at least this share of all the equations' size, at that point and at any other.
MIN_SHARE = 1e-3
OPPOSITE = (
    "The derivation has the opposite sign convention: its costates are the negatives of epilib's, "
    "as when H = −cost + λ · rates is maximised. It is judged in that convention."
)
NEGATED = (
    "Every term of the costate equations has the wrong sign, so they give +∂H/∂x. Return dλ/dt, "
    "which is −∂H/∂x."
)


class PointwiseTest:
    """Tests a derivation around the runs under given controls, and sets its sign convention.

    Attributes
    ----------
    equations, points, found
        For each method of `Equations` that compares, the names of its equations, the points at
        which it is called, and its result.
    errors
        For each equation, its relative error at each point. That is 0 where it is right, and NaN
        where the exact equation is not defined.
    notes
        What a reader should know of the signs.
    """

    def __init__(self, derivation: Derivation, policies: Sequence[np.ndarray]) -> None:
        self.derivation, self.problem = derivation, derivation.problem
        self.sampler = Sampler(derivation, policies)
        self.is_ode, (_, costates, formula, final) = bool(self.problem.dt), derivation.equations
        parts = [
            (COSTATES, costates, [f"costate of {name}" for name in self.problem.initial]),
            (FINAL, final, ["final costates"]),
            (FORMULAS, formula, [f"formula of {name}" for name in self.problem.controls]),
        ]
        self.equations = {method: names for method, given, names in parts if given}
        self.unused = [name for name in self.problem.controls if name not in self.problem.use]
        self.points = {method: self.sampler.points_for(method) for method in self.equations}
        if self.is_ode and costates:
            typical = self.sampler.typical_points()
            self.points[COSTATES] = concatenate([typical, self.points[COSTATES]])
        self.notes = self._choose_sign()
        self.found = self._compare(derivation.inputs)
        self.errors = self._errors_by_equation(self.found)

    def is_tested(self, equation: str) -> bool:
        """Whether the exact equation is defined at enough of the points to test the user's."""
        return bool((~np.isnan(self.errors[equation])).sum() >= MIN_TESTED)

    def errors_for(self, problem: Problem) -> dict[str, float]:
        """Return each equation's error if the parameters have another problem's values."""
        inputs = self.derivation.inputs_for(problem, self.derivation.inputs.sign)
        return dict.fromkeys(self.errors, 0.0) | self._faults(inputs)

    def describe(self, equation: str) -> Findings:
        """Return the error of one equation, and its faulty terms."""
        method = next(method for method, names in self.equations.items() if equation in names)
        row, errors = self.equations[method].index(equation), np.nan_to_num(self.errors[equation])
        if method == FORMULAS:
            terms = [*self._formula_faults(equation, row, errors > 0)]
            return Findings({equation: max((term.size for term in terms), default=0.0)}, terms)
        if not errors.any():
            return Findings({equation: 0.0})
        # Sizes are measured at the first points if the fault shows there, so that they can be
        # compared between equations. A rarer fault is measured where it shows.
        is_typical = self.is_ode and errors[:TYPICAL_POINTS].any()
        rows = np.flatnonzero(~np.isnan(self.errors[equation]) if is_typical else errors)
        stride = 1 if is_typical else max(1, len(rows) // TYPICAL_POINTS)
        rows = rows[::stride][:TYPICAL_POINTS]
        if method == COSTATES:
            error, terms = self._costate_faults(equation, row, select(self.points[method], rows))
        else:
            written, exact = values = np.array(self.found[FINAL].values)[:, rows]
            size = norm(exact) or norm(written) or 1.0
            labels = [f"that of {name}" for name in self.problem.initial]
            terms = [*faulty_terms(equation, labels, values, size)]
            error = relative_error(written - exact, size)
        if not is_typical:
            example = self._format_point(select(self.points[method], rows[len(rows) // 2]))
            terms = [term.with_detail(f"it shows at {example}") for term in terms]
        return Findings({equation: error or errors.max()}, terms)

    def qualify(self, right: Sequence[str]) -> Iterator[str]:
        """Yield a note for each reason why the `right` equations are not known to be always so."""
        for kind, equations, reason in self._limits():
            if named := [equation for equation in right if equation in equations]:
                yield f"{kind}: {', '.join(named)}. {reason}"

    def _limits(self) -> Iterator[tuple[str, Container[str], str]]:
        """Yield each limit of the test: its kind, the equations that it affects, and its reason."""
        inputs = self.derivation.inputs
        for method, found in self.found.items():
            equations = [name for name in self.equations[method] if name in self.errors]
            tested = [*filter(self.is_tested, equations)]
            yield (
                NOT_TESTED,
                [name for name in equations if name not in tested],
                "The exact equation is not defined at the sampled points, so only the runs "
                "tested it.",
            )
            steps = len(np.unique(self.points[method].step.astype(int)))
            if method != FINAL and inputs.varying and steps < self.problem.steps:
                yield NOT_TESTED, tested, f"Only {steps:,} steps fit in memory."
            is_defined = np.isfinite(found.size).any(axis=(1, 2))
            lines = {
                line: None
                for (_, line), holds in found.conditions.items()
                if holds.size and len(np.unique(holds[is_defined])) < 2
            }
            if lines:
                reason = "No run or sampled state reached one of the branches at"
                yield NOT_TESTED, tested, f"{reason} {', '.join(lines)}."

        # Vary what the points keep fixed: the controls that are not in use, and the population.
        for name, own in zip(self.problem.controls, inputs.columns, strict=True):
            if name in self.unused:
                moved = inputs.lower + (1 - SHRINK) * own
                other = inputs._replace(lower=moved, upper=np.where(own, moved, inputs.upper))
                reason = f"It holds only while the control {name} is not in use."
                yield ONLY_AT_THESE_VALUES, self._faults(other), reason
        reason = "It holds only for a population of this size."
        yield ONLY_AT_THESE_VALUES, self._faults(inputs, population=SHRINK), reason

    def _compare(self, inputs: Inputs, population: float = 1.0) -> dict[str, Comparison]:
        """Compare the equations at all points, with the states multiplied by `population`."""
        found = {}
        for method, points in self.points.items():
            x = {name: population * values for name, values in points.x.items()}
            found[method] = self.sampler.evaluate(method, points._replace(x=x), inputs)
        return found

    def _errors_by_equation(self, found: dict[str, Comparison]) -> dict[str, np.ndarray]:
        """Return the errors as in `errors`, without the formulas of controls not in use."""
        errors: dict[str, np.ndarray] = {}
        for method, comparison in found.items():
            worst = _relative_errors(comparison).max(axis=1)
            errors |= dict(zip(self.equations[method], worst.T, strict=True))
        return {k: v for k, v in errors.items() if k.removeprefix("formula of ") not in self.unused}

    def _faults(self, inputs: Inputs, population: float = 1.0) -> dict[str, float]:
        """Return the wrong equations, each with its median error over the points that show one."""
        errors = self._errors_by_equation(self._compare(inputs, population))
        return {k: np.median(v[v > 0]) for k, v in errors.items() if (v > 0).any()}

    def _choose_sign(self) -> list[str]:
        """Give the derivation the sign convention that leaves less wrong, and return any notes."""

        def count_faults(inputs: Inputs) -> tuple[int, int]:
            """Count the wrong equations, and then the costate factors at which they are wrong."""
            wrong = [(_relative_errors(c) > 0).any(axis=0) for c in self._compare(inputs).values()]
            equations = sum(part.any(axis=0).sum() for part in wrong)
            return equations, sum(part.sum() for part in wrong) if self.is_ode else 0

        usual = self.derivation.inputs
        faults = count_faults(usual)
        if not faults[0]:
            return []
        if self.is_ode:
            costates, negated = {*self.equations.get(COSTATES, [])}, usual._replace(direction=1.0)
            if costates & self._faults(usual).keys() and costates.isdisjoint(self._faults(negated)):
                return [NEGATED]
        if count_faults(usual._replace(sign=-1.0)) >= faults:
            return []
        self.derivation.inputs = usual._replace(sign=-1.0)
        return [OPPOSITE]

    def _costate_faults(self, equation: str, row: int, points: Point) -> tuple[float, list[Term]]:
        """Return the error of a costate equation at some points, and its faulty terms."""
        inputs, split = self.derivation.inputs, partial(self.derivation.compute, "terms_at")
        _, exact = split(points, inputs)  # by point, equation, term and place
        # Give the costates the size at which their terms weigh as much as the cost's.
        scale = norm(exact[:, :, 0]) / (norm(exact[:, :, 1:]) or np.inf) or 1.0
        points = points._replace(z={name: scale * z for name, z in points.z.items()})
        _, exact = values = np.array(split(points, inputs))
        magnitude = abs(exact).sum(axis=2, keepdims=True)
        size = norm(magnitude[:, row]) or norm(magnitude) or 1.0
        terms = [
            *faulty_terms(equation, term_labels(self.problem.initial), values[:, :, row], size)
        ]
        error = relative_error(np.subtract(*values)[:, row].sum(axis=1), size)
        return error or max((term.size for term in terms), default=0.0), terms

    def _formula_faults(self, equation: str, row: int, is_wrong: np.ndarray) -> Iterator[Term]:
        """Yield the faults of a control's formula, which may be given with or without clipping."""
        *values, can_compare = self.found[FORMULAS].values
        own = can_compare & self.derivation.inputs.columns[row]
        if not own.any():
            return
        written, best, lower, upper = (part[own] for part in values)
        free = np.broadcast_to(self.derivation.inputs.free, own.shape)[own]
        clipped, scale = np.clip(written, lower, upper), abs(best - free).max() or 1.0
        is_off = ~(abs(clipped - best) <= ROUNDING * FORMULA_SLACK * abs(best - free))
        is_off &= is_wrong[own.nonzero()[0]]

        is_stopped = np.zeros(len(written), bool)  # whether it is clipped at a value of its own
        for limit in {np.fmin.reduce(written), np.fmax.reduce(written)}:
            at = written == limit
            if at.sum() < MIN_TESTED or np.isin(limit, [lower, upper, free]):
                continue
            if is_off[at].any() or (clipped[at] != limit).any():
                is_stopped |= at
                low, high = lower[at][0], upper[at][0]
                size = min(abs(limit - low), abs(limit - high)) / scale
                detail = f"it stops at {limit:g}, and the bounds are {low:g} and {high:g}"
                yield Term(equation, "its clipping", "wrong", size, detail)
        if (is_off & ~is_stopped).any():
            error = relative_error(clipped - best, norm(best - free), noise=0.0)
            yield Term(equation, "its value", "wrong", error)

    def _format_point(self, point: Point) -> str:
        dt = self.problem.dt
        time = f"t = {point.step * dt:.6g}" if dt else f"step {int(point.step)}"
        state = ", ".join(f"{name} = {point.x[name].sum():.4g}" for name in self.problem.initial)
        return f"{time} with {state}{' in all' if self.problem.space.shape else ''}"


def _relative_errors(found: Comparison) -> np.ndarray:
    """Return the errors by point, costate factor and equation, as in `PointwiseTest.errors`."""
    is_defined = np.isfinite(found.size)
    total = np.where(is_defined, found.size, 0).sum(axis=2, keepdims=True)
    # The largest size is capped, since an exponential makes some sizes astronomical.
    largest = np.minimum(total.max(axis=0), 1e6 * (1 + np.median(total, axis=0)))
    size = found.size + MIN_SHARE * (total + largest)
    with np.errstate(all="ignore"):
        errors = np.where(found.difference <= ROUNDING * size, 0, found.difference / size)
    return np.where(is_defined, np.where(np.isnan(errors), np.inf, errors), np.nan)
