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
    """Keep an SIS epidemic out of a cell by blocking travel into it.

    In each cell, one step (`steppers.sis`) and the objective are

        new = beta · S · (I + Σ_neighbours u · I)
        S' = S − new − d · S + theta · I
        I' = I + new − (alpha + d + theta) · I
        J = infected_weight · Σ_time Σ_patch I + control_weight/2 · Σ_time Σ_links (1 − u)²

    u is the share of contact that a link into the patch lets through, so u = 1 is no intervention
    and u = u_min is full intervention. cost="printed" charges u² as equation (5) does, which makes
    blocking free. size is a number or (rows, columns).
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
