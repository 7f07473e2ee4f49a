"""Each heuristic is switched off in turn, on a problem that is then solved worse.

Those that need a large problem or a clock are in benchmarks/heuristics.py. Other tests fail without
the remaining ones, such as the choice of starts and the restarts.
"""

from functools import cache
from unittest.mock import patch

import field
import numpy as np
import pytest
import record

import epilib
from epilib import Budget, Control, Problem
from epilib.solver import Objective, Options, minimize

SPECTRAL, LBFGS = "methods.spectral_gradient", "methods.lbfgs"
LAGRANGIAN, INTERIOR = "methods.augmented_lagrangian", "methods.interior_point.barrier"


def stubborn_peak():
    """The control can lower the peak by only a ten-thousandth."""
    return Problem(
        lambda x, u, p, space: {"I": x.I * (2 - 1e-4 * u.v)},
        steps=3,
        initial={"I": 1},
        controls={"v": Control(price=1e-3)},
        peak=lambda x, p: x.I,
    )


def no_interior():
    """A budget of 0 leaves one control no room at all."""
    return Problem(
        lambda x, u, p, space: {"I": x.I * (1 - u.v / 2) * (1 - u.w / 2)},
        steps=5,
        initial={"I": 1},
        controls={"v": Control(), "w": Control()},
        cost=lambda x, p: x.I,
        budgets={"none": Budget(lambda x, u, p, space: u.v, total=0)},
    )


def tight_aim():
    """Without intervention, the last state is far over its limit."""
    return field.seir(ill=Budget(lambda x, u, p, space: x.I, final=0.3))


PROBLEMS = record.PROBLEMS | {
    "stubborn peak": stubborn_peak,
    "no interior": no_interior,
    "tight aim": tight_aim,
    "scenarios": field.scenarios,
}
CASES = [  # the module and its constant, a value that switches the heuristic off, and the problem
    ("multistart", "BASIN_RADIUS", 0, "daily"),
    (SPECTRAL, "MEMORY", 1, "national"),
    (SPECTRAL, "GROWTH", 1, "daily"),
    (LBFGS, "MAX_PAIRS", 0, "elimination"),
    (LBFGS, "MIN_DIAGONAL", 1e6, "seir, with a supply"),
    (LAGRANGIAN, "INNER_SHARE", 0, "seir, with a supply"),
    (LAGRANGIAN, "LARGE_ERROR_SHARE", 0, "seir, with a supply"),
    (LAGRANGIAN, "MIN_WORTH_SHARE", 1, "seir, with a supply"),
    (LAGRANGIAN, "WIDE_RANGE", np.inf, "tight aim"),
    ("methods.interior_point.method", "NEARLY_FEASIBLE", np.inf, "ages"),
    (INTERIOR, "MERIT_MEMORY", 1, "ages"),
    (INTERIOR, "MU_EXPONENT", 1, "beds"),
    (INTERIOR, "PEAK_PENALTY", 0, "stubborn peak"),
    (INTERIOR, "ZERO_RELAXATION", 1e-10, "no interior"),
]
# Rounding can change the counts of these solves by as much as the gain. The benchmark runs them.
LONG_CASES = [
    ("multistart", "CONSTRAINED_BASIN_RADIUS", 0, "seir, with a supply"),
    (LBFGS, "MEMORY", 1, "doses"),
    (LBFGS, "GROWTH", 1, "doses"),
    (LAGRANGIAN, "WORTH_DECAY", 0, "doses"),
    (INTERIOR, "MULTIPLIER_RANGE", 1e30, "scenarios"),
    (INTERIOR, "STRONG_REGULARISATION", 1, "scenarios"),
]


def sweeps(name, method):
    """From no and from full intervention. A solve that does not converge counts as endless."""
    options = Options.checked(["none", "full"], method, 1e-6, 2000, True)
    try:
        solution = minimize(Objective.of(PROBLEMS[name]()), options)
    except ValueError:
        return np.inf
    total = sum(result.sweeps for result in solution.by_start.values())
    return total if solution.best.status == "converged" else np.inf


usual_sweeps = cache(sweeps)


@pytest.mark.parametrize(("module", "constant", "off", "name"), CASES)
def test_without_it_a_solve_takes_longer(module, constant, off, name):
    method = "interior-point" if "interior_point" in module else "spectral"
    usual = usual_sweeps(name, method)
    with patch(f"epilib.solver.{module}.{constant}", off), np.errstate(all="ignore"):
        assert sweeps(name, method) > 1.05 * usual, constant


def test_a_new_method_needs_only_its_class(monkeypatch):
    from epilib.solver.driver import Iterate, Method

    monkeypatch.setattr(Method, "registry", list(Method.registry))

    class FixedStep(Method):
        name = "fixed step"
        supports = staticmethod(lambda objective: not objective.constraints)

        def iterate(self, start):
            trajectory, bounds = start.trajectory, self.evaluator.bounds
            while True:
                gradient = self.evaluator.objective.gradient(trajectory)
                yield Iterate(trajectory, trajectory.J, gradient)
                trajectory = self.evaluator.evaluate(bounds.clip(trajectory.u - 0.3 * gradient))

    result = epilib.solve(no_interior().replace(budgets={}), method="fixed step")
    assert result.method == "fixed step"
    assert result.objective == pytest.approx(
        epilib.solve(no_interior().replace(budgets={})).objective
    )
    with pytest.raises(ValueError, match="'fixed step' cannot solve this kind of problem"):
        epilib.solve(no_interior(), method="fixed step")
