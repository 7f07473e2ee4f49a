"""Run epilib beside its peers: `python benchmarks/run.py [SECTION ...]`, or `make bench`."""

import os
import platform
import sys
import time
from dataclasses import replace
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

# Idle BLAS threads spin, which slows IPOPT and whatever is timed after it.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.append(str(Path(__file__).parents[1] / "tests"))  # for the problems in `field`
sys.path.append(str(Path(__file__).parents[1] / "tests/solver"))

import analyses
import constrained
import numpy as np
import pandas as pd
import regions
import scale
import with_casadi
import with_numba
import with_numpy
from cases import CASES

import epilib


def warm() -> pd.DataFrame:
    """Each reference problem at five new values of beta, and J at the last of them.

    A solve in which a peer is cut off is its failure, and enters no ratio.
    """
    rows = []
    for name, case in CASES.items():
        build, ipopt = getattr(epilib.papers, case.key).problem, with_casadi.solver(case)
        solvers = {
            "epilib": lambda c, build=build: epilib.solve(build(**c.keywords)).attrs["objective"],
            "NumPy": lambda c: with_numpy.solve(c)[0],
            "IPOPT": lambda c, ipopt=ipopt: ipopt(c.beta),
        }
        solvers["epilib"](case.moved(0.05))
        seconds, J = np.zeros((2, 5, 3))
        for i, share in enumerate([0.02, -0.02, 0.01, -0.01, 0]):
            for k, solve in enumerate(solvers.values()):
                began = time.perf_counter()
                J[i, k] = solve(case.moved(share))
                seconds[i, k] = time.perf_counter() - began
        ratios = pd.DataFrame(seconds / seconds[:, :1]).mask(np.isnan(J)).median().to_numpy()[1:]
        ms, excess = 1e3 * np.median(seconds, axis=0), pd.Series(J[:, 0] / J[:, 2] - 1).max()
        rows.append((name, *ms, *ratios, *np.isnan(J).sum(axis=0)[1:], *J[-1], excess))
    columns = [
        *(f"{s} ms" for s in solvers),
        "× NumPy",
        "× IPOPT",
        "NumPy failures",
        "IPOPT failures",
        *(f"{s} J" for s in solvers),
        "worst J / IPOPT's − 1",
    ]
    table = pd.DataFrame(rows, columns=["problem", *columns])
    means = np.exp(np.log(table[["× NumPy", "× IPOPT"]]).mean())
    table.loc[len(table)] = {"problem": "geometric mean", **means}
    return table


def passes() -> pd.DataFrame:
    """One forward and backward pass of sir_patch, 900 steps."""
    return pd.DataFrame([one_pass(10, rounds=300), one_pass(100, rounds=25)])


def one_pass(size: int, rounds: int) -> dict:
    ours = scale.sweep(epilib.papers.sir_patch.problem(size=size))
    (run, slopes), kernel = ours(), with_numba.evaluator(replace(CASES["sir_patch"], size=size))
    J, gradient = kernel(run.u)
    np.testing.assert_allclose(np.sort(slopes.gradient), np.sort(gradient), rtol=1e-9, atol=1e-12)
    a, b = scale.side_by_side({"epilib": ours, "Numba": lambda: kernel(run.u)}, rounds).values()
    # Without Numba's turns in between, JAX's worker thread stays awake and its data in the cache.
    (alone,) = scale.side_by_side({"epilib": ours}, rounds).values()
    row = {"grid": f"{size}×{size}", "epilib ms": 1e3 * a, "Numba ms": 1e3 * b, "ratio": a / b}
    return row | {"epilib back to back ms": 1e3 * alone, "epilib J": run.J, "Numba J": J}


SECTIONS = {
    "field": constrained.defaults,
    "constrained": constrained.peers,
    "regions": regions.growth,
    "caps": regions.defaults,
    "simulations": analyses.compare_simulations,
    "warm": warm,
    "passes": passes,
    "first": scale.first_solves,
    "growth": scale.growth,
    "large": scale.large,
    **{
        name: lambda name=name: import_module(name).measure()
        for name in (
            *("release", "scans", "allocation", "analyses", "explorer"),
            "random_problems",
            "heuristics",
        )
    },
}


def show(table: pd.DataFrame) -> str:
    def digits(column: str):
        count = 10 if column.endswith(("J", "objective")) else 3
        return lambda value: (
            np.format_float_positional(value, count, fractional=False, trim="-")
            if abs(value) > 1e-3
            else f"{value:.1e}"
        )

    return table.to_string(
        index=False, na_rep="", formatters={c: digits(c) for c in table.select_dtypes(float)}
    )


if __name__ == "__main__":
    for unknown in set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"there is no section {unknown!r}; choose from {', '.join(SECTIONS)}")
    packages = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpy", "casadi", "numba"))
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"{packages}"
    )
    for name in sys.argv[1:] or SECTIONS:
        print(f"\n{name}\n{show(SECTIONS[name]())}", flush=True)
