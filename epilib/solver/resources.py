"""Memory and patience: how a long run is cut into stretches, refused, and shown to progress."""

import math
import os
import re
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import psutil

from epilib.core.problem import Problem

WHOLE_RUN = 300e6  # bytes of states that are kept whole; longer runs keep checkpoints
MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def stretch(problem: Problem) -> int:
    """The steps between checkpoints: all of them if the states are small, else about √steps."""
    if problem.steps * _step_bytes(problem) <= WHOLE_RUN:
        return problem.steps
    return math.ceil(problem.steps / math.ceil(math.sqrt(problem.steps)))


def require_memory(problem: Problem, kept: int, solving: bool, fewer: str | None = None) -> None:
    """Refuse a run that cannot fit, before any of its memory is taken.

    kept: the steps of which the result holds the states.
    fewer: how the caller can lower that number, if not by `times=`.
    """
    step, length = _step_bytes(problem), stretch(problem)
    states = step * (problem.steps / length + (3 if solving else 1.5) * length)
    controls = problem.steps * sum(map(len, problem.sites.values()))
    caps = problem.steps * problem.space.size
    caps *= sum(budget.per_place is not None for budget in problem.budgets.values())
    working = states + 8 * (controls + caps) * (30 if solving else 4)
    per_kept = step * (2 if solving else 1) + 8 * problem.space.size * len(problem.controls)
    needed = working + per_kept * kept
    available = available_memory() if needed > 1e8 else math.inf  # asking takes time
    if needed <= available:
        return
    if fewer is None:
        fewer = f"keep fewer steps, for example times=[0, {problem.times[-1]}]"
    remedy = "use fewer places or steps"
    if fewer and working + 2 * per_kept <= available:
        remedy = fewer
    elif states + per_kept * kept <= available:
        remedy += ", or let the controls act in fewer of them"
    elif fewer and per_kept * kept > available:
        remedy += f", and {fewer}"
    raise ValueError(
        f"size {'×'.join(map(str, problem.space.shape)) or 1} with steps={problem.steps} needs "
        f"about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB are free; {remedy}"
    )


def available_memory() -> float:
    """What the machine has free, or what a container or a Slurm job leaves, if that is less."""
    free = [psutil.virtual_memory().available, *_left_in_cgroups()]
    cpus = _digits(os.environ.get("SLURM_CPUS_ON_NODE")) or 1
    for name, count in [("SLURM_MEM_PER_NODE", 1), ("SLURM_MEM_PER_CPU", cpus)]:
        if megabytes := _digits(os.environ.get(name)):  # a site may enforce it without cgroups
            free.append(megabytes * count * 2**20 - psutil.Process().memory_info().rss)
    return max(min(free), 0)


def _left_in_cgroups() -> Iterator[int]:
    """What each control group of this process, and each group above it, may still take."""
    for line in _text(MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:  # version 2
            root, files = CGROUPS, ("memory.max", "memory.current", "inactive_file")
        elif "memory" in controllers.split(","):
            root = CGROUPS / controllers
            files = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"
        else:
            continue
        # In a container the path may be the host's, and the container's own group is the root.
        own = Path(path.lstrip("/"))
        for group in (root / part for part in [own, *own.parents]):
            if limit := _digits(_text(group / files[0])):
                cached = re.search(rf"^{files[2]} (\d+)", _text(group / "memory.stat"), re.M)
                yield limit - _digits(_text(group / files[1])) + (int(cached[1]) if cached else 0)


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def _digits(text: str | None) -> int:
    return int(text) if text and text.isdigit() else 0


def _step_bytes(problem: Problem) -> int:
    return 8 * problem.space.size * len(problem.initial)


class Progress:
    """A status line that appears once a run has been going for some seconds after compiling."""

    DELAY = 4.0

    def __init__(self, show: bool) -> None:
        self.show, self.text = show, "first sweep"
        self._began: float | None = None
        self._bar: Any = None

    def tick(self, detail: str = "") -> None:
        self._began = self._began or time.monotonic()
        if self.show and self._bar is None and time.monotonic() - self._began > self.DELAY:
            from tqdm import tqdm

            pause = 0.2 if sys.stderr.isatty() else 3  # a log file keeps every update
            self._bar = tqdm(
                desc=self.text,
                bar_format="epilib [{elapsed}] {desc}",
                mininterval=pause,
                leave=False,
            )
        if self._bar is not None:
            self._bar.set_description_str(self.text + detail, refresh=False)
            self._bar.update()

    def wait(self, compiled: Any, *arguments: Any) -> Any:
        """Run compiled code to its end. Meanwhile the interpreter is free for other threads."""
        with jax.enable_x64(True):
            out = compiled(*arguments)
        jax.tree.leaves(out)[0].block_until_ready()
        return out

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        if self._bar is not None:
            self._bar.close()
        if isinstance(error, KeyboardInterrupt):
            error.add_note(f"epilib stopped at: {self.text}. The problem is unchanged.")
