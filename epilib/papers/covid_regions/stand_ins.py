"""Several sets of values that each meet the paper's numbers, for its tables that were not at hand.

`python -m epilib.papers.covid_regions` fits them again from seeded random starts, and
rewrites stand_ins.json. That takes about two minutes. The parameters cell of the paper's notebook
shows the first set, so it must follow a change; a test says so.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import least_squares

from epilib import steppers
from epilib.core.stepping import Links, Named
from epilib.papers.covid_regions.model import (
    ASSUMED,
    COMPARTMENTS,
    STRATEGIES,
    space_of,
    spending,
    stand_in,
)
from epilib.papers.covid_regions.stated import AVERTED, COSTS, END_VALUES

FILE = Path(__file__).with_name("stand_ins.json")
STEPS, COUNT, STARTS = 100, 5, 40
WITHIN = 0.035  # a stand-in meets each target this closely

# The bounds keep every outflow below 1, even with a rate a quarter higher.
BOUNDS = {
    "b_h": (1, 5000),
    "mu_h": (0.001, 0.3),
    "mu_h_others": (0.001, 0.3),
    "beta1": (0.001, 0.8),
    "beta1_others": (0.001, 0.4),
    "beta2": (0.001, 0.4),
    "beta3": (0.001, 0.5),
    "alpha1": (0.001, 0.3),
    "alpha1_others": (0.001, 0.3),
    "alpha2": (0.0001, 0.1),
    "alpha3": (0.001, 0.1),
    "delta1": (0.001, 0.1),
    "b_a": (1, 5000),
    "b_a_others": (1, 5000),
    "mu_a": (0.001, 0.3),
    "beta4": (0.001, 0.6),
    "delta3": (0.001, 0.2),
    "beta1_between": (0.001, 0.4),
    "beta2_between": (0.001, 0.6),
    "beta5_between": (0.001, 0.3),
    "S0": (100, 20_000),
    "S0_others": (100, 20_000),
    "u_max": (0.01, 1),
    "v_max": (0.01, 1),
    "w_max": (0.001, 0.3),
    "theta_max": (0.001, 0.3),
}


def fitted() -> list[dict[str, float]]:
    return json.loads(FILE.read_text())


def stand_ins(given: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each stand-in as keywords of `problem`, for the regions among the given keywords."""
    return [stand_in(space_of(given.get("regions", 2)), values) for values in fitted()]


def compared(ends: Any, costs: Any, averted: Any, left_out: tuple[int, ...]) -> dict[str, Any]:
    """What is fitted, from values by strategy: end values, what each control adds, and Table 3."""
    found = {f"{k}, strategy {s}": ends[s][k] for s, stated in END_VALUES.items() for k in stated}
    for s in COSTS:
        for k in "EI":
            found[f"fall in {k} from strategy {s - 1} to {s}"] = ends[s - 1][k] - ends[s][k]
        found[f"averted, strategy {s}"] = averted[s]
    return found | {f"cost, strategy {s}": costs[s] for s in COSTS if s not in left_out}


def targets(left_out: tuple[int, ...] = (1, 3)) -> dict[str, float]:
    """left_out: the strategies whose costs are not fitted, so that the fit predicts them."""
    ends = {s: {k: float(v) for k, v in stated.items()} for s, stated in END_VALUES.items()}
    return compared(ends, COSTS, AVERTED, left_out)


def _at_the_bounds(fitted: dict[str, Any], left_out: tuple[int, ...]) -> dict[str, Any]:
    """Those quantities with each control on its upper bound, where the optimum has them."""
    values = ASSUMED | fitted | dict.fromkeys(["A1", "A2", "A3", "A4"], 1)
    p = {k: jnp.array([v, values.get(f"{k}_others", v)], float) for k, v in values.items()}
    space, home = Links((2,), np.array([1, 0]), np.array([0, 1]), np.ones(2)), np.array([1.0, 0])

    def run(in_use: Any) -> Any:
        u = {k: in_use[i] * home * p[f"{k}_max"] for i, k in enumerate(STRATEGIES[4])}

        def step(x: Any, _: None) -> Any:
            view = Named("compartment", x), Named("control", u), Named("parameter", p), space
            after = steppers.covid(*view)
            return after, (spending(*view).sum(), (after["E"] + after["I"] + after["Ia"])[0])

        end, sums = jax.lax.scan(step, {k: p[f"{k}0"] for k in COMPARTMENTS}, length=STEPS)
        return end, *(part.sum() for part in sums)

    end, costs, cases = jax.vmap(run)(np.tri(5, 4, -1))
    ends = {s: {k: end[k][s, 0] for k in end} for s in STRATEGIES}
    return compared(ends, costs, cases[0] - cases, left_out)


def fits(left_out: tuple[int, ...] = (1, 3)) -> Any:
    """From each seeded start in turn: the worst relative miss, and the values."""
    wanted, (low, high) = targets(left_out), np.log(list(BOUNDS.values())).T

    def misses(logs: Any) -> Any:
        found = _at_the_bounds(dict(zip(BOUNDS, jnp.exp(logs), strict=True)), left_out)
        return jnp.arcsinh(jnp.array([found[k] / value - 1 for k, value in wanted.items()]))

    miss, slopes = jax.jit(misses), jax.jit(jax.jacfwd(misses))
    for start in np.random.default_rng(0).uniform(low, high, (STARTS, len(low))):
        with jax.enable_x64(True):
            if not np.isfinite(miss(start)).all():
                continue
            found = least_squares(miss, start, slopes, (low, high), max_nfev=400)  # type: ignore[arg-type]
        rounded = [float(f"{value:.4g}") for value in np.exp(found.x)]
        yield float(abs(found.fun).max()), dict(zip(BOUNDS, rounded, strict=True))


def refit() -> None:
    # Starts that end in one place have the same miss, and count once.
    good = {round(miss, 4): values for miss, values in fits() if miss < WITHIN}
    FILE.write_text(json.dumps([*good.values()][:COUNT], indent=1) + "\n")
    print(f"{STARTS} starts gave {len(good)} fits that meet the paper's numbers; kept {COUNT}.")
    closest = min(miss for miss, _ in fits(left_out=(3,)))
    print(f"With strategy 1's cost as a target too, the closest fit misses by {closest:.0%}.")
