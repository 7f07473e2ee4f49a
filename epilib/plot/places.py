"""Maps of a grid or of regions."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colorizer import ColorizingArtist
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from shapely import MultiPolygon, Polygon

from epilib.core.spaces import Grid, OnePopulation, Regions, Space
from epilib.core.terms import Places
from epilib.plot import words
from epilib.plot.parameters import draw_contours
from epilib.plot.style import (
    COLOURS,
    LETTERS_PER_INCH,
    Figure,
    Runs,
    by_label,
    format_tick,
    legend,
    panels,
    set_labels,
    with_style,
)

# Regions without outlines are drawn as square tiles. These limits keep the labels legible.
MAX_NAMED_TILES = 64
MAX_TILES_AT_NORMAL_SIZE = 25  # maps with more named tiles than this are drawn larger
MAX_NUMBERED_REGIONS = 20  # regions with outlines get numbers, which the legend explains
MAX_SIDE_WITH_VALUES = 6  # the cells of a grid this small have their values written in them
MAX_SIDE_WITH_LINES = 40  # in a layout, lines between more cells would hide the cells
OUTLINE_POINTS = 500  # a ring with more points is thinned, as a map this small cannot show them
LABEL_BOX = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "boxstyle": "round,pad=0.15"}
LABEL_STYLE: dict[str, Any] = {"ha": "center", "va": "center", "bbox": LABEL_BOX}
WHITE_EDGE = withStroke(linewidth=1.5, foreground="white")  # keeps text legible on any colour
MARK_WIDTH = 1.3  # of the outline around a marked place, in points
MARK_COLOURS = ["#000000", "#C51B8A", "#0072B2", "#009E73"]


def colour_map(name: str) -> str:
    """Return the name of the colour map for a compartment or control."""
    return {"S": "Blues", "Sa": "Blues", "R": "Greens", "Q": "Purples"}.get(name, "YlOrRd")


def space_of(run: xr.Dataset) -> Space:
    """Return a space with the places of a result, though without their links or outlines."""
    if "row" in run.dims:
        return Grid(len(run.row), len(run.column))
    if "region" not in run.dims:
        return OnePopulation()
    names = run.region_name.to_series() if "region_name" in run.coords else None
    return Regions(run.region.values, names=names)


def values_per_head(run: xr.Dataset, name: str, space: Space) -> tuple[np.ndarray, str]:
    """Return a compartment per head, by time and place, and a label that names the denominator.

    That is the population of each region, if it is known. Otherwise it is the sum of the
    compartments that have the same unit, so that people and animals are not added together.
    """
    compartments, meaning = words.inputs(run).get("initial", ()), words.meaning(run, name)
    if name not in compartments:
        raise ValueError(f"{name} is not a compartment, so it has no value per head; drop per_head")
    if isinstance(space, Regions) and space.population.notna().all():
        heads, label = space.population.to_numpy(), f"{meaning.text} per head"
    else:
        same_unit = [k for k in compartments if words.meaning(run, k).unit == meaning.unit]
        heads = np.sum([run[k] for k in same_unit], axis=0)
        label = f"{meaning.text}, as a share of {' + '.join(same_unit)}"
    return run[name].values / np.where(heads > 0, heads, np.nan), label


def region_paths(space: Regions) -> list[Path]:
    """Return each region's outline in an equirectangular projection, or else a square tile."""
    if not space.outlines:
        across = math.ceil(math.sqrt(space.size))
        square = 0.94 * np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])  # leaves a gap
        corners = [(i % across, -(i // across)) for i in range(space.size)]
        return [Path(square + corner, closed=True) for corner in corners]
    regions = [
        [np.asarray(ring, float) for ring in space.outlines.get(key, ())]
        for key in space.coords["region"]
    ]
    latitudes = np.concatenate([ring[:, 1] for rings in regions for ring in rings])
    is_in_degrees = abs(latitudes).max() <= 90
    x_scale = math.cos(math.radians(latitudes.mean())) if is_in_degrees else 1

    def project(ring: np.ndarray) -> Path:
        thinned = ring[:: 1 + len(ring) // OUTLINE_POINTS]
        return Path(np.vstack([thinned, ring[:1]]) * (x_scale, 1), closed=True)

    return [Path.make_compound_path(*map(project, rings)) for rings in regions]


def centroid(path: Path) -> np.ndarray:
    """Return the centroid of an outline."""
    return np.ravel(MultiPolygon([*map(Polygon, path.to_polygons())]).centroid.xy)


def paint(
    axes: Axes, space: Space, values: np.ndarray, inches: float, **colours: Any
) -> ColorizingArtist:
    """Colour each place by its value, and return the artist, from which a colour bar can be made.

    `inches` is about how wide the map will be, and `colours` are matplotlib's `cmap` and `norm`.
    """
    if not isinstance(space, Regions):
        rows, columns = space.shape
        ticks = 10 if max(rows, columns) <= 10 else 5
        axes.locator_params(nbins=ticks, steps=None, integer=True, min_n_ticks=1)
        axes.tick_params(length=0, labelsize=7)
        axes.spines[:].set(visible=True, linewidth=0.5, color="0.6")
        return axes.imshow(
            values, extent=(0.5, columns + 0.5, rows + 0.5, 0.5), interpolation="nearest", **colours
        )
    paths = region_paths(space)
    patches = PathCollection(paths, array=values, edgecolor="0.3", linewidth=0.4, **colours)
    axes.add_collection(patches)
    axes.margins(0.01)
    axes.autoscale_view()
    axes.set_aspect("equal")
    axes.set_axis_off()
    if not space.outlines and space.size <= MAX_NAMED_TILES:
        tile_width = 0.9 * 72 * inches / math.ceil(math.sqrt(space.size))  # in points
        font_size = np.clip(tile_width / 6, 5, 8)
        letters = max(int(tile_width / (0.64 * font_size)), 2)  # a letter is 0.64 em wide
        for name, path in zip(words.region_names(space), paths, strict=True):
            x, y = centroid(path)
            axes.text(x, y, words.shorten(name, letters), size=font_size, **LABEL_STYLE)
    return patches


def outline(axes: Axes, space: Space, places: object, colour: str) -> Patch:
    """Draw a coloured line around each of some places, and return its symbol for a legend."""
    chosen = space.indices("marks", places)
    style: dict[str, Any] = {"facecolor": "none", "edgecolor": colour, "linewidth": MARK_WIDTH}
    style["path_effects"] = [withStroke(linewidth=2 * MARK_WIDTH, foreground="white")]
    if isinstance(space, Regions):
        paths = region_paths(space)
        axes.add_collection(PathCollection([paths[i] for i in chosen], **style))
    else:
        for index in chosen:
            row, column = divmod(index, space.shape[1])
            corner = (column + 0.5, row + 0.5)
            axes.add_patch(Rectangle(corner, 1, 1, clip_on=False, zorder=3, **style))
    return Patch(**style)


@with_style
def maps(
    runs: Runs,
    name: str = "I",
    times: Sequence[float] | None = None,
    *,
    space: Space | None = None,
    marks: Mapping[str, Places] | None = None,
    vmax: float | None = None,
    per_head: bool = False,
    level: float | None = None,
    title: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw maps of a compartment or control at several times, or the contours of a scan.

    All maps share one colour scale. In a scan, the first of the two parameters is on the x axis,
    and points that failed are left blank.

    Parameters
    ----------
    runs : xarray.Dataset or dict
        A result, or a dict of results by label, each of which gets a row of maps. Or a `scan` over
        two parameters, for which only `name`, `level`, `title` and `ax` apply.
    name : str, default "I"
        The compartment or control, or a variable of the scan such as "objective".
    times : list of float, optional
        The times to draw. By default they are spread evenly over the run.
    space : Grid or Regions, optional
        Pass `problem.space` to draw regions by their outlines. Otherwise they are square tiles.
    marks : dict, optional
        Places to outline, by the label that they get in the legend.
    vmax : float, optional
        The top of the colour scale; by default the highest value drawn.
    per_head : bool, default False
        Whether to divide by the population of `space`. If it has none, divide by the sum of the
        compartments with the same unit; the colour bar then names them.
    level : float, optional
        A value of a scan's variable to mark with a line. For one named "R0" it is 1 by default.
    title : str, optional
        A title for the figure.
    ax : matplotlib.axes.Axes, optional
        Matplotlib axes to draw in, for a scan, or for one run at one time.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> run = epilib.simulate(epilib.papers.sis_cell.problem())
    >>> figure = epilib.plot.maps(run, "I", [0, 150, 300], marks={"source": (10, 1)})
    """
    if isinstance(runs, xr.Dataset) and "time" not in runs.coords:
        return draw_contours(runs, name, level, title, ax)
    runs, marks = by_label(runs), marks or {}
    first = next(iter(runs.values()))
    space = space or space_of(first)
    _require_places(space)
    if not set(space.dims) <= set(words.variable(first, name).dims):
        raise ValueError(
            f"{name} has no value per place; draw a control on links with plot.controls"
        )
    if times is None:
        indices = np.linspace(0, len(first.time) - 1, 6 if len(runs) == 1 else 4, dtype=int)
        times = np.unique(first.time[indices]).tolist()

    headings, snapshots = [], []
    quantity, clock = str(words.meaning(first, name)), words.meaning(first, "time")
    for label, run in runs.items():
        values = words.variable(run, name).transpose("time", *space.dims).values
        if per_head:
            values, quantity = values_per_head(run, name, space)
        for time in times:
            snapshots.append(values[_time_index(run, time)])
            headings.append(", ".join(filter(None, [label, words.time_label(clock, time)])))

    rows, columns, width, height = _arrange_maps(space, len(runs), len(times))
    # The extra inches are for the colour bar, the headings, the title and the legend.
    size = (width * columns + 1.1, (height + 0.2) * rows + (0.7 if marks else 0.4))
    figure, grid = panels(len(snapshots), columns, size, title, ax)
    top = vmax or np.nanmax(snapshots) or 1
    scale = Normalize(min(0, np.nanmin(snapshots)), top)
    for axes, heading, values in zip(grid, headings, snapshots, strict=True):
        artist = paint(axes, space, values, width, cmap=colour_map(name), norm=scale)
        if not ax:
            axes.label_outer()
        set_labels(axes, words.wrap(heading, int(14 * width)))
        handles = [
            outline(axes, space, *mark) for mark in zip(marks.values(), MARK_COLOURS, strict=False)
        ]
        if isinstance(space, Grid) and max(space.shape) <= MAX_SIDE_WITH_VALUES and top >= 0.1:
            decimals = max(1 - math.floor(math.log10(top)), 0)  # two digits at the top of the scale
            for (row, column), value in np.ndenumerate(values):
                ink, text = "white" if scale(value) > 0.6 else "black", f"{value:.{decimals}f}"
                axes.text(column + 1, row + 1, text, ha="center", va="center", size=7, color=ink)
    if isinstance(space, Grid):
        set_labels(grid[(rows - 1) * columns], x="column", y="row")
    label = words.wrap(quantity, int(LETTERS_PER_INCH * figure.get_figheight()))
    figure.colorbar(artist, ax=ax or grid, label=label, format=format_tick, shrink=0.8, aspect=28)
    entries = dict(zip(marks, handles, strict=False))
    if not ax:
        entries |= _number_regions(grid[0], space, size=6.5, path_effects=[WHITE_EDGE])
    if entries:
        legend(ax or figure, entries.values(), entries, below=True)
    return figure


def _number_regions(axes: Axes, space: Space, **style: Any) -> dict[str, Patch]:
    """Number the outlines of a few regions, and return the legend's entries that name them."""
    if not (isinstance(space, Regions) and space.outlines and space.size <= MAX_NUMBERED_REGIONS):
        return {}
    entries = {}
    for index, path in enumerate(region_paths(space)):
        x, y = centroid(path)
        axes.text(x, y, str(index + 1), weight="bold", ha="center", va="center", **style)
        entries[f"{index + 1}  {words.region_names(space)[index]}"] = Patch(visible=False)
    return entries


def _arrange_maps(space: Space, runs: int, times: int) -> tuple[int, int, float, float]:
    """Return the numbers of rows and columns of maps, and each map's width and height in inches."""
    most_columns, most_width = 3, 3.0
    is_tiled = isinstance(space, Regions) and not space.outlines
    if is_tiled and MAX_TILES_AT_NORMAL_SIZE < space.size <= MAX_NAMED_TILES:
        most_columns, most_width = 2, 3.5
    columns = times if runs > 1 and times > 1 else min(runs * times, most_columns)
    width = min(7.0 / columns, most_width)  # a row is at most as wide as a page
    aspect = np.clip(space.shape[0] / space.shape[1], 0.4, 1.5) if isinstance(space, Grid) else 0.86
    return math.ceil(runs * times / columns), columns, width, width * aspect


def _require_places(space: object) -> None:
    """Raise a ValueError unless `space` is a grid or regions."""
    if not isinstance(space, Space):
        raise ValueError(f"space is {space!r:.60}; give problem.space")
    if not space.dims:
        raise ValueError(
            "the problem has no space, so there is no map; draw its results with plot.curves and "
            "plot.controls"
        )


def _time_index(run: xr.Dataset, time: float) -> int:
    """Return the index of a time in a result, which must have stored that time."""
    stored = run.time.values
    nearest = abs(stored - time).argmin()
    if not math.isclose(stored[nearest], time):
        raise ValueError(
            f"times has {words.time_label(words.meaning(run, 'time'), time)}, which the result did "
            f"not keep; choose a kept one, such as {stored[nearest]:.10g}"
        )
    return nearest


@with_style
def layout(
    space: Space,
    marks: Mapping[str, Places] | None = None,
    *,
    title: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw a diagram of a grid or of regions, whose links are as thick as their weights.

    Parameters
    ----------
    space : Grid or Regions
        A problem's `space`.
    marks : dict, optional
        Places to colour, by the label that they get in the legend.
    title : str, optional
        A title for the figure.
    ax : matplotlib.axes.Axes, optional
        Matplotlib axes to draw in, in place of a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = epilib.plot.layout(epilib.Grid(5, 5), {"source": (1, 1)})
    """
    _require_places(space)
    figure, [axes] = panels(1, 1, (6.4, 4.4), title, ax)
    marks = marks or {}
    fills = ["#F2F2F2", "#F0A070", "#7DB7DE", "#CFE5F3", "#8FD3BC", "#E6BCD3"][: len(marks) + 1]
    fill_index = np.zeros(space.shape)
    for index, places in reversed(list(enumerate(marks.values(), 1))):  # the first mark is on top
        fill_index.flat[space.indices("marks", places)] = index
    norm = Normalize(-0.5, len(fills) - 0.5)
    paint(axes, space, fill_index, inches=4.2, cmap=ListedColormap(fills), norm=norm)
    handles: list[Artist] = [Patch(facecolor=c, edgecolor="0.3", linewidth=0.4) for c in fills[1:]]
    labels = [*marks]
    if isinstance(space, Regions):
        centres = np.array([centroid(path) for path in region_paths(space)])
        widths = space.weights / (space.weights.max(initial=0) or 1)
        links = LineCollection(list(centres[space.pairs]), linewidths=widths, color=COLOURS[0])
        axes.add_collection(links)
        handles.append(Line2D([], [], color=COLOURS[0], linewidth=0.7))
        labels.append("link")
        numbered = _number_regions(axes, space, size=8, bbox=LABEL_BOX)
        handles += numbered.values()
        labels += numbered
    else:
        rows, columns = space.shape
        set_labels(axes, x="column", y="row")
        if max(rows, columns) <= MAX_SIDE_WITH_LINES:
            axes.hlines(np.arange(1.5, rows), 0.5, columns + 0.5, color="white")
            axes.vlines(np.arange(1.5, columns), 0.5, rows + 0.5, color="white")
    if handles:
        legend(ax or figure, handles, labels)
    return figure
