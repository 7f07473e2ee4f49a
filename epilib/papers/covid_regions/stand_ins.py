"""Stand-ins for the paper's unavailable Tables 1 and 2: sets of values that each meet its results.

`python -m epilib.papers.covid_regions` fits them again from seeded random starts, and rewrites
stand_ins.json. That takes about two minutes. The parameters cell of the paper's notebook shows the
first set, so it must be updated too; a test checks that it is.
"""

import json
from collections.abc import Iterator, Sequence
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
    build_regions,
    spending,
    stand_in_keywords,
)
from epilib.papers.covid_regions.printed import AVERTED, COSTS, END_VALUES
from epilib.papers.paper import Keywords
from epilib.steppers import State

FILE = Path(__file__).with_name("stand_ins.json")
STEPS = 100  # the default horizon of `problem`
RANDOM_STARTS = 40
MAX_EVALUATIONS = 400  # from each start; this keeps the whole search to about two minutes
MAX_ERROR = 0.035  # relative, at each target; it leaves a margin to the 5% that a claim allows
STAND_IN_COUNT = 5
UNFITTED_COSTS = (1, 3)  # no fit comes near the costs of these strategies, so they are predicted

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


def load_fitted_values() -> list[dict[str, float]]:
    """Return the fitted values of each stand-in."""
    return json.loads(FILE.read_text())


def stand_ins(given: Keywords) -> list[Keywords]:
    """Return each stand-in as keywords of `problem`, for the regions in the user's keywords."""
    space = build_regions(given.get("regions", 2))
    return [stand_in_keywords(space, values) for values in load_fitted_values()]


def fit_quantities(
    ends: Any, costs: Any, averted: Any, left_out: Sequence[int] = UNFITTED_COSTS
) -> dict[str, Any]:
    """Return the quantities that the fit matches, by name.

    They are the end values, the fall in E and I from each strategy to the next, the cases averted,
    and the costs of the strategies that are not `left_out`. The first three arguments are indexed
    by strategy, and hold the paper's numbers, those of solved runs, or traced JAX arrays.
    """
    quantities = {f"{k}, strategy {s}": ends[s][k] for s in END_VALUES for k in END_VALUES[s]}
    for s in COSTS:
        for k in "EI":
            quantities[f"fall in {k} from strategy {s - 1} to {s}"] = ends[s - 1][k] - ends[s][k]
        quantities[f"averted, strategy {s}"] = averted[s]
    return quantities | {f"cost, strategy {s}": costs[s] for s in COSTS if s not in left_out}


def _predict(fitted: dict[str, jax.Array], left_out: Sequence[int]) -> dict[str, jax.Array]:
    """Return the `fit_quantities` with every control at its upper bound, as it is at the optimum.

    The loop over time is written out here, since the fit differentiates it with respect to the
    parameters and the initial state.
    """
    values = ASSUMED | fitted | dict.fromkeys(["A1", "A2", "A3", "A4"], 1)
    p = {k: jnp.array([v, values.get(f"{k}_others", v)], float) for k, v in values.items()}
    space = Links((2,), origin=np.array([1, 0]), destination=np.array([0, 1]), weight=np.ones(2))
    in_region_1 = np.array([1.0, 0])
    initial = {k: p[f"{k}0"] for k in COMPARTMENTS}

    def run_strategy(in_use: jax.Array) -> tuple[State, jax.Array, jax.Array]:
        u = {k: in_use[i] * in_region_1 * p[f"{k}_max"] for i, k in enumerate(STRATEGIES[4])}

        def step(x: State, _: None) -> tuple[State, tuple[jax.Array, jax.Array]]:
            arguments = Named("compartment", x), Named("control", u), Named("parameter", p), space
            after = steppers.covid(*arguments)
            cases = (after["E"] + after["I"] + after["Ia"])[0]
            return after, (spending(*arguments).sum(), cases)

        end, (costs, cases) = jax.lax.scan(step, initial, length=STEPS)
        return end, costs.sum(), cases.sum()

    # Row s of this triangular matrix marks the first s controls, which strategy s uses.
    end, costs, cases = jax.vmap(run_strategy)(np.tri(5, 4, -1))  # type: ignore[arg-type]
    ends = {s: {k: end[k][s, 0] for k in end} for s in STRATEGIES}
    return fit_quantities(ends, costs, cases[0] - cases, left_out)


def fit_from_random_starts(left_out: Sequence[int]) -> Iterator[tuple[float, dict[str, float]]]:
    """Yield the largest relative error and the fitted values, for each seeded random start.

    Each fit minimises Σ asinh(predicted / stated − 1)² over the logarithms of the values, within
    BOUNDS, by SciPy's trust-region reflective method. asinh damps the large errors of a bad start.
    """
    targets = fit_quantities(END_VALUES, COSTS, AVERTED, left_out)
    low, high = np.log(list(BOUNDS.values())).T

    @jax.jit
    def residuals(logs: jax.Array) -> jax.Array:
        predicted = _predict(dict(zip(BOUNDS, jnp.exp(logs), strict=True)), left_out)
        return jnp.arcsinh(jnp.array([predicted[k] / value - 1 for k, value in targets.items()]))

    jacobian = jax.jit(jax.jacfwd(residuals))
    for start in np.random.default_rng(0).uniform(low, high, (RANDOM_STARTS, len(low))):
        with jax.enable_x64(True):
            if not np.isfinite(residuals(start)).all():
                continue
            fit = least_squares(residuals, start, jacobian, (low, high), max_nfev=MAX_EVALUATIONS)  # type: ignore[arg-type]
        rounded = [float(f"{value:.4g}") for value in np.exp(fit.x)]
        yield float(abs(fit.fun).max()), dict(zip(BOUNDS, rounded, strict=True))


def refit() -> None:
    """Fit the stand-ins again, and rewrite their file."""
    # Starts that reach the same minimum have the same error, and count once.
    fits = fit_from_random_starts(UNFITTED_COSTS)
    good = {round(error, 4): values for error, values in fits if error < MAX_ERROR}
    FILE.write_text(json.dumps([*good.values()][:STAND_IN_COUNT], indent=1) + "\n")
    print(
        f"{RANDOM_STARTS} starts gave {len(good)} fits that meet the paper's numbers; "
        f"kept {STAND_IN_COUNT}."
    )
    closest = min(error for error, _ in fit_from_random_starts(left_out=[3]))
    print(f"With strategy 1's cost as a target too, the closest fit misses by {closest:.0%}.")
