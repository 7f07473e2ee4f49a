"""What a click on the map can change: where the outbreak starts, and sets of places."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from epilib.core.problem import Problem
from epilib.core.spaces import Grid, Space
from epilib.core.values import parse
from epilib.explorer.guide import builder_keywords, guide_to
from epilib.explorer.sliders import is_mask

# The click that moves the outbreak of a model with no keyword for it. No parameter has this name.
OUTBREAK = "the outbreak"
# The indices of a set of places. It has several groups only if it consists of several patches.
Groups = tuple[tuple[int, ...], ...]


class Click(NamedTuple):
    """A set of places that clicks can change."""

    name: str  # a keyword of `Problem.replace`, or OUTBREAK
    label: str
    groups: Groups  # its places at first
    moves: bool = False  # whether a click moves it there, rather than adding or removing the place

    def to_keyword(self, problem: Problem, groups: Groups) -> object:
        """Return these places in the form that `Problem.replace` takes."""
        lists = [[place_id(problem.space, index) for index in group] for group in groups]
        if self.name in problem.parameters:
            return dict.fromkeys(lists[0], 1) | {"default": 0}
        # An id such as "1.10" stays in a list, since on its own it would be read as a number.
        if self.moves and parse(lists[0][0]) == lists[0][0]:
            return lists[0][0]
        return lists if len(lists) > 1 else lists[0]


def make_clicks(problem: Problem) -> dict[str, Click]:
    """Return every set of places in a problem that clicks can change, by name."""
    space, guide, keywords = problem.space, guide_to(problem), builder_keywords(problem)
    if space.size == 1:
        return {}
    found = []
    for name, label in guide.places.items():
        value = keywords[name]
        value = next(iter(problem.controls.values())).where if value is None else value
        found.append(Click(name, label, _groups(space, name, value), moves=name == guide.outbreak))
    if not keywords and (names := outbreak_compartments(problem)):
        infected = sum(np.broadcast_to(problem.initial[name], space.shape) for name in names)
        found.append(Click(OUTBREAK, "outbreak", _nonzero(infected), moves=True))
    for name, control in problem.controls.items():
        where = control.where
        # If a paper confines a control to some places, one of its keywords has a click already.
        if not keywords or (where is None and control.links is None):
            groups = (tuple(range(space.size)),) if where is None else _groups(space, name, where)
            found.append(Click(f"{name}_where", f"where {name} acts", groups))
    for name in problem.parameters:
        if not keywords and is_mask(problem, name):
            found.append(Click(name, name, _nonzero(problem.value(name))))
    return {click.name: click for click in found}


def outbreak_compartments(problem: Problem) -> list[str]:
    """Return the compartments of the first cases: those that start in some places only, or I."""
    largest = largest_compartment(problem)
    others = {k: v for k, v in problem.initial.items() if k != largest and v.any()}
    return [k for k, v in others.items() if not v.all()] or [k for k in others if k == "I"]


def largest_compartment(problem: Problem) -> str:
    return max(problem.initial, key=lambda name: problem.initial[name].mean())


def toggle_place(space: Space, groups: Groups, index: int) -> Groups:
    """Remove a place if it is in a group, and otherwise add it to the nearest group."""
    if any(index in group for group in groups):
        left = [tuple(i for i in group if i != index) for group in groups]
        return tuple(group for group in left if group) or ((),)

    def distance(group: tuple[int, ...]) -> float:
        cells = np.array(np.unravel_index([index, *group], space.shape))
        return np.hypot.reduce(cells[:, 1:] - cells[:, :1]).min()

    nearest = min(groups, key=distance) if len(groups) > 1 else groups[0]
    return tuple(tuple(sorted((*g, index))) if g is nearest else g for g in groups)


def place_id(space: Space, index: int) -> tuple[int, ...] | str:
    """Return a place as a user writes it: (row, column), or a region's id."""
    if isinstance(space, Grid):
        return tuple(int(i) + 1 for i in divmod(index, space.shape[1]))
    return space.label(index)


def _nonzero(values: ArrayLike) -> Groups:
    return (tuple(np.flatnonzero(values).tolist()),)


def _groups(space: Space, name: str, value: object) -> Groups:
    """Read a set of places. On a grid it may be a list of patches, which are lists of cells."""
    patches = value if isinstance(space, Grid) and isinstance(value, list | tuple) else []
    parts = patches if any(np.ndim(part) > 1 for part in patches) else [value]
    return tuple(tuple(space.indices(name, part).tolist()) for part in parts)
