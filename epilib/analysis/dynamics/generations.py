"""The next-generation matrix (van den Driessche and Watmough 2002).

At a state with nobody infected, the infected compartments change as (F − V) · x to first order,
where F is the part that vanishes with the transmission parameters. R₀ is the spectral radius of
F · V⁻¹. For a stepper, V is the identity less the rest of its Jacobian.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from epilib.analysis.dynamics import linear
from epilib.analysis.dynamics.field import Field, listed
from epilib.analysis.dynamics.settling import Settling


class Generations:
    """The next-generation matrix of one infection, at any state."""

    def __init__(self, field: Field, infected: Any, transmission: Any) -> None:
        self.field, self.infected = field, listed("infected", infected, field.names)
        self.transmission = listed("transmission", transmission, field.problem.parameters)
        self.rows = np.flatnonzero(field.among(self.infected))

    def without(self, field: Field) -> Field:
        """The same model with no transmission."""
        return field.with_parameters(
            {k: np.zeros_like(field.given.p[k]) for k in self.transmission}
        )

    def matrices(self, field: Field, x: np.ndarray) -> tuple[linear.Matrix, linear.Matrix]:
        """F · V⁻¹, and V⁻¹."""
        whole, rest = (linear.block(f.jacobian(x), self.rows) for f in (field, self.without(field)))
        ones = np.ones(len(self.rows))
        if not np.isfinite([whole @ ones, rest @ ones]).all():
            raise ValueError(
                "the model has no finite derivative there, so no R₀. Look for a power of the "
                "infected below 1, or a division by 0, as in an empty place or by a parameter "
                "in transmission"
            )
        try:
            stay = linear.inverse(-rest)
            time = stay @ ones
        except np.linalg.LinAlgError:
            time = -ones
        if not (time > 0).all() or time.max() > 1e12 * time.min():
            raise ValueError(
                f"with {', '.join(self.transmission)} at 0, the infected still do not die out, so "
                "there is no R₀. List every parameter that makes new infections in transmission, "
                "and in infected no compartment that people never leave"
            )
        whole, rest = linear.as_one_kind(whole, rest)
        new, stay = linear.as_one_kind(whole - rest, stay)
        return new @ stay, stay

    def number(self, field: Field, x: np.ndarray) -> float:
        return linear.perron(self.matrices(field, x)[0])[0]

    def refuse_wrong_names(self, x: np.ndarray) -> None:
        """Refuse lists that would give a number, and a wrong one. x has nobody infected."""
        field, names = self.field, np.array(self.field.names)
        infected, transmission = ", ".join(self.infected), ", ".join(self.transmission)
        is_infected = np.isin(names, self.infected)
        # The structure must show even where a rate is 0 for now.
        zeros = [name for name in self.transmission if not np.any(field.given.p[name])]
        lifted = field.with_parameters({name: np.ones(field.given.p[name].shape) for name in zeros})
        whole, rest = lifted.effects(x), self.without(field).effects(x)
        noise = 1e-12 * abs(whole[np.isfinite(whole)]).max(initial=0)
        feeds = (whole > noise).any(axis=2) | np.eye(len(names), dtype=bool)
        leads = np.linalg.matrix_power(feeds, len(names))  # from a column's compartment to a row's
        between = leads[:, is_infected].any(axis=1) & leads[is_infected].any(axis=0) & ~is_infected
        if between.any():
            raise ValueError(
                f"infection passes through {', '.join(names[between])} and back to {infected}; "
                "list that in infected too"
            )
        new = np.nan_to_num(whole - rest, nan=np.inf)[is_infected][:, is_infected]
        loses = (new < -noise).any(axis=(1, 2))
        if loses.any():
            raise ValueError(
                f"with {transmission}, people leave {names[is_infected][loses][0]}; list in "
                "transmission only what makes new infections, and in infected no susceptible "
                "compartment"
            )
        if not (new > noise).any():
            raise ValueError(
                f"no new infections in {infected} depend on {transmission} when few are infected; "
                "check both lists, and that someone is susceptible"
            )

    def warn_of_other_routes(self, x: np.ndarray) -> None:
        """Warn of a cycle of infection that needs no parameter in `transmission`.

        Infection is what slows when there are fewer hosts. Half of a host-vector cycle may be left
        out, since the other half still counts each generation.
        """
        field, rest = self.field, self.without(self.field)
        own = np.isin(field.names, self.infected)
        hosts = x.reshape(len(own), -1).sum(axis=0)
        ill = np.tile(hosts, len(own)) * field.among(self.infected)
        usual, fewer = (np.nan_to_num(rest.effects(ill + y)[own][:, own]) for y in (x, x / 2))
        noise = 1e-9 * abs(usual).max()
        infects = (usual - fewer > noise).any(axis=2)
        feeds = (np.nan_to_num(rest.effects(x)[own][:, own]) > noise).any(axis=2)
        is_same = np.eye(len(feeds), dtype=bool)
        leads = np.linalg.matrix_power(feeds | is_same, len(feeds))
        in_cycle = (infects & (feeds | is_same) & leads.T).any(axis=1)
        if in_cycle.any():
            warnings.warn(
                f"with {', '.join(self.transmission)} at 0, there still seem to be new infections "
                f"in {np.array(field.names)[own][in_cycle][0]}. They count here as a longer "
                "illness, which keeps the threshold at 1 but gives another number than R₀; list "
                "their parameter in transmission too",
                RuntimeWarning,
                stacklevel=3,
            )

    @np.errstate(all="ignore")
    def with_indices(self, x: np.ndarray, settling: Settling | None) -> tuple[float, pd.Series]:
        """R₀, and (p / R₀) · ∂R₀/∂p. With `settling`, x is an equilibrium, and moves with p too."""
        field, problem = self.field, self.field.problem
        terms = [*problem.controls.values(), *problem.budgets.values()]
        own = {name for term in terms for name in vars(term).values() if isinstance(name, str)}
        names = [name for name in problem.parameters if name not in own or field.reads(name)]
        labels = pd.Index(names, name="parameter")
        K, stay = self.matrices(field, x)
        value, right, left = linear.perron(K)
        if value == 0:
            return value, pd.Series(np.nan, labels, name="index")
        # With F·y = R₀·V·y and w·F = R₀·w·V: dR₀ = w · (dF − R₀·dV) · y / (w · V · y).
        w, y = (np.bincount(self.rows, v, len(x)) for v in (left / (left @ right), stay @ right))
        by_state, slopes = field.compute("curvature", x, w, y)
        rest_by_state, rest = self.without(field).compute("curvature", x, w * (value - 1), y)
        slopes = {k: slopes[k] + (0 if k in self.transmission else rest[k]) for k in names}
        if settling:
            pull = np.where(settling.is_held, 0, by_state + rest_by_state)
            adjoint = linear.inverse(settling.jacobian(x)).T @ pull
            moved = field.compute("slopes", x, adjoint - settling.P.T @ adjoint)
            slopes = {k: slopes[k] - moved[k] for k in names}
        values = {name: np.asarray(field.given.p[name]) for name in names}
        indices = pd.Series([np.sum(slopes[k] * values[k]) / value for k in names], labels, float)
        indices = indices.round(12).rename("index") + 0  # no noise, and no −0
        return value, indices.sort_values(key=lambda s: -abs(s).round(8), kind="stable")
