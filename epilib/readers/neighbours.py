"""Read GAL and GWT files, the lists of neighbours that GeoDa, PySAL and spdep write.

Both begin with a row that is either "n" or "flag n file key", where n is the number of regions.
GAL then has two rows for each region: its id with its number of neighbours, and their ids. GWT has
a row for each link: origin, destination and a number.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from epilib.readers.files import FileOptions, collect_rows, read_text
from epilib.readers.ids import Links, RegionIds, can_be_ids, normalize_id
from epilib.readers.links import read_edges
from epilib.readers.names import DESTINATION, ORIGIN, WEIGHT
from epilib.readers.numerals import is_number, is_numbering
from epilib.readers.reports import mark_used, note, warn
from epilib.readers.tables import Row, Table


class Neighbours(NamedTuple):
    """The contents of a GAL or GWT file."""

    regions: Table  # with the one column "id"
    links: Table  # with the columns "origin", "destination" and "weight"
    size: int  # the number of regions that the first row announces
    has_key: bool  # whether the first row names the variable that the ids come from

    @property
    def labels(self) -> list[str]:
        """The regions, as the file writes them."""
        return self.regions.columns[0].cells


def open_neighbours(path: Path, kind: str, options: FileOptions) -> Neighbours:
    """Read a file of the `kind` "gal", "gwt" or "kwt". KWT is GWT with kernel weights."""
    name = path.name
    text = read_text(path, options)
    (location, head), *rows = collect_rows(name, enumerate(map(str.split, text.split("\n")), 1))
    size = head[1] if head[0] in ("0", "1") and head[1:] and head[1].isdecimal() else head[0]
    if not size.isdecimal() or (kind != "gal" and len(head) == 3 and is_number(head[2])):
        raise ValueError(
            f"{location} is no {kind.upper()} header; begin with the number of regions"
        )
    regions, links = _parse_gal(iter(rows)) if kind == "gal" else _parse_gwt(rows)
    if len(regions) > int(size) or (kind == "gal" and len(regions) < int(size)):
        raise ValueError(
            f"{name} has {len(regions)} regions where its first row announces {size}; "
            "check that the file is whole"
        )
    return Neighbours(
        Table(name, ["id"], regions),
        Table(name, ["origin", "destination", "weight"], links, options.decimal, " "),
        int(size),
        len(head) > 3 and head[-1].lower() not in ("na", "unknown", "null", "none"),
    )


def _parse_gal(rows: Iterator[Row]) -> tuple[list[Row], list[Row]]:
    """Return a row for each region and a row for each link."""
    regions, links = [], []
    for row in rows:
        location, cells = row
        if len(cells) != 2 or not cells[1].isdecimal():
            raise ValueError(
                f"{location} holds {cells[:5]}; give an id and its number of neighbours"
            )
        region, count = cells[0], int(cells[1])
        location, neighbours = next(rows, (location, [])) if count else (location, [])
        if len(neighbours) != count:
            raise ValueError(
                f"{location} lists {len(neighbours)} neighbours of {region!r} where {count} are "
                "announced; make the two agree"
            )
        regions.append(row)
        links += [Row(location, [region, neighbour, "1"]) for neighbour in neighbours]
    return regions, links


def _parse_gwt(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Return a row for each region, with the origins first, and a row for each link."""
    regions: dict[str, Row] = {}
    for end in 0, 1:
        for location, cells in rows:
            if len(cells) != 3:
                raise ValueError(f"{location} holds {cells[:5]}; give two ids and a weight")
            regions.setdefault(cells[end], Row(location, cells[end:]))
    return list(regions.values()), rows


def refers_to_rows(neighbours: Neighbours, table: Table) -> bool:
    """Tell whether the file numbers the rows of the table, as spdep does unless it is given ids."""
    labels, size, name = set(neighbours.labels), neighbours.size, neighbours.links.name
    if len(labels) == size:
        could_be_rows = is_numbering(neighbours.labels)
    else:  # a GWT file leaves out the regions without links
        could_be_rows = labels <= set(map(str, range(size + 1)))
    if size != len(table) or not could_be_rows:
        return False
    forms = {column: list(map(normalize_id, column.cells)) for column in table.columns}
    matching = [column for column in forms if can_be_ids(column) and labels <= set(forms[column])]
    if matching and (neighbours.has_key or all(is_numbering(forms[c]) for c in matching)):
        return False
    if neighbours.has_key or any(labels <= column.values for column in matching):
        raise ValueError(
            f"the numbers in {name} may be ids, or count the rows of {table.name}; say which with "
            "by_row=True or by_row=False"
        )
    warn(
        f"the numbers in {name} are taken to count the rows of {table.name}, as spdep writes "
        "them; confirm that with by_row=True, or match them to ids with by_row=False"
    )
    return True


def read_neighbours(neighbours: Neighbours, ids: RegionIds, by_row: bool) -> Links:
    """Return the file's links, whose ends are either row numbers or ids."""
    name = neighbours.links.name
    if by_row:
        if neighbours.size != len(ids):
            raise ValueError(
                f"{name} has {neighbours.size} regions and the table {len(ids)}, so by_row=True "
                "cannot pair them; give the table that the file was made from"
            )
        first = "0" not in neighbours.labels
        ids = RegionIds(str(first + i) for i in range(len(ids)))
    note(f"{name} lists neighbours by {'row' if by_row else 'id'}")
    ids.positions(zip(neighbours.regions.locations, neighbours.labels, strict=True))
    return read_edges(neighbours.links, ids, [ORIGIN, DESTINATION, WEIGHT])


def check_gwt_weights(links: Links, name: str, weight: object) -> None:
    """Warn that the numbers in a GWT file may be distances, unless `weight` says what they are."""
    mark_used("weight", "weight")
    if weight not in ("weight", False) and set(links.values()) - {1}:
        warn(
            f"the numbers in {name} are taken as weights, but GeoDa stores distances there, which "
            "would link the farthest regions most strongly. If they are distances, set "
            "weight=False or convert them; if they are weights, confirm that with weight='weight'"
        )
