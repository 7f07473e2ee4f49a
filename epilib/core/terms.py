"""The terms in which a problem is stated: values that vary, controls, and budgets."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import ArrayLike

MAX_STEPS = 1_000_000
# A number, an array over the places, a mapping from places, or text that spells one of those.
Value: TypeAlias = "ArrayLike | Mapping | ByTime | ByLink"


class Meaning(NamedTuple):
    """What a name stands for, in words for a reader."""

    text: str
    unit: str = ""

    def __str__(self) -> str:
        return f"{self.text} ({self.unit})" if self.unit else self.text


@dataclass(frozen=True)
class ByTime:
    """A parameter that varies in time: one number, or one array over the places, for each step."""

    values: Any


@dataclass(frozen=True)
class ByLink:
    """A parameter that differs by link between regions.

    Give a matrix (rows are origins), a mapping from (origin, destination) in which absent links
    get "default" or 0, or a list in the order of `space.links`.
    """

    values: Any


@dataclass(frozen=True, kw_only=True)
class Control:
    """A value to choose at each step, in [lower, upper], at the cost price/2 · (u − free)².

    lower, upper, price: values like any parameter's, or the name of a parameter. Values become
        the parameters `<control>_lower`, `<control>_upper` and `<control>_price`. A bound may be
        infinite.
    where: the places in which it acts; everywhere by default.
    links: makes it a control on links: "all" those that end in `where`, or a list of
        (origin, destination).
    idle: its value without intervention, and wherever it does not act.
    free: the value that costs nothing; `idle` by default.
    switch: `switch(x, p)` says in which places it may act now (for a link, at the destination).
    shared: one value for all the places where it acts. Each of them pays the price.
    hold: it may change only at steps 0, hold, 2 · hold, … Every step pays the price.
    """

    lower: Any = 0.0
    upper: Any = 1.0
    price: Any = 1.0
    where: Any = None
    links: Any = None
    idle: float = 0.0
    free: float | None = None
    switch: Callable | None = None
    shared: bool = False
    hold: int = 1


@dataclass(frozen=True)
class Budget:
    """A limit on `spend(x, u, p, space)`. Give one of the first three, `final`, or both.

    total: on its sum over the places and the steps 0 … N − 1.
    per_step: on its sum over the places, at each of those steps; a number or ByTime.
    per_place: in each place, at each of those steps; a value like any parameter's.
    final: on the last state, with the controls idle. It holds in each place if it has a value
        per place or stands beside `per_place`, and otherwise for the sum over the places.

    Each value becomes a parameter, such as `<budget>_total`, and may be infinite.
    """

    spend: Callable
    _: KW_ONLY
    total: Any = None
    per_step: Any = None
    per_place: Any = None
    final: Any = None

    @property
    def limits(self) -> dict[str, Any]:
        """The limits that are given, by their kind."""
        kinds = ("total", "per_step", "per_place", "final")
        return {kind: getattr(self, kind) for kind in kinds if getattr(self, kind) is not None}


def is_name(value: object) -> bool:
    """Whether a bound, price or limit is given as the name of a parameter."""
    return isinstance(value, str) and value.isidentifier() and value != "inf"
