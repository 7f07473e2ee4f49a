"""The solver's heuristics that need a large problem or a clock to show their worth.

Each is switched off in turn, and the run fails if that costs nothing. The others are in
tests/solver/test_heuristics.py.
"""

import timeit
from contextlib import suppress
from unittest.mock import patch

import field
import jax
import jax.numpy as jnp
import pandas as pd
import test_heuristics

import epilib
from epilib._jax import compiled, stencil

INTERIOR = "epilib.solver.methods.interior_point"


def by_cholesky(rows):
    """What `riccati._gauss_jordan` returns, from LAPACK."""
    n, rows = len(rows), rows[..., 0]  # there is a single block
    factor = jnp.linalg.cholesky(rows[:, :n])
    inverse = jax.scipy.linalg.cho_solve((factor, True), jnp.eye(n))
    failures = jnp.isnan(factor).any().astype(float)
    return inverse[..., None], -(inverse @ rows[:, n:])[..., None], failures[None]


def seconds(problem, repeats, **options):
    def solve():
        with suppress(epilib.ConvergenceError):
            epilib.solve(problem(), progress=False, **options)

    compiled.cache_clear()
    return min(timeit.repeat(solve, number=1, repeat=repeats))


def measure() -> pd.DataFrame:
    for case in test_heuristics.LONG_CASES:
        test_heuristics.test_without_it_a_solve_takes_longer(*case)
    second_order = {"starts": "none", "method": "interior-point"}
    ages = ("ages in 4 regions", lambda: seconds(lambda: field.ages(4), 1, **second_order))
    flatten = ("flatten", lambda: seconds(field.flatten, 8, **second_order))

    def sir_patch():
        # A wrapper around the stepper is traced afresh, and so sees a change of the stencil.
        step = epilib.steppers.sir
        return epilib.papers.sir_patch.problem().replace(step=lambda *a: step(*a))

    grid = ("sir_patch", lambda: seconds(sir_patch, 8))
    cases = [
        ("second-order correction", f"{INTERIOR}.barrier.MAX_CORRECTIONS", 0, ages),
        (
            "Gauss-Jordan, against Cholesky",
            f"{INTERIOR}.riccati._gauss_jordan",
            by_cholesky,
            flatten,
        ),
        ("fused loops", "epilib._jax.compiling.MAX_FUSED_PLACES", 0, grid),
        (
            "the stencil's transpose",
            "epilib.core.stepping.neighbour_sum",
            stencil._sum_of_shifts,
            grid,
        ),
    ]
    usual, rows = {name: run() for name, run in (ages, flatten, grid)}, []
    for heuristic, target, off, (name, run) in cases:
        with patch(target, off):
            rows.append((heuristic, name, usual[name], run()))
    table = pd.DataFrame(rows, columns=["heuristic", "problem", "with s", "without s"])
    if (table["without s"] <= table["with s"]).any():
        raise AssertionError(f"a heuristic gains nothing here:\n{table}")
    return table
