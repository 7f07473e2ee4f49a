"""Plots of compartments and controls over time."""

from __future__ import annotations

import math
from collections.abc import Sequence, Sized
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from epilib.analysis.dynamics.vector_field import read_names
from epilib.core.spaces import Space
from epilib.core.terms import Places
from epilib.core.values import choice
from epilib.plot import words
from epilib.plot.places import space_of
from epilib.plot.style import (
    COLOURS,
    Figure,
    Runs,
    by_label,
    format_time_series,
    legend,
    panels,
    set_labels,
    with_style,
)

MAX_DESTINATIONS = 6  # a control on links gets a panel for each destination, up to this many
MAX_LEGEND_ENTRIES = 16  # a longer legend would be taller than the panels
# Strategies often share a stretch on a bound, where only their dashes tell them apart.
DASHES = ["-", "--", "-.", ":"]
COINCIDENT = 0.03  # lines coincide if they never differ by more than this share of their height
HIGHLIGHTED = 6  # if a panel has too many lines to name, this many of the highest are named


class Panel(NamedTuple):
    """What one pair of axes shows."""

    title: str
    ylabel: str
    lines: dict[str, xr.DataArray]  # by legend entry


@with_style
def curves(
    runs: Runs,
    names: str | Sequence[str] = "I",
    places: Places | None = None,
    *,
    by: str = "name",
    title: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw compartments over time, in the given places or summed over all places.

    Parameters
    ----------
    runs : xarray.Dataset or dict
        A result, or a dict of results by label.
    names : str or list of str, default "I"
        One compartment or several.
    places : place or list of places, optional
        The places that each get a line. By default there is one line for their sum.
    by : {"name", "place", "run"}, default "name"
        Whether each "name", each "place" or each "run" gets a panel of its own.
    title : str, optional
        A title for the figure.
    ax : matplotlib.axes.Axes, optional
        Matplotlib axes to draw in, if there is one panel. With `by="run"`, several compartments of
        one run share a panel.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> def sir(x, u, p, space):
    ...     infections = p.beta * x.S * x.I
    ...     return {"S": -infections - u.vaccine * x.S, "I": infections - p.gamma * x.I}
    >>> problem = epilib.Problem(
    ...     epilib.ODE(sir, dt=0.5), steps=100, cost=lambda x, p: x.I,
    ...     initial={"S": 0.99, "I": 0.01}, parameters={"beta": 0.3, "gamma": 0.1},
    ...     controls={"vaccine": epilib.Control(upper=0.1, price=100)},
    ... )
    >>> runs = {"no control": epilib.simulate(problem), "optimal": epilib.solve(problem)}
    >>> figure = epilib.plot.curves(runs, ["S", "I"])
    """
    runs, names = by_label(runs), [names] if isinstance(names, str) else names
    first = next(iter(runs.values()))
    space = space_of(first)
    chosen = [None] if places is None else space.indices("places", places)
    meanings = {name: words.meaning(first, name) for name in names}
    units = {meaning.unit for meaning in meanings.values()}
    # A unit that all compartments share goes on the axis. Otherwise each label has its own.
    has_one_unit = len(units) == 1
    labels = words.disambiguate(
        {k: m.text if has_one_unit else str(m) for k, m in meanings.items()}
    )
    shared_ylabel = (has_one_unit and units.pop()) or "number"
    counts = {"run": len(runs), "name": len(names), "place": len(chosen)}
    choice("by", by, sorted(counts))
    varies = [k for k in counts if counts[k] > 1 and k != by]  # among the lines of a panel
    plots: dict[str, Panel] = {}
    for label, run in runs.items():
        for name in names:
            for place in chosen:
                series, where = _select_place(run, space, name, place)
                parts = {"run": label, "name": labels[name], "place": where}
                ylabel = shared_ylabel if "name" in varies else str(meanings[name])
                panel = Panel("" if by == "name" else parts[by], ylabel, {})
                entry = ", ".join(parts[k] for k in varies)
                plots.setdefault(parts[by], panel).lines[entry] = series
    return _draw(list(plots.values()), first, title, ax, sharey=by != "name")


def _select_place(
    run: xr.Dataset, space: Space, name: str, place: int | None
) -> tuple[xr.DataArray, str]:
    """Return a variable in one place, or summed over all if `place` is None, with a label."""
    series = words.variable(run, name)
    if series.dims == ("time",) and place is None:
        return series, "all places" if space.dims else ""
    if set(series.dims) != {"time", *space.dims}:
        raise ValueError(f"{name} has no curve for each place; draw a control with plot.controls")
    if place is None:
        return series.sum(space.dims, skipna=False), "all places"
    position = dict(zip(space.dims, np.unravel_index(place, space.shape), strict=True))
    return series.isel(position), words.place_name(space, place)


@with_style
def controls(
    run: Runs,
    names: str | Sequence[str] | None = None,
    *,
    title: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw controls over time, in a panel each, with a line for each strategy and place or link.

    If the only control acts on links into at most six places, each of those gets a panel. A
    control that is held for several steps is drawn as a staircase.

    Parameters
    ----------
    run : xarray.Dataset or dict
        A result of `solve`, or a dict of them by label, which are overlaid. A run has a line only
        for the controls that it uses.
    names : str or list of str, optional
        One control or several. By default all that are in use are drawn.
    title : str, optional
        A title for the figure.
    ax : matplotlib.axes.Axes, optional
        Matplotlib axes to draw in, if there is one control.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> def sir(x, u, p, space):
    ...     infections = p.beta * x.S * x.I
    ...     return {"S": -infections - u.vaccine * x.S, "I": infections - p.gamma * x.I}
    >>> problem = epilib.Problem(
    ...     epilib.ODE(sir, dt=0.5), steps=100, cost=lambda x, p: x.I,
    ...     initial={"S": 0.99, "I": 0.01}, parameters={"beta": 0.3, "gamma": 0.1},
    ...     controls={"vaccine": epilib.Control(upper=0.1, price=100)},
    ... )
    >>> costly = problem.replace(vaccine_price=1000)
    >>> runs = {"price 100": epilib.solve(problem), "price 1000": epilib.solve(costly)}
    >>> figure = epilib.plot.controls(runs)
    """
    runs = by_label(run)
    in_use = [
        (name, label)
        for label, run in runs.items()
        for name in words.inputs(run).get("use", ())
        if name in run
    ]
    if not in_use:
        raise ValueError("the result has no controls; pass one from solve")
    names = read_names("names", names or dict(in_use), dict(in_use))
    plots: dict[str, Panel] = {}
    is_single = len(names) == 1
    for name, label in in_use:
        if name in names:
            _add_control(plots, runs[label], label, name, may_split=is_single and ax is None)
    return _draw([*plots.values()], runs[label], title, ax, sharey=is_single, dashed=len(runs) > 1)


def _add_control(
    plots: dict[str, Panel], run: xr.Dataset, label: str, name: str, may_split: bool
) -> None:
    """Add a run's lines for one control, except at the places and links where it is always idle."""
    space, meaning = space_of(run), words.meaning(run, name)
    control = words.inputs(run)["controls"][name]
    values = run[name].dropna("time", how="all")  # a control has no value at the last time
    heading = "" if meaning.text == name else f"{name}: {meaning.text}"
    ylabel = str(meaning._replace(text=name))
    if not values.size:
        plots.setdefault(name, Panel(heading, ylabel, {}))
        return
    is_held = control.get("hold", 1) > 1
    if is_held:  # its last value lasts until the final time
        values = values.reindex(time=run.time, method="ffill")
    matrix = values.values.reshape(len(values.time), -1)
    for site in np.flatnonzero((matrix != control["idle"]).any(axis=0)).tolist() or [0]:
        key = name
        if not space.dims or control.get("shared"):
            where = "wherever it acts" if space.dims and not label else ""
        elif "link" in values.dims:
            origin, destination = (
                words.short_name(space, space.index("link", ends.values[site]))
                for ends in (run.origin, run.destination)
            )
            where = f"{origin} → {destination}"
            if may_split and len(set(run.destination.values)) <= MAX_DESTINATIONS:
                key = heading = f"{name} on the links into {destination}"
                where, ylabel = f"from {origin}", str(meaning)
        else:
            where = words.short_name(space, site)
        panel = plots.setdefault(key, Panel(heading, ylabel, {}))
        entry = ", ".join(filter(None, [label, where]))
        panel.lines[entry] = xr.DataArray(matrix[:, site], [values.time], attrs={"held": is_held})


def _draw(
    plots: list[Panel],
    run: xr.Dataset,
    title: str | None,
    ax: Axes | None,
    sharey: bool,
    dashed: bool = False,
) -> Figure:
    """Draw the panels, with one legend for all of them if a colour means the same in each."""
    if not plots:
        raise ValueError("there is nothing to draw; give at least one name and one place")
    columns = 2 if len(plots) == 4 else min(len(plots), 3)
    rows = math.ceil(len(plots) / columns)
    size = (6.6, 3.7) if len(plots) == 1 else (8.1, 2.5 * rows + 0.6)
    figure, grid = panels(len(plots), columns, size, title, ax, sharey=sharey)
    entries = list(dict.fromkeys(entry for panel in plots for entry in panel.lines))
    have_same_entries = all([*panel.lines] == entries for panel in plots)
    has_one_legend = have_same_entries or len(entries) <= len(COLOURS)
    named = _entries_to_name(plots[0], MAX_LEGEND_ENTRIES) if have_same_entries else entries
    handles: dict[str, Line2D] = {}
    for number, (axes, panel) in enumerate(zip(grid, plots, strict=True)):
        if not has_one_legend:
            named = _entries_to_name(panel, len(COLOURS))
        handles |= _draw_lines(axes, panel, named, dashed)
        ylabel = "" if sharey and number % columns else words.wrap(panel.ylabel, 36)
        heading = words.wrap(panel.title, 40 if ax else 96 // columns)
        set_labels(axes, heading, str(words.meaning(run, "time")), ylabel)
        if not has_one_legend and len(panel.lines) > 1:
            axes.legend(
                [handles[entry] for entry in named],
                [words.shorten(entry, 72 // columns) for entry in named],
                title=_legend_title(named, panel.lines),
                fontsize=7,
                title_fontsize=7,
            )
    if has_one_legend and len(entries) > 1:
        note = _legend_title(named, entries, ", in the first panel" if len(plots) > 1 else "")
        legend(
            ax or figure, [handles[entry] for entry in named], named, below=columns > 1, title=note
        )
    return figure


def _entries_to_name(panel: Panel, most: int) -> list[str]:
    """Return all of a panel's entries, or only the highest if there are more than `most`."""
    if len(panel.lines) <= most:
        return list(panel.lines)
    return sorted(panel.lines, key=lambda entry: -panel.lines[entry].max())[:HIGHLIGHTED]


def _legend_title(named: list[str], entries: Sized, where: str = "") -> str:
    """Return a title that says so if the legend names only some of the lines."""
    return f"highest of {len(entries)}{where}" if len(named) < len(entries) else ""


def _draw_lines(axes: Axes, panel: Panel, named: list[str], dashed: bool) -> dict[str, Line2D]:
    """Draw a panel's lines, the named ones in colour and the others in grey, and return them."""
    palette: Any = COLOURS
    if len(named) > len(COLOURS):
        palette = colormaps["turbo"](np.linspace(0, 1, len(named)))
    handles: dict[str, Line2D] = {}
    for entry, series in panel.lines.items():
        line_style: Any = {"color": "0.8", "linewidth": 0.7, "zorder": 1}
        if entry in named:
            rank = named.index(entry)
            # A line that would hide earlier ones is broken, so that they show through it.
            hidden = sum(_coincide(series, panel.lines[k]) for k in handles if k in named)
            dashes = DASHES[(rank if dashed else hidden) % len(DASHES)]
            line_style = {"color": palette[rank], "linestyle": dashes}
        drawstyle = "steps-post" if series.attrs.get("held") else "default"
        (handles[entry],) = axes.plot(series.time, series, drawstyle=drawstyle, **line_style)
    format_time_series(axes)
    axes.grid(axis="y", color="0.92")
    return handles


def _coincide(a: xr.DataArray, b: xr.DataArray) -> bool:
    """Return whether two lines are too close together to be told apart."""
    tolerance = COINCIDENT * float(abs(a).max())  # this skips missing values, as the next line does
    return a.shape == b.shape and not (abs(a.values - b.values) > tolerance).any()
