"""The problem of sis_cell."""

from __future__ import annotations

from epilib import steppers
from epilib.core.problem import Problem, builder
from epilib.papers.blocking import build_problem
from epilib.papers.building import Places, Value, build_grid, initial_state


@builder
def problem(
    *,
    size: int | tuple[int, int] = 10,
    steps: int = 900,
    beta: Value = 1e-4,
    alpha: Value = 2e-3,
    d: Value = 1e-4,
    theta: Value = 3e-3,
    population: Value = 50,
    first_cases: float = 10,
    source: Places = (10, 1),
    patch: Places = ((5, 5),),
    infected_weight: Value = 1,
    control_weight: Value = 1,
    u_min: Value = 1e-4,
    u_max: Value = 1,
    cost: str = "effort",
) -> Problem:
    """Build the problem of keeping an SIS epidemic out of a cell, by blocking travel into it.

    In each cell, one step (`steppers.sis`) and the objective are::

        new = beta · S · (I + Σ_neighbours u · I)
        S' = S − new − d · S + theta · I
        I' = I + new − (alpha + d + theta) · I
        J = infected_weight · Σ_time Σ_patch I + control_weight/2 · Σ_time Σ_links (1 − u)²

    The control u is the share of contact that a link into the patch lets through. So u = 1 is no
    intervention, and u = u_min is full intervention. A rate or a weight may also differ by place or
    by step, in any form that `Problem` takes.

    Parameters
    ----------
    size : int or (int, int)
        The side of the grid, or its rows and columns.
    steps : int
        The number of time steps.
    beta : float or array-like
        The rate of transmission.
    alpha, d : float or array-like
        The rates of death from the disease, and from other causes.
    theta : float or array-like
        The rate at which the infected become susceptible again.
    population : float or array-like
        The number of people in each cell at step 0.
    first_cases : float
        How many of the people in `source` are infected at step 0.
    source : cell or list of cells
        Where the outbreak starts, as (row, column).
    patch : list of cells
        The cells to protect.
    infected_weight, control_weight : float or array-like
        The weights in J.
    u_min, u_max : float or array-like
        The bounds of u.
    cost : {"effort", "printed"}
        "effort" charges for blocking, as the paper's text describes. "printed" charges u² in place
        of (1 − u)², as its equation does, which makes blocking free.

    Returns
    -------
    Problem
        The problem. Its `replace` takes these keywords too.

    Examples
    --------
    >>> problem = epilib.papers.sis_cell.problem(source=(1, 10))
    >>> problem
    <Problem: S/I on Grid(10, 10) for 900 steps; controls: u>
    """
    space = build_grid(size)
    parameters = {
        "beta": beta,
        "alpha": alpha,
        "d": d,
        "theta": theta,
        "u_min": u_min,
        "u_max": u_max,
    }
    parameters |= {"infected_weight": infected_weight, "control_weight": control_weight}
    initial = initial_state(space, population, source, first_cases)
    return build_problem(steppers.sis, space, steps, initial, parameters, patch, (), cost)
