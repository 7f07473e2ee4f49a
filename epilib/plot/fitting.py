"""The data against a fit."""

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

MAX_PANELS = 60
MANY = 12  # panels; more are drawn small
# Ticks that are years, months, days, hours, minutes or seconds apart; then those that
# open a larger unit.
DATES = ["%Y", "%b", "%d\n%b", "%H:%M", "%H:%M", "%S.%f"]
FIRSTS = ["%Y", "%b\n%Y", "%d\n%b", "%d\n%b", "%H:%M", "%H:%M"]


class Panel(NamedTuple):
    place: str
    what: str
    curve: xr.Dataset


@with_style
def fit(
    found: "Fit",
    places: Any = None,
    *,
    series: str | Sequence[str] | None = None,
    level: float = 0.95,
    log: bool = False,
    title: str | None = None,
) -> Figure:
    """The counts, the fitted curve, and the band that should hold `level` of the counts.

    There is a panel for each series and place. Past 60, the places with most counted are drawn.

    places: regions by id or name, or cells.
    series: those to draw, of a fit to several.
    log: a logarithmic axis, which is linear from 0 to 1.
    """
    if not hasattr(found, "band"):
        raise ValueError(f"found is {type(found).__name__}; give the result of epilib.fit")
    names: Sequence[Any] = [series] if isinstance(series, str) else series or found.series or [None]
    shown, note = _panels([found.band(name, level) for name in names], places)
    kinds = list(dict.fromkeys(panel.what for panel in shown))
    figure, used = _layout(len(shown), len(kinds), title)
    for axes, panel in zip(used, shown, strict=True):
        _draw(axes, panel.curve, level, log, small=len(shown) > MANY)
        if len(shown) <= 2 or not panel.place:
            axes.set(title=panel.place, ylabel=panel.what)
        else:
            parts = [panel.place] if len(kinds) == 1 else [panel.place, panel.what]
            heading = "\n".join(shorten(part, 20 if len(shown) > MANY else 32) for part in parts)
            axes.set_title(heading, fontsize=7 if len(shown) > MANY else 9, pad=3)
    if len(shown) > 2 and len(kinds) == 1:
        figure.supylabel(kinds[0], fontsize=9)
    _time_axes(used, [panel.curve for panel in shown])
    keys: dict[str, Any] = {}
    for axes in used:
        handles, labels = axes.get_legend_handles_labels()
        keys |= dict(zip(labels, handles, strict=True))
    legend(figure, [*keys.values()], [*keys], below=True, title=note or None)
    return figure


def _panels(bands: list[xr.Dataset], places: Any) -> tuple[list[Panel], str]:
    """Totals first, then each place's series side by side; and a note of what is left out."""
    totals = [band for band in bands if band.observed.ndim == 1]
    local = [band for band in bands if band.observed.ndim > 1]
    if not local:
        if places is not None:
            raise ValueError("the counts are not by place; leave out places")
        return [Panel("", _what(band), band) for band in totals], ""
    labels, note = _labels(local[0]), ""
    if places is None:
        counts = np.hstack(
            [band.observed.values.reshape(band.sizes["time"], -1).T for band in local]
        )
        chosen = np.flatnonzero(~np.isnan(counts).all(axis=1))
        room = (MAX_PANELS - len(totals)) // len(local)
        if len(chosen) > room:
            note = f"The {room} of {len(chosen):,} places with the most counted"
            chosen = np.sort(chosen[np.argsort(-np.nansum(counts[chosen], axis=1))[:room]])
        if "region" in local[0].dims and (labels != local[0].region.values).any():
            chosen = chosen[np.argsort(labels[chosen])]
    else:
        chosen = _chosen(local[0], places)
    dims, shape = local[0].observed.dims[1:], local[0].observed.shape[1:]
    shown = []
    for index in chosen:
        at = dict(zip(dims, np.unravel_index(index, shape), strict=True))
        shown += [Panel(labels[index], _what(band), band.isel(at)) for band in local]
    return shown + [Panel("all places", _what(band), band) for band in totals], note


def _labels(band: xr.Dataset) -> np.ndarray:
    if "region" in band.dims:
        names = dict(zip(band.region.values, band["name"].values, strict=True))
        return np.array([*disambiguate(names).values()], object)
    return np.array([f"cell ({i}, {j})" for i in band.row.values for j in band.column.values])


def _chosen(band: xr.Dataset, places: Any) -> np.ndarray:
    if "region" not in band.dims:
        chosen = Grid(*band.observed.shape[1:]).indices("places", places)
    else:
        known = {
            key: i for keys in (_labels(band), band.region.values) for i, key in enumerate(keys)
        }
        wanted = [str(place) for place in (places if np.ndim(places) else [places])]
        for place in wanted:
            if place not in known:
                raise ValueError(f"places has the unknown region {place!r}. {hint(place, known)}")
        chosen = np.array([known[place] for place in wanted], int)
    if not 0 < len(chosen) <= 2 * MAX_PANELS:
        raise ValueError(f"places lists {len(chosen)}; list from 1 to {2 * MAX_PANELS}")
    return chosen


def _what(band: xr.Dataset) -> str:
    """What is counted, and over how long."""
    name, window = band.long_name, band.attrs["window"]
    if not window:
        return name
    if "start" not in band.attrs:
        steps = " steps" if band.attrs["time"] == "step" else " units of time"
        return name if window == 1 else f"{name} in {window:g}{steps}"
    days = window * band.step_days
    return f"{name} per " + {1: "day", 7: "week"}.get(days, f"{days:g} days")


def _layout(count: int, kinds: int, title: str | None) -> tuple[Figure, list[Axes]]:
    columns = 6 if count > MANY else 3
    if count in (1, 2, 4):
        columns = min(count, 2)
    if kinds < count:  # a place's series stay in one row
        columns = max(columns // kinds, 1) * kinds
    rows = math.ceil(count / columns)
    if count == 1:
        size = (6.6, 3.7)
    elif count <= MANY:
        size = (8.1, 2.1 * rows + 1.0)
    else:
        size = (8.1, (1.0 if kinds == 1 else 1.1) * rows + 0.8)
    figure, grid = panels(rows, columns, size, title)
    for axes in grid.flat[count:]:
        axes.remove()
    return figure, list(grid.flat[:count])


def _draw(axes: Axes, curve: xr.Dataset, level: float, log: bool, small: bool) -> None:
    times, counted = _times(curve, curve.time.values), int(curve.observed.count())
    size = 1.6 if small else 4 if counted < 40 else 2.5
    dots: Any = {"markersize": size, "markeredgewidth": 0, "zorder": 3, "clip_on": False}
    axes.plot(times, curve.observed, "o", color="black", label="observed", **dots)
    axes.plot(times, curve.fitted, color=COLOURS[0], linewidth=1 if small else 1.5, label="fitted")
    lowest = min(0.0, float(curve.observed.fillna(0).min()), float(curve.fitted.min()))
    if curve.upper.notnull().any():
        label = f"{100 * level:g}% prediction band"
        shade: Any = {"color": COLOURS[0], "alpha": 0.2, "linewidth": 0}
        axes.fill_between(times, curve.lower, curve.upper, label=label, **shade)
    for time in _times(curve, np.array(curve.changes)):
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


def _time_axes(used: list[Axes], curves: list[xr.Dataset]) -> None:
    """The same span in each panel, labelled below the last of each column."""
    first, last = (pick(pick(c.time.values) for c in curves) for pick in (min, max))
    margin, curve = 0.02 * (last - first) or 1, curves[0]
    columns = used[0].get_subplotspec().get_geometry()[1]  # type: ignore[union-attr]
    last_row = (len(used) - 1) // columns * columns  # small panels share one label there
    for number, axes in enumerate(used):
        axes.set_xlim(*_times(curve, np.array([first - margin, last + margin])))
        if "start" in curve.attrs:
            ticks = dates.AutoDateLocator(minticks=2, maxticks={1: 9, 2: 7, 3: 6}.get(columns, 4))
            axes.xaxis.set_major_locator(ticks)
            axes.xaxis.set_major_formatter(
                dates.ConciseDateFormatter(
                    ticks, None, DATES, zero_formats=FIRSTS, show_offset=False
                )
            )
        if number < len(used) - columns:
            axes.tick_params(labelbottom=False)
        elif number >= last_row and (len(used) <= MANY or number == (last_row + len(used)) // 2):
            axes.set_xlabel(_clock(curve, first, last), fontsize=9)


def _clock(curve: xr.Dataset, first: float, last: float) -> str:
    if "start" not in curve.attrs:
        return curve.attrs["time"]
    years = pd.DatetimeIndex(_times(curve, np.array([first, last]))).year.unique()
    opens = "first day of each count, " * (curve.window * curve.step_days > 1)
    return opens + "–".join(map(str, years))


def _times(curve: xr.Dataset, times: np.ndarray) -> np.ndarray:
    """As dates, if the data had dates."""
    if "start" not in curve.attrs:
        return times
    return (pd.Timestamp(curve.start) + pd.to_timedelta(times * curve.step_days, "D")).to_numpy()
