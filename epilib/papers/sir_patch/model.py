"""The problem of sir_patch."""

from __future__ import annotations

from epilib import steppers
from epilib.core.problem import Problem, builder
from epilib.papers.blocking import build_problem
from epilib.papers.building import Places, Value, build_grid, initial_state

P = ((3, 3), (3, 4), (4, 3), (4, 4))  # the protected patch, by the paper's name for it


@builder
def problem(
    *,
    size: int | tuple[int, int] = 10,
    steps: int = 900,
    beta: Value = 1e-4,
    alpha: Value = 2e-3,
    d: Value = 1e-4,
    gamma: Value = 3e-3,
    population: Value = 50,
    first_cases: float = 10,
    source: Places = (10, 10),
    patch: Places = P,
    open_cells: Places = (),
    infected_weight: Value = 1,
    control_weight: Value = 1,
    u_min: Value = 1e-4,
    u_max: Value = 1,
    cost: str = "effort",
) -> Problem:
    """Build the problem of keeping an SIR epidemic out of a patch, by blocking travel into it.

    One step is `steppers.sir`, and the objective is::

        J = infected_weight · Σ_time Σ_patch I + control_weight/2 · Σ_time Σ_links (1 − u)²

    The control u is the share of contact that a link into the patch lets through, so u = 1 is no
    intervention. A rate or a weight may also differ by place or by step, in any form that `Problem`
    takes.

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
    gamma : float or array-like
        The rate of recovery.
    population : float or array-like
        The number of people in each cell at step 0.
    first_cases : float
        How many of the people in `source` are infected at step 0.
    source : cell or list of cells
        Where the outbreak starts, as (row, column).
    patch : list of cells, or list of such lists
        The cells to protect. Several patches are shielded from each other too.
    open_cells : list of cells
        Cells that belong to a patch, but have no controls on their links.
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
    >>> problem = epilib.papers.sir_patch.problem(patch=[(3, 3), (3, 4)], open_cells=[(3, 3)])
    >>> problem
    <Problem: S/I/R on Grid(10, 10) for 900 steps; controls: u>
    """
    space = build_grid(size)
    parameters = {
        "beta": beta,
        "alpha": alpha,
        "d": d,
        "gamma": gamma,
        "u_min": u_min,
        "u_max": u_max,
    }
    parameters |= {"infected_weight": infected_weight, "control_weight": control_weight}
    initial = initial_state(space, population, source, first_cases) | {"R": 0}
    return build_problem(steppers.sir, space, steps, initial, parameters, patch, open_cells, cost)
