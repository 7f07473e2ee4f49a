"""A problem, its regions and its results in words and tables, as a notebook shows them."""

import sys
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from epilib.core.problem import Problem
from epilib.core.results import recorded_inputs, recorded_optima
from epilib.core.spaces import Regions
from epilib.core.terms import ByLink, ByTime, Control, Meaning
from epilib.display.html import card, format_number

WHEN_A_LIMIT_HOLDS = {
    "total": "over the run",
    "per_step": "at each step",
    "per_place": "at each step, in each place",
    "final": "at the end",
}


def problem_html(problem: Problem, equations: str) -> str:
    """Describe a problem: its equations, initial state, parameters, controls and limits.

    `equations` is the HTML of the equations and J. It is empty if they cannot be derived.
    """

    def limit(name: str) -> str:
        return _range_of(problem.parameters[name])

    starts = [(name, _range_of(value)) for name, value in problem.initial.items()]
    controls = [
        (name, limit(c.lower), limit(c.upper), limit(c.price), _where_it_acts(problem, name, c))
        for name, c in problem.controls.items()
    ]
    limits = [
        (name, limit(parameter), WHEN_A_LIMIT_HOLDS[kind])
        for name, budget in problem.budgets.items()
        for kind, parameter in budget.limits.items()
    ]
    shown = {f"{k}_{field}" for k in problem.controls for field in ("lower", "upper", "price")}
    shown |= {f"{k}_{kind}" for k, budget in problem.budgets.items() for kind in budget.limits}
    values = [(k, _range_of(v)) for k, v in problem.parameters.items() if k not in shown]
    span = f"{problem.steps:,} steps"
    if problem.dt is not None:
        span = f"differential equations from time 0 to {problem.times[-1]:g}, in {span}"
    html = card(
        f"A problem on {problem.space}: {span}",
        _table(starts, ["compartment", "at first"], problem.meanings),
        _table(values, ["parameter", "value"], problem.meanings),
        _table(controls, ["control", "from", "to", "price", "acts"], problem.meanings),
        _table(limits, ["limit", "at most", "holds"], problem.meanings),
    )
    return html.replace("</p>", f"</p>{equations}", 1)  # after the title


def _where_it_acts(problem: Problem, name: str, control: Control) -> str:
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


def _range_of(value: np.ndarray | ByTime | ByLink) -> str:
    array = np.asarray(value.values if isinstance(value, ByTime | ByLink) else value)
    if not array.size:
        return ""
    if array.min() == array.max():
        return format_number(array.min())
    by = {ByTime: "time", ByLink: "link"}.get(type(value), "place")
    return f"{format_number(array.min())} to {format_number(array.max())}, by {by}"


def _table(
    rows: Sequence[tuple[str, ...]], columns: list[str], meanings: dict[str, Meaning]
) -> pd.DataFrame:
    """Tabulate rows that begin with a name. If any name has a meaning, add a column for it."""
    table = pd.DataFrame(rows, columns=columns)
    words = [str(meanings.get(row[0], "")) for row in rows]
    return table.assign(meaning=words) if any(words) else table


def regions_html(regions: Regions) -> str:
    """Describe regions: how they were read, and a row for each."""
    table = pd.concat([regions.names, regions.population], axis=1).dropna(axis=1, how="all")
    if (regions.names == regions.names.index).all():
        table = table.drop(columns="name")
    others = regions.table.loc[:, ~regions.table.columns.isin([*table, "region"])]
    outlines = ", with outlines" if regions.outlines else ""
    title = f"{regions.size:,} regions and {len(regions.pairs):,} links{outlines}"
    return card(title, regions.table.attrs.get("read", ""), table.join(others))


def dataset_html(data: xr.Dataset) -> str:
    """Show a result or a scan with a summary in place of its JSON, and other Datasets as usual."""
    if not {"format_version", "inputs"} <= data.attrs.keys():
        return data._repr_html_()
    try:
        summary = _result_summary(data) if "objective" in data.attrs else _scan_summary(data)
    except (KeyError, TypeError, ValueError):  # the user has removed a part of it
        return data._repr_html_()
    bare = data.copy()
    bare.attrs = {
        k: v for k, v in data.attrs.items() if k not in ("inputs", "other_optima", "split")
    }
    return summary + bare._repr_html_()


def _result_summary(result: xr.Dataset) -> str:
    attrs, inputs = result.attrs, recorded_inputs(result)
    meanings = {name: Meaning(*words) for name, words in inputs.get("meanings", {}).items()}
    lines = [
        f"{meanings.get(name, label)}: {format_number(attrs[name]) or 'unknown'}"
        for name, label in [("cases", "Burden"), ("spending", "Cost of the controls")]
    ]
    if "split" in attrs:
        lines.append(attrs["split"])
    others = recorded_optima(result)
    if others:
        lines.append(
            f"Other starts reached other optima: J = {'; '.join(map(format_number, others))}"
        )
    values = [
        f"{name} = {format_number(value)}" if isinstance(value, float) else f"{name} varies"
        for name, value in inputs["parameters"].items()
    ]
    title = f"J = {format_number(attrs['objective'])}, {attrs.get('status', 'simulated')}"
    return card(title, "\n".join(line[0].upper() + line[1:] for line in lines), "; ".join(values))


def _scan_summary(scan: xr.Dataset) -> str:
    counts = pd.Series(scan["status"].values.ravel()).value_counts()
    by_status = ", ".join(f"{count:,} {status}" for status, count in counts.items())
    return card(f"A scan of {counts.sum():,} points: {by_status}", scan.attrs.get("split", ""))


def register(equations_html: Callable[[Problem], str]) -> None:
    """Make notebooks show these summaries. `import epilib` calls this once.

    Problem and Regions get their `_repr_html_` here, so that `epilib.core` needs no display code.
    A result is an ordinary Dataset, so it gets a formatter in IPython instead, unless the user
    has registered one. `equations_html` typesets a problem's equations. It is passed in because it
    belongs to a higher layer, which imports SymPy.
    """
    Problem._repr_html_ = lambda self: problem_html(self, equations_html(self))  # type: ignore[attr-defined]
    Regions._repr_html_ = regions_html  # type: ignore[attr-defined]
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    formatter = shell and shell.display_formatter.formatters.get("text/html")
    if formatter is not None and xr.Dataset not in formatter:
        formatter.for_type(xr.Dataset, dataset_html)
