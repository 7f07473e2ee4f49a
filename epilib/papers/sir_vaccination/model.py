"""The problem of sir_vaccination."""

from typing import Any

from epilib import steppers
from epilib.core.problem import Problem, builder
from epilib.core.terms import Control
from epilib.papers.building import ILLNESS, SHARE, checked, grid, mask, meanings, outbreak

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
    size: Any = 5,
    steps: Any = 700,
    beta: Any = 2e-5,
    alpha: Any = 2e-3,
    d: Any = 1e-4,
    gamma: Any = 2e-5,
    exit_S: Any = 2e-4,
    exit_I: Any = 1e-5,
    exit_R: Any = 2e-4,
    entry_S: Any = 2e-4,
    entry_I: Any = 1e-5,
    entry_R: Any = 2e-4,
    population: Any = 100,
    first_cases: Any = 10,
    source: Any = (5, 5),
    target: Any = ((2, 3),),
    vaccinated: Any = ((3, 2), (3, 4)),
    infected_weight: Any = 1,
    removed_weight: Any = 1,
    control_weight: Any = 1e5,
    u_min: Any = 0,
    u_max: Any = 0.9,
) -> Problem:
    """Vaccinate in some cells for the sake of others. J is equation (7):

        J = Σ_time Σ_target (infected_weight · I − removed_weight · R) + control_weight/2 · Σ u²

    exit_X is the paper's γ^X, and entry_X its v^X. size is a number or (rows, columns).
    """
    space = grid(size)
    masks = {
        "in_target": mask(space, "target", target),
        "in_vaccinated": mask(space, "vaccinated", vaccinated),
    }
    shares = {"beta": beta, "alpha": alpha, "d": d, "gamma": gamma, "u_min": u_min, "u_max": u_max}
    shares |= {"exit_S": exit_S, "exit_I": exit_I, "exit_R": exit_R}
    shares |= {"entry_S": entry_S, "entry_I": entry_I, "entry_R": entry_R}
    weights = {
        "infected_weight": infected_weight,
        "removed_weight": removed_weight,
        "control_weight": control_weight,
    }
    built = Problem(
        steppers.sir_migration,
        space,
        steps=steps,
        initial=outbreak(space, population, source, first_cases) | {"R": 0},
        parameters=shares | weights | masks,
        controls={
            "u": Control(lower="u_min", upper="u_max", price="control_weight", where=vaccinated)
        },
        cost=lambda x, p: p.in_target * (p.infected_weight * x.I - p.removed_weight * x.R),
        cases=lambda x, p: p.in_target * x.I,
        meanings=meanings([*GROUPS, *shares], MEANINGS),
    )
    return checked(
        built, shares, ["d", "exit_S", "u_max"], ["alpha", "exit_I", "d", "gamma"], ["d", "exit_R"]
    )
