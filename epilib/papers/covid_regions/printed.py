"""The results, the costate equations and the control formulas that covid_regions prints.

`z` holds the costates λ of the next step. The equations use two symbols that the model does not
have, and these are read as misprints: E_a as I_a, and β_3,r as β_4,r. The infected animals of
another region are divided by its people, as printed.
"""

import jax

from epilib.core.stepping import Links, Named
from epilib.steppers import State

# The compartments of region 1 at the last step, by strategy. Strategy 0 is no control.
END_VALUES = {
    0: {"E": 868.52, "I": 657.01, "Q": 10.15, "Ia": 1511},
    1: {"E": 804.34, "I": 608.64},
    2: {"E": 624.03, "I": 472.32},
    3: {"E": 482.05, "I": 364.95, "Q": 224.57},
    4: {"E": 432.47, "I": 328.69, "Q": 202.31, "Ia": 986.72},
}
# Table 3 by strategy, as the paper's ICER calculations quote it. They give the cases averted a
# minus sign, which is left out here.
COSTS = {1: 11_253, 2: 91_128, 3: 3_277.5, 4: 113_310}
AVERTED = {1: 10_216, 2: 41_167, 3: 63_735, 4: 106_320}


def _forces(x: Named, p: Named, space: Links) -> tuple[jax.Array, jax.Array]:
    """Return the force of infection on people within each region, and along each link."""
    N = x.S + x.E + x.I + x.Q + x.R
    within = p.beta1 * x.E / N + p.beta2 * x.I / N + p.beta3 * x.Ia / (x.Sa + x.Ia)
    E, I, Ia = (space.at_origin(value / N) for value in (x.E, x.I, x.Ia))
    return within, p.beta1_between * E + p.beta2_between * I + p.beta4_between * Ia


def costates(x: Named, u: Named, z: Named, p: Named, space: Links) -> State:
    """Equation (9), for the controlled region."""
    N, Na = x.S + x.E + x.I + x.Q + x.R, x.Sa + x.Ia
    within, between = _forces(x, p, space)
    exposure = (1 - u.u) * x.S / N * (z.E - z.S)
    animal_force = p.beta4 * x.Ia / Na + space.inflow(x.Ia / Na, through=p.beta5_between)
    return {
        "S": ((1 - u.u) * within + space.inflow(through=(1 - u.v) * between)) * (z.E - z.S)
        + (1 - p.mu_h) * z.S,
        "E": 1
        + p.beta1 * exposure
        + p.alpha1 * (z.I - z.E)
        + u.w * (z.Q - z.E)
        + (1 - p.mu_h) * z.E,
        "I": 1 + p.beta2 * exposure + p.alpha2 * (z.Q - z.I) + (1 - p.mu_h - p.delta1) * z.I,
        "Q": p.alpha3 * (z.R - z.Q) + (1 - p.mu_h - p.delta2) * z.Q,
        "R": (1 - p.mu_h) * z.R,
        "Sa": animal_force * (z.Ia - z.Sa) + (1 - p.mu_a) * z.Sa,
        "Ia": 1
        + p.beta3 * exposure
        + p.beta4 * x.Sa / Na * (z.Ia - z.Sa)
        + (1 - p.mu_a - p.delta3) * z.Ia,
    }


def control(x: Named, u: Named, z: Named, p: Named, space: Links) -> State:
    """Equations (11)-(14) before clipping. (12) gives every link into a region the same value."""
    within, between = _forces(x, p, space)
    return {
        "u": x.S * within * (z.E - z.S) / p.A1,
        "v": space.at_destination(x.S * space.inflow(through=between) * (z.E - z.S) / p.A2),
        "w": (z.E - z.Q) * x.E / p.A3,
        "theta": z.Ia * x.Ia / p.A4,
    }
