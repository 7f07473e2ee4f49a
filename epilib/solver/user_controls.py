"""Read the controls that a user gives, as a dict or as an earlier result, into the matrix u."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from epilib.core.results import switch_constraint_name
from epilib.core.terms import ByTime
from epilib.core.values import hint, within
from epilib.solver.bounds import ControlBounds
from epilib.solver.constraints import KINK_WEIGHTS, Multipliers
from epilib.solver.objective import Objective

Controls = Mapping[str, object] | xr.Dataset


def read_controls(bounds: ControlBounds, controls: Controls) -> np.ndarray:
    """Return the matrix u of a result, or of a mapping by name. Controls left out are idle."""
    u = np.tile(bounds.idle, (bounds.shape[0], 1))
    if isinstance(controls, xr.Dataset):  # a result with few times has the whole schedules too
        saved = controls
        controls = {k: saved.get(f"{k}_schedule", saved[k]) for k in bounds.columns if k in saved}
    if not isinstance(controls, Mapping):
        raise ValueError("controls must be a result, or a dict such as {'u': 0.5}")
    for name, value in controls.items():
        if name not in bounds.columns:
            raise ValueError(f"controls names {name!r}, no control. {hint(name, bounds.columns)}")
        u[:, bounds.columns[name]] = _read_schedule(bounds, name, value)
    return u


def saved_multipliers(objective: Objective, result: Controls) -> Multipliers:
    """Return the shadow prices of an earlier result, as far as it holds them for every step."""
    problem, multipliers = objective.problem, {}
    shapes = {constraint.name: constraint.bound.shape for constraint in objective.constraints}
    variables = {k: [f"{k}_shadow_price_schedule", f"{k}_shadow_price"] for k in shapes}
    for name, control in problem.controls.items():
        if control.switch:
            label = switch_constraint_name(name)
            shapes[label] = (problem.steps, *problem.space.shape)
            variables[label] = [f"{label}_price"]
    for name, shape in shapes.items():
        saved = next((result[k] for k in variables[name] if k in result), None)
        if isinstance(saved, xr.DataArray):
            places = [dim for dim in problem.space.dims if dim in saved.dims]
            values = saved.transpose(..., *places).values
            values = values[: shape[0]] if values.ndim == len(shape) else values[None]
            if values.shape == shape:
                multipliers[name] = np.nan_to_num(values)
    if isinstance(weights := result.get("kink_weights"), xr.DataArray):
        multipliers[KINK_WEIGHTS] = weights.transpose(..., "kink_entry").values
    return multipliers


def _read_schedule(bounds: ControlBounds, name: str, value: object) -> np.ndarray:
    """Return one control's values, in a shape that broadcasts to (steps, sites)."""
    problem = bounds.problem
    space, sites, steps = problem.space, problem.sites[name], problem.steps
    if isinstance(value, pd.Series) and value.index.name == "time":
        value = value.to_xarray()
    if isinstance(value, xr.DataArray):
        value = _align(bounds, name, value)
    if sites.ndim == 2 and isinstance(value, Mapping | pd.DataFrame):
        raise ValueError(f"{name} acts on links; label it as a DataArray by time and link")
    field, idle = f"the control {name}", problem.controls[name].idle
    is_by_step = isinstance(value, pd.Series) and value.index.equals(pd.RangeIndex(steps))
    if isinstance(value, Mapping | pd.Series) and not is_by_step:
        value = [value] * steps
    array = space.fields(field, value.values if isinstance(value, ByTime) else value, idle)
    within(field, array)
    if array.shape == (steps,):
        return array[:, None]
    if sites.ndim == 1 and array.shape in (space.shape, (steps, *space.shape)):
        return array.reshape(-1, space.size)[:, sites]
    if array.shape not in ((), (steps, len(sites))):
        raise ValueError(
            f"the control {name} has shape {array.shape}; give one number, one for each of "
            f"the {steps} steps, or shape {(steps, len(sites))} for each step and site"
        )
    return array


def _align(bounds: ControlBounds, name: str, value: xr.DataArray) -> np.ndarray:
    """Return a labelled control by step and site, matching its labels to the problem's."""
    problem = bounds.problem
    if "step" in value.dims:
        value = value.rename(step="time")
    elif problem.dt and "time" in value.indexes:
        value = value.assign_coords(time=np.round(value.time / problem.dt, 5))
    labels: dict[str, np.ndarray | list[str]] = {"time": np.arange(problem.steps)}
    for dim in {"link", f"{name}_site"} & set(value.dims):
        labels[dim] = bounds.site_labels(name)
    if len(labels) == 1 and set(value.dims) - {"time"}:
        labels |= problem.space.coords
    try:
        value = value.expand_dims({d: v for d, v in labels.items() if d not in value.dims})
        array = value.sel(labels).transpose(*labels).values.reshape(problem.steps, -1)
    except (KeyError, ValueError):
        raise ValueError(
            f"the control {name} lacks a step or a site of this problem; label it by "
            f"{', '.join(labels)}, as solve does"
        ) from None
    return array[:, problem.sites[name]] if labels.keys() & problem.space.dims else array
