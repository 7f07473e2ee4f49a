"""What a stepper is handed, and plain messages for the mistakes that one can make in it."""

from __future__ import annotations

import inspect
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from epilib._jax import IN_RANGE, Array, known_in_range, neighbour_sum
from epilib.core.values import hint

ONE_NUMBER = "one number, or give the problem a space: epilib.Regions can hold age groups too"


class Named:
    """The `x`, `u` or `p` of a stepper: values by name, as `x.S` or `x["S"]`."""

    def __init__(self, kind: str, values: Mapping[str, object]) -> None:
        self.__kind = kind
        self.__dict__.update(values)

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    def __getattr__(self, name: str) -> Any:
        known = dict(vars(self))
        kind = known.pop("_Named__kind", None)
        remedy = hint(name, known)
        if name in ("t", "time"):
            remedy += ". Under epilib.ODE the time is p.t; a stepper takes it as a ByTime parameter"
        raise AttributeError(f"there is no {kind} {name!r}. {remedy}")


def by_name(named: Named) -> dict[str, Any]:
    """Return the values of a Named as a dict."""
    return {name: value for name, value in vars(named).items() if name != "_Named__kind"}


@dataclass(frozen=True)
class Links:
    """The `space` that a model's functions receive. It moves values along the links.

    On regions, a value per link has an entry for each link. On a grid it has an entry only for each
    link that has a control, and one last entry that stands for all the other links.
    """

    shape: tuple[int, ...]
    origin: Array
    destination: Array
    weight: Array | None = None  # None on a grid
    matrix: Array | None = (
        None  # the weights by origin and destination, where most pairs are linked
    )

    def inflow(self, values: Array | float = 1.0, through: Array | float = 1.0) -> Array:
        """Sum what arrives in each place along the links that end there.

        For a place k, with links from the origins j::

            inflow[k] = Σ_j weight[j→k] · through[j→k] · values[j]

        Parameters
        ----------
        values : float or array, default 1.0
            A number, or a value for each place, such as `x.I`.
        through : float or array, default 1.0
            A factor on each link: a number, a `ByLink` parameter, or a control on links.

        Returns
        -------
        array
            A value for each place.

        Examples
        --------
        A tenth of those in Port move to Mill in each step.

        >>> def migration(x, u, p, space):
        ...     return {"N": x.N + space.inflow(x.N) - x.N * space.outflow()}
        >>> towns = epilib.Regions(["Port", "Mill"], [("Port", "Mill", 0.1)])
        >>> problem = epilib.Problem(migration, towns, steps=1, initial={"N": 100})
        >>> epilib.simulate(problem).N.sel(time=1).values
        array([ 90., 110.])
        """
        if self.matrix is not None and jnp.ndim(through) == 0:
            return through * (jnp.broadcast_to(values * 1.0, self.shape) @ self.matrix)
        return self._sum_over_links(values, through, self.origin, self.destination)

    def outflow(self, values: Array | float = 1.0, through: Array | float = 1.0) -> Array:
        """Sum over the links that leave each place.

        For a place j, with links to the destinations k::

            outflow[j] = Σ_k weight[j→k] · through[j→k] · values[k]

        Parameters
        ----------
        values : float or array, default 1.0
            A number, or a value for each place. With the default, the result is the total rate of
            leaving a place, as in the example of `inflow`.
        through : float or array, default 1.0
            A factor on each link: a number, a `ByLink` parameter, or a control on links.

        Returns
        -------
        array
            A value for each place.

        Examples
        --------
        Commuters from Port meet the infected of Mill.

        >>> towns = epilib.Regions(["Port", "Mill"], [("Port", "Mill", 0.1)])
        >>> problem = epilib.Problem(
        ...     lambda x, u, p, space: {"I": x.I + space.outflow(x.I)},
        ...     towns, steps=1, initial={"I": {"Mill": 50}},
        ... )
        >>> epilib.simulate(problem).I.sel(time=1).values
        array([ 5., 50.])
        """
        if self.matrix is not None and jnp.ndim(through) == 0:
            return through * (self.matrix @ jnp.broadcast_to(values * 1.0, self.shape))
        return self._sum_over_links(values, through, self.destination, self.origin)

    def at_origin(self, values: Array | float) -> jax.Array:
        """Give each link the value in its origin.

        On a grid, this works only in the control formula of an `audit`.

        Parameters
        ----------
        values : float or array
            A number, or a value for each place.

        Returns
        -------
        array
            A value for each link, such as `through=` takes.

        Examples
        --------
        A link is closed while its origin has more than 50 infected.

        >>> def step(x, u, p, space):
        ...     return {"I": x.I + space.inflow(x.I, through=1.0 * (space.at_origin(x.I) <= 50))}
        >>> towns = epilib.Regions(["Port", "Mill"], [("Port", "Mill"), ("Mill", "Port")])
        >>> problem = epilib.Problem(step, towns, steps=1, initial={"I": [100, 10]})
        >>> epilib.simulate(problem).I.sel(time=1).values
        array([110.,  10.])
        """
        return self._at(values, self.origin)

    def at_destination(self, values: Array | float) -> jax.Array:
        """Give each link the value in its destination.

        On a grid, this works only in the control formula of an `audit`.

        Parameters
        ----------
        values : float or array
            A number, or a value for each place.

        Returns
        -------
        array
            A value for each link, such as `through=` takes.

        Examples
        --------
        A town closes its borders while it has no more than 50 infected.

        >>> def step(x, u, p, space):
        ...     is_open = space.at_destination(x.I) > 50
        ...     return {"I": x.I + space.inflow(x.I, through=1.0 * is_open)}
        >>> towns = epilib.Regions(["Port", "Mill"], [("Port", "Mill"), ("Mill", "Port")])
        >>> problem = epilib.Problem(step, towns, steps=1, initial={"I": [100, 10]})
        >>> epilib.simulate(problem).I.sel(time=1).values
        array([110.,  10.])
        """
        return self._at(values, self.destination)

    @property
    def count(self) -> int:
        """The length of a value per link."""
        return len(self.origin) + (self.weight is None)

    def _at(self, values: Array | float, end: Array) -> jax.Array:
        with known_in_range():
            listed = jnp.broadcast_to(values, self.shape).ravel()[end]
        return jnp.append(listed, jnp.nan) if self.weight is None else listed

    def _sum_over_links(
        self, values: Array | float, through: Array | float, source: Array, target: Array
    ) -> Array:
        if jnp.shape(through) not in ((), (self.count,)):
            raise ValueError(
                "through= takes one number or a value per link (a ByLink parameter, or a Control "
                "with links=); multiply by a value per place outside the call"
            )
        values = jnp.broadcast_to(values * 1.0, self.shape)
        if self.weight is not None:
            total, factor = jnp.zeros(self.shape), self.weight * through
        elif jnp.ndim(through) == 0:
            return through * neighbour_sum(values)
        else:
            listed, rest = jnp.split(through, [len(source)])
            total, factor = rest * neighbour_sum(values), listed - rest
        if len(source) == 0:
            return total
        with known_in_range():
            carried = factor * values.ravel().at[source].get(**IN_RANGE)
            return total.ravel().at[target].add(carried, **IN_RANGE).reshape(self.shape)


def required_arguments(function: Callable | None) -> int:
    """Count the arguments that a function must be given by position. It is 0 if that is unknown."""
    if function is None:
        return 0
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 0
    positional = [a for a in arguments if a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD)]
    return sum(a.default is a.empty for a in positional)


def call(role: str, function: Callable, *arguments: object) -> Any:
    """Call a user's function on traced values, and explain a failure in a modeller's terms."""
    try:
        return function(*arguments)
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        text = str(error).splitlines()[0] if str(error) else repr(error)
        if isinstance(error, jax.errors.TracerArrayConversionError):
            text = (
                "it hands a state or parameter to numpy or pandas. Use jax.numpy (jnp.exp for "
                "np.exp), and make a Series one of the parameters"
            )
        elif isinstance(error, jax.errors.TracerBoolConversionError) or "truth value" in text:
            text = (
                "a Python if, and, or, min or max tests a state or parameter. With jax.numpy, "
                "write jnp.where(x.I > 10, a, b), jnp.minimum(a, b) or jnp.maximum(a, b)"
            )
        elif isinstance(error, jax.errors.ConcretizationTypeError) or "scalar arrays" in text:
            text = "it makes a Python number of an array. Use jax.numpy: jnp.exp for math.exp"
        elif isinstance(error, IndexError) and "out of bounds" in text:
            text = f"{text}. Arrays in a stepper count from 0"
        elif "broadcast" in text.lower():
            text = (
                f"two shapes do not match ({text}). Values per place combine with each other; "
                "a value per link enters as space.inflow(values, through=...)"
            )
        elif "positional argument" in text or "not callable" in text:
            wanted = {1: "p", 2: "x, p", 4: "x, u, p, space"}.get(
                len(arguments), "x, u, z, p, space"
            )
            text = f"{text}. It is called as a function of ({wanted})"
        filename = getattr(getattr(function, "__code__", None), "co_filename", None)
        lines = [
            f.line for f in traceback.extract_tb(error.__traceback__) if f.filename == filename
        ]
        where = f" at `{lines[-1]}`" if lines and lines[-1] else ""
        raise ValueError(f"{role} fails{where}: {text}") from error


def next_state(
    role: str, given: object, names: Sequence[str], shape: tuple[int, ...], constants: bool = False
) -> dict[str, jax.Array]:
    """Return what a stepper returned, after checking that it has an array for each compartment.

    With `constants`, one number may stand for all the places, as a rate of 0 does.
    """
    if not isinstance(given, Mapping):
        raise ValueError(
            f"{role} returns {type(given).__name__}; return a dict with the keys {', '.join(names)}"
        )
    for name in names:
        if name not in given:
            raise ValueError(f"{role} returns no {name!r}; return a value for every compartment")
    for name, value in given.items():
        if name not in names:
            raise ValueError(
                f"{role} returns {name!r}, no compartment; add it to initial, or drop it"
            )
        if jnp.shape(value) != shape and (jnp.shape(value) or not constants):
            wanted = f"one value per place, in shape {shape}" if shape else ONE_NUMBER
            raise ValueError(
                f"{role} returns {name} with shape {jnp.shape(value)}; return {wanted}"
            )
    return {name: jnp.broadcast_to(jnp.asarray(given[name], dtype=float), shape) for name in names}
