"""Cost-effectiveness: which strategies are worth their cost, and at what price."""

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epilib import display
from epilib.core.problem import Problem
from epilib.core.terms import Meaning
from epilib.core.values import hint, number, numbers
from epilib.readers import read_strategies
from epilib.solver import (
    ConvergenceError,
    InfeasibleError,
    Objective,
    read_controls,
    simulate,
    solve,
)

MAX_CONTROLS = 8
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
Point = tuple[float, float]  # a cost and an effect
warn = partial(warnings.warn, category=RuntimeWarning, stacklevel=2)


def icer(table: Any, willingness: float | None = None, *, acer: bool | str = False) -> pd.DataFrame:
    """Incremental cost-effectiveness ratios, from a DataFrame or file of strategy, cost and effect.

    The rows come back in order of cost, with `status`: "D" if another strategy costs no more and
    does no less, "ED" if a mix of two others beats it, and otherwise "ND". Only the "ND" rows,
    the frontier, have `incremental_cost`, `incremental_effect` and `icer`, each against the one
    before. The cheapest has none, so add "no control" (0, 0) if you want that comparison.
    Identical strategies share one status and ratio.

    willingness: to pay for a unit of effect. Adds `net_benefit` = willingness · effect − cost.
    acer: adds `acer`, the average cost of a unit of effect, against the strategy named here. True
        means "no control", or (0, 0) if there is none. A strategy that does no better has none.
    """
    attrs = dict(getattr(table, "attrs", {}))
    if {"strategy", "cost", "effect"} <= set(getattr(table, "columns", ())):
        attrs.setdefault("read", "")  # there was nothing to find out
    table = read_strategies(table).sort_values(
        ["cost", "effect"], ascending=[True, False], kind="stable", ignore_index=True
    )
    points = list(zip(table.cost, table.effect, strict=True))
    status = _statuses(points)
    frontier = [point for point in status if status[point] == "ND"]
    steps = {b: (b[0] - a[0], b[1] - a[1], _ratio(a, b)) for a, b in itertools.pairwise(frontier)}
    table[["incremental_cost", "incremental_effect", "icer"]] = [
        steps.get(p, (math.nan,) * 3) for p in points
    ]
    table["status"] = [status[point] for point in points]
    if acer is not False:
        table["acer"] = _average_ratios(table, acer)
    if willingness is not None:
        table["net_benefit"] = number("willingness", willingness, 0) * table.effect - table.cost
    table.attrs = table.attrs | attrs
    return display.with_html(table, _explained)


def _statuses(points: list[Point]) -> dict[Point, str]:
    """For points in order of cost, and at equal cost the most effective first."""
    status, frontier = {}, list[Point]()
    for point in dict.fromkeys(points):
        if frontier and point[1] <= frontier[-1][1]:
            status[point] = "D"
            continue
        while len(frontier) > 1:
            if _ratio(*frontier[-2:]) <= _ratio(frontier[-1], point) * (1 + 1e-12):
                break
            status[frontier.pop()] = "ED"
        status[point] = "ND"
        frontier.append(point)
    return status


def _average_ratios(table: pd.DataFrame, against: bool | str) -> pd.Series:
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


def _explained(table: pd.DataFrame) -> str:
    """The table as a notebook shows it: its columns and statuses in words."""
    words = table.attrs.get("meanings", {}) | COLUMNS
    columns = [f"{name}: {text}" for name, text in words.items() if name in table]
    statuses = [f"{k}, {': '.join(STATUSES[k])}" for k in table.status.unique()]
    shown = table.assign(status=[f"{k}, {STATUSES[k][0]}" for k in table.status])
    notes = "\n".join(columns), "\n".join(statuses), table.attrs.get("read", "")
    return display.card("Cost-effectiveness", shown, *notes)


def _ratio(a: Point, b: Point) -> float:
    return (b[0] - a[0]) / (b[1] - a[1])


def best_strategy(table: Any, willingness: float) -> str:
    """The strategy with the highest willingness · effect − cost. A tie goes to the cheaper."""
    table = icer(table, number("willingness", willingness, 0))
    return table.strategy[table.net_benefit[table.status == "ND"].idxmax()]


def strategies(
    problem: Problem, options: Mapping[str, Sequence[str]] | None = None
) -> pd.DataFrame:
    """Solve a problem with different sets of its controls, and return the table that `icer` takes.

    cost is a run's `spending`, and effect the `cases` that it averts (see Problem). The problem's
    words for the two are in `attrs["meanings"]`.
    options: the controls of each strategy, by its name; by default every combination.
    A strategy that cannot keep the problem's limits is left out, with a warning.
    """
    if options is None:
        if len(problem.controls) > MAX_CONTROLS:
            raise ValueError(
                f"there are over {MAX_CONTROLS} controls to combine; name the options to compare"
            )
        sizes = range(1, len(problem.controls) + 1)
        options = {
            "+".join(use): use for k in sizes for use in itertools.combinations(problem.controls, k)
        }
    options = {name: [use] if isinstance(use, str) else use for name, use in options.items()}
    if len(options.get(NO_CONTROL, ())):
        raise ValueError("the strategy 'no control' uses a control; give it another name")
    without, runs, left_out = simulate(problem, times=[0]).attrs, {}, {}
    for name, use in options.items():
        try:
            if len(use):
                runs[name] = solve(problem.replace(use=use), times=[0]).attrs
        except InfeasibleError as error:
            left_out[name] = error
        except ConvergenceError as error:
            error.add_note(f"This was the strategy {name!r}; leave it out with options=.")
            raise
    if left_out and not runs:
        raise [*left_out.values()][-1]
    if left_out:
        warn(f"these strategies cannot keep the limits, and are left out: {', '.join(left_out)}")
    if problem.budgets and not _is_feasible_idle(problem):
        warn("'no control' breaks the limits; it is listed for comparison, and is no option")
    rows = [
        (name, run["spending"], without["cases"] - run["cases"])
        for name, run in ({NO_CONTROL: without} | runs).items()
    ]
    table = pd.DataFrame(rows, columns=["strategy", "cost", "effect"])
    cost = problem.meanings.get("spending", Meaning("cost of the controls"))
    cases = problem.meanings.get("cases", Meaning("burden"))
    averted = Meaning(f"{cases.text} averted", cases.unit)
    table.attrs["meanings"] = {"cost": str(cost), "effect": str(averted)}
    return table


def _is_feasible_idle(problem: Problem) -> bool:
    objective = Objective.of(problem)
    return objective.is_feasible(objective.forward(read_controls(objective.bounds, {})))


def acceptability(runs: xr.Dataset, willingness: Any) -> pd.DataFrame:
    """For each willingness to pay (rows), the share of draws in which each strategy is best.

    runs: a `scan` over a table of draws and one keyword, which names the strategies. A draw in
    which any strategy failed is left out; `attrs["draws"]` counts the others. Ties are shared.
    """
    dims = [dim for dim in runs["spending"].dims if dim != "draw"]
    if "draw" not in runs["spending"].dims or len(dims) != 1:
        raise ValueError(
            "runs must be a scan over draws and one keyword, such as strategy=[0, 1, 2]"
        )
    whole = runs[["spending", "cases"]].dropna("draw").transpose("draw", dims[0])
    if not whole.sizes["draw"]:
        raise ValueError("every draw has a failed point; read the scan's `reason`")
    prices = np.atleast_1d(numbers("willingness", willingness, 0))
    loss = whole["spending"].values + prices[:, None, None] * whole["cases"].values
    best = loss == loss.min(axis=2, keepdims=True)
    shares = (best / best.sum(axis=2, keepdims=True)).mean(axis=1)
    table = pd.DataFrame(
        shares, pd.Index(prices, name="willingness"), pd.Index(runs[dims[0]].values, name=dims[0])
    )
    table.attrs["draws"] = whole.sizes["draw"]
    return table
