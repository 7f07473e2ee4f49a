"""The population before any infection, and the disease-free equilibrium that it reaches.

If births and deaths fix the size of a population, its disease-free equilibrium does not depend on
the initial state. In other models it does, and then R₀ must not depend on how far the epidemic has
gone at time 0. So the first cases and the recovered are returned to the susceptible compartments
that they came from. A model does not say which those are, so that is read from its derivatives.
"""

import itertools
from collections.abc import Iterable

import numpy as np

from epilib.analysis.dynamics.continuation import EquilibriumEquation
from epilib.analysis.dynamics.linear_algebra import transitive_closure
from epilib.analysis.dynamics.vector_field import LOW_PREVALENCE, VectorField

ROUNDING = 1e-12  # A flow below this share of the largest one is rounding error.
BALANCE = 1 + 1e-6  # Two flows count as equal if they are within this factor.
# Up to this share of the population may be shared out among the susceptible without a warning.
FEW_CASES = 0.01
EXTINCT = 1e-7  # A population below this share of its typical size has died out.
# The search for other strains tries sets of up to this many compartments, and this many of a size.
MAX_STRAIN_SIZE, MAX_SETS = 5, 500


class Flows:
    """How people move between the compartments. Each mask has one entry for each compartment.

    Parameters
    ----------
    field
        The model, with its infected compartments.
    rates
        Parameters that may be needed for infection. Those that are 0 are taken as small.

    Attributes
    ----------
    infection
        Entry [i, j] is how much the presence of the infected adds to ∂fᵢ/∂xⱼ.
    is_susceptible
        The compartments that lose people to the infected ones when the two meet. A model has none
        if it writes S as N − I.
    """

    def __init__(self, field: VectorField, rates: Iterable[str]) -> None:
        self.field, self.is_infected = field, field.by_place(field.is_infected)[:, 0]
        self.sample = field.sample_states(1, LOW_PREVALENCE)[0]
        active = field.with_nonzero(rates)
        self.responses = _total_responses(active, self.sample)
        self.noise = ROUNDING * abs(self.responses).max()
        uninfected = _total_responses(active, self._sample_without(self.is_infected))
        self.infection = self.responses - uninfected
        infects = (self.infection[self.is_infected] > self.noise).any(axis=0)
        loses = self.infection.diagonal() < -self.noise
        self.is_susceptible = infects & loses & ~self.is_infected

    def find_filled_by_infection(self) -> np.ndarray:
        """Return the compartments that only infection fills: the infected, recovered and dead.

        Each is fed from the infected, has an inflow even when it is empty, unlike a predator, and
        has none when all of them are empty, unlike a vector's larvae.
        """
        leads_to = transitive_closure(self.responses > self.noise)
        is_fed = np.asarray(leads_to[:, self.is_infected].any(axis=1))
        indices = np.arange(len(is_fed))
        has_inflow = [self._has_inflow(indices == i)[i] for i in indices]
        found = is_fed & has_inflow & ~self.is_susceptible
        for _ in indices:  # Dropping one compartment can give another an inflow.
            found &= ~self._has_inflow(found | self.is_infected)
        return found | self.is_infected

    def find_origins(self, is_counter: np.ndarray) -> np.ndarray:
        """Return whether the people in each row's compartment come from each column's.

        Only susceptible compartments count as origins. People move from j to i if i gains what j
        loses. A compartment has no origin if it holds no people, as with pathogens in water or a
        count of cases: it gains more than its source has left to lose, or at a rate of its own.
        """
        x = self._sample_without(self.is_susceptible)
        flows = np.where(self.is_susceptible, self.infection, _total_responses(self.field, x))
        moves = np.zeros(flows.shape, bool)
        for source, gains in enumerate(flows.T):
            # Susceptible compartments come last, since what they gain may be births.
            ranking = np.lexsort([-gains, is_counter, self.is_susceptible])
            targets = [i for i in ranking if gains[i] > self.noise and self._may_move(x, source, i)]
            moves[_account_for_loss(-gains[source], gains, targets), source] = True
        return transitive_closure(moves) & self.is_susceptible

    def _may_move(self, x: np.ndarray, source: int, target: int) -> bool:
        """Whether the target's gain shares a parameter with the source's loss, or uses none."""
        if self.is_susceptible[source]:  # More hosts of one kind can spare those of another.
            return not self.is_susceptible[target]
        field = self.field
        masks = [field.mask([field.names[i]]) * 1.0 for i in (source, target)]
        gradients = [field.gradients(x, w, masks[0])[1] for w in masks]
        of_loss, of_gain = ({k for k, v in each.items() if v.any()} for each in gradients)
        return not of_gain or bool(of_gain & of_loss)

    def _sample_without(self, is_empty: np.ndarray) -> np.ndarray:
        return self.sample * ~is_empty.repeat(self.field.places)

    def _has_inflow(self, is_empty: np.ndarray) -> np.ndarray:
        """Return which compartments grow in a sample state in which these ones are empty."""
        return self.field.totals(self.field(self._sample_without(is_empty))) > self.noise


def _total_responses(field: VectorField, x: np.ndarray) -> np.ndarray:
    """Return `field.responses` summed over the places: one row and column to a compartment."""
    return np.nansum(field.responses(x), axis=2)


def _account_for_loss(loss: float, gains: np.ndarray, targets: list[int]) -> list[int]:
    """Return the targets whose gains make up the most of a loss, without exceeding it.

    Targets are taken in order while they fit. One of them is passed over if that fills more.
    """
    best: list[int] = []
    for skipped in [None, *targets]:
        chosen: list[int] = []
        for target in targets:
            if target != skipped and gains[[*chosen, target]].sum() <= loss * BALANCE:
                chosen.append(target)
        if gains[chosen].sum() > gains[best].sum() * BALANCE:
            best = chosen
    return best


class DiseaseFreeState:
    """The initial population before any infection, and the equilibrium that it then reaches.

    Parameters
    ----------
    flows
        The flows of the model with the controls idle.
    field
        The model under the controls at which the equilibrium is wanted.

    Attributes
    ----------
    start
        The initial state with the infected and the recovered returned to the susceptible. Where
        they can have come from several compartments, they are shared out as the initial values are.
    recovered
        The compartments, other than the infected, from which people were returned.
    unclear
        The compartments for which that could not be done reliably: those that still hold people who
        may have been infected, and those whose many people had to be shared out.
    equilibrium
        None if the population grows without bound, dies out, or imports cases.
    is_unique
        Whether the population has no other disease-free equilibrium. In a closed SIR model it has
        many, since any share of it may be immune.
    """

    def __init__(self, flows: Flows, field: VectorField) -> None:
        self.flows, self.field, names = flows, field, np.array(field.names)
        self.full_equation = EquilibriumEquation(field)
        initial = field.by_place(field.initial)
        is_emptied = flows.find_filled_by_infection()
        is_counter = field.by_place(self.full_equation.is_held)[:, 0]
        origins = flows.find_origins(is_counter)
        is_returned = is_emptied & origins.any(axis=1) & initial.any(axis=1)

        start = initial * ~is_emptied[:, None]
        for people, is_origin in zip(initial[is_returned], origins[is_returned], strict=True):
            weights = np.where(initial[is_origin].any(axis=0), initial[is_origin], 1)
            start[is_origin] += people * weights / weights.sum(axis=0)
        # A conserved sum may weigh its compartments unequally, as a count of pairs does. What it
        # then lacks is made up by the susceptible compartments that have people.
        conserved = self.full_equation.conserved.round(12) * ~is_counter
        receives = flows.is_susceptible & start.any(axis=1)
        start[receives] += np.linalg.lstsq(conserved[:, receives], conserved @ (initial - start))[0]
        self.start = np.maximum(start, 0).ravel()

        self.recovered = names[is_returned & ~flows.is_infected].tolist()
        has_other_origin = (origins & ~np.eye(len(names), dtype=bool)).any(axis=1)
        has_several_origins = (origins & initial.any(axis=1)).sum(axis=1) > 1
        is_many = initial.sum(axis=1) > FEW_CASES * start.sum()
        is_kept = has_other_origin & start.any(axis=1)
        self.unclear = names[is_kept | (is_returned & has_several_origins & is_many)].tolist()
        self.equation = EquilibriumEquation(field, names[flows.is_infected], self.start)
        self.is_unique = self.equation.conserved_count <= self.full_equation.conserved_count
        self.equilibrium = self._find_equilibrium()

    def _find_equilibrium(self) -> np.ndarray | None:
        field, equation = self.field, self.equation
        x = equation.solve(self.start)
        if x is None or equation.is_changing(x)[field.is_infected].any():
            return None
        if x.max() >= EXTINCT * equation.size:
            return x
        # The state 0 has people in it if they are in no compartment, as with S = N − I. Infection
        # then spreads there at least as fast as it does at the start.
        few = field.is_infected * 1.0
        loss_of_spread = few @ (field.jvp(self.start, few) - field.jvp(x, few))
        has_died_out = self.flows.is_susceptible.any() or loss_of_spread > 1e-9 * equation.rate
        return None if has_died_out or not np.isfinite(field(x)).all() else x


def find_other_strains(field: VectorField, infected: list[str], rates: Iterable[str]) -> list[str]:
    """Return the infected compartments of every other strain.

    A strain is a set of compartments that stays empty once it is empty. When it meets the rest of
    the population, it gains what they lose, which rules out a vector, a predator and the immune. If
    the model has no susceptible compartment to lose people, a strain is instead known by growing
    more slowly where the given infection is present.
    """
    is_known = field.mask(infected)
    flows = Flows(field.replace(is_infected=is_known), rates)
    x = field.sample * ~is_known * LOW_PREVALENCE
    rest = [name for name in field.names if name not in infected]
    for size in range(1, min(len(rest), MAX_STRAIN_SIZE) + 1):
        for strain in itertools.islice(itertools.combinations(rest, size), MAX_SETS):
            inside = field.mask(strain)
            if (abs(field(x * ~inside)[inside]) > flows.noise).any():
                continue
            # This mixed difference cancels every term that is linear in either part.
            halves = [x * np.where(inside, a, b) for a, b in [(0.5, 1), (1, 0.5)]]
            meeting = field(x) + field(x / 2) - field(halves[0]) - field(halves[1])
            gain, loss = meeting[inside].sum(), -meeting[~is_known & ~inside].sum()
            infects = gain > 1e-9 * abs(field(x)).sum() and abs(gain - loss) < 0.1 * gain
            own = np.isin(field.names, strain)
            is_slowed = flows.infection[np.ix_(own, own)].sum() < -flows.noise
            if infects or (is_slowed and not flows.is_susceptible.any()):
                return [*strain, *find_other_strains(field, [*infected, *strain], rates)]
    return []
