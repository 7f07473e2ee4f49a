"""The folder from which a scan resumes. docs/scans.md gives its format."""

import json
import os
import time
import uuid
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np

from epilib.analysis.scan.digests import Hasher, digests_of
from epilib.analysis.scan.job import FAILED, VERSIONS, Job, Record
from epilib.analysis.scan.old_digests import Format1Hasher, Format2Hasher, format_2_functions_digest
from epilib.analysis.scan.points import Points
from epilib.analysis.scan.runners import Finished
from epilib.core.problem import Problem
from epilib.solver import Monitor, Objective, Split

FORMAT_VERSION = 3
HASHERS = {1: Format1Hasher, 2: Format2Hasher, 3: Hasher}  # by format
FORMAT_1_OPTIONS = {  # the defaults of solve in release 0.1.0
    "times": None,
    "starts": ("none", "full"),
    "method": "spectral",
    "tolerance": 1e-6,
    "max_sweeps": 5000,
}
SECONDS_BETWEEN_FILES = 1.0  # so that a scan of quick points does not write thousands of files
# How closely a point that is solved again must match its record, as a relative difference.
SAME_VALUES_RTOL = 1e-3  # its values are known to be the same, so allow for changes in the solver
UNKNOWN_VALUES_RTOL = 1e-6  # the comparison must also show that its values are the same

Runner = Callable[[Job, Points, list[int]], Finished]


class Folder:
    """Saves the records of finished points, and reads them back. Without a path it does nothing."""

    def __init__(self, path: str | os.PathLike[str] | None, job: Job, points: Points) -> None:
        self.path = None if path is None else Path(path).expanduser()
        self.job, self.points = job, points
        self.unsaved: dict[int, Record] = {}
        self.last_written = -SECONDS_BETWEEN_FILES
        # What identifies the scan, as each format hashes it.
        self.hashers = {version: kind() for version, kind in HASHERS.items() if self.path}
        self.identity = {}
        for version, hasher in self.hashers.items():
            options = FORMAT_1_OPTIONS | job.given if version == 1 else job.options
            self.identity[version] = {
                "values": hasher.digest(points.coords),
                "options": hasher.digest(options),
                "keep": hasher.digest(job.keep),
            }

    def read(self, run: Runner) -> dict[int, Record]:
        """Return the saved records, after checking that each point's problem is unchanged.

        A record without `split` is from a release that took all that the controls change in the
        cost for spending. Where that does not hold, the record is left out, to be solved again.
        """
        if not self.path:
            return {}
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ValueError(f"folder {self.path} cannot be made; name another ({error})") from None
        if not os.access(self.path, os.W_OK):
            raise ValueError(f"folder {self.path} cannot be written to; name another")
        records: dict[int, Record] = {}
        for file in sorted(self.path.glob("points-*.json")):
            for number, record in self._load(file).items():
                if "split" not in records.get(number, {}):  # it may have been solved again
                    records[number] = record
        unconfirmed = {}  # by point, the tolerance for solving it again
        job = _DigestJob(self.job.build, {}, {})
        job.has_format_1 = any(record["format"] == 1 for record in records.values())
        with closing(run(job, self.points, sorted(records))) as digests:
            for number, now in digests:
                tolerance = self._compare(number, records[number], now)
                if tolerance and not records[number]["reason"]:
                    unconfirmed[number] = tolerance
                if now["counts_additions"]:
                    records[number].setdefault("split", now["split"])
        numbers = sorted(unconfirmed)
        for number in {numbers[i] for i in (0, len(numbers) // 2, -1) if numbers}:
            self._solve_again(run, number, records[number], unconfirmed[number])
        return {number: record for number, record in records.items() if "split" in record}

    def _compare(self, number: int, saved: Record, now: Record) -> float | None:
        """Compare a point's saved digests with its present ones, and raise if it has changed.

        Returns None if they show that it is unchanged. If they cannot tell, returns the tolerance
        within which solving it again must give its saved numbers.
        """
        if "reason" in now:
            raise self._changed(number, f"fails ({now['reason']})")
        version = saved["format"]
        current = now[str(version)]
        if saved["digest"] != current["digest"]:
            if not current.get("met_internals"):
                raise self._changed(number)
            return UNKNOWN_VALUES_RTOL
        if saved.get("trace") != current.get("trace"):
            if saved["versions"] == VERSIONS:
                raise self._changed(number)
            return SAME_VALUES_RTOL  # another version may trace the same code differently
        is_incomplete = self.hashers[version].is_incomplete
        if is_incomplete or current.get("is_incomplete") or not saved["has_same_keep"]:
            return SAME_VALUES_RTOL
        return None

    def _solve_again(self, run: Runner, number: int, saved: Record, tolerance: float) -> None:
        """Solve a point with the options that it was solved with, and raise if it differs."""
        options = self.job.given
        if saved["format"] == 1:
            options = FORMAT_1_OPTIONS | options | {"move_switches": False}
        [(_, now)] = run(Job(self.job.build, self.job.keep, options), self.points, [number])
        for name in ["objective", *self.job.keep]:
            rtol = tolerance if name == "objective" else SAME_VALUES_RTOL
            if not np.isclose(now[name], saved[name], rtol=rtol, atol=0, equal_nan=True):
                raise self._changed(
                    number, f"gives {name} = {now[name]:.8g}, not {saved[name]:.8g}"
                )

    def add(self, number: int, record: Record) -> None:
        """Save a point soon. A failed one is not saved, since its cause may be temporary."""
        if self.path and record["status"] != FAILED:
            self.unsaved[number] = record
            if time.monotonic() - self.last_written > SECONDS_BETWEEN_FILES:
                self.close()

    def close(self) -> None:
        """Write the unsaved points. The file gets its name only when it is complete."""
        if not self.path or not self.unsaved:
            return
        content = {
            "format_version": FORMAT_VERSION,
            "versions": VERSIONS,
            "scan": self.identity[FORMAT_VERSION],
            "points": self.unsaved,
        }
        draft = self.path / f"points-{uuid.uuid4().hex}.partial"
        with draft.open("w", encoding="utf-8") as file:
            json.dump(content, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(draft.with_suffix(".json"))
        self.unsaved, self.last_written = {}, time.monotonic()

    def _load(self, file: Path) -> dict[int, Record]:
        try:
            content = json.loads(file.read_text(encoding="utf-8"))
            version = content["format_version"]
            if version in self.identity:
                changed = [k for k, v in self.identity[version].items() if content["scan"][k] != v]
                origin = {
                    "format": version,
                    "versions": content.get("versions", {"epilib": "0.1.0", "jax": "unknown"}),
                    "has_same_keep": "keep" not in changed,
                }
                records = {int(k): record | origin for k, record in content["points"].items()}
        except (ValueError, KeyError, TypeError, AttributeError):
            raise ValueError(f"{file} is damaged; delete it to solve its points again") from None
        if version not in self.identity:
            raise ValueError(f"{file} has format_version {version}; upgrade epilib to read it")
        has_internals = self.hashers[version].met_internals
        has_every_name = all(self.job.keep.keys() <= record.keys() for record in records.values())
        if changed == ["keep"] and has_internals and has_every_name:
            return records  # epilib's own code may be all that differs
        if changed:
            raise self._different_scan(f"it differs in {' and '.join(changed)}")
        return records

    def _changed(self, number: int, how: str = "has changed") -> ValueError:
        return self._different_scan(f"the problem at {self.points.describe(number)} {how}")

    def _different_scan(self, difference: str) -> ValueError:
        return ValueError(
            f"folder {self.path} holds a different scan: {difference}. Name another folder, or "
            "delete this one to start again"
        )


class _DigestJob(Job):
    """A job that builds each problem and returns its digests by format, without solving it."""

    has_format_1 = False  # whether the slower digest of format 1 is needed too

    def solve(self, problem: Problem, monitor: Monitor | None) -> Record:
        objective = Objective.of(problem)
        current = digests_of(objective)
        digests: Record = {
            "2": current | {"trace": format_2_functions_digest(objective)},
            "3": current,
        }
        split = Split.of(objective)
        digests |= {"split": split.explanation, "counts_additions": split.counts_additions}
        if self.has_format_1:
            hasher = Format1Hasher()
            digests["1"] = {"digest": hasher.problem_digest(problem)} | vars(hasher)
        return digests
