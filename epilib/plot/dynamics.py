"""Bifurcation diagrams, and bar charts of partial rank correlation coefficients."""

import math
from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import linear_sum_assignment

from epilib.core.values import hint
from epilib.plot.style import COLOURS, Figure, panels, plain_numbers, with_style

LINE_STYLES = {"stable": "-", "unstable": "--", "neutral": ":", "unknown": "-."}
KIND_COLOURS = {"disease-free": COLOURS[0], "endemic": COLOURS[1]}


@with_style
def equilibria(found: xr.Dataset, of: str = "infected", *, title: str | None = None) -> Figure:
    """Draw a bifurcation diagram. Stable branches are solid, and unstable ones are dashed.

    Parameters
    ----------
    found
        The result of `epilib.equilibria` against a parameter or a control.
    of
        The compartment to draw, summed over the places. By default it is all the infected.
    title
        A title for the figure.
    """
    against = getattr(found, "attrs", {}).get("against")
    if not against:
        raise ValueError(
            "give equilibria against a parameter or a control, as equilibria(..., beta=values) or "
            "equilibria(..., controls={'v': values})"
        )
    numeric = [str(name) for name, values in found.items() if values.dtype.kind == "f"]
    if of not in numeric:
        raise ValueError(f"the equilibria have no {of!r}. {hint(of, numeric)}")
    totals = found[numeric].sum([dim for dim in found.dims if dim != "equilibrium"], skipna=False)
    table = totals.assign(kind=found.kind, stability=found.stability).to_dataframe()
    figure, grid = panels(1, 1, (6.6, 3.9), title)
    axes, lines = grid[0, 0], {}
    for (kind, stability), rows in table.groupby(["kind", "stability"]):
        for branch in _join_branches(rows, against, np.unique(table[against]), numeric):
            [line] = axes.plot(
                branch[against],
                branch[of],
                LINE_STYLES[str(stability)],
                color=KIND_COLOURS[str(kind)],
                marker="o",
                markersize=3,
                markerfacecolor=KIND_COLOURS[str(kind)] if stability == "stable" else "white",
                markeredgewidth=0.7,
                linewidth=1.1,
            )
            lines[f"{kind}, {stability}"] = line
    axes.set(xlabel=against, ylabel=f"{of} at equilibrium")
    axes.xaxis.set_major_formatter(plain_numbers())
    axes.yaxis.set_major_formatter(plain_numbers())
    axes.locator_params(axis="x", nbins=7)
    columns = 2 if len(lines) == 4 else 3  # so that no entry stands alone in its row
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=columns, handlelength=3)
    return figure


def _join_branches(
    rows: pd.DataFrame, against: str, values: np.ndarray, columns: list[str]
) -> Iterator[pd.DataFrame]:
    """Yield the branches that these equilibria form, each as a table.

    Each equilibrium is joined to the nearest one at the next value. Where the number of equilibria
    changes, as it does at a fold, all branches end and new ones begin.
    """
    states = rows[[name for name in columns if name != "eigenvalue"]].fillna(0)
    states = states / (states.abs().max() + 1e-300)
    branches: list[list[Hashable]] = []
    for value in values:
        here = rows.index[rows[against] == value]
        if len(here) != len(branches):
            yield from (rows.loc[branch] for branch in branches)
            branches = [[row] for row in here]
            continue
        ends = states.loc[[branch[-1] for branch in branches]].to_numpy()
        distances = abs(ends[:, None] - states.loc[here].to_numpy()).sum(axis=2)
        for branch, row in zip(*linear_sum_assignment(distances), strict=True):
            branches[branch].append(here[row])
    yield from (rows.loc[branch] for branch in branches)


@with_style
def prcc(table: pd.DataFrame, *, title: str | None = None) -> Figure:
    """Draw the table of `epilib.prcc` as bars with 95% intervals, in a panel for each output."""
    if getattr(getattr(table, "index", None), "names", None) != ["output", "parameter"]:
        raise ValueError("give the table of epilib.prcc; choose rows of it with .loc[['peak']]")
    outputs = table.index.unique("output")
    order = table.prcc.abs().groupby("parameter", sort=False).max().sort_values().index
    columns = min(len(outputs), 3)
    panel_rows = math.ceil(len(outputs) / columns)
    height = panel_rows * (0.9 + 0.24 * len(order))
    size = (6.6, height + 0.3 * bool(title))
    figure, grid = panels(panel_rows, columns, size, title, sharey=True)
    for axes, output in zip(grid.flat, outputs, strict=False):
        rows, at = table.xs(output).reindex(order), np.arange(len(order))
        axes.barh(at, rows.prcc, 0.7, color=np.where(rows.prcc > 0, COLOURS[1], COLOURS[0]))
        axes.hlines(at, rows.lower, rows.upper, color="black", linewidth=1)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_yticks(at, [*map(str, order)])
        axes.set(title=str(output), xlim=(-1.03, 1.03), xlabel="PRCC, with 95% interval")
    for axes in grid.flat[len(outputs) :]:
        axes.remove()
    return figure
