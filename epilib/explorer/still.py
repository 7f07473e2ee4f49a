"""The explorer's picture in matplotlib: the still that stands in for it, and its animation."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import Normalize
from matplotlib.patches import Patch
from PIL import Image

from epilib.explorer import clicks, picture, recipes
from epilib.explorer.session import Session
from epilib.plot.places import colour_map, outline, paint
from epilib.plot.style import COLOURS, Figure, plain_numbers, styled
from epilib.plot.words import USUAL as NAMES

SIDES = ("Without control", "With control")
MARKS = ["#000000", "#0057D9", "#00875A", "#8E24AA"]  # none of them is lost on a red map
MAX_OUTLINED = 400
GIF_FRAMES, GIF_FRAME_MS = 41, 120


@styled
def draw(session: Session) -> tuple[Figure, Callable[[int], None]]:
    """The figure, and a function that turns it to another frame."""
    shown, name, space = session.shown, session.compartment, session.given.space
    values, times = picture.maps(session), shown.result.time.values
    figure = Figure(figsize=(8.4, 6.2), layout="constrained")
    rows = figure.add_gridspec(2, 1, height_ratios=[3, 2])
    upper, lower = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    top, (left, right) = upper.subplots(1, 2), lower.subplots(1, 2)
    figure.suptitle(
        f"J = {_figure(shown.result.attrs['objective'])}     "
        f"cases averted: {_figure(shown.averted)}     "
        f"{shown.result.attrs['status']}"
    )
    if session.paper and not session.paper.has_printed_values:
        figure.supxlabel(recipes.note(session.paper), size=8)

    scale = Normalize(0, values.max() or 1)
    painted = [
        paint(axes, space, values[0, 0], 3.2, cmap=colour_map(name), norm=scale) for axes in top
    ]
    upper.colorbar(painted[0], ax=top, label=NAMES.get(name, name), format=plain_numbers())
    marks = picture.marks(session, shown.settings)
    keys = []
    for (click, indices), colour in zip(marks.items(), MARKS * len(marks), strict=False):
        if 0 < len(indices) <= MAX_OUTLINED:
            for axes in top:
                outline(axes, space, [clicks.place(space, i) for i in indices], colour)
            keys.append(Patch(fill=False, edgecolor=colour, label=session.clicks[click].label))
    if keys:
        upper.legend(handles=keys, loc="outside lower center", ncols=len(keys))

    without, controlled = picture.curves(shown, session.place)[name]
    left.plot(times, without, "--", color="0.45", label=SIDES[0].lower())
    left.plot(times, controlled, color=COLOURS[1], label=SIDES[1].lower())
    left.set_title(f"{NAMES.get(name, name)} in {picture.place_name(space, session.place)}")
    left.legend()
    title, lines = picture.controls(shown, session.place)
    drawn = [right.plot(times, line)[0] for line in lines.values()]
    right.set_title(title)
    right.legend(drawn, list(lines), fontsize=7, loc="center left", bbox_to_anchor=(1, 0.5))
    for axes in (left, right):
        axes.set_xlabel("step")
        axes.margins(x=0)
        axes.yaxis.set_major_formatter(plain_numbers())
    cursors = [axes.axvline(times[0], color="0.7", linewidth=0.8) for axes in (left, right)]

    def turn(frame: int) -> None:
        for side, axes in enumerate(top):
            painted[side].set_array(values[side, frame])
            axes.title.set_text(f"{SIDES[side]}, step {times[frame]}")
            cursors[side].set_xdata([times[frame]] * 2)

    turn(picture.telling_frame(values))
    return figure, turn


def _figure(value: float) -> str:
    return (f"{value:,.0f}" if 1e6 <= abs(value) < 1e12 else f"{value:,.7g}").replace("-", "−")


def write_gif(session: Session, path: Path) -> None:
    figure, turn = draw(session)
    figure.set_dpi(80)
    canvas, images = FigureCanvasAgg(figure), []
    last = session.shown.result.sizes["time"] - 1
    for frame in np.unique(np.linspace(0, last, GIF_FRAMES).round().astype(int)):
        turn(frame)
        canvas.draw()
        figure.set_layout_engine("none")  # the first frame's layout serves them all
        images.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    images[0].save(
        path, "GIF", save_all=True, append_images=images[1:], duration=GIF_FRAME_MS, loop=0
    )
