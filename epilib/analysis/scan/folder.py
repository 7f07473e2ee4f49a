"""The folder from which a scan resumes. docs/scans.md gives its format."""

import json
import os
import time
import uuid
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from epilib.analysis.scan.digests import Format1, digest, sign
from epilib.analysis.scan.job import FAILED, VERSIONS, Job, Record
from epilib.analysis.scan.points import Points
from epilib.analysis.scan.runners import Finished
from epilib.core.problem import Problem
from epilib.solver.passes import Passes

FORMAT_VERSION = 2
FIRST_OPTIONS = {  # the defaults behind format 1
    "times": None,
    "starts": ("none", "full"),
    "method": "spectral",
    "tolerance": 1e-6,
    "max_sweeps": 5000,
}
PAUSE = 1.0  # the least time between two files, in seconds


class Folder:
    """Keeps the records of finished points. Without a path it keeps nothing."""

    def __init__(self, path: Any, job: Job, points: Points) -> None:
        self.path = None if path is None else Path(path).expanduser()
        self.job, self.points = job, points
        self.unsaved: dict[int, Record] = {}
        self.written = -PAUSE
        if self.path:
            parts = {"values": points.coords, "options": job.options, "keep": job.keep}
            first, self.first = parts | {"options": FIRST_OPTIONS | job.given}, Format1()
            self.identity = {  # by format
                1: {name: self.first.digest(part) for name, part in first.items()},
                2: {name: digest(part) for name, part in parts.items()},
            }

    def read(self, run: Callable[..., Finished]) -> dict[int, Record]:
        """The saved records, once each of their problems has been built again and is the same."""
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
            records |= self._load(file)
        doubtful = []  # points of whose functions the digests cannot say that they are the same
        signer = _Signer(self.job, any("trace" not in record for record in records.values()))
        with closing(run(signer, self.points, sorted(records))) as signed:
            for number, now in signed:
                saved = records[number]
                if "reason" in now:
                    raise self._changed(number, f"fails ({now['reason']})")
                if saved["digest"] != now["digest" if "trace" in saved else "format 1"]:
                    raise self._changed(number)
                if "trace" not in saved:
                    if now["is_blind"] or self.first.is_blind:
                        doubtful.append(number)
                elif saved["trace"] != now["trace"]:
                    if saved["versions"] == VERSIONS:
                        raise self._changed(number)
                    doubtful.append(number)  # another version may trace the same code otherwise
        self._spot_check(run, {k: records[k] for k in doubtful if not records[k]["reason"]})
        return records

    def _spot_check(self, run: Callable[..., Finished], records: dict[int, Record]) -> None:
        """Solve the first, the middle and the last of these points again, as they were solved."""
        numbers = sorted(records)
        for number in {numbers[i] for i in (0, len(numbers) // 2, -1) if numbers}:
            saved, options = records[number], self.job.given
            if "trace" not in saved:
                options = FIRST_OPTIONS | options | {"move_switches": False}
            job = Job(self.job.build, self.job.keep, options)
            [(_, now)] = run(job, self.points, [number])
            for name in ["objective", *job.keep]:
                if not np.isclose(now[name], saved[name], rtol=1e-3, atol=0, equal_nan=True):
                    raise self._changed(
                        number, f"gives {name} = {now[name]:g}, not {saved[name]:g}"
                    )

    def add(self, number: int, record: Record) -> None:
        if self.path and record["status"] != FAILED:  # a failure may pass, so it is tried again
            self.unsaved[number] = record
            if time.monotonic() - self.written > PAUSE:
                self.close()

    def close(self) -> None:
        """Write what is unsaved. A file gets its name only when it is whole."""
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
        self.unsaved, self.written = {}, time.monotonic()

    def _load(self, file: Path) -> dict[int, Record]:
        try:
            content = json.loads(file.read_text(encoding="utf-8"))
            version = content["format_version"]
            if version in self.identity:
                changed = [k for k, v in self.identity[version].items() if content["scan"][k] != v]
                versions = content.get("versions", {"epilib": "0.1.0", "jax": "unknown"})
                records = {int(k): v | {"versions": versions} for k, v in content["points"].items()}
        except (ValueError, KeyError, TypeError, AttributeError):
            raise ValueError(f"{file} is damaged; delete it to solve its points again") from None
        if version not in self.identity:
            raise ValueError(f"{file} has format_version {version}; upgrade epilib to read it")
        if changed:
            raise self._other(f"it differs in {' and '.join(changed)}")
        return records

    def _changed(self, number: int, how: str = "has changed") -> ValueError:
        return self._other(f"the problem at {self.points.describe(number)} {how}")

    def _other(self, difference: str) -> ValueError:
        return ValueError(
            f"folder {self.path} holds a different scan: {difference}. Name another folder, or "
            "delete this one to start again"
        )


class _Signer(Job):
    """A job that builds each problem and gives its digest, without solving it."""

    def __init__(self, job: Job, with_format_1: bool) -> None:
        super().__init__(job.build, {}, {})
        self.with_format_1 = with_format_1

    def solve(self, problem: Problem, progress: Any) -> Record:
        record: Record = dict(sign(Passes(problem)))
        if self.with_format_1:
            first = Format1()
            record |= {"format 1": first.sign(problem), "is_blind": first.is_blind}
        return record
