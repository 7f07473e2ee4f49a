"""The problem of sir_vaccination."""

from __future__ import annotations

from epilib import steppers
from epilib.core.problem import Problem, builder
from epilib.core.terms import Control
from epilib.papers.building import (
    ILLNESS,
    SHARE,
    Places,
    Value,
    build_grid,
    check_rates,
    common_meanings,
    indicator,
    initial_state,
)

GROUPS = {"S": "susceptible", "I": "infected", "R": "removed"}
MEANINGS = {
    "u": ("vaccination of the susceptible", SHARE),
    "u_min": ("least vaccination of the susceptible", SHARE),
    "u_max": ("most vaccination of the susceptible", SHARE),
    **{f"exit_{k}": (f"a cell's {who} who leave it", SHARE) for k, who in GROUPS.items()},
    **{f"entry_{k}": (f"each neighbour's {who} who enter", SHARE) for k, who in GROUPS.items()},
    "infected_weight": ("weight of illness in the target", "J per person-step"),
    "removed_weight": ("reward for the removed in the target", "J per person-step"),
    "control_weight": ("price of vaccination", "J per cell and step"),
    "in_target": ("marks the cells that count in J", "1 or 0"),
    "in_vaccinated": ("marks the cells that can be vaccinated", "1 or 0"),
    "cases": ("illness in the target", ILLNESS),
}


@builder
def problem(
    *,
    size: int | tuple[int, int] = 5,
    steps: int = 700,
    beta: Value = 2e-5,
    alpha: Value = 2e-3,
    d: Value = 1e-4,
    gamma: Value = 2e-5,
    exit_S: Value = 2e-4,
    exit_I: Value = 1e-5,
    exit_R: Value = 2e-4,
    entry_S: Value = 2e-4,
    entry_I: Value = 1e-5,
    entry_R: Value = 2e-4,
    population: Value = 100,
    first_cases: float = 10,
    source: Places = (5, 5),
    target: Places = ((2, 3),),
    vaccinated: Places = ((3, 2), (3, 4)),
    infected_weight: Value = 1,
    removed_weight: Value = 1,
    control_weight: Value = 1e5,
    u_min: Value = 0,
    u_max: Value = 0.9,
) -> Problem:
    """Build the problem of vaccinating in some cells of a grid, for the sake of others.

    One step is `steppers.sir_migration`, and the objective is the paper's equation (7)::

        J = Σ_time Σ_target (infected_weight · I − removed_weight · R) + control_weight/2 · Σ u²

    The control u is the share of the susceptible that is vaccinated in a step. A rate or a weight
    may also differ by place or by step, in any form that `Problem` takes.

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
    exit_S, exit_I, exit_R : float or array-like
        The rates at which each compartment leaves a cell, which are the paper's γ^S, γ^I and γ^R.
    entry_S, entry_I, entry_R : float or array-like
        The rates at which each compartment enters from a neighbour: the paper's v^S, v^I and v^R.
    population : float or array-like
        The number of people in each cell at step 0.
    first_cases : float
        How many of the people in `source` are infected at step 0.
    source : cell or list of cells
        Where the outbreak starts, as (row, column).
    target : list of cells
        The cells whose infected and removed count in J.
    vaccinated : list of cells
        The cells in which u acts.
    infected_weight, removed_weight, control_weight : float or array-like
        The weights in J.
    u_min, u_max : float or array-like
        The bounds of u.

    Returns
    -------
    Problem
        The problem. Its `replace` takes these keywords too.

    Examples
    --------
    >>> problem = epilib.papers.sir_vaccination.problem(vaccinated=[(1, 1), (1, 5)])
    >>> problem
    <Problem: S/I/R on Grid(5, 5) for 700 steps; controls: u>
    """
    space = build_grid(size)
    masks = {
        "in_target": indicator(space, "target", target),
        "in_vaccinated": indicator(space, "vaccinated", vaccinated),
    }
    shares = {"beta": beta, "alpha": alpha, "d": d, "gamma": gamma, "u_min": u_min, "u_max": u_max}
    shares |= {"exit_S": exit_S, "exit_I": exit_I, "exit_R": exit_R}
    shares |= {"entry_S": entry_S, "entry_I": entry_I, "entry_R": entry_R}
    weights = {
        "infected_weight": infected_weight,
        "removed_weight": removed_weight,
        "control_weight": control_weight,
    }
    # Saved scan folders hash the two lambdas and the order of the parameters, so keep them as is.
    built = Problem(
        steppers.sir_migration,
        space,
        steps=steps,
        initial=initial_state(space, population, source, first_cases) | {"R": 0},
        parameters=shares | weights | masks,
        controls={
            "u": Control(lower="u_min", upper="u_max", price="control_weight", where=vaccinated)
        },
        cost=lambda x, p: p.in_target * (p.infected_weight * x.I - p.removed_weight * x.R),
        cases=lambda x, p: p.in_target * x.I,
        meanings=common_meanings([*GROUPS, *shares]) | MEANINGS,
    )
    outflows = [["d", "exit_S", "u_max"], ["alpha", "exit_I", "d", "gamma"], ["d", "exit_R"]]
    check_rates(built, shares, *outflows)
    return built
