"""The numbers behind the charts and maps. The browser, the still and the CSV files use these."""

from typing import NamedTuple

import numpy as np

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
        return np.stack([run[name] for run in runs]), str(words.meaning(runs[0], name))
    pairs = [values_per_head(run, name, shown.problem.space) for run in runs]
    return np.stack([values for values, _ in pairs]), pairs[0][1]


def colour_scale_top(values: np.ndarray) -> float:
    """Return the highest value on the maps. A place where nobody lives has NaN per head."""
    return np.nanmax(values, initial=0) or 1.0


def opening_frame(values: np.ndarray) -> int:
    """Return the frame in which the two maps differ most, or else the one with the most people."""
    without, controlled = np.nan_to_num(values).reshape(2, values.shape[1], -1)
    gaps = abs(without - controlled)
    return int((gaps if gaps.any() else without).sum(axis=1).argmax())


def outlined_places(session: Session, settings: Settings) -> dict[str, list[int]]:
    """Return the places to outline, by the name of their click. A set of all places gets none."""
    outlined = {}
    for name, click in session.inputs.clicks.items():
        places = [index for group in settings.get(name, click.groups) for index in group]
        outlined[name] = places if len(places) < session.inputs.given.space.size else []
    return outlined


def place_suffix(session: Session) -> str:
    """Return the end of a title that names the chosen place, such as " in cell (3, 4)"."""
    place = words.place_name(session.inputs.given.space, session.place)
    return f" in {place}" if session.has_map else ""


def state_charts(session: Session) -> list[Chart]:
    """Return a chart for each compartment, in the chosen place."""
    charts = []
    for name in session.shown.problem.initial:
        text, unit = words.meaning(session.shown.without, name)
        lines = _lines(session, name, session.place)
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
    is_here = (sites[:, 1] if on_links else sites) == place
    if acts_here := is_here.any():
        sites = sites[is_here]
    if on_links:
        matrix = values.sel(link=[space.link_label(link) for link in sites]).values
    else:
        matrix = values.values.reshape(-1, space.size)[:, sites]
    if len(sites) > MAX_LINES:
        kind = "links" if on_links else "places"
        return {f"mean of {len(sites)} {kind}": matrix.mean(axis=1)}, acts_here
    series = {}
    for site, line in zip(sites, matrix.T, strict=True):
        names = [words.short_name(space, end) for end in np.ravel(site)]
        if on_links:
            series[f"from {names[0]}" if acts_here else " → ".join(names)] = line
        else:
            series["" if acts_here else f"in {names[0]}"] = line
    return series, acts_here


def limit_reports(session: Session) -> list[LimitReport]:
    """Report on each of the problem's limits, and on its peak if that is part of J."""
    return [_report_limit(session, limit) for limit in constraints_of(session.shown.problem)]


def _report_limit(session: Session, limit: Constraint) -> LimitReport:
    if limit.kind == PEAK:
        return _report_peak(session)
    meaning = session.shown.problem.meanings.get(limit.owner, Meaning(limit.owner))
    place, where = (session.place, place_suffix(session)) if limit.by_place else (0, "")
    title = f"Limit on {meaning} {WHEN_A_LIMIT_HOLDS[limit.kind]}"
    if limit.kind == TOTAL:
        return LimitReport(title, *_report_total(session, limit, meaning))
    if limit.kind == FINAL:
        used, price = (
            session.shown.result[f"{limit.name}_{k}"].values.flat[place]
            for k in ("spent", "shadow_price")
        )
        bound = format_number(limit.bound.flat[place])
        text = f"Ends{where} at {format_number(used)}, of {bound} allowed. {_describe_price(price)}"
        return LimitReport(title, text, [])
    return LimitReport(title, *_report_cap(session, limit, meaning, place, where))


def _report_total(session: Session, limit: Constraint, meaning: Meaning) -> tuple[str, list[Chart]]:
    result, bound = session.shown.result, limit.bound.item()
    used = result.attrs[f"{limit.name}_total_spent"]
    price = result[f"{limit.name}_shadow_price"].item()
    text = f"Used {format_number(used)} of {format_number(bound)}. {_describe_price(price)}"
    lines = _lines(session, f"{limit.name}_spent")
    title = f"{meaning.text}: use in a step"
    # The use can be added up only if every step was kept.
    if all(len(run.result.time) > run.problem.steps for run in _solved_by_role(session).values()):
        title = f"{meaning.text}: use so far"
        lines = [line._replace(values=np.cumsum([0, *line.values[:-1]])) for line in lines]
        lines.append(Line(LIMIT, result.time.values, np.full(len(result.time), bound)))
    return text, [Chart(limit.name, title, meaning.unit, lines)]


def _report_cap(
    session: Session, limit: Constraint, meaning: Meaning, place: int, where: str
) -> tuple[str, list[Chart]]:
    """Report on a limit that holds at each step."""
    problem, result = session.shown.problem, session.shown.result
    times, name = result.time.values, f"{limit.name}_shadow_price"
    steps = np.minimum(problem.steps_at("time", times), problem.steps - 1)
    use = _lines(session, f"{limit.name}_spent", place)
    use.append(Line(LIMIT, times, limit.bound.reshape(problem.steps, -1)[steps, place]))
    every_step = result.get(f"{name}_schedule", result[name]).values[: problem.steps]
    prices = every_step.reshape(problem.steps, -1)
    here = prices[:, place]
    text = f"It is not reached{where}, so its shadow price is 0."
    if here.any():
        worth = _format_price(here.sum())
        text = (
            f"It is reached{where} in {np.count_nonzero(here)} of {problem.steps} "
            f"steps. One unit more throughout would lower J by about {worth}."
        )
    if prices.shape[1] > 1:
        text += f" It is reached in {prices.any(axis=0).sum()} of {prices.shape[1]} places."
    lines = _lines(session, name, place, without=False)
    return text, [
        Chart(limit.name, meaning.text + where, meaning.unit, use),
        Chart(name, f"Shadow price of {limit.owner}{where}", "J per unit, in that step", lines),
    ]


def _report_peak(session: Session) -> LimitReport:
    shown, name = session.shown, "peak_shadow_price"
    peak, without = (format_number(run.attrs["peak"]) for run in (shown.result, shown.without))
    lines = _lines(session, name, without=False)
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


def _lines(session: Session, name: str, place: int = 0, without: bool = True) -> list[Line]:
    """Return one variable in one place, as a line for each solved run and the run `without`."""
    runs = {WITHOUT: session.shown.without} if without else {}
    runs |= {role: run.result for role, run in _solved_by_role(session).items()}
    return [
        Line(role, run.time.values, run[name].values.reshape(len(run.time), -1)[:, place])
        for role, run in runs.items()
    ]
