"""Compare stored results with freshly computed ones."""

import csv
import math
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import zip_longest
from pathlib import Path

import numpy as np

from epilib.compendium.stamping import read_record
from epilib.core.results import load
from epilib.papers import KEYS

TOLERANCE = 1e-3  # relative: far above what another machine changes, and far below 1%
# Values near 0 need an absolute tolerance too. These are relative to the largest of their series.
FIGURE_FLOOR, RUN_FLOOR = 1e-4, 1e-5
NUMBER = re.compile(r"(\d{1,3}(?:,\d{3})+(?:\.\d+)?|\d+(?:\.\d+)?(?:e[-+]?\d+)?)")


def differences(stored: Path, fresh: Path, keys: Sequence[str] = KEYS) -> Iterator[str]:
    """Yield a line for each difference between two results folders.

    It covers the folders of the papers in `keys`, and those papers' parts of the joint tables and
    the report. The `.nc` runs are not committed, so they are compared only if they are stored.
    """
    skipped = set(KEYS) - set(keys)
    comparers: dict[str, Callable[[Path, Path], Iterator[str]]] = {
        ".png": _compare_figures,
        ".nc": _compare_runs,
        ".csv": partial(_compare_tables, skipped=skipped),
        ".html": partial(_compare_reports, skipped=skipped),
    }
    paths = [*fresh.glob("*"), *(path for key in keys for path in fresh.glob(f"{key}/*"))]
    for new in sorted(paths):
        name = new.relative_to(fresh).as_posix()
        old = stored / name
        if new.suffix not in comparers or (new.suffix == ".nc" and not old.exists()):
            continue
        if not old.is_file():
            yield f"{name}: missing"
            continue
        try:
            for difference in comparers[new.suffix](old, new):
                yield f"{name}: {difference}"
        except (OSError, ValueError, SyntaxError, KeyError, csv.Error, zlib.error) as error:
            yield f"{name}: cannot be read ({error})"


def texts_agree(stored: str, fresh: str) -> bool:
    """Return whether two texts have the same words, and the same numbers within the tolerance."""
    old, new = NUMBER.split(stored), NUMBER.split(fresh)  # words and numbers alternate
    return old[::2] == new[::2] and all(
        math.isclose(float(a.replace(",", "")), float(b.replace(",", "")), rel_tol=TOLERANCE)
        for a, b in zip(old[1::2], new[1::2], strict=True)
    )


def _compare_tables(stored: Path, fresh: Path, skipped: set[str]) -> Iterator[str]:
    """Yield each cell that differs, outside the rows of the skipped papers."""

    def read_rows(path: Path) -> list[list[str]]:
        rows = csv.reader(path.read_text("utf-8-sig").splitlines())
        # The joint tables have the paper's key in their second column.
        return [row for row in rows if row and skipped.isdisjoint(row[1:2])]

    old, new = read_rows(stored), read_rows(fresh)
    if len(old) != len(new):
        yield f"has {len(old)} rows, and the recomputed table {len(new)}"
        return
    for line, (old_row, new_row) in enumerate(zip(old, new, strict=True), 1):
        label = ", ".join(new_row[:2])[:50]
        for column, a, b in zip_longest(new[0], old_row, new_row, fillvalue=""):
            if not texts_agree(a, b):
                yield f"line {line} ({label}), {column}: stored {a!r}, recomputed {b!r}"


def _compare_reports(stored: Path, fresh: Path, skipped: set[str]) -> Iterator[str]:
    """Yield the first line that differs, outside the parts of the skipped papers."""

    def read_lines(path: Path) -> list[str]:
        text = path.read_text("utf-8")
        # The versions of packages may differ, and so may the folder in a link to a notebook.
        text = re.sub(r'(?<=<p class="versions">)[^<]*', "", text)
        text = re.sub(r'href="(\.\./notebooks|\w+)/(?=\w+\.ipynb")', "", text)
        for key in skipped:
            text = re.sub(f"<!-- {key} -->.*?<!-- end -->\n", "", text, flags=re.S)
        return text.splitlines()

    for a, b in zip_longest(read_lines(stored), read_lines(fresh), fillvalue=""):
        if not texts_agree(a, b):
            without_tags = re.sub("<.*?>", " ", b).strip()
            yield f"differs where it should read {without_tags!r:.200}"
            return


def _compare_figures(stored: Path, fresh: Path) -> Iterator[str]:
    """Yield the first difference in the text or the numbers that two figures plot."""
    old, new = read_record(stored), read_record(fresh)
    for a, b in zip_longest(old.words, new.words, fillvalue=""):
        if not texts_agree(a, b):
            yield f"reads {a!r:.80}, and the recomputed figure {b!r:.80}"
            return
    if [*map(len, old.series)] != [*map(len, new.series)]:
        yield "plots other series than the recomputed figure"
        return
    for was, now in zip(old.series, new.series, strict=True):
        floor = FIGURE_FLOOR * abs(now[np.isfinite(now)]).max(initial=0) + 1e-12
        differs = ~np.isclose(was, now, TOLERANCE, floor, equal_nan=True)
        if differs.any():
            yield f"plots {was[differs][0]:.5g}, and the recomputed figure {now[differs][0]:.5g}"
            return


def _compare_runs(stored: Path, fresh: Path) -> Iterator[str]:
    """Yield a line if J differs, and one for each variable over time that differs."""
    old, new = load(stored), load(fresh)
    old_objective = old.attrs.get("objective", math.nan)
    if not math.isclose(old_objective, new.objective, rel_tol=TOLERANCE):
        yield f"objective: stored {old_objective}, recomputed {new.objective}"
    for name, values in new.data_vars.items():
        if "time" not in values.dims:
            continue
        floor = RUN_FLOOR * float(abs(values).max())
        if (
            name not in old
            or old[name].shape != values.shape
            or not np.allclose(old[name], values, TOLERANCE, floor, equal_nan=True)
        ):
            yield f"{name} differs"
