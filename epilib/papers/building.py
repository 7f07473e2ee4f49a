"""Helpers that the papers' `problem` functions share: labels, the initial state, and checks."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from epilib.core.problem import Problem
from epilib.core.spaces import Grid, Space
from epilib.core.terms import ByLink, ByTime
from epilib.core.values import number, within

# The types of the keywords of a `problem` function.
Place = tuple[int, int] | str | int  # a cell as (row, column), counted from 1, or a region's id
Places = Place | Sequence["Places"]
Value = ArrayLike | Mapping | ByTime  # one number, or a number for each place or step
LinkValue = ArrayLike | Mapping | ByLink  # one number, or a number for each link

ROUNDING = 1e-12  # shares that add up to exactly 1 may exceed it by this much in floating point

# No paper says how long a step is, so illness is counted in person-steps: one person who is ill
# for one step.
ILLNESS, SHARE = "person-steps", "share per step"
MEANINGS = {  # the description and unit of each name that the papers have in common
    "S": ("Susceptible", "people"),
    "I": ("Infected", "people"),
    "R": ("Removed", "people"),
    "beta": ("chance that one infected person infects one susceptible", "per step"),
    "alpha": ("deaths from the disease, among the infected", SHARE),
    "d": ("deaths from other causes", SHARE),
    "gamma": ("recovery of the infected", SHARE),
    "theta": ("recovery of the infected, with no immunity", SHARE),
    "spending": ("price of the controls", "units of J"),
}
OUTBREAK = {  # the same for the keywords that set the initial state
    "population": ("size of each cell at the start", "people"),
    "first_cases": ("infected where the outbreak starts", "people"),
}


def common_meanings(names: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Return the description and unit of each of these names that the papers have in common."""
    return {name: MEANINGS[name] for name in [*names, "spending"] if name in MEANINGS}


def build_grid(size: int | Sequence[int]) -> Grid:
    """Return a square grid for one number, or a rectangular grid for (rows, columns)."""
    sides = size if isinstance(size, list | tuple) else [size]
    if len(sides) not in (1, 2):
        raise ValueError(f"size is {size!r}; give one number, or (rows, columns)")
    return Grid(*sides)


def indicator(space: Space, name: str, places: Places) -> np.ndarray:
    """Return an array that is 1 in the given places and 0 elsewhere.

    `name` is the keyword that held the places, which an error message mentions.
    """
    chosen = np.zeros(space.shape)
    chosen.flat[space.indices(name, places)] = 1
    if not chosen.any():
        raise ValueError(f"{name} is empty; name at least one place")
    return chosen


def initial_state(
    space: Space, population: Value, source: Places, first_cases: float
) -> dict[str, np.ndarray]:
    """Return S and I at step 0. The first cases are part of the source's population."""
    people = within("population", space.field("population", population), 0)
    infected = number("first_cases", first_cases, 0) * indicator(space, "source", source)
    if (infected > people).any():
        raise ValueError(
            f"first_cases is {first_cases}, more than the source's population; lower it"
        )
    return {"S": people - infected, "I": infected}


def by_link(value: LinkValue) -> ByLink:
    """Mark a parameter as having a value for each link, and not for each place."""
    return value if isinstance(value, ByLink) else ByLink(value)


def check_rates(problem: Problem, shares: Iterable[str], *outflows: Iterable[str]) -> None:
    """Raise a ValueError if a parameter is negative, or would empty a compartment in one step.

    Parameters
    ----------
    shares
        The names of the parameters that are proportions, and so may not exceed 1.
    *outflows
        For each compartment, the names of the rates at which people leave it. Their sum may not
        exceed 1 in any place at any step.
    """
    for name in problem.parameters:
        within(name, problem.value(name), 0, 1 if name in shares else np.inf)

    def by_step_and_place(name: str) -> np.ndarray:
        rows = problem.steps + 1 if isinstance(problem.parameters[name], ByTime) else 1
        return problem.value(name).reshape(rows, -1)

    for names in outflows:
        total = np.max(sum(map(by_step_and_place, names)))
        if total > 1 + ROUNDING:
            raise ValueError(
                f"{' + '.join(names)} is {total:g}, so one step would remove more than a "
                "compartment holds; lower them to a sum of at most 1"
            )
