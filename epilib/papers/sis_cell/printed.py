"""The costate equations of sis_cell, as printed. `z` holds the costates ζ of the next step.

The paper sets each right-hand side equal to −Δζ. It is read here as ζ itself, because ζ would
otherwise double at every step.
"""

from epilib.core.stepping import Links, Named
from epilib.steppers import State


def costates(x: Named, u: Named, z: Named, p: Named, space: Links) -> State:
    """Equations (7)-(8), for the protected cell."""
    force = p.beta * x.I + space.inflow(p.beta * x.I, through=u.u)
    return {
        "S": (1 - p.d) * z.S + force * (z.I - z.S),
        "I": p.infected_weight
        + p.beta * x.S * (z.I - z.S)
        + p.theta * (z.S - z.I)
        + (1 - p.alpha - p.d) * z.I,
    }
