"""Compare a derivation with the exact equations at sampled points, and describe each fault.

This decides which equations are right, for steppers and for differential equations alike.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from epilib._jax import Arrays
from epilib.analysis.audit.derivation import Derivation
from epilib.analysis.audit.findings import (
    NOT_TESTED,
    ONLY_AT_THESE_VALUES,
    ROUNDING,
    Findings,
    Term,
    classify_fault,
    norm,
    relative_error,
    term_labels,
)
from epilib.analysis.audit.hamiltonian import FORMULA_SLACK, Comparison, Inputs, Point
from epilib.analysis.audit.sampling import TYPICAL_POINTS, Sampler, concatenate, select
from epilib.core.problem import Problem

COSTATES, FINAL, FORMULAS = "compare_costates", "compare_final", "compare_formulas"
MIN_TESTED = 3  # points; an equation that is defined at fewer counts as not tested
SHRINK = 0.9  # a quantity is multiplied by this, to see whether a fault depends on it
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

    @property
    def has_branches(self) -> bool:
        return any(comparison.conditions for comparison in self.found.values())

    def is_tested(self, equation: str) -> bool:
        return bool((~np.isnan(self.errors[equation])).sum() >= MIN_TESTED)

    def is_right(self, equation: str) -> bool:
        return self.is_tested(equation) and not (self.errors[equation] > 0).any()

    def errors_for(self, problem: Problem) -> dict[str, float]:
        """Return each equation's error if the parameters have another problem's values."""
        return self._median_errors(self.derivation.inputs_for(problem, self.derivation.inputs.sign))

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
            error, terms = self._final_faults(equation, rows)
        if not is_typical:
            example = self._format_point(select(self.points[method], rows[len(rows) // 2]))
            terms = [t._replace(detail=_join(t.detail, f"it shows at {example}")) for t in terms]
        return Findings({equation: error or errors.max()}, terms)

    def qualify(self, right: Sequence[str]) -> Iterator[str]:
        """Yield a note for each reason why the `right` equations are not known to be always so."""
        for method, equations in self.equations.items():
            named = [equation for equation in equations if equation in right]
            if untested := [equation for equation in named if not self.is_tested(equation)]:
                yield (
                    f"{NOT_TESTED}: {', '.join(untested)}. The exact equation is not defined at "
                    "the sampled points, so only the runs tested it."
                )
            named, found = [k for k in named if k not in untested], self.found[method]
            is_defined = np.isfinite(found.size).any(axis=(1, 2))
            lines = {
                line: None
                for (_, line), holds in found.conditions.items()
                if holds.size and (holds[is_defined].all() or not holds[is_defined].any())
            }
            steps = len(np.unique(self.points[method].step.astype(int)))
            if (
                named
                and method != FINAL
                and self.derivation.inputs.varying
                and steps < self.problem.steps
            ):
                yield f"{NOT_TESTED}: {', '.join(named)}. Only {steps:,} steps fit in memory."
            if named and lines:
                yield (
                    f"{NOT_TESTED}: {', '.join(named)}. No run or sampled state reached one of the "
                    f"branches at {', '.join(lines)}."
                )
        for condition, errors in self._errors_beyond_the_problem():
            if named := [equation for equation in right if errors.get(equation)]:
                yield f"{ONLY_AT_THESE_VALUES}: {', '.join(named)}. It holds only {condition}."

    def _errors_beyond_the_problem(self) -> Iterator[tuple[str, dict[str, float]]]:
        """Vary what the points keep fixed, and yield its description and the errors."""
        inputs = self.derivation.inputs
        for name, own in zip(self.problem.controls, inputs.columns, strict=True):
            if name in self.unused:
                moved = inputs.lower + (1 - SHRINK) * own
                other = inputs._replace(lower=moved, upper=np.where(own, moved, inputs.upper))
                yield f"while the control {name} is not in use", self._median_errors(other)
        yield "for a population of this size", self._median_errors(inputs, population=SHRINK)

    def _compare(self, inputs: Inputs, population: float = 1.0) -> dict[str, Comparison]:
        found = {}
        for method, points in self.points.items():
            x = {name: population * values for name, values in points.x.items()}
            found[method] = self.sampler.evaluate(method, points._replace(x=x), inputs)
        return found

    def _errors_by_equation(self, found: dict[str, Comparison]) -> dict[str, np.ndarray]:
        errors: dict[str, np.ndarray] = {}
        for method, comparison in found.items():
            worst = _relative_errors(comparison).max(axis=1)
            errors |= dict(zip(self.equations[method], worst.T, strict=True))
        return {k: v for k, v in errors.items() if k.removeprefix("formula of ") not in self.unused}

    def _median_errors(self, inputs: Inputs, population: float = 1.0) -> dict[str, float]:
        """Return for each equation the median of its errors, over the points where it has one."""
        errors = self._errors_by_equation(self._compare(inputs, population))
        return {k: np.median(v[v > 0]) if (v > 0).any() else 0.0 for k, v in errors.items()}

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
        if self.is_ode and COSTATES in self.equations:
            is_wrong, is_wrong_if_negated = (
                any(map(self._median_errors(inputs).get, self.equations[COSTATES]))
                for inputs in (usual, usual._replace(direction=1.0))
            )
            if is_wrong and not is_wrong_if_negated:
                return [NEGATED]
        if count_faults(usual._replace(sign=-1.0)) >= faults:
            return []
        self.derivation.inputs = usual._replace(sign=-1.0)
        return [OPPOSITE]

    def _split(self, points: Point, inputs: Inputs) -> np.ndarray:
        """Return the user's terms and the exact ones, each by point, equation, term and place."""
        each = (select(points, row) for row in range(len(points.step)))
        return np.stack([self.derivation.compute("terms_at", at, inputs) for at in each], axis=1)

    def _costate_faults(self, equation: str, row: int, points: Point) -> tuple[float, list[Term]]:
        inputs = self.derivation.inputs
        _, exact = self._split(points, inputs)
        # Give the costates the size at which their terms weigh as much as the cost's.
        scale = norm(exact[:, :, 0]) / (norm(exact[:, :, 1:]) or np.inf) or 1.0
        points = points._replace(z={name: scale * z for name, z in points.z.items()})
        written, exact = self._split(points, inputs)
        size = norm(abs(exact[:, row]).sum(axis=1)) or norm(abs(exact).sum(axis=2)) or 1.0
        written, exact = written[:, row], exact[:, row]

        noise, involved = ROUNDING * abs(exact).sum(axis=1, keepdims=True), {}
        for name, arguments in self._shrink_each(points, inputs):
            other = np.subtract(*self._split(*arguments))[:, row]
            involved[name] = (abs(other - (written - exact)) > noise).any(axis=(0, 2))
        terms = []
        for column, label in enumerate(term_labels([*self.problem.initial])):
            names = ", ".join(name for name, matters in involved.items() if matters[column])
            detail = names and f"the difference involves {names}"
            terms += _term_fault(
                equation, label, written[:, column], exact[:, column], size, detail
            )
        error = relative_error((written - exact).sum(axis=1), size)
        return error or max((term.size for term in terms), default=0.0), terms

    def _shrink_each(self, points: Point, inputs: Inputs) -> Iterator[tuple[str, tuple]]:
        """Yield each parameter, control and compartment, and arguments in which it is smaller."""

        def shrink(values: Arrays, name: str) -> Arrays:
            return {k: np.multiply(SHRINK, v) if k == name else v for k, v in values.items()}

        for name in self.problem.parameters:
            data = inputs.data._replace(parameters=shrink(inputs.data.parameters, name))
            yield name, (points, inputs._replace(data=data, varying=shrink(inputs.varying, name)))
        if self.is_ode:
            yield "t", (points._replace(step=SHRINK * points.step), inputs)
        for name, own in zip(self.problem.controls, inputs.columns, strict=True):
            yield name, (points._replace(u_share=points.u_share * SHRINK**own), inputs)
        for name in points.x:
            yield name, (points._replace(x=shrink(points.x, name)), inputs)

    def _final_faults(self, equation: str, rows: np.ndarray) -> tuple[float, list[Term]]:
        written, exact = (values[rows] for values in self.found[FINAL].values)
        size, terms = norm(exact) or norm(written) or 1.0, []
        for row, name in enumerate(self.problem.initial):
            terms += _term_fault(equation, f"that of {name}", written[:, row], exact[:, row], size)
        return relative_error(written - exact, size), terms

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
            inside = (lower < np.minimum(written, best)) & (np.maximum(written, best) < upper)
            inside &= ~is_stopped
            error = relative_error(clipped - best, norm(best - free), noise=0.0)
            detail = _describe_factor((written - free)[inside], (best - free)[inside])
            yield Term(equation, "its value", "wrong", error, detail)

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


def _term_fault(
    equation: str, label: str, written: np.ndarray, exact: np.ndarray, size: float, detail: str = ""
) -> list[Term]:
    """Return a list of the fault in one term, which is empty if the term is right."""
    error = relative_error(written - exact, size)
    if not error:
        return []
    detail = _join(_describe_factor(written, exact), detail)
    return [Term(equation, label, classify_fault(written, exact), error, detail)]


def _describe_factor(written: np.ndarray, exact: np.ndarray) -> str:
    """Say by which factor the user's values differ from the exact ones, if it is constant."""
    factor = np.vdot(written, exact) / (np.vdot(exact, exact) or np.inf)
    if exact.size < MIN_TESTED or not abs(factor) > ROUNDING or np.isclose(factor, 1, 1e-7):
        return ""
    if relative_error(written - factor * exact, FORMULA_SLACK * norm(written)):
        return ""
    return (
        "its sign is reversed"
        if np.isclose(factor, -1)
        else f"it is {factor:.7g} times the right one"
    )


def _join(*details: str) -> str:
    return "; ".join(filter(None, details))
