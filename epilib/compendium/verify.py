"""Compare stored results with fresh ones."""

import csv
import math
import re
import zlib
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from epilib.compendium.stamping import record_of
from epilib.core.results import load
from epilib.papers import KEYS

TOLERANCE = 1e-3  # relative: far above what another machine changes, and far below 1%
NUMBER = re.compile(r"(\d{1,3}(?:,\d{3})+(?:\.\d+)?|\d+(?:\.\d+)?(?:e[-+]?\d+)?)")


def differences(stored: Path, fresh: Path, keys: Sequence[str] = KEYS) -> Iterator[str]:
    """What differs, a line each, in these papers' folders and in their parts of the joint files.

    Runs are not committed, so they are compared only if stored.
    """
    others = set(KEYS) - set(keys)
    readers: dict[str, Any] = {".png": _figure, ".nc": _run}
    readers |= {".csv": partial(_table, others=others), ".html": partial(_page, others=others)}
    for new in sorted(
        [*fresh.glob("*"), *(path for key in keys for path in fresh.glob(f"{key}/*"))]
    ):
        name = new.relative_to(fresh).as_posix()
        if new.suffix not in readers or (new.suffix == ".nc" and not (stored / name).exists()):
            continue
        if not (stored / name).is_file():
            yield f"{name}: missing"
            continue
        try:
            yield from (f"{name}: {found}" for found in readers[new.suffix](stored / name, new))
        except (OSError, ValueError, SyntaxError, KeyError, csv.Error, zlib.error) as error:
            yield f"{name}: cannot be read ({error})"


def agree(stored: str, fresh: str) -> bool:
    """Whether two texts have the same words, and numbers within the tolerance."""
    old, new = NUMBER.split(stored), NUMBER.split(fresh)
    pairs = (
        [float(text.replace(",", "")) for text in pair]
        for pair in zip(old[1::2], new[1::2], strict=True)
    )
    return old[::2] == new[::2] and all(math.isclose(a, b, rel_tol=TOLERANCE) for a, b in pairs)


def _table(stored: Path, fresh: Path, others: set[str]) -> Iterator[str]:
    old, new = (
        [
            row
            for row in csv.reader(path.read_text("utf-8-sig").splitlines())
            if row and others.isdisjoint(row[1:2])
        ]
        for path in (stored, fresh)
    )
    if len(old) != len(new):
        yield f"has {len(old)} rows, and the recomputed table {len(new)}"
        return
    for line, (was, now) in enumerate(zip(old, new, strict=True), 1):
        for column, a, b in zip_longest(new[0], was, now, fillvalue=""):
            if not agree(a, b):
                yield (
                    f"line {line} ({', '.join(now[:2])[:50]}), {column}: stored {a!r}, recomputed "
                    f"{b!r}"
                )


def _page(stored: Path, fresh: Path, others: set[str]) -> Iterator[str]:
    """The report, less the other papers' parts, the versions, and where the notebooks lie."""

    def lines(path: Path) -> list[str]:
        text = path.read_text("utf-8")
        text = re.sub(
            r'(?<=<p class="versions">)[^<]*|href="(\.\./notebooks|\w+)/(?=\w+\.ipynb")', "", text
        )
        for key in others:
            text = re.sub(f"<!-- {key} -->.*?<!-- end -->\n", "", text, flags=re.S)
        return text.splitlines()

    old, new = lines(stored), lines(fresh)
    for a, b in zip_longest(old, new, fillvalue=""):
        if not agree(a, b):
            yield (f"differs where it should read {re.sub('<.*?>', ' ', b).strip()!r:.200}")
            return


def _figure(stored: Path, fresh: Path) -> Iterator[str]:
    """Fonts differ from machine to machine, so compare what was plotted and not the pixels."""
    old, new = record_of(stored), record_of(fresh)
    for a, b in zip_longest(old.words, new.words, fillvalue=""):
        if not agree(a, b):
            yield f"reads {a!r:.80}, and the recomputed figure {b!r:.80}"
            return
    if [*map(len, old.series)] != [*map(len, new.series)]:
        yield "plots something else than the recomputed figure"
        return
    for was, now in zip(old.series, new.series, strict=True):
        floor = 1e-4 * abs(now[np.isfinite(now)]).max(initial=0) + 1e-12
        differs = ~np.isclose(was, now, TOLERANCE, floor, equal_nan=True)
        if differs.any():
            yield f"plots {was[differs][0]:.5g}, and the recomputed figure {now[differs][0]:.5g}"
            return


def _run(stored: Path, fresh: Path) -> Iterator[str]:
    old, new = load(stored), load(fresh)
    if not math.isclose(
        old.attrs.get("objective", math.nan), new.attrs["objective"], rel_tol=TOLERANCE
    ):
        yield f"objective: stored {old.attrs.get('objective')}, recomputed {new.attrs['objective']}"
    for name, values in new.data_vars.items():
        if "time" not in values.dims:
            continue
        floor = 1e-5 * float(abs(values).max())
        if (
            name not in old
            or old[name].shape != values.shape
            or not np.allclose(old[name], values, TOLERANCE, floor, equal_nan=True)
        ):
            yield f"{name} differs"
