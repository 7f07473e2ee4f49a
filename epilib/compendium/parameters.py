"""Read the parameters of a paper's notebook, and describe the values that they put in use."""

import re
from collections.abc import Sequence

import pandas as pd

from epilib.core.values import parse, refuse_unknown
from epilib.papers.paper import Keywords, Paper, Runs
from epilib.solver import require_memory

UNSET = "default"  # None cannot mark a parameter as unset, because None switches a threshold off


def read_parameters(paper: Paper, namespace: Keywords, shows_values: bool) -> Keywords:
    """Return the parameters in a notebook's namespace, with UNSET for those that are not set.

    papermill passes parameters by inserting a cell that starts with "# Parameters", and leaves no
    other record of their names in the kernel. That cell is therefore read from IPython's history,
    `In`, if the namespace has one. This has two uses. A misspelt name can be refused, where
    papermill would only warn. And a value counts as set even if it equals the one in the notebook.
    """
    cells = [cell for cell in namespace.get("In", ()) if cell.startswith("# Parameters\n")]
    injected = re.findall(r"^(\w+) =", cells[-1], re.M) if cells else []
    values = {k: namespace[k] for k in ["output_dir", "printed", *paper.defaults, *injected]}
    if shows_values:
        for name, original in paper.parameters.items():
            if name not in injected and _is_same(values[name], original):
                values[name] = UNSET
    return values


def _is_same(value: object, original: object) -> bool:
    try:
        return repr(value) == repr(original) or bool(value == original)
    except ValueError:  # the value is an array, which no parameters cell starts with
        return False


def build_runs(paper: Paper, values: Keywords) -> Runs:
    """Return the runs that a notebook's parameters ask for. Bad values are refused at once."""
    refuse_unknown(values, ["output_dir", "printed", *paper.defaults])
    printed = parse(values.get("printed", False))
    if printed not in (True, False):
        raise ValueError(f"printed is {printed!r}; give true or false")
    given = {
        name: value
        for name, value in values.items()
        if name in paper.defaults and not (isinstance(value, str) and value == UNSET)
    }
    cost = parse(given.get("cost"))
    if isinstance(cost, str) and cost == paper.notebook_values.get("cost") == "reversed":
        # This is no keyword of `problem`. It names the sweep that runs unless a cost is chosen.
        if printed:
            raise ValueError(
                "cost is 'reversed' and printed is true, but the sign-reversed sweep needs a "
                "weight that the paper does not print; leave out one of the two"
            )
        del given["cost"]
    runs = Runs(paper, bool(printed), given)
    for scenario in paper.scenarios:
        problem = runs.problem(scenario)
        require_memory(problem, problem.steps * len(paper.scenarios), solving=True, fewer="")
    return runs


def describe_values(
    runs: Runs, controlled: bool, scenario: str | None, bounds: Sequence[str]
) -> str:
    """Return a figure's footnote on the values behind it. `Study.stamp` explains the arguments."""
    paper = runs.paper
    inferred = _list_inferred(runs, controlled, scenario, bounds)
    # Where the figures are optima, a `cost` from the user changes what they are the optimum of.
    shows_chosen_cost = controlled and "cost" in runs.given and not paper.solver_options
    if not paper.has_printed_values:
        text = paper.footnote
    elif shows_chosen_cost:
        text = "Printed rates; the optimum of the cost set below"
    elif inferred and not runs.printed:
        text = f"Reconciled values: {', '.join(inferred)}"
    elif controlled and paper.footnote and not runs.printed:
        text = paper.footnote
    else:
        text = "Printed values; assumed weights and bounds" if controlled else "Printed values"
    changed = ", ".join(f"{name} = {value!r:.40}" for name, value in runs.given.items())
    return f"{text}. Set by the user instead: {changed}." if changed else f"{text}."


def _list_inferred(
    runs: Runs, controlled: bool, scenario: str | None, bounds: Sequence[str]
) -> list[str]:
    """Return "name=value (printed value)" for each inferred value that affects a figure."""
    paper = runs.paper
    own = paper.scenarios[scenario].inferred if scenario else {}
    entries = {k: f"{k}={v:g} (printed {paper.defaults[k]:g})" for k, v in own.items()}
    for name in [*paper.reconciled, *bounds]:
        printed = "".join(f" (printed {value:g})" for value in paper.sources[name][2:])
        # A value that the paper does not print belongs to a control, and matters only if that acts.
        control_acts = name in bounds if bounds else controlled
        if printed or control_acts:
            value = paper.reconciled.get(name, paper.defaults[name])
            entries[name] = f"{name}={value:g}{printed}"
    return [entry for name, entry in entries.items() if name not in runs.given]


def tabulate_values(runs: Runs) -> pd.DataFrame:
    """Return a table of the values in use, each marked printed, assumed, inferred or given."""
    paper = runs.paper
    values = {**paper.defaults, **runs.keywords()}
    if "cost" in values:  # the figures may use another cost than the default
        values["cost"] = runs.value("cost", paper.main_scenario)
    values = {k: v for k, v in values.items() if v is not None or k in runs.given}
    if not (runs.printed and paper.has_printed_values):
        for name, value in paper.other_values.items():
            # Such a name is a keyword with a suffix, as "S0_others" or "gamma of Figures 2 to 7".
            keyword = name.removesuffix("_others").partition(" of Figures")[0]
            if keyword not in runs.given:
                values[name] = value
    rows, own_values = [], paper.parameters
    for name, value in values.items():
        status, reason, *printed_instead = paper.sources.get(name, ("printed", ""))
        if status == "printed" and own_values[name] is not None:
            printed = _format(own_values[name])  # and not `value`, which may be the user's
        else:
            printed = "".join(map(_format, printed_instead))
        if name in runs.given:
            status, reason = "given", "set by the user"
        elif runs.printed and name in paper.reconciled:
            status, reason = ("printed", "") if printed_instead else ("assumed", reason)
        rows.append((name, _format(value), printed, status, reason))
    return pd.DataFrame(rows, columns=["name", "value", "printed", "status", "reason"])


def _format(value: object) -> str:
    if isinstance(value, tuple) and value and isinstance(value[0], tuple):
        value = list(value)  # cells are easier to read as a list
    return f"{value:g}" if isinstance(value, float) else f"{value!s:.60}"
