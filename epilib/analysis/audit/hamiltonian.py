"""Pontryagin's conditions as pure JAX functions: the exact ones, and those that a user wrote.

    H = cost + price/2 · (u − free)² + z · f,   where z is the costate

                        for a stepper               for differential equations
    f                   the step                    the rates
    costate equations   z[i] = ∂H/∂x, at z[i+1]     dz/dt = −∂H/∂x
    final costates      z = ∂(final cost)/∂x        the same
    control formulas    u minimises H               the same

Nothing is integrated, so for differential equations dt plays no part.
"""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp

from epilib._jax import Array, Arrays, Trace, branch_conditions, scan
from epilib.core.ode import TIME
from epilib.core.stepping import next_state
from epilib.solver import Arguments, Model, ModelData, Segment, split_last

Step = tuple[Arrays, Arrays, Arrays]  # the state, the controls and the time-varying parameters
Conditions = dict[tuple[int, str], Array]  # where a function branches, by number and source line

# The costate equations are tested with the costates at these multiples of their sampled values.
# The second leaves only the cost's terms, and the third makes them negligible, so that neither
# kind of term can hide below the rounding error of the other.
COSTATE_FACTORS = (1.0, 0.0, 1e8)
MAX_NEWTON_STEPS, NEWTON_TOLERANCE = 50, 1e-11
FORMULA_SLACK = 1e3  # Newton's method is less exact than a derivative, by up to this factor

# Decorates a method of (point, inputs), so that it takes a batch of points.
_for_each_point = partial(jax.vmap, in_axes=(None, 0, None))


class Inputs(NamedTuple):
    """A problem's numbers. Compiled code takes them as arguments, so new ones compile nothing."""

    data: ModelData
    varying: Arrays  # the parameters that vary in time, with a row per step
    lower: Array  # these three have a column per site, and one row or a row per step
    upper: Array
    price: Array
    free: Array
    columns: Array  # for each control, which sites are its own
    derived: Array  # the places for which costates were derived
    sign: float  # −1 if the user's costates are the negatives of epilib's
    direction: float  # the costate equations give direction · ∂H/∂x


class Point(NamedTuple):
    """Where equations are compared. A batch of points has one more axis, which comes first."""

    x: Arrays
    u_share: Array  # for each site, how far the control is from its lower to its upper bound
    z: Arrays
    step: Array  # the time, in steps; it need not be whole


class Comparison(NamedTuple):
    """The user's equations against the exact ones at a point."""

    difference: Array  # its norm over the places, by costate factor and equation
    size: Array  # likewise, of the exact values; it is not finite where they are undefined
    conditions: Conditions
    values: tuple = ()  # the user's and the exact ones, if they are needed later


class Run(NamedTuple):
    """A stepper's run."""

    states: Segment
    u: Array
    inputs: Inputs


class Equations(NamedTuple):
    """A model and the user's equations for it. Each of the three may be missing."""

    model: Model  # for differential equations, its step is the rates
    costates: Trace | None
    formula: Trace | None
    final: Trace | None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the space, by which `compiled` chooses how to compile loops."""
        return self.model.shape

    # The equations at one step. The user's are converted to epilib's sign convention.

    def written_costates(self, z: Arrays, step: Step, inputs: Inputs) -> Arrays:
        """Return the values of the user's costate equations."""
        at = self.model.arguments(*step, inputs.data)
        given = self.costates(at, _scale(z, inputs.sign)) if self.costates else z
        return self._read_costates("costate_step", given, inputs)

    def exact_costates(self, z: Arrays, step: Step, inputs: Inputs) -> Arrays:
        """Return the values that the user's costate equations should have."""
        dH_dx, _ = self.model.costate_step(z, *step, inputs.data, {})
        return _scale(dH_dx, inputs.direction * inputs.derived)

    def written_final(self, x: Arrays, now: Arrays, inputs: Inputs) -> Arrays:
        """Return the user's final costates, or the exact ones if the user gave none."""
        if self.final is None:
            return self.exact_final(x, now, inputs)
        given = self.final(self.model.idle_arguments(x, now, inputs.data))
        return self._read_costates("final_costate", given, inputs)

    def exact_final(self, x: Arrays, now: Arrays, inputs: Inputs) -> Arrays:
        """Return the exact final costates. `now` has the parameters that vary in time."""
        return _scale(self.model.final_costate(x, now, inputs.data, {}), inputs.derived)

    def written_controls(self, z: Arrays, step: Step, inputs: Inputs) -> jax.Array:
        """Return the values of the user's formulas as a row, or else the step's own controls."""
        at = self.model.arguments(*step, inputs.data)
        given = self.formula(at, _scale(z, inputs.sign)) if self.formula else at.u
        if (
            not isinstance(given, dict)
            or set(given) != set(at.u)
            or any(jnp.shape(given[name]) not in ((), at.u[name].shape) for name in given)
        ):
            raise ValueError(
                f"control_formula must return a dict of {', '.join(at.u)}, each in the shape that "
                "it has in u"
            )
        return self.model.to_row(given, inputs.data)

    def gradient(self, z: Arrays, step: Step, inputs: Inputs) -> jax.Array:
        """Return ∂H/∂u as a row, without the term that comes from the price."""
        _, dH_du = self.model.costate_step(z, *step, inputs.data, {})
        return self.model.to_row(dH_du, inputs.data)

    def _terms(self, z: Arrays, step: Step, inputs: Inputs) -> list[jax.Array]:
        """Split the user's costate equations and the exact ones into terms.

        They are affine in z, so each term is an entry of the Jacobian times a costate. The axes
        of the results are the equation, the term (in the order of `term_labels`) and the place.
        """
        costates = self._stack(z)
        same_place = jnp.eye(costates.shape[1])[:, None]

        def split(equations: Callable[[Arrays, Step, Inputs], Arrays]) -> jax.Array:
            def evaluate(costates: jax.Array) -> jax.Array:
                z = zip(self.model.compartments, costates.reshape(-1, *self.shape), strict=True)
                return self._stack(equations(dict(z), step, inputs))

            products = jax.jacfwd(evaluate)(costates) * costates  # equation, place, costate, place
            own, others = (products * same_place).sum(3), (products * (1 - same_place)).sum(3)
            constant = evaluate(0 * costates)[:, :, None]
            return jnp.concatenate([constant, own, others], axis=2).transpose(0, 2, 1)

        return [split(self.written_costates), split(self.exact_costates)]

    # Along a stepper's run.

    def backward(self, run: Run) -> tuple[Arrays, Arrays, tuple[jax.Array, jax.Array]]:
        """Run the user's costate equations backward from step N.

        Returns the costates of steps 0 … N − 1, those of step N, and at each step both `gradient`
        and `written_controls`.
        """
        inputs = run.inputs
        final = self.written_final(run.states.end, split_last(inputs.varying)[1], inputs)

        def step_back(later: Arrays, step: Step) -> tuple[Arrays, tuple[Arrays, Arrays]]:
            earlier = self.written_costates(later, step, inputs)
            return earlier, (earlier, later)

        _, (earlier, later) = scan(step_back, final, self._steps(run), reverse=True)
        return earlier, final, self.single_steps(later, run)[1]

    def single_steps(self, later: Arrays, run: Run) -> tuple[Arrays, tuple[jax.Array, jax.Array]]:
        """Like `backward`, but each step begins from given costates, those of steps 1 … N."""

        def one_step(z: Arrays, step: Step) -> tuple[Arrays, tuple[jax.Array, jax.Array]]:
            at = z, step, run.inputs
            return self.written_costates(*at), (self.gradient(*at), self.written_controls(*at))

        return jax.vmap(one_step)(later, self._steps(run))

    def terms_along(self, later: Arrays, run: Run, steps: Array) -> list[jax.Array]:
        """Return the user's terms and the exact ones at some steps, given costates 1 … N."""
        chosen = jax.tree.map(itemgetter(steps), (later, self._steps(run)))
        return jax.lax.map(lambda at: self._terms(at[0], at[1], run.inputs), chosen)

    def _steps(self, run: Run) -> Step:
        u = jax.vmap(self.model.expand, (0, None))(run.u, run.inputs.data)
        return run.states.states, u, split_last(run.inputs.varying)[0]

    # At a batch of sampled points.

    @_for_each_point
    def compare_costates(self, point: Point, inputs: Inputs) -> Comparison:
        """Compare the costate equations, at each of the `COSTATE_FACTORS`."""
        step = self._step_at(point, inputs)

        def both(factor: jax.Array) -> list[jax.Array]:
            z, sides = _scale(point.z, factor), (self.written_costates, self.exact_costates)
            return [self._stack(side(z, step, inputs)) for side in sides]

        written, exact = jax.vmap(both)(jnp.array(COSTATE_FACTORS))
        at = self.model.arguments(*step, inputs.data)
        conditions = self._conditions(self.costates, at, _scale(point.z, inputs.sign))
        return Comparison(_norm(written - exact), _norm(exact), conditions)

    @_for_each_point
    def compare_final(self, point: Point, inputs: Inputs) -> Comparison:
        """Compare the final costates, which together count as one equation."""
        x, _, now = self._step_at(point, inputs)
        written = self._stack(self.written_final(x, now, inputs))
        exact = self._stack(self.exact_final(x, now, inputs))
        conditions = self._conditions(self.final, self.model.idle_arguments(x, now, inputs.data))
        difference, size = (_norm(v.reshape(1, 1, -1)) for v in (written - exact, exact))
        return Comparison(difference, size, conditions, (written, exact))

    @_for_each_point
    def compare_formulas(self, point: Point, inputs: Inputs) -> Comparison:
        """Evaluate the formulas at the controls that minimise H, which they should reproduce."""
        lower, upper = _row(inputs.lower, point), _row(inputs.upper, point)
        u, is_minimum = self._minimise(point, inputs, lower, upper)
        step = self._step_at(point, inputs, u)
        at = self.model.arguments(*step, inputs.data)
        can_compare = is_minimum & self.model.switches(at, inputs.data) & (upper > lower)
        written = self.written_controls(point.z, step, inputs)
        own = inputs.columns & can_compare
        difference = _norm(jnp.where(own, jnp.clip(written, lower, upper) - u, 0))
        size = FORMULA_SLACK * _norm(jnp.where(own, u - inputs.free, 0))
        return Comparison(
            difference[None],
            jnp.where(own.any(axis=1), size, jnp.nan)[None],
            self._conditions(self.formula, at, _scale(point.z, inputs.sign)),
            (written, u, lower, upper, can_compare),
        )

    @_for_each_point
    def control_gradients(self, point: Point, inputs: Inputs) -> jax.Array:
        """Return the whole of ∂H/∂u, at the point's own controls."""
        return self._dH_du(self._controls(point, inputs), point, inputs)

    def terms_at(self, points: Point, inputs: Inputs) -> list[jax.Array]:
        """Return the user's terms and the exact ones. One point at a time needs less memory."""
        return jax.lax.map(lambda at: self._terms(at.z, self._step_at(at, inputs), inputs), points)

    def _step_at(self, point: Point, inputs: Inputs, u: jax.Array | None = None) -> Step:
        """Return the arguments at a point, with its own controls unless u is given."""
        u = self._controls(point, inputs) if u is None else u
        now = {name: _row(rows, point) for name, rows in inputs.varying.items()}
        if self.model.ode:
            now[TIME] = jnp.multiply(point.step, self.model.ode.dt)
        return point.x, self.model.expand(u, inputs.data), now

    def _controls(self, point: Point, inputs: Inputs) -> jax.Array:
        """Map the shares between 0 and 1 onto the ranges of the controls, which may be infinite."""
        lower, upper, share = _row(inputs.lower, point), _row(inputs.upper, point), point.u_share
        odds, has_lower, has_upper = share / (1 - share), jnp.isfinite(lower), jnp.isfinite(upper)
        return jnp.select(
            [has_lower & has_upper, has_lower, has_upper],
            [lower + share * (upper - lower), lower + odds, upper - 1 / odds],
            odds - 1 / odds,
        )

    def _dH_du(self, u: jax.Array, point: Point, inputs: Inputs) -> jax.Array:
        gradient = self.gradient(point.z, self._step_at(point, inputs, u), inputs)
        return gradient + _row(inputs.price, point) * (u - inputs.free)

    def _minimise(
        self, point: Point, inputs: Inputs, lower: Array, upper: Array
    ) -> tuple[jax.Array, jax.Array]:
        """Minimise H by the projected Newton method, for one control after another.

        Each update is u ← clip(u − (∂H/∂u) / (∂²H/∂u²)). Where H is linear in u, that goes to a
        bound. Returns u, and for each site whether it converged to a point where H is not concave.
        """

        def update(u: jax.Array, own: Array) -> tuple[jax.Array, jax.Array]:
            gradient, pullback = jax.vjp(lambda u: self._dH_du(u, point, inputs), u)
            [curvature] = pullback(own * 1.0)
            target = u - gradient / jnp.maximum(curvature, 1e-200)
            return jnp.where(own, jnp.clip(target, lower, upper), u), own & (curvature < 0)

        def should_continue(state: tuple) -> jax.Array:
            count, _, has_converged, _ = state
            return (count < MAX_NEWTON_STEPS) & ~has_converged

        def iterate(state: tuple) -> tuple:
            count, u, *_ = state
            new, is_concave = jax.lax.scan(update, u, inputs.columns)
            return count + 1, new, jnp.allclose(u, new, NEWTON_TOLERANCE, 1e-300), is_concave

        first = (0, self._controls(point, inputs), False, jnp.zeros_like(inputs.columns))
        _, u, has_converged, is_concave = jax.lax.while_loop(should_continue, iterate, first)
        return u, has_converged & (abs(u) < 1e100).all() & ~is_concave.any(axis=0)

    def _conditions(self, written: Trace | None, at: Arguments, *costates: Arrays) -> Conditions:
        """Gather the conditions in the model and in one of the user's functions.

        Without `costates`, that function gives the final costates, so the step is the last one.
        """
        traces = self.model.traces(at_end=not costates)
        found = [pair for trace in traces for pair in branch_conditions(trace, at)]
        if written:
            found += branch_conditions(written, at, *costates)
        for name, *_, switch in self.model.controls:
            if switch and costates:  # a switch that returns a number is on above 0
                found.append((f"{name}'s switch", switch(at) > 0))
        return {(number, line): holds.ravel() for number, (line, holds) in enumerate(found)}

    def _read_costates(self, role: str, given: object, inputs: Inputs) -> Arrays:
        costates = next_state(role, given, self.model.compartments, self.shape, constants=True)
        return _scale(costates, inputs.sign * inputs.derived)

    def _stack(self, z: Arrays) -> jax.Array:
        return jnp.stack([z[name].ravel() for name in self.model.compartments])


def _scale(values: Arrays, factor: Array | float) -> Arrays:
    return {name: factor * value for name, value in values.items()}


def _row(rows: Array, point: Point) -> jax.Array:
    """Return the row of a point's step, or the last row if there are fewer."""
    return jnp.take(rows, point.step.astype(int), axis=0, mode="clip")


def _norm(values: jax.Array) -> jax.Array:
    return jnp.linalg.norm(values, axis=-1)
