"""The travel-blocking problem that sis_cell and sir_patch share.

A control u on each link into a protected patch is the share of contact that the link lets through.
The papers' text, equations and figures disagree about its cost, so there are three readings:

    effort problem       J charges (1 − u)² for blocking, as the text describes. The default.
    printed problem      J charges u², as the equations do, so blocking is free.
    sign-reversed sweep  The printed forward-backward sweep, with the sign of its control formula
                         reversed. It gives the figures of sir_patch, but minimises no cost.
"""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from epilib.analysis.audit.derivation import Derivation
from epilib.core.problem import Problem
from epilib.core.spaces import Grid
from epilib.core.stepping import Links, Named
from epilib.core.terms import Control
from epilib.core.values import choice
from epilib.papers.building import ILLNESS, OUTBREAK, Places, Value, check_rates, common_meanings
from epilib.papers.paper import Keywords
from epilib.papers.remarks import CostateStep
from epilib.solver import ConvergenceError, solve
from epilib.steppers import State

SOURCES = {  # see Paper.sources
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
REVERSED_SWEEP_KEYWORDS = {"cost": "printed", "u_min": 0}
KEYWORD_MEANINGS = OUTBREAK | {
    "cost": ("'effort' charges for blocking a link, and 'printed' for leaving it open", "")
}


def build_problem(
    step: Callable[..., State],
    space: Grid,
    steps: int,
    initial: Mapping[str, Value],
    parameters: dict[str, Value],
    patch: Places,
    open_cells: Places,
    cost: str,
) -> Problem:
    """Build the problem, with a control on each of the `blocked_links`."""
    in_patch, links = blocked_links(space, patch, open_cells)
    control = Control(
        lower="u_min",
        upper="u_max",
        price="control_weight",
        links=links,
        idle=1,
        free=1 if choice("cost", cost, ["effort", "printed"]) == "effort" else 0,
    )
    # Saved scan folders hash the two lambdas and the order of the parameters, so keep them as is.
    problem = Problem(
        step,
        space,
        steps=steps,
        initial=initial,
        parameters=parameters | {"in_patch": in_patch},
        controls={"u": control},
        cost=lambda x, p: p.infected_weight * p.in_patch * x.I,
        cases=lambda x, p: p.in_patch * x.I,
        meanings=common_meanings([*initial, *parameters]) | MEANINGS,
    )
    outflow = [name for name in ("alpha", "d", "theta", "gamma") if name in parameters]
    check_rates(problem, ["beta", "u_min", "u_max", *outflow], outflow)
    return problem


def blocked_links(space: Grid, patch: Places, open_cells: Places = ()) -> tuple[np.ndarray, list]:
    """Return a mask of the protected cells, and the links that enter a patch from outside it.

    `patch` is a list of cells, or a list of such lists. Links into `open_cells` are left out.
    """
    has_several = isinstance(patch, list | tuple) and any(_depth(part) > 1 for part in patch)
    patch_number = np.zeros(space.size)  # 0 for a cell in no patch
    for number, cells in enumerate(patch if has_several else [patch], 1):  # type: ignore[arg-type]
        patch_number[space.indices("patch", cells)] = number
    if not patch_number.any():
        raise ValueError("patch is empty; name at least one cell, such as [(5, 5)]")
    protected = np.setdiff1d(np.flatnonzero(patch_number), space.indices("open_cells", open_cells))
    links = space.links_into(protected)
    links = links[patch_number[links[:, 0]] != patch_number[links[:, 1]]]
    rows_and_columns = np.stack(np.divmod(links, space.shape[1]), axis=-1) + 1
    return (patch_number > 0).reshape(space.shape), rows_and_columns.tolist()


def _depth(value: object) -> int:
    """Return how deeply lists are nested: 1 for a cell, and 2 for a list of cells."""
    return 1 + _depth(value[0]) if isinstance(value, list | tuple) and value else 0


def patch_cells(problem: Problem) -> list[list[int]]:
    """Return the protected cells as [row, column], counted from 1."""
    return (np.argwhere(problem.value("in_patch")) + 1).tolist()


def infected_in_patch(run: xr.Dataset) -> xr.DataArray:
    """Return I by step and cell, with 0 outside the protected cells."""
    return run.I * run.input_in_patch


def infected_at_origins(run: xr.Dataset) -> np.ndarray:
    """Return I by step and controlled link, in the cell that the link comes from."""
    rows, columns = np.array([label.split(",") for label in run.origin.values], dtype=int).T - 1
    return run.I.values[:, rows, columns]


def printed_control(x: Named, u: Named, z: Named, p: Named, space: Links) -> State:
    """Return the control formula before clipping: equation (9) of sis_cell, and (11) of sir_patch.

    On the link from cell k into cell j, it is u = (ζS_j − ζI_j) · S_j · β I_k / control_weight.
    """
    return {
        "u": space.at_destination((z.S - z.I) * x.S)
        * space.at_origin(p.beta * x.I)
        / p.control_weight
    }


def reversed_control(x: Named, u: Named, z: Named, p: Named, space: Links) -> State:
    """Return the printed formula with its sign reversed, so that u follows the infection."""
    return {"u": -printed_control(x, u, z, p, space)["u"]}


def run_for_figure(
    build: Callable[..., Problem],
    costates: CostateStep,
    weight: float,
    keywords: Keywords,
    printed: bool,
) -> xr.Dataset:
    """Return the run behind a figure with control, which is normally the sign-reversed sweep.

    If the user asks for the printed values or chooses a `cost`, it is that problem's optimum.
    """
    if printed or "cost" in keywords:
        return solve(build(**{"cost": "printed", **keywords}), progress=False)
    return build_and_sweep(build, costates, weight, keywords)


def build_and_sweep(
    build: Callable[..., Problem], costates: CostateStep, weight: float, keywords: Keywords
) -> xr.Dataset:
    """Build the printed problem with this `control_weight`, and run the sign-reversed sweep."""
    problem = build(**{**REVERSED_SWEEP_KEYWORDS, "control_weight": weight, **keywords})
    return run_reversed_sweep(problem, costates)


def run_reversed_sweep(problem: Problem, costates: CostateStep) -> xr.Dataset:
    """Run the forward-backward sweep with the printed costates and the sign-reversed formula."""
    run = Derivation(problem, costates, reversed_control, where=patch_cells(problem)).sweep()
    if not run.attrs["settled"]:
        raise ConvergenceError(
            "the sign-reversed sweep does not converge; raise control_weight, or set cost='effort'",
            run,
        )
    return run
