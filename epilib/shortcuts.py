"""The public `epilib.check`, which can rebuild a paper's problem from a saved result.

It is kept apart from `analysis.check` so that the library itself imports no paper.
"""

from __future__ import annotations

from os import PathLike

import pandas as pd
import xarray as xr

from epilib.analysis import check as checking
from epilib.core.problem import Problem
from epilib.core.results import load, recorded_inputs


def check(
    result: xr.Dataset | str | PathLike[str],
    problem: Problem | None = None,
    *,
    tolerance: float = 1e-6,
) -> pd.DataFrame:
    """Simulate a result's controls again, and test everything that the result states.

    Parameters
    ----------
    result : xarray.Dataset or path
        A result of `solve` or `simulate`, or the path of a saved one.
    problem : Problem, optional
        The problem that gave the result. It may be left out if it is one of the five papers'.
    tolerance : float, default 1e-6
        The limit on the residual of the optimality conditions, which a result of `solve` must meet.

    Returns
    -------
    pandas.DataFrame
        A row for each test, with its `error`, its `limit` and whether it `passed`. The overall
        verdict is `.passed.all()`. A pass shows that the result is a local optimum, but cannot rule
        out a better one elsewhere.

    Notes
    -----
    These are compared:

    - the recorded parameters, initial state, controls, budgets, links and labels, with the problem;
    - the states, J, `cases`, `spending`, the peak, what each budget spends and every costate, with
      the new run;
    - for differential equations, the run with one at half the time step;
    - bounds, switches, shared and held values, signs, limits and shadow prices, with their rules;
    - the first costates, the residual and the status, with the derivative of the run as a whole,
      which uses none of the solver's costates;
    - `start_objective`, `other_optima` and J, with each other. The controls of the other starts are
      not saved, so they cannot be run again.

    The model itself is trusted. The count of sweeps, the method and the versions cannot be tested.
    A run whose switch times cycle fails on the residual. A result of epilib 0.1.0 stopped by a
    looser rule, and may have a residual of up to 0.001.

    Examples
    --------
    >>> def sir(x, u, p, space):
    ...     infections = p.beta * x.S * x.I
    ...     return {"S": -infections - u.vaccine * x.S, "I": infections - p.gamma * x.I}
    >>> problem = epilib.Problem(
    ...     epilib.ODE(sir, dt=0.5), steps=100, cost=lambda x, p: x.I,
    ...     initial={"S": 0.99, "I": 0.01}, parameters={"beta": 0.3, "gamma": 0.1},
    ...     controls={"vaccine": epilib.Control(upper=0.1, price=100)},
    ... )
    >>> best = epilib.solve(problem)
    >>> bool(epilib.check(best, problem).passed.all())
    True

    A result that was altered fails.

    >>> bool(epilib.check(best.assign_attrs(objective=1.0), problem).passed.all())
    False
    """
    result = result if isinstance(result, xr.Dataset) else load(result)
    if "objective" not in result.attrs or "inputs" not in result.attrs:
        raise ValueError("result has no inputs attribute; pass a result of solve or simulate")
    return checking.check(result, problem or _rebuild_papers_problem(result), tolerance)


def _rebuild_papers_problem(result: xr.Dataset) -> Problem:
    """Build a paper's problem again, from the function and the keywords that a result records.

    The recorded name is only compared with those of the five papers, so a file cannot cause any
    other code to be imported.
    """
    from epilib.papers import KEYS  # only now, so that checking one's own problem loads no paper
    from epilib.papers.paper import load_paper

    build = recorded_inputs(result).get("recipe", {}).get("build")
    keys = {f"epilib.papers.{key}.model.problem": key for key in KEYS}
    remedy = "pass its problem too, as check(result, problem)"
    if build not in keys:
        raise ValueError(f"result is not from one of the papers; {remedy}")
    try:
        return checking.rebuilt(result, load_paper(keys[build]).problem)
    except (ValueError, TypeError) as error:
        raise ValueError(f"the problem cannot be rebuilt from result ({error}); {remedy}") from None
