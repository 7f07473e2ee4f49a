"""What sis_cell and sir_patch share: travel blocking around a patch, and its three readings."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from epilib.analysis.audit.derivation import Derivation
from epilib.core.problem import Problem
from epilib.core.spaces import Grid
from epilib.core.stepping import Links, Named
from epilib.core.terms import Control
from epilib.core.values import choice
from epilib.papers.building import ILLNESS, OUTBREAK, checked, meanings
from epilib.solver import ConvergenceError, solve

SOURCES = {
    "control_weight of the sweep": ("inferred", "refit(), to two digits"),
    "infected_weight": ("assumed", "only its ratio to control_weight matters"),
    "control_weight": (
        "assumed",
        "like the weight on cases; the sign-reversed sweep has its own, below",
    ),
    "u_min": ("assumed", "just above 0, as sis_cell asks; the sign-reversed sweep uses 0"),
    "u_max": ("assumed", "an open link"),
    "cost": (
        "assumed",
        "the paper describes a cost of blocking; 'printed' charges u² as it writes",
    ),
}


MEANINGS = {
    "u": ("contact that a link lets through", "share"),
    "u_min": ("least contact that a link lets through", "share"),
    "u_max": ("most contact that a link lets through", "share"),
    "infected_weight": ("weight of illness in the protected cells", "J per person-step"),
    "control_weight": ("price of the control on a link", "J per link and step"),
    "in_patch": ("marks the protected cells", "1 or 0"),
    "cases": ("illness in the protected cells", ILLNESS),
}
SWEPT = {"cost": "printed", "u_min": 0}  # in the sign-reversed sweep
KEYWORDS = OUTBREAK | {
    "cost": ("'effort' charges for blocking a link, and 'printed' for leaving it open", "")
}


def travel_blocking(
    step: Any,
    space: Grid,
    steps: Any,
    initial: Any,
    values: Any,
    patch: Any,
    open_cells: Any,
    cost: Any,
) -> Problem:
    """The problem: a control on each link into a patch from outside it."""
    several = isinstance(patch, list | tuple) and any(_depth(part) > 1 for part in patch)
    patches = [space.indices("patch", part) for part in (patch if several else [patch])]
    member = np.zeros(space.size)
    for count, cells in enumerate(patches, 1):
        member[cells] = count
    if not member.any():
        raise ValueError("patch is empty; name at least one cell, such as [(5, 5)]")
    links = space.links_into(
        np.setdiff1d(np.flatnonzero(member), space.indices("open_cells", open_cells))
    )
    links = links[member[links[:, 0]] != member[links[:, 1]]]
    control = Control(
        lower="u_min",
        upper="u_max",
        price="control_weight",
        links=(np.stack(np.divmod(links, space.shape[1]), axis=-1) + 1).tolist(),
        idle=1,
        free={"effort": 1, "printed": 0}[choice("cost", cost, ["effort", "printed"])],
    )
    problem = Problem(
        step,
        space,
        steps=steps,
        initial=initial,
        parameters=values | {"in_patch": (member > 0).reshape(space.shape)},
        controls={"u": control},
        cost=lambda x, p: p.infected_weight * p.in_patch * x.I,
        cases=lambda x, p: p.in_patch * x.I,
        meanings=meanings([*initial, *values], MEANINGS),
    )
    outflow = [name for name in ("alpha", "d", "theta", "gamma") if name in values]
    return checked(problem, ["beta", "u_min", "u_max", *outflow], outflow)


def _depth(value: Any) -> int:
    return 1 + _depth(value[0]) if isinstance(value, list | tuple) and value else 0


def patch_cells(problem: Problem) -> list[list[int]]:
    return (np.argwhere(problem.value("in_patch")) + 1).tolist()


def printed_control(x: Named, u: Named, z: Named, p: Named, space: Links) -> dict[str, Any]:
    """The control formula before clipping: (9) in sis_cell and (11) in sir_patch."""
    return {
        "u": space.at_destination((z.S - z.I) * x.S)
        * space.at_origin(p.beta * x.I)
        / p.control_weight
    }


def reversed_control(x: Named, u: Named, z: Named, p: Named, space: Links) -> dict[str, Any]:
    """That formula with its sign reversed. It follows infection, and minimises nothing."""
    return {"u": -printed_control(x, u, z, p, space)["u"]}


def figure_run(
    build: Callable[..., Problem],
    costates: Any,
    weight: float,
    keywords: dict[str, Any],
    printed: bool,
) -> xr.Dataset:
    """The run behind a controlled figure: the sign-reversed sweep, which meets the text.

    With the printed values, or a `cost` of the user's choice, it is that problem's optimum.
    """
    if printed or "cost" in keywords:
        return solve(build(**{"cost": "printed"} | keywords), progress=False)
    return reversed_sweep(build, costates, weight, keywords)


def reversed_sweep(
    build: Callable[..., Problem], costates: Any, weight: float, keywords: dict[str, Any]
) -> xr.Dataset:
    """The printed costates and control formula, with the sign of the formula reversed."""
    return sweep_reversed(build(**SWEPT | {"control_weight": weight} | keywords), costates)


def sweep_reversed(problem: Problem, costates: Any) -> xr.Dataset:
    run = Derivation(problem, costates, reversed_control, where=patch_cells(problem)).sweep()
    if not run.attrs["settled"]:
        raise ConvergenceError(
            "the sign-reversed sweep does not settle; raise control_weight, or set cost='effort'",
            run,
        )
    return run
