"""How results depend on parameters: bifurcation diagrams, sensitivities, and contours of scans."""

from __future__ import annotations

import json
import math

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.container import BarContainer

from epilib.analysis.dynamics.equilibria import tabulate_totals
from epilib.analysis.dynamics.reproduction import R0
from epilib.core.values import hint
from epilib.plot import words
from epilib.plot.style import (
    COLOURS,
    Figure,
    format_axes,
    format_tick,
    legend,
    panels,
    set_labels,
    typeset,
    with_style,
)

LINE_STYLES = {"stable": "-", "unstable": "--", "neutral": ":", "unknown": "-."}
# With fewer values than this, the straight lines between them show, so the values are marked.
MIN_VALUES_FOR_CURVE = 20
MAX_BARS = 20  # in a tornado diagram; more would not fit on a page
CONTOUR_BANDS = 12  # about as many shades as a reader can match to the colour bar


@with_style
def equilibria(
    found: xr.Dataset, of: str = "infected", *, title: str | None = None, ax: Axes | None = None
) -> Figure:
    """Draw a bifurcation diagram. Stable branches are solid, and unstable ones are dashed.

    The lines join computed equilibria. These include the ones with which `epilib.equilibria`
    located each bifurcation, so branches meet at a fold and at the threshold.

    Parameters
    ----------
    found : xarray.Dataset
        The result of `epilib.equilibria` against a parameter or a control. If that was given
        `transmission` or `new_infections`, the horizontal axis is R₀.
    of : str, default "infected"
        The compartment to draw, summed over the places. By default it is all the infected.
    title : str, optional
        A title for the figure.
    ax : matplotlib.axes.Axes, optional
        Matplotlib axes to draw in, in place of a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> def sis(x, u, p, space):
    ...     return {"I": p.beta * (1 - x.I) * x.I - p.gamma * x.I}
    >>> problem = epilib.Problem(
    ...     epilib.ODE(sis, dt=0.25), steps=40, cost=lambda x, p: x.I,
    ...     initial={"I": 0.01}, parameters={"beta": 0.4, "gamma": 0.2},
    ... )
    >>> found = epilib.equilibria(problem, ["I"], transmission=["beta"], beta=[0.1, 0.3, 0.5])
    >>> figure = epilib.plot.equilibria(found)
    """
    against = getattr(found, "attrs", {}).get("against")
    if not against:
        raise ValueError(
            "give equilibria against a parameter or a control, as equilibria(..., beta=values) or "
            "equilibria(..., controls={'v': values})"
        )
    table = tabulate_totals(found)
    numeric = table.select_dtypes(float)
    if of not in numeric:
        raise ValueError(
            f"the equilibria have no {of!r}. {hint(of, numeric)}. For R₀ on the "
            "horizontal axis, give epilib.equilibria transmission=['beta']"
        )
    listed, has_r0 = table[against], "reproduction_number" in table
    # The finer table holds only if the user has neither changed the numbers nor chosen among them.
    finer = pd.DataFrame(json.loads(found.attrs.get("branches", "{}")))
    if of in finer and np.array_equal(finer[of][finer[against].isin(listed)], table[of]):
        table = finer[finer[against].between(listed.min(), listed.max())]
    figure, [axes] = panels(1, 1, (6.6, 3.7), title, ax)
    lines = {}
    for (kind, stability), rows in table.sort_values([against, of]).groupby(["kind", "stability"]):
        if stability == "neutral" and len(rows) == 1 < len(table):
            continue  # This is a bifurcation point, and no branch.
        # All branches end where their number changes, as at a fold. Until then, the lowest
        # equilibria form one branch, the next lowest another, and so on.
        counts = rows[against].value_counts().reindex(np.unique(table[against]))
        stretch = rows[against].map((counts != counts.shift()).cumsum())
        for _, branch in rows.groupby([stretch, rows.groupby(against).cumcount()]):
            [lines[f"{kind}, {stability}"]] = axes.plot(
                branch["reproduction_number" if has_r0 else against],
                branch[of],
                LINE_STYLES[stability],
                color=COLOURS[kind == "endemic"],
                marker="." if listed.nunique() < MIN_VALUES_FOR_CURVE else "",
            )
    set_labels(axes, x="R0" if has_r0 else against, y=f"{of} at equilibrium", symbols=True)
    format_axes(axes, 7)
    legend(ax or figure, lines.values(), lines, below=True)
    return figure


@with_style
def tornado(
    table: pd.DataFrame | pd.Series | R0,
    change: float = 0.1,
    *,
    title: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the sensitivity of J, or of R₀, as a bar for each parameter.

    The 20 longest bars are shown, and a parameter with no effect is left out.

    Parameters
    ----------
    table : pandas.DataFrame, pandas.Series or R0
        The table of `epilib.sensitivity`. Each bar is then the change in J, to first order, when
        one value rises or falls by the fraction `change`. Or the result of `epilib.r0`, or its
        `indices`. Each bar is then the index (p / R₀) · ∂R₀/∂p.
    change : float, default 0.1
        That fraction. It does not apply to R₀.
    title : str, optional
        A title for the figure.
    ax : matplotlib.axes.Axes, optional
        Matplotlib axes to draw in, in place of a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> def sis(x, u, p, space):
    ...     return {"I": p.beta * (1 - x.I) * x.I - p.gamma * x.I}
    >>> problem = epilib.Problem(
    ...     epilib.ODE(sis, dt=0.25), steps=40, cost=lambda x, p: x.I,
    ...     initial={"I": 0.01}, parameters={"beta": 0.4, "gamma": 0.2},
    ... )
    >>> figure = epilib.plot.tornado(epilib.r0(problem, ["I"], ["beta"]))
    """
    rows: pd.DataFrame | pd.Series = getattr(table, "indices", table)
    is_of_r0 = not hasattr(rows, "scaled")
    if is_of_r0 and getattr(rows, "name", None) != "index":
        raise ValueError(
            "give the table of epilib.sensitivity, or the result of epilib.r0 or its indices; "
            "draw the table of epilib.prcc with plot.prcc"
        )
    effects = rows if is_of_r0 else rows.scaled * change
    effects = effects[abs(effects) > 0].sort_values(key=abs).tail(MAX_BARS)
    figure, [axes] = panels(1, 1, (6.6, 1.3 + 0.24 * len(effects)), title, ax)
    format_axes(axes, 5)
    if is_of_r0:
        axes.bar_label(_draw_bars(axes, effects), effects.round(3).map(format_tick), padding=3)
        axes.margins(x=0.3)
    else:
        _draw_bars(axes, effects, COLOURS[1], f"value {100 * change:g}% higher")
        _draw_bars(axes, -effects, COLOURS[0], f"value {100 * change:g}% lower")
        axes.legend(loc="lower right")
    set_labels(axes, x="sensitivity index of R₀" if is_of_r0 else "change in J, to first order")
    return figure


@with_style
def prcc(table: pd.DataFrame, *, title: str | None = None, ax: Axes | None = None) -> Figure:
    """Draw partial rank correlations as bars with 95% intervals, in a panel for each output.

    Parameters
    ----------
    table : pandas.DataFrame
        The table of `epilib.prcc`, or rows of it such as `table.loc[["peak"]]`.
    title : str, optional
        A title for the figure.
    ax : matplotlib.axes.Axes, optional
        Matplotlib axes to draw in, if there is one output.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> problem = epilib.Problem(
    ...     lambda x, u, p, space: {"I": p.growth * x.I},
    ...     steps=2, initial={"I": 1}, parameters={"growth": 2}, cost=lambda x, p: x.I,
    ... )
    >>> draws = epilib.latin_hypercube({"growth": (1, 3), "initial_I": (1, 2)}, 50)
    >>> runs = epilib.scan(problem.replace, draws, options={"simulate": True}, progress=False)
    >>> figure = epilib.plot.prcc(epilib.prcc(runs))
    """
    if getattr(getattr(table, "index", None), "names", None) != ["output", "parameter"]:
        raise ValueError("give the table of epilib.prcc; choose rows of it with .loc[['peak']]")
    outputs = table.index.unique("output")
    order = table.prcc.abs().groupby("parameter").max().sort_values().index
    height = math.ceil(len(outputs) / 3) * (1.1 + 0.24 * len(order))
    figure, grid = panels(len(outputs), min(len(outputs), 3), (6.6, height), title, ax, sharey=True)
    for axes, output in zip(grid, outputs, strict=True):
        rows = table.xs(output).reindex(order)
        _draw_bars(axes, rows.prcc)
        axes.hlines(axes.get_yticks(), rows.lower, rows.upper, color="black", linewidth=1)
        axes.set_xlim(-1.03, 1.03)
        set_labels(axes, str(output), "PRCC, with 95% interval")
    return figure


def _draw_bars(axes: Axes, values: pd.Series, colour: str = "", label: str = "") -> BarContainer:
    """Draw a named bar for each value, from the bottom up. By default its sign gives its colour."""
    rows = range(len(values))
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(rows, [typeset(str(name)) for name in values.index], parse_math=True)
    colours = colour or np.where(values > 0, COLOURS[1], COLOURS[0])
    return axes.barh(rows, values, 0.7, color=colours, label=label)


def draw_contours(
    scan: xr.Dataset, name: str, level: float | None, title: str | None, ax: Axes | None
) -> Figure:
    """Draw a variable of a scan over two parameters as filled contours, for `plot.maps`."""
    values = words.variable(scan, name).squeeze()
    if values.ndim != 2 or any(values[key].dtype.kind not in "fiu" for key in values.dims):
        raise ValueError(
            f"contours need a scan over two lists of numbers, and {name} is over {values.dims}. "
            "Choose one value of any other, as in scan.sel(steps=300). Over one parameter, "
            f"scan[{name!r}].plot() draws a line"
        )
    x, y = map(str, values.dims)
    values = values.sortby([x, y])
    surface = values[x], values[y], values.T
    label = "J" if name == "objective" else str(words.meaning(scan, name))
    if name in ("r0", "R0", "R₀"):
        label, level = "R₀", 1 if level is None else level
    figure, [axes] = panels(1, 1, (5.4, 4.1), title, ax)
    bands = axes.contourf(*surface, CONTOUR_BANDS, cmap="YlOrRd")
    figure.colorbar(bands, label=label, format=format_tick)
    if level is not None:
        line = axes.contour(*surface, [level], colors="black")
        axes.clabel(line, fmt={level: f"{label} = {format_tick(level)}"})
    set_labels(axes, x=x, y=y, symbols=True)
    return figure
