"""Turn a trajectory into the xarray Dataset that users get. docs/results.md gives the format."""

import json
from collections.abc import Iterable, Mapping

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epilib.core import results
from epilib.core.ode import ODE
from epilib.core.problem import Problem
from epilib.core.results import CONVERGED, DIMENSIONS, OWN, is_same_optimum
from epilib.core.spaces import Regions
from epilib.core.terms import ByLink, ByTime
from epilib.solver.compilation import controlled_links
from epilib.solver.constraints import (
    FINAL,
    KINK_WEIGHTS,
    PEAK,
    SWITCH,
    TOTAL,
    Constraint,
    Multipliers,
)
from epilib.solver.driver import LocalResult
from epilib.solver.objective import Objective, Trajectory
from epilib.solver.split import STATE_ONLY, Split


class DatasetBuilder:
    """Collects the variables of a result. The trajectory must have the `kept` steps' states."""

    def __init__(
        self,
        objective: Objective,
        trajectory: Trajectory,
        kept: np.ndarray,
        with_controls: bool = True,
    ) -> None:
        self.objective, self.trajectory, self.kept = objective, trajectory, kept
        self.problem = problem = objective.problem
        self.places = problem.space.dims
        self.coords: dict[str, object] = {"time": problem.times[kept], **problem.space.coords}
        self.variables: dict[str, tuple] = {
            name: (("time", *self.places), values) for name, values in trajectory.states.items()
        }
        split = Split.of(objective)
        self.attrs: dict[str, object] = {"objective": trajectory.J, **split.sides(trajectory)}
        if split.outcome == STATE_ONLY:  # there was nothing to decide
            del self.attrs["split"]
        if with_controls:
            self._add_controls()
        for constraint in objective.constraints:
            self._add_constraint_values(constraint)

    def add_adjoint(self, objective: Objective, multipliers: Multipliers) -> None:
        """Add the costates and shadow prices. `objective` has a constraint for each multiplier."""
        for name, values in objective.adjoint(
            self.trajectory, multipliers, self.kept
        ).costates.items():
            self.variables[f"costate_{name}"] = (("time", *self.places), values)
        for constraint in objective.constraints:
            if constraint.name in multipliers:
                self._add_shadow_price(constraint, multipliers[constraint.name])
        if KINK_WEIGHTS in multipliers:
            self.variables["kink_weights"] = (
                ("input_time", "kink_entry"),
                multipliers[KINK_WEIGHTS],
            )

    def add_convergence(
        self, best: LocalResult, by_start: Mapping[str, LocalResult], tolerance: float
    ) -> None:
        """Add the status of a solve, and what each of its starts reached."""
        ends = by_start.values()
        minima = [end.trajectory.J for end in ends if is_minimum(end)]
        self.attrs |= {
            "status": best.status,
            "residual": best.residual,
            "sweeps": best.sweeps,
            "method": best.method,
            "tolerance": tolerance,
            "other_optima": json.dumps(other_optima(best.trajectory.J, minima)),
        }
        self.coords["start"] = np.array(list(by_start), dtype=object)
        self.variables["start_objective"] = ("start", [end.trajectory.J for end in ends])
        self.variables["start_sweeps"] = ("start", [end.sweeps for end in ends])
        self.variables["start_converged"] = ("start", [*map(is_minimum, ends)])

    def build(self, like: xr.Dataset | None = None) -> xr.Dataset:
        """Add the problem's inputs and the versions, and return the Dataset.

        `like` may be the result of a problem that differs only in its values. The new Dataset then
        shares its coordinates, which is several times as fast as making them again.
        """
        space = self.problem.space
        self.attrs |= {
            "inputs": _record_inputs(self.problem, self.variables, self.kept[0] == 0),
            "format_version": results.FORMAT_VERSION,
            "epilib_version": results.VERSION,
            "jax_version": jax.__version__,
        }
        if isinstance(space, Regions) and (space.names != space.names.index).any():
            self.coords["region_name"] = ("region", space.names.to_numpy(object))
        if like is not None:
            result = like.copy(data={name: values for name, (_, values) in self.variables.items()})
            result.attrs = self.attrs
            return result
        return xr.Dataset(self.variables, self.coords, self.attrs)

    def _add_controls(self) -> None:
        problem, space, bounds = self.problem, self.problem.space, self.objective.bounds
        u, links = self.trajectory.applied, controlled_links(problem)
        kept_u = self._at_kept_steps(u)
        for name, sites in problem.sites.items():
            own, on_links = bounds.columns[name], sites.ndim == 2
            count = len(links) if on_links else space.size
            values = np.full((len(self.kept), count), problem.controls[name].idle)
            values[:, space.find(sites, links) if on_links else sites] = kept_u[:, own]
            values[self.kept == problem.steps] = np.nan
            if on_links:
                self.variables[name] = (("time", "link"), values)
            else:
                self.variables[name] = (("time", *self.places), values.reshape(-1, *space.shape))
            if len(self.kept) <= problem.steps:  # so that the run can be repeated from its file
                self.variables[f"{name}_schedule"] = (("step", f"{name}_site"), u[:, own])
                self.coords["step"] = np.arange(problem.steps)
                self.coords[f"{name}_site"] = np.array(bounds.site_labels(name), dtype=object)
        if any(sites.ndim == 2 for sites in problem.sites.values()):
            ends = np.array([space.label(place) for place in links.ravel().tolist()], dtype=object)
            self.coords["link"] = ends[::2] + "->" + ends[1::2]
            self.coords |= {"origin": ("link", ends[::2]), "destination": ("link", ends[1::2])}

    def _add_constraint_values(self, constraint: Constraint) -> None:
        name, values = constraint.name, self.trajectory.constraint_values[constraint.name]
        places = self.places if constraint.by_place else ()
        if constraint.kind == PEAK:
            self.attrs["peak"] = float(values.max())
        elif constraint.kind == FINAL:
            self.variables[f"{name}_spent"] = (places, values[0])
        else:
            kept_values = self._at_kept_steps(values[: self.problem.steps])
            self.variables[f"{name}_spent"] = (("time", *places), kept_values)
        if constraint.kind == TOTAL:
            self.attrs[f"{name}_total_spent"] = float(values.sum())

    def _add_shadow_price(self, constraint: Constraint, values: np.ndarray) -> None:
        name, places = f"{constraint.name}_shadow_price", self.places if constraint.by_place else ()
        if constraint.kind in (TOTAL, FINAL):
            self.variables[name] = (places, values[0])
        elif constraint.kind == SWITCH:
            self.variables[f"{constraint.name}_price"] = (("step", *places), values)
        else:
            self.variables[name] = (("time", *places), self._at_kept_steps(values))
            if len(self.kept) <= self.problem.steps:
                # The peak has a multiplier at step N too, so it cannot use the dimension `step`.
                dim = "input_time" if constraint.kind == PEAK else "step"
                self.variables[f"{name}_schedule"] = ((dim, *places), values)

    def _at_kept_steps(self, by_step: np.ndarray) -> np.ndarray:
        """Select the kept steps. Nothing acts at step N, so an array without it gets NaN there."""
        values = by_step[np.minimum(self.kept, len(by_step) - 1)]
        values[self.kept == len(by_step)] = np.nan
        return values


def is_minimum(result: LocalResult) -> bool:
    return result.status == CONVERGED and result.trajectory.is_valid


def other_optima(best: float, minima: Iterable[float]) -> list[float]:
    """Return the distinct values of J at local minima, apart from the best, in rising order."""
    others: list[float] = []
    for J in sorted(map(float, minima)):
        if not any(is_same_optimum(J, known) for known in [best, *others]):
            others.append(J)
    return others


def _record_inputs(problem: Problem, variables: dict[str, tuple], has_first_state: bool) -> str:
    """Return the problem as JSON. An array is added to `variables`, and the JSON has its name."""
    space = problem.space

    def store(name: str, value: np.ndarray | ByTime | ByLink) -> float | str:
        array = value.values if isinstance(value, ByTime | ByLink) else value
        if array.ndim == 0:
            return float(array)
        dims = {ByTime: ("input_time", *space.dims)[: array.ndim], ByLink: ("input_link",)}
        variable = f"input_{name}"
        while variable in variables or variable in [*DIMENSIONS, *OWN]:
            variable += "_"
        variables[variable] = (dims.get(type(value), space.dims), array.copy())
        return variable

    inputs: dict[str, object] = {
        "step": _name(problem.step.rates if isinstance(problem.step, ODE) else problem.step),
        "steps": problem.steps,
        "initial": {
            name: name if has_first_state else store(f"initial_{name}", value)
            for name, value in problem.initial.items()
        },
        "parameters": {name: store(name, value) for name, value in problem.parameters.items()},
        "controls": {name: vars(control) for name, control in problem.controls.items()},
        "budgets": {name: vars(budget) for name, budget in problem.budgets.items()},
        "use": problem.use,
    }
    if isinstance(space, Regions):
        variables["input_links"] = (("input_link", "input_end"), space.pairs.copy())
        variables["input_link_weights"] = ("input_link", space.weights.copy())
    if problem.dt is not None:
        inputs["dt"] = problem.dt
    if problem.meanings:
        inputs["meanings"] = problem.meanings
    if problem.recipe:
        build, keywords, changes = problem.recipe
        inputs["recipe"] = {"build": _name(build), "keywords": keywords, "changes": changes}
    return json.dumps(_to_json(inputs), default=_name)


def _to_json(value: object) -> object:
    """Return a value in JSON's types. One that has none, such as a function, becomes its name."""
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, ByTime | ByLink):
        return {type(value).__name__: _to_json(value.values)}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _to_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | range | pd.Index):
        return [_to_json(item) for item in value]
    return _name(value)


def _name(value: object) -> str:
    named = value if hasattr(value, "__qualname__") else type(value)
    return f"{named.__module__}.{named.__qualname__}"
