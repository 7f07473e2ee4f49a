"""What the explorer can be told of a problem, beyond what the problem says itself.

A function that builds problems may have an attribute `guide`, which returns a Guide. A paper's
has one, and that is all that the explorer knows of papers.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import xarray as xr

from epilib.core.problem import Problem


class Sweep(NamedTuple):
    """A way to get controls that is not `solve`."""

    run: Callable[[Problem], xr.Dataset]
    code: str  # its name in Python


class Example(NamedTuple):
    """The run behind a figure."""

    problem: Callable[[], Problem]
    compartment: str
    note: str = ""
    solver: Mapping[str, Any] = {}
    sweep: Sweep | None = None


@dataclass(frozen=True)
class Guide:
    name: str = "run"  # of saved files
    title: str = ""
    builder: str = ""  # the function's name in Python
    note: str = ""  # what a reader must know of the values
    caution: str = ""  # the same, where it must not be overlooked
    # By keyword: the text and unit of those that are no parameter; "assumed" or "inferred", and
    # why; the words that it can be; and what to call the places that it holds.
    meanings: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    sources: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    choices: Mapping[str, Sequence[str]] = field(default_factory=dict)
    places: Mapping[str, str] = field(default_factory=dict)
    outbreak: str = ""  # the keyword that says where it starts, from which the first state is made
    sides: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # sets of values, by name
    examples: Mapping[str, Example] = field(default_factory=dict)  # by label
    infected: Sequence[str] = ()  # for R₀
    transmission: Sequence[str] = ()


def guide_to(problem: Problem) -> Guide:
    return getattr(problem.recipe[0], "guide", Guide)() if problem.recipe else Guide()


def keywords(problem: Problem) -> dict[str, Any]:
    """Every keyword of the function that built it, with its value. A user's own model has none."""
    return defaults(problem) | (problem.recipe[1] if problem.recipe else {})


def defaults(problem: Problem) -> dict[str, Any]:
    parameters = inspect.signature(problem.recipe[0]).parameters if problem.recipe else None
    return {name: parameter.default for name, parameter in (parameters or {}).items()}
