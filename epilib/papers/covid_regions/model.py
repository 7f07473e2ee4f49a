"""The problem of covid_regions, with stand-in values for the paper's unavailable tables."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import jax
import numpy as np

from epilib import steppers
from epilib.core.problem import Problem, builder
from epilib.core.spaces import Regions
from epilib.core.stepping import Links, Named
from epilib.core.terms import Control
from epilib.core.values import integer, within
from epilib.papers.building import SHARE, LinkValue, Places, Value, by_link, check_rates, indicator

MAX_REGIONS = 300  # every region is linked to every other, so the links grow as its square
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

# None of these numbers is the paper's. values.py gives the reasons for the assumed ones, and its
# `refit` is the fit that made stand_in.json.
SMALL_RATES = [
    "alpha3",
    "delta1",
    "delta2",
    "beta2",
    "beta1_between",
    "beta4_between",
    "beta1_others",
    "beta3_others",
]
ASSUMED = dict.fromkeys(SMALL_RATES, 0.002) | {"b_h_others": 1, "Sa0": 20_000}
ASSUMED |= {"E0": 1, "I0": 1, "Q0": 0, "R0": 0, "Ia0": 1}
FITTED = json.loads(Path(__file__).with_name("stand_in.json").read_text())


def stand_in_keywords(space: Regions, fitted: dict[str, float]) -> dict[str, Any]:
    """Combine fitted and assumed values into keywords of `problem` for these regions.

    `<name>_others` is the value in every region but the first. The rates between regions were
    fitted for one neighbour, so they are divided among the links into a region.
    """
    keywords: dict[str, Any] = ASSUMED | fitted
    most_inflow = np.bincount(space.pairs[:, 1], space.weights, minlength=1).max()
    for name in list(keywords):
        if name.endswith("_between"):
            keywords[name] /= max(float(most_inflow), 1)
        elif name.endswith("_others"):
            base = name.removesuffix("_others")
            keywords[base] = {space.label(0): keywords[base], "default": keywords.pop(name)}
    return keywords


# Saved scan folders hash this function's name, code and docstring, so keep them as they are.
def spending(x: Named, u: Named, p: Named, space: Links) -> jax.Array:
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
    strategy: int = 4,
    steps: int = 100,
    regions: int | Regions = 2,
    controlled: Places | None = None,
    b_h: Value | None = None,
    mu_h: Value | None = None,
    beta1: Value | None = None,
    beta2: Value | None = None,
    beta3: Value | None = None,
    alpha1: Value | None = None,
    alpha2: Value | None = None,
    alpha3: Value | None = None,
    delta1: Value | None = None,
    delta2: Value | None = None,
    b_a: Value | None = None,
    mu_a: Value | None = None,
    beta4: Value | None = None,
    delta3: Value | None = None,
    beta1_between: LinkValue | None = None,
    beta2_between: LinkValue | None = None,
    beta4_between: LinkValue | None = None,
    beta5_between: LinkValue | None = None,
    S0: Value | None = None,
    E0: Value | None = None,
    I0: Value | None = None,
    Q0: Value | None = None,
    R0: Value | None = None,
    Sa0: Value | None = None,
    Ia0: Value | None = None,
    A1: Value = 1,
    A2: Value = 1,
    A3: Value = 1,
    A4: Value = 1,
    u_max: Value | None = None,
    v_max: Value | None = None,
    w_max: Value | None = None,
    theta_max: Value | None = None,
) -> Problem:
    """Build the problem of Covid-19 in people and animals, with four controls.

    One step is `steppers.covid`. The control u protects people, v closes a link, w quarantines the
    exposed, and theta disposes of infected animals. The objective is the paper's equation (4),
    summed over the `controlled` regions::

        J = Σ_time (E + I + Ia) + Σ_time (A1 · u² + A2 · Σ_links v² + A3 · w² + A4 · theta²) / 2

    The paper's table of values was unavailable. **A value that is left at None is therefore a
    stand-in**, which was fitted to the paper's results or assumed. A rate or a weight may also
    differ by place or by step, in any form that `Problem` takes.

    Parameters
    ----------
    strategy : int
        Which controls are used: 0 is none, 1 is u, 2 adds v, 3 adds w, and 4 adds theta.
    steps : int
        The number of time steps.
    regions : int or Regions
        The regions. A number gives that many, named "1", "2" and so on, each linked to every other.
    controlled : list of regions, optional
        The regions that act, and that count in J. By default it is the first.
    b_h, b_a : float or array-like, optional
        The births of people and of animals in a step.
    mu_h, mu_a : float or array-like, optional
        The rates at which people and animals die of other causes.
    beta1, beta2, beta3 : float or array-like, optional
        The rates at which people are infected by the exposed, by the infected and by animals.
    beta4 : float or array-like, optional
        The rate at which animals infect animals.
    alpha1, alpha2, alpha3 : float or array-like, optional
        The rates at which the exposed fall ill, the infected enter quarantine, and the quarantined
        recover.
    delta1, delta2, delta3 : float or array-like, optional
        The rates at which the infected, the quarantined and infected animals die of the disease.
    beta1_between, beta2_between, beta4_between, beta5_between : float or array-like, optional
        The paper's β with a second index r, which may differ by link. The first three infect people
        from another region's exposed, infected and animals. The last infects animals from its
        animals. The stand-ins are divided among the links into a region.
    S0, E0, I0, Q0, R0, Sa0, Ia0 : float or array-like, optional
        The compartments at step 0.
    A1, A2, A3, A4 : float or array-like
        The prices of u, v, w and theta.
    u_max, v_max, w_max, theta_max : float or array-like, optional
        The upper bounds of the controls.

    Returns
    -------
    Problem
        The problem. Its `replace` takes these keywords too.

    Examples
    --------
    >>> epilib.papers.covid_regions.problem(strategy=2, regions=3)
    <Problem: S/E/I/Q/R/Sa/Ia on Regions(3 regions, 6 links) for 100 steps; controls: u, v>
    """
    given = {name: value for name, value in locals().items() if value is not None}
    space = build_regions(regions)
    controlled = space.label(0) if controlled is None else controlled
    defaults = stand_in_keywords(space, FITTED) | {"A1": A1, "A2": A2, "A3": A3, "A4": A4}
    values = {name: given.get(name, value) for name, value in defaults.items()}
    initial = {}
    for compartment in COMPARTMENTS:
        keyword = f"{compartment}0"
        initial[compartment] = within(keyword, space.field(keyword, values.pop(keyword)), 0)
    values = {k: by_link(v) if k.endswith("_between") else v for k, v in values.items()}
    built = Problem(
        steppers.covid,
        space,
        steps=steps,
        initial=initial,
        parameters=values | {"counted": indicator(space, "controlled", controlled)},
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
    check_rates(
        built,
        [name for name in values if name not in ("b_h", "b_a", "A1", "A2", "A3", "A4")],
        ["mu_h", "alpha1", "w_max"],
        ["mu_h", "alpha2", "delta1"],
        ["mu_h", "alpha3", "delta2"],
        ["mu_a", "delta3", "theta_max"],
    )
    return built


def build_regions(regions: int | Regions) -> Regions:
    """Return the given Regions, or that many regions with a link from each to every other."""
    if isinstance(regions, Regions):
        return regions
    ids = range(1, integer("regions", regions, 1, MAX_REGIONS) + 1)
    return Regions(ids, [(r, j) for j in ids for r in ids if r != j])
