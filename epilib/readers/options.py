"""The keywords of `read_counts`, in the form in which its steps use them."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from epilib.core.spaces import Regions, Space
from epilib.readers.ids import RegionIds
from epilib.readers.numerals import as_text


class CountOptions(NamedTuple):
    """The checked keywords of `read_counts`, which explains them.

    A time is text as a table would hold it, and is "" if none was given.
    """

    space: Space | None
    time: list[str]
    region: str | bool | None
    counts: list[str]
    wants_dataset: bool  # whether `count` was a list
    sum_over: list[str]
    start: str
    between: list[str]
    step_days: int | None
    sum_days: int | None
    dayfirst: bool | None
    weeks: str | None
    dates_mark: str | None
    cumulative: bool | None
    negative: str | None
    absent: str
    unknown: str | None
    only: list[str] | None  # the regions to take
    region_of: Callable[[str], object] | dict[str, str] | None
    expected: RegionIds  # the labels that `space`, `only` or `region_of` expect the table to have

    @property
    def given_times(self) -> dict[str, str]:
        """The times in `start` and `between`, each with its keyword."""
        times = dict.fromkeys(self.between, "between") | {self.start: "start"}
        times.pop("", None)
        return times


def list_regions(space: Space | None) -> list[str]:
    """Return the ids of a space's regions, if it has any."""
    return list(space.population.index) if isinstance(space, Regions) else []


def as_texts(values: object) -> list[str]:
    """Return one value or several as a list, each written as a table would hold it."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    return [str(as_text(value)) for value in values]
