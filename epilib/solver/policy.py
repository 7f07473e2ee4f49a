"""All controls of a problem as one matrix: a row per step, a column per site where one acts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epilib.core.problem import Problem
from epilib.core.terms import ByTime
from epilib.core.values import hint, within


def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Σ a · b. Past 10,000 entries BLAS would wake its threads, which can take milliseconds."""
    return float(np.vdot(a, b) if a.size <= 10_000 else np.einsum("i,i", a.ravel(), b.ravel()))


class Box:
    """The bounds and prices of that matrix. Each has a single row unless it varies in time.

    A control that is shared or held ties entries together in groups. The matrix keeps them all,
    and the solver moves the entries of a group alike.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, controls = problem, problem.controls.values()
        widths = [len(sites) for sites in problem.sites.values()]
        edges = np.cumsum([0, *widths]).tolist()
        self.columns = {name: slice(*edges[i : i + 2]) for i, name in enumerate(problem.sites)}
        self.shape = (problem.steps, edges[-1])
        self.idle = np.repeat([control.idle for control in controls], widths)
        self.free = np.repeat([control.free or 0.0 for control in controls], widths)
        self.tied = {
            name: control
            for name, control in problem.controls.items()
            if (control.shared or control.hold > 1) and len(problem.sites[name])
        }
        used = np.repeat([name in problem.use for name in problem.controls], widths)
        self.lower = self.over_groups(np.maximum, np.where(used, self.stated("lower"), self.idle))
        self.upper = self.over_groups(np.minimum, np.where(used, self.stated("upper"), self.idle))
        self.price = self.stated("price") * (problem.dt or 1)  # for one step
        self._members = self.over_groups(np.add, np.ones((1, self.shape[1])))
        self.mean_price = self.mean(self.price)
        self.movable = self.upper > self.lower
        for name in self.tied:
            if (self.lower > self.upper)[:, self.columns[name]].any():
                raise ValueError(
                    f"{name} is shared or held, and no one value keeps its bounds in all the "
                    "places and steps that it covers; widen them"
                )

    def stated(self, field: str) -> np.ndarray:
        """The lower bounds, the upper ones or the prices, as the problem gives them."""
        problem = self.problem
        parts = [problem.at_sites(k, getattr(c, field)) for k, c in problem.controls.items()]
        rows = max([1, *map(len, parts)])
        return np.hstack(
            [np.zeros((rows, 0)), *(np.broadcast_to(p, (rows, p.shape[1])) for p in parts)]
        )

    def clip(self, u: np.ndarray) -> np.ndarray:
        clipped = np.maximum(u, self.lower)
        return np.minimum(clipped, self.upper, out=clipped)

    def over_groups(self, combine: np.ufunc, values: np.ndarray) -> np.ndarray:
        """In place of each entry, the sum, the least or the largest over its group."""
        if not self.tied:
            return values
        values, steps = np.array(np.broadcast_to(values, self.shape)), np.arange(self.shape[0])
        for name, control in self.tied.items():
            own = values[:, self.columns[name]]
            part = combine.reduce(own, axis=1, keepdims=True) if control.shared else own
            own[:] = combine.reduceat(part, steps[:: control.hold])[steps // control.hold]
        return values

    def mean(self, values: np.ndarray) -> np.ndarray:
        """In place of each entry, the mean over its group."""
        return self.over_groups(np.add, values) / self._members if self.tied else values

    def tie(self, u: np.ndarray) -> np.ndarray:
        """Each group at its value farthest from idle, which undoes a switch that was off."""
        high, low = self.over_groups(np.maximum, u), self.over_groups(np.minimum, u)
        return np.where(high - self.idle >= self.idle - low, high, low) if self.tied else u

    def none(self) -> np.ndarray:
        """No intervention, as nearly as the bounds allow."""
        return self.clip(np.broadcast_to(self.idle, self.shape))

    def full(self, reach: Any = np.inf) -> np.ndarray:
        """Towards the bounds farthest from idle, and at most `reach` from no intervention."""
        way = np.where(self.upper - self.idle >= self.idle - self.lower, 1.0, -1.0)
        return self.clip(self.none() + way * reach)

    def largest(self, values: np.ndarray) -> np.ndarray:
        """For each column, the largest absolute value over all entries of its control."""
        row = np.empty(self.shape[1])
        for own in self.columns.values():
            part = values[..., own]
            row[own] = max(part.max(initial=0.0), -part.min(initial=0.0))
        return row

    def labels(self, name: str) -> list[str]:
        """The places or links in which a control acts."""
        space, sites = self.problem.space, self.problem.sites[name]
        return [*map(space.label if sites.ndim == 1 else space.link_label, sites.tolist())]

    def read(self, controls: Mapping[str, Any] | xr.Dataset) -> np.ndarray:
        """The matrix of an earlier result, or of a mapping by name. Absent controls are idle."""
        u = np.tile(self.idle, (self.shape[0], 1))
        if isinstance(controls, xr.Dataset):  # a result with few times keeps whole schedules
            saved = controls
            controls = {k: saved.get(f"{k}_schedule", saved[k]) for k in self.columns if k in saved}
        if not isinstance(controls, Mapping):
            raise ValueError("controls must be a result, or a dict such as {'u': 0.5}")
        for name, value in controls.items():
            if name not in self.columns:
                raise ValueError(f"controls names {name!r}, no control. {hint(name, self.columns)}")
            u[:, self.columns[name]] = self._schedule(name, value)
        return u

    def _schedule(self, name: str, value: Any) -> np.ndarray:
        space, sites, steps = self.problem.space, self.problem.sites[name], self.shape[0]
        if isinstance(value, pd.Series) and value.index.name == "time":
            value = value.to_xarray()
        if isinstance(value, xr.DataArray):
            value = self._aligned(name, value)
        if sites.ndim == 2 and isinstance(value, Mapping | pd.DataFrame):
            raise ValueError(f"{name} acts on links; label it as a DataArray by time and link")
        field, idle = f"the control {name}", self.problem.controls[name].idle
        by_step = isinstance(value, pd.Series) and value.index.equals(pd.RangeIndex(steps))
        if isinstance(value, Mapping | pd.Series) and not by_step:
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

    def _aligned(self, name: str, value: xr.DataArray) -> np.ndarray:
        """A labelled control by step and site, matched by its labels."""
        space, sites = self.problem.space, self.problem.sites[name]
        if "step" in value.dims:
            value = value.rename(step="time")
        elif self.problem.dt and "time" in value.indexes:
            value = value.assign_coords(time=np.round(value.time / self.problem.dt, 5))
        labels: dict[str, Any] = {"time": np.arange(self.shape[0])}
        for dim in {"link", f"{name}_site"} & set(value.dims):
            labels[dim] = self.labels(name)
        if len(labels) == 1 and set(value.dims) - {"time"}:
            labels |= space.coords
        try:
            value = value.expand_dims({d: v for d, v in labels.items() if d not in value.dims})
            array = value.sel(labels).transpose(*labels).values.reshape(self.shape[0], -1)
        except (KeyError, ValueError):
            raise ValueError(
                f"the control {name} lacks a step or a site of this problem; label it by "
                f"{', '.join(labels)}, as solve does"
            ) from None
        return array[:, sites] if labels.keys() & space.dims else array
