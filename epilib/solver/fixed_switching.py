"""The smooth problem that remains when the switch times are fixed.

Its controls act at those times, whatever the state. Further constraints keep the states consistent
with them. Each is on a *switching function*, which is positive where the switch's test holds: for
`x.I > p.level` it is I − level.
"""

from dataclasses import replace

import numpy as np

from epilib._jax import FAR, switching_function
from epilib.core.problem import Problem
from epilib.core.results import switch_constraint_name
from epilib.solver.constraints import SWITCH, Constraint
from epilib.solver.model import ConstraintFunction
from epilib.solver.objective import Objective, Trajectory

# A state is kept this far inside its threshold, as a share of the switching function's usual size.
# That is twice the default tolerance, so that a violation within it does not flip the switch.
CLEARANCE = 2e-6
MAX_CLEARANCE_COST = 1e-3  # what keeping clear may add to J, as a share of its scale


def with_fixed_switches(
    objective: Objective, trajectory: Trajectory, wanted: np.ndarray
) -> Objective:
    """Return the smooth problem in which the controls act at the `wanted` steps and sites."""
    bounds, problem, model = objective.bounds, objective.problem, objective.model
    tests = {control.name: control.switch for control in model.controls if control.switch}
    functions = [
        ConstraintFunction(
            switch_constraint_name(name),
            switching_function(test, objective.tracer.example),
            at_each_step=True,
            at_end=False,
        )
        for name, test in tests.items()
    ]
    model = model._replace(
        controls=tuple(control._replace(switch=None) for control in model.controls),
        constraints=(*model.constraints, *functions),
    )
    smooth = replace(objective, model=model, fixed_switches=trajectory.switches)
    values = smooth.forward(trajectory.u).constraint_values

    switches, constraints = np.array(trajectory.switches), list(objective.constraints)
    is_forced = bounds.no_intervention() != bounds.idle  # the bounds do not let it be idle
    for name in tests:
        own, label = bounds.columns[name], switch_constraint_name(name)
        matters = np.broadcast_to(bounds.movable | is_forced, bounds.shape)[:, own]
        if name in bounds.tied or is_forced[:, own].any():
            switches[:, own] |= wanted[:, own]  # it cannot help acting where its switch is on
        else:
            switches[:, own] = wanted[:, own]
            matters = matters & switches[:, own]
        distance = abs(values[label])
        is_constrained = _any_by_place(problem, name, matters) & (distance < FAR)
        is_constrained[0] = False  # no control can change the first state
        scale = distance[is_constrained].mean() if distance[is_constrained].any() else 1.0
        bound = np.where(is_constrained, -CLEARANCE * scale, np.inf)
        sign = np.where(_any_by_place(problem, name, switches[:, own]), -1.0, 1.0)
        constraints.append(Constraint(label, name, SWITCH, "", bound, sign, scale))
    return replace(smooth, constraints=constraints, fixed_switches=switches)


def _any_by_place(problem: Problem, control: str, by_site: np.ndarray) -> np.ndarray:
    """For each step and place, whether this holds at any site that obeys the switch there."""
    sites = problem.sites[control]
    by_place = np.zeros((problem.steps, problem.space.size), bool)
    np.logical_or.at(by_place.T, sites if sites.ndim == 1 else sites[:, 1], by_site.T)
    return by_place.reshape(problem.steps, *problem.space.shape)
