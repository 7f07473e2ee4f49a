"""Two ways to work through points. Each yields (number, record) as the points finish."""

import os
import threading
import time
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any

from epilib.analysis.scan.job import Job, Record
from epilib.analysis.scan.points import Points
from epilib.solver.resources import Progress

Finished = Generator[tuple[int, Record], None, None]
BRIEF = 5e-4  # seconds; handing over the turn costs more than waiting for such a pass


def cores() -> int:
    """The default number of threads: one per core, and one more for the Python between passes."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min((usable or 1) + 1, 4)


def in_threads(threads: int, job: Job, points: Points, numbers: list[int]) -> Finished:
    """Solve in threads, which overlap while JAX computes. `build` runs here, in order.

    They take turns at the Python in between. Left to the interpreter, they would trade places at
    every NumPy call, which costs more than the call.
    """
    running: dict[Future[Record], int] = {}
    stop, pool = threading.Event(), ThreadPoolExecutor(threads, "epilib-scan")
    turn, seconds = threading.Lock(), dict[Any, float]()

    def finish(problem: Any) -> Record:
        with turn:
            return job.finish(problem, _Stoppable(stop, turn, seconds))

    try:
        for count, number in enumerate(numbers, 1):
            with turn:
                problem = job.prepare(points[number])
            running[pool.submit(finish, problem)] = number
            # The first point goes alone, so that only one thread compiles.
            while len(running) > (threads if 1 < count < len(numbers) else 0):
                for future in wait(running, 0.5, FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


class _Stoppable(Progress):
    """Shows nothing, yields its turn during a pass, and ends a solve once the scan has stopped."""

    def __init__(self, stop: threading.Event, turn: Any, seconds: dict[Any, float]) -> None:
        super().__init__(show=False)
        self.stop, self.turn = stop, turn
        self.seconds = seconds  # that each compiled pass took when it last ran

    def wait(self, compiled: Any, *arguments: Any) -> Any:
        is_long, began = self.seconds.get(compiled, BRIEF) >= BRIEF, time.perf_counter()
        if is_long:
            self.turn.release()
        try:
            return super().wait(compiled, *arguments)
        finally:
            self.seconds[compiled] = time.perf_counter() - began
            if is_long:
                self.turn.acquire()

    def tick(self, detail: str = "") -> None:
        if self.stop.is_set():
            raise CancelledError


def checked(client: Any) -> Any:
    if not hasattr(client, "nthreads") or client.asynchronous:
        raise ValueError(
            f"client is {client!r:.60}; give a blocking distributed.Client(cluster), or leave it "
            "out to run in this process"
        )
    return client


def on_cluster(client: Any, job: Job, points: Points, numbers: list[int]) -> Finished:
    """Solve in batches on Dask's workers.

    Dask reruns the tasks of a lost worker, and gives up on one after a few losses. It counts a
    loss against every task that the worker held, so each of their points is then tried alone.
    """
    from distributed import KilledWorker, as_completed

    running: dict[Any, list[int]] = {}
    suspects: list[int] = []

    def submit(batch: list[int]) -> Any:
        # Inside a partial, Dask takes none of the user's tuples or texts for tasks of its own.
        task = partial(_solve_batch, job, [points[number] for number in batch])
        future = client.submit(task, pure=False)
        running[future] = batch
        return future

    size = max(1, min(16, len(numbers) // (8 * max(1, sum(client.nthreads().values())))))
    try:
        for future in as_completed(
            [submit(numbers[at : at + size]) for at in range(0, len(numbers), size)]
        ):
            try:
                yield from zip(running[future], future.result(), strict=True)
            except KilledWorker:
                suspects += running[future]
            del running[future]
            future.release()  # or Dask would compute it again if its worker were lost
        for number in sorted(suspects):
            try:
                yield number, submit([number]).result()[0]
            except KilledWorker:
                reason = "KilledWorker: every worker that took this point died; look at its memory"
                yield number, job.failure(f"{reason} use, and for a crash in the workers' logs")
            running.popitem()[0].release()
    finally:
        if running:
            client.cancel(list(running))


def _solve_batch(job: Job, points: list[dict[str, Any]]) -> list[Record]:
    return [job.finish(job.prepare(point)) for point in points]
