"""Public functions that take a paper in place of a problem, and load it only then.

The library under them knows no paper.
"""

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
    """Rerun a result's controls, and test all that the result states against that run.

    result: a Dataset, or the path of a saved one.
    problem: the problem that made it. A paper's problem is rebuilt from the result if left out.
    tolerance: on the residual of the maximum principle, which is tested for solved results.

    Returns a row per test with `error`, `limit` and `passed`; `.passed.all()` is the verdict.
    A pass shows a local optimum. It cannot rule out a better one elsewhere.
    """
    result = result if isinstance(result, xr.Dataset) else load(result)
    if "objective" not in result.attrs or "inputs" not in result.attrs:
        raise ValueError("result has no inputs attribute; pass a result of solve or simulate")
    return checking.check(result, problem or _papers_problem(result), tolerance)


def _papers_problem(result: xr.Dataset) -> Problem:
    """From the recipe in a result. No code but the five papers' is ever looked up."""
    from epilib import papers

    build = recorded_inputs(result).get("recipe", {}).get("build")
    keys = {f"epilib.papers.{key}.model.problem": key for key in papers.KEYS}
    remedy = "pass its problem too, as check(result, problem)"
    if build not in keys:
        raise ValueError(f"result is not from one of the papers; {remedy}")
    try:
        return checking.rebuilt(result, getattr(papers, keys[build]).problem)
    except (ValueError, TypeError) as error:
        raise ValueError(f"the problem cannot be rebuilt from result ({error}); {remedy}") from None
