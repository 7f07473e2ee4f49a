"""A problem, its regions and its results in words and tables, as a notebook shows them."""

import json
import sys
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from epilib.core.display import card, figure
from epilib.core.terms import ByLink, ByTime, Control, Meaning

if TYPE_CHECKING:
    from epilib.core.problem import Problem
    from epilib.core.spaces import Regions

KINDS = {
    "total": "over the run",
    "per_step": "at each step",
    "per_place": "at each step, in each place",
    "final": "at the end",
}


def of_problem(problem: "Problem") -> str:
    def limit(name: str) -> str:
        return _value(problem.parameters[name])

    starts = [(name, _value(value)) for name, value in problem.initial.items()]
    controls = [
        (name, limit(c.lower), limit(c.upper), limit(c.price), _acts(problem, name, c))
        for name, c in problem.controls.items()
    ]
    limits = [
        (name, limit(parameter), KINDS[kind])
        for name, budget in problem.budgets.items()
        for kind, parameter in budget.limits.items()
    ]
    shown = {f"{k}_{field}" for k in problem.controls for field in ("lower", "upper", "price")}
    shown |= {f"{k}_{kind}" for k, budget in problem.budgets.items() for kind in budget.limits}
    values = [(k, _value(v)) for k, v in problem.parameters.items() if k not in shown]
    span = f"{problem.steps:,} steps"
    if problem.dt is not None:
        span = f"differential equations from time 0 to {problem.times[-1]:g}, in {span}"
    return card(
        f"A problem on {problem.space}: {span}",
        _objective(problem),
        _table(starts, ["compartment", "at first"], problem.meanings),
        _table(values, ["parameter", "value"], problem.meanings),
        _table(controls, ["control", "from", "to", "price", "acts"], problem.meanings),
        _table(limits, ["limit", "at most", "holds"], problem.meanings),
    )


def _objective(problem: "Problem") -> str:
    parts = {
        "a running cost": problem.cost is not None,
        "a final cost": problem.final_cost is not None,
        "the peak": problem.peak is not None,
        "the controls' price": any(problem.value(c.price).any() for c in problem.controls.values()),
    }
    named = [name for name, is_there in parts.items() if is_there]
    return f"J is {' + '.join(named) or '0: there is no cost'}."


def _acts(problem: "Problem", name: str, control: Control) -> str:
    if name not in problem.use:
        return f"not in use: idle at {control.idle:g}"
    sites, words = problem.sites[name], []
    if sites.ndim == 2:
        words.append(f"on {len(sites):,} links")
    elif len(sites) < problem.space.size:
        words.append(f"in {len(sites):,} of {problem.space.size:,} places")
    else:
        words.append("everywhere")
    if control.shared:
        words.append("one value for all")
    if control.hold > 1:
        words.append(f"held for {control.hold} steps")
    if control.switch:
        words.append("while its switch is on")
    if control.idle:
        words.append(f"idle at {control.idle:g}")
    return ", ".join(words)


def _value(value: Any) -> str:
    array = np.asarray(value.values if isinstance(value, ByTime | ByLink) else value)
    if not array.size:
        return ""
    if array.min() == array.max():
        return figure(array.min())
    by = {ByTime: "time", ByLink: "link"}.get(type(value), "place")
    return f"{figure(array.min())} to {figure(array.max())}, by {by}"


def _table(rows: list[Any], columns: list[str], meanings: dict[str, Meaning]) -> pd.DataFrame:
    """Rows that begin with a name, and that name's meaning if any has one."""
    table = pd.DataFrame(rows, columns=columns)
    words = [str(meanings.get(row[0], "")) for row in rows]
    return table.assign(meaning=words) if any(words) else table


def of_regions(regions: "Regions") -> str:
    table = pd.concat([regions.names, regions.population], axis=1).dropna(axis=1, how="all")
    if (regions.names == regions.names.index).all():
        table = table.drop(columns="name")
    others = regions.table.loc[:, ~regions.table.columns.isin([*table, "region"])]
    outlines = ", with outlines" if regions.outlines else ""
    title = f"{regions.size:,} regions and {len(regions.pairs):,} links{outlines}"
    return card(title, regions.table.attrs.get("read", ""), table.join(others))


def of_dataset(data: xr.Dataset) -> str:
    """A result or a scan with a summary in place of its JSON. Any other Dataset stays as it is."""
    if not {"format_version", "inputs"} <= data.attrs.keys():
        return data._repr_html_()
    try:
        summary = _of_result(data) if "objective" in data.attrs else _of_scan(data)
    except (KeyError, TypeError, ValueError):  # the user has taken it apart
        return data._repr_html_()
    bare = data.copy()
    bare.attrs = {k: v for k, v in data.attrs.items() if k not in ("inputs", "other_optima")}
    return summary + bare._repr_html_()


def _of_result(result: xr.Dataset) -> str:
    attrs, inputs = result.attrs, json.loads(result.attrs["inputs"])
    meanings = {name: Meaning(*words) for name, words in inputs.get("meanings", {}).items()}
    lines = [
        f"{meanings.get('cases', 'Burden')}: {figure(attrs['cases'])}",
        f"{meanings.get('spending', 'Cost of the controls')}: {figure(attrs['spending'])}",
    ]
    others = json.loads(attrs.get("other_optima", "[]"))
    if others:
        lines.append(f"Other starts reached other optima: J = {'; '.join(map(figure, others))}")
    values = [
        f"{name} = {figure(value)}" if isinstance(value, float) else f"{name} varies"
        for name, value in inputs["parameters"].items()
    ]
    title = f"J = {figure(attrs['objective'])}, {attrs.get('status', 'simulated')}"
    return card(title, "\n".join(line[0].upper() + line[1:] for line in lines), "; ".join(values))


def _of_scan(scan: xr.Dataset) -> str:
    counts = pd.Series(scan["status"].values.ravel()).value_counts()
    by_status = ", ".join(f"{count:,} {status}" for status, count in counts.items())
    return card(f"A scan of {counts.sum():,} points: {by_status}")


def show_results_in_notebooks() -> None:
    """A result is a plain Dataset, so IPython is asked to show it, unless the user has a way."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    formatter = shell and shell.display_formatter.formatters.get("text/html")
    if formatter is not None and xr.Dataset not in formatter:
        formatter.for_type(xr.Dataset, of_dataset)
