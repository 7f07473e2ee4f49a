"""Find a control that acts only through a comparison or rounding.

Such an effect has a derivative of 0 everywhere. The solver would not see it, and the KKT test would
pass at once.
"""

from collections.abc import Iterator

from epilib._jax import BY_JUMPS, SMOOTHLY, dependence
from epilib.solver.objective import Objective

SMOOTH_FORM = (
    "Write the effect smoothly: for jnp.where(p.t >= u.t0, a, b), write "
    "b + (a - b) * jax.nn.sigmoid((p.t - u.t0) / width), with a width of about one step, and leave "
    "rounding out. Or scan a parameter over the possible values, with epilib.scan"
)


def check_controls(objective: Objective) -> None:
    """Refuse a control that acts on the state, or on the whole problem, through jumps alone."""
    for name, levels in _dependences(objective):
        on_state = [levels[compartment] for compartment in objective.model.compartments]
        if BY_JUMPS in (max(on_state), max(levels.values())):
            raise ValueError(
                f"the control {name} acts only through a comparison or rounding, which has no "
                f"derivative, so no optimum can be found or confirmed. {SMOOTH_FORM}"
            )


def warnings_for(objective: Objective) -> Iterator[str]:
    """Warn of each further effect of a control that the solver has not seen."""
    for name, levels in _dependences(objective):
        unseen = [what for what, level in levels.items() if level == BY_JUMPS]
        if unseen and SMOOTHLY in levels.values():
            yield (
                f"the control {name} acts on {', '.join(unseen)} only through a comparison or "
                "rounding. The solver cannot see that effect, so a better policy may exist. "
                f"{SMOOTH_FORM}"
            )


def _dependences(objective: Objective) -> Iterator[tuple[str, dict[str, int]]]:
    """For each movable control, say how each compartment, the cost and each budget depend on it."""
    model, bounds = objective.model, objective.bounds
    dynamics, cost = (model.ode.rates, model.ode.cost) if model.ode else (model.step, model.cost)
    others = [trace for trace in [cost, *(g.trace for g in model.constraints)] if trace]
    # JAX lists the arrays of a dict in the order of its keys, and the controls follow the state.
    for position, name in enumerate(sorted(bounds.columns), len(model.compartments)):
        if bounds.movable[:, bounds.columns[name]].any():
            levels = dict(
                zip(sorted(model.compartments), dependence(dynamics, position), strict=True)
            )
            yield name, levels | {f"the {t.role}": dependence(t, position)[0] for t in others}
