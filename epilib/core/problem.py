"""An optimal control problem: a stepper, a space, controls with bounds and a price, and a cost."""

from __future__ import annotations

import functools
import inspect
import keyword
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epilib.core import replacing
from epilib.core.ode import ODE, TIME
from epilib.core.results import refuse_clashes
from epilib.core.spaces import OnePopulation, Regions, Space
from epilib.core.terms import (
    MAX_STEPS,
    Budget,
    ByLink,
    ByTime,
    Control,
    Meaning,
    ModelFunction,
    ValueFunction,
    Values,
    is_name,
)
from epilib.core.values import choice, hint, integer, number, numbers, parse, refuse_unknown, within

STEP_ROUNDING = 1e-5  # of a step; a time this near to a step counts as that step


class Problem:
    """An optimal control problem: a model, its values, its controls and the cost to minimise.

    The state x advances from step i to the next under the controls u and the parameters p. `solve`
    chooses the controls that minimise the objective J over N steps::

        x[i+1] = step(x[i], u[i], p, space)

        J =   Σ_{i ≤ N} cost(x[i], p)
            + Σ_{i < N} price/2 · (u[i] − free)²
            + final_cost(x[N], p)
            + max_{i ≤ N} peak(x[i], p)

    Every term is summed over the places. If `step` is an `ODE`, the sums over i become integrals
    over time. `free` is the value at which a `Control` costs nothing, usually 0.

    Parameters
    ----------
    step : callable or ODE
        The model: a function of (x, u, p, space) that returns a dict with the next value of every
        compartment, or an `ODE`. It reads values by name, as `x.S`, `u.vaccine` and `p.beta`, and
        moves them between places with `space.inflow` and `space.outflow`. Write it with `jax.numpy`
        in place of NumPy, and with `jnp.where` in place of `if`.
    space : Grid or Regions, optional
        A `Grid` or `Regions`. Without one, there is a single population.
    steps : int
        The number of time steps N, at most 1,000,000.
    initial : dict
        The value of each compartment at step 0, by its name. See the Notes for the forms.
    parameters : dict, optional
        The values that `p` holds, by name. They take the same forms, or are `ByTime` or `ByLink`.
    controls : dict of Control, optional
        A `Control` for each quantity that the solver may choose, by the name that it has in `u`.
    cost : callable, optional
        The running cost, as a function of (x, p). If it depends on the controls, make it a function
        of (x, u, p, space); it is then summed over the steps i < N only.
    final_cost : callable, optional
        A cost on the last state, as a function of (x, p).
    budgets : dict of Budget, optional
        A `Budget` for each constraint on spending or on the states, by name.
    use : list of str, optional
        The names of the controls that are available. The others stay idle. By default all are
        available.
    cases : callable, optional
        The health outcome of a cost-effectiveness analysis, such as new infections. It takes either
        form of `cost`, and is summed in the same way. It does not change J.
    spending : callable, optional
        The money spent in one step, as a function of (x, u, p, space), for a cost-effectiveness
        analysis. It replaces the whole default, so include the controls' prices if they are money.
        It does not change J. By default, J itself is split into `cases` and `spending`; see
        `strategies`.
    peak : callable, optional
        A function of (x, p). The largest value over time of its sum over the places is added to J.
        Multiply it by a weight to set it against the other costs.
    meanings : dict, optional
        Words for plots, tables and the explorer, as `{"beta": ("transmission rate", "per day")}` or
        as text without a unit. A key is a parameter, a compartment, a control or a budget, or one
        of "cases", "spending" and "time".

    See Also
    --------
    solve : Find the optimal controls.
    simulate : Run the model under given controls.

    Notes
    -----
    A value can be the same in every place or differ between places. Write it as:

    - one number, such as `0.3`;
    - an array in the shape of the space;
    - a pandas Series or an xarray DataArray, which is matched to the places by its labels;
    - a dict by place, such as `{"Port": 0.4, "default": 0.3}`. The key "default" covers the places
      that are left out, unless a region has that name. In `initial` the default is 0.

    Examples
    --------
    An SIR epidemic, in which vaccination is weighed against the time that people spend ill:

    >>> def sir(x, u, p, space):
    ...     infections = p.beta * x.S * x.I
    ...     return {"S": -infections - u.vaccine * x.S, "I": infections - p.gamma * x.I}
    >>> problem = epilib.Problem(
    ...     epilib.ODE(sir, dt=0.5), steps=100, cost=lambda x, p: x.I,
    ...     initial={"S": 0.99, "I": 0.01}, parameters={"beta": 0.3, "gamma": 0.1},
    ...     controls={"vaccine": epilib.Control(upper=0.1, price=100)},
    ... )
    >>> problem
    <Problem: S/I on one population for 100 steps; controls: vaccine>
    >>> round(epilib.simulate(problem).objective, 2)  # J without vaccination
    8.3
    >>> round(epilib.solve(problem).objective, 2)
    3.68
    """

    def __init__(
        self,
        step: ModelFunction,
        space: Space | None = None,
        *,
        steps: int,
        initial: Values,
        parameters: Values | None = None,
        controls: Mapping[str, Control] | None = None,
        cost: ValueFunction | None = None,
        final_cost: ValueFunction | None = None,
        budgets: Mapping[str, Budget] | None = None,
        use: Iterable[str] | None = None,
        cases: ValueFunction | None = None,
        spending: ValueFunction | None = None,
        peak: ValueFunction | None = None,
        meanings: Mapping[str, str | tuple[str, str]] | None = None,
    ) -> None:
        space = OnePopulation() if space is None else space
        if step is ODE:
            raise ValueError("step is the class ODE; give epilib.ODE(rates, dt=0.1)")
        if not isinstance(space, Space):
            raise ValueError(f"space is {space!r:.60}; give an epilib.Grid or epilib.Regions")
        self.step, self.space, self.steps = step, space, integer("steps", steps, 1, MAX_STEPS)
        self.cost, self.final_cost, self.cases, self.spending = cost, final_cost, cases, spending
        self.peak = peak
        self.initial = {
            name: within(f"initial {name}", space.field(f"initial {name}", value, 0.0), 0)
            for name, value in initial.items()
        }
        self.parameters = {k: self._read_parameter(k, v) for k, v in (parameters or {}).items()}
        self.controls = {k: self._read_control(k, v) for k, v in (controls or {}).items()}
        self.budgets = {k: self._read_budget(k, v) for k, v in (budgets or {}).items()}
        use = self.controls if use is None else use
        self.use = (use,) if isinstance(use, str) else tuple(use)
        self._check_names()
        self._check_finite()
        self.meanings = {k: self._read_meaning(k, v) for k, v in (meanings or {}).items()}
        self.sites = {
            name: self._find_sites(name, control) for name, control in self.controls.items()
        }
        for name, control in self.controls.items():
            self._check_bounds(name, control)
        # For a problem from a `builder`: the function, its keywords, and changes made since.
        self.recipe: tuple[Callable[..., Problem], dict[str, Any], dict[str, Any]] | None = None

    def __repr__(self) -> str:
        return (
            f"<Problem: {'/'.join(self.initial)} on {self.space} for {self.steps} steps; "
            f"controls: {', '.join(self.use) or 'none'}>"
        )

    @property
    def dt(self) -> float | None:
        """The time step of differential equations; None for a stepper."""
        return self.step.dt if isinstance(self.step, ODE) else None

    @property
    def times(self) -> np.ndarray:
        """The model's own time at each of the steps 0, …, N."""
        steps = np.arange(self.steps + 1)
        if self.dt is None:
            return steps
        digits = 12 - math.ceil(math.log10(self.steps * self.dt))
        return np.round(steps * self.dt, digits)  # so that 3 · 0.1 is found as 0.3

    def steps_at(self, name: str, times: object) -> np.ndarray:
        """Return the step at each of some times. `name` is the field that an error blames."""
        dt = self.dt or 1
        steps = numbers(name, times) / dt
        whole = np.round(steps)
        invalid = steps[(abs(steps - whole) > STEP_ROUNDING) | (whole < 0) | (whole > self.steps)]
        if invalid.size:
            wanted = "whole steps" if self.dt is None else f"multiples of dt={dt:g}"
            raise ValueError(
                f"{name} has {invalid[0] * dt:.10g}; list {wanted} from 0 to {self.steps * dt:.12g}"
            )
        return whole.astype(int)

    def replace(self, **changes: object) -> Problem:
        """Return a copy of the problem with some values changed.

        Parameters
        ----------
        **changes
            The new values. A keyword is any of these:

            - the name of a parameter, including a control's bound or price, such as
              `vaccine_upper`, and a budget's limit, such as `stock_total`;
            - `initial_<compartment>` or `<control>_where`;
            - an argument of `Problem`, such as `steps` or `use`. `parameters=` replaces all the
              parameters except the bounds, prices and limits, and `budgets=` replaces all the
              budgets;
            - `dt`, if the model is an `ODE`. The same span of time is cut into steps of that
              length. Each `hold`, and each value of a `ByTime`, lasts as long as before;
            - for a paper's problem, any keyword of its `problem()`.

        Returns
        -------
        Problem
            The changed copy. The original stays as it was.

        Examples
        --------
        >>> problem = epilib.Problem(
        ...     lambda x, u, p, space: {"I": p.growth * x.I},
        ...     steps=2, initial={"I": 1}, parameters={"growth": 2}, cost=lambda x, p: x.I,
        ... )
        >>> epilib.simulate(problem.replace(growth=3, initial_I=10)).I.values
        array([10., 30., 90.])
        """
        if self.recipe is None:
            return self._with_changes(changes)
        build, keywords, later = self.recipe
        own = {k: changes.pop(k) for k in inspect.signature(build).parameters if k in changes}
        keywords, later = keywords | {k: parse(v) for k, v in own.items()}, later | changes
        problem = build(**keywords)
        problem = problem._with_changes(later) if later else problem
        problem.recipe = (build, keywords, later)
        return problem

    def value(self, name: str) -> np.ndarray:
        """Return a parameter's array, without its ByTime or ByLink wrapper."""
        value = self.parameters[name]
        return value.values if isinstance(value, ByTime | ByLink) else value

    def at_sites(self, control: str, name: str) -> np.ndarray:
        """Return a parameter at a control's sites: a row per step if it varies, or else one row."""
        sites, value, given = self.sites[control], self.value(name), self.parameters[name]
        if isinstance(given, ByLink) and isinstance(self.space, Regions) and value.ndim:
            if sites.ndim == 1:
                raise ValueError(
                    f"{name} is ByLink, but {control} acts on places; give it by place"
                )
            return value[self.space.find(sites, self.space.pairs)][None]
        rows = value[:-1] if isinstance(given, ByTime) else value[None]
        rows = rows.reshape(len(rows), -1)
        if rows.shape[1] == 1:
            return np.broadcast_to(rows, (len(rows), len(sites)))
        return rows[:, sites if sites.ndim == 1 else sites[:, 1]]

    def _with_changes(self, changes: Mapping[str, Any]) -> Problem:
        if "dt" in changes and isinstance(self.step, ODE):
            finer = Problem(**replacing.with_dt(self._arguments(), changes["dt"]))
            return finer._with_changes({k: v for k, v in changes.items() if k != "dt"})
        arguments = replacing.with_changes(self._arguments(), changes)
        arguments["meanings"] = changes.get("meanings")
        problem = Problem(**arguments)
        if "meanings" not in changes:  # some names may be gone
            problem.meanings = {k: v for k, v in self.meanings.items() if k in problem._names()}
        if "parameters" not in changes:  # in the order that they had
            problem.parameters = self.parameters | problem.parameters
        return problem

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ARGUMENTS}

    def _read_parameter(self, name: str, value: object) -> np.ndarray | ByTime | ByLink:
        if isinstance(value, ByLink):
            if not isinstance(self.space, Regions):
                remedy = "on a grid give it by cell" if self.space.dims else "give one number"
                raise ValueError(f"{name} is ByLink, which needs Regions; {remedy}")
            return ByLink(self.space.link_field(name, value.values))
        if not isinstance(value, ByTime):
            return self.space.field(name, value)
        rows = self.space.fields(name, value.values)
        if rows.shape[:1] == (self.steps,):  # the cost of the last state sees the last value
            rows = np.concatenate([rows, rows[-1:]])
        if rows.shape not in ((self.steps + 1,), (self.steps + 1, *self.space.shape)):
            raise ValueError(
                f"{name} has shape {rows.shape}; give a number, or an array of shape "
                f"{self.space.shape}, for each of the {self.steps} steps"
            )
        return ByTime(rows)

    def _as_parameter(self, name: str, value: Any) -> str:
        """Return the name of the parameter that holds a bound, price or limit; add it if new."""
        if is_name(value):
            if value not in self.parameters:
                raise ValueError(
                    f"{name} is {value!r}, no parameter. {hint(value, self.parameters)}"
                )
            return value
        earlier = self.value(name) if name in self.parameters else None
        self.parameters[name] = self._read_parameter(name, value)
        if earlier is not None and not np.array_equal(earlier, self.value(name)):
            raise ValueError(
                f"{name} is given in parameters, and with another value by its Control or Budget; "
                f"write {name!r} there in place of a value, or rename the parameter"
            )
        return name

    def _read_control(self, name: str, control: Control) -> Control:
        if not isinstance(control, Control):
            raise ValueError(f"the control {name} is {control!r}; give an epilib.Control(...)")
        fields = ("lower", "upper", "price")
        names: dict[str, Any]
        names = {f: self._as_parameter(f"{name}_{f}", getattr(control, f)) for f in fields}
        within(names["price"], self.value(names["price"]), 0)
        idle = number(f"{name}'s idle", control.idle)
        free = idle if control.free is None else number(f"{name}'s free", control.free)
        shared = bool(choice(f"{name}'s shared", parse(control.shared), [False, True]))
        hold = integer(f"{name}'s hold", control.hold, 1, MAX_STEPS)
        return replace(control, **names, idle=idle, free=free, shared=shared, hold=hold)

    def _read_budget(self, name: str, budget: Budget) -> Budget:
        limits = budget.limits if isinstance(budget, Budget) else {}
        if not limits or len(limits.keys() - {"final"}) > 1:
            raise ValueError(
                f"the budget {name} must be a Budget with either total, per_step or per_place, "
                "or with final, which can stand beside one of those"
            )
        names: dict[str, Any] = {k: self._as_parameter(f"{name}_{k}", v) for k, v in limits.items()}
        for kind, limit in names.items():
            by_time = isinstance(self.parameters[limit], ByTime)
            if isinstance(self.parameters[limit], ByLink):
                raise ValueError(f"{limit} is ByLink; give one limit, or one for each place")
            if by_time and kind in ("total", "final"):
                raise ValueError(f"{limit} is ByTime; give a limit that is the same at all times")
            if kind in ("total", "per_step") and self.value(limit).ndim > by_time:
                raise ValueError(
                    f"{limit} has several values; give one limit for all places together, or "
                    "cap each place with per_place="
                )
        return replace(budget, **names)

    def _names(self) -> list[str]:
        own = [*self.initial, *self.parameters, *self.controls, *self.budgets]
        return [*own, "cases", "spending", "time"]

    def _read_meaning(self, name: str, given: object) -> Meaning:
        if name not in self._names():
            raise ValueError(f"meanings has the unknown name {name!r}. {hint(name, self._names())}")
        words = list(given) if isinstance(given, list | tuple) else [given]
        if len(words) not in (1, 2) or not all(isinstance(word, str) for word in words):
            raise ValueError(f"the meaning of {name} is {given!r:.60}; give text, or (text, unit)")
        return Meaning(*map(str, words))

    def _find_sites(self, name: str, control: Control) -> np.ndarray:
        """Return a control's sites: the numbers of its places, or the two ends of its links."""
        space, everywhere = self.space, control.where is None
        sites = (
            np.arange(space.size) if everywhere else space.indices(f"{name}_where", control.where)
        )
        if isinstance(control.links, str) and control.links == "all":
            sites = space.links_into(sites)
        elif control.links is not None:
            links = np.unique(space.link_indices(f"{name}'s links", control.links), axis=0)
            sites = links[np.isin(links[:, 1], sites)]
        return sites

    def _check_bounds(self, name: str, control: Control) -> None:
        lower, upper = np.broadcast_arrays(
            *(self.at_sites(name, b) for b in (control.lower, control.upper))
        )
        crossed = lower > upper
        if crossed.any():
            raise ValueError(
                f"{control.lower} = {lower[crossed][0]:g} is above {control.upper} = "
                f"{upper[crossed][0]:g}; make the lower bound at most the upper one"
            )

    def _check_finite(self) -> None:
        """Only a bound or a limit may be infinite, and only on the side where it never binds."""
        unbounded = {control.lower: -np.inf for control in self.controls.values()}
        unbounded |= {control.upper: np.inf for control in self.controls.values()}
        unbounded |= {k: np.inf for budget in self.budgets.values() for k in budget.limits.values()}
        for name in self.parameters:
            values = self.value(name)
            within(name, values[values != unbounded[name]] if name in unbounded else values)

    def _check_names(self) -> None:
        if not self.initial:
            raise ValueError(
                "initial is empty; give each compartment's start, like {'S': 99, 'I': 1}"
            )
        for name in [*self.initial, *self.controls, *self.budgets, *self.parameters]:
            if not (isinstance(name, str) and name.isidentifier()) or keyword.iskeyword(name):
                raise ValueError(f"{name!r} cannot be a name; use letters, digits and underscores")
        refuse_clashes(list(self.initial), self.controls, self.budgets, self.peak is not None)
        for name in [
            *(f"initial_{k}" for k in self.initial),
            *(f"{k}_where" for k in self.controls),
            *([] if self.dt is None else [TIME, "dt"]),
        ]:
            if name in self.parameters:
                raise ValueError(f"the name {name!r} is already taken; rename that parameter")
        for name in self.use:
            if name not in self.controls:
                raise ValueError(f"use names {name!r}, no control. {hint(name, self.controls)}")


ARGUMENTS = list(inspect.signature(Problem).parameters)


def builder(build: Callable[..., Problem]) -> Callable[..., Problem]:
    """Decorate a function that builds a Problem from keywords, as each paper's `problem` does.

    It then reads keywords that are given as text, refuses unknown ones, and records them in the
    problem's `recipe`, so that `replace` and `check` can build the problem again.
    """

    @functools.wraps(build)
    def checked(**keywords: object) -> Problem:
        refuse_unknown(keywords, known)
        keywords = {name: parse(value) for name, value in keywords.items()}
        problem = build(**keywords)
        problem.recipe = (checked, keywords, {})
        return problem

    checked.__signature__ = signature = inspect.signature(build)  # type: ignore[attr-defined]
    known = list(signature.parameters)
    return checked
