"""Solve many problems: one for each combination of values, or for each row of a table of draws.

`points` lists them and labels the answers, `job` solves one, `runners` solves them all, in batches,
in threads or on a cluster, and `folder` lets an interrupted scan resume.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from tqdm import tqdm

from epilib.analysis.scan import runners
from epilib.analysis.scan.folder import Folder, Runner
from epilib.analysis.scan.job import FAILED, Job, Record
from epilib.analysis.scan.points import Points
from epilib.core.problem import Problem
from epilib.core.values import integer

if TYPE_CHECKING:  # Dask is optional
    from distributed import Client

__all__ = ["scan"]


def scan(
    build: Callable[..., Problem],
    draws: pd.DataFrame | None = None,
    /,
    *,
    keep: Mapping[str, Callable[..., ArrayLike]] | None = None,
    options: Mapping[str, object] | None = None,
    folder: str | os.PathLike[str] | None = None,
    client: Client | None = None,
    threads: int | None = None,
    progress: bool = True,
    **values: object,
) -> xr.Dataset:
    """Solve or simulate a problem at many values, and gather a few numbers from each run.

    Each *point* of the scan is one combination of values, and its problem is `build(**point)`. All
    the dimensions are crossed, up to 10,000,000 points.

    Parameters
    ----------
    build : callable
        A function from keywords to a `Problem`: a problem's `replace`, a paper's `problem`, or your
        own. If it has a keyword that `scan` has too, fix that one with `functools.partial`.
    draws : pandas.DataFrame, optional
        A table with a column for each keyword, such as a `latin_hypercube`. Its rows make the
        dimension `draw`.
    keep : dict, optional
        Further numbers to keep, by name, such as `{"peak": lambda run: run.I.max()}`. Each function
        takes the run and returns one number. If it has a second argument, it is given the point's
        problem too.
    options : dict, optional
        Any of `solve`'s keywords `starts`, `method`, `tolerance`, `max_sweeps`, `move_switches` and
        `times`. The last chooses the times that `keep` sees. With `{"simulate": True}`, each point
        is simulated instead, without intervention or under the option "controls".
    folder : path, optional
        Where to save the points as they finish, so that the same call resumes an interrupted scan.
    client : distributed.Client, optional
        A `distributed.Client`, to run on its Dask cluster instead of in this process.
    threads : int, optional
        How many points this process solves at once. The default is one more than the number of
        cores, up to 4. Each thread holds a problem in memory, so give 1 for very large ones.
    progress : bool, default True
        Whether to show a progress bar.
    **values
        Keywords for `build`. A list, a range or a 1-D array makes a dimension of that name.
        Anything else, such as a number, a dict, a Series or the cell `(5, 5)`, is passed to every
        point. To pass one list to every point, make it a tuple or wrap it in another list. Values
        that are not numbers are labelled with text, such as "(5, 5)".

    Returns
    -------
    xarray.Dataset
        For each point, the `objective`, `cases`, `spending`, `residual` and `sweeps` of its run,
        and what you keep. `status` is that of the run, or "simulated", "not converged" or "failed".
        A point that fails or does not converge has NaN for J, `cases`, `spending` and what you
        keep, and `reason` says why.

    Raises
    ------
    TypeError
        At once, if `build` does not know a keyword.

    Warns
    -----
    RuntimeWarning
        If any points hold NaN, since xarray's means would skip them unnoticed.

    Notes
    -----
    In this process, `build` is called in order from the calling thread, and `keep` from the solving
    threads.

    Simulations are computed in batches if all of the following hold. That is much faster, and
    `keep` is then called from the calling thread.

    - `build` is the `replace` of a problem that you made with `Problem`. A paper's problem and your
      own function are not batched, since they can change anything.
    - At least 50 points remain, there is no `client`, and the middle point runs without an error.
    - Every scanned value is a single number, for a parameter or for `initial_<compartment>`, and is
      not a control's bound or price. Values that are the same at every point may be anything.
    - No control has a `switch`, and no function indexes an array by a list or by a computed index.
    - `cost` does not depend on the controls, unless the problem has both `cases` and `spending`.
    - The states of one run take at most 16 MB. A batch holds up to 1,024 runs, or as many as fit in
      16 MB.

    Examples
    --------
    >>> problem = epilib.Problem(
    ...     lambda x, u, p, space: {"I": p.growth * x.I},
    ...     steps=2, initial={"I": 1}, parameters={"growth": 2}, cost=lambda x, p: x.I,
    ... )
    >>> runs = epilib.scan(
    ...     problem.replace, growth=[1, 2, 3], initial_I=[1, 10],
    ...     keep={"peak": lambda run: run.I.max()}, options={"simulate": True},
    ... )
    >>> runs.peak.to_pandas()
    initial_I   1     10
    growth
    1          1.0  10.0
    2          4.0  40.0
    3          9.0  90.0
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
