"""Links from a matrix, labelled on both sides, on one or on none. Rows are origins."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epilib.readers.ids import Ids, Links
from epilib.readers.numerals import is_count, is_number, mostly_numbers
from epilib.readers.reports import listed, note, warn
from epilib.readers.rows import Row
from epilib.readers.tables import TOP, Table, is_total


class Matrix(NamedTuple):
    table: Table
    origins: Sequence[int]  # of the rows
    destinations: dict[int, int]  # by the position of the column


def matrix_links(table: Table, ids: Ids, self_links: bool | None) -> Links | None:
    """The links of a matrix, or None if the table is no matrix."""
    table = _labels_first(table, ids)
    matrix = _labelled(table, ids) or _square(table, ids)
    if matrix is None:
        return None
    note(f"{table.name} is a matrix; its rows are origins, and its columns destinations")
    rows = [Row(place, list(cells)) for place, cells in matrix.table.rows]
    for origin, (_, cells) in zip(matrix.origins, rows, strict=True):
        for i, destination in matrix.destinations.items():
            unused = origin == destination and not self_links  # it may then hold anything
            if unused or not cells[i]:
                cells[i] = "1" if unused and re.search("[1-9]", cells[i]) else "0"
    columns = {i: f"the weight to {ids.ids[to]}" for i, to in matrix.destinations.items()}
    weights, ends = (
        replace(matrix.table, rows=rows).numbers(columns),
        [*matrix.destinations.values()],
    )
    return {(matrix.origins[i], ends[j]): weights[i, j] for i, j in np.argwhere(weights).tolist()}


def _labels_first(table: Table, ids: Ids) -> Table:
    """The table with its row labels moved to the front, if they are in the last column."""
    width = table.width
    rows = [
        Row(place, [*cells, ""][:width]) for place, cells in table.rows if len(cells) > width - 2
    ]
    *entries, label = rows[-1].cells
    headed = any(
        all(cell in ids for cell in cells[:-1]) and not (cells[-1] in ids or is_number(cells[-1]))
        for _, cells in rows[: min(TOP, len(rows) - 1)]
    )
    if (
        width < 3
        or label not in ids
        or not mostly_numbers(entries)
        or (is_number(label) and not headed)
    ):
        return table
    return replace(table, rows=[Row(place, [cells[-1], *cells[:-1]]) for place, cells in rows])


def is_bare(table: Table, size: int) -> bool:
    """Whether the table ends in `size` rows of `size` numbers."""
    rows = table.rows[-size:]
    return len(rows) == size == table.width and mostly_numbers(rows[0].cells)


def _labelled(table: Table, ids: Ids) -> Matrix | None:
    """Ids on both sides, in any order. Either side may leave regions out."""
    for start, (place, head) in enumerate(table.rows[:-1][:TOP], 1):
        rows = table.rows[start : start + TOP]
        if head[0] in ids and all(len(row.cells) == len(head) + 1 for row in rows):
            head = ["", *head]  # R leaves the corner out
        if head[0] in ids or is_number(head[0]) or not any(cell in ids for cell in head[1:]):
            continue
        entries = [cell for row in rows for cell in row.cells[1:]]
        if any(row.cells[0] in ids for row in rows) and mostly_numbers(entries):
            matrix = table.below(head, start).without_totals([0], ids.ids)
            totals = [name for name in matrix.header[1:] if is_total(name) and name not in ids]
            if totals:
                warn(f"{table.name}: the column {listed(totals)} is left out as a total")
            across = [name for name in matrix.header[1:] if name not in totals]
            origins = ids.numbers((row.place, row.cells[0]) for row in matrix.rows)
            destinations = ids.numbers((place, name) for name in across)
            columns = [matrix.header.index(name, 1) for name in across]
            return Matrix(matrix, origins, dict(zip(columns, destinations, strict=True)))
    return None


def _square(table: Table, ids: Ids) -> Matrix | None:
    """A row and a column for every region. A side without ids takes the order of the other."""
    size = len(ids)
    start, lead = len(table.rows) - size, table.width - size  # lead: a column of row labels
    rows = table.rows[start:]
    if start < 0 or lead not in (0, 1):
        return None
    if not all(mostly_numbers(row.cells[lead:]) for row in (rows[0], rows[-1])):
        return None
    down = [(row.place, row.cells[0]) for row in rows] if lead else []
    above = table.rows[start - 1]
    headed = start > 0 and above.width >= size  # a narrower row is a title
    across = [(above.place, cell) for cell in above.cells[: above.width][-size:]] if headed else []
    if not all(_are_labels([label for _, label in side], ids) for side in (down, across) if side):
        return None
    block = table.rows[start - (headed and above.cells[0] in ids) :]
    if table.width in (2, 3) and all(cell in ids for row in block for cell in row.cells[:2]):
        if headed and not all(label in ids for _, label in across):
            return None  # a list of links
        raise ValueError(
            f"{table.name} could be a matrix or a list of links, since the ids are numbers; "
            "label the matrix on both sides, or give the list the header origin,destination,weight"
        )
    origins, destinations = _order(down, ids), _order(across, ids)
    columns = dict(enumerate(destinations or origins or range(size), lead))
    matrix = table.below(["column"] * table.width, start)
    return Matrix(matrix, origins or destinations or range(size), columns)


def _are_labels(cells: list[str], ids: Ids) -> bool:
    """Whether a side holds labels. Numbers do only if they name every region once."""
    known = len({cell for cell in cells if cell in ids})
    return is_count(cells) or (known == len(ids) if all(map(is_number, cells)) else known > 0)


def _order(side: list[tuple[str, str]], ids: Ids) -> list[int]:
    """The regions along one side; none if its labels only count, as pandas' and R's do."""
    cells = [label for _, label in side]
    return [] if not side or (is_count(cells) and cells[0] not in ids) else ids.numbers(side)
