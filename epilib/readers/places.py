"""Choose the rows and regions that are wanted, and give each count its place in the result."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epilib.core.spaces import OnePopulation, Regions, Space
from epilib.core.values import hint
from epilib.readers.ids import Ids, loose
from epilib.readers.layouts import Layout
from epilib.readers.names import Role
from epilib.readers.reports import Doubt, either, listed, note, warn
from epilib.readers.rows import as_text
from epilib.readers.tables import Table


class Choice(NamedTuple):
    """What the keywords say of the regions."""

    space: Space | None
    region_of: Callable[[str], Any] | dict[str, str] | None
    only: list[str] | None
    drop_unknown: bool

    def known(self) -> Ids:
        """The labels that the file is expected to have."""
        if self.region_of is not None:
            return Ids([] if callable(self.region_of) else list(self.region_of))
        ids = list(self.space.coords["region"]) if isinstance(self.space, Regions) else []
        return Ids(list(dict.fromkeys([*ids, *(self.only or [])])))


def as_texts(values: Any) -> list[str]:
    """One value or several, each as a table would hold it."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return [str(as_text(value)) for value in (values if several else [values])]


def chosen_rows(table: Table, only: Mapping[str, Any]) -> Table:
    for name, values in only.items():
        index = table.require(Role("only", (), name))
        cells, wanted = table.cells(index), as_texts(values)
        held = Ids(list(dict.fromkeys(cells)))
        for value in wanted:
            if value not in held:
                raise ValueError(f"only: no row has {value!r} as {name!r}. {hint(value, held.ids)}")
        kept = {held.ids[held.number("only", value)] for value in wanted}
        rows = [row for row in table.rows if row.cells[index] in kept]
        if len(rows) < len(cells):
            others = listed(cell for cell in held.ids if cell not in kept)
            note(f"left out {len(cells) - len(rows):,} rows whose {name!r} is {others}")
        table = replace(table, rows=rows)
    return table


def locate(layout: Layout, choice: Choice) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """The wanted entries, each with the number of its `place`; and the labels of the places."""
    table, entries, space = layout.table, layout.entries, choice.space
    if "label" not in entries:
        if choice.region_of is not None or choice.only is not None:
            raise ValueError(
                f"{table.name} has no regions to choose; name their column with region="
            )
        if layout.grid:
            return entries, layout.grid.coords
        if space is not None and space.size > 1:
            raise Doubt(
                f"{table.name} has no region column among {table.header[:20]}; name it with "
                "region=, or leave out space= if these are the totals of all regions",
                [{"space": None}],
            )
        return entries.assign(place=0), space.coords if space else {}

    first = entries.drop_duplicates("label")
    rows = [table.rows[row].place for row in first.row]
    wide = layout.key is None
    places = dict(
        zip(first.label, [f"{table.name}, header"] * len(rows) if wide else rows, strict=True)
    )
    targets = _targets(layout, places, choice)
    ids = _ids(space, targets.values())
    numbers = {label: ids.number(places[label], target) for label, target in targets.items()}
    if wide and choice.region_of is None:
        columns = entries[entries.row == 0].label
        ids.numbers((places[label], label) for label in columns if label in targets)
    entries = entries[entries.label.isin(list(targets))]
    entries = entries.assign(place=entries.label.map(numbers))
    if choice.region_of is not None:
        entries = entries.assign(part=entries.label.map(loose) + "\t" + entries.part)
        _report_mapping(targets, choice)
    if not isinstance(space, OnePopulation):
        return entries, {"region": np.array(ids.ids, dtype=object)}
    if len(ids) > 1:
        name = "region" if layout.key is None else table.header[layout.key]
        raise Doubt(
            f"{table.name} has the regions {listed(ids.ids)}, and the problem has no space; take "
            f"one with only=, or add them up with sum_over={name!r}",
            either("only", [ids.ids[:1]]),
        )
    return entries, {}


def _ids(space: Space | None, labels: Iterable[str]) -> Ids:
    """Those of the space; or else the regions in order of appearance, each as it is first spelt."""
    if isinstance(space, Regions):
        return Ids(list(space.population.index))
    first: dict[str, str] = {}
    for label in labels:
        if first.setdefault(loose(label), label) != label:
            note(f"{label!r} is taken as the region {first[loose(label)]!r}")
    return Ids(list(first.values()))


def _targets(layout: Layout, places: dict[str, str], choice: Choice) -> dict[str, str]:
    """The region of each label that is wanted. `places` says where each label first stands."""
    table, keys = layout.table, choice.known()
    known = _ids(choice.space, []) if isinstance(choice.space, Regions) else None
    only = None if choice.only is None else Ids(choice.only)
    targets, unwanted, unknown = {}, [], []
    for label, place in places.items():
        target = _target(place, label, choice.region_of, keys)
        if target == "" or (only is not None and (target is None or target not in only)):
            unwanted.append(label)
        elif target is None or (known is not None and target not in known):
            unknown.append(label)
            if not choice.drop_unknown:
                raise _unknown(layout, place, label, target, known or keys)
        else:
            targets[label] = target
    found = Ids(list(dict.fromkeys(targets.values())))
    for name in choice.only or []:
        if name not in found:
            raise ValueError(f"only names {name!r}, which {table.name} lacks. {hint(name, places)}")
    if not targets:
        raise ValueError(
            f"none of the regions of {table.name} is wanted: {listed(places)}; say which region "
            "each stands for with region_of=, a function or a mapping"
        )
    for labels, why, report in (unwanted, "not asked for", note), (unknown, "unknown", warn):
        if labels:
            shown = listed(label or "(empty)" for label in labels)
            size = layout.entries.label.isin(labels).sum()
            report(f"{table.name}: left out {size:,} counts of regions {why}: {shown}")
    return targets


def _target(place: str, label: str, region_of: Any, keys: Ids) -> str | None:
    """The id that a label stands for: None if that is unknown, and "" if the user says none."""
    if not label or region_of is None:
        return label or None
    if not callable(region_of):
        return region_of[keys.ids[keys.number(place, label)]] if label in keys else None
    try:
        return str(as_text(region_of(label)))
    except Exception as error:
        raise ValueError(
            f"{place}: region_of fails on {label!r} with {error!r}; it gets each label as text, "
            "from the column that region= names, and may return None to leave it out"
        ) from error


def _unknown(layout: Layout, place: str, label: str, target: str | None, known: Ids) -> Doubt:
    if not label:
        name = layout.table.header[layout.key or 0]
        problem = f"has no region in the column {name!r}. Fill it in, name another with region="
    elif target is None:
        problem = f"has the region {label!r}, which region_of lacks. Add it"
    else:
        source = "" if target == label else f" (from {label!r})"
        problem = (
            f"has the unknown region {target!r}{source}. {hint(target, known.ids)}. Say which "
            "region each label stands for with region_of=, a function or a mapping"
        )
    return Doubt(
        f"{place} {problem}, or leave such rows out with unknown='drop'", [{"unknown": "drop"}]
    )


def _report_mapping(targets: dict[str, str], choice: Choice) -> None:
    labels, regions = set(map(loose, targets)), set(map(loose, targets.values()))
    label, target = next(iter(targets.items()))
    note(
        f"region_of turns {len(labels):,} labels into {len(regions):,} regions, as {label!r} into "
        f"{target!r}" + ("; those of one region are summed" if len(regions) < len(labels) else "")
    )
    mapping = choice.region_of if isinstance(choice.region_of, dict) else {}
    absent = [key for key in mapping if loose(mapping[key]) in regions and loose(key) not in labels]
    if absent:
        warn(f"region_of has {listed(absent)}, which the table lacks; the sums go without them")
