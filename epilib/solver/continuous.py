"""Integrate rates over one step. The rest of the solver then sees a stepper like any other."""

from typing import Any

import jax.numpy as jnp

from epilib.core.ode import TIME, runge_kutta
from epilib.solver.model import Arrays, View
from epilib.solver.tracing import Trace, derived

INTEGRAL = "∫"  # its place beside the compartments


def advance(rates: Trace, integrand: Any, view: View, dt: Any) -> tuple[Arrays, Any]:
    """The state after dt, and the integral of a function of a View over that time."""

    def slope(state: Any, elapsed: Any) -> Arrays:
        x = {name: state[name] for name in view.x}
        now = view._replace(x=x, p=view.p | {TIME: view.p[TIME] + elapsed})
        return rates(now) | {INTEGRAL: integrand(now) if integrand else 0.0}

    end = dict(runge_kutta(slope, view.x | {INTEGRAL: 0.0}, dt))
    return end, end.pop(INTEGRAL)


def stepper(rates: Trace, dt: float, example: View) -> Trace:
    return derived(rates, ("step", dt), lambda view: advance(rates, None, view, dt)[0], (example,))


def integral(
    rates: Trace, dt: float, example: View, of: Trace, idle: dict[str, float] | None = None
) -> Trace:
    """The integral over one step. It repeats the stepper's stages, which compiling merges.

    idle: the controls that the integrand is to see, in place of those that move the state.
    """

    def integrand(view: View) -> Any:
        if idle:
            view = view._replace(u={k: jnp.full_like(v, idle[k]) for k, v in view.u.items()})
        return of(view)

    key = (rates, dt, *(idle or {}).items())
    return derived(of, key, lambda view: advance(rates, integrand, view, dt)[1], (example,))
