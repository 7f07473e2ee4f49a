"""The claims in section 4 of sirs_threshold. Provinces are numbered as in its Table 1."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from epilib.papers.claims import (
    Claim,
    Statement,
    about,
    at_least,
    at_most,
    between,
    ordering,
    target,
    uncheckable,
)
from epilib.papers.paper import Runs

ALL, NEAR = range(1, 10), [2, 5, 6, 7]  # NEAR lists the provinces near Casablanca, which is 4


def curves(r: Runs, scenario: int, name: str, provinces: Sequence[int] = ALL) -> np.ndarray:
    """Return a compartment or control in one scenario, by step and province."""
    return r[f"scenario_{scenario}"][name].values[:, np.array(provinces) - 1]


def final(r: Runs, scenario: int, name: str, provinces: Sequence[int] = ALL) -> np.ndarray:
    """Return a compartment at the last step, by province."""
    return curves(r, scenario, name, provinces)[-1]


def first_step(reached: np.ndarray) -> np.ndarray:
    """Return the first step at which a condition holds in each province, or infinity for never."""
    return np.where(reached.any(axis=0), reached.argmax(axis=0), np.inf)


def vaccination_start(r: Runs, scenario: int, provinces: Sequence[int] = ALL) -> np.ndarray:
    """Return the first step with vaccination, in each province."""
    return first_step(curves(r, scenario, "u", provinces) > 0)


def susceptible_share(r: Runs, scenario: int, provinces: Sequence[int] = ALL) -> np.ndarray:
    """Return S as a share of its value at step 0, by step and province."""
    S = curves(r, scenario, "S", provinces)
    return S / S[0]


def susceptible_fall(r: Runs, provinces: Sequence[int]) -> np.ndarray:
    """Return how far S falls over the run without control, in each province."""
    return curves(r, 0, "S", provinces)[0] - final(r, 0, "S", provinces)


def total(r: Runs, scenario: int, name: str) -> float:
    """Return a compartment at the last step, summed over the provinces."""
    return final(r, scenario, name).sum()


def best_total(r: Runs, name: str, best: Callable) -> float:
    """Return the best `total` among scenarios 0 to 3, where `best` is `min` or `max`."""
    return best(total(r, scenario, name) for scenario in range(4))


def scenario_ordering(figure: int, name: str, lower: int, higher: int, note: str = "") -> Claim:
    """A claim that a compartment ends lower in scenario `lower` than in scenario `higher`."""
    quantity = f"Total {name} at step 200: scenario {lower}, and scenario {higher}"
    return ordering(
        figure, quantity, lambda r: (total(r, lower, name), total(r, higher, name)), note
    )


def at_end(figure: int, quantity: str, stated: Statement, *which: Any, **details: Any) -> Claim:
    """A claim about the last step. `which` holds the arguments of `final`, from the scenario on."""
    return Claim(figure, quantity, stated, lambda r: final(r, *which), **details)


def depletion(figure: int, quantity: str, step: int, scenario: int, provinces: list[int]) -> Claim:
    """A claim about the step by which the susceptible are gone in all of some provinces."""
    return Claim(
        figure,
        quantity,
        about(step),
        lambda r: first_step(susceptible_share(r, scenario, provinces) < 0.05).max(),
        "Read as falling below 5% of the first value.",
    )


def onset(figure: int, quantity: str, stated: str) -> Claim:
    """A claim about when growth begins, which a smooth curve cannot confirm or refute."""
    return uncheckable(
        figure, quantity, "The growth is smooth, and no level marks its start.", stated
    )


UNCHANGED = about(1, people=False)

# fmt: off
# Each computation is a function of the paper's runs, r. The keys are the claims' permanent ids, so
# give a new claim the next free number.
CLAIMS = {
    1: Claim(2, "Share of S left at step 150", UNCHANGED, lambda r: susceptible_share(r, 0)[150]),
    2: Claim(2, "Fall of S by step 200, provinces 1 to 8", between(3800, 77000),
            lambda r: susceptible_fall(r, range(1, 9))),
    3: Claim(2, "Share of S left at step 200, provinces 2 and 3", UNCHANGED,
            lambda r: susceptible_share(r, 0, [2, 3])[200],
            "The text also names a province 10; there are nine."),
    4: Claim(2, "Fall of S by step 200, province 9", about(10000),
            lambda r: susceptible_fall(r, [9])),
    5: Claim(4, "Highest I up to step 120", at_most(9600), lambda r: curves(r, 0, "I")[:121].max()),
    6: Claim(4, "I at step 160, provinces 1, 2 and 4 to 7", at_least(9600),
            lambda r: curves(r, 0, "I", [1, 4, *NEAR])[160]),
    7: at_end(4, "I at step 200, provinces 1 to 8", at_least(19200),
            0, "I", range(1, 9)),
    8: at_end(4, "I at step 200, province 9", about(100000),
            0, "I", [9],
            note="The same sentence puts it below 19,200, so 10,000 may be meant."),
    9: at_end(4, "I at step 200, provinces 2 and 5", at_least(67300),
            0, "I", [2, 5],
            note="It holds a target of the fit.", guided_fit=True),
    10: onset(5, "Step from which I grows", "100 or 120"),
    11: Claim(5, "Highest I at step 200", target(100000), lambda r: final(r, 0, "I").max()),
    12: Claim(5, "Lowest I at step 200", at_least(10000), lambda r: final(r, 0, "I").min()),
    13: Claim(6, "R at step 160, provinces 2 and 4 to 7", between(20, 40),
            lambda r: curves(r, 0, "R", [4, *NEAR])[160],
            assumes="that the map of step 160 is meant"),
    14: at_end(6, "R at step 200, Casablanca and its neighbours 5 to 7", between(130, 200),
            0, "R", [4, 5, 6, 7]),
    15: at_end(6, "R at step 200, provinces 3, 8 and 9", at_most(100),
            0, "R", [3, 8, 9]),
    16: onset(7, "Step from which R grows", "100"),
    17: Claim(7, "Highest R", at_most(200), lambda r: final(r, 0, "R").max()),
    18: Claim(8, "Share of S left at step 200", UNCHANGED, lambda r: susceptible_share(r, 1)[200]),
    19: onset(10, "Step from which I grows", "100"),
    20: Claim(10, "Highest I, provinces 2 and 5 to 7", about(14000),
            lambda r: final(r, 1, "I", NEAR).max()),
    21: at_end(10, "I at step 200, provinces 8 and 9", at_most(6000),
            1, "I", [8, 9]),
    22: at_end(10, "I at step 200, every province", between(1500, 12000),
            1, "I"),
    23: Claim(10, "Highest I without control, over that in scenario 1", about(6, people=False),
            lambda r: final(r, 0, "I").max() / final(r, 1, "I").max()),
    24: scenario_ordering(10, "I", 1, 0),
    25: onset(12, "Steps from which R grows, near Casablanca and farther away", "50 and 75"),
    26: at_end(12, "R at step 200, provinces 2 and 4 to 7", at_most(55),
            1, "R", [4, *NEAR]),
    27: at_end(12, "R at step 200, the other provinces", at_most(38),
            1, "R", [1, 3, 8, 9]),
    28: scenario_ordering(12, "R", 1, 0),
    29: Claim(14, "Share of S left at step 200", UNCHANGED, lambda r: susceptible_share(r, 2)[200]),
    30: at_end(16, "I at step 200, Casablanca", about(1200), 2, "I", [4]),
    31: at_end(16, "I at step 200, Mediouna", target(1000), 2, "I", [5]),
    32: onset(16, "Step from which I grows, provinces 2 and 5 to 7", "100"),
    33: at_end(16, "I at step 200, provinces 2 and 5 to 7", at_least(700),
            2, "I", NEAR,
            note="It holds a target of the fit.", guided_fit=True),
    34: at_end(16, "I at step 200, all but Casablanca and Mediouna", at_most(800),
            2, "I", [1, 2, 3, 6, 7, 8, 9]),
    35: at_end(17, "I at step 200, provinces 1, 3, 8 and 9", about(0),
            2, "I", [1, 3, 8, 9],
            note="The heading's threshold of 100 is used, which spares no province; the prose "
            "says 0."),
    36: scenario_ordering(16, "I", 2, 0),
    37: scenario_ordering(18, "R", 2, 0),
    38: at_end(18, "R at step 200, Casablanca", target(8),
            2, "R", [4],
            note="Sections 4.6 and 4.7 give at most 7."),
    39: at_end(18, "R at step 200, the other provinces", at_most(4),
            2, "R", [1, 3, 8, 9, *NEAR]),
    40: Claim(18, "Highest R, as sections 4.6 and 4.7 recall it", at_most(7),
            lambda r: final(r, 2, "R").max(),
            guided_fit=True),
    41: depletion(20, "Step by which S is gone in provinces 1, 2 and 4 to 7", 80, 3, [1, 4, *NEAR]),
    42: depletion(20, "Step at which S is gone, province 3", 100, 3, [3]),
    43: depletion(20, "Step at which S is gone, province 8", 125, 3, [8]),
    44: depletion(20, "Step at which S is gone, province 9", 150, 3, [9]),
    45: onset(22, "Step from which I grows, farther from Casablanca", "25"),
    46: Claim(22, "Highest I", target(250), lambda r: curves(r, 3, "I").max()),
    47: Claim(22, "Highest I, as a limit", at_most(260),
            lambda r: curves(r, 3, "I").max(),
            guided_fit=True),
    48: Claim(22, "Step at which I reaches its plateau, every province", between(75, 100),
            lambda r: first_step(curves(r, 3, "I") >= 0.95 * curves(r, 3, "I").max(axis=0)),
            "Read as reaching 95% of its highest value."),
    49: Claim(22, "Steps and provinces in which travel is restricted", about(0),
            lambda r: (curves(r, 3, "v") > 0).sum(),
            guided_fit=True),
    50: scenario_ordering(22, "I", 3, 0),
    51: scenario_ordering(22, "I", 3, 1),
    52: scenario_ordering(22, "I", 2, 3, "The paper's own counts put scenario 3 lower too."),
    53: Claim(24, "Step at which vaccination begins, every province", between(50, 150),
            lambda r: vaccination_start(r, 3)),
    54: ordering(24, "Mean step at which vaccination begins: provinces 5 to 7, and 3, 8 and 9",
            lambda r: [vaccination_start(r, 3, ids).mean() for ids in ([5, 6, 7], [3, 8, 9])]),
    55: at_end(24, "R at step 200, every province", between(1.5e5, 3.4e6),
            3, "R",
            note="These are the populations.", by_construction=True),
    56: scenario_ordering(24, "R", 0, 3),
    57: scenario_ordering(24, "R", 2, 3),
    58: depletion(26, "Step by which S is gone in provinces 1, 2 and 5 to 7", 150, 4, [1, *NEAR]),
    59: depletion(26, "Step by which S is gone in provinces 3 and 8", 175, 4, [3, 8]),
    60: Claim(26, "Share of S left at step 200, province 9", UNCHANGED,
            lambda r: susceptible_share(r, 4, [9])[200]),
    61: uncheckable(26, "When S is gone: scenario 4 against scenario 3",
            "It does not say if sooner or later is better.", "a slight improvement"),
    62: onset(28, "Steps from which I grows, farther from Casablanca", "50 and 75"),
    63: Claim(28, "Highest I", at_most(250), lambda r: curves(r, 4, "I").max()),
    64: Claim(28, "I at step 200 over I at step 150, the median province", UNCHANGED,
            lambda r: np.median(final(r, 4, "I") / curves(r, 4, "I")[150])),
    65: Claim(28, "I at step 200 over I at step 100, the median province", UNCHANGED,
            lambda r: np.median(final(r, 4, "I") / curves(r, 4, "I")[100]),
            "The summary dates the plateau from step 100."),
    66: ordering(28, "Total I at step 200: scenario 4, and the best of the others",
            lambda r: (total(r, 4, "I"), best_total(r, "I", min))),
    67: Claim(30, "Step at which vaccination begins, every province", between(75, 175),
            lambda r: vaccination_start(r, 4)),
    68: ordering(30, "Mean step at which vaccination begins: provinces 5 to 7, and 3, 8 and 9",
            lambda r: [vaccination_start(r, 4, ids).mean() for ids in ([5, 6, 7], [3, 8, 9])]),
    69: scenario_ordering(30, "R", 0, 4),
    70: scenario_ordering(30, "R", 2, 4),
    71: at_end(30, "R at step 200, every province", between(3e5, 3e6),
            4, "R",
            note="Two provinces have fewer than 255,000 people."),
    72: ordering(30, "Total R at step 200: the best of the others, and scenario 4",
            lambda r: (best_total(r, "R", max), total(r, 4, "R")),
            "Restricting travel delays the threshold that starts vaccination."),
    73: ordering("Introduction",
            "Step at which I passes 1,000: the first neighbour, and Casablanca",
            lambda r: [
                first_step(curves(r, 1, "I", ids) >= 1000).min() for ids in ([5, 6, 7], [4])
            ],
            "Stated as happening in some situations; this is scenario 1."),
}
# Each cause of failure, with the claims that it explains.
FINDINGS = {
    "With the reconciled rates, the uncontrolled epidemic runs up to a half above the text's "
    "counts.": [2, 3, 4, 13, 14, 15, 17],
    "No one bound on restricting travel fits both scenario 1 and scenario 2.": [20, 23],
    "The provinces reach the threshold for vaccination at other times than stated.":
        [48, 53, 58, 60],
    "The text's own counts or populations contradict the statement.": [8, 52, 71],
    "Scenario 4 has the fewest infected, but scenario 3 the most recovered.": [72],
}
# Each claim that only repeats another, with that other.
REPEATS = {9: 11, 33: 31, 40: 38, 47: 46}
