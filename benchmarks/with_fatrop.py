"""flatten, beds and ages by multiple shooting with exact Hessians, for Fatrop and for IPOPT.

Variables and conditions are scaled to about 1, and ordered step by step as Fatrop needs. Building
a solver is not timed. `python benchmarks/with_fatrop.py` shows what compiling it to C gains.
"""

import contextlib
import sys
import tempfile
import timeit
from pathlib import Path
from typing import NamedTuple

import casadi as ca
import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import field

# CasADi is faster with all steps expanded into one scalar graph. For a step with more operations
# than this, such as that of the US states, building its Hessian takes minutes.
MAX_EXPANDED = 5000


class Form(NamedTuple):
    """step(x, u) gives the next x, the cost, and the conditions that must be at most 1."""

    step: ca.Function
    end_cost: ca.Function
    first: np.ndarray
    steps: int
    upper: float  # u is a share of this
    unit: float  # the cost is in this unit of J
    caps: np.ndarray | float = np.inf  # on x, at every step and at the end


def form(x, u, after, cost, capped, end_cost, *rest) -> Form:
    step = ca.Function("step", [x, u], [after, cost, capped])
    return Form(step, ca.Function("end", [x], [end_cost]), *rest)


def flatten() -> Form:
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    S = x[0] * ca.exp(-0.5 * (1 - 0.5 * u) * x[1] * 0.1)
    after = ca.vertcat(S, x[1] * np.exp(-0.025) + x[0] - S)
    return form(x, u, after, 0.05 * u, x[1] / 0.1, 0, np.array([0.99, 0.01]), 1000, 0.5, 1.0)


def beds() -> Form:
    x, u, N = ca.SX.sym("x", 12), ca.SX.sym("u", 6), field.PEOPLE
    s, i, near = x[:6], x[6:], np.roll(np.eye(6), 1, 0) + np.roll(np.eye(6), -1, 0)
    new = (1 - 0.7 * u) * field.BETA * s * (i + ca.sparsify(ca.DM(0.02 * near)) @ i)
    ill = 0.01 * ca.dot(N, i) / 1e5
    cost = ill + ca.dot(0.1 * N, (0.7 * u) ** 2) / 1e5
    after, first = ca.vertcat(s - new, i + new - i / 7), np.r_[1 - field.FIRST / N, field.FIRST / N]
    return form(x, u, after, cost, i * N / field.BEDS, ill, first, 182, 0.7, 1e5)


def ages() -> Form:
    N, cases, K, fatal = field.age_groups(1)
    x, u = ca.SX.sym("x", 27), ca.SX.sym("u", 9)
    s, e, i = x[:9], x[9:18], x[18:]
    left = (1 - 0.09 * u) * s
    new, deaths = left * (ca.DM(K) @ i), ca.dot(fatal * N / 5, i)
    after = ca.vertcat(left - new, 2 * e / 3 + new, 0.8 * i + e / 3)
    doses = ca.dot(N, 0.1 * u * s) / (0.005 * N.sum())
    first = np.r_[1 - 2 * cases / N, cases / N, cases / N]
    return form(x, u, after, deaths, doses, deaths, first, 150, 0.1, 1.0)


FORMS = {"flatten": flatten, "beds": beds, "ages": ages}


def solver(problem: Form, peer: str, compiled: bool = False, seconds: float = 10):
    """A function from a constant control to J, which is NaN if the peer fails or is cut off."""
    n, m, steps = len(problem.first), problem.step.size1_in(1), problem.steps
    xs = [ca.MX.sym(f"x{i}", n) for i in range(steps + 1)]
    us = [ca.MX.sym(f"u{i}", m) for i in range(steps)]
    J, conditions, is_equality = problem.end_cost(xs[-1]), [], []
    for i in range(steps):
        after, cost, capped = problem.step(xs[i], us[i])
        equalities = [xs[i + 1] - after] + [xs[0] - problem.first] * (i == 0)
        conditions += [*equalities, capped - 1]
        is_equality += [True] * n * len(equalities) + [False] * capped.numel()
        J += cost
    unknowns = ca.vertcat(*(v for pair in zip(xs, us, strict=False) for v in pair), xs[-1])
    expand = not compiled and problem.step.n_instructions() <= MAX_EXPANDED
    options = {"print_time": False, "expand": expand, "calc_lam_p": False}
    if peer == "fatrop":
        own = {"print_level": 0, "tol": 1e-8, "max_iter": 1000, "mu_init": 0.1}
        options |= {"structure_detection": "auto", "equality": is_equality, "fatrop": own}
    else:
        own = {"print_level": 0, "sb": "yes", "tol": 1e-8, "max_wall_time": seconds}
        options |= {"ipopt": own | {"mu_strategy": "adaptive"}}
    if compiled:
        flags = {"flags": ["-O1"], "cleanup": False}
        options |= {"jit": True, "compiler": "shell", "jit_cleanup": False, "jit_options": flags}
    nlp = {"x": unknowns, "f": J, "g": ca.vertcat(*conditions)}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        nlpsol = ca.nlpsol("solver", peer, nlp, options)
    run, free = problem.step.mapaccum(steps), np.full(n, np.inf)
    caps = np.minimum(free, problem.caps)
    bounds = {
        "lbx": np.r_[np.tile(np.r_[-free, np.zeros(m)], steps), -free],
        "ubx": np.r_[np.tile(np.r_[caps, np.ones(m)], steps), caps],
        "lbg": np.where(is_equality, 0, -np.inf),
        "ubg": 0,
    }

    def solve(value: float) -> float:
        u = np.full((m, steps), value / problem.upper)
        x = np.c_[problem.first, run(problem.first, u)[0].full()]
        found = nlpsol(x0=np.r_[np.vstack([x[:, :-1], u]).ravel("F"), x[:, -1]], **bounds)
        return problem.unit * float(found["f"]) if nlpsol.stats()["success"] else np.nan

    return solve


if __name__ == "__main__":
    for name, build in FORMS.items():
        for compiled in (False, True):
            solve = solver(build(), "fatrop", compiled)
            seconds = min(timeit.repeat(lambda solve=solve: solve(0.0), number=1, repeat=5))
            print(f"{name}, {'compiled' if compiled else 'expanded'}: {seconds:.3f} s", flush=True)
