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
    """Keep an SIR epidemic out of a patch of cells by blocking travel into it.

    J, u, cost and size are as in sis_cell. patch is a list of cells, or a list of such lists for
    several patches, which are then shielded from each other too. open_cells belong to a patch
    but have no controls.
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
