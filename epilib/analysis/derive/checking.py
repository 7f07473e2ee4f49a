"""Compare formulas with the solver's own functions and exact derivatives, at seeded points."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import sympy
from numpy.typing import ArrayLike

from epilib.analysis.derive.algebra import PLACE_SHARE
from epilib.analysis.dynamics.vector_field import VectorField
from epilib.core.spaces import Grid
from epilib.core.stepping import Links
from epilib.solver import Arguments

POINTS = 4  # a formula that is wrong is so at almost every point, unless it has branches
LINK_WEIGHT = sympy.Symbol("link_weight")


def costate_symbol(compartment: str) -> sympy.Symbol:
    return sympy.Symbol(f"lambda_{compartment}")


def multiplier_symbol(constraint: str) -> sympy.Symbol:
    return sympy.Symbol(f"nu_{constraint}")


class Point(NamedTuple):
    """Random values, in every place, for all that a formula can depend on."""

    step: int
    at: Arguments
    costates: dict[str, np.ndarray]
    multipliers: dict[str, np.ndarray]


class Checker:
    """Evaluates formulas at a few points of one problem."""

    def __init__(self, field: VectorField) -> None:
        self.space, objective = field.space, field.objective
        random, bounds, self.points = np.random.default_rng(0), objective.bounds, []
        for state in field.sample_states(POINTS):
            step = int(random.integers(field.problem.steps))
            u = random.random(bounds.idle.shape).clip(bounds.lower, bounds.upper).mean(axis=0)
            at = field.at_step(step, u).arguments._replace(x=field.pure.unflatten(state))
            costates = field.pure.unflatten(random.normal(size=state.shape))
            multipliers = {g.name: random.random(g.bound.shape[1:]) for g in objective.constraints}
            self.points.append(Point(step, at, costates, multipliers))

        # The formulas have the weights of links as a symbol, so these sums use weights of 1.
        links, shape = objective.data.links, self.space.shape
        weights = np.ones(1) if "weight" in links else None
        sums = Links(shape, links["origin"], links["destination"], weights)
        self.functions = {
            "inflow": sums.inflow,
            "outflow": sums.outflow,
            "at_origin": sums.at_origin,
            "at_destination": sums.at_destination,
            "total": lambda values: np.broadcast_to(values, shape).sum(),
        }

    def evaluate(self, formulas: Any) -> list[tuple]:
        """Return, for each point, the values of some formulas, which may be nested in dicts."""
        formulas = sympy.Tuple(*jax.tree.leaves(formulas))
        symbols = [*formulas.free_symbols]
        function = sympy.lambdify(symbols, formulas, [self.functions, "numpy"], dummify=True)
        with jax.enable_x64(True), np.errstate(all="ignore"):
            return [function(*map(self._values(point).get, symbols)) for point in self.points]

    def verify(self, role: str, formulas: Any, exact: Callable[[Point], Any]) -> None:
        """Raise a ValueError unless formulas agree with `exact(point)`, which is nested alike."""
        for point, values in zip(self.points, self.evaluate(formulas), strict=True):
            for found, true in zip(values, jax.tree.leaves(exact(point)), strict=True):
                found, true = np.broadcast_arrays(found, true)
                # On a grid, the last value by link stands for all the links without a control.
                if isinstance(self.space, Grid) and true.ndim == 1:
                    found, true = found[:-1], true[:-1]
                require_agreement(role, found, true)

    def _values(self, point: Point) -> dict[sympy.Symbol, ArrayLike]:
        x, u, p, _ = point.at
        return {
            **{sympy.Symbol(name): value for name, value in {**x, **u, **p}.items()},
            **{costate_symbol(name): value for name, value in point.costates.items()},
            **{multiplier_symbol(name): value for name, value in point.multipliers.items()},
            LINK_WEIGHT: getattr(self.space, "weights", 1),
            PLACE_SHARE: 1 / self.space.size,
        }


def require_agreement(role: str, found: ArrayLike, exact: ArrayLike) -> None:
    """Raise a ValueError unless a formula's values are the exact ones, up to rounding."""
    if not np.allclose(found, exact, rtol=1e-7, atol=1e-12):
        raise ValueError(
            f"the formula for {role} could not be confirmed numerically, so none is given. That "
            "happens if the model gives one name to two things, such as lambda_S, has a custom "
            "derivative, or is undefined or has a kink at the states that were tried"
        )
