"""Hold printed adjoint equations, transversality conditions and control formulas against H."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from numpy.linalg import norm

from epilib._jax import run_compiled
from epilib.analysis.audit import slips
from epilib.analysis.audit.findings import Findings
from epilib.analysis.audit.hamiltonian import Hamiltonian, Point, Shared
from epilib.analysis.audit.terms import ROUNDING, read_derivation, term_labels
from epilib.core.ode import TIME
from epilib.core.problem import Problem
from epilib.solver import Objective

POINTS, FORMULA_POINTS = 16, 240
OPPOSITE = (
    "The derivation has the opposite sign convention: its costates are the negatives of epilib's, "
    "as when H = −cost + λ · rates is maximised. It is judged in that convention."
)
NEGATED = (
    "Every term of the costate equations has the wrong sign, so they give +∂H/∂x. Return dλ/dt, "
    "which is −∂H/∂x."
)


def findings(problem: Problem, *derivation: Any) -> Findings:
    """Under the sign convention that leaves less wrong. The arguments are those of `audit`."""
    objective = Objective.of(problem)
    usual, opposite = (Trial(objective, derivation, sign).findings() for sign in (1.0, -1.0))
    if usual.notes or _faults(usual) <= _faults(opposite):
        return usual
    return opposite + Findings(notes=[OPPOSITE])


def _faults(found: Findings) -> tuple[int, int]:
    return len(found.terms), sum(map(bool, found.errors.values()))


class Trial:
    """One derivation at seeded points, under one sign convention."""

    def __init__(self, objective: Objective, derivation: tuple[Any, ...], sign: float) -> None:
        self.objective, self.problem, bounds = objective, objective.problem, objective.bounds
        *traces, covered = read_derivation(objective, *derivation)
        self.H = Hamiltonian(objective.model, objective.model.ode, *traces)  # type: ignore[arg-type]
        sites = np.arange(bounds.shape[1])
        owners = [np.isin(sites, sites[own]) for own in bounds.columns.values()]
        self.shared = Shared(objective.data, bounds.free, owners, covered, sign)
        self.names, self.random = list(self.problem.initial), np.random.default_rng(0)

    def findings(self) -> Findings:
        found = self.of_costates() if self.H.costates else Findings()
        found += self.of_final_costates() if self.H.final else Findings()
        return found + (self.of_formulas() if self.H.formula else Findings())

    def compute(self, method: str, points: Point) -> Any:
        return run_compiled(self.H, method, points, self.shared)

    def points(self, count: int, at_end: bool = False) -> Point:
        """States of the first one's size with nobody missing, any controls, and any costates."""
        objective, problem, bounds = self.objective, self.problem, self.objective.bounds
        uniform = self.random.uniform
        shape, when = (count, *problem.space.shape), uniform(0, 1, count) * problem.steps
        when = np.full(count, problem.steps) if at_end else when
        steps = np.minimum(when.astype(int), problem.steps - 1)
        people = np.sum([*objective.initial.values()], axis=0)
        least = 0.1 * np.where(people > 0, people, people.mean() or 1.0)
        x = {k: np.maximum(v, least) * uniform(0.3, 1, shape) for k, v in problem.initial.items()}
        z = {k: self.random.normal(size=shape) * self.shared.covered for k in self.names}
        p = {name: np.repeat([problem.value(name)], count, 0) for name in objective.data.parameters}
        p |= {name: values[when.astype(int)] for name, values in objective.varying.items()}
        p[TIME] = when * (problem.dt or 1.0)
        stated = [bounds.stated("price"), bounds.lower, bounds.upper]
        price, lower, upper = (np.broadcast_to(rows, bounds.shape)[steps] for rows in stated)
        low = np.where(np.isfinite(lower), lower, np.minimum(upper, bounds.idle) - 1)
        high = np.where(np.isfinite(upper), upper, low + 1)
        return Point(
            x, low + (high - low) * uniform(0.1, 0.9, low.shape), z, p, price, lower, upper
        )

    def of_costates(self) -> Findings:
        points = self.points(POINTS)
        _, (_, exact) = self.compute("adjoints", points)
        is_finite = np.isfinite(exact).all(axis=(1, 2, 3))
        if is_finite.sum() < 3:
            raise ValueError(
                "the rates or the cost have no finite derivative at most sampled states; guard "
                "the argument of each root, logarithm and division"
            )
        # Costates of the size at which their terms weigh as much as the cost's.
        scale = norm(exact[is_finite, :, 0]) / (norm(exact[is_finite, :, 1:]) or np.inf) or 1.0
        points = points._replace(z={name: scale * z for name, z in points.z.items()})
        parts = jax.tree.map(lambda a: a[is_finite], self.compute("adjoints", points))
        (printed_sum, printed), (exact_sum, exact) = parts
        involved = dict(self._involved(points, is_finite, printed - exact, exact))
        found = Findings()
        for row, name in enumerate(self.names):
            size = norm(abs(exact[:, row]).sum(axis=1)) or norm(abs(exact).sum(axis=2)) or 1.0
            equation = f"costate of {name}"
            for column, label in enumerate(term_labels(self.names)):
                written, right = printed[:, row, column], exact[:, row, column]
                names = [k for k, matters in involved.items() if matters[row, column]]
                found.terms += slips.in_term(equation, label, written, right, size, names)
            sizes = [term.size for term in found.terms if term.equation == equation]
            whole = slips.relative(printed_sum[:, row] - exact_sum[:, row], size)
            found.errors[equation] = whole or max(sizes, default=0.0)
        if exact.any() and not slips.relative(printed + exact, norm(exact)):
            found.notes += [NEGATED]
        return found

    def _involved(
        self, points: Point, kept: np.ndarray, miss: np.ndarray, exact: np.ndarray
    ) -> Iterator[tuple[str, np.ndarray]]:
        """For each state, control and parameter: by equation and term, if a fault moves with it."""
        noise = ROUNDING * abs(exact).sum(axis=2, keepdims=True)
        if not (abs(miss) > noise).any():
            return
        moved = {k: points._replace(p={**points.p, k: 0.9 * v}) for k, v in points.p.items()}
        for name, own in zip(self.problem.controls, self.shared.owners, strict=True):
            moved[name] = points._replace(u=points.u * np.where(own, 0.9, 1))
        moved |= {k: points._replace(x={**points.x, k: 0.9 * v}) for k, v in points.x.items()}
        for name, other in moved.items():
            (_, printed), (_, right) = self.compute("adjoints", other)
            yield name, (abs((printed - right)[kept] - miss) > noise).any(axis=(0, 3))

    def of_final_costates(self) -> Findings:
        printed, exact = self.compute("transversality", self.points(POINTS, at_end=True))
        size, equation = norm(exact) or norm(printed) or 1.0, "final costates"
        found = Findings({equation: slips.relative(printed - exact, size)})
        for row, name in enumerate(self.names):
            found.terms += slips.in_term(
                equation, f"that of {name}", printed[:, row], exact[:, row], size, []
            )
        return found

    def of_formulas(self) -> Findings:
        points, bounds, found = (
            self._aimed(self.points(FORMULA_POINTS)),
            self.objective.bounds,
            Findings(),
        )
        best, formula, counts = self.compute("controls", points)
        counts &= points.upper > points.lower
        owners = dict(zip(bounds.columns, self.shared.owners, strict=True))
        for name in self.problem.use:
            mine = counts & owners[name]
            if not mine.any():
                raise ValueError(
                    f"H has no minimum in {name} at the sampled points, or {name} cannot act "
                    "there; give it finite bounds apart from each other, or leave out its formula"
                )
            low, high, equation = points.lower[mine], points.upper[mine], f"formula of {name}"
            free = bounds.free[bounds.columns[name]][0]
            terms = slips.in_formula(equation, formula[mine], best[mine], low, high, free)
            found += Findings({equation: max((term.size for term in terms), default=0.0)}, terms)
        return found

    def _aimed(self, points: Point) -> Point:
        """Costates of a size that tries a formula: on it, just beside a switch, and past a bound.

        ∂H/∂u is linear in the costates, so one factor makes it 0 at one site of each point.
        """
        rows, owners = np.arange(len(points.u)), [own for own in self.shared.owners if own.any()]
        sites = [self.random.choice(np.flatnonzero(owners[row % len(owners)])) for row in rows]
        none = points._replace(z={name: 0 * z for name, z in points.z.items()})
        alone, whole = (self.compute("slopes", at)[rows, sites] for at in (none, points))
        with np.errstate(all="ignore"):
            factor = alone / (alone - whole)
        factor = np.where(np.isfinite(factor) & (factor != 0), factor, 1.0)
        ways = [1 - 1e-4, 1 + 1e-4] * 4 + [0.01, 0.5, 2, 30, 1000, -1, -1000]
        factor = factor * self.random.choice(ways, len(rows))
        factor = factor.reshape(-1, *[1] * len(self.H.shape))
        return points._replace(z={name: factor * z for name, z in points.z.items()})
