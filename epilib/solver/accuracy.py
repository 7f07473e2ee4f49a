"""How much a run of differential equations owes to its time step, and which step would do.

The run is repeated under the same controls with each step cut in n parts, and in 2n. The
difference between the two estimates the error of the first.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epilib.core.ode import TIME
from epilib.core.terms import MAX_STEPS
from epilib.solver.compiling import compiled
from epilib.solver.continuous import advance
from epilib.solver.model import Arrays, Flow, Inputs, Model, View, split

if TYPE_CHECKING:
    from epilib.solver.passes import Passes

TOLERANCE = 1e-4  # of the largest value of a compartment, and of the cost
PARTS = (2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000)
MAX_WORK = 1e8  # places times steps, in the search for a step that would do
COST = "the cost"
AS_RATES = (
    "rates returns about the state itself, as a stepper does. Return derivatives, such as "
    "-beta * S * I for S; or give a stepper to Problem as it is, without epilib.ODE"
)


class Estimate(NamedTuple):
    error: float  # relative; infinite if the run is not finite
    worst: str  # what has that error
    is_sound: bool  # the run is finite, and no compartment is negative
    is_stepper: bool  # the rates look like next states


class Halving(NamedTuple):
    model: Model
    flow: Flow

    @property
    def shape(self) -> tuple[int, ...]:
        return self.model.shape

    def compare(self, x: Arrays, u: Any, varying: Arrays, inputs: Inputs, parts: Any) -> Any:
        """By name, the largest relative gap; the lowest state; and if the rates are a stepper."""
        model, flow, dt = self.model, self.flow, self.flow.dt / parts

        def moved(y: Arrays, view: View, elapsed: Any, length: Any) -> Arrays:
            clock = {TIME: view.p[TIME] + elapsed}
            now = view._replace(x={name: y[name] for name in x}, p=view.p | clock)
            end, cost = advance(flow.rates, flow.cost, now, length)
            return end | {COST: y[COST] + jnp.sum(cost)}

        def step(carry: Any, given: Any) -> Any:
            view = View(x, model.spread(given[0], inputs), inputs.fixed | given[1], inputs.links)

            def part(i: Any, carry: Any) -> Any:
                coarse, fine, gaps, sizes, lowest = carry
                coarse = moved(coarse, view, i * dt, dt)
                fine = moved(moved(fine, view, i * dt, dt / 2), view, (i + 0.5) * dt, dt / 2)
                gaps = {k: jnp.maximum(gaps[k], abs(coarse[k] - fine[k])) for k in gaps}
                sizes = {k: jnp.maximum(sizes[k], abs(fine[k])) for k in sizes}
                lowest = jnp.min(jnp.array([lowest, *(coarse[name].min() for name in x)]))
                return coarse, fine, gaps, sizes, lowest

            is_finite = jnp.isfinite(sum(value.sum() for value in carry[0].values()))
            return jax.lax.fori_loop(0, parts * is_finite, part, carry), None

        y = x | {COST: jnp.zeros(())}
        first = y, y, jax.tree.map(jnp.zeros_like, y), y, jnp.zeros(())
        (end, _, gaps, sizes, lowest), _ = jax.lax.scan(step, first, (u, split(varying)[0]))
        rounding = 1e-10 * jnp.array([sizes[name].max() for name in x]).max() + 1e-300
        # A place that the epidemic hardly reaches is measured against the others.
        errors = {
            k: (gaps[k] / jnp.maximum(sizes[k], 1e-3 * sizes[k].max() + rounding)).max()
            + 0 * end[k].sum()  # XLA's max may skip a NaN
            for k in gaps
        }
        start = model.at_rest(x, {name: values[0] for name, values in varying.items()}, inputs)
        return errors, lowest, self._is_stepper(start)

    def _is_stepper(self, view: View) -> Any:
        """Whether the rates give back the population; or with all parameters 0, each state."""
        x, rates = view.x, self.flow.rates(view)
        bare = self.flow.rates(view._replace(p=jax.tree.map(jnp.zeros_like, view.p)))
        people, returned = (sum(value.sum() for value in part.values()) for part in (x, rates))
        is_kept = (abs(returned - people) < 0.3 * people) & (len(x) > 1)
        is_kept &= jnp.array([(rate >= 0).all() for rate in rates.values()]).all()
        return is_kept | (jnp.array([(bare[k] == x[k]).all() for k in x]).all() & (people > 0))


def estimate(passes: "Passes", u: np.ndarray, parts: int = 1) -> Estimate:
    """The error of the run under the controls u, with each step cut in that many parts."""
    compare = compiled(Halving(passes.model, passes.model.flow), "compare")  # type: ignore[arg-type]
    given = passes.initial, u, passes.varying, passes.inputs, parts
    gaps, lowest, is_stepper = passes.progress.wait(compare, *given)
    # The error of a fourth-order method is 16/15 of what halving the step changes.
    errors = {k: 16 / 15 * float(gap) if np.isfinite(gap) else np.inf for k, gap in gaps.items()}
    worst = max(errors, key=errors.__getitem__)
    is_sound = errors[worst] < np.inf and float(lowest) >= passes.floor
    return Estimate(errors[worst], worst, is_sound, bool(is_stepper))


def cautions(passes: "Passes", u: np.ndarray) -> Iterator[str]:
    """What a sound run of differential equations must be warned of."""
    if passes.problem.dt is None:
        return
    found = estimate(passes, u)
    if found.is_stepper:
        yield AS_RATES
    elif found.error > TOLERANCE:
        yield (
            f"dt={passes.problem.dt:g} is too coarse: {found.worst} is off by about "
            f"{100 * found.error:.2g}% of its largest value. {_finer(passes, u)}"
        )


def remedy(passes: "Passes", u: np.ndarray) -> str:
    """For a run that goes negative or is not finite: whether the time step is to blame."""
    found = estimate(passes, u)
    return AS_RATES if found.is_stepper else _finer(passes, u, is_broken=True)


def _finer(passes: "Passes", u: np.ndarray, is_broken: bool = False) -> str:
    problem, least = passes.problem, passes.problem.dt or 1.0
    blame = f"dt={least:g} is too coarse, or the model too stiff for it. " if is_broken else ""
    most = min(MAX_STEPS, MAX_WORK / problem.space.size) / problem.steps
    for parts in (parts for parts in PARTS if parts <= max(most, 10)):
        found, least = estimate(passes, u, parts), (problem.dt or 1.0) / parts
        if found.error <= TOLERANCE and found.is_sound:
            return (
                f"{blame}problem.replace(dt={least:.12g}) would do, and takes "
                f"{problem.steps * parts:,} steps"
            )
        if found.error <= TOLERANCE:
            return (
                "A finer dt goes negative too, so the rates take more than a compartment holds: "
                "let each outflow vanish with its compartment, or lower the controls' bounds"
            )
    return (
        f"No dt down to {least:.3g} will do. Look in the rates for a division by zero, a jump or "
        "a growth without limit. If the model is stiff, set its fastest compartment to its "
        "equilibrium: epilib has no implicit method"
    )
