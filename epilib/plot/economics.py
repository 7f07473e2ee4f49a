"""Plots of cost-effectiveness."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from epilib.analysis.costeffect import Table, best_strategy, icer
from epilib.plot.style import (
    COLOURS,
    Figure,
    format_axes,
    format_tick,
    legend,
    panels,
    set_labels,
    with_style,
)
from epilib.plot.words import shorten, wrap

PLANE_SIZE = np.array([370, 230])  # about that of the axes in their own figure, in points
STATUS = {  # the label, marker and colour for each status in an ICER table
    "ND": ("on the frontier", "o", COLOURS[0]),
    "ED": ("extendedly dominated", "^", COLOURS[5]),
    "D": ("dominated", "x", "0.45"),
}


@with_style
def plane(
    table: Table,
    willingness: float | None = None,
    *,
    title: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the cost-effectiveness plane and its frontier.

    Parameters
    ----------
    table : pandas.DataFrame or path
        The strategies, in any form that `epilib.icer` takes. The axes are labelled from its
        `attrs["meanings"]`, which `epilib.strategies` sets.
    willingness : float, optional
        The amount that one would pay for a unit of effect. A dashed line with that slope is drawn
        through the best strategy.
    title : str, optional
        A title for the figure.
    ax : matplotlib.axes.Axes, optional
        Matplotlib axes to draw in, in place of a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> table = pd.DataFrame(
    ...     {"strategy": ["none", "masks", "vaccine"], "cost": [0, 300, 400], "effect": [0, 10, 20]}
    ... )
    >>> figure = epilib.plot.plane(table, willingness=25)
    """
    figure, [axes] = panels(1, 1, (6.6, 4.1), title, ax)
    table = icer(table)
    frontier = table[table.status == "ND"]
    axes.plot(frontier.effect, frontier.cost, color=COLOURS[0], linewidth=1)
    for status, rows in table.groupby("status"):
        label, marker, colour = STATUS[status]
        axes.scatter(rows.effect, rows.cost, marker=marker, color=colour, label=label, zorder=3)
    axes.margins(0.1)
    if willingness is not None:
        best = table.set_index("strategy").loc[best_strategy(table, willingness)]
        label = f"willingness to pay {willingness:,.6g}: best is {best.name}"
        axes.axline(
            (best.effect, best.cost),
            slope=willingness,
            color=COLOURS[1],
            linestyle="--",
            linewidth=1,
            label=label,
        )
    labels = {"effect": "effect", "cost": "cost"} | table.attrs.get("meanings", {})
    set_labels(axes, x=wrap(labels["effect"], 50 if ax else 80), y=wrap(labels["cost"], 50))
    format_axes(axes, 6)
    legend(ax or figure, *axes.get_legend_handles_labels(), below=True)
    _label_points(axes, table, np.divide(ax.bbox.size, figure.dpi / 72) if ax else PLANE_SIZE)
    return figure


def _label_points(axes: Axes, table: pd.DataFrame, size: np.ndarray) -> None:
    """Label each strategy's point, on the side where the label overlaps the fewest others.

    `size` is that of the axes. Lengths are in typographic points, and are estimates, since nothing
    has been laid out yet.
    """
    half_letter_width, line_height = 2.4, 8
    axes.autoscale_view()
    data = table[["effect", "cost"]].values
    points = axes.transLimits.transform(data) * size
    occupied = [(x, y, 4.0) for x, y in points]  # the centre and half width of markers and labels
    for strategy, anchor, (x, y) in zip(table.strategy, data, points, strict=True):
        name = shorten(str(strategy), 32)
        half = half_letter_width * max(map(len, name.split("\n")))
        side = half + 6
        offsets = [(side, -5), (-side, 5), (0, 10), (0, -11)]  # in order of preference
        offsets += [(side, 6), (-side, -6), (0, 20), (0, -21)]
        penalties = []
        for dx, dy in offsets:
            overlaps = sum(
                abs(x + dx - other_x) < half + other_half and abs(y + dy - other_y) < line_height
                for other_x, other_y, other_half in occupied
            )
            is_outside = not half <= x + dx <= size[0] + 10 - half
            penalties.append(overlaps + 2 * is_outside)
        dx, dy = offsets[np.argmin(penalties)]
        occupied.append((x + dx, y + dy, half))
        axes.annotate(
            name, anchor, (dx, dy), textcoords="offset points", ha="center", va="center", size=8
        )


@with_style
def acceptability(
    shares: pd.DataFrame, *, title: str | None = None, ax: Axes | None = None
) -> Figure:
    """Draw cost-effectiveness acceptability curves.

    Each curve is the probability that one strategy is the best, against the willingness to pay.

    Parameters
    ----------
    shares : pandas.DataFrame
        The table of `epilib.acceptability`. The effect is named in the axis label by its
        `attrs["meanings"]["effect"]`, if that is set.
    title : str, optional
        A title for the figure.
    ax : matplotlib.axes.Axes, optional
        Matplotlib axes to draw in, in place of a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> shares = pd.DataFrame({"none": [1, 0.6, 0.1], "vaccine": [0, 0.4, 0.9]}, index=[0, 10, 20])
    >>> figure = epilib.plot.acceptability(shares)
    """
    effect = shares.attrs.get("meanings", {}).get("effect", "effect")
    figure, [axes] = panels(1, 1, (6.6, 3.7), title, ax)
    lines = axes.plot(shares)
    xlabel = wrap(f"willingness to pay per unit of {effect}", 50 if ax else 70)
    set_labels(axes, x=xlabel, y="share of draws in which it is best")
    axes.set(ylim=(-0.02, 1.02), xmargin=0)
    axes.xaxis.set_major_formatter(format_tick)
    legend(ax or figure, lines, shares.columns)
    return figure
