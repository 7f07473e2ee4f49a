"""Plot the data beside the fitted curves."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from epilib.core.spaces import Grid
from epilib.core.values import hint
from epilib.plot.style import COLOURS, Figure, legend, panels, plain_numbers, with_style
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
    found: "Fit",
    places: object = None,
    *,
    series: str | Sequence[str] | None = None,
    level: float = 0.95,
    log: bool = False,
    title: str | None = None,
) -> Figure:
    """Plot the counts, the fitted curve and a prediction band, in a panel per series and place.

    Parameters
    ----------
    found
        The result of `epilib.fit`.
    places
        The regions, by id or name, or the cells to draw. By default all are drawn, unless that
        would take more than 60 panels. Those with the highest counts are then chosen.
    series
        The series to draw, if the fit has several.
    level
        The share of the counts that the band should hold.
    log
        Whether the axis of counts is logarithmic. It is then linear from 0 to 1.
    title
        A title for the figure.
    """
    if not hasattr(found, "band"):
        raise ValueError(f"found is {type(found).__name__}; give the result of epilib.fit")
    names: Sequence[Any] = [series] if isinstance(series, str) else series or found.series or [None]
    shown, note = _choose_panels([found.band(name, level) for name in names], places)
    quantities = list(dict.fromkeys(panel.quantity for panel in shown))
    figure, used = _create_figure(len(shown), len(quantities), title)
    for axes, panel in zip(used, shown, strict=True):
        _draw_panel(axes, panel.curve, level, log, small=len(shown) > MAX_LARGE_PANELS)
        if len(shown) <= 2 or not panel.place:
            axes.set(title=panel.place, ylabel=panel.quantity)
        else:
            parts = [panel.place] if len(quantities) == 1 else [panel.place, panel.quantity]
            heading = "\n".join(
                shorten(part, 20 if len(shown) > MAX_LARGE_PANELS else 32) for part in parts
            )
            axes.set_title(heading, fontsize=7 if len(shown) > MAX_LARGE_PANELS else 9, pad=3)
    if len(shown) > 2 and len(quantities) == 1:
        figure.supylabel(quantities[0], fontsize=9)
    _format_time_axes(used, [panel.curve for panel in shown])
    keys: dict[str, Any] = {}
    for axes in used:
        handles, labels = axes.get_legend_handles_labels()
        keys |= dict(zip(labels, handles, strict=True))
    legend(figure, [*keys.values()], [*keys], below=True, title=note or None)
    return figure


def _choose_panels(bands: list[xr.Dataset], places: Any) -> tuple[list[Panel], str]:
    """Return each place's series side by side, then any totals; and a note of what is left out."""
    totals = [band for band in bands if band.observed.ndim == 1]
    local = [band for band in bands if band.observed.ndim > 1]
    if not local:
        if places is not None:
            raise ValueError("the counts are not by place; leave out places")
        return [Panel("", _label_quantity(band), band) for band in totals], ""
    labels, note = _label_places(local[0]), ""
    if places is None:
        counts = np.hstack(
            [band.observed.values.reshape(band.sizes["time"], -1).T for band in local]
        )
        chosen = np.flatnonzero(~np.isnan(counts).all(axis=1))
        max_places = (MAX_PANELS - len(totals)) // len(local)
        if len(chosen) > max_places:
            note = f"The {max_places} of {len(chosen):,} places with the highest counts"
            chosen = np.sort(chosen[np.argsort(-np.nansum(counts[chosen], axis=1))[:max_places]])
        if "region" in local[0].dims and (labels != local[0].region.values).any():
            chosen = chosen[np.argsort(labels[chosen])]
    else:
        chosen = _find_places(local[0], places)
    dims, shape = local[0].observed.dims[1:], local[0].observed.shape[1:]
    shown = []
    for index in chosen:
        at = dict(zip(dims, np.unravel_index(index, shape), strict=True))
        shown += [Panel(labels[index], _label_quantity(band), band.isel(at)) for band in local]
    return shown + [Panel("all places", _label_quantity(band), band) for band in totals], note


def _label_places(band: xr.Dataset) -> np.ndarray:
    """Return a distinct label for each region or cell."""
    if "region" in band.dims:
        names = dict(zip(band.region.values, band["name"].values, strict=True))
        return np.array([*disambiguate(names).values()], object)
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
        wanted = [str(place) for place in (places if np.ndim(places) else [places])]
        for place in wanted:
            if place not in known:
                raise ValueError(f"places has the unknown region {place!r}. {hint(place, known)}")
        chosen = np.array([known[place] for place in wanted], int)
    if not 0 < len(chosen) <= 2 * MAX_PANELS:
        raise ValueError(f"places lists {len(chosen)}; list from 1 to {2 * MAX_PANELS}")
    return chosen


def _label_quantity(band: xr.Dataset) -> str:
    """Say what is counted, and over how long."""
    name, window = band.long_name, band.attrs["window"]
    if not window:
        return name
    if "start" not in band.attrs:
        steps = " steps" if band.attrs["time"] == "step" else " units of time"
        return name if window == 1 else f"{name} in {window:g}{steps}"
    days = window * band.step_days
    return f"{name} per " + {1: "day", 7: "week"}.get(days, f"{days:g} days")


def _create_figure(count: int, quantities: int, title: str | None) -> tuple[Figure, list[Axes]]:
    """Return a figure and the axes of `count` panels, which show so many `quantities`."""
    columns = 6 if count > MAX_LARGE_PANELS else 3
    if count in (1, 2, 4):
        columns = min(count, 2)
    if quantities < count:  # a place's series stay in one row
        columns = max(columns // quantities, 1) * quantities
    rows = math.ceil(count / columns)
    if count == 1:
        size = (6.6, 3.7)
    elif count <= MAX_LARGE_PANELS:
        size = (8.1, 2.1 * rows + 1.0)
    else:
        size = (8.1, (1.0 if quantities == 1 else 1.1) * rows + 0.8)
    figure, grid = panels(rows, columns, size, title)
    for axes in grid.flat[count:]:
        axes.remove()
    return figure, list(grid.flat[:count])


def _draw_panel(axes: Axes, curve: xr.Dataset, level: float, log: bool, small: bool) -> None:
    """Draw the counts, the fitted curve, its band, and a line where a rate changes."""
    times, counted = _to_axis_values(curve, curve.time.values), int(curve.observed.count())
    size = 1.6 if small else 4 if counted < 40 else 2.5
    dots: Any = {"markersize": size, "markeredgewidth": 0, "zorder": 3, "clip_on": False}
    axes.plot(times, curve.observed, "o", color="black", label="observed", **dots)
    axes.plot(times, curve.fitted, color=COLOURS[0], linewidth=1 if small else 1.5, label="fitted")
    lowest = min(0.0, float(curve.observed.fillna(0).min()), float(curve.fitted.min()))
    if curve.upper.notnull().any():
        label = f"{100 * level:g}% prediction band"
        shade: Any = {"color": COLOURS[0], "alpha": 0.2, "linewidth": 0}
        axes.fill_between(times, curve.lower, curve.upper, label=label, **shade)
    for time in _to_axis_values(curve, np.array(curve.changes)):
        axes.axvline(time, color="0.4", linestyle=":", linewidth=0.8, label="a rate changes")
    if log:
        axes.set_yscale("symlog", linthresh=1, linscale=0.4)
        axes.yaxis.get_major_locator().set_params(numticks=4 if small else 8)  # type: ignore[call-arg]
    else:
        axes.yaxis.set_major_locator(
            MaxNLocator(4 if small else 6, steps=[1, 2, 5, 10], min_n_ticks=3)
        )
    axes.set_ylim(bottom=None if lowest < 0 else 0)
    axes.yaxis.set_major_formatter(plain_numbers())
    axes.grid(axis="y", color="0.92")
    axes.set_axisbelow(True)
    if small:
        axes.tick_params(labelsize=6, length=2, pad=1.5)


def _format_time_axes(used: list[Axes], curves: list[xr.Dataset]) -> None:
    """Give all panels the same span of time, and label it below the last of each column."""
    first, last = (pick(pick(c.time.values) for c in curves) for pick in (min, max))
    margin, curve = 0.02 * (last - first) or 1, curves[0]
    columns = used[0].get_subplotspec().get_geometry()[1]  # type: ignore[union-attr]
    last_row = (len(used) - 1) // columns * columns  # small panels share one label there
    for number, axes in enumerate(used):
        axes.set_xlim(*_to_axis_values(curve, np.array([first - margin, last + margin])))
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
            axes.set_xlabel(_label_time(curve, first, last), fontsize=9)


def _label_time(curve: xr.Dataset, first: float, last: float) -> str:
    """Return the label of the time axis, which names the years if the data have dates."""
    if "start" not in curve.attrs:
        return curve.attrs["time"]
    years = pd.DatetimeIndex(_to_axis_values(curve, np.array([first, last]))).year.unique()
    prefix = "first day of each count, " if curve.window * curve.step_days > 1 else ""
    return prefix + "–".join(map(str, years))


def _to_axis_values(curve: xr.Dataset, times: np.ndarray) -> np.ndarray:
    """Return the model's times as dates if the data have dates, and otherwise as they are."""
    if "start" not in curve.attrs:
        return times
    return (pd.Timestamp(curve.start) + pd.to_timedelta(times * curve.step_days, "D")).to_numpy()
