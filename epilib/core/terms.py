"""The terms in which a problem is stated: values that vary, controls, and budgets."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import ArrayLike

from epilib._jax import Array

MAX_STEPS = 1_000_000


class Meaning(NamedTuple):
    """What a name stands for, in words for a reader."""

    text: str
    unit: str = ""

    def __str__(self) -> str:
        return f"{self.text} ({self.unit})" if self.unit else self.text


@dataclass(frozen=True)
class ByTime:
    """Mark a parameter, a bound, a price or a limit as varying in time.

    The model's functions see only the value of the current step.

    Parameters
    ----------
    values : array-like, list or pandas.DataFrame
        An entry for each step, also under `ODE`. Each is a number, or a value for each place in any
        form that `Problem` takes. A DataFrame has a row for each step and a column for each region.
        The last state sees the last entry, unless you give one more for it.

    Examples
    --------
    >>> problem = epilib.Problem(
    ...     lambda x, u, p, space: {"I": p.growth * x.I},
    ...     steps=2, initial={"I": 1}, parameters={"growth": 2}, cost=lambda x, p: x.I,
    ... )
    >>> epilib.simulate(problem.replace(growth=epilib.ByTime([4, 0.5]))).I.values
    array([1., 4., 2.])
    """

    values: GivenValue


@dataclass(frozen=True)
class ByLink:
    """Mark a parameter as having a value for each link between `Regions`.

    Use it in the model as `space.inflow(values, through=p.name)`.

    Parameters
    ----------
    values : array-like, dict or pandas.DataFrame
        A matrix whose rows are the origins, a list in the order of `space.links`, or a dict by
        (origin, destination). Links that a dict leaves out get its "default", or else 0.

    Examples
    --------
    >>> towns = epilib.Regions(["Port", "Mill"], [("Port", "Mill"), ("Mill", "Port")])
    >>> problem = epilib.Problem(
    ...     lambda x, u, p, space: {"I": x.I + space.inflow(x.I, through=p.travel)},
    ...     towns, steps=1, initial={"I": 100},
    ...     parameters={"travel": epilib.ByLink({("Port", "Mill"): 0.5, "default": 0.1})},
    ... )
    >>> epilib.simulate(problem).I.sel(time=1).values
    array([110., 150.])
    """

    values: GivenValue


# A number, an array over the places, a mapping from places, or text that spells one of those.
Value: TypeAlias = ArrayLike | Mapping | ByTime | ByLink
Values: TypeAlias = Mapping[str, Value]  # by the name of a compartment or a parameter
# A Value as the user gave it. In a Problem's own copy it has become an array or a parameter's name,
# and no one type describes both.
GivenValue: TypeAlias = Any
Place: TypeAlias = str | int | Sequence[int]  # a region's id, or a cell as (row, column)
Places: TypeAlias = Place | Iterable["Places"]
# The functions that a user writes, of (x, u, p, space) or of (x, p).
ModelFunction: TypeAlias = Callable[..., Mapping[str, Any]]  # gives a value for each compartment
ValueFunction: TypeAlias = Callable[..., Array | float]  # gives a value for each place


@dataclass(frozen=True, kw_only=True)
class Control:
    """An intervention whose strength u the solver chooses, at each step and in each place.

    It is bounded, and it adds a quadratic cost to J::

        lower ≤ u ≤ upper,    cost = price/2 · (u − free)²

    Parameters
    ----------
    lower, upper : float, array-like, dict, ByTime or str, default 0 and 1
        The bounds, which may be infinite. Each is a value in any form that a parameter can take, or
        the name of a parameter. Values become the parameters `<control>_lower` and
        `<control>_upper`, which `Problem.replace` can change.
    price : float, array-like, dict, ByTime or str, default 1.0
        The weight of the quadratic cost, in the same forms. It becomes `<control>_price`. For a
        cost of another shape, give 0 here, and write the cost in the problem's `cost`.
    where : place or list of places, optional
        The places in which the control acts. By default it acts everywhere.
    links : list of pairs or "all", optional
        Makes this a control on links, to be used as `through=` in `space.inflow`. It is a list of
        (origin, destination), or "all" for all the links that end in `where`.
    idle : float, default 0.0
        The value without intervention. The control also has this value wherever it does not act.
    free : float, optional
        The value that costs nothing. By default it is `idle`.
    switch : callable, optional
        A function of (x, p) that is true in the places where the control may act at this step, such
        as `lambda x, p: x.I > 100`. For a link, its destination decides.
    shared : bool, default False
        Whether all the places have one common value, as under a national policy. Each place still
        pays the price, and the value must keep the bounds of all of them.
    hold : int, default 1
        The control may change only once in this many steps, beginning at step 0. Each step still
        pays the price, and the value must keep the bounds of all the steps that it covers.

    Examples
    --------
    A vaccination rate of at most 0.1, which can be changed every 20 steps:

    >>> def sir(x, u, p, space):
    ...     infections = p.beta * x.S * x.I
    ...     return {"S": -infections - u.vaccine * x.S, "I": infections - p.gamma * x.I}
    >>> problem = epilib.Problem(
    ...     epilib.ODE(sir, dt=0.5), steps=100, cost=lambda x, p: x.I,
    ...     initial={"S": 0.99, "I": 0.01}, parameters={"beta": 0.3, "gamma": 0.1},
    ...     controls={"vaccine": epilib.Control(upper=0.1, price=100)},
    ... )
    >>> held = epilib.Control(upper=0.1, price=100, hold=20)
    >>> best = epilib.solve(problem.replace(controls={"vaccine": held}))
    >>> best.vaccine.sel(time=[0, 5, 10, 15]).values.round(2)
    array([0.05, 0.05, 0.03, 0.03])
    """

    lower: GivenValue = 0.0
    upper: GivenValue = 1.0
    price: GivenValue = 1.0
    where: Places | None = None
    links: str | Iterable[tuple[Place, Place]] | None = None
    idle: float = 0.0
    free: float | None = None
    switch: ValueFunction | None = None
    shared: bool = False
    hold: int = 1


@dataclass(frozen=True)
class Budget:
    """A constraint on what a policy spends, or on how high a state may rise.

    Give one of `total`, `per_step` and `per_place`. Give `final` beside it, or alone. For the
    amount s[i, k] at step i in place k, they mean::

        total:      Σ_{i < N} Σ_k s[i, k] ≤ limit
        per_step:   Σ_k s[i, k] ≤ limit        at each step i < N
        per_place:  s[i, k] ≤ limit            at each step i < N, in each place

    Parameters
    ----------
    spend : callable
        A function of (x, u, p, space) that returns the amount in each place at one step, such as
        the doses given or the beds in use.
    total : float, optional
        The limit on the sum over the places and steps. Under `ODE` it limits the integral over
        time.
    per_step : float or ByTime, optional
        The limit on the sum over the places at each step: a number or a `ByTime`.
    per_place : float, array-like, dict or ByTime, optional
        The limit in each place at each step: a number, a value for each place, or a `ByTime`.
    final : float, array-like or dict, optional
        The limit at the last step N, with the controls idle. It holds in each place if it has a
        value for each place or stands beside `per_place`. Otherwise it holds for their sum.

    Notes
    -----
    Each limit becomes a parameter, such as `<budget>_total`, which `Problem.replace` can change. A
    limit may be `math.inf`, to leave some places or steps free.

    The result of `solve` has the amounts in `<budget>_spent`. It also has `<budget>_shadow_price`,
    the Lagrange multiplier, which is the fall in J for one more unit of the limit.

    Examples
    --------
    There is enough vaccine for a fifth of the population, and the optimal policy uses it all.

    >>> def sir(x, u, p, space):
    ...     infections = p.beta * x.S * x.I
    ...     return {"S": -infections - u.vaccine * x.S, "I": infections - p.gamma * x.I}
    >>> problem = epilib.Problem(
    ...     epilib.ODE(sir, dt=0.5), steps=100, cost=lambda x, p: x.I,
    ...     initial={"S": 0.99, "I": 0.01}, parameters={"beta": 0.3, "gamma": 0.1},
    ...     controls={"vaccine": epilib.Control(upper=0.1, price=100)},
    ... )
    >>> stock = epilib.Budget(lambda x, u, p, space: u.vaccine * x.S, total=0.2)
    >>> best = epilib.solve(problem.replace(budgets={"stock": stock}), starts="none")
    >>> round(best.stock_total_spent, 3), round(float(best.stock_shadow_price), 1)
    (0.2, 11.1)
    """

    spend: ValueFunction
    _: KW_ONLY
    total: Value | None = None
    per_step: Value | None = None
    per_place: Value | None = None
    final: Value | None = None

    @property
    def limits(self) -> dict[str, Any]:
        """The limits that are given, by their kind."""
        kinds = ("total", "per_step", "per_place", "final")
        return {kind: getattr(self, kind) for kind in kinds if getattr(self, kind) is not None}


def is_name(value: object) -> bool:
    """Whether a bound, price or limit is given as the name of a parameter."""
    return isinstance(value, str) and value.isidentifier() and value != "inf"
