"""The next-generation matrix of van den Driessche and Watmough (2002).

Near a state with nobody infected, the infected compartments y change as

    dy/dt = (F − V) · y,

where F holds the new infections, and V the transitions: progression, recovery, death and travel.
R₀ is the spectral radius of the next-generation matrix F · V⁻¹. For a stepper, the left side is the
change in one step, which gives the usual F · (1 − T)⁻¹ with T the transition matrix.
"""

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from epilib.analysis.dynamics import linear_algebra
from epilib.analysis.dynamics.continuation import EquilibriumEquation
from epilib.analysis.dynamics.disease_free import BALANCE, ROUNDING, Flows
from epilib.analysis.dynamics.linear_algebra import (
    Matrix,
    add_diagonal,
    multiply,
    transitive_closure,
)
from epilib.analysis.dynamics.vector_field import VectorField, read_names
from epilib.core.stepping import Links, Named

NewInfections = Callable[[Named, Named, Named, Links], Mapping[str, Any]]

# If times spent infected differ by more than this factor, V is singular but for rounding.
MAX_DURATION_RATIO = 1e12
# A rate counts as linear in the infected if its slope varies by less than this share. It is then
# known better from its derivative than from its value, which for few infected is mostly rounding.
LINEARITY = 1e-7
# The share of transmission that is left in the transitions when they are differentiated. It keeps a
# guard against negative values inactive in a stepper that cures every case in one step.
RESIDUAL_SHARE = 1e-13


class NextGeneration:
    """The split of one infection's dynamics into F and V, at any state and under any controls.

    The new infections are either the terms that vanish when the `transmission` parameters are 0,
    or what the function `new_infections` returns.
    """

    def __init__(
        self,
        field: VectorField,
        infected: list[str],
        transmission: Iterable[str] | None,
        new_infections: NewInfections | None,
    ) -> None:
        if (transmission is None) == (new_infections is None):
            raise ValueError(
                "say what the new infections are in one way: give either transmission=['beta'], or "
                "new_infections=, a function of (x, u, p, space) that returns them by compartment"
            )
        self.field, self.infected, self.names = field, infected, np.array(field.names)
        self.rows = np.flatnonzero(field.is_infected)  # the infected among the entries of a state
        self.is_infected = np.isin(self.names, infected)  # and among the compartments
        self.transmission, self.new_infections = [], None
        if transmission is not None:
            self.transmission = read_names("transmission", transmission, field.problem.parameters)
        elif new_infections is not None:

            def complete(x: Named, u: Named, p: Named, space: Links) -> Mapping[str, Any]:
                """Call the user's function, and add a 0 for each compartment that it omits."""
                given = new_infections(x, u, p, space)
                if not isinstance(given, Mapping) or not set(given) <= set(infected):
                    raise ValueError(
                        f"it must return a dict whose keys are among {', '.join(infected)}"
                    )
                return dict.fromkeys(field.names, 0.0) | dict(given)

            tracer = field.objective.tracer
            self.new_infections = tracer.trace("new_infections", complete, "x u p space", "rates")
        # The parameters that may be needed for infection, and how messages refer to F.
        self.rates = self.transmission or list(field.problem.parameters)
        self.source = ", ".join(self.transmission) or "new_infections"

    def transitions(self, field: VectorField, share: float = 0.0) -> VectorField:
        """Return the model without its new infections, or with that share of its transmission."""
        if self.new_infections:
            return field.replace(pure=field.pure._replace(subtracted=self.new_infections))
        p = field.arguments.p
        return field.with_parameters({k: share * np.asarray(p[k]) for k in self.transmission})

    def split(self, field: VectorField, x: np.ndarray) -> tuple[Matrix, Matrix]:
        """Return F and V at a state x in which nobody is infected."""
        fields = (field, self.transitions(field))
        if not all(each.is_differentiable(x) for each in fields):
            raise ValueError(
                "the model has no finite derivative where nobody is infected, or none that is the "
                "same from all sides, so it has no R₀. Look for a power of the infected below 1, a "
                "minimum or maximum of two infected compartments, or a division by 0, as in an "
                "empty place or by a parameter in transmission"
            )
        blocks = [linear_algebra.submatrix(each.jacobian(x), self.rows) for each in fields]
        whole, transitions = linear_algebra.to_common_form(*blocks)
        return whole - transitions, -transitions

    def invert(self, V: Matrix) -> Matrix:
        """Return V⁻¹, which holds the expected times spent in the infected compartments."""
        try:
            inverse = linear_algebra.invert(V)
            durations = inverse @ np.ones(len(self.rows))
            if 0 < durations.max() <= MAX_DURATION_RATIO * durations.min():
                return inverse
        except np.linalg.LinAlgError:
            pass
        remedy = "List every parameter that makes new infections in transmission"
        if self.new_infections:
            remedy = "Return every route of infection from new_infections"
        raise ValueError(
            f"with {self.source} at 0, the infected still do not die out, so there is no R₀. "
            f"{remedy}, and list in infected no compartment that people never leave"
        )

    def spectral_radius(self, F: Matrix, V: Matrix) -> float:
        """Return the spectral radius of F · V⁻¹."""
        return linear_algebra.perron_root(multiply(F, self.invert(V)))[0]

    def effective_number(self, field: VectorField, x: np.ndarray) -> float:
        """Return the effective reproduction number at a state x, whose infected are y.

        It is the spectral radius of F · V⁻¹ for matrices that give the rates per infected person
        at x: F · y is exactly the new infections there, and V · y exactly the transitions. At an
        endemic equilibrium the two are equal, so the number is 1. (The Jacobian at x would give
        the effect of one more case instead, which is less wherever cases compete for hosts.)

        F and V start as the derivatives with the infected removed from x. Each row of F is then
        scaled, and each diagonal entry of V shifted, to make the products exact. What no scaling
        can give, such as reinfection of the latent, goes on the diagonal of F if it is a gain, and
        on that of V if it is a loss.
        """
        infected = x * field.is_infected
        y, uninfected = x[self.rows], x - infected
        F, V = self.split(field, uninfected)
        linear_new, linear_out = F @ y, V @ y
        transitions = self.transitions(field)
        is_nonlinear, bound = np.zeros(len(y), bool), LINEARITY * (linear_new + abs(linear_out))
        for share in (1 / 3, 2 / 3, 1):
            for each, linear in (field, linear_new - linear_out), (transitions, -linear_out):
                slope = each.jvp(uninfected + share * infected, infected)[self.rows]
                is_nonlinear |= abs(slope - linear) > bound
        if not is_nonlinear.any():
            return self.spectral_radius(F, V)

        def divide(a: np.ndarray, b: np.ndarray, default: float) -> np.ndarray:
            return np.divide(a, b, np.full(len(y), default), where=is_nonlinear & (b > 0))

        out = (transitions(uninfected) - transitions(x))[self.rows]
        new = (field(x) - field(uninfected))[self.rows] + out
        scale = np.maximum(divide(new, linear_new, 1.0), 0)
        remainder = divide(new - scale * linear_new, y, 0.0)
        F = add_diagonal(multiply(sparse.diags_array(scale), F), np.maximum(remainder, 0))
        V = add_diagonal(V, divide(out - linear_out, y, 0.0) - np.minimum(remainder, 0))
        return self.spectral_radius(F, V)

    @np.errstate(all="ignore")
    def sensitivity(
        self, field: VectorField, x: np.ndarray, equation: EquilibriumEquation | None
    ) -> tuple[float, pd.Series]:
        """Return R₀ at x, and the sensitivity index (p / R₀) · ∂R₀/∂p of each parameter.

        With F · y = R₀ · V · y and w · F = R₀ · w · V, the derivative of the eigenvalue is

            dR₀ = w · (dF − R₀ · dV) · y / (w · V · y).

        If `equation` is given, x is its root and moves with p. That part of the derivative comes
        from the implicit function theorem, with one adjoint solve for all parameters.
        """
        problem = field.problem
        terms = [*problem.controls.values(), *problem.budgets.values()]
        bounds = {name for term in terms for name in vars(term).values() if isinstance(name, str)}
        names = [name for name in problem.parameters if name not in bounds or field.uses(name)]
        labels = pd.Index(names, name="parameter")
        F, V = self.split(field, x)
        inverse = self.invert(V)
        value, right, left = linear_algebra.perron_root(multiply(F, inverse))
        if value == 0:
            return value, pd.Series(np.nan, labels, name="index")
        w, y = (np.bincount(self.rows, v, len(x)) for v in (left / (left @ right), inverse @ right))
        # F − R₀ · V is the whole Jacobian plus (R₀ − 1) times that of the transitions.
        by_state, by_parameter = field.gradients(x, w, y)
        more_by_state, more = self.transitions(field, RESIDUAL_SHARE).gradients(
            x, w * (value - 1), y
        )
        slopes = {k: by_parameter[k] + (0 if k in self.transmission else more[k]) for k in names}
        if equation:
            gradient = np.where(equation.is_held, 0, by_state + more_by_state)
            adjoint = linear_algebra.invert(equation.jacobian(x)).T @ gradient
            through_state = field.gradients(x, adjoint - equation.projection.T @ adjoint)[1]
            slopes = {k: slopes[k] - through_state[k] for k in names}
        indices = [np.sum(slopes[k] * np.asarray(field.arguments.p[k])) / value for k in names]
        series = pd.Series(indices, labels, float, "index").round(10) + 0  # Adding 0 removes −0.
        return value, series.sort_values(key=lambda s: -abs(s).round(8), kind="stable")

    def check_definition(self, x: np.ndarray) -> None:
        """Refuse arguments that would give a meaningless number. Nobody is infected in x."""
        field, names = self.field.with_nonzero(self.rates), self.names
        is_infected, infected = self.is_infected, ", ".join(self.infected)
        whole, transitions = field.responses(x), self.transitions(field).responses(x)
        noise = ROUNDING * abs(whole[np.isfinite(whole)]).max(initial=0)
        leads_to = transitive_closure((whole > noise).any(axis=2))
        is_on_cycle = leads_to[:, is_infected].any(axis=1) & leads_to[is_infected].any(axis=0)
        if (is_on_cycle & ~is_infected).any():
            raise ValueError(
                f"infection passes through {', '.join(names[is_on_cycle & ~is_infected])} and back "
                f"to {infected}; list that in infected too"
            )
        new = np.nan_to_num(whole - transitions, nan=np.inf)[np.ix_(is_infected, is_infected)]
        loses = names[is_infected][(new < -noise).any(axis=(1, 2))]
        if loses.size and self.new_infections:
            raise ValueError(
                f"new_infections is negative for {loses[0]}; return only the rate at which new "
                "cases appear"
            )
        if loses.size:
            raise ValueError(
                f"with {self.source}, people leave {loses[0]}; list in transmission only what "
                "makes new infections, and in infected no susceptible compartment. If a parameter "
                "also moves people who are infected already, give new_infections= in its place"
            )
        if not (new > noise).any():
            raise ValueError(
                f"no new infections in {infected} depend on {self.source} when few are infected; "
                "check both arguments, and that someone is susceptible"
            )

    def check_new_infections(self, field: VectorField) -> None:
        """Refuse a `new_infections` that has more than the model has under these controls.

        The usual cause is a factor that was left out, such as 1 − u.v. It shows as more cases than
        the susceptible lose, or as transitions that take people out of a compartment that is empty.
        """
        if not self.new_infections:
            return
        whole, rest = Flows(field, ()), Flows(self.transitions(field), ())
        own = whole.is_infected
        claimed = np.maximum(whole.infection - rest.infection, 0)[own].sum(axis=0)
        gained, lost = np.maximum(whole.infection, 0)[own].sum(axis=0), -whole.infection.diagonal()
        exceeds = claimed > np.maximum(gained, lost) * BALANCE + whole.noise
        transitions = rest.field.responses(whole.sample * ~field.is_infected)
        between = transitions[np.outer(own, own) & ~np.eye(len(own), dtype=bool)]
        if exceeds[~own].any() or (between < -whole.noise).any():
            raise ValueError(
                "new_infections returns more infections than the model has. Return the same terms "
                "that the model adds to each compartment, with any control that reduces them"
            )

    def warn_of_other_routes(self, field: VectorField, x: np.ndarray) -> None:
        """Warn of a cycle of infection that F leaves out.

        Infection is recognised as a term that slows when there are fewer hosts. Half of a
        host-vector cycle may be left out, since the other half still counts each generation.
        """
        transitions, own = self.transitions(field), self.is_infected

        def respond(state: np.ndarray) -> np.ndarray:
            return np.nan_to_num(transitions.responses(state)[np.ix_(own, own)])

        cases = np.tile(field.by_place(x).sum(axis=0), len(own)) * field.is_infected
        usual, with_fewer_hosts = respond(cases + x), respond(cases + x / 2)
        noise = 1e-9 * abs(usual).max()
        infects = (usual - with_fewer_hosts > noise).any(axis=2)
        feeds = (respond(x) > noise).any(axis=2) | np.eye(own.sum(), dtype=bool)
        is_on_cycle = (infects & feeds & transitive_closure(feeds).T).any(axis=1)
        if is_on_cycle.any():
            remedy = "list their parameter in transmission too"
            warnings.warn(
                f"with {self.source} at 0, there still seem to be new infections in "
                f"{self.names[own][is_on_cycle][0]}. They count here as a longer "
                "illness, which keeps the threshold at 1 but gives another number than R₀; "
                + ("return them from new_infections too" if self.new_infections else remedy),
                RuntimeWarning,
                stacklevel=3,
            )
