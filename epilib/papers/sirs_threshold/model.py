"""The problem of sirs_threshold."""

from __future__ import annotations

import jax
import jax.numpy as jnp

from epilib import steppers
from epilib.core.problem import Problem, builder
from epilib.core.spaces import Regions
from epilib.core.stepping import Named
from epilib.core.terms import Control
from epilib.core.values import choice
from epilib.papers.building import (
    ILLNESS,
    SHARE,
    LinkValue,
    Places,
    Value,
    by_link,
    check_rates,
    common_meanings,
    initial_state,
)
from epilib.papers.sirs_threshold.provinces import provinces

NEVER = 1e100  # a threshold that no epidemic reaches
MEANINGS = {
    "R": ("Recovered", "people"),
    "u": ("vaccination of the susceptible", SHARE),
    "v": ("travel into a province that is stopped", "share"),
    "beta": ("infections by one infected person, if all are susceptible", "per step"),
    "d": ("births, and deaths from other causes", SHARE),
    "theta": ("loss of immunity among the recovered", SHARE),
    "coupling": ("infection from a neighbouring province, over that within one", "ratio"),
    "travel_threshold": ("infected from which a province restricts travel", "people"),
    "vaccination_threshold": ("infected from which a province vaccinates", "people"),
    "infected_weight": ("weight of illness", "J per person-step"),
    "recovered_weight": ("reward for the recovered and vaccinated", "J per person-step"),
    "vaccination_weight": ("price of vaccination", "J per province and step"),
    "travel_weight": ("price of restricting travel", "J per province and step"),
    "u_min": ("least vaccination, while it is switched on", SHARE),
    "u_max": ("most vaccination of the susceptible", SHARE),
    "v_min": ("least travel that is stopped, while switched on", "share"),
    "v_max": ("most travel that is stopped", "share"),
    "cases": ("illness", ILLNESS),
}


# The two switches and the two running costs. Saved scan folders hash their names and code, and
# would hash a docstring, so they have none.
def vaccinating(x: Named, p: Named) -> jax.Array:
    return p.vaccination_threshold <= x.I


def restricting(x: Named, p: Named) -> jax.Array:
    return p.travel_threshold <= x.I


def every_province(x: Named, p: Named) -> jax.Array:
    return p.infected_weight * x.I - p.recovered_weight * x.R


def switched_on_provinces(x: Named, p: Named) -> jax.Array:
    return jnp.where(vaccinating(x, p) | restricting(x, p), every_province(x, p), 0)


@builder
def problem(
    *,
    steps: int = 200,
    beta: Value = 1e-3,
    gamma: Value = 1e-5,
    alpha: Value = 1e-4,
    d: Value = 1e-5,
    theta: Value = 1e-6,
    coupling: LinkValue = 1,
    travel_threshold: Value | None = None,
    vaccination_threshold: Value | None = None,
    source: Places = "Casablanca",
    first_cases: float = 100,
    infected_weight: Value = 1,
    recovered_weight: Value = 1,
    vaccination_weight: Value = 1,
    travel_weight: Value = 1,
    u_min: Value = 0,
    u_max: Value = 0.9,
    v_min: Value = 0,
    v_max: Value = 0.9,
    cost: str = "always",
    regions: Regions | None = None,
) -> Problem:
    """Build the problem of vaccinating and restricting travel while cases are past a threshold.

    The space is the nine provinces of Casablanca-Settat, and one step is `steppers.sirs`. The
    control u vaccinates, and v restricts travel. The objective is::

        J = Σ_time Σ_provinces (infected_weight · I − recovered_weight · R
                                + vaccination_weight/2 · u² + travel_weight/2 · v²)

    A rate or a weight may also differ by place or by step, in any form that `Problem` takes.

    Parameters
    ----------
    steps : int
        The number of time steps.
    beta : float or array-like
        The rate of transmission.
    gamma : float or array-like
        The rate of recovery.
    alpha, d : float or array-like
        The rates of death from the disease, and from other causes. `d` is the rate of birth too.
    theta : float or array-like
        The rate at which immunity is lost.
    coupling : float, array-like or dict
        Transmission between provinces relative to that within one, which is the paper's β_jk /
        β_jj. It may differ by link.
    travel_threshold, vaccination_threshold : float or array-like, optional
        The number of infected in a province from which each control acts there. None switches that
        control off.
    source : str or list of str
        The province where the outbreak starts.
    first_cases : float
        How many of the people in `source` are infected at step 0.
    infected_weight, recovered_weight, vaccination_weight, travel_weight : float or array-like
        The weights in J.
    u_min, u_max, v_min, v_max : float or array-like
        The bounds of each control while it acts.
    cost : {"always", "printed"}
        "always" counts every province in J at every step. "printed" counts a province only while
        one of its controls is switched on, as equation (7) does.
    regions : Regions, optional
        Other regions, in place of the nine provinces.

    Returns
    -------
    Problem
        The problem. Its `replace` takes these keywords too.

    Examples
    --------
    >>> problem = epilib.papers.sirs_threshold.problem(vaccination_threshold=200)
    >>> problem
    <Problem: S/I/R on Regions(9 regions, 30 links) for 200 steps; controls: u, v>
    """
    space = provinces() if regions is None else regions
    if not isinstance(space, Regions):
        raise ValueError(f"regions is {regions!r}; give an epilib.Regions, as read_regions returns")
    shares = {"beta": beta, "gamma": gamma, "alpha": alpha, "d": d, "theta": theta}
    shares |= {"u_min": u_min, "u_max": u_max, "v_min": v_min, "v_max": v_max}
    unbounded = {
        "coupling": by_link(coupling),
        "travel_threshold": NEVER if travel_threshold is None else travel_threshold,
        "vaccination_threshold": NEVER if vaccination_threshold is None else vaccination_threshold,
        "infected_weight": infected_weight,
        "recovered_weight": recovered_weight,
        "vaccination_weight": vaccination_weight,
        "travel_weight": travel_weight,
    }
    costs = {"always": every_province, "printed": switched_on_provinces}
    built = Problem(
        steppers.sirs,
        space,
        steps=steps,
        initial=initial_state(space, space.population.to_numpy(), source, first_cases) | {"R": 0},
        parameters=shares | unbounded,
        controls={
            "u": Control(
                lower="u_min", upper="u_max", price="vaccination_weight", switch=vaccinating
            ),
            "v": Control(lower="v_min", upper="v_max", price="travel_weight", switch=restricting),
        },
        cost=costs[choice("cost", cost, costs)],
        cases=lambda x, p: x.I,
        meanings=common_meanings(["S", "I", *shares]) | MEANINGS,
    )
    check_rates(built, shares, ["gamma", "d", "alpha"], ["d", "theta"])
    return built
