"""Read the costs and effects of strategies, for a cost-effectiveness table."""

from __future__ import annotations

import re
from typing import Literal

import numpy as np
import pandas as pd

from epilib import display
from epilib.core.values import choice
from epilib.readers import names
from epilib.readers.files import FileOptions, Source, open_sheet
from epilib.readers.reports import get_record, note, reader, warn
from epilib.readers.tables import Column

ROUNDING = 1e-3  # the relative error that a total of rounded numbers may have


@reader
def read_strategies(
    table: Source,
    *,
    strategy: str | None = None,
    cost: str | None = None,
    effect: str | None = None,
    better: Literal["higher", "lower"] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a table with the cost and the effect of each strategy.

    Parameters
    ----------
    table : pandas.DataFrame or path
        A DataFrame, or the path of a text or xlsx file of at most 50 MB. Costs and effects may be
        negative, but not missing. A row that is the total of the others is refused.
    strategy, cost, effect : str, optional
        The names of those columns. They are needed only if the names are not usual ones, such as
        "scenario", "total cost" and "QALYs". Other columns are ignored.
    better : {"higher", "lower"}, optional
        Whether a "higher" or a "lower" effect is better. By default the column's name decides: a
        harm, such as DALYs, deaths or cases, is taken as better when lower, with a warning.
    sheet, decimal, encoding : str, optional
        The sheet's name, the decimal mark and the code page, as in `read_regions`.

    Returns
    -------
    pandas.DataFrame
        A row for each strategy in the given order, with `strategy`, `cost` and `effect`. A higher
        effect is better, so a harm becomes what each strategy averts compared with the cheapest.
        `attrs["read"]` says how the table was read.

    Examples
    --------
    >>> table = pd.DataFrame({"Scenario": ["none", "masks"], "Cost": [0, 300], "Deaths": [50, 40]})
    >>> epilib.read_strategies(table, better="lower")
      strategy   cost  effect
    0     none    0.0     0.0
    1    masks  300.0    10.0
    """
    choice("better", better, [None, "higher", "lower"])
    roles = names.STRATEGY.named(strategy), names.COST.named(cost), names.EFFECT.named(effect)
    rows = open_sheet("table", table, roles, FileOptions(sheet, decimal, encoding))
    data = rows.to_table(rows.find_header(roles))
    data.check_header(roles)
    cost_column = data.require(roles[1], Column.holds_numbers)
    effect_column = data.require(roles[2], lambda c: c != cost_column and c.holds_numbers())
    if cost_column == effect_column:
        raise ValueError("cost and effect name the same column; name two")
    numeric = {cost_column: "cost", effect_column: "effect"}
    name_column = data.columns[0]  # row names, unless it has a name or another column suits
    if name_column.name or data.find(roles[0]):
        name_column = data.require(roles[0], lambda column: column not in numeric)
    labels = data.read_labels(name_column, "strategy")
    data.refuse_repeats(labels, "strategy")
    data.note_roles({"strategy": [name_column], "cost": [cost_column], "effect": [effect_column]})

    costs, effects = values = data.read_numbers(numeric, signed=True)
    for location, label, own in zip(data.locations, labels, values.T, strict=True):
        # A strategy called "All" combines the others, and is no total.
        is_total = names.is_total(label) and not label.lower().startswith("all")
        if is_total and np.allclose(own, values.sum(axis=1) - own, ROUNDING):
            raise ValueError(
                f"{location} is the total of the other rows; delete it, or rename it if it is a "
                "strategy"
            )
    for column in numeric:
        if names.find_unit(column.name) != 1:
            warn(f"{data.name}: {column.name!r} is not rescaled, so ratios are in that unit too")
    if better == "lower" or (not better and _is_harm(data.name, effect_column.name, effects)):
        cheapest = np.lexsort((-effects, costs))[0]
        effects = effects[cheapest] - effects
        report = note if better else warn
        report(
            f"{data.name}: {effect_column.name!r} is better when lower, so the effect is what "
            f"each strategy averts compared with {labels[cheapest]!r}; better='lower' confirms "
            "that, and better='higher' keeps the numbers"
        )
    result = pd.DataFrame({"strategy": labels, "cost": costs, "effect": effects})
    result.attrs["read"] = get_record()
    return display.with_formats(
        result, lambda own: display.card("Strategies", own.attrs["read"], own)
    )


def _is_harm(file: str, name: str, effects: np.ndarray) -> bool:
    """Tell from a column's name whether lower effects are better, and refuse if it is ambiguous."""
    words = names.normalize_name(re.sub(r"[()\[\]]", "", name))  # keeps "Effect (DALYs averted)"
    is_named_harm = names.HARM.rank(name)
    if names.GAIN.search(words) or not (is_named_harm or re.search(names.HARMS, words)):
        return False
    if is_named_harm and effects.min() >= 0:
        return True
    raise ValueError(
        f"{file}: {name!r} may count a harm, or the harm averted; say which is better with "
        "better='lower' or better='higher'"
    )
