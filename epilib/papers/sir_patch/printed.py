"""The costate equations of sir_patch, as printed. `z` holds the costates ζ of the next step."""

from epilib.core.stepping import Links, Named
from epilib.steppers import State


def costates(x: Named, u: Named, z: Named, p: Named, space: Links) -> State:
    """Equations (8)-(10), for the cells of the patch, read as ζ rather than −Δζ."""
    force = p.beta * x.I + space.inflow(p.beta * x.I, through=u.u)
    return {
        "S": (1 - p.d) * z.S + force * (z.I - z.S),
        "I": p.infected_weight + p.beta * x.S * (z.I - z.S) + (1 - p.d - p.alpha - p.gamma) * z.I,
        "R": (1 - p.d) * z.R,
    }
