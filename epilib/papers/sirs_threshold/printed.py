"""The costate equations and the control formulas of sirs_threshold, as printed.

`z` holds the costates ζ of the next step.
"""

from epilib.core.stepping import Links, Named
from epilib.papers.sirs_threshold.model import restricting, vaccinating
from epilib.steppers import State


def costates(x: Named, u: Named, z: Named, p: Named, space: Links) -> State:
    """Equations (12)-(14), read as ζ rather than −Δζ. Each is 0 while both switches are off."""
    N, on = x.S + x.I + x.R, vaccinating(x, p) | restricting(x, p)
    force = p.beta / N * (x.I + (1 - u.v) * space.inflow(x.I, through=p.coupling))
    return {
        "S": on * ((1 - force - p.d - u.u) * z.S + force * z.I + u.u * z.R),
        "I": on
        * (
            p.infected_weight
            + p.beta * x.S / N * (z.I - z.S)
            + (1 - p.gamma - p.d - p.alpha) * z.I
            + p.gamma * z.R
        ),
        "R": on * (-p.recovered_weight + (1 - p.d - p.theta) * z.R + p.theta * z.S),
    }


def control(x: Named, u: Named, z: Named, p: Named, space: Links) -> State:
    """Equations (15)-(16) before clipping."""
    imported = p.beta * x.S / (x.S + x.I + x.R) * space.inflow(x.I, through=p.coupling)
    return {
        "u": (z.S - z.R) * x.S / p.vaccination_weight,
        "v": (z.I - z.S) * imported / p.travel_weight,
    }
