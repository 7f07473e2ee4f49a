"""Solve many problems: one for each combination of values, or for each row of a table of draws.

`points` lists them and labels the answers, `job` solves one, `runners` solves them all, in batches,
in threads or on a cluster, and `folder` lets an interrupted scan resume.
"""

import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr
from tqdm import tqdm

from epilib.analysis.scan import runners
from epilib.analysis.scan.folder import Folder, Runner
from epilib.analysis.scan.job import FAILED, Job, Record
from epilib.analysis.scan.points import Points
from epilib.core.problem import Problem
from epilib.core.values import integer

__all__ = ["scan"]


def scan(
    build: Callable[..., Problem],
    draws: pd.DataFrame | None = None,
    /,
    *,
    keep: Mapping[str, Callable[[xr.Dataset], Any]] | None = None,
    options: Mapping[str, Any] | None = None,
    folder: str | os.PathLike[str] | None = None,
    client: Any = None,
    threads: int | None = None,
    progress: bool = True,
    **values: Any,
) -> xr.Dataset:
    """Solve or simulate `build(**point)` at every point, and gather a few numbers from each.

    Simulations of a problem's `replace` that differ only in parameter or initial values are
    computed together, which is much faster than one at a time. docs/scans.md has the conditions.

    Parameters
    ----------
    build
        A paper's `problem`, a problem's `replace`, or your own function of keywords.
    draws
        A table with a column per keyword. Its rows make the dimension `draw`.
    keep
        Further numbers by name, such as `{"peak": lambda result: result.I.max()}`. A function of
        (result, problem) is given the point's problem too.
    options
        Keywords for `solve`, such as `{"tolerance": 1e-4}`. With `{"simulate": True}`, each point
        is simulated instead, without intervention or under the option "controls".
    folder
        Where to save points as they finish, so that the same call resumes an interrupted scan.
    client
        A `distributed.Client`, to run on its cluster rather than in this process.
    threads
        How many points this process solves at once; by default one more than the cores, up to 4.
    progress
        Whether to show a progress bar.
    **values
        A list, range or 1-D array makes a dimension. Anything else, such as the cell (5, 5), is
        passed to every point as it is.

    Returns
    -------
    xarray.Dataset
        `objective`, `cases`, `spending`, `status`, `reason`, `residual`, `sweeps` and what you
        keep. A point that fails has NaN for its numbers, and `reason` says why.

    Examples
    --------
    >>> problem = epilib.Problem(
    ...     lambda x, u, p, space: {"I": p.growth * x.I},
    ...     steps=2, initial={"I": 1}, parameters={"growth": 1}, cost=lambda x, p: x.I,
    ... )
    >>> runs = epilib.scan(problem.replace, growth=[1, 2], options={"simulate": True})
    >>> runs.objective.values
    array([3., 7.])
    """
    job = Job(build, keep or {}, options or {})
    points = Points(draws, values, job.variables)
    job.check(points[0])
    if client is None:
        threads = integer(
            "threads", runners.default_threads() if threads is None else threads, 1, 1024
        )
        run = partial(runners.in_threads, threads)
    elif threads is not None:
        raise ValueError("threads is for a scan in this process; with a client, leave it out")
    else:
        runners.check_client(client)
        run = partial(runners.on_cluster, client)
    saved = Folder(folder, job, points)
    records = saved.read(run)
    job.adds_digests = folder is not None
    # The batches take the points that they can, and leave the rest to the threads.
    stages: list[Runner] = [run] if client else [runners.in_batches, run]
    bar = tqdm(
        desc="scan", total=len(points), initial=len(records), unit="point", disable=not progress
    )
    try:
        with bar, closing(saved):
            for runner in stages:
                left = [number for number in range(len(points)) if number not in records]
                with closing(runner(job, points, left)) as finished:
                    for number, record in finished:
                        records[number] = record
                        saved.add(number, record)
                        bar.update()
    except KeyboardInterrupt as error:
        remedy = "Give folder= to keep them" if folder is None else "The same call resumes"
        error.add_note(f"epilib stopped after {len(records)} of {len(points)} points. {remedy}.")
        raise
    ordered = [records[number] for number in range(len(points))]
    _warn_of_failures(points, ordered)
    return points.to_dataset(ordered, job)


def _warn_of_failures(points: Points, records: list[Record]) -> None:
    """Means over a Dataset skip NaN, so a failure must not pass unseen."""
    failed = [number for number, record in enumerate(records) if record["reason"]]
    if failed:
        warnings.warn(
            f"{len(failed)} of {len(records)} points {FAILED} and hold NaN; `reason` explains "
            f"each. The first is at {points.describe(failed[0])}: {records[failed[0]]['reason']}",
            RuntimeWarning,
            stacklevel=3,
        )
    over = [number for number, record in enumerate(records) if record.get("caution")]
    if over:
        warnings.warn(
            f"at {len(over)} of {len(records)} points, as at {points.describe(over[0])}, "
            f"{records[over[0]]['caution']}",
            RuntimeWarning,
            stacklevel=3,
        )
