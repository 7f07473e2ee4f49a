"""The five papers' models. Each takes one time step, on a grid or on regions alike.

x holds the compartments, u the controls and p the parameters. `space.inflow(values, through)`
sums `through · values` over the links into each place.
"""

from typing import Any

from epilib.core.stepping import Links, Named

State = dict[str, Any]


def sis(x: Named, u: Named, p: Named, space: Links) -> State:
    """Take one step of the SIS model of Abouelkheir et al., equations (3)-(4).

    Parameters
    ----------
    x : namespace
        The compartments S and I.
    u : namespace
        The control u, on links, is the share of contact that a link lets through.
    p : namespace
        The rates of transmission `beta`, recovery `theta`, death from the disease `alpha` and other
        death `d`.
    space : Links
        The links between the places.

    Returns
    -------
    dict
        The next value of each compartment.

    Examples
    --------
    >>> problem = epilib.papers.sis_cell.problem()
    >>> problem.step is epilib.steppers.sis
    True
    """
    infections = x.S * (p.beta * x.I + space.inflow(p.beta * x.I, through=u.u))
    return {
        "S": x.S - infections - p.d * x.S + p.theta * x.I,
        "I": x.I + infections - (p.alpha + p.d + p.theta) * x.I,
    }


def sir(x: Named, u: Named, p: Named, space: Links) -> State:
    """Take one step of the SIR model of Zakary et al., equations (4)-(6).

    Parameters
    ----------
    x : namespace
        The compartments S, I and R.
    u : namespace
        The control u, on links, is the share of contact that a link lets through.
    p : namespace
        The rates of transmission `beta`, recovery `gamma`, death from the disease `alpha` and other
        death `d`.
    space : Links
        The links between the places.

    Returns
    -------
    dict
        The next value of each compartment.

    Examples
    --------
    >>> problem = epilib.papers.sir_patch.problem()
    >>> problem.step is epilib.steppers.sir
    True
    """
    infections = x.S * (p.beta * x.I + space.inflow(p.beta * x.I, through=u.u))
    return {
        "S": x.S - infections - p.d * x.S,
        "I": x.I + infections - (p.d + p.alpha + p.gamma) * x.I,
        "R": x.R + p.gamma * x.I - p.d * x.R,
    }


def sir_migration(x: Named, u: Named, p: Named, space: Links) -> State:
    """Take one step of the SIR model with migration of Bidah et al., equations (4)-(6).

    As printed, people enter from every neighbour but leave at one rate, so the population grows.

    Parameters
    ----------
    x : namespace
        The compartments S, I and R.
    u : namespace
        The control u is the share of the susceptible that is vaccinated.
    p : namespace
        The rates of `sir`, and the rates of migration `entry_S`, `exit_S` and so on for I and R.
    space : Links
        The links between the places.

    Returns
    -------
    dict
        The next value of each compartment.

    Examples
    --------
    >>> problem = epilib.papers.sir_vaccination.problem()
    >>> problem.step is epilib.steppers.sir_migration
    True
    """
    infections = x.S * (p.beta * x.I + space.inflow(p.beta * x.I))
    vaccinations = u.u * x.S
    return {
        "S": x.S
        - infections
        - (p.d + p.exit_S) * x.S
        + space.inflow(p.entry_S * x.S)
        - vaccinations,
        "I": x.I
        + infections
        - (p.alpha + p.exit_I + p.d + p.gamma) * x.I
        + space.inflow(p.entry_I * x.I),
        "R": x.R
        + p.gamma * x.I
        - (p.d + p.exit_R) * x.R
        + space.inflow(p.entry_R * x.R)
        + vaccinations,
    }


def sirs(x: Named, u: Named, p: Named, space: Links) -> State:
    """Take one step of the SIRS model of Boutayeb et al., equations (4)-(6).

    The paper's β_jk is `beta` in region j, times the coupling of the link from k to j.

    Parameters
    ----------
    x : namespace
        The compartments S, I and R.
    u : namespace
        The control u vaccinates, and v restricts travel. Each is 0 while it is switched off.
    p : namespace
        The rates of `sir`, the rate `theta` at which immunity is lost, and the `coupling` of each
        link. Here `d` is the rate of birth too.
    space : Links
        The links between the places.

    Returns
    -------
    dict
        The next value of each compartment.

    Examples
    --------
    >>> problem = epilib.papers.sirs_threshold.problem()
    >>> problem.step is epilib.steppers.sirs
    True
    """
    N = x.S + x.I + x.R
    infections = p.beta * x.S / N * (x.I + (1 - u.v) * space.inflow(x.I, through=p.coupling))
    vaccinations = u.u * x.S
    return {
        "S": x.S - infections + (N - x.S) * p.d + p.theta * x.R - vaccinations,
        "I": x.I + infections - (p.gamma + p.d + p.alpha) * x.I,
        "R": x.R + p.gamma * x.I - (p.d + p.theta) * x.R + vaccinations,
    }


def covid(x: Named, u: Named, p: Named, space: Links) -> State:
    """Take one step of the Covid-19 model of Khajji et al., equation (3).

    Parameters
    ----------
    x : namespace
        The compartments S, E, I, Q (quarantined) and R of people, and Sa and Ia of animals.
    u : namespace
        The control u protects people, v closes a link, w quarantines the exposed, and theta
        disposes of infected animals.
    p : namespace
        The births `b_h` and `b_a`, and the rates of transmission (`beta1` and so on), progression
        (`alpha1` to `alpha3`), death from the disease (`delta1` to `delta3`) and other death
        (`mu_h` and `mu_a`).
    space : Links
        The links between the places.

    Returns
    -------
    dict
        The next value of each compartment.

    Examples
    --------
    >>> problem = epilib.papers.covid_regions.problem()
    >>> problem.step is epilib.steppers.covid
    True
    """
    N, Na = x.S + x.E + x.I + x.Q + x.R, x.Sa + x.Ia
    E, I, Ia = x.E / N, x.I / N, x.Ia / Na  # prevalences
    within = p.beta1 * E + p.beta2 * I + p.beta3 * Ia
    between = (
        space.inflow(E, through=p.beta1_between * (1 - u.v))
        + space.inflow(I, through=p.beta2_between * (1 - u.v))
        + space.inflow(Ia, through=p.beta4_between * (1 - u.v))
    )
    human_cases = x.S * ((1 - u.u) * within + between)
    animal_cases = x.Sa * (p.beta4 * Ia + space.inflow(Ia, through=p.beta5_between))
    return {
        "S": p.b_h - human_cases + (1 - p.mu_h) * x.S,
        "E": human_cases + (1 - p.mu_h - p.alpha1) * x.E - u.w * x.E,
        "I": p.alpha1 * x.E + (1 - p.mu_h - p.alpha2 - p.delta1) * x.I,
        "Q": p.alpha2 * x.I + (1 - p.mu_h - p.alpha3 - p.delta2) * x.Q + u.w * x.E,
        "R": p.alpha3 * x.Q + (1 - p.mu_h) * x.R,
        "Sa": p.b_a - animal_cases + (1 - p.mu_a) * x.Sa,
        "Ia": animal_cases + (1 - p.mu_a - p.delta3) * x.Ia - u.theta * x.Ia,
    }
