"""The look that all figures share."""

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
from matplotlib.ticker import FuncFormatter

from epilib.plot.words import wrapped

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
Runs = xr.Dataset | Mapping[str, xr.Dataset]
P = ParamSpec("P")
T = TypeVar("T")


class Figure(matplotlib.figure.Figure):
    """A figure that shows itself in a notebook, with or without pyplot."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=110)


def png(figure: matplotlib.figure.Figure, dpi: int) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=dpi, metadata={"Software": None})
    return file.getvalue()


def styled(draw: Callable[P, T]) -> Callable[P, T]:
    @functools.wraps(draw)
    def within_style(*arguments: P.args, **keywords: P.kwargs) -> T:
        families: Any = {"font.family": [*mpl.rcParams["font.family"], *_cjk_fonts()]}
        with mpl.rc_context(STYLE | families):
            return draw(*arguments, **keywords)

    return within_style


@functools.cache
def _cjk_fonts() -> list[str]:
    """The installed ones. They supply the letters that the first font lacks."""
    manager = font_manager.fontManager
    if not set(CJK_FONTS) & set(manager.get_font_names()):  # its list may be older than the font
        for path in font_manager.findSystemFonts():
            if re.search(r"NotoSansCJK.*(Regular|Bold)|wqy-zenhei", path):
                manager.addfont(path)
    return [name for name in CJK_FONTS if name in manager.get_font_names()]


def panels(
    rows: int, columns: int, size: tuple[float, float], title: str | None, **shared: Any
) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=size, layout="constrained")
    if title:
        figure.suptitle(wrapped(title, int(12 * size[0])))
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def legend(
    figure: Figure,
    handles: Sequence[Any],
    labels: Sequence[str],
    below: bool = False,
    title: str | None = None,
) -> None:
    """A legend below the panels or to their right. The figure grows to hold it."""
    width, height = figure.get_size_inches()
    labels = [wrapped(label, 60 if below else 32) for label in labels]
    side: Any = "outside lower center" if below else "outside right center"
    for columns in range(min(len(labels), 6) if below else 1, 0, -1):
        drawn = figure.legend(
            handles, labels, loc=side, ncols=columns, title=title, title_fontsize=8
        )
        across, down = np.divide(drawn.get_window_extent().size, figure.dpi)
        if across < width - 0.2 or columns == 1:
            break
        drawn.remove()
    if below:
        figure.set_size_inches(width, height + round(down, 1))
    else:
        figure.set_size_inches(width + max(round(across - 1.5, 1), 0), max(height, down + 0.7))


def plain_numbers() -> FuncFormatter:
    """Tick labels such as 12,000 and 0.00007, with no offset or power to overlook."""
    return FuncFormatter(
        lambda x, _: (
            f"{x:,.10g}" if not 0 < abs(x) < 1e-4 else np.format_float_positional(x, 12, trim="-")
        ).replace("-", "−")
    )


def by_label(runs: Runs) -> dict[str, xr.Dataset]:
    found = {"": runs} if isinstance(runs, xr.Dataset) else runs
    is_mapping = isinstance(found, Mapping) and len(found) > 0
    if not is_mapping or not all(isinstance(run, xr.Dataset) for run in found.values()):
        raise ValueError(
            f"runs is {runs!r:.60}; give a result of simulate or solve, or a dict of them by label"
        )
    return {str(label): run for label, run in found.items()}
