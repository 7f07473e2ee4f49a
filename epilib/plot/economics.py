"""Cost-effectiveness and sensitivity."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from epilib.analysis.costeffect import best_strategy, icer
from epilib.plot.style import COLOURS, Figure, legend, panels, plain_numbers, styled
from epilib.plot.words import shortened, wrapped

STATUS = {
    "ND": ("on the frontier", "o", COLOURS[0]),
    "ED": ("extendedly dominated", "^", COLOURS[5]),
    "D": ("dominated", "x", "0.45"),
}


@styled
def plane(table: Any, willingness: float | None = None, *, title: str | None = None) -> Figure:
    """The cost-effectiveness plane of a table as `icer` takes it, with its frontier.

    Given a willingness to pay, a dashed line of that slope touches the best strategy. The axes are
    labelled from `table.attrs["meanings"]`, which `epilib.strategies` fills.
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
    axes.set(xlabel=wrapped(labels["effect"], 80), ylabel=wrapped(labels["cost"], 50))
    axes.xaxis.set_major_formatter(plain_numbers())
    axes.yaxis.set_major_formatter(plain_numbers())
    axes.locator_params(axis="x", nbins=6)
    handles, entries = axes.get_legend_handles_labels()
    legend(figure, handles, entries, below=True)
    _name_points(axes, table)
    return figure


def _name_points(axes: Axes, table: pd.DataFrame) -> None:
    """Put each name on the side of its point that is most clear of other points and names."""
    width, height = 370, 230  # of the axes, in points, nearly
    axes.autoscale_view()
    points = axes.transLimits.transform(table[["effect", "cost"]].to_numpy()) * [width, height]
    taken = [(x, y, 4.0) for x, y in points]  # centre and half width
    for (x, y), row in zip(points, table.itertuples(), strict=True):
        name = shortened(str(row.strategy), 32)
        half = 2.4 * max(map(len, name.split("\n")))
        sides = [
            (half + 6, -5),
            (-half - 6, 5),
            (0, 10),
            (0, -11),
            (half + 6, 6),
            (-half - 6, -6),
            (0, 20),
            (0, -21),
        ]
        clashes = [
            sum(abs(x + dx - a) < half + c and abs(y + dy - b) < 8 for a, b, c in taken)
            + 2 * (not half <= x + dx <= width + 10 - half)
            for dx, dy in sides
        ]
        dx, dy = sides[int(np.argmin(clashes))]
        taken.append((x + dx, y + dy, half))
        at: Any = (row.effect, row.cost)
        axes.annotate(
            name,
            at,
            (dx, dy),
            textcoords="offset points",
            ha="center",
            va="center",
            size=8,
        )


@styled
def acceptability(shares: pd.DataFrame, *, title: str | None = None) -> Figure:
    """The curves of `epilib.acceptability`. `attrs["meanings"]["effect"]` names the effect."""
    effect = shares.attrs.get("meanings", {}).get("effect", "effect")
    figure, grid = panels(1, 1, (6.6, 3.7), title)
    axes = grid[0, 0]
    lines = axes.plot(shares.index, shares.to_numpy())
    axes.set(
        xlabel=wrapped(f"willingness to pay per unit of {effect}", 70),
        ylabel="share of draws in which it is best",
        ylim=(-0.02, 1.02),
    )
    axes.margins(x=0)
    axes.xaxis.set_major_formatter(plain_numbers())
    legend(figure, lines, [*map(str, shares.columns)])
    return figure


@styled
def tornado(table: pd.DataFrame, change: float = 0.1, *, title: str | None = None) -> Figure:
    """From `epilib.sensitivity`: how J moves, to first order, as each value moves by `change`."""
    moves = (table.scaled * change).sort_values(key=abs)
    moves = moves[moves != 0].tail(20)
    figure, grid = panels(1, 1, (6.6, 1.3 + 0.24 * len(moves)), title)
    axes, rows = grid[0, 0], np.arange(len(moves))
    axes.barh(rows, moves, color=COLOURS[1], label=f"value {100 * change:g}% higher")
    axes.barh(rows, -moves, color=COLOURS[0], label=f"value {100 * change:g}% lower")
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(rows, list(map(str, moves.index)))
    axes.set(xlabel="change in J, to first order")
    axes.xaxis.set_major_formatter(plain_numbers())
    axes.locator_params(axis="x", nbins=5)
    axes.legend(loc="lower right")
    return figure
