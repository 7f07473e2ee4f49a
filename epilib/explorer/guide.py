"""What the explorer can be told about a problem, beyond what the problem says itself.

A function that builds problems (a *builder*) may have an attribute `guide`, which returns a Guide.
Each paper's `problem` function has one, and that is all that the explorer knows of the papers.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import xarray as xr

from epilib.core.problem import Problem


class Sweep(NamedTuple):
    """A paper's own way to compute controls, which is used in place of `solve`."""

    run: Callable[[Problem], xr.Dataset]
    code: str  # its full name in Python


class Example(NamedTuple):
    """The run behind one of a paper's figures."""

    problem: Callable[[], Problem]
    compartment: str  # the one that the figure shows
    note: str = ""
    solver: Mapping[str, object] = {}  # keywords of `solve`
    sweep: Sweep | None = None


class Guide(NamedTuple):
    """Words and ready-made settings for the problems of one builder.

    Attributes
    ----------
    name, title, builder
        How saved files begin, the panel's title, and the builder's full name in Python.
    note, caution
        What a reader should know about the values. A caution is also written under pictures.
    meanings
        The text and unit of each keyword that is not a parameter.
    sources
        By keyword, whether its value is "assumed" or "inferred", and why.
    choices
        By keyword, the words that it can be.
    places
        The label of each keyword that holds places.
    outbreak
        The keyword that says where the outbreak starts, from which the first state is made.
    presets
        Sets of values by name, such as the "printed" and the "reconciled" ones.
    examples
        The runs behind the figures, by label.
    infected, transmission
        The arguments of `epilib.r0`.
    """

    name: str = "run"
    title: str = ""
    builder: str = ""
    note: str = ""
    caution: str = ""
    meanings: Mapping[str, tuple[str, str]] = {}
    sources: Mapping[str, Sequence[object]] = {}
    choices: Mapping[str, Sequence[str]] = {}
    places: Mapping[str, str] = {}
    outbreak: str = ""
    presets: Mapping[str, Mapping[str, float]] = {}
    examples: Mapping[str, Example] = {}
    infected: Sequence[str] = ()
    transmission: Sequence[str] = ()


def guide_to(problem: Problem) -> Guide:
    """Return the guide of a problem's builder, or an empty one."""
    return getattr(problem.recipe[0], "guide", Guide)() if problem.recipe else Guide()


def builder_keywords(problem: Problem) -> dict[str, Any]:
    """Return each keyword of the problem's builder with its value. A user's own model has none."""
    return builder_defaults(problem) | (problem.recipe[1] if problem.recipe else {})


def builder_defaults(problem: Problem) -> dict[str, Any]:
    if not problem.recipe:
        return {}
    parameters = inspect.signature(problem.recipe[0]).parameters
    return {name: parameter.default for name, parameter in parameters.items()}
