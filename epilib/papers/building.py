"""What the papers' `problem` functions share."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from epilib.core.problem import Problem
from epilib.core.spaces import Grid, Space
from epilib.core.terms import ByLink, ByTime
from epilib.core.values import number, within

# No paper says how long a step is, so illness is counted in person-steps: one person, one step.
ILLNESS, SHARE = "person-steps", "share per step"
MEANINGS = {  # what the papers have in common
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
OUTBREAK = {  # keywords that make the first state
    "population": ("size of each cell at the start", "people"),
    "first_cases": ("infected where the outbreak starts", "people"),
}


def meanings(names: Iterable[str], own: Mapping[str, tuple[str, str]]) -> dict[str, Any]:
    """A paper's own meanings, and the common ones of these names."""
    return {name: MEANINGS[name] for name in [*names, "spending"] if name in MEANINGS} | {**own}


def grid(size: Any) -> Grid:
    """A square grid from a number, or any grid from (rows, columns)."""
    sides = size if isinstance(size, list | tuple) else [size]
    if len(sides) not in (1, 2):
        raise ValueError(f"size is {size!r}; give one number, or (rows, columns)")
    return Grid(*sides)


def mask(space: Space, name: str, places: Any) -> np.ndarray:
    """1 in the given places and 0 elsewhere."""
    chosen = np.zeros(space.shape)
    chosen.flat[space.indices(name, places)] = 1
    if not chosen.any():
        raise ValueError(f"{name} is empty; name at least one place")
    return chosen


def outbreak(space: Space, population: Any, source: Any, first_cases: Any) -> dict[str, Any]:
    """S and I at step 0. The first cases are part of the source's population."""
    people = within("population", space.field("population", population), 0)
    infected = number("first_cases", first_cases, 0) * mask(space, "source", source)
    if (infected > people).any():
        raise ValueError(
            f"first_cases is {first_cases}, more than the source's population; lower it"
        )
    return {"S": people - infected, "I": infected}


def by_link(value: Any) -> ByLink:
    return value if isinstance(value, ByLink) else ByLink(value)


def checked(problem: Problem, shares: Iterable[str], *outflows: Iterable[str]) -> Problem:
    """The problem, if no parameter is negative, no share is above 1, and no outflow sums past 1."""
    for name in problem.parameters:
        within(name, problem.value(name), 0, 1 if name in shares else np.inf)
    for names in outflows:
        rows = {
            n: problem.steps + 1 if isinstance(problem.parameters[n], ByTime) else 1 for n in names
        }
        total = np.max(sum(problem.value(name).reshape(n, -1) for name, n in rows.items()))
        if total > 1 + 1e-12:
            raise ValueError(
                f"{' + '.join(names)} is {total:g}, so one step would remove more than a "
                "compartment holds; lower them to a sum of at most 1"
            )
    return problem
