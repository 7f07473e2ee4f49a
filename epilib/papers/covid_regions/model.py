"""The problem of covid_regions, with stand-in values for the tables that were not at hand."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from epilib import steppers
from epilib.core.problem import Problem, builder
from epilib.core.spaces import Regions
from epilib.core.stepping import Links, Named
from epilib.core.terms import Control
from epilib.core.values import integer, within
from epilib.papers.building import SHARE, by_link, checked, mask

MAX_REGIONS = 300  # when every region is linked to every other
STRATEGIES = {0: (), 1: ("u",), 2: ("u", "v"), 3: ("u", "v", "w"), 4: ("u", "v", "w", "theta")}
COMPARTMENTS = ("S", "E", "I", "Q", "R", "Sa", "Ia")
MEANINGS = {
    "S": ("Susceptible", "people"),
    "E": ("Exposed", "people"),
    "I": ("Infected", "people"),
    "Q": ("Quarantined", "people"),
    "R": ("Recovered", "people"),
    "Sa": ("Susceptible animals", "head"),
    "Ia": ("Infected animals", "head"),
    "u": ("infection within the region that protection prevents", "share"),
    "v": ("infection across a border that closing it prevents", "share"),
    "w": ("quarantine of the exposed", SHARE),
    "theta": ("disposal of infected animals", SHARE),
    "b_h": ("births of people", "people per step"),
    "mu_h": ("deaths of people from other causes", SHARE),
    "beta1": ("infection of people by the exposed", "per step"),
    "beta2": ("infection of people by the infected", "per step"),
    "beta3": ("infection of people by animals", "per step"),
    "alpha1": ("the exposed who fall ill", SHARE),
    "alpha2": ("the infected who enter quarantine", SHARE),
    "alpha3": ("the quarantined who recover", SHARE),
    "delta1": ("the infected who die of the disease", SHARE),
    "delta2": ("the quarantined who die of the disease", SHARE),
    "b_a": ("births of animals", "head per step"),
    "mu_a": ("deaths of animals from other causes", SHARE),
    "beta4": ("infection of animals by animals", "per step"),
    "delta3": ("infected animals that die of the disease", SHARE),
    "beta1_between": ("infection of people by another region's exposed", "per step"),
    "beta2_between": ("infection of people by another region's infected", "per step"),
    "beta4_between": ("infection of people by another region's animals", "per step"),
    "beta5_between": ("infection of animals by another region's animals", "per step"),
    "A1": ("price of protection", "per step in J, and per person in the cost"),
    "A2": ("price of closing a border", "per step in J, and per person in the cost"),
    "A3": ("price of quarantine", "per step in J, and per person in the cost"),
    "A4": ("price of disposal", "per step in J, and per animal in the cost"),
    "u_max": ("most infection that protection prevents", "share"),
    "v_max": ("most infection that closing a border prevents", "share"),
    "w_max": ("most quarantine of the exposed", SHARE),
    "theta_max": ("most disposal of infected animals", SHARE),
    "u_lower": ("least infection that protection prevents", "share"),
    "v_lower": ("least infection that closing a border prevents", "share"),
    "w_lower": ("least quarantine of the exposed", SHARE),
    "theta_lower": ("least disposal of infected animals", SHARE),
    "counted": ("marks the regions that act, and count in J", "1 or 0"),
    "cases": ("infection", "person- and animal-steps"),
    "spending": ("cost of the controls", "price × heads reached"),
}

# None of these numbers is the paper's. values.py gives the reasons, and the fit that made the file.
SMALL = [
    "alpha3",
    "delta1",
    "delta2",
    "beta2",
    "beta1_between",
    "beta4_between",
    "beta1_others",
    "beta3_others",
]
ASSUMED = dict.fromkeys(SMALL, 0.002) | {"b_h_others": 1, "Sa0": 20_000}
ASSUMED |= {"E0": 1, "I0": 1, "Q0": 0, "R0": 0, "Ia0": 1}
FITTED = json.loads(Path(__file__).with_name("stand_in.json").read_text())


def stand_in(space: Regions, fitted: dict[str, float]) -> dict[str, Any]:
    """The stand-in as keywords. `<name>_others` is the value in every region but the first."""
    values: dict[str, Any] = ASSUMED | fitted
    inflow = np.bincount(space.pairs[:, 1], space.weights, minlength=1).max()
    for name in list(values):
        if name.endswith("_between"):
            values[name] /= max(float(inflow), 1)
        elif name.endswith("_others"):
            own = name.removesuffix("_others")
            values[own] = {space.label(0): values[own], "default": values.pop(name)}
    return values


def spending(x: Named, u: Named, p: Named, space: Links) -> Any:
    """One step of equation (21): each control is paid for by the head that it reaches."""
    return (
        p.A1 * u.u * x.S
        + p.A2 * space.inflow(x.S, through=u.v)
        + p.A3 * u.w * x.E
        + p.A4 * u.theta * x.Ia
    )


@builder
def problem(
    *,
    strategy: Any = 4,
    steps: Any = 100,
    regions: Any = 2,
    controlled: Any = None,
    b_h: Any = None,
    mu_h: Any = None,
    beta1: Any = None,
    beta2: Any = None,
    beta3: Any = None,
    alpha1: Any = None,
    alpha2: Any = None,
    alpha3: Any = None,
    delta1: Any = None,
    delta2: Any = None,
    b_a: Any = None,
    mu_a: Any = None,
    beta4: Any = None,
    delta3: Any = None,
    beta1_between: Any = None,
    beta2_between: Any = None,
    beta4_between: Any = None,
    beta5_between: Any = None,
    S0: Any = None,
    E0: Any = None,
    I0: Any = None,
    Q0: Any = None,
    R0: Any = None,
    Sa0: Any = None,
    Ia0: Any = None,
    A1: Any = 1,
    A2: Any = 1,
    A3: Any = 1,
    A4: Any = 1,
    u_max: Any = None,
    v_max: Any = None,
    w_max: Any = None,
    theta_max: Any = None,
) -> Problem:
    """Covid-19 in people and animals, with four controls. J is equation (4), over `controlled`:

        J = Σ_time (E + I + Ia) + Σ_time (A1 · u² + A2 · Σ_links v² + A3 · w² + A4 · theta²) / 2

    A value left at None is a STAND-IN: fitted to the paper's results or assumed, and not its own.

    strategy: 0 for no control, 1 for u, 2 adds v, 3 adds w, 4 adds theta.
    regions: how many, each linked to every other and named "1", "2", …; or an epilib.Regions.
    controlled: the regions that act and are counted in J; the first by default.
    beta…_between: the paper's β with a second index r, by link if you like. The stand-in's are
        shared out over the links into a region.
    S0 … Ia0: the state at step 0.
    """
    given = {name: value for name, value in locals().items() if value is not None}
    space = space_of(regions)
    controlled = space.label(0) if controlled is None else controlled
    defaults = stand_in(space, FITTED) | {"A1": A1, "A2": A2, "A3": A3, "A4": A4}
    values = {name: given.get(name, value) for name, value in defaults.items()}
    initial = {
        k: within(f"{k}0", space.field(f"{k}0", values.pop(f"{k}0")), 0) for k in COMPARTMENTS
    }
    values = {k: by_link(v) if k.endswith("_between") else v for k, v in values.items()}
    built = Problem(
        steppers.covid,
        space,
        steps=steps,
        initial=initial,
        parameters=values | {"counted": mask(space, "controlled", controlled)},
        controls={
            "u": Control(upper="u_max", price="A1", where=controlled),
            "v": Control(upper="v_max", price="A2", where=controlled, links="all"),
            "w": Control(upper="w_max", price="A3", where=controlled),
            "theta": Control(upper="theta_max", price="A4", where=controlled),
        },
        use=STRATEGIES[integer("strategy", strategy, 0, 4)],
        cost=lambda x, p: p.counted * (x.E + x.I + x.Ia),
        spending=spending,
        meanings=MEANINGS,
    )
    return checked(
        built,
        [name for name in values if name not in ("b_h", "b_a", "A1", "A2", "A3", "A4")],
        ["mu_h", "alpha1", "w_max"],
        ["mu_h", "alpha2", "delta1"],
        ["mu_h", "alpha3", "delta2"],
        ["mu_a", "delta3", "theta_max"],
    )


def space_of(regions: Any) -> Regions:
    if isinstance(regions, Regions):
        return regions
    ids = range(1, integer("regions", regions, 1, MAX_REGIONS) + 1)
    return Regions(ids, [(r, j) for j in ids for r in ids if r != j])
