"""What a click on the map can change: where the outbreak starts, and sets of places."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epilib.core.problem import Problem
from epilib.core.spaces import Grid, Space
from epilib.core.values import parse
from epilib.explorer.guide import guide_to, keywords
from epilib.explorer.sliders import is_mask

OUTBREAK = "the outbreak"  # of a model with no keyword for it; no parameter can have this name
Groups = tuple[tuple[int, ...], ...]  # numbers of places; only several patches make several groups


@dataclass(frozen=True)
class Click:
    name: str
    label: str
    groups: Groups
    moves: bool = False  # a click moves it there; otherwise it adds or removes the place


def clicks(problem: Problem) -> dict[str, Click]:
    space, guide, built_from, found = problem.space, guide_to(problem), keywords(problem), []
    if space.size == 1:
        return {}
    for name, label in guide.places.items():
        value = built_from[name]
        value = next(iter(problem.controls.values())).where if value is None else value
        found.append(Click(name, label, _groups(space, name, value), moves=name == guide.outbreak))
    if not built_from and (seeded := seeds(problem)):
        infected = sum(np.broadcast_to(problem.initial[name], space.shape) for name in seeded)
        found.append(Click(OUTBREAK, "outbreak", (_nonzero(infected),), moves=True))
    for name, control in problem.controls.items():
        # Where a paper confines a control, one of its keywords above does so.
        if not built_from or (control.where is None and control.links is None):
            where = control.where
            groups = (tuple(range(space.size)),) if where is None else _groups(space, name, where)
            found.append(Click(f"{name}_where", f"where {name} acts", groups))
    for name in () if built_from else problem.parameters:
        if is_mask(problem, name):
            found.append(Click(name, name, (_nonzero(problem.value(name)),)))
    return {click.name: click for click in found}


def seeds(problem: Problem) -> list[str]:
    """The compartments that make the outbreak: those that start in some places only, or else I."""
    others = {k: v for k, v in problem.initial.items() if k != pool(problem) and v.any()}
    return [k for k, v in others.items() if not v.all()] or [k for k in others if k == "I"]


def pool(problem: Problem) -> str:
    """The largest compartment, from which the first cases come."""
    return max(problem.initial, key=lambda name: float(problem.initial[name].mean()))


def toggled(space: Space, groups: Groups, index: int) -> Groups:
    """Without that place if it is in a group, and otherwise with it, in the nearest group."""
    if any(index in group for group in groups):
        left = [tuple(i for i in group if i != index) for group in groups]
        return tuple(group for group in left if group) or ((),)

    def distance(group: tuple[int, ...]) -> float:
        cells = np.array(np.unravel_index([index, *group], space.shape))
        return np.hypot.reduce(cells[:, 1:] - cells[:, :1]).min()

    nearest = min(groups, key=distance) if len(groups) > 1 else groups[0]
    return tuple(tuple(sorted((*g, index))) if g is nearest else g for g in groups)


def place(space: Space, index: int) -> Any:
    """A place as a user writes it: (row, column), or a region's id."""
    if isinstance(space, Grid):
        return tuple(int(i) + 1 for i in divmod(index, space.shape[1]))
    return space.label(index)


def written(problem: Problem, click: Click, groups: Groups) -> Any:
    """The places as `Problem.replace` takes them."""
    lists = [[place(problem.space, index) for index in group] for group in groups]
    if click.name in problem.parameters:
        return dict.fromkeys(lists[0], 1) | {"default": 0}
    if click.moves and parse(lists[0][0]) == lists[0][0]:  # an id like "1.10" must stay in a list
        return lists[0][0]
    return lists if len(lists) > 1 else lists[0]


def _nonzero(values: Any) -> tuple[int, ...]:
    return tuple(np.flatnonzero(values).tolist())


def _groups(space: Space, name: str, value: Any) -> Groups:
    nested = isinstance(space, Grid) and isinstance(value, list | tuple)
    parts = value if nested and any(np.ndim(part) > 1 for part in value) else [value]
    return tuple(tuple(space.indices(name, part).tolist()) for part in parts)
