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
UNNAMED = ""  # the name of the only series, if `observe` is not a dict


@dataclass(frozen=True)
class Series:
    """One series of counts, such as cases or deaths, and what it observes in the model."""

    name: str
    observe: Observe
    counts: xr.DataArray  # at the times that have any; by place, unless they are totals
    steps: np.ndarray  # the model's step at each of those times
    window: float | None  # in the model's own time; None if neither the user nor the reader gave it
    width: int  # the window in steps; 0 without a window

    @property
    def title(self) -> str:
        """The name of the series in a message."""
        return self.name or "the data"

    @property
    def is_total(self) -> bool:
        """Whether the counts are by time alone, and so are sums over all places."""
        return self.counts.ndim == 1

    @property
    def last_step(self) -> int:
        """The last step that any count covers."""
        return int(self.steps[-1]) + max(self.width - 1, 0)

    @property
    def is_observed(self) -> np.ndarray:
        """Which counts are not gaps, in storage order."""
        return ~np.isnan(self.counts.values.ravel())


def read_series(
    problem: Problem, data: object, observe: Observe | Mapping[str, Observe], window: object
) -> list[Series]:
    """Check the data against the problem, and return a Series for each name in `observe`."""
    arrays = _split_data(problem, data, list(observe) if isinstance(observe, Mapping) else None)
    observes = observe if isinstance(observe, Mapping) else {UNNAMED: observe}
    windows = split_by_series("window", window, list(arrays))
    series = [
        _build_series(problem, name, observes[name], arrays[name], windows[name]) for name in arrays
    ]
    calendars = {f"{start} with step_days={days}" for start, days in list_calendars(series)}
    if len(calendars) > 1:
        raise ValueError(
            f"the series count their steps from {' and from '.join(sorted(calendars))}; read them "
            "with the same start= and step_days="
        )
    return series


def list_calendars(series: list[Series]) -> list[tuple[str, float]]:
    """Return the date of time 0 and the days in a unit of time, for each series that has dates."""
    dated = [s.counts.attrs for s in series if s.counts.attrs.get("start")]
    return [(str(attrs["start"]), attrs.get("step_days", 1)) for attrs in dated]


def split_by_series(role: str, given: object, names: list[str]) -> dict[str, Any]:
    """Return a value for each series, given one for all of them or a dict for some."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, given)
    if names == [UNNAMED]:
        raise ValueError(f"{role} is a dict, and observe is not; give one {role}")
    for name in given:
        if name not in names:
            raise ValueError(f"{role} names {name!r}, no series in observe. {hint(name, names)}")
    return {name: given.get(name) for name in names}


def label_for_series(name: str, series: str) -> str:
    """Return the label of a value that belongs to one series, such as "reporting[cases]"."""
    return name if series == UNNAMED else f"{name}[{series}]"


def stack_counts(series: list[Series]) -> pd.Series:
    """Return all the counts in one column, without the gaps."""
    columns = {s.name: s.counts.to_series().dropna() for s in series}
    if UNNAMED in columns:
        return columns[UNNAMED]
    dims = max((s.counts.dims for s in series), key=len)
    for s in series:
        if s.counts.dims != dims:  # totals, beside counts by place
            everywhere = [["all"]] * (len(dims) - 1)
            index = pd.MultiIndex.from_product([columns[s.name].index, *everywhere], names=dims)
            columns[s.name] = columns[s.name].set_axis(index)
    return pd.concat(columns, names=["series"])


def _split_data(problem: Problem, data: Any, names: list[str] | None) -> dict[str, xr.DataArray]:
    """Return a DataArray for each name in `observe`, or else the only one."""
    if names is not None and not (names and all(isinstance(k, str) and k for k in names)):
        raise ValueError(f"observe has the names {names}; name each series, as {{'cases': 'I'}}")
    if not isinstance(data, xr.DataArray | Mapping):
        data = _read_table(problem, data, names)
    if isinstance(data, xr.DataArray):
        if names and len(names) > 1:
            raise ValueError(
                f"observe names {', '.join(names)}, and data is one series; give a Dataset or a "
                f"dict with each of them, as read_counts(..., count={names}) does"
            )
        return {names[0] if names else UNNAMED: data}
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
        arrays[name if names else UNNAMED] = array.assign_attrs(
            getattr(data, "attrs", {}) | array.attrs
        )
    return arrays


def _read_table(problem: Problem, table: Any, names: list[str] | None) -> xr.DataArray | xr.Dataset:
    """Read a file or a DataFrame, in which the names in `observe` are columns."""
    from epilib.readers import read_counts  # it imports shapely, which most fits do not need

    count = names[0] if names and len(names) == 1 else names
    return read_counts(table, space=problem.space if problem.space.dims else None, count=count)


def _build_series(
    problem: Problem, name: str, observe: Observe, data: xr.DataArray, window: object
) -> Series:
    """Check one series, and put its counts on the problem's steps and places."""
    title = name or "data"
    counts = _align_places(problem, title, data).dropna("time", how="all").sortby("time")
    if not counts.size:
        raise ValueError(f"{title} holds no counts; give at least one")
    within(f"a count in {title}", counts.values[counts.notnull().values])
    window = data.attrs.get("window") if window is None else window
    window = None if window is None else number("window", window, 0)
    width = _count_window_steps(problem, window or 0)
    steps = _find_steps(problem, title, counts.time.values, width)
    counts = counts.assign_coords(time=problem.times[steps])
    return Series(name, observe, counts, steps, window, width)


def _align_places(problem: Problem, title: str, data: xr.DataArray) -> xr.DataArray:
    """Return the counts with all places of the problem, and NaN for those that have none.

    Counts by time alone are totals, and stay as they are.
    """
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
        unknown = given.difference(places[dim]).tolist() if dim in places else []
        if unknown:
            raise ValueError(
                f"{title} has {dim} {unknown[0]!r}, which the problem has not; correct it, or "
                "drop it"
            )
    return data.reset_coords(drop=True).astype(float).reindex(places).transpose(*dims)


def _count_window_steps(problem: Problem, window: float) -> int:
    """Return the length of a window in steps, which must be a whole number."""
    steps = window / (problem.dt or 1)
    if abs(steps - round(steps)) > 1e-6 * steps:
        wanted = "whole steps" if problem.dt is None else f"a multiple of dt={problem.dt:g}"
        raise ValueError(f"window is {window:g}; give {wanted}")
    return round(steps)


def _find_steps(problem: Problem, title: str, times: np.ndarray, width: int) -> np.ndarray:
    """Return the step of each time, after checking that the run covers it and its window."""
    if times.dtype.kind not in "iuf":
        raise ValueError(
            f"{title} has the time {times[0]}; give numbers in the model's own time. read_counts "
            "makes them from a table with dates"
        )
    # A stepper's last state can be observed. An integral needs the whole of its last step.
    extra_steps = width if problem.dt else max(width - 1, 0)
    needed = round(times[-1] / (problem.dt or 1)) + extra_steps
    if needed > problem.steps:
        reason = "whose window ends after the run" if extra_steps else "which the problem has not"
        raise ValueError(
            f"{title} has time {times[-1]:.10g}, {reason}; raise steps to {needed}, or drop it"
        )
    return problem.steps_at(f"the time in {title}", times)
