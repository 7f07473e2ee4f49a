"""Read the links between regions from an edge list or a matrix.

An edge list has rows of origin, destination and perhaps a weight. A matrix has origins as rows and
destinations as columns, and is labelled on both sides, on one or on neither.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epilib.readers.files import FRAME_HEADER, HEADER_ROWS, Sheet
from epilib.readers.ids import Links, RegionIds
from epilib.readers.names import ATTRIBUTE, CODE, TIME, YEAR, Role, find_unit, is_total
from epilib.readers.numerals import is_missing, is_number, is_numbering
from epilib.readers.reports import note, warn
from epilib.readers.tables import Column, Row, Table, quote_columns

# A matrix is its table, with the region of each row and of each of the last columns.
Matrix = tuple[Table, Sequence[int], Sequence[int]]


def find_named_edges(sheet: Sheet, roles: list[Role]) -> Table | None:
    """Return the edge list, if a header names its ends. `roles` are origin, destination, weight."""
    index = sheet.find_header(roles)
    header = sheet.rows[index].cells
    names_ends = all(any(map(role.rank, header)) for role in roles[:2])
    # "from" may be the corner of a matrix, and "TO" a region.
    is_matrix = sheet.rows[-1].cells[0] in filter(None, header[1:])
    if (names_ends and not is_matrix) or (roles[0].given and roles[1].given):
        return sheet.to_table(index)
    return None


def list_labels(sheet: Sheet, size: int) -> list[str]:
    """Return the cells that may be region ids. The entries of an unlabelled matrix are not."""
    block = sheet.rows[-size:]
    is_unlabelled = len(block) == size == sheet.measure_width() and _are_weights(block[0].cells)
    return [cell for row in sheet.rows[: -size if is_unlabelled else None] for cell in row.cells]


def read_unnamed(sheet: Sheet, ids: RegionIds, roles: list[Role], self_links: bool | None) -> Links:
    """Read a matrix, or else an edge list whose header, if any, does not name its ends."""
    moved = _move_labels_first(sheet, ids)
    matrix = _find_labelled_matrix(moved, ids) or _find_square_matrix(moved, ids)
    if not matrix:
        return read_edges(_find_unnamed_edges(sheet, ids), ids, roles)
    note(f"{sheet.name} is a matrix; its rows are origins, and its columns destinations")
    table, origins, destinations = matrix
    names = {}
    for column, destination in zip(table.columns[-len(destinations) :], destinations, strict=True):
        names[column] = f"the weight to {ids.ids[destination]}"
        column.cells = [cell or "0" for cell in column.cells]
        if destination in origins and not self_links:  # an unused diagonal may hold anything
            row = origins.index(destination)
            column.cells[row] = "1" if re.search("[1-9]", column.cells[row]) else "0"
    weights = table.read_numbers(names)
    return {(origins[i], destinations[j]): weights[j, i] for j, i in np.argwhere(weights)}


def read_edges(table: Table, ids: RegionIds, roles: list[Role]) -> Links:
    """Read an edge list. `roles` are those of the origin, the destination and the weight."""
    origin, destination = ends = _find_ends(table, ids, roles)
    table.drop_totals(ends, ids.ids)
    origins = map(ids.position, table.locations, table.read_labels(origin, "origin"))
    destinations = map(ids.position, table.locations, table.read_labels(destination, "destination"))
    pairs = list(zip(origins, destinations, strict=True))
    table.refuse_repeats([f"{ids.ids[a]}->{ids.ids[b]}" for a, b in pairs], "link")
    weight = _find_weight(table, roles[2], table.others(*ends))
    table.note_roles({"origin": [origin], "destination": [destination], "weight": [weight]})
    if not weight:
        return dict.fromkeys(pairs, 1)
    if find_unit(weight.name) != 1:
        warn(f"{table.name}: the weights are in the unit of {weight.name!r}, unscaled")
    return dict(zip(pairs, table.read_numbers({weight: "the weight"})[0], strict=True))


def _find_ends(table: Table, ids: RegionIds, roles: list[Role]) -> list[Column]:
    """Return the columns of origins and destinations: by name, or else those that hold ids."""
    *ends, weight = map(table.find, roles)
    free, unnamed = table.others(*ends, weight), ends.count(None)
    if len(free) > unnamed > 0:
        free = [c for c in free if 2 * sum(cell in ids for cell in c.cells) >= len(table)]
    if unnamed and len(free) != unnamed:
        raise ValueError(
            f"{table.name} is no matrix of the {len(ids)} regions, and it is unclear which of "
            f"{quote_columns(table.columns)} hold the ends of links; name them with origin= and "
            "destination="
        )
    origin, destination = (end or free.pop(0) for end in ends)
    if unnamed == 2:
        warn(
            f"the links of {table.name} are taken to lead from {origin.name!r} to "
            f"{destination.name!r}, by the order of the columns; confirm or reverse that with "
            "origin= and destination="
        )
    if origin == destination:
        raise ValueError("origin and destination name the same column; name two")
    return [origin, destination]


def _find_weight(table: Table, role: Role, free: list[Column]) -> Column | None:
    """Return the column of weights: by name, or else the only free one that has numbers."""
    if role.given is False:
        return None
    if table.named(role):
        return table.require(role, Column.holds_numbers)
    numeric = [column for column in free if any(map(is_number, column.cells))]
    if not numeric:
        return None
    column, *more = numeric
    if more or column.is_named(ATTRIBUTE, CODE, TIME, YEAR) or column.name.lower() == "index":
        raise ValueError(
            f"{table.name} has numbers in {quote_columns(numeric)}; name the weights with weight=, "
            "or give every link the weight 1 with weight=False"
        )
    return table.assume(role, column)


def _find_unnamed_edges(sheet: Sheet, ids: RegionIds) -> Table:
    """Return the rows from the first that holds ids, with the row above as header if it can be."""
    width = sheet.measure_width()
    for start, row in enumerate(sheet.rows[:HEADER_ROWS]):
        known = sum(cell in ids for cell in row.cells)
        if known < (1 if row.width == width else 2) or row.location.endswith(FRAME_HEADER):
            continue
        above = sheet.rows[start - 1]
        if start and above.width >= max(2, width - sheet.quoted):
            if is_numbering(above.cells) or not any(map(is_number, above.cells)):
                return sheet.table_from(start, above.cells)
            start -= 1  # the row above is a link between two unknown regions, and is refused so
        if width > 3:
            return sheet.table_from(start, [f"column {i + 1}" for i in range(width)])
        return sheet.table_from(start, ["origin", "destination", "weight"][:width])
    location, cells = sheet.rows[-1]
    if len(ids) in (width, width - 1) and len(sheet.rows) >= len(ids):  # a matrix of the right size
        raise ValueError(
            f"{location} holds {cells[:5]}, and the labels in {sheet.name} are not the regions' "
            f"ids, such as {ids.ids[:5]}; write them the same way in both files, or name another "
            "column of the regions with id="
        )
    raise ValueError(
        f"{location} holds {cells[:5]}, and the regions are {ids.ids[:5]}; give links as rows of "
        f"origin, destination and weight, or as a matrix of {len(ids)} rows and columns"
    )


def _are_weights(cells: Sequence[str]) -> bool:
    """Tell whether most cells are numbers or missing. The odd word is refused later, by its row."""
    return 2 * sum(is_missing(cell) or is_number(cell) for cell in cells) > len(cells)


def _move_labels_first(sheet: Sheet, ids: RegionIds) -> Sheet:
    """Return the sheet with its row labels in the first column, if they are in the last."""
    width = sheet.measure_width()
    rows = [
        Row(location, [[*cells, ""][width - 1], *cells[: width - 1]])
        for location, cells in sheet.rows
        if len(cells) >= width - 1
    ]
    label, *weights = rows[-1].cells
    # A number is a label only below a header of ids that ends in a word.
    has_header = any(
        all(cell in ids for cell in cells) and not (corner in ids or is_number(corner))
        for _, (corner, *cells) in rows[:-1][:HEADER_ROWS]
    )
    is_label = label in ids and (has_header or not is_number(label))
    return replace(sheet, rows=rows) if width > 2 and is_label and _are_weights(weights) else sheet


def _find_labelled_matrix(sheet: Sheet, ids: RegionIds) -> Matrix | None:
    """Find a matrix with ids on both sides, in any order. Either side may leave regions out."""
    for start, (location, header) in enumerate(sheet.rows[:-1][:HEADER_ROWS], 1):
        rows = [row.cells for row in sheet.rows[start : start + HEADER_ROWS]]
        if header[0] in ids and set(map(len, rows)) == {len(header) + 1}:
            header = ["", *header]  # R leaves the corner out
        corner, *labels = header
        if corner in ids or is_number(corner) or not any(label in ids for label in labels):
            continue
        if any(row[0] in ids for row in rows) and _are_weights([c for r in rows for c in r[1:]]):
            table = sheet.table_from(start, header)
            first, *columns = table.columns
            table.drop_totals([first], ids.ids)
            if totals := [c for c in columns if is_total(c.name) and c.name not in ids]:
                warn(f"{table.name}: the column {quote_columns(totals)} is left out as a total")
            table.columns = [column for column in columns if column not in totals]
            origins = ids.positions(zip(table.locations, first.cells, strict=True))
            return table, origins, ids.positions((location, name) for name in table.header)
    return None


def _find_square_matrix(sheet: Sheet, ids: RegionIds) -> Matrix | None:
    """Find a row and a column for every region. A side without ids takes the order of the other."""
    size, width = len(ids), sheet.measure_width()
    start, margin = len(sheet.rows) - size, width - size  # the margin is a column of row labels
    rows = sheet.rows[start:]
    if start < 0 or margin not in (0, 1):
        return None
    if not all(_are_weights(row.cells[margin:]) for row in (rows[0], rows[-1])):
        return None
    above = sheet.rows[start - 1]
    has_header = start > 0 and above.width >= size  # a narrower row is a title
    down = [row.cells[0] for row in rows] if margin else []
    across = above.cells[: above.width][-size:] if has_header else []
    if not (_are_labels(down, ids) and _are_labels(across, ids)):
        return None
    block = sheet.rows[start - (has_header and above.cells[0] in ids) :]
    if width in (2, 3) and all(cell in ids for row in block for cell in row.cells[:2]):
        if not all(label in ids for label in across):
            return None  # an edge list
        raise ValueError(
            f"{sheet.name} could be a matrix or a list of links, since the ids are numbers; "
            "label the matrix on both sides, or give the list the header origin,destination,weight"
        )
    table = sheet.table_from(start, ["column"] * width)
    origins = _find_order(table.locations, down, ids)
    destinations = _find_order([above.location] * size, across, ids)
    return table, origins or destinations or range(size), destinations or origins or range(size)


def _are_labels(cells: list[str], ids: RegionIds) -> bool:
    """Tell whether a side is absent or holds labels. Numbers must name every region once."""
    known = len({cell for cell in cells if cell in ids})
    return is_numbering(cells) or known >= (len(ids) if all(map(is_number, cells)) else 1)


def _find_order(locations: list[str], labels: list[str], ids: RegionIds) -> list[int]:
    """Return the regions along one side, or none if it only has pandas' or R's default labels."""
    if not labels or (is_numbering(labels) and labels[0] not in ids):
        return []
    return ids.positions(zip(locations, labels, strict=True))
