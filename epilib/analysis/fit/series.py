"""The data of a fit: each series of counts on the problem's steps and places, with its window."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epilib.core.problem import Problem
from epilib.core.values import hint, number, within

Observe = str | Callable[..., Any]
LONE = ""  # the name of a series whose `observe` is not in a dict


@dataclass(frozen=True)
class Series:
    name: str
    observe: Observe
    counts: xr.DataArray  # at the times that have any; by place, unless they are totals
    steps: np.ndarray  # of those times
    window: float | None  # in the model's own time; None if nobody has said
    width: int  # the same in steps; 0 without a window

    @property
    def title(self) -> str:
        return self.name or "the data"

    @property
    def is_total(self) -> bool:
        return self.counts.ndim == 1

    @property
    def last_step(self) -> int:
        """The last that any count covers."""
        return int(self.steps[-1]) + max(self.width - 1, 0)

    @property
    def seen(self) -> np.ndarray:
        """Which counts are no gaps, in storage order."""
        return ~np.isnan(self.counts.values.ravel())


def read(problem: Problem, data: Any, observe: Any, window: Any) -> list[Series]:
    arrays = _arrays(problem, data, list(observe) if isinstance(observe, Mapping) else None)
    observes = observe if isinstance(observe, Mapping) else {LONE: observe}
    windows = by_series("window", window, list(arrays))
    dated = [array.attrs for array in arrays.values() if array.attrs.get("start")]
    calendars = {f"{a['start']} with step_days={a.get('step_days', 1)}" for a in dated}
    if len(calendars) > 1:
        raise ValueError(
            f"the series count their steps from {' and from '.join(sorted(calendars))}; read them "
            "with the same start= and step_days="
        )
    return [_series(problem, name, observes[name], arrays[name], windows[name]) for name in arrays]


def by_series(role: str, given: Any, names: list[str]) -> dict[str, Any]:
    """An argument that is one value for all the series, or a dict for some of them."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, given)
    if names == [LONE]:
        raise ValueError(f"{role} is a dict, and observe is not; give one {role}")
    for name in given:
        if name not in names:
            raise ValueError(f"{role} names {name!r}, no series in observe. {hint(name, names)}")
    return {name: given.get(name) for name in names}


def label(name: str, series: str) -> str:
    """The row of a value that belongs to one series."""
    return name if series == LONE else f"{name}[{series}]"


def stacked(series: list[Series]) -> pd.Series:
    """All the counts in one column, without the gaps."""
    columns = {s.name: s.counts.to_series().dropna() for s in series}
    if LONE in columns:
        return columns[LONE]
    dims = max((s.counts.dims for s in series), key=len)
    for s in series:
        if s.counts.dims != dims:  # totals, beside counts by place
            everywhere = [["all"]] * (len(dims) - 1)
            index = pd.MultiIndex.from_product([columns[s.name].index, *everywhere], names=dims)
            columns[s.name] = columns[s.name].set_axis(index)
    return pd.concat(columns, names=["series"])


def _arrays(problem: Problem, data: Any, names: list[str] | None) -> dict[str, xr.DataArray]:
    """A DataArray for each name in `observe`, or else the only one."""
    if names is not None and not (names and all(isinstance(k, str) and k for k in names)):
        raise ValueError(f"observe has the names {names}; name each series, as {{'cases': 'I'}}")
    if not isinstance(data, xr.DataArray | Mapping):
        data = _from_table(problem, data, names)
    if isinstance(data, xr.DataArray):
        if names and len(names) > 1:
            raise ValueError(
                f"observe names {', '.join(names)}, and data is one series; give a Dataset or a "
                f"dict with each of them, as read_counts(..., count={names}) does"
            )
        return {names[0] if names else LONE: data}
    held = [str(name) for name in data]
    if names is None and len(held) != 1:
        raise ValueError(
            f"data holds the series {', '.join(held) or 'of no name'}; give one of them, or say "
            "what each counts, as observe={'cases': new_cases, 'deaths': new_deaths}"
        )
    arrays = {}
    for name in names or held:
        if name not in held:
            raise ValueError(f"observe names {name!r}, no series in data. {hint(name, held)}")
        array = data[name]
        if not isinstance(array, xr.DataArray):
            raise ValueError(
                f"data's {name!r} is {array!r:.40}; with a Problem, give a DataArray by time, "
                "such as read_counts returns"
            )
        arrays[name if names else LONE] = array.assign_attrs(
            getattr(data, "attrs", {}) | array.attrs
        )
    return arrays


def _from_table(problem: Problem, table: Any, names: list[str] | None) -> Any:
    from epilib.readers import read_counts

    columns: dict[str, Any] = {"count": names if len(names) > 1 else names[0]} if names else {}
    return read_counts(table, space=problem.space if problem.space.dims else None, **columns)


def _series(problem: Problem, name: str, observe: Any, data: xr.DataArray, window: Any) -> Series:
    title = name or "data"
    counts = _on_places(problem, title, data).dropna("time", how="all").sortby("time")
    if not counts.size:
        raise ValueError(f"{title} holds no counts; give at least one")
    within(f"a count in {title}", counts.values[counts.notnull().values])
    window = data.attrs.get("window") if window is None else window
    window = None if window is None else number("window", window, 0)
    width = _width(problem, window or 0)
    steps = _steps(problem, title, counts.time.values, width)
    counts = counts.assign_coords(time=problem.times[steps])
    return Series(name, observe, counts, steps, window, width)


def _on_places(problem: Problem, title: str, data: xr.DataArray) -> xr.DataArray:
    """The counts in every place of the problem, with NaN where there are none; or their totals."""
    places = problem.space.coords
    if not places and "region" in data.dims:
        if data.sizes["region"] > 1:
            raise ValueError(
                f"{title} has {data.sizes['region']} regions, and the problem has no space; "
                "choose one with .sel(region=...), or add them with .sum('region', skipna=False)"
            )
        data = data.squeeze("region")
    if data.dims == ("time",):
        places = {}
    dims = ("time", *places)
    if set(data.dims) != set(dims) or not set(dims) <= set(data.coords):
        raise ValueError(f"{title} is labelled by {tuple(data.coords)}; label it by {dims}")
    if "region" in places:
        data = data.assign_coords(region=np.array([*map(str, data.region.values)], object))
    for dim in dims:
        given = data.indexes[dim]
        if given.has_duplicates:
            twice = given[given.duplicated()].tolist()[0]
            raise ValueError(f"{title} has {dim} {twice!r} twice; add those counts, or drop one")
        strays = given.difference(places[dim]).tolist() if dim in places else []
        if strays:
            raise ValueError(
                f"{title} has {dim} {strays[0]!r}, which the problem has not; correct it, or "
                "drop it"
            )
    return data.reset_coords(drop=True).astype(float).reindex(places).transpose(*dims)


def _width(problem: Problem, window: float) -> int:
    steps = window / (problem.dt or 1)
    if abs(steps - round(steps)) > 1e-6 * steps:
        wanted = "whole steps" if problem.dt is None else f"a multiple of dt={problem.dt:g}"
        raise ValueError(f"window is {window:g}; give {wanted}")
    return round(steps)


def _steps(problem: Problem, title: str, times: np.ndarray, width: int) -> np.ndarray:
    """The step of each time, once the run is known to cover it and its window."""
    if times.dtype.kind not in "iuf":
        raise ValueError(
            f"{title} has the time {times[0]}; give numbers in the model's own time. read_counts "
            "makes them from a table with dates"
        )
    # A stepper's last state can be observed. An integral needs the whole of its last step.
    beyond = width if problem.dt else max(width - 1, 0)
    needed = round(times[-1] / (problem.dt or 1)) + beyond
    if needed > problem.steps:
        fault = "whose window ends after the run" if beyond else "which the problem has not"
        raise ValueError(
            f"{title} has time {times[-1]:.10g}, {fault}; raise steps to {needed}, or drop it"
        )
    return problem.steps_at(f"the time in {title}", times)
