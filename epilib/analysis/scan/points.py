"""The points of a scan, numbered in storage order, and the Dataset that holds their records."""

import json
import math
from collections.abc import Collection, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epilib.analysis.scan.job import VERSIONS, Job, Record

FORMAT_VERSION = 1
MAX_POINTS = 10_000_000
CAN_BE_TYPED = str | Real | np.generic | list | tuple | Mapping | None


class Points:
    """Every combination of the scanned values. `taken` has names that no keyword may have."""

    def __init__(
        self, draws: pd.DataFrame | None, values: Mapping[str, Any], taken: Collection[str]
    ) -> None:
        self.fixed: dict[str, Any] = {}
        self.axes: dict[str, list[dict[str, Any]]] = {}  # by dimension, the keywords along it
        self.coords: dict[str, tuple[str, np.ndarray]] = {}
        if draws is not None:
            self._add_draws(draws, values)
        for name, value in values.items():
            if not _is_axis(value):
                self.fixed[name] = value
                continue
            listed = value.tolist() if isinstance(value, np.ndarray) else list(value)
            if not listed:
                raise ValueError(
                    f"{name} is empty; list the values to scan, or write [[]] to pass an empty list"
                )
            self.axes[name] = [{name: item} for item in listed]
            self.coords[name] = (name, _labels(listed))
        both = self.coords.keys() & taken
        if both:
            raise ValueError(
                f"{min(both)} names both a keyword to scan and a variable of the result; rename one"
            )
        self.shape = tuple(map(len, self.axes.values()))
        if math.prod(self.shape) > MAX_POINTS:
            raise ValueError(
                f"{' × '.join(self.axes)} make {math.prod(self.shape):,} points, past the limit "
                f"of {MAX_POINTS:,}; list fewer values, or sample them in a table of draws"
            )

    def _add_draws(self, draws: pd.DataFrame, values: Mapping[str, Any]) -> None:
        if not isinstance(draws, pd.DataFrame) or draws.empty:
            given = "empty" if isinstance(draws, pd.DataFrame) else f"{draws!r:.60}"
            raise ValueError(
                f"draws is {given}; give a DataFrame with a column per keyword and a row per "
                "draw, or name the values, as in scan(build, beta=[0.1, 0.2])"
            )
        names = pd.Index([*draws.columns, *values, "draw"])
        twice = names[names.duplicated()]
        if twice.size:
            raise ValueError(
                f"{twice[0]} is given twice among the columns of draws, the keywords and the "
                "dimension draw; drop one"
            )
        self.axes["draw"] = draws.to_dict("records")
        self.coords["draw"] = ("draw", _labels(draws.index.tolist()))
        self.coords |= {name: ("draw", _labels(draws[name].tolist())) for name in draws}

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, number: int) -> dict[str, Any]:
        """Return the keywords of one point."""
        point = dict(self.fixed)
        for dim, position in self._positions(number):
            point |= self.axes[dim][position]
        return point

    def describe(self, number: int) -> str:
        parts = [f"{dim}={self.coords[dim][1][at]}" for dim, at in self._positions(number)]
        return ", ".join(parts) or "the only point"

    def to_dataset(self, records: list[Record], job: Job) -> xr.Dataset:
        data = {
            name: (list(self.axes), np.array([r[name] for r in records], kind).reshape(self.shape))
            for name, kind in job.variables.items()
        }
        inputs = {"build": _text(job.build), "values": self.fixed, "options": job.options}
        attrs = {"inputs": json.dumps(_to_json(inputs)), "format_version": FORMAT_VERSION}
        for name in VERSIONS:  # a folder may hold points from other versions
            used = {record.get("versions", VERSIONS)[name] for record in records}
            attrs[f"{name}_version"] = ", ".join(sorted(used))
        splits = {record["split"] for record in records if "split" in record}
        attrs["split"] = "\n".join(sorted(splits))
        return xr.Dataset(data, self.coords, attrs)

    def _positions(self, number: int) -> Iterator[tuple[str, Any]]:
        return zip(self.axes, np.unravel_index(number, self.shape), strict=True)


def _is_axis(value: object) -> bool:
    return isinstance(value, list | range | pd.Index | Iterator) or (
        isinstance(value, np.ndarray) and value.ndim == 1
    )


def _labels(values: list) -> np.ndarray:
    """Return coordinates that netCDF can hold: numbers if all are numbers, or else text."""
    if all(issubclass(kind, Real | np.bool_) for kind in set(map(type, values))):
        return np.array(values)
    texts = [_text(value) for value in values]
    if len(set(texts)) < len(texts):  # arrays, say, which only their position tells apart
        texts = [
            text if isinstance(value, CAN_BE_TYPED) else f"{text} {position}"
            for position, (text, value) in enumerate(zip(texts, values, strict=True))
        ]
    return np.array(texts, dtype=object)


def _text(value: object) -> str:
    """Write a value as one would type it. If it cannot be typed, give its name or its type's."""
    return str(_to_json(value))


def _to_json(value: object) -> Any:
    """Return the value in types that JSON can hold, and that print without NumPy's wrapping."""
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(_to_json, value))
    if isinstance(value, Mapping) and not isinstance(value, xr.Dataset):
        return {str(_to_json(key)): _to_json(item) for key, item in value.items()}
    if isinstance(value, np.number | np.bool_ | np.str_):
        return value.item()
    if isinstance(value, str | int | float | None):
        return value
    return getattr(value, "__qualname__", type(value).__name__)
