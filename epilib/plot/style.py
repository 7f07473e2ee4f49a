"""The style and the layout that all figures share."""

import functools
import io
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
import matplotlib.figure
import numpy as np
import xarray as xr
from cycler import cycler
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.ticker import FuncFormatter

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
CJK_FONTS = ["Noto Sans CJK SC", "Noto Sans CJK JP", "Source Han Sans SC", "WenQuanYi Zen Hei"]
CJK_FONTS += ["Arial Unicode MS", "Hiragino Sans GB", "Microsoft YaHei", "Malgun Gothic"]
LETTERS_PER_INCH = 12  # of a title, for wrapping it
STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.5,
    "text.parse_math": False,  # users' names stay text, dollar signs and all
    "text.usetex": False,
}
Runs = xr.Dataset | Mapping[str, xr.Dataset]  # one result, or several by label
P = ParamSpec("P")
T = TypeVar("T")


class Figure(matplotlib.figure.Figure):
    """A figure that shows itself in a notebook, with or without pyplot."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=110)


def png(figure: matplotlib.figure.Figure, dpi: int) -> bytes:
    """Return a figure as a PNG, without the version of matplotlib in its metadata."""
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=dpi, metadata={"Software": None})
    return file.getvalue()


def with_style(draw: Callable[P, T]) -> Callable[P, T]:
    """Make a drawing function use STYLE, without changing matplotlib's global settings."""

    @functools.wraps(draw)
    def draw_in_style(*arguments: P.args, **keywords: P.kwargs) -> T:
        families: Any = {"font.family": [*mpl.rcParams["font.family"], *_cjk_fonts()]}
        with mpl.rc_context(STYLE | families):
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
    rows: int, columns: int, size: tuple[float, float], title: str | None, **options: Any
) -> tuple[Figure, np.ndarray]:
    """Return a figure of `size` inches and a 2-D array of its axes. `options` go to `subplots`."""
    figure = Figure(figsize=size, layout="constrained")
    if title:
        figure.suptitle(wrap(title, int(LETTERS_PER_INCH * size[0])))
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def legend(
    figure: Figure,
    handles: Sequence[Artist],
    labels: Sequence[str],
    below: bool = False,
    title: str | None = None,
) -> None:
    """Add a legend below the panels or to their right, and enlarge the figure to hold it."""
    width, height = figure.get_size_inches()
    labels = [wrap(label, 60 if below else 32) for label in labels]
    side: Any = "outside lower center" if below else "outside right center"
    # A legend below gets as many columns as fit across the figure, up to six.
    for columns in range(min(len(labels), 6) if below else 1, 0, -1):
        box = figure.legend(handles, labels, loc=side, ncols=columns, title=title, title_fontsize=8)
        box_width, box_height = np.divide(box.get_window_extent().size, figure.dpi)
        if box_width < width - 0.2 or columns == 1:
            break
        box.remove()
    if below:
        figure.set_size_inches(width, height + round(box_height, 1))
    else:  # the panels give up the first 1.5 inches of the legend's width
        extra_width = max(round(box_width - 1.5, 1), 0)
        figure.set_size_inches(width + extra_width, max(height, box_height + 0.7))


def plain_numbers() -> FuncFormatter:
    """Return a formatter for ticks such as 12,000 and 0.00007, with no offset or power of ten."""

    def format_tick(x: float, _: int) -> str:
        text = np.format_float_positional(x, 12, trim="-") if 0 < abs(x) < 1e-4 else f"{x:,.10g}"
        return text.replace("-", "−")

    return FuncFormatter(format_tick)


def by_label(runs: Runs) -> dict[str, xr.Dataset]:
    """Return results as a dict by label. A single result gets the empty label."""
    labelled = {"": runs} if isinstance(runs, xr.Dataset) else runs
    is_mapping = isinstance(labelled, Mapping) and len(labelled) > 0
    if not is_mapping or not all(isinstance(run, xr.Dataset) for run in labelled.values()):
        raise ValueError(
            f"runs is {runs!r:.60}; give a result of simulate or solve, or a dict of them by label"
        )
    return {str(label): run for label, run in labelled.items()}
