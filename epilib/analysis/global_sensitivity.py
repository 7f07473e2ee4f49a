"""Which uncertain values matter most: a Latin hypercube, and partial rank correlations."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from epilib.analysis.scan.job import VARIABLES
from epilib.analysis.scan.points import MAX_POINTS
from epilib.core.values import hint, integer, numbers

RESAMPLES = 400
LEAST_EXPLAINED = 0.5


def latin_hypercube(ranges: Mapping[str, Any], count: int, *, seed: int = 0) -> pd.DataFrame:
    """A table of draws for `scan`: each range in `count` equally likely parts, each used once.

    ranges: by name, (low, high) for a uniform value, or a distribution of scipy.stats, such as
        `loguniform(1e-3, 1)`.
    """
    if not isinstance(ranges, Mapping) or not ranges:
        raise ValueError(f"ranges is {ranges!r:.60}; give a dict such as {{'beta': (0.2, 0.4)}}")
    design = stats.qmc.LatinHypercube(len(ranges), seed=integer("seed", seed, 0, 2**53))
    shares, draws = design.random(integer("count", count, 2, MAX_POINTS)), {}
    for (name, given), share in zip(ranges.items(), shares.T, strict=True):
        if hasattr(given, "ppf"):
            draws[name] = numbers(f"a draw of {name}", given.ppf(share))
            continue
        ends = numbers(f"the range of {name}", given)
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise ValueError(f"the range of {name} is {given!r:.60}; give (low, high), low first")
        draws[name] = ends[0] + share * (ends[1] - ends[0])
    return pd.DataFrame(draws).rename_axis("draw")


def prcc(runs: xr.Dataset, outputs: str | Iterable[str] | None = None) -> pd.DataFrame:
    """The partial rank correlation of each output of a scan with each value that it drew.

    runs: a `scan` over a table of draws. Draws that failed are left out.
    outputs: by default what the scan kept, or else `objective`.

    Returns a row per output and parameter: `prcc`, a 95% interval from `lower` to `upper` by the
    bootstrap, the `p_value` against 0, the `draws` used, and the share of the variance of the
    output's ranks that all parameters have `explained`. An effect that is not monotone goes unseen.
    """
    if not isinstance(runs, xr.Dataset) or "objective" not in runs or "draw" not in runs.dims:
        raise ValueError("runs must be a scan over draws, as scan(build, latin_hypercube(...))")
    others = [str(dim) for dim in runs.dims if dim != "draw"]
    if others:
        raise ValueError(
            f"runs varies {others[0]} too; choose one value, as runs.sel({others[0]}=...)"
        )
    drawn = [k for k, v in runs.coords.items() if k != "draw" and v.ndim and v.dtype.kind in "fiub"]
    inputs = pd.DataFrame({name: runs[name].values for name in drawn}, dtype=float)
    inputs = inputs.loc[:, inputs.nunique() > 1]
    known = [str(name) for name, values in runs.items() if values.dtype.kind == "f"]
    if outputs is None:
        outputs = [name for name in known if name not in VARIABLES] or ["objective"]
    tables = {}
    for name in [outputs] if isinstance(outputs, str) else outputs:
        if name not in known:
            raise ValueError(f"runs has no output {name!r}. {hint(name, known)}")
        tables[name] = _of_output(name, inputs, runs[name].values)
    return pd.concat(tables, names=["output", "parameter"])


def _of_output(name: str, inputs: pd.DataFrame, output: np.ndarray) -> pd.DataFrame:
    values = np.column_stack([inputs, output])[~np.isnan(output)]
    _refuse_useless(name, values)
    found, explained = _partial(values)
    count = len(values)
    doubts = []
    if count < len(output):
        doubts.append(f"{len(output) - count} draws failed, and are left out")
    if explained < LEAST_EXPLAINED:
        doubts.append(
            f"the ranks explain only {explained:.0%} of it; an effect may not be monotone"
        )
    if doubts:
        message = f"the PRCC of {name} may mislead: {'; '.join(doubts)}"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    resamples = np.random.default_rng(0).integers(count, size=(RESAMPLES, count))
    again = [_partial(values[rows])[0] for rows in resamples]
    freedom = count - values.shape[1]
    t = found * np.sqrt(freedom / np.maximum(1 - found**2, 1e-300))
    table = pd.DataFrame({"prcc": found}, inputs.columns)
    table["lower"], table["upper"] = np.nanpercentile(again, [2.5, 97.5], axis=0)
    table = table.assign(p_value=2 * stats.t.sf(abs(t), freedom), draws=count, explained=explained)
    return table.sort_values("prcc", key=abs, ascending=False)


def _refuse_useless(name: str, values: np.ndarray) -> None:
    """values: a row per draw, with the inputs and then the output."""
    inputs, output = values[:, :-1], values[:, -1]
    count, varied = inputs.shape
    if not varied or count <= varied + 10:
        raise ValueError(
            f"{name} has {count} draws that did not fail, of {varied} numbers that vary; "
            "take over 10 more draws than numbers, and better hundreds"
        )
    if np.allclose(output, output[0], rtol=1e-10, atol=0):
        raise ValueError(f"{name} is {output[0]:g} in every draw; choose another output")
    correlations = np.corrcoef(stats.rankdata(inputs, axis=0).T)
    if np.linalg.matrix_rank(correlations, 1e-9) < varied:
        raise ValueError("two columns of the draws rise and fall together; draw each by itself")


@np.errstate(invalid="ignore", divide="ignore")
def _partial(values: np.ndarray) -> tuple[np.ndarray, float]:
    """The PRCC of the last column with each other one, and the R² of their ranks."""
    ranks = stats.rankdata(values, axis=0)
    correlations = np.corrcoef(ranks.T)
    inverse = np.linalg.inv(correlations[:-1, :-1] + 1e-14 * np.eye(len(correlations) - 1))
    slopes = inverse @ correlations[:-1, -1]
    explained = slopes @ correlations[:-1, -1]
    own = slopes**2 / np.diag(inverse)  # what each adds to the others' R²
    return np.sign(slopes) * np.sqrt(own / (own + max(1 - explained, 1e-12))), explained
