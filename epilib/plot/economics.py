"""Plots of cost-effectiveness, and of the sensitivity of J to parameters."""

from os import PathLike

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from epilib.analysis.costeffect import best_strategy, icer
from epilib.plot.style import COLOURS, Figure, legend, panels, plain_numbers, with_style
from epilib.plot.words import shorten, wrap

MAX_BARS = 20  # in a tornado diagram; more would not fit on a page
STATUS = {  # the label, marker and colour for each status in an ICER table
    "ND": ("on the frontier", "o", COLOURS[0]),
    "ED": ("extendedly dominated", "^", COLOURS[5]),
    "D": ("dominated", "x", "0.45"),
}


@with_style
def plane(
    table: pd.DataFrame | str | PathLike[str],
    willingness: float | None = None,
    *,
    title: str | None = None,
) -> Figure:
    """Draw the cost-effectiveness plane and its frontier, for any table that `epilib.icer` takes.

    If `willingness` to pay is given, a dashed line with that slope passes through the best
    strategy. The axes are labelled from `table.attrs["meanings"]`, which `epilib.strategies` sets.
    """
    figure, grid = panels(1, 1, (6.6, 4.1), title)
    axes, table = grid[0, 0], icer(table)
    frontier = table[table.status == "ND"]
    axes.plot(frontier.effect, frontier.cost, color=COLOURS[0], linewidth=1)
    for status, rows in table.groupby("status"):
        label, marker, colour = STATUS[str(status)]
        axes.scatter(rows.effect, rows.cost, marker=marker, color=colour, label=label, zorder=3)
    axes.margins(0.1)
    if willingness is not None:
        best = table[table.strategy == best_strategy(table, willingness)].iloc[0]
        label = f"willingness to pay {willingness:,.6g}: best is {best.strategy}"
        axes.axline(
            (best.effect, best.cost),
            slope=willingness,
            color=COLOURS[1],
            linestyle="--",
            linewidth=1,
            label=label,
        )
    labels = {"effect": "effect", "cost": "cost"} | table.attrs.get("meanings", {})
    axes.set(xlabel=wrap(labels["effect"], 80), ylabel=wrap(labels["cost"], 50))
    axes.xaxis.set_major_formatter(plain_numbers())
    axes.yaxis.set_major_formatter(plain_numbers())
    axes.locator_params(axis="x", nbins=6)
    handles, entries = axes.get_legend_handles_labels()
    legend(figure, handles, entries, below=True)
    _label_points(axes, table)
    return figure


def _label_points(axes: Axes, table: pd.DataFrame) -> None:
    """Label each strategy's point, on the side where the label overlaps the fewest others.

    Lengths are in typographic points. They are estimates, since nothing has been laid out yet.
    """
    axes_width, axes_height = 370, 230
    half_letter_width, line_height = 2.4, 8
    axes.autoscale_view()
    data = table[["effect", "cost"]].to_numpy()
    points = axes.transLimits.transform(data) * [axes_width, axes_height]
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
            is_outside = not half <= x + dx <= axes_width + 10 - half
            penalties.append(overlaps + 2 * is_outside)
        dx, dy = offsets[np.argmin(penalties)]
        occupied.append((x + dx, y + dy, half))
        axes.annotate(
            name, anchor, (dx, dy), textcoords="offset points", ha="center", va="center", size=8
        )


@with_style
def acceptability(shares: pd.DataFrame, *, title: str | None = None) -> Figure:
    """Draw the cost-effectiveness acceptability curves in a table from `epilib.acceptability`.

    The effect is named in the axis label by `shares.attrs["meanings"]["effect"]`, if that is set.
    """
    effect = shares.attrs.get("meanings", {}).get("effect", "effect")
    figure, grid = panels(1, 1, (6.6, 3.7), title)
    axes = grid[0, 0]
    lines = axes.plot(shares.index, shares.to_numpy())
    axes.set(
        xlabel=wrap(f"willingness to pay per unit of {effect}", 70),
        ylabel="share of draws in which it is best",
        ylim=(-0.02, 1.02),
    )
    axes.margins(x=0)
    axes.xaxis.set_major_formatter(plain_numbers())
    legend(figure, lines, [*map(str, shares.columns)])
    return figure


@with_style
def tornado(table: pd.DataFrame, change: float = 0.1, *, title: str | None = None) -> Figure:
    """Draw a tornado diagram of a table from `epilib.sensitivity`.

    Each bar is the change in J, to first order, when one value rises or falls by the fraction
    `change`. The 20 longest bars are shown.
    """
    effects = (table.scaled * change).sort_values(key=abs)
    effects = effects[effects != 0].tail(MAX_BARS)
    figure, grid = panels(1, 1, (6.6, 1.3 + 0.24 * len(effects)), title)
    axes, rows = grid[0, 0], np.arange(len(effects))
    axes.barh(rows, effects, color=COLOURS[1], label=f"value {100 * change:g}% higher")
    axes.barh(rows, -effects, color=COLOURS[0], label=f"value {100 * change:g}% lower")
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(rows, list(map(str, effects.index)))
    axes.set(xlabel="change in J, to first order")
    axes.xaxis.set_major_formatter(plain_numbers())
    axes.locator_params(axis="x", nbins=5)
    axes.legend(loc="lower right")
    return figure
