"""Run the points in batches, in threads or on a cluster. Each yields (number, record) pairs."""

import os
import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from epilib.analysis.scan.job import Job, Record
from epilib.analysis.scan.points import Points
from epilib.core.problem import Problem
from epilib.solver import Monitor, run_controls, simulate_batches

if TYPE_CHECKING:
    from distributed import Client

Finished = Generator[tuple[int, Record], None, None]
Output = TypeVar("Output")
BRIEF_PASS = 5e-4  # seconds; handing the lock to another thread costs more than such a pass
MAX_THREADS = 4  # by default; the Python between passes leaves no work for more
MIN_BATCHED_POINTS = 50  # fewer take under a tenth of a second without compiling a batch
MAX_TASK_POINTS = 16  # in one task of Dask, so that a lost worker loses little
TASKS_PER_THREAD = 8  # so that the workers finish at about the same time


def default_threads() -> int:
    """Return one thread for each core, and one more for the Python between passes."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min((usable or 1) + 1, MAX_THREADS)


def in_batches(job: Job, points: Points, numbers: list[int]) -> Finished:
    """Simulate together the points of a `Problem.replace` that differ only in model values.

    This only saves time. It leaves out whatever it cannot do, and whatever raises an error, so
    that `in_threads` takes those points one at a time and records why they fail.
    """
    if not job.simulates or job.trace_cache is None or len(numbers) < MIN_BATCHED_POINTS:
        return
    with suppress(Exception):
        # The middle point stands for all, since the ends of a range are the likeliest to fail.
        objective, kept = job.set_up(job.build(**points[numbers[len(numbers) // 2]]))
        typical = run_controls(objective, job.options["controls"], kept)
        like = job.to_dataset(objective, typical, kept)
        values = pd.DataFrame([points[n] for n in numbers], numbers).drop(columns=points.fixed)
        for number, run in simulate_batches(objective, typical.u, kept, values):
            with suppress(Exception):
                if job.keep or job.adds_digests:  # nothing else reads the point's own values
                    objective.problem = job.build(**points[number])
                result = job.to_dataset(objective, run, kept, like)
                yield number, job.record(objective, run, result, [])


def in_threads(threads: int, job: Job, points: Points, numbers: list[int]) -> Finished:
    """Solve in threads, which overlap while JAX computes. `build` runs in this thread, in order.

    A thread holds a lock while it runs Python. Without it, the interpreter would switch threads at
    every NumPy call, which costs more than the call.
    """
    running: dict[Future[Record], int] = {}
    stop, pool = threading.Event(), ThreadPoolExecutor(threads, "epilib-scan")
    lock = threading.Lock()
    monitor = _ThreadMonitor(stop, lock, {})

    def finish(problem: Problem | Record) -> Record:
        with lock:
            return job.finish(problem, monitor)

    try:
        for count, number in enumerate(numbers, 1):
            with lock:
                problem = job.prepare(points[number])
            running[pool.submit(finish, problem)] = number
            # The first point goes alone, so that only one thread compiles.
            while len(running) > (threads if 1 < count < len(numbers) else 0):
                for future in wait(running, 0.5, FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


@dataclass
class _ThreadMonitor(Monitor):
    """Releases the lock while compiled code runs, and ends a solve once the scan has stopped."""

    stop: threading.Event
    lock: threading.Lock
    durations: dict[Callable, float]  # the seconds that each compiled function last took

    def run(self, compiled: Callable[..., Output], *arguments: object) -> Output:
        is_long, began = self.durations.get(compiled, BRIEF_PASS) >= BRIEF_PASS, time.perf_counter()
        if is_long:
            self.lock.release()
        try:
            return super().run(compiled, *arguments)
        finally:
            self.durations[compiled] = time.perf_counter() - began
            if is_long:
                self.lock.acquire()

    def after_pass(self, detail: str = "") -> None:
        if self.stop.is_set():
            raise CancelledError


def check_client(client: "Client") -> None:
    if not hasattr(client, "nthreads") or client.asynchronous:
        raise ValueError(
            f"client is {client!r:.60}; give a blocking distributed.Client(cluster), or leave it "
            "out to run in this process"
        )


def on_cluster(client: "Client", job: Job, points: Points, numbers: list[int]) -> Finished:
    """Solve on Dask's workers, with a few points in each task.

    Dask reruns the tasks of a lost worker, and gives up on one after a few losses. It counts a
    loss against every task that the worker held, so each of their points is then tried alone.
    """
    from distributed import KilledWorker, as_completed

    running: dict[Any, list[int]] = {}
    suspects: list[int] = []

    def submit(task: list[int]) -> Any:
        # Inside a closure, Dask takes none of the user's tuples or texts for tasks of its own.
        chosen = [points[number] for number in task]
        future = client.submit(lambda: [job.finish(job.prepare(p)) for p in chosen], pure=False)
        running[future] = task
        return future

    threads = max(1, sum(client.nthreads().values()))
    size = max(1, min(MAX_TASK_POINTS, len(numbers) // (TASKS_PER_THREAD * threads)))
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
