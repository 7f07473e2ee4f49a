"""Draw the panel with matplotlib: as a still, for a notebook without a kernel, and as a GIF."""

import io
import math
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import SubFigure
from PIL import Image

from epilib.analysis.costeffect import column_meanings
from epilib.display import format_number
from epilib.explorer import charts, clicks
from epilib.explorer.charts import LIMIT, PINNED, WITH, WITHOUT, Chart
from epilib.explorer.session import Session
from epilib.plot import words
from epilib.plot.places import colour_map, outline, paint
from epilib.plot.style import (
    COLOURS,
    Figure,
    format_tick,
    format_time_series,
    png,
    set_labels,
    with_style,
)

LINE_STYLES: dict[str, dict[str, Any]] = {
    WITHOUT: {"color": "0.45", "linestyle": "--"},
    WITH: {"color": COLOURS[1]},
    PINNED: {"color": COLOURS[8], "linestyle": ":"},
    LIMIT: {"color": "black", "linewidth": 0.8},
}
OUTLINE_COLOURS = ["#000000", "#0057D9", "#00875A", "#8E24AA"]  # each shows on a red map
MAX_OUTLINED = 400  # places; more outlines would hide the map
GIF_FRAMES, GIF_FRAME_MS, GIF_DPI = 41, 120, 80  # about five seconds, in a small file
ShowFrame = Callable[[int], None]


@with_style
def draw(session: Session, for_paper: bool = False) -> tuple[Figure, ShowFrame]:
    """Return the figure, and a function that makes it show another frame.

    A figure `for_paper` has no headline and no time cursors, and its only footnote is any caution.
    """
    drawn = [chart for chart in charts.state_charts(session) if chart.name == session.compartment]
    drawn += charts.reproduction_charts(session) + charts.control_charts(session)
    drawn += [chart for report in charts.limit_reports(session) for chart in report.charts[:1]]
    columns = 2 if len(drawn) in (1, 2, 4) else 3
    rows = math.ceil(len(drawn) / columns)
    heights = [3.3, 2.3 * rows] if session.has_map else [2.6 * rows]  # in inches
    figure = Figure(figsize=(8.4, sum(heights) + 0.6), layout="constrained")
    footnote = f"{session.inputs.guide.caution} {session.shown.failure}".strip()
    if not for_paper:
        figure.suptitle(words.wrap(_headline(session), 100), size=10)
        footnote = _footnote(session)
    if footnote:
        figure.supxlabel(words.wrap(footnote, 130), size=8)
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights).ravel()
    times = session.shown.result.time.values
    clock, cursors = str(words.meaning(session.shown.without, "time")), []
    for position, chart in enumerate(drawn, 1):
        axes = parts[-1].add_subplot(rows, columns, position)
        _draw_chart(axes, chart, clock, 100 // columns)
        cursors.append(axes.axvline(times[0], color="0.7", linewidth=0.8, visible=not for_paper))
    show_maps = _draw_maps(parts[0], session) if session.has_map else None

    def show_frame(frame: int) -> None:
        for cursor in cursors:
            cursor.set_xdata([times[frame]] * 2)
        if show_maps:
            show_maps(frame)

    show_frame(charts.opening_frame(charts.map_values(session)[0]) if session.has_map else 0)
    return figure, show_frame


def _headline(session: Session) -> str:
    shown = session.shown
    effect = column_meanings(shown.problem)["effect"]
    parts = [
        f"J = {format_number(shown.result.attrs['objective'])}",
        f"{effect}: {format_number(shown.averted) or 'unknown'}",
    ]
    if shown.reproduction and shown.reproduction.value is not None:
        parts.append(f"R₀ = {shown.reproduction.value:.3g}")
    return "     ".join([*parts, shown.status])


def _footnote(session: Session) -> str:
    """Say what a reader must know, such as how the problem differs from that in the cell above."""
    first, now = map(session.inputs.describe, [{}, session.shown.settings])
    changed = "; ".join(f"{name} = {now[name]}" for name in now if now[name] != first[name])
    notes = [session.inputs.guide.caution]
    if session.example:
        notes.append(f"From the run behind {session.example}.")
    if changed:
        notes.append(f"Changed in the panel: {textwrap.shorten(changed, 300, placeholder=' …')}.")
    if session.shown.optimum:
        notes.append("A local optimum, and not the lowest.")
    notes.append(session.shown.result.attrs.get("split", ""))
    return " ".join(filter(None, notes))


def _draw_chart(axes: Axes, chart: Chart, clock: str, letters: int) -> None:
    keys = {}
    for count, line in enumerate(chart.lines):
        style, key = LINE_STYLES[line.role], line.role
        if line.label and key == WITH:
            style, key = {"color": COLOURS[count % len(COLOURS)]}, words.shorten(line.label, 30)
        [keys[key]] = axes.plot(line.times, line.values, **style)
    if keys.keys() - {WITH}:
        axes.legend(keys.values(), keys, fontsize=7, ncols=1 + (len(keys) > 4))
    set_labels(axes, words.wrap(chart.title, letters), clock, chart.unit)
    format_time_series(axes)


def _draw_maps(part: SubFigure, session: Session) -> ShowFrame:
    """Draw the two maps, and return a function that makes them show another frame."""
    shown, pair = session.shown, part.subplots(1, 2)
    space = shown.problem.space
    values, label = charts.map_values(session)
    cmap, norm = colour_map(session.compartment), Normalize(0, charts.colour_scale_top(values))
    painted = [paint(axes, space, values[0, 0], 3.0, cmap=cmap, norm=norm) for axes in pair]
    part.colorbar(painted[0], ax=pair, label=words.wrap(label, 40), format=format_tick)
    marks, keys = charts.outlined_places(session, shown.settings), {}
    for (click, indices), colour in zip(marks.items(), OUTLINE_COLOURS * len(marks), strict=False):
        if 0 < len(indices) <= MAX_OUTLINED:
            places = [clicks.place_id(space, i) for i in indices]
            for axes in pair:
                keys[session.inputs.clicks[click].label] = outline(axes, space, places, colour)
    if keys:
        part.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys))
    clock = words.meaning(shown.without, "time")

    def show_frame(frame: int) -> None:
        moment = words.time_label(clock, shown.result.time.values[frame])
        for side, role in enumerate((WITHOUT, WITH)):
            painted[side].set_array(values[side, frame])
            pair[side].title.set_text(f"{role.capitalize()}, {moment}")

    return show_frame


def write_gif(session: Session, path: Path) -> None:
    """Write an animation of the figure over evenly spaced frames."""
    figure, show_frame = draw(session)
    images, last = [], len(session.shown.result.time) - 1
    for frame in np.unique(np.linspace(0, last, GIF_FRAMES, dtype=int)):
        show_frame(frame)
        images.append(Image.open(io.BytesIO(png(figure, GIF_DPI))).convert("RGB"))
        figure.set_layout_engine("none")  # the first frame's layout serves them all
    images[0].save(
        path, "GIF", save_all=True, append_images=images[1:], duration=GIF_FRAME_MS, loop=0
    )
