"""Maps of a grid or of regions."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from epilib.core.spaces import Grid, OnePopulation, Regions, Space
from epilib.plot import words
from epilib.plot.style import COLOURS, Figure, Runs, by_label, legend, panels, plain_numbers, styled

MAX_NAMED = 64  # tiles
TAG = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "boxstyle": "round,pad=0.15"}
MARKS = ["#000000", "#C51B8A", "#0072B2", "#009E73"]


def colour_map(name: str) -> str:
    return {"S": "Blues", "Sa": "Blues", "R": "Greens", "Q": "Purples"}.get(name, "YlOrRd")


def space_of(run: xr.Dataset) -> Space:
    if "row" in run.dims:
        return Grid(run.sizes["row"], run.sizes["column"])
    if "region" not in run.dims:
        return OnePopulation()
    names = run.region_name.to_series() if "region_name" in run.coords else None
    return Regions(run.region.values, names=names)


def in_heads(run: xr.Dataset, name: str, space: Space) -> tuple[np.ndarray, str]:
    """A compartment per head, by time and place, and a label that says what it is divided by.

    That is the regions' population, or without one, the compartments that have the same unit.
    """
    compartments, meaning = words.inputs(run).get("initial", ()), words.meaning(run, name)
    if name not in compartments:
        raise ValueError(f"{name} is no compartment, so it has no value per head; drop per_head")
    if isinstance(space, Regions) and space.population.notna().all():
        heads, label = space.population.to_numpy(), f"{meaning.text} per head"
    else:
        alike = [k for k in compartments if words.meaning(run, k).unit == meaning.unit]
        heads = np.sum([run[k].values for k in alike], axis=0)
        label = f"{meaning.text}, as a share of {' + '.join(alike)}"
    return run[name].values / np.where(heads > 0, heads, np.nan), label


def shapes(space: Regions) -> list[Path]:
    """Each region's outline, with longitude scaled to true distances; or else a square tile."""
    if not space.outlines:
        across = math.ceil(math.sqrt(space.size))
        square = np.array([(0, 0), (0.94, 0), (0.94, 0.94), (0, 0.94), (0, 0)])
        return [
            Path(square + np.array([i % across, -(i // across)]), closed=True)
            for i in range(space.size)
        ]
    regions = [
        [np.asarray(ring, float) for ring in space.outlines.get(key, ())]
        for key in space.coords["region"]
    ]
    latitudes = np.concatenate([ring[:, 1] for rings in regions for ring in rings])
    stretch = np.array(
        [math.cos(math.radians(latitudes.mean())) if abs(latitudes).max() <= 90 else 1, 1]
    )
    thinned = [
        [np.vstack([r[:: 1 + len(r) // 500], r[:1]]) * stretch for r in rings] for rings in regions
    ]
    return [
        Path.make_compound_path(*(Path(ring, closed=True) for ring in rings)) for rings in thinned
    ]


def centre(path: Path) -> np.ndarray:
    """The centroid of an outline."""
    rings = [np.asarray(ring) for ring in path.to_polygons()]
    a, b = np.vstack([r[:-1] for r in rings]), np.vstack([r[1:] for r in rings])
    cross = a[:, 0] * b[:, 1] - b[:, 0] * a[:, 1]
    return cross @ (a + b) / (3 * cross.sum())


def paint(axes: Axes, space: Space, values: np.ndarray, inches: float, **colours: Any) -> Any:
    """Colour each place by its value, on a map that will be about so many inches wide."""
    if not isinstance(space, Regions):
        rows, columns = space.shape
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(
                MaxNLocator(10 if max(space.shape) <= 10 else 5, integer=True, min_n_ticks=1)
            )
        axes.tick_params(length=0, labelsize=7)
        axes.spines[:].set(visible=True, linewidth=0.5, color="0.6")
        return axes.imshow(
            values, extent=(0.5, columns + 0.5, rows + 0.5, 0.5), interpolation="nearest", **colours
        )
    paths = shapes(space)
    patches = PathCollection(paths, array=values, edgecolor="0.3", linewidth=0.4, **colours)
    axes.add_collection(patches)
    axes.margins(0.01)
    axes.autoscale_view()
    axes.set_aspect("equal")
    axes.set_axis_off()
    if not space.outlines and space.size <= MAX_NAMED:
        tile = 0.9 * 72 * inches / math.ceil(math.sqrt(space.size))  # in points
        size = float(np.clip(tile / 6, 5, 8))
        for name, path in zip(words.region_names(space), paths, strict=True):
            text = words.shortened(name, max(int(tile / (0.64 * size)), 2))
            x, y = centre(path)
            axes.text(x, y, text, ha="center", va="center", size=size, bbox=TAG)
    return patches


def outline(axes: Axes, space: Space, places: Any, colour: str) -> None:
    chosen = space.indices("marks", places)
    if isinstance(space, Regions):
        paths = shapes(space)
        axes.add_collection(
            PathCollection(
                [paths[i] for i in chosen], facecolor="none", edgecolor=colour, linewidth=1.3
            )
        )
        return
    for row, column in zip(*np.divmod(chosen, space.shape[1]), strict=True):
        axes.add_patch(
            Rectangle(
                (column + 0.5, row + 0.5),
                1,
                1,
                fill=False,
                color=colour,
                linewidth=1.3,
                clip_on=False,
                zorder=3,
            )
        )


@styled
def maps(
    runs: Runs,
    name: str = "I",
    times: Sequence[float] | None = None,
    *,
    space: Space | None = None,
    marks: Mapping[str, Any] | None = None,
    vmax: float | None = None,
    per_head: bool = False,
    title: str | None = None,
) -> Figure:
    """Snapshots of a compartment or control, all on one colour scale.

    runs: a result, or a dict of results by label, each of which gets a row.
    space: pass `problem.space` to draw regions by their outlines; otherwise they are tiles.
    marks: places to outline, by label.
    per_head: divide by the population of `space`. If it has none, divide by the sum of the
        compartments with the same unit; the colour bar then names them.
    """
    runs = by_label(runs)
    first = next(iter(runs.values()))
    space, kept, clock = space or space_of(first), first.time.values, words.meaning(first, "time")
    _refuse_no_space(space)
    if not set(space.dims) <= set(words.variable(first, name).dims):
        raise ValueError(
            f"{name} has no value per place; draw a control on links with plot.controls"
        )
    if times is None:
        count = 6 if len(runs) == 1 else 4
        times = np.unique(kept[np.linspace(0, len(kept) - 1, count).astype(int)]).tolist()
    shown, quantity = [], str(words.meaning(first, name))
    for label, run in runs.items():
        values = words.variable(run, name).values
        if per_head:
            values, quantity = in_heads(run, name, space)
        shown += [(label, time, values[_row(run, time)]) for time in times]
    has_small_tiles = (
        isinstance(space, Regions) and not space.outlines and 25 < space.size <= MAX_NAMED
    )
    columns = min(len(shown), 2 if has_small_tiles else 3)
    if len(runs) > 1 and len(times) > 1:
        columns = len(times)
    rows, side = (
        math.ceil(len(shown) / columns),
        min(7.0 / columns, 3.5 if has_small_tiles else 3.0),
    )
    tall = (
        float(np.clip(space.shape[0] / space.shape[1], 0.4, 1.5))
        if isinstance(space, Grid)
        else 0.86
    )
    figure, grid = panels(
        rows,
        columns,
        (side * columns + 1.1, (side * tall + 0.2) * rows + (0.7 if marks else 0.4)),
        title,
    )
    everything = np.array([values for _, _, values in shown])
    scale = Normalize(min(0, np.nanmin(everything)), vmax or np.nanmax(everything) or 1)
    for axes, (label, time, values) in zip(grid.flat, shown, strict=False):
        painted = paint(axes, space, values, side, cmap=colour_map(name), norm=scale)
        axes.label_outer()
        heading = ", ".join(filter(None, [label, words.moment(clock, time)]))
        axes.set_title(words.wrapped(heading, int(14 * side)))
        for places, colour in zip((marks or {}).values(), MARKS, strict=False):
            outline(axes, space, places, colour)
        if isinstance(space, Grid) and max(space.shape) <= 6 and scale.vmax and scale.vmax >= 10:
            for (row, column), value in np.ndenumerate(values):
                ink = "white" if scale(value) > 0.6 else "black"
                axes.text(
                    column + 1, row + 1, f"{value:.0f}", ha="center", va="center", size=7, color=ink
                )
    for axes in grid.flat[len(shown) :]:
        axes.set_visible(False)
    if isinstance(space, Grid):
        grid[-1, 0].set(xlabel="column", ylabel="row")
    figure.colorbar(
        painted,
        ax=grid,
        label=words.wrapped(quantity, int(12 * figure.get_figheight())),
        format=plain_numbers(),
        shrink=0.8,
        aspect=28,
    )
    if marks:
        keys = [Patch(fill=False, edgecolor=colour, linewidth=1.3) for colour in MARKS]
        legend(figure, keys[: len(marks)], [*map(str, marks)][: len(keys)], below=True)
    return figure


def _refuse_no_space(space: Any) -> None:
    if not isinstance(space, Space):
        raise ValueError(f"space is {space!r:.60}; give problem.space")
    if not space.dims:
        raise ValueError(
            "the problem has no space, so there is no map; draw its results with plot.curves and "
            "plot.controls"
        )


def _row(run: xr.Dataset, time: float) -> int:
    kept = run.time.values
    nearest = int(abs(kept - time).argmin())
    if not math.isclose(kept[nearest], time):
        raise ValueError(
            f"times has {words.moment(words.meaning(run, 'time'), time)}, which the result did "
            f"not keep; choose a kept one, such as {kept[nearest]:.10g}"
        )
    return nearest


@styled
def layout(
    space: Space, marks: Mapping[str, Any] | None = None, *, title: str | None = None
) -> Figure:
    """A diagram of a space: links as thick as their weights, and marked places by label."""
    _refuse_no_space(space)
    figure, grid = panels(1, 1, (6.4, 4.4), title)
    axes, marks = grid[0, 0], marks or {}
    fills = ["#F2F2F2", "#F0A070", "#7DB7DE", "#CFE5F3", "#8FD3BC", "#E6BCD3"][: len(marks) + 1]
    kinds = np.zeros(space.size)
    for kind, places in reversed(list(enumerate(marks.values(), 1))):
        kinds[space.indices("marks", places)] = kind
    paint(
        axes,
        space,
        kinds.reshape(space.shape),
        inches=4.2,
        cmap=ListedColormap(fills),
        norm=Normalize(-0.5, len(fills) - 0.5),
    )
    keys: list[Any] = [Patch(facecolor=fill, edgecolor="0.3", linewidth=0.4) for fill in fills[1:]]
    labels = [*map(str, marks)]
    if isinstance(space, Regions):
        centres = np.array([centre(path) for path in shapes(space)])
        widths = space.weights / (space.weights.max(initial=0) or 1)
        axes.add_collection(
            LineCollection(list(centres[space.pairs]), linewidths=widths, color=COLOURS[0])
        )
        keys, labels = [*keys, Line2D([], [], color=COLOURS[0], linewidth=0.7)], [*labels, "link"]
        if space.outlines and space.size <= 20:
            for number, (key, point) in enumerate(
                zip(words.region_names(space), centres, strict=True), 1
            ):
                axes.text(
                    *point,
                    str(number),
                    ha="center",
                    va="center",
                    size=8,
                    weight="bold",
                    bbox=TAG,
                )
                keys, labels = [*keys, Patch(visible=False)], [*labels, f"{number}  {key}"]
    else:
        axes.set(xlabel="column", ylabel="row")
        if max(space.shape) <= 40:
            axes.hlines(np.arange(1.5, space.shape[0]), 0.5, space.shape[1] + 0.5, color="white")
            axes.vlines(np.arange(1.5, space.shape[1]), 0.5, space.shape[0] + 0.5, color="white")
    if keys:
        legend(figure, keys, labels)
    return figure
