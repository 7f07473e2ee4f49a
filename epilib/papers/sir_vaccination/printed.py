"""The costate equations and the control formula of sir_vaccination, as printed.

`z` holds the costates ζ of the next step.
"""

from epilib.core.stepping import Links, Named
from epilib.steppers import State


def costates(x: Named, u: Named, z: Named, p: Named, space: Links) -> State:
    """Equations (9)-(14), for the target and vaccinated cells W, read as ζ rather than −Δζ.

    The sums run over the neighbours in W. The paper writes V ∩ W for the migration terms too,
    which would count a cell as its own neighbour; that misprint is corrected here.
    """
    W = 1 - (1 - p.in_target) * (1 - p.in_vaccinated)
    force = p.beta * x.I + space.inflow(p.beta * x.I)
    exposure = W * x.S * (z.I - z.S)
    return {
        "S": (1 - p.d - p.exit_S) * z.S
        + force * (z.I - z.S)
        + p.entry_S * space.outflow(W * z.S)
        + u.u * (z.R - z.S),
        "I": p.in_target * p.infected_weight
        + p.beta * (exposure + space.outflow(exposure))
        + p.entry_I * space.outflow(W * z.I)
        + (1 - (p.alpha + p.exit_I + p.d + p.gamma)) * z.I
        + p.gamma * z.R,
        "R": -p.in_target * p.removed_weight
        + (1 - p.d - p.exit_R) * z.R
        + p.entry_R * space.outflow(W * z.R),
    }


def control(x: Named, u: Named, z: Named, p: Named, space: Links) -> State:
    """Equation (15) before clipping."""
    return {"u": (z.S - z.R) * x.S / p.control_weight}
