"""What a table says of its regions: which they are, their populations, names and other columns."""

import re
from collections.abc import Collection, Sequence
from functools import partial

import numpy as np
import pandas as pd

from epilib.readers.ids import can_be_ids, id_column, place_columns
from epilib.readers.names import ATTRIBUTE, CODE, NAME, RATE, Role, scale
from epilib.readers.numerals import MISSING, is_count, is_number, is_text
from epilib.readers.reports import Doubt, either, note, warn
from epilib.readers.tables import Table


def population_column(table: Table, people: Role) -> int | None:
    """None if the user goes without, or if the table is a mere list of regions."""
    if people.given is False or (len(table.header) == 1 and not people.given):
        return None

    def fits(i: int) -> bool:
        return table.holds_numbers(i) and not RATE.search(table.header[i])

    if people.given or any(people.rank(name) and not RATE.search(name) for name in table.header):
        return table.require(people, fits)
    numeric = [i for i in table.titled(besides=place_columns(table)) if fits(i)]
    raise table.lacks(people, numeric, "go without")


def key_column(table: Table, key: Role, labels: Collection[str], counted: int | None) -> int:
    """The column of ids. `labels` are the ids as another file gives them."""
    free = [i for i in range(len(table.header)) if i != counted]
    index = id_column(table, key, labels, free, partial(can_be_ids, table))
    if index is not None:
        return index
    titled = table.titled(besides=[counted])
    if not table.header[0] and not (titled and is_count(table.cells(0))):
        return 0  # row names
    if len(titled) == 1 and not ATTRIBUTE.rank(table.header[titled[0]]):
        return table.sole(key, titled[0])
    raise Doubt(
        f"it is unclear which column of {table.name} holds the regions' ids: "
        f"{table.header[:20]}; name it with id=",
        either("id", table.names(distinct_columns(table, [counted]) or titled)),
    )


def distinct_columns(table: Table, besides: Collection[int | None]) -> list[int]:
    """The columns that could be ids, those of text first."""
    columns = [i for i in table.titled(besides) if can_be_ids(table, i)]
    distinct = [i for i in columns if len(set(table.cells(i)) - {""}) == len(table.rows)]
    return sorted(distinct, key=table.holds_numbers)


def populations(table: Table, index: int, ids: Sequence[str]) -> pd.Series:
    name, unit = table.header[index], scale(table.header[index])
    sizes = unit * table.numbers({index: "the population"}, whole=unit == 1)[:, 0]
    if unit != 1:
        sizes = sizes.round(6)
        warn(f"{table.name}: {name!r} is multiplied by {unit:,.0f}, as its name says")
    largest = sizes.argmax()
    if np.count_nonzero(sizes) > 3 and np.isclose(2 * sizes[largest], sizes.sum(), rtol=1e-6):
        warn(
            f"{table.rows[largest].place}: {ids[largest]!r} has as many people as all the other "
            "regions together; if it is their total, delete the row"
        )
    return pd.Series(sizes, ids)


def name_column(table: Table, name: str | None) -> int | None:
    """The column of names, if one is sure. Without it the ids serve, so a doubt is no refusal."""

    def fits(i: int) -> bool:
        cells = table.cells(i)
        return is_text(cells) and 2 * len(set(cells)) > len(cells) + 1

    try:
        return table.find(NAME.named(name), fits)
    except Doubt as doubt:
        if name:
            raise
        note(f"{doubt}. Until then, the ids serve as names")
        return None


def other_columns(
    table: Table, besides: Collection[int | None], ids: Sequence[str]
) -> pd.DataFrame:
    columns = table.titled(besides)
    frame = pd.DataFrame({i: _column(table, i) for i in columns}, ids)
    return frame.set_axis(table.names(columns), axis=1)


def _column(table: Table, index: int) -> list[float] | list[str | None]:
    """Floats if every cell is surely a number or a gap, and else text. Codes stay text."""
    name, cells = table.header[index], table.cells(index)
    filled = {row: cell for row, cell in enumerate(cells) if cell.lower() not in MISSING}
    coded = CODE.rank(name) or any(re.match(r"0\d", cell) for cell in cells)
    if not coded and any(map(is_number, filled.values())):
        mark = table.mark([index])
        try:
            values = {row: table.number(row, index, repr(name), mark, True) for row in filled}
            return [values.get(row, np.nan) for row in range(len(cells))]
        except Doubt as doubt:
            note(f"{doubt}. Until then, the column is text")
    return [str(cell) or None for cell in cells]
