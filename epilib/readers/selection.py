"""Choose the rows and regions that are wanted, and give each count its place in the result."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from epilib.core.spaces import OnePopulation
from epilib.core.values import hint
from epilib.readers.ids import RegionIds, normalize_id
from epilib.readers.layouts import Layout
from epilib.readers.names import Role
from epilib.readers.numerals import as_text
from epilib.readers.options import CountOptions, as_texts, list_regions
from epilib.readers.reports import format_share, mark_used, note, quote_all, warn
from epilib.readers.tables import Table, quote_columns


def select_rows(table: Table, only: Mapping[str, object]) -> None:
    """Keep the rows that have the given value, or one of the given values, in each column."""
    for name, values in only.items():
        column = table.require(Role("only", given=name))
        held, kept = RegionIds(column.cells), set()
        for value in as_texts(values):
            if value not in held:
                raise ValueError(f"only: no row has {value!r} as {name!r}. {hint(value, held.ids)}")
            kept.add(held.ids[held.position("only", value)])
        if not kept:
            raise ValueError(f"only gives no value for {name!r}; list at least one")
        if others := [cell for cell in column.cells if cell not in kept]:
            note(f"left out {len(others):,} rows whose {name!r} is {quote_all(others)}")
        table.keep_rows([cell in kept for cell in column.cells])


def select_regions(
    layout: Layout, entries: pd.DataFrame, options: CountOptions
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """Return the wanted entries, each with the number of its `place`, and the places' labels."""
    table, space = layout.table, options.space
    if "region" not in entries:
        if options.region_of is not None or options.only is not None:
            raise ValueError(
                f"{table.name} has no regions to choose; name their column with region="
            )
        if layout.grid:
            return entries, layout.grid.coords
        if space and space.size > 1:
            raise ValueError(
                f"{table.name} has no region column among {quote_columns(table.columns)}; name it "
                "with region=, or leave out space= if these are the totals of all regions"
            )
        return entries, space.coords if space else {}

    locations = layout.locate(entries, "region")
    targets = _match_labels(layout, entries, locations, options)
    ids = RegionIds(list_regions(space) or _first_spellings(targets.values()))
    places = {label: ids.position(locations[label], targets[label]) for label in targets}
    entries = entries[entries.region.isin(places)]
    entries = entries.assign(place=entries.region.map(places))
    if options.region_of is not None:
        _report_mapping(targets, options)
    if not isinstance(space, OnePopulation):
        return entries, {"region": np.array(ids.ids, object)}
    if len(ids) > 1:
        raise ValueError(
            f"{table.name} has the regions {quote_all(ids.ids)}, and the problem has no space; "
            f"take one with only=, or add them up with sum_over={layout.region_name!r}"
        )
    return entries, {}


def _first_spellings(labels: Iterable[str]) -> Iterable[str]:
    """Return the regions in order of appearance, each as it is first spelt."""
    first: dict[str, str] = {}
    for label in labels:
        if first.setdefault(normalize_id(label), label) != label:
            note(f"{label!r} is taken as the region {first[normalize_id(label)]!r}")
    return first.values()


def _match_labels(
    layout: Layout, entries: pd.DataFrame, locations: dict[str, str], options: CountOptions
) -> dict[str, str]:
    """Return the region that each wanted label stands for, and report the labels left out."""
    table = layout.table
    known, only = RegionIds(list_regions(options.space)), RegionIds(options.only or [])
    regions = {label: _apply_region_of(locations[label], label, options) for label in locations}
    targets, unwanted, unknown = {}, [], []
    for label, region in regions.items():
        if region == "" or (options.only is not None and not (region and region in only)):
            unwanted.append(label)
        elif not region or (known and region not in known):
            unknown.append(label)
        else:
            targets[label] = region

    def share_of(labels: list[str]) -> str:
        return format_share(entries.amount[entries.region.isin(labels)].sum(), entries.amount.sum())

    if unknown and not options.unknown:
        label = unknown[0]
        if not label:
            problem = (
                f"has no region in the column {layout.region_name!r}. Fill it in, or name another "
                f"column with region=, from {quote_columns(table.columns)}"
            )
        elif not regions[label]:
            problem = f"has the region {label!r}, which region_of lacks. Add it"
        else:
            source = "" if regions[label] == label else f" (from {label!r})"
            problem = (
                f"has the unknown region {regions[label]!r}{source}. "
                f"{hint(regions[label], known.ids)}. Say which region each label stands for with "
                "region_of=, a function or a mapping"
            )
        raise ValueError(
            f"{locations[label]} {problem}. Rows with no known region hold {share_of(unknown)}; "
            "the keyword unknown= can drop them"
        )
    mark_used("unknown", options.unknown)
    found = RegionIds(targets.values())
    for name in only.ids:
        if name not in found:
            raise ValueError(
                f"only names {name!r}, which {table.name} lacks. {hint(name, locations)}"
            )
    if not targets:
        raise ValueError(
            f"none of the regions of {table.name} is wanted: {quote_all(locations)}; say which "
            "region each stands for with region_of=, a function or a mapping"
        )
    for labels, why, report in (unwanted, "not asked for", note), (unknown, "unknown", warn):
        if labels:
            report(
                f"{table.name}: left out {share_of(labels)}, in regions that are {why}: "
                + quote_all(label or "(empty)" for label in labels)
            )
    return targets


def _apply_region_of(location: str, label: str, options: CountOptions) -> str | None:
    """Return the region of a label: None if that is unknown, and "" if the user wants none."""
    region_of, keys = options.region_of, options.expected
    if not label or region_of is None:
        return label or None
    if not callable(region_of):
        return region_of[keys.ids[keys.position(location, label)]] if label in keys else None
    try:
        return str(as_text(region_of(label)))
    except Exception as error:
        raise ValueError(
            f"{location}: region_of fails on {label!r} with {error!r}; it gets each label as text, "
            "from the column that region= names, and may return None to leave it out"
        ) from error


def _report_mapping(targets: dict[str, str], options: CountOptions) -> None:
    """Record what `region_of` did, and warn of labels that a region's sum should have and lacks."""
    labels, regions = RegionIds(targets), set(targets.values())
    label = labels.ids[0]
    note(
        f"region_of turns {len(labels):,} labels into {len(regions):,} regions, as {label!r} into "
        f"{targets[label]!r}; any labels of the same region are summed"
    )
    mapping = options.region_of if isinstance(options.region_of, dict) else {}
    if absent := [key for key in mapping if mapping[key] in regions and key not in labels]:
        warn(f"region_of has {quote_all(absent)}, which the table lacks; the sums go without them")
