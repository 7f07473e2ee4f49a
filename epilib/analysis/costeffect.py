"""Cost-effectiveness: which strategies are worth their cost, and at what willingness to pay.

`epilib.solver.split` decides which part of a run's J is spending, and which is health.
"""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from os import PathLike
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from epilib import display
from epilib.core.problem import Problem
from epilib.core.terms import Meaning
from epilib.core.values import hint, number, numbers
from epilib.readers import read_strategies
from epilib.solver import (
    AMBIGUOUS,
    ConvergenceError,
    InfeasibleError,
    Objective,
    Split,
    read_controls,
    simulate,
    solve,
)

MAX_CONTROLS = 8  # their combinations take 255 solves
ROUNDING = 1e-12  # a strategy this close to the line between two others stays on the frontier
NO_CONTROL = "no control"
STATUSES = {
    "ND": ("not dominated", "on the frontier, and the best choice at some willingness to pay"),
    "ED": ("extendedly dominated", "a mix of two other strategies does as much for less"),
    "D": ("dominated", "another strategy costs no more and does no less"),
}
COLUMNS = {
    "icer": "the cost of each further unit of effect, against the one before on the frontier",
    "acer": "the average cost of a unit of effect",
    "net_benefit": "the effect at the willingness to pay, less the cost",
}
Table: TypeAlias = pd.DataFrame | str | PathLike[str]
Point = tuple[float, float]  # a cost and an effect
warn = partial(warnings.warn, category=RuntimeWarning, stacklevel=2)


def icer(
    table: Table, willingness: float | None = None, *, acer: bool | str = False
) -> pd.DataFrame:
    """Compute incremental cost-effectiveness ratios (ICERs), and mark the dominated strategies.

    A strategy is *dominated* if another costs no more and does no less. It is *extendedly
    dominated* if a mix of two others beats it. The remaining strategies form the frontier, and each
    is compared with the next cheaper one on it::

        ICER = (cost − previous cost) / (effect − previous effect)

    Parameters
    ----------
    table : pandas.DataFrame or path
        A DataFrame or a file with a strategy, a cost and an effect in each row, such as the result
        of `strategies`. A file is read by `read_strategies`.
    willingness : float, optional
        The amount that one would pay for a unit of effect. It adds the column `net_benefit`, which
        is willingness · effect − cost.
    acer : bool or str, default False
        Adds the column `acer`, the average cost of a unit of effect, compared with the strategy
        that is named here. True means "no control", or a cost and an effect of 0 if there is no
        such row. A strategy that does no better than that one gets NaN.

    Returns
    -------
    pandas.DataFrame
        The strategies in order of cost. The `status` is "D" (dominated), "ED" (extendedly
        dominated) or "ND" (not dominated). Only the "ND" rows have an `incremental_cost`, an
        `incremental_effect` and an `icer`. The cheapest of them has none, so include a row for no
        control if you want that comparison. Identical strategies share one status and ratio. The
        table's `to_latex()` writes it for a paper.

    Examples
    --------
    Masks avert a case for 30, but the vaccine does so for 20 and averts more.

    >>> table = pd.DataFrame(
    ...     {"strategy": ["none", "masks", "vaccine"], "cost": [0, 300, 400], "effect": [0, 10, 20]}
    ... )
    >>> epilib.icer(table)[["strategy", "icer", "status"]]
      strategy  icer status
    0     none   NaN     ND
    1    masks   NaN     ED
    2  vaccine  20.0     ND
    """
    attrs = dict(getattr(table, "attrs", {}))
    if {"strategy", "cost", "effect"} <= set(getattr(table, "columns", ())):
        attrs.setdefault("read", "")  # the usual names need no note on how they were read
    table = read_strategies(table).sort_values(
        ["cost", "effect"], ascending=[True, False], kind="stable", ignore_index=True
    )
    points = list(zip(table.cost, table.effect, strict=True))
    status = _find_frontier(points)
    frontier = [point for point in status if status[point] == "ND"]
    pairs = itertools.pairwise(frontier)
    increments = {b: (b[0] - a[0], b[1] - a[1], _ratio(a, b)) for a, b in pairs}
    table[["incremental_cost", "incremental_effect", "icer"]] = [
        increments.get(p, (math.nan,) * 3) for p in points
    ]
    table["status"] = [status[point] for point in points]
    if acer is not False:
        table["acer"] = _average_ratios(table, acer)
    if willingness is not None:
        table["net_benefit"] = number("willingness", willingness, 0) * table.effect - table.cost
    table.attrs = table.attrs | attrs
    return display.with_formats(table, _to_html)


def _find_frontier(points: list[Point]) -> dict[Point, str]:
    """Return each point's status. The frontier is the lower convex hull, by the monotone chain.

    The points must be in order of cost, and at equal cost the most effective first.
    """
    status, frontier = {}, list[Point]()
    for point in dict.fromkeys(points):
        if frontier and point[1] <= frontier[-1][1]:
            status[point] = "D"
            continue
        while len(frontier) > 1:
            if _ratio(*frontier[-2:]) <= _ratio(frontier[-1], point) * (1 + ROUNDING):
                break
            status[frontier.pop()] = "ED"
        status[point] = "ND"
        frontier.append(point)
    return status


def _average_ratios(table: pd.DataFrame, against: bool | str) -> pd.Series:
    """Return each strategy's extra cost per unit of extra effect, against one comparator."""
    names = list(table.strategy)
    if against is not True and against not in names:
        raise ValueError(f"acer is {against!r}; give True, or a strategy. {hint(against, names)}")
    name = NO_CONTROL if against is True else against
    cost, effect = table.loc[names.index(name), ["cost", "effect"]] if name in names else (0, 0)
    gained = table.effect - effect
    if name not in names and (gained < 0).all():
        raise ValueError(
            f"every effect is below 0; name the strategy to compare with, as acer={names[0]!r}"
        )
    return (table.cost - cost) / gained.where(gained > 0)


def _to_html(table: pd.DataFrame) -> str:
    """Show the table in a notebook, with its columns, statuses and origin explained below it."""
    words = table.attrs.get("meanings", {}) | COLUMNS
    columns = [f"{name}: {text}" for name, text in words.items() if name in table]
    statuses = [f"{k}, {': '.join(STATUSES[k])}" for k in table.status.unique()]
    shown = table.assign(status=[f"{k}, {STATUSES[k][0]}" for k in table.status])
    origin = [table.attrs.get(key, "") for key in ("split", "read")]
    notes = "\n".join(columns), "\n".join(statuses), *origin
    return display.card("Cost-effectiveness", shown, *notes)


def _ratio(a: Point, b: Point) -> float:
    return (b[0] - a[0]) / (b[1] - a[1])


def best_strategy(table: Table, willingness: float) -> str:
    """Name the strategy with the highest net benefit, which is willingness · effect − cost.

    Parameters
    ----------
    table : pandas.DataFrame or path
        The strategies, in any form that `icer` takes.
    willingness : float
        The amount that one would pay for a unit of effect.

    Returns
    -------
    str
        The name of the strategy. A tie goes to the cheaper one. "no control" is not chosen if
        `strategies` found that it breaks the problem's budgets.

    Examples
    --------
    >>> table = pd.DataFrame({"strategy": ["none", "vaccine"], "cost": [0, 400], "effect": [0, 20]})
    >>> epilib.best_strategy(table, willingness=15), epilib.best_strategy(table, willingness=25)
    ('none', 'vaccine')
    """
    table = icer(table)
    options = table[~table.strategy.isin(table.attrs.get("infeasible", []))]
    table = icer(options, number("willingness", willingness, 0))
    return table.strategy[table.net_benefit[table.status == "ND"].idxmax()]


def strategies(
    problem: Problem, options: Mapping[str, Sequence[str]] | None = None
) -> pd.DataFrame:
    """Solve a problem with different sets of its controls, and tabulate their costs and effects.

    A strategy's cost is the `spending` of its optimal run. Its effect is the fall in `cases` from
    the run without control. Unless the problem defines those two, J is split into them: the
    controls' prices, and whatever the controls add to `cost`, count as spending, and the rest of J
    counts as cases. docs/own_study.md gives the details.

    Parameters
    ----------
    problem : Problem
        The model, its controls and its cost.
    options : dict, optional
        The controls of each strategy, by its name, as in `{"both": ["vaccine", "masks"]}`. By
        default every combination is a strategy, which is allowed for up to 8 controls.

    Returns
    -------
    pandas.DataFrame
        The table that `icer` takes, with the columns `strategy`, `cost` and `effect`. Its first row
        is "no control". `attrs["meanings"]` has the problem's words for the cost and the effect,
        and `attrs["split"]` says how J was split into the two.

    Raises
    ------
    ValueError
        If J cannot be split unambiguously. Give the problem `cases=` and `spending=` then.

    Warns
    -----
    RuntimeWarning
        If a strategy cannot keep the problem's budgets, and is therefore left out. Also if "no
        control" breaks them; that row stays for comparison, but `best_strategy` skips it.

    Examples
    --------
    >>> def sir(x, u, p, space):
    ...     infections = p.beta * x.S * x.I
    ...     return {"S": -infections - u.vaccine * x.S, "I": infections - p.gamma * x.I}
    >>> problem = epilib.Problem(
    ...     epilib.ODE(sir, dt=0.5), steps=100, cost=lambda x, p: x.I,
    ...     initial={"S": 0.99, "I": 0.01}, parameters={"beta": 0.3, "gamma": 0.1},
    ...     controls={"vaccine": epilib.Control(upper=0.1, price=100)},
    ... )
    >>> epilib.strategies(problem).round(1)
         strategy  cost  effect
    0  no control   0.0     0.0
    1     vaccine   1.6     6.2
    """
    if options is None:
        if len(problem.controls) > MAX_CONTROLS:
            raise ValueError(
                f"there are over {MAX_CONTROLS} controls to combine; name the options to compare"
            )
        options = {"+".join(use): use for use in list_combinations(list(problem.controls))}
    options = {name: [use] if isinstance(use, str) else use for name, use in options.items()}
    if len(options.get(NO_CONTROL, ())):
        raise ValueError("the strategy 'no control' uses a control; give it another name")
    without, runs, left_out = simulate(problem, times=[0]), {}, {}
    require_split(without)
    for name, use in options.items():
        try:
            if len(use):
                runs[name] = solve(problem.replace(use=use), times=[0])
        except InfeasibleError as error:
            left_out[name] = error
        except ConvergenceError as error:
            error.add_note(f"This was the strategy {name!r}; leave it out with options=.")
            raise
    if left_out and not runs:
        raise [*left_out.values()][-1]
    if left_out:
        warn(f"these strategies cannot keep the limits, and are left out: {', '.join(left_out)}")
    table = tabulate_strategies(problem, without, runs)
    if problem.budgets and not _is_feasible_without_control(problem):
        warn(
            "'no control' breaks the limits, so it is listed only as the comparator. A saved copy "
            "of the table does not record this; remove that row before choosing from the copy"
        )
        table.attrs["infeasible"] = [NO_CONTROL]
    return table


def list_combinations(controls: Sequence[str]) -> list[tuple[str, ...]]:
    """List every set of one or more controls, the smaller sets first."""
    sizes = range(1, len(controls) + 1)
    return [chosen for size in sizes for chosen in itertools.combinations(controls, size)]


def tabulate_strategies(
    problem: Problem, without: xr.Dataset, runs: Mapping[str, xr.Dataset]
) -> pd.DataFrame:
    """Return the cost and effect of the run `without` control, and of each strategy's run."""
    rows = []
    for name, run in {NO_CONTROL: without, **runs}.items():
        require_split(run)
        rows.append((name, run.attrs["spending"], without.attrs["cases"] - run.attrs["cases"]))
    table = pd.DataFrame(rows, columns=["strategy", "cost", "effect"])
    table.attrs["meanings"] = {k: str(meaning) for k, meaning in column_meanings(problem).items()}
    table.attrs["split"] = without.attrs.get("split", Split(problem).explanation)
    return display.with_formats(table)


def column_meanings(problem: Problem) -> dict[str, Meaning]:
    """Return the problem's words for a strategy's "cost" and "effect"."""
    cases = problem.meanings.get("cases", Meaning("burden"))
    return {
        "cost": problem.meanings.get("spending", Meaning("cost of the controls")),
        "effect": Meaning(f"{cases.text} averted", cases.unit),
    }


def require_split(result: xr.Dataset) -> None:
    """Raise if a run, or any point of a scan, has a J that could not be split."""
    for explanation in result.attrs.get("split", "").splitlines():
        if explanation.startswith(AMBIGUOUS):
            raise ValueError(explanation)


def _is_feasible_without_control(problem: Problem) -> bool:
    objective = Objective.of(problem)
    return objective.is_feasible(objective.forward(read_controls(objective.bounds, {})))


def acceptability(runs: xr.Dataset, willingness: ArrayLike) -> pd.DataFrame:
    """Compute the probability that each strategy is the best, at each willingness to pay.

    This is a probabilistic sensitivity analysis. In each draw of the uncertain parameters, the best
    strategy is the one with the lowest spending + willingness · cases. A tie is shared equally.

    Parameters
    ----------
    runs : xarray.Dataset
        The result of a `scan` over a table of draws and over one keyword, whose values name the
        strategies. A draw in which any strategy failed is left out.
    willingness : array-like
        One or more amounts that one would pay for a unit of effect.

    Returns
    -------
    pandas.DataFrame
        The share of the draws in which each strategy (column) is the best, for each willingness
        (row). `attrs["draws"]` counts the draws that were used. `plot.acceptability` draws it.

    Examples
    --------
    Masks cost 10, and halve a number of infections that is uncertain.

    >>> problem = epilib.Problem(
    ...     lambda x, u, p, space: {"I": x.I}, steps=1, initial={"I": 1}, parameters={"masks": 0},
    ...     cases=lambda x, u, p, space: (1 - p.masks / 2) * x.I,
    ...     spending=lambda x, u, p, space: 10 * p.masks,
    ... )
    >>> draws = pd.DataFrame({"initial_I": [4, 8, 12, 16]})
    >>> runs = epilib.scan(problem.replace, draws, masks=[0, 1], options={"simulate": True})
    >>> epilib.acceptability(runs, willingness=[1, 3, 6])
    masks           0     1
    willingness
    1.0          1.00  0.00
    3.0          0.25  0.75
    6.0          0.00  1.00
    """
    needs = "runs must be a scan over draws and one keyword, such as strategy=[0, 1, 2]"
    if not isinstance(runs, xr.Dataset) or not {"spending", "cases"} <= runs.keys():
        raise ValueError(
            f"{needs}: the Dataset that epilib.scan returns, with its `spending` and `cases`. "
            "For one table of costs and effects, use epilib.icer or epilib.best_strategy"
        )
    dims = [dim for dim in runs["spending"].dims if dim != "draw"]
    if "draw" not in runs["spending"].dims or len(dims) != 1:
        raise ValueError(needs)
    require_split(runs)
    complete = runs[["spending", "cases"]].dropna("draw").transpose("draw", dims[0])
    if not complete.sizes["draw"]:
        raise ValueError("every draw has a failed point; read the scan's `reason`")
    amounts = np.atleast_1d(numbers("willingness", willingness, 0))
    loss = complete["spending"].values + amounts[:, None, None] * complete["cases"].values
    is_best = loss == loss.min(axis=2, keepdims=True)
    shares = (is_best / is_best.sum(axis=2, keepdims=True)).mean(axis=1)
    table = pd.DataFrame(
        shares, pd.Index(amounts, name="willingness"), pd.Index(runs[dims[0]].values, name=dims[0])
    )
    table.attrs = {"draws": complete.sizes["draw"], "split": runs.attrs.get("split", "")}
    return table
