"""The forward-backward sweep, as the five papers state it. Start reading here.

The problem is to choose controls u_0, …, u_{N−1}, each within [u_min, u_max], that minimise

    J = Σ_{i<N} [ L(x_i, u_i) + A/2 · (u_i − u°)² ] + φ(x_N),    where x_{i+1} = f(x_i, u_i).

Here x is the state (the compartments), f is one time step of the model, L is the running cost,
and φ is the cost of the last state. A is the price of a control, and u° is its value that costs
nothing. Pontryagin's principle in discrete time gives conditions that an optimum must meet:

    Hamiltonian         H_i = L(x_i, u_i) + A/2 · (u_i − u°)² + λ_{i+1} · f(x_i, u_i)
    costate recursion   λ_i = ∂H_i/∂x_i,   from the transversality condition λ_N = ∂φ/∂x_N
    characterisation    u*_i = min(max(u_i − (∂H_i/∂u_i) / A, u_min), u_max)

The costate (or adjoint variable) λ_i is the rise in J for one more person in a compartment at
step i. It follows that ∂H_i/∂u_i is the gradient of J with respect to u_i.

The papers derive the partial derivatives of H by hand. Here JAX differentiates H, exactly. Every
method gets its gradient from `costate_step`. The papers' own iteration, `sweep`, is run by
`method="averaging"` and by the audit; the default method chooses its step length instead.
"""

from collections.abc import Callable, Iterator
from typing import TypeVar

import jax
import numpy as np

from epilib._jax import Arrays

Stage = Callable[[Arrays, Arrays], tuple[Arrays, jax.Array]]  # from (x, u) to f(x, u) and L(x, u)
States = TypeVar("States")  # whatever a forward pass returns
Costates = TypeVar("Costates")  # whatever a backward pass returns


def hamiltonian(stage: Stage, x: Arrays, u: Arrays, next_costate: Arrays) -> jax.Array:
    """Return L(x, u) + λ_{i+1} · f(x, u), summed over the compartments and places.

    This is H without the term A/2 · (u − u°)². That term does not depend on x, and
    `Objective.adjoint` adds its derivative, A · (u − u°), for all steps at once.
    """
    f, L = stage(x, u)
    return L + sum((next_costate[name] * f[name]).sum() for name in f)


def costate_step(stage: Stage, x: Arrays, u: Arrays, next_costate: Arrays) -> tuple[Arrays, Arrays]:
    """Take one step back in time. Return λ_i = ∂H/∂x and ∂H/∂u, given λ_{i+1}."""
    return jax.grad(hamiltonian, argnums=(1, 2))(stage, x, u, next_costate)


def characterisation(u: np.ndarray, dH_du: np.ndarray, A: np.ndarray) -> np.ndarray:
    """Return u − (∂H/∂u) / A, which is u* before it is clipped to its bounds.

    If f and L are linear in u, as in all five papers, this is the control at which ∂H/∂u = 0.
    If the price A is 0, it is far beyond a bound, so that clipping gives a bang-bang control.
    """
    return u - dH_du / np.maximum(A, 1e-100)


def sweep(
    u: np.ndarray,
    x: States,
    forward: Callable[[np.ndarray], States],
    backward: Callable[[States], Costates],
    optimal_control: Callable[[States, Costates], np.ndarray],
) -> Iterator[tuple[np.ndarray, Costates, np.ndarray]]:
    """Repeat the sweep without end, and yield u, the costates and u* each time.

    The caller decides when to stop: at a fixed point, u* equals u.

    Parameters
    ----------
    u, x
        The first guess of the controls, with a row per step, and the states that it leads to.
    forward
        Computes the states x_0, …, x_N under given controls.
    backward
        Computes the costates λ_N, …, λ_0 along given states.
    optimal_control
        Computes u* within its bounds, from the states and the costates.
    """
    while True:
        costates = backward(x)
        u_star = optimal_control(x, costates)
        yield u, costates, u_star
        u = (u + u_star) / 2  # going all the way to u* tends to oscillate
        x = forward(u)
