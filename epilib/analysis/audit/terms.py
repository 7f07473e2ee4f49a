"""Read a hand derivation, and take its costate equations apart into terms."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epilib._jax import Arrays
from epilib.solver import Objective

ROUNDING = 1e-9  # a relative error below this is none


def read_derivation(
    objective: Objective, costate_step: Any, control_formula: Any, final_costate: Any, where: Any
) -> list[Any]:
    """The traces of those three that are given, and whether each place has costates."""
    functions = [
        ("costate_step", costate_step, "x u z p space"),
        ("control_formula", control_formula, "x u z p space"),
        ("final_costate", final_costate, "x p"),
    ]
    space = objective.problem.space
    covered = np.full(space.shape, where is None)
    if where is not None:
        covered.flat[space.indices("where", where)] = True
    read = objective.tracer.trace
    return [*(f and read(role, f, takes, "anything") for role, f, takes in functions), covered]


def term_labels(names: Sequence[str]) -> list[str]:
    return [
        "the term without a costate",
        *(f"the term in the costate of {name}" for name in names),
        *(f"the term in other places' costate of {name}" for name in names),
    ]


def split_terms(
    equations: Callable[[Arrays], Arrays], z: Arrays, names: Sequence[str], covered: Any
) -> jax.Array:
    """Equations that are affine in z, by equation, term (as in `term_labels`) and place."""

    def stacked(z: Arrays) -> jax.Array:
        return jnp.stack([z[name].ravel() for name in names])

    def flat(z: jax.Array) -> jax.Array:
        return stacked(equations(dict(zip(names, z.reshape(-1, *covered.shape), strict=True))))

    costates, own = stacked(z), jnp.eye(covered.size)[:, None]
    products = jax.jacfwd(flat)(costates) * costates  # by equation, place, costate, place
    parts = [flat(0 * costates)[:, :, None], (products * own).sum(3), (products * (1 - own)).sum(3)]
    return jnp.concatenate(parts, axis=2).transpose(0, 2, 1) * covered.ravel()


def checked_controls(given: Any, u: Arrays) -> Arrays:
    """What a control formula returned, once it is known to hold each control."""
    if (
        not isinstance(given, dict)
        or set(given) != set(u)
        or any(np.shape(given[name]) not in ((), u[name].shape) for name in u)
    ):
        raise ValueError(
            f"control_formula must return a dict of {', '.join(u)}, each in the shape that it "
            "has in u"
        )
    return given


def kind_of_fault(is_written: Any, is_needed: Any) -> str:
    if not is_written:
        return "missing"
    return "wrong" if is_needed else "extra"
