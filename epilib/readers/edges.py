"""Links from an edge list: rows of origin, destination and, if any, a weight."""

from itertools import permutations
from typing import NamedTuple

from epilib.readers.ids import Ids, Links
from epilib.readers.names import ATTRIBUTE, CODE, TIME, YEAR, Role, scale
from epilib.readers.numerals import is_count, is_number
from epilib.readers.reports import Doubt, either, listed, warn
from epilib.readers.rows import COLUMN_NAMES
from epilib.readers.tables import TOP, Table


class EdgeColumns(NamedTuple):
    origin: Role
    destination: Role
    weight: Role


def named_edges(table: Table, columns: EdgeColumns) -> Table | None:
    """The table below its header, if that names the origin and the destination."""
    header = table.rows[table.header_row(columns)].cells
    named = all(any(end.rank(name) is not None for name in header) for end in columns[:2])
    # "from" may be the corner of a matrix, and "TO" a region.
    matrix = table.rows[-1].cells[0] in set(header[1:]) - {""}
    if (named and not matrix) or (columns.origin.given and columns.destination.given):
        return table.headed(columns)
    return None


def unnamed_edges(table: Table, ids: Ids) -> Table:
    """The rows from the first that holds ids, below the row above if that can be their header."""
    for start, row in enumerate(table.rows[:TOP]):
        known = sum(cell in ids for cell in row.cells)
        if known < (1 if row.width == table.width else 2) or row.place.endswith(COLUMN_NAMES):
            continue
        above = table.rows[start - 1]
        if start and above.width >= max(2, table.width - table.quoted):
            if is_count(above.cells) or not any(map(is_number, above.cells)):
                return table.below(above.cells, start)
            start -= 1  # a link between two unknown regions, to be refused as such
        names = ["origin", "destination", "weight"][: table.width]
        if table.width > 3:
            names = [f"column {i + 1}" for i in range(table.width)]
        return table.below(names, start)
    place, cells = table.rows[-1]
    raise ValueError(
        f"{place} holds {cells[:5]}, and the regions are {ids.ids[:5]}; give links as rows of "
        f"origin, destination and weight, or as a matrix of {len(ids)} rows and columns"
    )


def edge_links(table: Table, ids: Ids, columns: EdgeColumns) -> Links:
    ends = _ends(table, ids, columns)
    table = table.without_totals(ends, ids.ids)
    origins, destinations = table.labels(ends[0], "origin"), table.labels(ends[1], "destination")
    pairs = [
        (ids.number(row.place, origin), ids.number(row.place, destination))
        for row, origin, destination in zip(table.rows, origins, destinations, strict=True)
    ]
    table.refuse_repeats([f"{ids.ids[a]}->{ids.ids[b]}" for a, b in pairs], "link")
    weight = _weight(table, columns.weight, ends)
    table.describe({"origin": ends[:1], "destination": ends[1:], "weight": [weight]})
    if weight is None:
        return dict.fromkeys(pairs, 1.0)
    if scale(table.header[weight]) != 1:
        warn(f"{table.name}: the weights are in the unit of {table.header[weight]!r}, unscaled")
    return dict(zip(pairs, table.numbers({weight: "the weight"})[:, 0], strict=True))


def _ends(table: Table, ids: Ids, columns: EdgeColumns) -> list[int]:
    """The columns of origins and destinations: by name, or else those with ids, in that order."""
    named = [table.find(end) for end in columns[:2]]
    taken = [*named, table.find(columns.weight)]
    free = table.titled(besides=taken)
    if len(free) > named.count(None) > 0:
        free = [i for i in free if 2 * sum(c in ids for c in table.cells(i)) >= len(table.rows)]
    if None in named and len(free) != named.count(None):
        pairs = permutations(
            table.names([i for i in (named[0], *free[:4], named[1]) if i is not None]), 2
        )
        raise Doubt(
            f"{table.name} is no matrix of the {len(ids)} regions, and it is unclear which of "
            f"{table.header[:20]} hold the ends of links; name them with origin= and destination=",
            [{"origin": origin, "destination": destination} for origin, destination in pairs],
        )
    ends = [free.pop(0) if index is None else index for index in named]
    if named == [None, None]:
        origin, destination = (table.header[i] for i in ends)
        warn(
            f"the links of {table.name} are taken to lead from {origin!r} to {destination!r}, by "
            "the order of the columns; confirm or reverse that with origin= and destination="
        )
    if ends[0] == ends[1]:
        raise ValueError("origin and destination name the same column; name two")
    return ends


def _weight(table: Table, role: Role, ends: list[int]) -> int | None:
    """The column of weights: by name, or else the only other one with numbers."""
    if role.given is False:
        return None
    if any(map(role.rank, table.header)):
        return table.require(role, table.holds_numbers)
    others = [i for i in table.titled(besides=ends) if any(map(is_number, table.cells(i)))]
    names = table.names(others)
    unlike = [name for name in names if any(r.rank(name) for r in (ATTRIBUTE, CODE, TIME, YEAR))]
    if len(others) > 1 or unlike or "index" in map(str.lower, names):
        raise Doubt(
            f"{table.name} has numbers in {listed(names)}; name the weights with weight=, or give "
            "every link the weight 1 with weight=False",
            either("weight", [*(name for name in names if name not in unlike), False]),
        )
    return table.sole(role, others[0]) if others else None
