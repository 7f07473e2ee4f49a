"""Estimate the error of the Runge-Kutta step by step doubling, and find a step that would do.

The run is repeated under the same controls with each step cut into n parts, and into 2n. For a
method of fourth order, the error of the first is 16/15 of the difference between the two.
"""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from epilib._jax import Array, Arrays, compiled
from epilib.core.ode import TIME
from epilib.core.terms import MAX_STEPS
from epilib.solver.compilation import integrate_step
from epilib.solver.model import Arguments, ContinuousTime, Model, ModelData, split_last
from epilib.solver.objective import Objective

MAX_STEP_ERROR = 1e-4  # of the largest value of a compartment, and of the cost
PARTS = (2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000)  # each keeps dt a round number
MAX_WORK = 1e8  # places times steps, so that the search for a finer step takes only seconds
# A value that stays tiny is not measured against itself, but against at least these shares:
MIN_PLACE_SHARE = 1e-3  # of the same compartment's largest value in any place
MIN_COMPARTMENT_SHARE = 1e-10  # of the largest value of any compartment
STEPPER_LIKENESS = 0.3  # rates that sum to the population within this share look like a state
COST = "the cost"
RATES_ARE_A_STEPPER = (
    "rates returns about the state itself, as a stepper does. Return derivatives, such as "
    "-beta * S * I for S; or give a stepper to Problem as it is, without epilib.ODE"
)


class StepError(NamedTuple):
    error: float  # relative; infinite if the run is not finite
    worst: str  # the compartment that has this error, or the cost
    is_valid: bool  # whether the run is finite, and no compartment is negative
    is_stepper: bool  # whether the rates look like next states


def estimate_step_error(objective: Objective, u: np.ndarray, parts: int = 1) -> StepError:
    """Estimate the error of the run under the controls u, with each step cut into `parts`."""
    assert objective.model.ode is not None
    compare = compiled(StepDoubling(objective.model, objective.model.ode), "compare")
    inputs = objective.initial, u, objective.varying, objective.data, parts
    found, lowest, is_stepper = objective.monitor.run(compare, *inputs)
    errors = {k: float(d) if np.isfinite(d) else np.inf for k, d in found.items()}
    worst = max(errors, key=errors.__getitem__)
    is_valid = errors[worst] < np.inf and float(lowest) >= objective.lowest_valid
    return StepError(errors[worst], worst, is_valid, bool(is_stepper))


def warnings_for(objective: Objective, u: np.ndarray) -> Iterator[str]:
    """Yield the warnings that a valid run of differential equations needs."""
    if objective.problem.dt is None:
        return
    estimate = estimate_step_error(objective, u)
    if estimate.is_stepper:
        yield RATES_ARE_A_STEPPER
    elif estimate.error > MAX_STEP_ERROR:
        yield (
            f"dt={objective.problem.dt:g} is too coarse: {estimate.worst} is off by about "
            f"{100 * estimate.error:.2g}% of its largest value. {_suggest_step(objective, u)}"
        )


def explain_invalid_run(objective: Objective, u: np.ndarray) -> str:
    """For a run that goes negative or is not finite, say whether the time step is the cause."""
    if estimate_step_error(objective, u).is_stepper:
        return RATES_ARE_A_STEPPER
    cause = f"dt={objective.problem.dt:g} is too coarse, or the model too stiff for it. "
    return _suggest_step(objective, u, cause)


def _suggest_step(objective: Objective, u: np.ndarray, cause: str = "") -> str:
    problem, dt = objective.problem, objective.problem.dt or 1.0
    most = max(min(MAX_STEPS, MAX_WORK / problem.space.size) / problem.steps, 10)
    for parts in (parts for parts in PARTS if parts <= most):
        estimate, finer = estimate_step_error(objective, u, parts), dt / parts
        if estimate.error <= MAX_STEP_ERROR and estimate.is_valid:
            return (
                f"{cause}problem.replace(dt={finer:.12g}) would do, and takes "
                f"{problem.steps * parts:,} steps"
            )
        if estimate.error <= MAX_STEP_ERROR:
            return (
                "A finer dt goes negative too, so the rates take more than a compartment holds: "
                "let each outflow vanish with its compartment, or lower the controls' bounds"
            )
    return (
        f"No dt down to {finer:.3g} will do. Look in the rates for a division by zero, a jump or "
        "a growth without limit. If the model is stiff, set its fastest compartment to its "
        "equilibrium: epilib has no implicit method"
    )


class StepDoubling(NamedTuple):
    """The compiled part of the estimate, which `batch` runs too."""

    model: Model
    ode: ContinuousTime

    def compare(self, x: Arrays, u: Array, varying: Arrays, data: ModelData, parts: int) -> tuple:
        """Return the largest relative errors by name, the lowest state, and `is_stepper`."""
        model, ode, dt = self.model, self.ode, self.ode.dt / parts

        def advance(y: Arrays, at: Arguments, elapsed: float, length: float) -> dict:
            now = at._replace(x={k: y[k] for k in x}, p={**at.p, TIME: at.p[TIME] + elapsed})
            end, cost = integrate_step(ode.rates, ode.cost, now, length)
            return {**end, COST: y[COST] + jnp.sum(cost)}

        def one_step(carry: tuple, inputs: tuple) -> tuple:
            row, now = inputs
            at = Arguments(x, model.expand(row, data), {**data.parameters, **now}, data.links)

            def one_part(i: int, carry: tuple) -> tuple:
                coarse, fine, gaps, sizes, lowest = carry
                coarse = advance(coarse, at, i * dt, dt)
                # Without this loop, XLA would repeat the first half for each compartment.
                fine = jax.lax.fori_loop(
                    0, 2, lambda half, y: advance(y, at, (i + half / 2) * dt, dt / 2), fine
                )
                gaps = {k: jnp.maximum(gaps[k], 16 / 15 * abs(coarse[k] - fine[k])) for k in gaps}
                sizes = {k: jnp.maximum(sizes[k], abs(fine[k])) for k in sizes}
                lowest = reduce(jnp.minimum, (coarse[name].min() for name in x), lowest)
                return coarse, fine, gaps, sizes, lowest

            # A run that is no longer finite stops early. In a batch, where `parts` is known while
            # compiling, that test would cost more than it saves.
            is_finite = isinstance(parts, int) or jnp.isfinite(sum(map(jnp.sum, carry[0].values())))
            return jax.lax.fori_loop(0, parts * is_finite, one_part, carry), None

        y = {**x, COST: jnp.zeros(())}
        first = y, y, jax.tree.map(jnp.zeros_like, y), y, jnp.zeros(())
        (end, _, gaps, sizes, lowest), _ = jax.lax.scan(
            one_step, first, (u, split_last(varying)[0])
        )
        least = MIN_COMPARTMENT_SHARE * jnp.array([sizes[name].max() for name in x]).max() + 1e-300
        errors = {
            k: (gaps[k] / jnp.maximum(sizes[k], MIN_PLACE_SHARE * sizes[k].max() + least)).max()
            + 0 * end[k].sum()  # XLA's max may skip a NaN
            for k in gaps
        }
        start = model.idle_arguments(x, {k: values[0] for k, values in varying.items()}, data)
        return errors, lowest, self._is_stepper(start)

    def _is_stepper(self, at: Arguments) -> jax.Array:
        """Whether the rates sum to the population, or equal the state when all parameters are 0."""
        bare = at._replace(p=jax.tree.map(jnp.zeros_like, at.p))
        x, rates, bare_rates = (
            ravel_pytree(part)[0] for part in (at.x, self.ode.rates(at), self.ode.rates(bare))
        )
        population = x.sum()
        is_population = abs(rates.sum() - population) < STEPPER_LIKENESS * population
        is_population &= (rates >= 0).all() & (len(at.x) > 1)
        return is_population | ((bare_rates == x).all() & (population > 0))
