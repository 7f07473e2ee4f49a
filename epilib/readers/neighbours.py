"""Links from GAL and GWT files, the lists of neighbours that GeoDa, PySAL and spdep write."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from epilib.readers import files
from epilib.readers.ids import Ids, Links, can_be_ids, loose
from epilib.readers.numerals import is_count
from epilib.readers.reports import Doubt, either, note, warn
from epilib.readers.rows import Row, collect
from epilib.readers.tables import Table


class Neighbours(NamedTuple):
    regions: Table  # of their ids
    links: Table  # of origins, destinations and weights
    size: int  # as the first row announces it
    keyed: bool  # whether the first row names the variable that the ids come from


def open_neighbours(path: Path, kind: str, decimal: str | None, encoding: str | None) -> Neighbours:
    text = files.decode(path.name, files.read_bytes(path), encoding)
    lines = iter(collect(path.name, enumerate(map(str.split, text.split("\n")), 1)))
    place, head = next(lines)
    size = head[1] if len(head) > 1 and head[0] == "0" else head[0]  # "n", or "0 n file key"
    if not size.isdecimal() or (kind == "gwt" and len(head) == 3 and head[0] != "0"):
        raise ValueError(f"{place} is no {kind.upper()} header; begin with the number of regions")
    regions, links = _gal(lines) if kind == "gal" else _gwt(lines)
    if len(regions) > int(size) or (kind == "gal" and len(regions) < int(size)):
        raise ValueError(
            f"{path.name} has {len(regions)} regions where its first row announces {size}; "
            "check that the file is whole"
        )
    return Neighbours(
        Table(path.name, regions, header=["id"]),
        Table(path.name, links, " ", decimal, header=["origin", "destination", "weight"]),
        int(size),
        len(head) > 3 and head[-1].lower() not in ("na", "unknown", "null", "none"),
    )


def _gal(lines: Iterator[Row]) -> tuple[list[Row], list[Row]]:
    regions, links = [], []
    for place, cells in lines:
        if len(cells) != 2 or not cells[1].isdecimal():
            raise ValueError(f"{place} holds {cells[:5]}; give an id and its number of neighbours")
        listed = next(lines, Row(place, [])) if int(cells[1]) else Row(place, [])
        if len(listed.cells) != int(cells[1]):
            raise ValueError(
                f"{listed.place} lists {len(listed.cells)} neighbours of {cells[0]!r} where "
                f"{cells[1]} are announced; make the two agree"
            )
        regions.append(Row(place, cells[:1]))
        links += [Row(listed.place, [cells[0], other, "1"]) for other in listed.cells]
    return regions, links


def _gwt(lines: Iterator[Row]) -> tuple[list[Row], list[Row]]:
    links = list(lines)
    for place, cells in links:
        if len(cells) != 3:
            raise ValueError(f"{place} holds {cells[:5]}; give two ids and a weight")
    regions: dict[str, Row] = {}
    for end in (0, 1):
        for place, cells in links:
            regions.setdefault(cells[end], Row(place, [cells[end]]))
    return list(regions.values()), links


def numbers_rows(found: Neighbours, table: Table) -> bool:
    """Whether the file numbers the rows of the table, as spdep does unless it is given ids."""
    labels, name = found.regions.cells(0), found.regions.name
    rows = {str(i) for i in range(found.size + 1)}
    numbered = is_count(labels) if len(labels) == found.size else set(labels) <= rows
    if found.size != len(table.rows) or not numbered:
        return False
    columns = [table.cells(i) for i in range(len(table.header)) if can_be_ids(table, i)]
    alike = [cells for cells in columns if set(labels) <= set(map(loose, cells))]
    if alike and (found.keyed or all(is_count(list(map(loose, cells))) for cells in alike)):
        return False
    if found.keyed or any(set(labels) <= set(cells) for cells in alike):
        raise Doubt(
            f"the numbers in {name} may be ids, or count the rows of {table.name}; say which with "
            "by_row=True or by_row=False",
            either("by_row", [True, False]),
        )
    warn(
        f"the numbers in {name} are taken to count the rows of {table.name}, as spdep writes "
        "them; confirm that with by_row=True, or match them to ids with by_row=False"
    )
    return True


def neighbour_links(found: Neighbours, ids: Ids, by_row: bool) -> Links:
    if by_row:
        if found.size != len(ids):
            raise ValueError(
                f"{found.links.name} has {found.size} regions and the table {len(ids)}, so "
                "by_row=True cannot pair them; give the table that the file was made from"
            )
        first = 0 if "0" in found.regions.cells(0) else 1
        ids = Ids([str(first + i) for i in range(len(ids))])
    note(f"{found.links.name} lists neighbours by {'row' if by_row else 'id'}")
    ids.numbers((place, cells[0]) for place, cells in found.regions.rows)
    pairs = [(ids.number(place, a), ids.number(place, b)) for place, (a, b, _) in found.links.rows]
    found.links.refuse_repeats([f"{ids.ids[a]}->{ids.ids[b]}" for a, b in pairs], "link")
    return dict(zip(pairs, found.links.numbers({2: "the weight"})[:, 0], strict=True))
