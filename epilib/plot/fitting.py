"""Plot the data beside the fitted curves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from epilib.core.spaces import Grid
from epilib.core.terms import Places
from epilib.core.values import hint
from epilib.plot.style import COLOURS, Figure, format_tick, legend, panels, set_labels, with_style
from epilib.plot.words import disambiguate, shorten

if TYPE_CHECKING:
    from epilib.analysis.fit import Fit

MAX_PANELS = 60  # more would be too small to read
MAX_LARGE_PANELS = 12  # if there are more, all are drawn small
# The formats of ticks that are years, months, days, hours, minutes or seconds apart. The second
# list is for a tick that begins a larger unit, as January begins a year.
TICK_FORMATS = ["%Y", "%b", "%d\n%b", "%H:%M", "%H:%M", "%S.%f"]
FIRST_TICK_FORMATS = ["%Y", "%b\n%Y", "%d\n%b", "%d\n%b", "%H:%M", "%H:%M"]


class Panel(NamedTuple):
    """The curve of one series in one place, with the labels of both."""

    place: str
    quantity: str
    curve: xr.Dataset


@with_style
def fit(
    found: Fit,
    places: Places | None = None,
    *,
    series: str | Sequence[str] | None = None,
    level: float = 0.95,
    log: bool = False,
    title: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot the counts, the fitted curve and a prediction band, in a panel per series and place.

    Parameters
    ----------
    found : Fit
        The result of `epilib.fit`.
    places : place or list of places, optional
        The regions, by id or name, or the cells to draw. By default all are drawn, unless that
        would take more than 60 panels. Those with the highest counts are then chosen.
    series : str or list of str, optional
        The series to draw, if the fit has several.
    level : float, default 0.95
        The share of the counts that the band should hold.
    log : bool, default False
        Whether the axis of counts is logarithmic. It is then linear from 0 to 1.
    title : str, optional
        A title for the figure.
    ax : matplotlib.axes.Axes, optional
        Matplotlib axes to draw in, for one series in one place.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> problem = epilib.Problem(
    ...     lambda x, u, p, space: {"I": p.growth * x.I},
    ...     steps=2, initial={"I": 1}, parameters={"growth": 2}, cost=lambda x, p: x.I,
    ... )
    >>> counts = xr.DataArray([10, 31, 88], {"time": [0, 1, 2]})
    >>> found = epilib.fit(
    ...     problem.replace(initial_I=10), counts, {"growth": (1, 5)}, likelihood="poisson"
    ... )
    >>> figure = epilib.plot.fit(found, level=0.9)
    """
    if not hasattr(found, "band"):
        raise ValueError(f"found is {type(found).__name__}; give the result of epilib.fit")
    names: Sequence = [series] if isinstance(series, str) else series or found.series or [None]
    shown, note = _choose_panels([found.band(name, level) for name in names], places)
    quantities = len({panel.quantity for panel in shown})
    columns, size = _arrange_panels(len(shown), quantities)
    figure, used = panels(len(shown), columns, size, title, ax)
    small = len(shown) > MAX_LARGE_PANELS
    for axes, panel in zip(used, shown, strict=True):
        _draw_panel(axes, panel.curve, level, log, small)
        if len(shown) <= 2 or not panel.place:
            set_labels(axes, panel.place, y=panel.quantity)
        else:
            parts = [panel.place] if quantities == 1 else [panel.place, panel.quantity]
            heading = "\n".join(shorten(part, 20 if small else 32) for part in parts)
            axes.set_title(heading, fontsize=7 if small else 9, pad=3)
    if len(shown) > 2 and quantities == 1:
        figure.supylabel(shown[0].quantity, fontsize=9)
    _format_time_axes(used, [panel.curve for panel in shown], columns)
    keys = {
        label: handle
        for axes in used
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    legend(ax or figure, keys.values(), keys, below=True, title=note)
    return figure


def _choose_panels(bands: list[xr.Dataset], places: Any) -> tuple[list[Panel], str]:
    """Return each place's series side by side, then any totals; and a note of what is left out."""
    totals = [band for band in bands if band.observed.ndim == 1]
    local = [band for band in bands if band.observed.ndim > 1]
    if not local:
        if places is not None:
            raise ValueError("the counts are not by place; leave out places")
        return [Panel("", _label_quantity(band), band) for band in totals], ""
    first, note = local[0], ""
    labels = _label_places(first)
    if places is None:
        counts = np.hstack([band.observed.values.reshape(len(band.time), -1).T for band in local])
        chosen = np.flatnonzero(np.isfinite(counts).any(axis=1))
        max_places = (MAX_PANELS - len(totals)) // len(local)
        if len(chosen) > max_places:
            note = f"The {max_places} of {len(chosen):,} places with the highest counts"
            chosen = np.sort(chosen[np.argsort(-np.nansum(counts[chosen], axis=1))[:max_places]])
        if "region" in first.dims and (labels != first.region.values).any():
            chosen = chosen[np.argsort(labels[chosen])]
    else:
        chosen = _find_places(first, places)
    dims, shape = first.observed.dims[1:], first.observed.shape[1:]
    shown = []
    for index in chosen:
        at = dict(zip(dims, np.unravel_index(index, shape), strict=True))
        shown += [Panel(labels[index], _label_quantity(band), band.isel(at)) for band in local]
    return shown + [Panel("all places", _label_quantity(band), band) for band in totals], note


def _label_places(band: xr.Dataset) -> np.ndarray:
    """Return a distinct label for each region or cell."""
    if "region" in band.dims:
        return np.array([*disambiguate(band["name"].to_series().to_dict()).values()], object)
    return np.array([f"cell ({i}, {j})" for i in band.row.values for j in band.column.values])


def _find_places(band: xr.Dataset, places: Any) -> np.ndarray:
    """Return the numbers of the places that the user asked for."""
    if "region" not in band.dims:
        chosen = Grid(*band.observed.shape[1:]).indices("places", places)
    else:
        known = {
            key: i
            for keys in (_label_places(band), band.region.values)
            for i, key in enumerate(keys)
        }
        wanted = [str(place) for place in np.ravel(places)]
        for place in wanted:
            if place not in known:
                raise ValueError(f"places has the unknown region {place!r}. {hint(place, known)}")
        chosen = np.array([known[place] for place in wanted])
    if not 0 < len(chosen) <= 2 * MAX_PANELS:
        raise ValueError(f"places lists {len(chosen)}; list from 1 to {2 * MAX_PANELS}")
    return chosen


def _label_quantity(band: xr.Dataset) -> str:
    """Say what is counted, and over how long."""
    name, window = band.long_name, band.window
    if not window:
        return name
    if "start" not in band.attrs:
        steps = " steps" if band.attrs["time"] == "step" else " units of time"
        return name if window == 1 else f"{name} in {window:g}{steps}"
    days = window * band.step_days
    return f"{name} per " + {1: "day", 7: "week"}.get(days, f"{days:g} days")


def _arrange_panels(count: int, quantities: int) -> tuple[int, tuple[float, float]]:
    """Return the number of columns and the figure's size, for panels of so many `quantities`."""
    columns = 6 if count > MAX_LARGE_PANELS else 3
    if count in (1, 2, 4):
        columns = min(count, 2)
    if quantities < count:  # a place's series stay in one row
        columns = max(columns // quantities, 1) * quantities
    rows = math.ceil(count / columns)
    if count == 1:
        return columns, (6.6, 3.7)
    if count <= MAX_LARGE_PANELS:
        return columns, (8.1, 2.1 * rows + 1.0)
    return columns, (8.1, (1.0 if quantities == 1 else 1.1) * rows + 0.8)


def _draw_panel(axes: Axes, curve: xr.Dataset, level: float, log: bool, small: bool) -> None:
    """Draw the counts, the fitted curve, its band, and a line where a rate changes."""
    times = _to_axis_values(curve, curve.time)
    size = 1.6 if small else 4 if curve.observed.count() < 40 else 2.5
    axes.plot(
        times,
        curve.observed,
        "ko",
        label="observed",
        markersize=size,
        markeredgewidth=0,
        zorder=3,
        clip_on=False,
    )
    axes.plot(times, curve.fitted, color=COLOURS[0], linewidth=1 if small else 1.5, label="fitted")
    if curve.upper.notnull().any():
        label = f"{100 * level:g}% prediction band"
        axes.fill_between(
            times, curve.lower, curve.upper, label=label, color=COLOURS[0], alpha=0.2, linewidth=0
        )
    for time in _to_axis_values(curve, curve.changes):
        axes.axvline(time, color="0.4", linestyle=":", linewidth=0.8, label="a rate changes")
    if log:
        axes.set_yscale("symlog", linthresh=1, linscale=0.4)
        axes.locator_params("y", numticks=4 if small else 8)
    else:
        axes.locator_params("y", nbins=4 if small else 6, steps=[1, 2, 5, 10], min_n_ticks=3)
    if not (curve.observed.min() < 0 or curve.fitted.min() < 0):
        axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(format_tick)
    axes.grid(axis="y", color="0.92")
    axes.set_axisbelow(True)
    if small:
        axes.tick_params(labelsize=6, length=2, pad=1.5)


def _format_time_axes(used: list[Axes], curves: list[xr.Dataset], columns: int) -> None:
    """Give all panels the same span of time, and label it below the last of each column."""
    times, curve = np.concatenate([curve.time for curve in curves]), curves[0]
    first, last = times.min(), times.max()
    margin = 0.02 * (last - first) or 1
    last_row = (len(used) - 1) // columns * columns  # small panels share one label there
    for number, axes in enumerate(used):
        axes.set_xlim(*_to_axis_values(curve, [first - margin, last + margin]))
        if "start" in curve.attrs:
            ticks = dates.AutoDateLocator(minticks=2, maxticks={1: 9, 2: 7, 3: 6}.get(columns, 4))
            axes.xaxis.set_major_locator(ticks)
            axes.xaxis.set_major_formatter(
                dates.ConciseDateFormatter(
                    ticks, None, TICK_FORMATS, zero_formats=FIRST_TICK_FORMATS, show_offset=False
                )
            )
        if number < len(used) - columns:
            axes.tick_params(labelbottom=False)
        elif number >= last_row and (
            len(used) <= MAX_LARGE_PANELS or number == (last_row + len(used)) // 2
        ):
            set_labels(axes, x=_label_time(curve, first, last))


def _label_time(curve: xr.Dataset, first: float, last: float) -> str:
    """Return the label of the time axis, which names the years if the data have dates."""
    if "start" not in curve.attrs:
        return curve.attrs["time"]
    years = pd.DatetimeIndex(_to_axis_values(curve, [first, last])).year.unique()
    prefix = "first day of each count, " if curve.window * curve.step_days > 1 else ""
    return prefix + "–".join(map(str, years))


def _to_axis_values(curve: xr.Dataset, times: ArrayLike) -> np.ndarray:
    """Return the model's times as dates if the data have dates, and otherwise as they are."""
    times = np.asarray(times)
    if "start" not in curve.attrs:
        return times
    return (pd.Timestamp(curve.start) + pd.to_timedelta(times * curve.step_days, "D")).to_numpy()
