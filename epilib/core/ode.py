"""Differential equations as a stepper, by the classical Runge-Kutta method."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from epilib._jax import Array
from epilib.core.stepping import Links, Named, by_name
from epilib.core.terms import ModelFunction
from epilib.core.values import number

TIME = "t"  # p.t is the time
# The first and last stages are this share of a step inside it, so that a rate that jumps between
# two steps is evaluated on the correct side.
TIME_INSET = 1e-9
MAX_DT = 1e100  # so that times, and their squares, stay within the range of floating point
Time = Array | float
State = Mapping[str, Any]


class ODE:
    """A model of ordinary differential equations, dx/dt = rates(x, u, p, space).

    Pass it to `Problem` as the `step`. It is integrated by the classical fourth-order Runge-Kutta
    method, with the controls constant over each step. Costs, prices, `cases`, `spending` and a
    budget's `total` are integrated over time with the state.

    Parameters
    ----------
    rates : callable
        A function of (x, u, p, space) that returns a dict with the derivative of every compartment.
        The time is `p.t`, here and in the problem's other functions.
    dt : float
        The length of a step. The problem runs from time 0 to `steps` · `dt`.

    Warns
    -----
    RuntimeWarning
        From `simulate` and `solve`, if halving `dt` moves a compartment or the cost by more than
        10⁻⁴ of its largest value. The warning suggests a `dt` that is small enough.

    Examples
    --------
    Recovery at the rate 1 leaves 100 / e people ill at time 1.

    >>> recovery = epilib.ODE(lambda x, u, p, space: {"I": -x.I}, dt=0.1)
    >>> run = epilib.simulate(epilib.Problem(recovery, steps=10, initial={"I": 100}))
    >>> round(float(run.I.sel(time=1)), 2)
    36.79
    """

    def __init__(self, rates: ModelFunction, dt: float) -> None:
        if isinstance(rates, ODE) or not callable(rates):
            raise ValueError(
                f"rates is {rates!r:.60}; give a function of (x, u, p, space) that returns the "
                "derivative of each compartment"
            )
        self.rates, self.dt = rates, number("dt", dt)
        if self.dt <= 0:
            raise ValueError(f"dt is {self.dt:g}; give a time step above 0, such as 0.1")
        if not 1 / MAX_DT <= self.dt <= MAX_DT:
            raise ValueError(
                f"dt is {self.dt:g}, too extreme to compute with; measure time in another unit"
            )

    def __repr__(self) -> str:
        return f"ODE({getattr(self.rates, '__name__', 'rates')}, dt={self.dt:g})"

    def __call__(self, x: Named, u: Named, p: Named, space: Links) -> State:
        """One step, for use inside a stepper. `p.t` is then a parameter, if the rates need it."""

        def derivative(state: State, elapsed: Time) -> State:
            now = {k: v + elapsed if k == TIME else v for k, v in by_name(p).items()}
            return self.rates(Named("compartment", state), u, Named("parameter", now), space)

        return runge_kutta(derivative, by_name(x), self.dt)


def runge_kutta(derivative: Callable[[State, Time], State], x: State, dt: Time) -> State:
    """Take one step of the classical fourth-order method: x + dt/6 · (k₁ + 2k₂ + 2k₃ + k₄).

    `derivative` takes a state, and the time since the step began.
    """

    def moved(rate: State, length: Time) -> State:
        return {name: x[name] + length * rate[name] for name in x}

    k1 = derivative(x, TIME_INSET * dt)
    k2 = derivative(moved(k1, dt / 2), dt / 2)
    k3 = derivative(moved(k2, dt / 2), dt / 2)
    k4 = derivative(moved(k3, dt), (1 - TIME_INSET) * dt)
    return moved({name: k1[name] + 2 * (k2[name] + k3[name]) + k4[name] for name in x}, dt / 6)
