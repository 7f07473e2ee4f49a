"""Read a table of regions, the links between them and their outlines."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Literal

import numpy as np
import pandas as pd

from epilib.core.spaces import Regions
from epilib.core.values import choice
from epilib.readers import neighbours
from epilib.readers.files import FileOptions, Source, as_path, open_sheet
from epilib.readers.geojson import Outline, find_borders, open_geojson
from epilib.readers.ids import Links, RegionIds, find_id_column, has_leading_zeros
from epilib.readers.links import find_named_edges, list_labels, read_edges, read_unnamed
from epilib.readers.names import (
    ATTRIBUTE,
    CODE,
    DESTINATION,
    ID,
    NAME,
    ORIGIN,
    POPULATION,
    RATE,
    WEIGHT,
    Role,
    find_unit,
)
from epilib.readers.numerals import is_missing, is_number, is_numbering
from epilib.readers.reports import get_record, mark_used, note, quote_all, reader, warn
from epilib.readers.tables import Column, Table, quote_columns

# A total may miss the sum of the other populations by this share, since they are often rounded.
# With only one number for each region, a wider tolerance would be met by chance.
TOTAL_TOLERANCE = 1e-3
NEIGHBOUR_LISTS = "gal", "gwt", "kwt"
ForEachFile = str | tuple[str | None, str | None] | None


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
    sheet: ForEachFile = None,
    decimal: ForEachFile = None,
    encoding: ForEachFile = None,
) -> Regions:
    """Read regions with their populations, links and outlines.

    Infection flows from a link's origin to its destination, which in a matrix is from the row to
    the column. Weights are used as they are given. A column is recognised by its name and its
    contents, and a keyword is needed only where that fails. docs/regions.md describes the formats.

    Parameters
    ----------
    table : pandas.DataFrame or path
        A row for each region, as a DataFrame or a text or xlsx file of at most 50 MB. A GeoJSON,
        GAL or GWT file also serves as its own `links`. GAL and GWT files have no populations, so
        these are then NaN.
    links : pandas.DataFrame or path, optional
        An edge list or a matrix (DataFrame, text or xlsx), a GAL or GWT file, or a GeoJSON file,
        whose regions are linked both ways where they share a border.
    outlines : path, optional
        A GeoJSON file from which only the outlines are taken. It may hold other regions too.
    id : str, optional
        The column of ids. By default it is the one that holds most of the links' ids, or one with a
        name such as id, geoid, code, fips, subpop, region or name. Failing that, it is the row
        names or the only other column.
    population : str or False, optional
        The column of populations. By default it has a name such as population, pop, pop2020, N or
        inhabitants. A "population (thousands)" is multiplied out, with a warning. False makes the
        populations NaN.
    name : str, optional
        The column of names for plots. By default it has a name such as name, label, county or
        state. Without one, the ids are used.
    origin, destination : str, optional
        The columns of an edge list. By default they have names such as origin, ori, from, source or
        home, and destination, dest, to, target or work. Failing that, they are the first and the
        second column of ids, with a warning.
    weight : str or False, optional
        The column of weights in an edge list. By default it has a name such as weight, amount,
        flow, count, commuters or trips. Failing that, it is the only other column of numbers,
        unless that is named like a distance, a year or an id. With none, or with False, every
        weight is 1. For a GWT file, "weight" confirms that its numbers are not distances.
    self_links : bool, optional
        Whether to keep the links from a region to itself, such as a matrix's diagonal. A contact
        matrix needs them. By default they are left out with a warning, because infection within a
        region is usually a separate term of the model.
    by_row : bool, optional
        Whether the numbers in a GAL or GWT file count the table's rows, as spdep writes by default,
        or are its ids. It is needed only if both are possible.
    sheet : str or pair of str, optional
        The name of the sheet, if several visible sheets hold tables. This and the next two keywords
        also take a pair, for (table, links).
    decimal : str or pair of str, optional
        The decimal mark, "." or ",". It is needed if nothing in the file shows whether 12.000 is
        twelve or twelve thousand. In a file separated by commas or spaces such a point is taken as
        decimal, except in money and in numbers of people.
    encoding : str or pair of str, optional
        The code page of text that is not Unicode, such as "cp1251". Text that looks Western is read
        as cp1252, with a warning that quotes a word to check.

    Returns
    -------
    Regions
        The regions in the order of the table, with ids as text. The links are sorted in that order,
        by origin first. `.table` has the other columns, and `.table.attrs["read"]` says how the
        files were read.

    Examples
    --------
    >>> people = pd.DataFrame({"town": ["Port", "Mill"], "population": [90_000, 40_000]})
    >>> trips = pd.DataFrame({"from": ["Port", "Mill"], "to": ["Mill", "Port"], "trips": [198, 31]})
    >>> epilib.read_regions(people, trips).links
      origin destination  weight
    0   Port        Mill   198.0
    1   Mill        Port    31.0
    """
    pairs = map(_as_pair, FileOptions._fields, [sheet, decimal, encoding])
    table_options, link_options = map(FileOptions._make, zip(*pairs, strict=True))
    choice("self_links", self_links, [None, True, False])
    choice("by_row", by_row, [None, True, False])
    id_role, population_role = ID.named(id), POPULATION.named(population)
    link_roles = [ORIGIN.named(origin), DESTINATION.named(destination), WEIGHT.named(weight)]

    if links is None and _find_kind("table", table) != "table":
        links = table
    kind = None if links is None else _find_kind("links", links)
    if by_row and kind not in NEIGHBOUR_LISTS:
        raise ValueError("by_row is for GAL and GWT files; leave it out")
    regions, shapes = _open_regions(table, [id_role, population_role], table_options)
    population_column = _find_population_column(regions, population_role)

    # The links are opened before the ids are chosen, since their labels show which column that is.
    labels: list[str] = []
    if kind == "json":
        features, drawn = open_geojson(as_path("links", links), link_options)
        if links is not table:
            labels = [cell for column in features.columns for cell in column.cells]
    elif kind in NEIGHBOUR_LISTS:
        listed = neighbours.open_neighbours(as_path("links", links), kind, link_options)
        mark_used("by_row", by_row)
        by_row = neighbours.refers_to_rows(listed, regions) if by_row is None else by_row
        labels = [] if by_row else listed.labels
    elif kind:
        rows = open_sheet("links", links, link_roles, link_options)
        if edges := find_named_edges(rows, link_roles):
            labels = edges.require(link_roles[0]).cells + edges.require(link_roles[1]).cells
        else:
            labels = list_labels(rows, len(regions))

    id_column = _require_id_column(regions, id_role, labels, population_column)
    ids = RegionIds(regions.read_labels(id_column, "id"))
    regions.refuse_repeats(id_column.cells, "id", ", or name another column with id=")
    name_column = _find_name_column(regions, name)
    regions.note_roles(
        {"id": [id_column], "population": [population_column], "name": [name_column]},
        "other columns",
    )

    found: Links = {}
    if kind == "json":
        shapes = _match_outlines(features, drawn, ids, id_role, strict=True)
        found = find_borders(shapes)
        note(f"{features.name}: regions that share a border are linked both ways, with weight 1")
        if not found and len(ids) > 1:
            warn(f"no two regions of {features.name} share a border, so there are no links")
    elif kind in NEIGHBOUR_LISTS:
        found = neighbours.read_neighbours(listed, ids, bool(by_row))
        if kind == "gwt":
            neighbours.check_gwt_weights(found, listed.links.name, weight)
    elif kind:
        found = (
            read_edges(edges, ids, link_roles)
            if edges
            else read_unnamed(rows, ids, link_roles, self_links)
        )
    if kind:
        mark_used("self_links", self_links)
        mark_used("weight", False)
    if outlines is not None:
        if isinstance(outlines, pd.DataFrame):
            raise ValueError("outlines is a DataFrame; give the path of a GeoJSON file")
        features, drawn = open_geojson(as_path("outlines", outlines), link_options)
        shapes = _match_outlines(features, drawn, ids, id_role, strict=False)

    keys = ids.restore_zeros()
    if keys != ids.ids:
        note(f"the ids have their leading zeros back, as in {min(set(keys) - set(ids.ids))!r}")
    if undrawn := [key for key, shape in zip(keys, shapes, strict=False) if not shape]:
        warn(f"the map has no geometry for {quote_all(undrawn)}, so no outline and no borders")
    names = name_column.cells if name_column and name_column != id_column else keys
    result = Regions(
        _read_populations(regions, population_column, keys) if population_column else keys,
        _list_links(found, keys, self_links, weight is not False),
        dict(zip(keys, shapes, strict=True)) if any(shapes) else None,
        names={key: name for key, name in zip(keys, names, strict=True) if name},
        table=_read_attributes(regions, regions.others(id_column, population_column), keys),
    )
    result.table.attrs["read"] = get_record()
    return result


def _as_pair(keyword: str, value: ForEachFile) -> tuple[str | None, str | None]:
    """Return a keyword's values for the table and for the links."""
    pair = value if isinstance(value, tuple | list) else (value, value)
    if len(pair) != 2:
        raise ValueError(f"{keyword} is {value!r}; give one value, or a pair for (table, links)")
    return pair


def _find_kind(argument: str, source: Source) -> str:
    """Return "json", one of `NEIGHBOUR_LISTS` or "table", by the ending of the file's name."""
    name = "" if isinstance(source, pd.DataFrame) else as_path(argument, source).name.lower()
    match = re.search(r"\.(?:geo)?(json|gal|gwt|kwt)(\.(gz|bz2|xz|zip))?$", name)
    return match[1] if match else "table"


def _open_regions(
    source: Source, roles: list[Role], options: FileOptions
) -> tuple[Table, list[Outline]]:
    """Return the table of regions without any totals, and their outlines if it is a map."""
    kind = _find_kind("table", source)
    if kind == "json":
        return open_geojson(as_path("table", source), options)
    if kind != "table":
        table, _, size, _ = neighbours.open_neighbours(as_path("table", source), kind, options)
        if len(table) < size:
            raise ValueError(
                f"{table.name} names {len(table)} of its {size} regions, since the others have no "
                "links; give a table of the regions before it"
            )
        return table, []
    sheet = open_sheet("table", source, roles, options)
    table = sheet.to_table(sheet.find_header(roles))
    table.check_header(roles)
    words = [column for column in table.columns if not column.holds_numbers()]
    table.drop_totals([table.columns[0], *table.named(roles[0], ID), *words[:1]])
    return table, []


def _match_outlines(
    features: Table, shapes: list[Outline], ids: RegionIds, role: Role, strict: bool
) -> list[Outline]:
    """Return the outline of each region. Unless `strict`, the map may hold other regions too."""
    if not features.named(role):
        role = ID  # the column that the user named has another name in the map
    labels = _require_id_column(features, role, ids.ids).cells
    kept = [i for i, label in enumerate(labels) if label in ids or (strict and shapes[i])]
    if len(kept) < len(labels):
        note(f"{features.name}: left out {quote_all(k for k in labels if k not in ids)}")
    positions = ids.positions((features.locations[i], labels[i]) for i in kept)
    if missing := set(range(len(ids))) - set(positions):
        name = ids.ids[min(missing)]
        raise ValueError(f"{features.name} has no feature for the region {name!r}; add one")
    return [shapes[i] for _, i in sorted(zip(positions, kept, strict=True))]


def _list_links(
    links: Links, ids: list[str], self_links: bool | None, is_weighted: bool
) -> list[tuple[str, str, float]]:
    """Return rows of (origin, destination, weight), without the links that are left out."""
    rows, loops = [], []
    for (origin, destination), weight in sorted(links.items()):
        if weight and origin == destination and not self_links:
            loops.append(ids[origin])
        elif weight:
            rows.append((ids[origin], ids[destination], weight if is_weighted else 1))
    if loops:
        report = warn if self_links is None else note
        report(
            f"the links of {quote_all(loops)} to themselves are left out; self_links=True keeps "
            "them, as a contact matrix needs, and self_links=False confirms this"
        )
    if zeros := len(links) - len(rows) - len(loops):
        note(f"{zeros:,} links of weight 0 are left out")
    return rows


def _find_population_column(table: Table, role: Role) -> Column | None:
    """Return the column of populations, or None if the user or a mere list of ids goes without."""
    if role.given is False or (len(table.columns) == 1 and not role.given):
        return None
    named = [column for column in table.named(role) if not RATE.search(column.name)]
    if role.given or named:
        return table.require(role, lambda column: column in named and column.holds_numbers())
    raise table.missing_column(
        role,
        ", or go without with population=False. A census workbook with several header rows first "
        "needs a line of pandas: see docs/regions.md",
    )


def _require_id_column(
    table: Table, role: Role, labels: Iterable[str], population: Column | None = None
) -> Column:
    """Return the column of ids. `labels` are the ids as another file gives them."""
    free = [column for column in table.columns if column != population]
    if column := find_id_column(table, role, labels, free):
        return column
    first, named = table.columns[0], table.others(population)
    if not first.name and not (named and is_numbering(first.cells)):
        return first  # row names
    if len(named) == 1 and not named[0].is_named(ATTRIBUTE):
        return table.assume(role, named[0])
    raise ValueError(
        f"it is unclear which column of {table.name} holds the regions' ids: "
        f"{quote_columns(table.columns)}; name it with id="
    )


def _read_populations(table: Table, column: Column, ids: list[str]) -> pd.Series:
    """Return the populations by id, multiplied by any unit that the column's name states."""
    unit = find_unit(column.name)
    [sizes] = unit * table.read_numbers({column: "the population"}, whole=unit == 1)
    if unit != 1:
        sizes = sizes.round(6)
        warn(f"{table.name}: {column.name!r} is multiplied by {unit:,.0f}, as its name says")
    row = sizes.argmax()
    is_total = np.isclose(sizes.sum() - sizes[row], sizes[row], TOTAL_TOLERANCE)
    if is_total and np.count_nonzero(sizes) > 3:
        warn(
            f"{table.locations[row]}: {ids[row]!r} has as many people as all the other regions "
            "together, or nearly; if it is their total, delete the row"
        )
    return pd.Series(sizes, ids)


def _find_name_column(table: Table, name: str | None) -> Column | None:
    """Return the column of names. If that is ambiguous the ids serve, so nothing is refused."""
    try:
        return table.find(
            NAME.named(name),
            lambda column: column.holds_text() and 2 * len(column.values) > len(table) + 1,
        )
    except ValueError as error:
        if name:
            raise
        note(f"{error}. Until then, the ids serve as names")
        return None


def _read_attributes(table: Table, columns: list[Column], ids: list[str]) -> pd.DataFrame:
    """Return these columns by id. Codes, and columns that are not wholly numbers, stay text."""
    frame = pd.DataFrame({i: _read_attribute(table, c) for i, c in enumerate(columns)}, ids)
    return frame.set_axis([str(column.name) for column in columns], axis=1)


def _read_attribute(table: Table, column: Column) -> list[float] | list[str | None]:
    """Return floats if every cell is missing or unambiguously a number, and otherwise text."""
    cells = column.cells
    if any(map(is_number, cells)) and not (column.is_named(CODE) or has_leading_zeros(cells)):
        mark = table.find_decimal_mark([column])
        try:
            return [
                np.nan
                if is_missing(cell)
                else table.read_number(row, column, repr(column.name), mark)
                for row, cell in enumerate(cells)
            ]
        except ValueError as error:
            note(f"{error}. Until then, the column is text")
    return [str(cell) or None for cell in cells]
