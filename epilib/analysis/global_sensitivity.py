"""Global sensitivity analysis by Latin hypercube sampling and partial rank correlation (PRCC)."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.stats.distributions import rv_frozen

from epilib import display
from epilib.analysis.scan.job import VARIABLES
from epilib.analysis.scan.points import MAX_POINTS
from epilib.core.values import hint, integer, numbers

BOOTSTRAP_SAMPLES = 400  # ten then lie beyond each end of a 95% interval
MIN_R_SQUARED = 0.5  # below this, the output is far from monotone in the inputs, so prcc warns
MIN_SPARE_DRAWS = 10  # beyond one for each input; with fewer, the correlations are mostly noise
Range: TypeAlias = tuple[float, float] | rv_frozen  # (low, high), or a distribution


def latin_hypercube(ranges: Mapping[str, Range], count: int, *, seed: int = 0) -> pd.DataFrame:
    """Draw a Latin hypercube sample of uncertain values, for use in `scan`.

    Each range is cut into `count` equally likely intervals, and each interval is sampled once.

    Parameters
    ----------
    ranges : dict
        For each name, (low, high) for a uniform distribution, or a distribution from `scipy.stats`,
        such as `loguniform(1e-3, 1)`.
    count : int
        The number of draws.
    seed : int, default 0
        The seed of the random numbers. The same seed gives the same draws.

    Returns
    -------
    pandas.DataFrame
        A row for each draw, and a column for each name.

    Examples
    --------
    Each quarter of the range gets exactly one draw.

    >>> draws = epilib.latin_hypercube({"beta": (0, 4), "gamma": (0.1, 0.2)}, 4)
    >>> sorted(int(beta) for beta in draws.beta)
    [0, 1, 2, 3]
    """
    if not isinstance(ranges, Mapping) or not ranges:
        raise ValueError(f"ranges is {ranges!r:.60}; give a dict such as {{'beta': (0.2, 0.4)}}")
    design = stats.qmc.LatinHypercube(len(ranges), seed=integer("seed", seed, 0, 2**53))
    quantiles = design.random(integer("count", count, 2, MAX_POINTS))
    draws = {}
    for (name, given), quantile in zip(ranges.items(), quantiles.T, strict=True):
        if hasattr(given, "ppf"):
            draws[name] = numbers(f"a draw of {name}", given.ppf(quantile))
            continue
        ends = numbers(f"the range of {name}", given)
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise ValueError(f"the range of {name} is {given!r:.60}; give (low, high), low first")
        draws[name] = ends[0] + quantile * (ends[1] - ends[0])
    return pd.DataFrame(draws).rename_axis("draw")


def prcc(runs: xr.Dataset, outputs: str | Iterable[str] | None = None) -> pd.DataFrame:
    """Compute the partial rank correlation coefficient (PRCC) of a scan's outputs with each input.

    The PRCC is the correlation between the ranks of an input and of the output, after the linear
    effect of the other inputs' ranks is removed from both. It misses an effect that is not
    monotone.

    Parameters
    ----------
    runs : xarray.Dataset
        A `scan` over a table of draws, such as a `latin_hypercube`. Draws that failed are left out.
    outputs : str or list of str, optional
        The names of the outputs to analyse. By default they are those in the scan's `keep`, or else
        `objective`.

    Returns
    -------
    pandas.DataFrame
        A row for each output and parameter, with the strongest correlations first. `plot.prcc`
        draws it, and its `to_latex()` writes it for a paper. The columns are:

        - `prcc`;
        - `lower` and `upper`, a 95% percentile interval from 400 seeded bootstrap samples;
        - `p_value`, from a t-test against no correlation;
        - `draws`, the number of draws that were used;
        - `explained`, the R² of the output's ranks on those of all the inputs.

    Warns
    -----
    RuntimeWarning
        If draws failed, or if `explained` is below one half.

    Examples
    --------
    >>> problem = epilib.Problem(
    ...     lambda x, u, p, space: {"I": p.growth * x.I},
    ...     steps=2, initial={"I": 1}, parameters={"growth": 2}, cost=lambda x, p: x.I,
    ... )
    >>> draws = epilib.latin_hypercube({"growth": (1, 3), "initial_I": (1, 1.2)}, 200)
    >>> runs = epilib.scan(problem.replace, draws, options={"simulate": True})
    >>> epilib.prcc(runs).loc["objective", "prcc"].round(1).to_dict()
    {'growth': 1.0, 'initial_I': 0.9}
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
        tables[name] = _prcc_table(name, inputs, runs[name].values)
    return display.with_formats(pd.concat(tables, names=["output", "parameter"]))


def _prcc_table(name: str, inputs: pd.DataFrame, output: np.ndarray) -> pd.DataFrame:
    """Return the rows of `prcc` for one output, with the strongest correlation first."""
    values = np.column_stack([inputs, output])[~np.isnan(output)]
    _check_sample(name, values)
    coefficients, explained = _partial_correlations(values)
    count = len(values)
    concerns = []
    if count < len(output):
        concerns.append(f"{len(output) - count} draws failed, and are left out")
    if explained < MIN_R_SQUARED:
        concerns.append(
            f"the ranks explain only {explained:.0%} of it; an effect may not be monotone"
        )
    if concerns:
        message = f"the PRCC of {name} may mislead: {'; '.join(concerns)}"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    resamples = np.random.default_rng(0).integers(count, size=(BOOTSTRAP_SAMPLES, count))
    bootstrap = [_partial_correlations(values[rows])[0] for rows in resamples]
    degrees_of_freedom = count - values.shape[1]
    # t = r · √(ν / (1 − r²)), where ν = draws − inputs − 1; the floor allows for r = ±1.
    t = coefficients * np.sqrt(degrees_of_freedom / np.maximum(1 - coefficients**2, 1e-300))
    table = pd.DataFrame({"prcc": coefficients}, inputs.columns)
    table["lower"], table["upper"] = np.nanpercentile(bootstrap, [2.5, 97.5], axis=0)
    table = table.assign(
        p_value=2 * stats.t.sf(abs(t), degrees_of_freedom), draws=count, explained=explained
    )
    return table.sort_values("prcc", key=abs, ascending=False)


def _check_sample(name: str, values: np.ndarray) -> None:
    """Raise a ValueError if no PRCC can be estimated from these draws.

    `values` has a row for each draw, with the inputs and then the output.
    """
    inputs, output = values[:, :-1], values[:, -1]
    count, varied = inputs.shape
    if not varied or count <= varied + MIN_SPARE_DRAWS:
        raise ValueError(
            f"{name} has {count} draws that did not fail, of {varied} numbers that vary; "
            f"take over {MIN_SPARE_DRAWS} more draws than numbers, and better hundreds"
        )
    if np.allclose(output, output[0], rtol=1e-10, atol=0):
        raise ValueError(f"{name} is {output[0]:g} in every draw; choose another output")
    correlations = np.corrcoef(stats.rankdata(inputs, axis=0).T)
    if np.linalg.matrix_rank(correlations, 1e-9) < varied:
        raise ValueError("two columns of the draws rise and fall together; draw each by itself")


@np.errstate(invalid="ignore", divide="ignore")
def _partial_correlations(values: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the PRCC of the last column with each other column, and the R² of their ranks.

    Let C be the rank correlations among the inputs, and c those with the output. The regression
    coefficients are b = C⁻¹c, and R² = b·c. Input j adds Δ_j = b_j² / (C⁻¹)_jj to the R² of the
    others, and its PRCC is sign(b_j) · √(Δ_j / (Δ_j + 1 − R²)).
    """
    ranks = stats.rankdata(values, axis=0)
    correlations = np.corrcoef(ranks.T)
    # The tiny ridge and floor allow for a singular bootstrap sample, and for a perfect fit.
    inverse = np.linalg.inv(correlations[:-1, :-1] + 1e-14 * np.eye(len(correlations) - 1))
    slopes = inverse @ correlations[:-1, -1]
    explained = slopes @ correlations[:-1, -1]
    added = slopes**2 / np.diag(inverse)
    return np.sign(slopes) * np.sqrt(added / (added + max(1 - explained, 1e-12))), explained
