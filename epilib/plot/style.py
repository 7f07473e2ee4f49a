"""The style and the layout that all figures share."""

import functools
import io
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ParamSpec, TypeVar, cast

import matplotlib as mpl
import matplotlib.figure
import numpy as np
import xarray as xr
from cycler import cycler
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from epilib.display.latex import typeset_symbol
from epilib.plot.words import wrap

# Okabe and Ito's colours, which readers with colour blindness can tell apart, and two more.
COLOURS = [
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#000000",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#7F7F7F",
    "#6A3D9A",
]
# Fonts with Chinese, Japanese and Korean letters, on Linux, macOS and Windows.
CJK_FONTS = [
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Source Han Sans SC",
    "WenQuanYi Zen Hei",
    "Arial Unicode MS",
    "Hiragino Sans GB",
    "Microsoft YaHei",
    "Malgun Gothic",
]
LETTERS_PER_INCH = 12  # of a title, for wrapping it
TITLE_LINE = 0.2  # inches that a figure gains for each further line of its title
STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.title_fontsize": 8,
    "lines.linewidth": 1.5,
    "text.parse_math": False,  # users' names stay text, dollar signs and all
    "text.usetex": False,
    "pdf.fonttype": 42,  # TrueType, since journals refuse Type 3 fonts
}
Runs = xr.Dataset | Mapping[str, xr.Dataset]  # one result, or several by label
P = ParamSpec("P")
T = TypeVar("T")


class Figure(matplotlib.figure.Figure):
    """A figure that shows itself in a notebook, with or without pyplot."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=110)


def png(figure: Figure, dpi: int) -> bytes:
    """Return a figure as a PNG, without the version of matplotlib in its metadata."""
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=dpi, metadata={"Software": None})
    return file.getvalue()


def with_style(draw: Callable[P, T]) -> Callable[P, T]:
    """Make a drawing function use STYLE, without changing matplotlib's global settings."""

    @functools.wraps(draw)
    def draw_in_style(*arguments: P.args, **keywords: P.kwargs) -> T:
        with mpl.rc_context(STYLE):
            mpl.rcParams["font.family"] = mpl.rcParams["font.family"] + _cjk_fonts()
            return draw(*arguments, **keywords)

    return draw_in_style


@functools.cache
def _cjk_fonts() -> list[str]:
    """Return the installed CJK_FONTS, which supply the letters that the main font lacks."""
    manager = font_manager.fontManager
    if not set(CJK_FONTS) & set(manager.get_font_names()):  # its list may be older than the font
        for path in font_manager.findSystemFonts():
            if re.search(r"NotoSansCJK.*(Regular|Bold)|wqy-zenhei", path):
                manager.addfont(path)
    return [name for name in CJK_FONTS if name in manager.get_font_names()]


def panels(
    count: int,
    columns: int,
    size: tuple[float, float],
    title: str | None,
    ax: Axes | None = None,
    **options: Any,
) -> tuple[Figure, list[Axes]]:
    """Return a figure of `size` inches, and the axes of `count` panels in so many columns.

    If the user has given `ax`, that is the only panel, and its figure keeps its size and layout.
    `options` go to `subplots`.
    """
    if ax is None:
        title = wrap(title or "", int(LETTERS_PER_INCH * size[0]))
        height = size[1] + TITLE_LINE * title.count("\n")
        figure = Figure(figsize=(size[0], height), layout="constrained")
        if title:
            figure.suptitle(title)
        grid = figure.subplots(math.ceil(count / columns), columns, squeeze=False, **options)
        for axes in grid.flat[count:]:
            axes.remove()
        return figure, figure.axes
    if not isinstance(ax, Axes):
        raise ValueError(f"ax is {ax!r:.60}; give one matplotlib Axes, such as axes[0]")
    if count > 1:
        raise ValueError(
            f"this figure has {count} panels, and ax= holds one. Leave out ax=, or choose the one "
            "run, name, place, time or output to draw in it"
        )
    set_labels(ax, title)
    return cast(Figure, ax.get_figure(root=True)), [ax]


def set_labels(
    axes: Axes, title: str | None = None, x: str = "", y: str = "", symbols: bool = False
) -> None:
    """Give a panel a title and axis labels, except for those that it has already.

    Text with a dollar sign stays text. With `symbols`, a name such as `beta_h` is typeset.
    """
    for label, text in (axes.title, title), (axes.xaxis.label, x), (axes.yaxis.label, y):
        if text and not label.get_text():
            label.set(
                text=typeset(text) if symbols else text, parse_math=symbols or "$" not in text
            )


def typeset(name: str) -> str:
    """Return a name such as `beta_h` as mathtext. Any other text stays text when it is parsed."""
    return (len(name) > 1 and typeset_symbol(name)) or name.replace("$", r"\$")


def legend(
    figure: Figure | Axes,
    handles: Iterable[Artist],
    labels: Iterable[str],
    below: bool = False,
    title: str | None = None,
) -> None:
    """Add a legend below the panels or to their right, and enlarge the figure to hold it.

    Given a user's axes in place of a figure, put the legend inside them.
    """
    labels = [wrap(str(label), 60 if below else 32) for label in labels]
    if isinstance(figure, Axes):
        figure.legend(handles, labels, title=title, frameon=True, edgecolor="none")
        return
    width, height = figure.get_size_inches()
    side: Any = "outside lower center" if below else "outside right center"
    # A legend below gets as many columns as fit across the figure, up to six.
    for columns in range(min(len(labels), 6) if below else 1, 0, -1):
        box = figure.legend(handles, labels, loc=side, ncols=columns, title=title)
        box_width, box_height = np.divide(box.get_window_extent().size, figure.dpi)
        if box_width < width - 0.2 or columns == 1:
            break
        box.remove()
    if below:
        height += round(box_height, 1)
    else:  # the panels give up the first 1.5 inches of the legend's width
        width += max(round(box_width - 1.5, 1), 0)
        height = max(height, box_height + 0.7)
    figure.set_size_inches(width, height)


@FuncFormatter  # It has no state, so all axes can share it.
def format_tick(x: float, _: int) -> str:
    """Write a tick such as 12,000 or 0.00007, with no offset or power of ten."""
    text = np.format_float_positional(x, 12, trim="-") if 0 < abs(x) < 1e-4 else f"{x:,.10g}"
    return text.replace("-", "−")


def format_axes(axes: Axes, x_ticks: int) -> None:
    """Write plain numbers on both axes, and divide the x axis into at most `x_ticks` intervals."""
    axes.xaxis.set_major_formatter(format_tick)
    axes.yaxis.set_major_formatter(format_tick)
    axes.locator_params("x", nbins=x_ticks)


def format_time_series(axes: Axes) -> None:
    """Fit the x axis to the lines, make the y axis include 0, and write plain numbers on it."""
    axes.margins(x=0)
    axes.update_datalim([(0, 0)], updatex=False)
    axes.yaxis.set_major_formatter(format_tick)


def by_label(runs: Runs) -> dict[str, xr.Dataset]:
    """Return results as a dict by label. A single result gets the empty label."""
    labelled = {"": runs} if isinstance(runs, xr.Dataset) else runs
    results = labelled.values() if isinstance(labelled, Mapping) else ()
    if not results or not all(isinstance(run, xr.Dataset) for run in results):
        raise ValueError(
            f"runs is {runs!r:.60}; give a result of simulate or solve, or a dict of them by label"
            ". For contours, give the whole scan and a name, as plot.maps(scan, 'objective')"
        )
    return {str(label): run for label, run in labelled.items()}
