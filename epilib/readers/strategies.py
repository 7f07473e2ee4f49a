"""Read the costs and effects of strategies, for a cost-effectiveness table."""

import re
from typing import Literal

import numpy as np
import pandas as pd

from epilib import display
from epilib.core.values import choice
from epilib.readers.names import COST, EFFECT, GAIN, HARM, HARMS, STRATEGY, plain_name, scale
from epilib.readers.reports import Doubt, either, note, reader, record, warn
from epilib.readers.tables import Source, Table, is_total, open_table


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
    """A row per strategy, in the given order: `strategy` (text), `cost` and `effect` (floats).

    A higher `effect` is better. A harm, such as DALYs or deaths, becomes what each strategy averts
    compared with the cheapest. `attrs["read"]` says how the table was read.

    table: a DataFrame, or the path of a text or xlsx file of at most 50 MB.
    strategy, cost, effect: the columns, if their names are not usual ones. Others are ignored.
    better: whether the column of effects is better "higher" or "lower", if its name does not say.
    sheet, decimal, encoding: the sheet's name, "." or ",", and the code page, for a file that
        leaves them in doubt.
    """
    choice("better", better, [None, "higher", "lower"])
    wanted = [STRATEGY.named(strategy), COST.named(cost), EFFECT.named(effect)]
    found = open_table("table", table, wanted, sheet, decimal, encoding).headed(wanted)
    found.require_header(wanted)
    paid = found.require(wanted[1], found.holds_numbers)
    gained = found.require(wanted[2], lambda i: i != paid and found.holds_numbers(i))
    if paid == gained:
        raise ValueError("cost and effect name the same column; name two")
    if found.find(wanted[0]) is None and not found.header[0]:
        label = 0  # row names
    else:
        label = found.require(wanted[0], lambda i: i not in (paid, gained))
    names = found.labels(label, "strategy")
    found.refuse_repeats(names, "strategy")
    found.describe({"strategy": [label], "cost": [paid], "effect": [gained]})
    values = found.numbers({paid: "cost", gained: "effect"}, negative=True)
    for row, name, own in zip(found.rows, names, values, strict=True):
        named = is_total(name) and not name.lower().startswith("all")  # "All" combines the others
        if named and np.allclose(own, values.sum(axis=0) - own, rtol=1e-3):
            raise ValueError(
                f"{row.place} is the total of the other rows; delete it, or rename it if it is a "
                "strategy"
            )
    for name in found.names([paid, gained]):
        if scale(name) != 1:
            warn(f"{found.name}: {name!r} is not rescaled, so ratios are in that unit too")
    costs, effects = values.T
    if better == "lower" or (better is None and _is_harm(found, gained, effects)):
        cheapest = np.lexsort((-effects, costs))[0]
        effects = effects[cheapest] - effects
        (note if better else warn)(
            f"{found.name}: {found.header[gained]!r} is better when lower, so the effect is what "
            f"each strategy averts compared with {names[cheapest]!r}; better='lower' confirms "
            "that, and better='higher' keeps the numbers"
        )
    result = pd.DataFrame({"strategy": names, "cost": costs, "effect": effects})
    result.attrs["read"] = record()
    return display.with_html(result, lambda own: display.card("Strategies", own.attrs["read"], own))


def _is_harm(table: Table, index: int, values: np.ndarray) -> bool:
    name = table.header[index]
    words = plain_name(re.sub(r"[()\[\]]", "", name))  # with its unit: "Effect (DALYs averted)"
    if GAIN.search(words) or not (HARM.rank(name) or re.search(HARMS, words)):
        return False
    if HARM.rank(name) and (values >= 0).all():
        return True
    raise Doubt(
        f"{table.name}: {name!r} may count a harm, or the harm averted; say which is better with "
        "better='lower' or better='higher'",
        either("better", ["lower", "higher"]),
    )
