"""What is shown of a session's runs: in the browser, in the still and in CSV files alike."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from epilib.explorer.runs import Solved
from epilib.explorer.session import Session
from epilib.plot import words
from epilib.plot.places import values_per_head

MAX_LINES = 8  # of one control
WITHOUT, WITH, PINNED, LIMIT = "without control", "with control", "pinned run", "limit"


class Line(NamedTuple):
    role: str  # one of the four above
    times: np.ndarray
    values: np.ndarray
    label: str = ""  # among several lines of one role


class Chart(NamedTuple):
    name: str
    title: str
    unit: str
    lines: list[Line]


def controlled(session: Session) -> dict[str, Solved]:
    """The run on show, after the pinned one if that is another."""
    if session.pinned is None or session.pinned is session.shown:
        return {WITH: session.shown}
    return {PINNED: session.pinned, WITH: session.shown}


def results(session: Session) -> dict[str, xr.Dataset]:
    return {WITHOUT: session.shown.without} | {k: v.result for k, v in controlled(session).items()}


def here(session: Session) -> str:
    """The end of a title, such as " in cell (3, 4)"."""
    place = words.place_name(session.inputs.given.space, session.place)
    return f" in {place}" if session.has_map else ""


def at_place(series: xr.DataArray, place: int) -> np.ndarray:
    return series.values.reshape(series.sizes["time"], -1)[:, place]


def maps(session: Session) -> tuple[np.ndarray, str]:
    """The chosen compartment without and with control, by kept time and place; and its label."""
    shown, name = session.shown, session.compartment
    runs = shown.without, shown.result
    if not session.per_head:
        return np.stack([run[name].values for run in runs]), str(words.meaning(runs[0], name))
    (without, label), (with_, _) = (values_per_head(run, name, shown.problem.space) for run in runs)
    return np.stack([without, with_]), label


def highest(values: np.ndarray) -> float:
    """The top of the colour scale. A place where nobody lives has no value per head."""
    return float(np.nanmax(values, initial=0)) or 1.0


def telling_frame(values: np.ndarray) -> int:
    """The frame in which the two maps differ most, or else the fullest one."""
    values = values.reshape(*values.shape[:2], -1)
    gaps = np.nansum(np.abs(values[0] - values[1]), axis=1)
    return int(np.argmax(gaps if gaps.any() else np.nansum(values[0], axis=1)))


def marks(session: Session, settings: dict) -> dict[str, list[int]]:
    """The places to outline, by the name of their click. A set of all places gets no outline."""
    sets = {
        name: [index for group in settings.get(name, click.groups) for index in group]
        for name, click in session.inputs.clicks.items()
    }
    return {k: [] if len(v) == session.inputs.given.space.size else v for k, v in sets.items()}


def states(session: Session) -> list[Chart]:
    """A chart for each compartment, in the chosen place."""
    charts = []
    for name in session.shown.problem.initial:
        text, unit = words.meaning(session.shown.without, name)
        lines = [
            Line(role, run.time.values, at_place(run[name], session.place))
            for role, run in results(session).items()
        ]
        charts.append(Chart(name, text + here(session), unit, lines))
    return charts


def reproduction(session: Session) -> list[Chart]:
    """For one population, the reproduction number along the runs. It is empty until it is known."""
    if session.has_map or not len(session.infected):
        return []
    lines = []
    for role, run in ({WITHOUT: session.shown} | controlled(session)).items():
        if run.reproduction and run.reproduction.along:
            series = run.reproduction.along[role != WITHOUT]
            lines.append(Line(role, series.time.values, series.values))
    return [Chart("reproduction", "Reproduction number over time", "", lines)]


def controls(session: Session) -> list[Chart]:
    """A chart for each control in use, so that each has its own scale."""
    charts, problem = [], session.shown.problem
    for name in problem.controls:
        lines, where = [], ""
        for role, run in controlled(session).items():
            if name in run.problem.use and len(run.problem.sites[name]):
                own, is_here = _of_control(run, name, session.place)
                lines += [Line(role, run.result.time.values, v, k) for k, v in own.items()]
                where = here(session) if is_here else " elsewhere"
        text, unit = words.meaning(session.shown.without, name)
        title = f"{name}{where}: {text}" if name in problem.meanings else name + where
        if lines:
            charts.append(Chart(name, title, unit, lines))
    return charts


def _of_control(run: Solved, name: str, place: int) -> tuple[dict[str, np.ndarray], bool]:
    """Its lines in a place or on the links into it, by label. If it does not act there, all."""
    space, sites, values = run.problem.space, run.problem.sites[name], run.result[name]
    on_links = sites.ndim == 2
    own = sites[(sites[:, 1] if on_links else sites) == place]
    is_here = len(own) > 0
    sites = own if is_here else sites
    if on_links:
        matrix = values.sel(link=[space.link_label(link) for link in sites.tolist()]).values
    else:
        matrix = values.values.reshape(-1, space.size)[:, sites]
    if len(sites) > MAX_LINES:
        kind = "links" if on_links else "places"
        return {f"mean of {len(sites)} {kind}": matrix.mean(axis=1)}, is_here
    lines = {}
    for site, line in zip(sites.tolist(), matrix.T, strict=True):
        if on_links:
            origin, destination = (words.short_name(space, end) for end in site)
            lines[f"from {origin}" if is_here else f"{origin} → {destination}"] = line
        else:
            lines["" if is_here else f"in {words.short_name(space, site)}"] = line
    return lines, is_here
