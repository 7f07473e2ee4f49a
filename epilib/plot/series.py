"""Plots of compartments and controls over time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from epilib.core.spaces import Space
from epilib.core.values import choice
from epilib.plot import words
from epilib.plot.places import space_of
from epilib.plot.style import (
    COLOURS,
    Figure,
    Runs,
    by_label,
    legend,
    panels,
    plain_numbers,
    with_style,
)

MAX_DESTINATIONS = 6  # a control on links gets a panel for each destination, up to this many
MAX_LEGEND_ENTRIES = 16  # a longer legend would be taller than the panels
HIGHLIGHTED = 6  # if a panel has too many lines to name, this many of the highest are named


@dataclass
class Panel:
    """What one pair of axes shows."""

    title: str
    ylabel: str
    lines: dict[str, xr.DataArray] = field(default_factory=dict)  # by legend entry


@with_style
def curves(
    runs: Runs,
    names: str | Sequence[str] = "I",
    places: object = None,
    *,
    by: str = "name",
    title: str | None = None,
) -> Figure:
    """Draw compartments over time, in the given places or summed over all places.

    Parameters
    ----------
    runs
        A result, or a dict of results by label.
    names
        One compartment or several.
    places
        The places that each get a line. By default there is one line for their sum.
    by
        Whether each "name", each "place" or each "run" gets a panel of its own.
    """
    runs, names = by_label(runs), [names] if isinstance(names, str) else names
    first = next(iter(runs.values()))
    space = space_of(first)
    chosen = [None] if places is None else space.indices("places", places)
    choice("by", by, ["name", "place", "run"])
    meanings = {name: words.meaning(first, name) for name in names}
    units = {meaning.unit for meaning in meanings.values()}
    # A unit that all compartments share goes on the axis. Otherwise each label has its own.
    texts = {k: m.text if len(units) == 1 else str(m) for k, m in meanings.items()}
    labels = words.disambiguate(texts)
    shared_ylabel = (units.pop() if len(units) == 1 else "") or "number"
    varies = {"run": len(runs) > 1, "name": len(names) > 1, "place": len(chosen) > 1}
    plots: dict[str, Panel] = {}
    for label, run in runs.items():
        for name in names:
            for place in chosen:
                series, where = _select_place(run, space, name, place)
                parts = {"run": label, "name": labels[name], "place": where}
                mixes_names = varies["name"] and by != "name"
                ylabel = shared_ylabel if mixes_names else str(meanings[name])
                panel = Panel("" if by == "name" else parts[by], ylabel)
                entry = ", ".join(text for k, text in parts.items() if varies[k] and k != by)
                plots.setdefault(parts[by], panel).lines[entry] = series
    return _draw(list(plots.values()), first, title, sharey=by != "name")


def _select_place(
    run: xr.Dataset, space: Space, name: str, place: int | None
) -> tuple[xr.DataArray, str]:
    """Return a variable in one place, or summed over all if `place` is None, with a label."""
    series = words.variable(run, name)
    if set(series.dims) == {"time"} and place is None:
        return series, "all places" if space.dims else ""
    if set(series.dims) != {"time", *space.dims}:
        raise ValueError(f"{name} has no curve for each place; draw a control with plot.controls")
    if place is None:
        return series.sum(space.dims, skipna=False), "all places"
    position = dict(zip(space.dims, np.unravel_index(place, space.shape), strict=True))
    return series.isel(position), words.place_name(space, place)


@with_style
def controls(run: xr.Dataset, *, title: str | None = None) -> Figure:
    """Draw a result's controls over time, in a panel each, with a line for each place or link.

    If the only control acts on links into at most six places, each of those gets a panel.
    """
    if not isinstance(run, xr.Dataset):
        raise ValueError(f"run is {run!r:.60}; give one result of solve")
    names = [name for name in words.inputs(run).get("use", ()) if name in run]
    if not names:
        raise ValueError("the result has no controls; pass one from solve")
    plots = [panel for name in names for panel in _control_panels(run, name, len(names) == 1)]
    return _draw(plots, run, title, sharey=len(names) == 1)


def _control_panels(run: xr.Dataset, name: str, is_only_control: bool) -> list[Panel]:
    """Return the panels of one control. Places and links where it is always idle are left out."""
    space, meaning = space_of(run), words.meaning(run, name)
    control = words.inputs(run)["controls"][name]
    values = run[name].dropna("time", how="all")  # a control has no value at the last time
    heading = "" if meaning.text == name else f"{name}: {meaning.text}"
    ylabel = f"{name} ({meaning.unit})" if meaning.unit else name
    if not values.size:
        return [Panel(heading, ylabel)]
    matrix = values.values.reshape(values.sizes["time"], -1)
    active_sites = np.flatnonzero((matrix != control["idle"]).any(axis=0)).tolist() or [0]
    lines = {site: xr.DataArray(matrix[:, site], {"time": values.time}) for site in active_sites}
    if not space.dims or control.get("shared"):
        where = "wherever it acts" if space.dims else ""
        return [Panel(heading, ylabel, {where: lines[active_sites[0]]})]
    if "link" not in values.dims:
        return [Panel(heading, ylabel, {words.short_name(space, k): v for k, v in lines.items()})]

    is_split = is_only_control and len(set(run.destination.values)) <= MAX_DESTINATIONS
    ylabel = str(meaning) if is_split else ylabel
    plots: dict[str, Panel] = {}
    for site, line in lines.items():
        origin, destination = (
            words.short_name(space, space.index("link", ends.values[site]))
            for ends in (run.origin, run.destination)
        )
        panel_title = f"{name} on the links into {destination}" if is_split else heading
        entry = f"from {origin}" if is_split else f"{origin} → {destination}"
        plots.setdefault(panel_title, Panel(panel_title, ylabel)).lines[entry] = line
    return list(plots.values())


def _draw(plots: list[Panel], run: xr.Dataset, title: str | None, sharey: bool) -> Figure:
    """Draw the panels, with one legend for all of them if a colour means the same in each."""
    if not plots:
        raise ValueError("there is nothing to draw; give at least one name and one place")
    columns = 2 if len(plots) == 4 else min(len(plots), 3)
    rows = math.ceil(len(plots) / columns)
    size = (6.6, 3.7) if len(plots) == 1 else (8.1, 2.5 * rows + 0.6)
    figure, grid = panels(rows, columns, size, title, sharey=sharey)
    entries = list(dict.fromkeys(entry for panel in plots for entry in panel.lines))
    have_same_entries = len({tuple(panel.lines) for panel in plots}) == 1
    has_one_legend = have_same_entries or len(entries) <= len(COLOURS)
    named = _entries_to_name(plots[0], MAX_LEGEND_ENTRIES) if have_same_entries else entries
    handles: dict[str, Line2D] = {}
    for number, (axes, panel) in enumerate(zip(grid.flat, plots, strict=False)):
        if not has_one_legend:
            named = _entries_to_name(panel, len(COLOURS))
        handles |= _draw_lines(axes, panel, named)
        axes.set_title(words.wrap(panel.title, 96 // columns))
        axes.set_xlabel(str(words.meaning(run, "time")))
        if not sharey or number % columns == 0:
            axes.set_ylabel(words.wrap(panel.ylabel, 36))
        if not has_one_legend and len(panel.lines) > 1:
            axes.legend(
                [handles[entry] for entry in named],
                [words.shorten(entry, 72 // columns) for entry in named],
                title=_legend_title(named, list(panel.lines)),
                fontsize=7,
                title_fontsize=7,
            )
    if has_one_legend and len(entries) > 1:
        note = _legend_title(named, entries, ", in the first panel" if len(plots) > 1 else "")
        legend(figure, [handles[entry] for entry in named], named, below=columns > 1, title=note)
    for axes in grid.flat[len(plots) :]:
        axes.set_visible(False)
    return figure


def _entries_to_name(panel: Panel, most: int) -> list[str]:
    """Return all of a panel's entries, or only the highest if there are more than `most`."""
    if len(panel.lines) <= most:
        return list(panel.lines)
    return sorted(panel.lines, key=lambda entry: -float(panel.lines[entry].max()))[:HIGHLIGHTED]


def _legend_title(named: list[str], entries: list[str], where: str = "") -> str | None:
    """Return a title that says so if the legend names only some of the lines."""
    return f"highest of {len(entries)}{where}" if len(named) < len(entries) else None


def _draw_lines(axes: Axes, panel: Panel, named: list[str]) -> dict[str, Line2D]:
    """Draw a panel's lines, the named ones in colour and the others in grey, and return them."""
    palette: Any = COLOURS
    if len(named) > len(COLOURS):
        palette = colormaps["viridis"](np.linspace(0, 0.95, len(named)))
    handles = {}
    for entry, series in panel.lines.items():
        line_style: Any = {"color": "0.8", "linewidth": 0.7, "zorder": 1}
        if entry in named:
            line_style = {"color": palette[named.index(entry)]}
        (handles[entry],) = axes.plot(series.time, series, **line_style)
    axes.margins(x=0)
    axes.update_datalim([(0, 0)], updatex=False)  # the y axis always includes 0
    axes.autoscale_view()
    axes.yaxis.set_major_formatter(plain_numbers())
    axes.grid(axis="y", color="0.92")
    return handles
