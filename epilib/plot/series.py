"""Curves over time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from epilib.core.spaces import Space
from epilib.core.values import choice
from epilib.plot import words
from epilib.plot.places import space_of
from epilib.plot.style import COLOURS, Figure, Runs, by_label, legend, panels, plain_numbers, styled

MAX_DESTINATIONS = 6  # that each get a panel
MAX_KEYS = 16  # in one legend


@dataclass
class Panel:
    title: str
    ylabel: str
    lines: dict[str, xr.DataArray] = field(default_factory=dict)  # by legend entry


@styled
def curves(
    runs: Runs,
    names: str | Sequence[str] = "I",
    places: Any = None,
    *,
    by: str = "name",
    title: str | None = None,
) -> Figure:
    """Compartments over time, in the given places or summed over all.

    runs: a result, or a dict of results by label.
    by: a panel for each "name", "place" or "run"; the others share its axes.
    """
    runs, names = by_label(runs), [names] if isinstance(names, str) else names
    first = next(iter(runs.values()))
    space = space_of(first)
    chosen = [None] if places is None else space.indices("places", places)
    choice("by", by, ["name", "place", "run"])
    meanings = {name: words.meaning(first, name) for name in names}
    units = {meaning.unit for meaning in meanings.values()}
    texts = words.distinct({k: m.text if len(units) == 1 else str(m) for k, m in meanings.items()})
    common = (units.pop() if len(units) == 1 else "") or "number"
    varies = {"run": len(runs) > 1, "name": len(names) > 1, "place": len(chosen) > 1}
    found: dict[str, Panel] = {}
    for label, run in runs.items():
        for name in names:
            for place in chosen:
                series, where = _in_place(run, space, name, place)
                parts = {"run": label, "name": texts[name], "place": where}
                if by == "name":
                    panel = Panel("", str(meanings[name]))
                else:
                    panel = Panel(parts[by], common if varies["name"] else str(meanings[name]))
                entry = ", ".join(text for k, text in parts.items() if varies[k] and k != by)
                found.setdefault(parts[by], panel).lines[entry] = series
    return _draw(list(found.values()), first, title, sharey=by != "name")


def _in_place(
    run: xr.Dataset, space: Space, name: str, place: int | None
) -> tuple[xr.DataArray, str]:
    """A variable in one place or summed over all, and the words for where that is."""
    series = words.variable(run, name)
    if set(series.dims) == {"time"} and place is None:
        return series, "all places" if space.dims else ""
    if set(series.dims) != {"time", *space.dims}:
        raise ValueError(f"{name} has no curve for each place; draw a control with plot.controls")
    if place is None:
        return series.sum(space.dims, skipna=False), "all places"
    position = dict(zip(space.dims, np.unravel_index(place, space.shape), strict=True))
    return series.isel(position), words.place_name(space, place)


@styled
def controls(run: xr.Dataset, *, title: str | None = None) -> Figure:
    """The controls over time, each on its own scale, with a line for each place or link.

    A lone control on links gets a panel for each destination, if there are at most six.
    """
    if not isinstance(run, xr.Dataset):
        raise ValueError(f"run is {run!r:.60}; give one result of solve")
    names = [name for name in words.inputs(run).get("use", ()) if name in run]
    if not names:
        raise ValueError("the result has no controls; pass one from solve")
    found = [panel for name in names for panel in _of_control(run, name, len(names) == 1)]
    return _draw(found, run, title, sharey=len(names) == 1)


def _of_control(run: xr.Dataset, name: str, is_alone: bool) -> list[Panel]:
    space, meaning = space_of(run), words.meaning(run, name)
    control, values = words.inputs(run)["controls"][name], run[name].dropna("time", how="all")
    heading = "" if meaning.text == name else f"{name}: {meaning.text}"
    ylabel = f"{name} ({meaning.unit})" if meaning.unit else name
    if not values.size:
        return [Panel(heading, ylabel)]
    matrix = values.values.reshape(values.sizes["time"], -1)
    acting = np.flatnonzero((matrix != control["idle"]).any(axis=0)).tolist() or [0]
    lines = {site: xr.DataArray(matrix[:, site], {"time": values.time}) for site in acting}
    if not space.dims or control.get("shared"):
        where = "wherever it acts" if space.dims else ""
        return [Panel(heading, ylabel, {where: lines[acting[0]]})]
    if "link" not in values.dims:
        return [Panel(heading, ylabel, {words.short_name(space, k): v for k, v in lines.items()})]

    is_split = is_alone and len(set(run.destination.values)) <= MAX_DESTINATIONS
    ylabel = str(meaning) if is_split else ylabel
    found: dict[str, Panel] = {}
    for site, line in lines.items():
        origin, destination = (
            words.short_name(space, space.index("link", ends.values[site]))
            for ends in (run.origin, run.destination)
        )
        own = f"{name} on the links into {destination}" if is_split else heading
        entry = f"from {origin}" if is_split else f"{origin} → {destination}"
        found.setdefault(own, Panel(own, ylabel)).lines[entry] = line
    return list(found.values())


def _draw(found: list[Panel], run: xr.Dataset, title: str | None, sharey: bool) -> Figure:
    if not found:
        raise ValueError("there is nothing to draw; give at least one name and one place")
    columns = 2 if len(found) == 4 else min(len(found), 3)
    rows = math.ceil(len(found) / columns)
    size = (6.6, 3.7) if len(found) == 1 else (8.1, 2.5 * rows + 0.6)
    figure, grid = panels(rows, columns, size, title, sharey=sharey)
    everyone = list(dict.fromkeys(entry for panel in found for entry in panel.lines))
    are_alike = len({tuple(panel.lines) for panel in found}) == 1
    has_one_legend = are_alike or len(everyone) <= len(COLOURS)
    named = _highest(found[0], MAX_KEYS) if are_alike else everyone
    keys: dict[str, Any] = {}
    for number, (axes, panel) in enumerate(zip(grid.flat, found, strict=False)):
        if not has_one_legend:
            named = _highest(panel, len(COLOURS))
        keys |= _draw_lines(axes, panel, named)
        axes.set_title(words.wrapped(panel.title, 96 // columns))
        axes.set_xlabel(str(words.meaning(run, "time")))
        if not sharey or number % columns == 0:
            axes.set_ylabel(words.wrapped(panel.ylabel, 36))
        if not has_one_legend and len(panel.lines) > 1:
            axes.legend(
                [keys[entry] for entry in named],
                [words.shortened(entry, 72 // columns) for entry in named],
                title=_note(named, list(panel.lines)),
                fontsize=7,
                title_fontsize=7,
            )
    if has_one_legend and len(everyone) > 1:
        handles = [keys[entry] for entry in named]
        note = _note(named, everyone, ", in the first panel" if len(found) > 1 else "")
        legend(figure, handles, named, below=columns > 1, title=note)
    for axes in grid.flat[len(found) :]:
        axes.set_visible(False)
    return figure


def _highest(panel: Panel, most: int) -> list[str]:
    """The entries to name: all of them, or if they are too many, the six highest."""
    if len(panel.lines) <= most:
        return list(panel.lines)
    return sorted(panel.lines, key=lambda entry: -float(panel.lines[entry].max()))[:6]


def _note(named: list[str], everyone: list[str], where: str = "") -> str | None:
    return f"highest of {len(everyone)}{where}" if len(named) < len(everyone) else None


def _draw_lines(axes: Axes, panel: Panel, named: list[str]) -> dict[str, Any]:
    """Named lines get colours, and the others are grey."""
    palette: Any = COLOURS
    if len(named) > len(COLOURS):
        palette = colormaps["viridis"](np.linspace(0, 0.95, len(named)))
    keys = {}
    for entry, series in panel.lines.items():
        look: Any = {"color": "0.8", "linewidth": 0.7, "zorder": 1}
        if entry in named:
            look = {"color": palette[named.index(entry)]}
        (keys[entry],) = axes.plot(series.time, series, **look)
    axes.margins(x=0)
    axes.update_datalim([(0, 0)], updatex=False)
    axes.autoscale_view()
    axes.yaxis.set_major_formatter(plain_numbers())
    axes.grid(axis="y", color="0.92")
    return keys
