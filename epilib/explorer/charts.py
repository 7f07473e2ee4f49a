"""The numbers behind the charts and maps. The browser, the still and the CSV files use these."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from epilib.core.terms import Meaning
from epilib.display import format_number
from epilib.explorer.inputs import WHEN_A_LIMIT_HOLDS, Settings
from epilib.explorer.runs import SolvedProblem
from epilib.explorer.session import Session
from epilib.plot import words
from epilib.plot.places import values_per_head
from epilib.solver import FINAL, PEAK, TOTAL, Constraint, constraints_of

MAX_LINES = 8  # of one control; more cannot be told apart, so their mean is drawn
WITHOUT, WITH, PINNED, LIMIT = "without control", "with control", "pinned run", "limit"


class Line(NamedTuple):
    role: str  # one of the four above
    times: np.ndarray
    values: np.ndarray
    label: str = ""  # to tell several lines of one role apart


class Chart(NamedTuple):
    name: str
    title: str
    unit: str
    lines: list[Line]


class LimitReport(NamedTuple):
    """How much of a limit a run uses, and what one unit more of it would be worth."""

    title: str
    text: str
    charts: list[Chart]  # the use over time, and the shadow price if that varies too


def map_values(session: Session) -> tuple[np.ndarray, str]:
    """Return the chosen compartment without and with control, by frame and place, and its label."""
    shown, name = session.shown, session.compartment
    runs = shown.without, shown.result
    if not session.per_head:
        return np.stack([run[name].values for run in runs]), str(words.meaning(runs[0], name))
    values, labels = zip(
        *(values_per_head(r, name, shown.problem.space) for r in runs), strict=True
    )
    return np.stack(values), labels[0]


def colour_scale_top(values: np.ndarray) -> float:
    """Return the highest value on the maps. A place where nobody lives has NaN per head."""
    return float(np.nanmax(values, initial=0)) or 1.0


def opening_frame(values: np.ndarray) -> int:
    """Return the frame in which the two maps differ most, or else the one with the most people."""
    values = values.reshape(*values.shape[:2], -1)
    gaps = np.nansum(np.abs(values[0] - values[1]), axis=1)
    return int(np.argmax(gaps if gaps.any() else np.nansum(values[0], axis=1)))


def outlined_places(session: Session, settings: Settings) -> dict[str, list[int]]:
    """Return the places to outline, by the name of their click. A set of all places gets none."""
    sets = {
        name: [index for group in settings.get(name, click.groups) for index in group]
        for name, click in session.inputs.clicks.items()
    }
    return {k: [] if len(v) == session.inputs.given.space.size else v for k, v in sets.items()}


def place_suffix(session: Session) -> str:
    """Return the end of a title that names the chosen place, such as " in cell (3, 4)"."""
    place = words.place_name(session.inputs.given.space, session.place)
    return f" in {place}" if session.has_map else ""


def state_charts(session: Session) -> list[Chart]:
    """Return a chart for each compartment, in the chosen place."""
    charts = []
    for name in session.shown.problem.initial:
        text, unit = words.meaning(session.shown.without, name)
        lines = _lines(_all_results(session), name, session.place)
        charts.append(Chart(name, text + place_suffix(session), unit, lines))
    return charts


def reproduction_charts(session: Session) -> list[Chart]:
    """Chart the reproduction number of one population. It has no lines until that is computed."""
    if session.has_map or not len(session.infected):
        return []
    lines = []
    for role, run in ({WITHOUT: session.shown} | _solved_by_role(session)).items():
        if run.reproduction and run.reproduction.along:
            series = run.reproduction.along[role != WITHOUT]
            lines.append(Line(role, series.time.values, series.values))
    return [Chart("reproduction", "Reproduction number over time", "", lines)]


def control_charts(session: Session) -> list[Chart]:
    """Return a chart for each control in use, so that each has its own scale."""
    charts, problem = [], session.shown.problem
    for name in problem.controls:
        lines, where = [], ""
        for role, run in _solved_by_role(session).items():
            if name in run.problem.use and len(run.problem.sites[name]):
                series, acts_here = _control_series(run, name, session.place)
                lines += [Line(role, run.result.time.values, v, k) for k, v in series.items()]
                where = place_suffix(session) if acts_here else " elsewhere"
        text, unit = words.meaning(session.shown.without, name)
        title = f"{name}{where}: {text}" if name in problem.meanings else name + where
        if lines:
            charts.append(Chart(name, title, unit, lines))
    return charts


def _control_series(run: SolvedProblem, name: str, place: int) -> tuple[dict, bool]:
    """Return a control's values over time by label, and whether it acts in the place.

    If it acts there, or on links into it, the values are those. Otherwise they are all its values.
    """
    space, sites, values = run.problem.space, run.problem.sites[name], run.result[name]
    on_links = sites.ndim == 2
    local = sites[(sites[:, 1] if on_links else sites) == place]
    acts_here = len(local) > 0
    sites = local if acts_here else sites
    if on_links:
        matrix = values.sel(link=[space.link_label(link) for link in sites.tolist()]).values
    else:
        matrix = values.values.reshape(-1, space.size)[:, sites]
    if len(sites) > MAX_LINES:
        kind = "links" if on_links else "places"
        return {f"mean of {len(sites)} {kind}": matrix.mean(axis=1)}, acts_here
    series = {}
    for site, line in zip(sites.tolist(), matrix.T, strict=True):
        if on_links:
            origin, destination = (words.short_name(space, end) for end in site)
            series[f"from {origin}" if acts_here else f"{origin} → {destination}"] = line
        else:
            series["" if acts_here else f"in {words.short_name(space, site)}"] = line
    return series, acts_here


def limit_reports(session: Session) -> list[LimitReport]:
    """Report on each of the problem's limits, and on its peak if that is part of J."""
    reports, problem = [], session.shown.problem
    for limit in constraints_of(problem):
        meaning = problem.meanings.get(limit.owner, Meaning(limit.owner))
        place, where = (session.place, place_suffix(session)) if limit.by_place else (0, "")
        if limit.kind == PEAK:
            reports.append(_report_peak(session))
            continue
        if limit.kind == TOTAL:
            text, charts = _report_total(session, limit, meaning)
        elif limit.kind == FINAL:
            text, charts = _describe_final(session.shown.result, limit, place, where), []
        else:
            text, charts = _report_cap(session, limit, meaning, place, where)
        title = f"Limit on {meaning} {WHEN_A_LIMIT_HOLDS[limit.kind]}"
        reports.append(LimitReport(title, text, charts))
    return reports


def _report_total(session: Session, limit: Constraint, meaning: Meaning) -> tuple[str, list[Chart]]:
    result, bound = session.shown.result, limit.bound.item()
    used = result.attrs[f"{limit.name}_total_spent"]
    price = result[f"{limit.name}_shadow_price"].item()
    text = f"Used {format_number(used)} of {format_number(bound)}. {_describe_price(price)}"
    lines = _lines(_all_results(session), f"{limit.name}_spent", 0)
    runs = _solved_by_role(session).values()
    if any(run.result.sizes["time"] <= run.problem.steps for run in runs):
        # Some steps were not kept, so the use cannot be added up.
        return text, [Chart(limit.name, f"{meaning.text}: use in a step", meaning.unit, lines)]
    lines = [line._replace(values=np.cumsum([0, *line.values[:-1]])) for line in lines]
    lines.append(Line(LIMIT, result.time.values, np.full(result.sizes["time"], bound)))
    return text, [Chart(limit.name, f"{meaning.text}: use so far", meaning.unit, lines)]


def _describe_final(result: xr.Dataset, limit: Constraint, place: int, where: str) -> str:
    used = format_number(result[f"{limit.name}_spent"].values.flat[place])
    price = result[f"{limit.name}_shadow_price"].values.flat[place]
    bound = format_number(limit.bound.flat[place])
    return f"Ends{where} at {used}, of {bound} allowed. {_describe_price(price)}"


def _report_cap(
    session: Session, limit: Constraint, meaning: Meaning, place: int, where: str
) -> tuple[str, list[Chart]]:
    """Report on a limit that holds at each step."""
    problem, result = session.shown.problem, session.shown.result
    times, name = result.time.values, f"{limit.name}_shadow_price"
    steps = np.minimum(problem.steps_at("time", times), problem.steps - 1)
    use = _lines(_all_results(session), f"{limit.name}_spent", place)
    use.append(Line(LIMIT, times, limit.bound.reshape(problem.steps, -1)[steps, place]))
    every_step = result.get(f"{name}_schedule", result[name]).values[: problem.steps]
    prices = every_step.reshape(problem.steps, -1)
    text = f"It is not reached{where}, so its shadow price is 0."
    if prices[:, place].any():
        worth = _format_price(prices[:, place].sum())
        text = (
            f"It is reached{where} in {np.count_nonzero(prices[:, place])} of {problem.steps} "
            f"steps. One unit more throughout would lower J by about {worth}."
        )
    if prices.shape[1] > 1:
        text += f" It is reached in {prices.any(axis=0).sum()} of {prices.shape[1]} places."
    lines = _lines(_controlled_results(session), name, place)
    return text, [
        Chart(limit.name, meaning.text + where, meaning.unit, use),
        Chart(name, f"Shadow price of {limit.owner}{where}", "J per unit, in that step", lines),
    ]


def _report_peak(session: Session) -> LimitReport:
    shown, name = session.shown, "peak_shadow_price"
    peak, without = (format_number(run.attrs["peak"]) for run in (shown.result, shown.without))
    lines = _lines(_controlled_results(session), name, 0)
    chart = Chart(name, "Shadow price of the peak", "share that each step bears", lines)
    text = f"{peak}, and {without} without control."
    return LimitReport("The peak, which is part of J", text, [chart])


def _describe_price(price: float) -> str:
    if price == 0:
        return "Its shadow price is 0: more would not lower J."
    return f"Shadow price {_format_price(price)}: one unit more would lower J by about that much."


def _format_price(value: float) -> str:
    """Write a shadow price to four digits, since it is less accurate than J."""
    return format_number(float(f"{value:.4g}"))


def _solved_by_role(session: Session) -> dict[str, SolvedProblem]:
    """Return the problem on show, after the pinned one if that is another."""
    if session.pinned is None or session.pinned is session.shown:
        return {WITH: session.shown}
    return {PINNED: session.pinned, WITH: session.shown}


def _controlled_results(session: Session) -> dict[str, xr.Dataset]:
    return {role: run.result for role, run in _solved_by_role(session).items()}


def _all_results(session: Session) -> dict[str, xr.Dataset]:
    return {WITHOUT: session.shown.without} | _controlled_results(session)


def _lines(runs: Mapping[str, xr.Dataset], name: str, place: int) -> list[Line]:
    """Return a line for each run, of one variable in one place."""
    return [
        Line(role, run.time.values, run[name].values.reshape(run.sizes["time"], -1)[:, place])
        for role, run in runs.items()
    ]
