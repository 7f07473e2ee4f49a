"""Refuse a run that would not fit in memory, before it takes any."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

import psutil

from epilib.core.problem import Problem
from epilib.solver.objective import segment_length, state_bytes

MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# About how many copies are held at once, when simulating and when solving:
SEGMENT_COPIES = {False: 1.5, True: 3}  # of the states of one segment
CONTROL_COPIES = {False: 4, True: 30}  # of the controls, and of the caps in each place
MATRIX_BYTES = 100  # for each of the steps × width² entries of the interior-point method
SURELY_AVAILABLE = 1e8  # bytes; asking the system takes longer than a small run


def require_memory(problem: Problem, kept: int, solving: bool, fewer: str | None = None) -> None:
    """Raise a ValueError if a run cannot fit.

    `kept` is the number of steps whose states the result holds. `fewer` says how the user can
    lower that number, if it is not by `times=`.
    """
    state, length, places = state_bytes(problem), segment_length(problem), problem.space.size
    states = state * (problem.steps / length + SEGMENT_COPIES[solving] * length)
    controls = sum(map(len, problem.sites.values()))
    caps = places * sum(budget.per_place is not None for budget in problem.budgets.values())
    working = states + 8 * problem.steps * (controls + caps) * CONTROL_COPIES[solving]
    per_kept = state * (2 if solving else 1) + 8 * places * len(problem.controls)
    needed = working + per_kept * kept
    available = available_memory() if needed > SURELY_AVAILABLE else math.inf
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


def require_memory_for_matrices(problem: Problem, width: int) -> None:
    """Raise a ValueError if the interior-point method cannot hold its matrices."""
    if MATRIX_BYTES * problem.steps * width**2 > available_memory():
        raise ValueError(
            f"method='interior-point' holds {width}×{width} matrices for every step, which do not "
            "fit in memory; use method='auto'"
        )


def available_memory() -> float:
    """Return the free bytes of the machine, or of a container or a Slurm job if those are fewer."""
    free = [psutil.virtual_memory().available, *_left_in_cgroups()]
    cpus = _integer_or_0(os.environ.get("SLURM_CPUS_ON_NODE")) or 1
    for name, count in [("SLURM_MEM_PER_NODE", 1), ("SLURM_MEM_PER_CPU", cpus)]:
        if megabytes := _integer_or_0(
            os.environ.get(name)
        ):  # a site may enforce it without cgroups
            free.append(megabytes * count * 2**20 - psutil.Process().memory_info().rss)
    return max(min(free), 0)


def _left_in_cgroups() -> Iterator[int]:
    """Yield the bytes that each control group of this process, or above it, may still take."""
    for line in _read(MEMBERSHIP).splitlines():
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
            if limit := _integer_or_0(_read(group / files[0])):
                cached = re.search(rf"^{files[2]} (\d+)", _read(group / "memory.stat"), re.M)
                used = _integer_or_0(_read(group / files[1])) - (int(cached[1]) if cached else 0)
                yield limit - used


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def _integer_or_0(text: str | None) -> int:
    return int(text) if text and text.isdigit() else 0
