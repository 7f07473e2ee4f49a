"""How much of each limit a run uses, and what one unit more of it would be worth."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from epilib.core.terms import Meaning
from epilib.display import format_number
from epilib.explorer import picture
from epilib.explorer.inputs import KINDS
from epilib.explorer.picture import LIMIT, Chart, Line
from epilib.explorer.session import Session
from epilib.solver import FINAL, PEAK, TOTAL, Constraint, constraints_of


class Account(NamedTuple):
    title: str
    text: str
    charts: list[Chart]  # the use over time, and the shadow price if that varies too


def accounts(session: Session) -> list[Account]:
    found = []
    for limit in constraints_of(session.shown.problem):
        if limit.kind == PEAK:
            found.append(_peak(session))
            continue
        meaning = session.shown.problem.meanings.get(limit.owner, Meaning(limit.owner))
        where = picture.here(session) if limit.by_place else ""
        title = f"Limit on {meaning} {KINDS[limit.kind]}"
        describe = {TOTAL: _total, FINAL: _final}.get(limit.kind, _cap)
        found.append(Account(title, *describe(session, limit, meaning, where)))
    return found


def _total(
    session: Session, limit: Constraint, meaning: Meaning, _: str
) -> tuple[str, list[Chart]]:
    result, bound = session.shown.result, limit.bound.item()
    runs = picture.controlled(session).values()
    spent = {k: run[f"{limit.name}_spent"] for k, run in picture.results(session).items()}
    used = result.attrs[f"{limit.name}_total_spent"]
    price = result[f"{limit.name}_shadow_price"].item()
    text = f"Used {format_number(used)} of {format_number(bound)}. {_worth(price)}"
    if any(run.result.sizes["time"] <= run.problem.steps for run in runs):  # steps are missing
        lines = [Line(role, own.time.values, own.values) for role, own in spent.items()]
        return text, [Chart(limit.name, f"{meaning.text}: use in a step", meaning.unit, lines)]
    lines = [
        Line(role, own.time.values, np.cumsum([0, *own.values[:-1]])) for role, own in spent.items()
    ]
    lines.append(Line(LIMIT, result.time.values, np.full(result.sizes["time"], bound)))
    return text, [Chart(limit.name, f"{meaning.text}: use so far", meaning.unit, lines)]


def _final(session: Session, limit: Constraint, _: Meaning, where: str) -> tuple[str, list[Chart]]:
    result, place = session.shown.result, session.place if limit.by_place else 0
    used, price = (
        result[f"{limit.name}_{k}"].values.flat[place] for k in ("spent", "shadow_price")
    )
    bound = limit.bound.flat[place]
    return (
        f"Ends{where} at {format_number(used)}, of {format_number(bound)} allowed. {_worth(price)}",
        [],
    )


def _cap(
    session: Session, limit: Constraint, meaning: Meaning, where: str
) -> tuple[str, list[Chart]]:
    problem, result = session.shown.problem, session.shown.result
    place, times = session.place if limit.by_place else 0, result.time.values
    lines = _lines(picture.results(session), f"{limit.name}_spent", place)
    steps = np.minimum(problem.steps_at("time", times), problem.steps - 1)
    lines.append(Line(LIMIT, times, limit.bound.reshape(problem.steps, -1)[steps, place]))
    name = f"{limit.name}_shadow_price"
    every = result.get(f"{name}_schedule", result[name]).values[: problem.steps]
    prices = every.reshape(problem.steps, -1)
    text = f"It is not reached{where}, so its shadow price is 0."
    if prices[:, place].any():
        worth = _rounded(prices[:, place].sum())
        text = (
            f"It is reached{where} in {np.count_nonzero(prices[:, place])} of {problem.steps} "
            f"steps. One unit more throughout would lower J by about {worth}."
        )
    if prices.shape[1] > 1:
        text += f" It is reached in {prices.any(axis=0).sum()} of {prices.shape[1]} places."
    priced = _lines({k: v.result for k, v in picture.controlled(session).items()}, name, place)
    return text, [
        Chart(limit.name, meaning.text + where, meaning.unit, lines),
        Chart(name, f"Shadow price of {limit.owner}{where}", "J per unit, in that step", priced),
    ]


def _peak(session: Session) -> Account:
    shown, name = session.shown, "peak_shadow_price"
    with_, without = (format_number(run.attrs["peak"]) for run in (shown.result, shown.without))
    lines = _lines({k: v.result for k, v in picture.controlled(session).items()}, name, 0)
    chart = Chart(name, "Shadow price of the peak", "share that each step bears", lines)
    return Account(
        "The peak, which is part of J", f"{with_}, and {without} without control.", [chart]
    )


def _lines(runs: dict[str, xr.Dataset], name: str, place: int) -> list[Line]:
    return [Line(k, run.time.values, picture.at_place(run[name], place)) for k, run in runs.items()]


def _worth(price: float) -> str:
    if price == 0:
        return "Its shadow price is 0: more would not lower J."
    return f"Shadow price {_rounded(price)}: one unit more would lower J by about that much."


def _rounded(value: float) -> str:
    return format_number(float(f"{value:.4g}"))
