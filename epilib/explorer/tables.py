"""What is shown, as the text of a CSV file."""

import csv

import pandas as pd

from epilib.core.spaces import Regions
from epilib.core.terms import Meaning
from epilib.core.values import integer
from epilib.display.csv import escape_formulas
from epilib.explorer import limits, picture
from epilib.explorer.picture import WITH, WITHOUT, Chart
from epilib.explorer.session import Session
from epilib.plot import words


def of_curves(session: Session) -> str:
    if not session.has_map:
        session.reproduce()
    charts = picture.states(session) + picture.controls(session) + picture.reproduction(session)
    return _of_charts(session, charts)


def of_limits(session: Session) -> str:
    return _of_charts(session, [c for account in limits.accounts(session) for c in account.charts])


def of_maps(session: Session, frame: int) -> str:
    """A row for each place, at one of the kept times."""
    run, space = session.shown.result, session.shown.problem.space
    frame = integer("frame", frame, 0, run.sizes["time"] - 1)
    table = pd.MultiIndex.from_product(space.coords.values(), names=space.dims).to_frame(False)
    if isinstance(space, Regions):
        table["name"] = space.names.to_numpy()
    table[str(words.meaning(run, "time"))] = run.time.values[frame]
    values, label = picture.maps(session)
    for role, own in zip((WITHOUT, WITH), values, strict=True):
        table[f"{label}, {role}"] = own[frame].ravel()
    return _text(table)


def of_strategies(session: Session, combined: bool) -> str:
    cost, effect = words.meaning(session.shown.without, "spending"), averted(session)
    names = {"cost": f"cost: {cost}", "effect": f"effect: {effect}"}
    return _text(session.shown.compare(combined).rename(columns=names))


def averted(session: Session) -> Meaning:
    counted = words.meaning(session.shown.without, "cases")
    return Meaning(f"{counted.text} averted", counted.unit)


def _of_charts(session: Session, charts: list[Chart]) -> str:
    """A row for each time, and a column for each line."""
    columns = []
    for chart in charts:
        for line in chart.lines:
            parts = [str(Meaning(chart.title, chart.unit)), line.label, line.role]
            columns.append(pd.Series(line.values, line.times, name=", ".join(filter(None, parts))))
    table = pd.concat(columns, axis=1, sort=True) if columns else pd.DataFrame()
    clock = str(words.meaning(session.shown.without, "time"))
    return _text(table.reset_index(names=clock, allow_duplicates=True))


def _text(table: pd.DataFrame) -> str:
    """Text is quoted, and gets an apostrophe where a spreadsheet would run it as a formula."""
    safe = escape_formulas(table)
    return safe.to_csv(index=False, lineterminator="\r\n", quoting=csv.QUOTE_NONNUMERIC)
