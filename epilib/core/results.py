"""The names in a result, and its file. docs/results.md gives the format."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Any

import xarray as xr

from epilib.core.terms import Budget, Control

VERSION = "0.3.0"
FORMAT_VERSION = 1
SAME_OPTIMUM = 1e-6  # relative; the default tolerance of a solve

# The statuses of a result.
CONVERGED, NOT_CONVERGED = "converged", "not converged"
CYCLING, HELD = "switch times cycle", "switch times held"

# The dimensions and variables that a result may have, whatever the problem calls its own.
DIMENSIONS = ["time", "row", "column", "region", "link", "origin", "destination", "start", "step"]
DIMENSIONS += ["input_time", "input_link", "input_end"]
OWN = ["start_objective", "start_sweeps", "start_converged", "input_links", "input_link_weights"]
OWN += ["region_name", "kink_weights", "kink_entry"]


def load(path: str | PathLike[str]) -> xr.Dataset:
    """Read a result or a scan that was saved with `.to_netcdf()`, by this or an earlier release.

    Parameters
    ----------
    path : path
        The netCDF file.

    Returns
    -------
    xarray.Dataset
        The result as it was saved. It is held in memory, and the file is closed.

    Raises
    ------
    ValueError
        If the file is damaged, is no result of epilib, or has a newer format.

    Examples
    --------
    >>> problem = epilib.Problem(
    ...     lambda x, u, p, space: {"I": p.growth * x.I},
    ...     steps=2, initial={"I": 1}, parameters={"growth": 2}, cost=lambda x, p: x.I,
    ... )
    >>> epilib.simulate(problem).to_netcdf("run.nc")
    >>> epilib.load("run.nc").I.values
    array([1., 2., 4.])
    """
    try:
        result = xr.load_dataset(path, engine="h5netcdf")
    except (OSError, ValueError, RuntimeError, KeyError) as error:
        raise ValueError(
            f"{path} cannot be read; name a whole file from .to_netcdf() ({error})"
        ) from None
    version = result.attrs.get("format_version")
    if version != FORMAT_VERSION:
        remedy = "it is no epilib result" if version is None else "upgrade epilib to read it"
        raise ValueError(f"{path} has format_version {version}: {remedy}")
    return result


def recorded_inputs(result: xr.Dataset) -> dict[str, Any]:
    """Return the problem's values as a result records them, in its JSON attribute `inputs`."""
    return json.loads(result.attrs["inputs"])


def recorded_optima(result: xr.Dataset) -> list[float]:
    """Return J at each of the other local minima that the starts of a solve reached."""
    return json.loads(result.attrs.get("other_optima", "[]"))


def is_same_optimum(a: float, b: float) -> bool:
    """Whether two values of J are so close that they belong to one local minimum."""
    return abs(a - b) <= SAME_OPTIMUM * max(abs(a), abs(b))


def constraint_name(name: str, budget: Budget, kind: str) -> str:
    """Return the name of one of a budget's constraints. Its variables in a result begin with it."""
    return f"{name}_final" if kind == "final" and len(budget.limits) > 1 else name


def switch_constraint_name(control: str) -> str:
    """Return the name of the constraint that keeps the states consistent with the switch times."""
    return f"{control}_switch"


def refuse_clashes(
    compartments: list[str],
    controls: Mapping[str, Control],
    budgets: Mapping[str, Budget],
    has_peak: bool,
) -> None:
    """Refuse names that would make two things in a result one variable."""

    def variables() -> Iterator[tuple[str, str]]:
        for name in compartments:
            yield from ((k, f"the compartment {name!r}") for k in (name, f"costate_{name}"))
        for name, control in controls.items():
            own = [name, f"{name}_schedule", f"{name}_site"]
            if control.switch:
                own.append(f"{switch_constraint_name(name)}_price")
            yield from ((k, f"the control {name!r}") for k in own)
        for name, budget in budgets.items():
            for kind in budget.limits:
                for ending in ("_spent", "_shadow_price", "_shadow_price_schedule"):
                    yield constraint_name(name, budget, kind) + ending, f"the budget {name!r}"

    owners = dict.fromkeys([*DIMENSIONS, *OWN], "epilib")
    if has_peak:
        owners |= dict.fromkeys(["peak_shadow_price", "peak_shadow_price_schedule"], "the peak")
    for variable, owner in variables():
        if variable in owners:
            raise ValueError(
                f"the name {variable!r} is already taken in results, by {owners[variable]}; "
                f"choose another for {owner}"
            )
        owners[variable] = owner
