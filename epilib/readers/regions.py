"""Read a table of regions, the links between them and their outlines."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

import pandas as pd

from epilib.core.spaces import Regions
from epilib.core.values import choice
from epilib.readers import attributes, edges, matrices
from epilib.readers.edges import EdgeColumns
from epilib.readers.files import as_path
from epilib.readers.geojson import Outline, borders, open_geojson
from epilib.readers.ids import Ids, Links, place_columns
from epilib.readers.names import DESTINATION, ID, ORIGIN, POPULATION, WEIGHT, Role
from epilib.readers.neighbours import neighbour_links, numbers_rows, open_neighbours
from epilib.readers.reports import Doubt, either, listed, note, reader, record, warn
from epilib.readers.tables import Source, Table, open_table

KINDS = {"gal": "gal", "gwt": "gwt", "kwt": "gwt", "geojson": "geojson", "json": "geojson"}
Setting = str | tuple[str | None, str | None] | None


class Settings(NamedTuple):
    sheet: str | None
    decimal: str | None
    encoding: str | None


class LinkFile(NamedTuple):
    """An open file of links. Its labels help to find the ids, and the ids to read it."""

    labels: set[str]
    read: Callable[[Ids], Links]


@reader
def read_regions(
    table: Source,
    links: Source | None = None,
    *,
    outlines: Source | None = None,
    id: str | None = None,
    population: str | Literal[False] | None = None,
    name: str | None = None,
    origin: str | None = None,
    destination: str | None = None,
    weight: str | Literal[False] | None = None,
    self_links: bool | None = None,
    by_row: bool | None = None,
    sheet: Setting = None,
    decimal: Setting = None,
    encoding: Setting = None,
) -> Regions:
    """Regions in the order of the table, with their populations, links and outlines.

    Infection flows from a link's origin to its destination: in a matrix, from the row to the
    column. Links of weight 0 are left out. Ids are text. The table's other columns are in
    `.table`, and `.table.attrs["read"]` says how the files were read. Each file may have 50 MB.

    table: a row per region, as a DataFrame or a text or xlsx file. A GeoJSON, GAL or GWT file
        also serves as its own `links`. GAL and GWT have no populations, so they are then NaN.
    links: an edge list or a matrix (DataFrame, text or xlsx), a GAL or GWT file, or a GeoJSON
        file, whose regions are linked both ways where they share a border.
    outlines: a GeoJSON file to take only the outlines from.
    id, population, name: the columns of `table`, if they are not recognised. With
        population=False, the populations are NaN.
    origin, destination, weight: the columns of an edge list. With weight=False, weights are 1.
    self_links: whether to keep links from a region to itself, such as a matrix's diagonal. By
        default they are left out, with a warning.
    by_row: whether the numbers in a GAL or GWT file count the table's rows, or are its ids.
    sheet, decimal, encoding: the sheet's name, "." or ",", and the code page, for a file that
        leaves them in doubt. Give one value for all files, or a pair for (table, links).
    """
    pairs = [_pair("sheet", sheet), _pair("decimal", decimal), _pair("encoding", encoding)]
    of_table, of_links = (Settings(*values) for values in zip(*pairs, strict=True))
    choice("self_links", self_links, [None, True, False])
    choice("by_row", by_row, [None, True, False])
    key, people = ID.named(id), POPULATION.named(population)
    ends = EdgeColumns(ORIGIN.named(origin), DESTINATION.named(destination), WEIGHT.named(weight))

    if links is None and _kind("table", table) != "table":
        links = table
    kind = _kind("links", links)
    if by_row and kind not in ("gal", "gwt"):
        raise ValueError("by_row is for GAL and GWT files; leave it out")
    with _answering(0, sheet=sheet):
        regions, shapes = _open_regions(table, [key, people], of_table)
    labels, read_links = LinkFile(set(), lambda ids: {})
    if kind == "geojson":
        features, drawn = _open_map("links", links, of_links)
        labels = set() if links is table else _cells(features)
    elif kind != "table":
        labels, read_links = _open_neighbours(links, regions, by_row, of_links)
    elif links is not None:
        with _answering(1, sheet=sheet):
            labels, read_links = _open_links(links, ends, len(regions.rows), self_links, of_links)

    counted = attributes.population_column(regions, people)
    index = attributes.key_column(regions, key, labels, counted)
    others = regions.names(attributes.distinct_columns(regions, [index, counted]))
    regions.refuse_repeats(regions.labels(index, "id"), "id", either("id", others))
    ids = Ids(regions.labels(index, "id"))
    named = attributes.name_column(regions, name)
    regions.describe({"id": [index], "population": [counted], "name": [named]}, "other columns")

    if kind == "geojson":
        shapes = _match(features, drawn, ids, key, strict=True)
        found = borders(shapes)
        note(f"{features.name}: regions that share a border are linked both ways, with weight 1")
        if not found and len(ids) > 1:
            warn(f"no two regions of {features.name} share a border, so there are no links")
    else:
        found = read_links(ids)
    if outlines is not None:
        shapes = _match(*_open_map("outlines", outlines, of_links), ids, key, strict=False)

    keys = ids.with_zeros()
    if keys != ids.ids:
        note(f"the ids have their leading zeros back, as in {min(set(keys) - set(ids.ids))!r}")
    names = keys if named in (None, index) else regions.cells(named or 0)
    result = Regions(
        keys if counted is None else attributes.populations(regions, counted, keys),
        _link_rows(found, keys, self_links, weighted=weight is not False),
        _outlines(shapes, keys),
        names={key: name for key, name in zip(keys, names, strict=True) if name},
        table=attributes.other_columns(regions, [index, counted], keys),
    )
    result.table.attrs["read"] = record()
    return result


def _link_rows(
    links: Links, ids: list[str], self_links: bool | None, weighted: bool
) -> list[tuple[str, str, float]]:
    loops = [ids[a] for (a, b), weight in links.items() if a == b and weight]
    if loops and not self_links:
        (warn if self_links is None else note)(
            f"the links of {listed(loops)} to themselves are left out; self_links=True keeps "
            "them, as a contact matrix needs, and self_links=False confirms this"
        )
    kept = {(a, b): w for (a, b), w in links.items() if (a != b or self_links)}
    if zeros := sum(not weight for weight in kept.values()):
        note(f"{zeros:,} links of weight 0 are left out")
    return [(ids[a], ids[b], w if weighted else 1.0) for (a, b), w in sorted(kept.items()) if w]


def _outlines(shapes: list[Outline], ids: list[str]) -> dict[str, Outline] | None:
    if bare := [key for key, shape in zip(ids, shapes, strict=False) if not shape]:
        warn(f"the map has no geometry for {listed(bare)}, so no outline and no borders")
    return dict(zip(ids, shapes, strict=True)) if any(shapes) else None


def _pair(name: str, value: Setting) -> tuple[str | None, str | None]:
    if not isinstance(value, tuple | list):
        return value, value
    if len(value) != 2:
        raise ValueError(f"{name} is {value!r}; give one value, or a pair for (table, links)")
    return value[0], value[1]


@contextmanager
def _answering(side: int, sheet: Setting) -> Iterator[None]:
    """Make a sheet that is suggested for one of the two files apply to that file alone."""
    try:
        yield
    except Doubt as doubt:
        both = _pair("sheet", sheet)
        for answer in doubt.answers:
            if "sheet" in answer:
                answer["sheet"] = (both[0], answer["sheet"]) if side else (answer["sheet"], both[1])
        raise


def _kind(argument: str, source: Any) -> str:
    if source is None or isinstance(source, pd.DataFrame):
        return "table"
    name = re.sub(r"\.(gz|bz2|xz|zip)$", "", as_path(argument, source).name.lower())
    return KINDS.get(name.rpartition(".")[2], "table")


def _cells(table: Table) -> set[str]:
    return {cell for row in table.rows for cell in row.cells}


def _open_map(argument: str, source: Any, settings: Settings) -> tuple[Table, list[Outline]]:
    if isinstance(source, pd.DataFrame):
        raise ValueError(f"{argument} is a DataFrame; give the path of a GeoJSON file")
    return open_geojson(as_path(argument, source), settings.decimal, settings.encoding)


def _open_regions(
    source: Source, wanted: list[Role], settings: Settings
) -> tuple[Table, list[Outline]]:
    kind = _kind("table", source)
    if kind == "geojson":
        return _open_map("table", source, settings)
    if kind != "table":
        found = open_neighbours(as_path("table", source), kind, settings.decimal, settings.encoding)
        if len(found.regions.rows) < found.size:
            raise ValueError(
                f"{found.regions.name} names {len(found.regions.rows)} of its {found.size} "
                "regions, since the others have no links; give a table of the regions before it"
            )
        return found.regions, []
    table = open_table("table", source, wanted, *settings).headed(wanted)
    table.require_header(wanted)
    given = [i for i, name in enumerate(table.header) if wanted[0].rank(name)]
    texts = [i for i in range(len(table.header)) if not table.holds_numbers(i)]
    return table.without_totals([0, *given, *place_columns(table), *texts[:1]]), []


def _open_neighbours(
    source: Any, regions: Table, by_row: bool | None, settings: Settings
) -> LinkFile:
    path, kind = as_path("links", source), _kind("links", source)
    found = open_neighbours(path, kind, settings.decimal, settings.encoding)
    rows = numbers_rows(found, regions) if by_row is None else by_row
    labels = set() if rows else _cells(found.regions)
    return LinkFile(labels, lambda ids: neighbour_links(found, ids, rows))


def _open_links(
    source: Source, columns: EdgeColumns, size: int, self_links: bool | None, settings: Settings
) -> LinkFile:
    table = open_table("links", source, columns, *settings)
    if (named := edges.named_edges(table, columns)) is not None:
        labels = {cell for end in columns[:2] for cell in named.cells(named.require(end))}
        return LinkFile(labels, lambda ids: edges.edge_links(named, ids, columns))

    def read(ids: Ids) -> Links:
        links = matrices.matrix_links(table, ids, self_links)
        if links is None:
            return edges.edge_links(edges.unnamed_edges(table, ids), ids, columns)
        return links

    if matrices.is_bare(table, size):  # its entries are no ids, whatever they equal
        return LinkFile({cell for row in table.rows[:-size] for cell in row.cells}, read)
    return LinkFile(_cells(table), read)


def _match(
    features: Table, shapes: list[Outline], ids: Ids, key: Role, strict: bool
) -> list[Outline]:
    """The outline of each region. Unless `strict`, the map may hold other regions too."""
    if key.given and not any(key.rank(name) is not None for name in features.header):
        key = ID  # the table's column goes by another name in the map
    index = attributes.key_column(features, key, ids.ids, None)
    labels = features.cells(index)
    kept = [i for i, label in enumerate(labels) if label in ids or (strict and shapes[i])]
    if len(kept) < len(labels):
        note(f"{features.name}: left out {listed(label for label in labels if label not in ids)}")
    numbers = ids.numbers((features.rows[i].place, labels[i]) for i in kept)
    found = dict(zip(numbers, kept, strict=True))
    for number, name in enumerate(ids.ids):
        if number not in found:
            raise ValueError(f"{features.name} has no feature for the region {name!r}; add one")
    return [shapes[found[number]] for number in range(len(ids))]
