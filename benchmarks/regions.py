"""A cap in each of many regions: epilib beside IPOPT and Fatrop, and its growth with their number.

The peers use multiple shooting with exact sparse Hessians, and take the caps as bounds on the
states. Building their solvers is not timed. A peer that fails or is cut off has no J.

The problem of the US states needs three public files that are not part of epilib, which
docs/benchmarks.md names. It is left out unless the variable EPILIB_US_DATA gives their folder.
"""

import os
import sys
import warnings
from pathlib import Path

import casadi as ca
import field
import numpy as np
import pandas as pd
import scale
import with_fatrop
from constrained import timed
from matplotlib.figure import Figure

import epilib
from epilib import Budget

CAP, START = 0.01, 0.72
COUNTS = {
    "epilib": (5, 10, 20, 40, 100, 300, 1000, 3000),
    "IPOPT": (5, 10, 20, 40, 100),
    "Fatrop": (5, 10, 20),
}
PEER_SECONDS = 120
MAX_WARM = 300  # regions; beyond this, compiling is a small share, and only a first solve is timed
CHART = Path(__file__).parents[1] / "docs/regions.png"
FIRST_SOLVE = """
import sys; sys.path.append({!r})
import field
J = epilib.solve(field.regions({}), starts=[{{"v": {}}}], progress=False).objective
"""


def seir_form(beta, mixing, prices, first, national=None) -> with_fatrop.Form:
    """The states are shares of each region, and E and I are in units of the cap.

    With the regions' shares of the nation in `national`, the cap is on their sum instead.
    """
    count = len(beta)
    x, u = ca.SX.sym("x", 3 * count), ca.SX.sym("u", count)
    S, E, I = ca.vertsplit(x, count)
    new = (1 - 0.8 * u) * beta * S * (I + ca.sparsify(ca.DM(mixing)) @ I)
    after = ca.vertcat(S - CAP * new, E + new - E / 4, I + E / 4 - I / 5)
    cost, units = ca.dot(prices / 2, (0.8 * u) ** 2), np.repeat([1, CAP, CAP], count)
    if national is None:
        capped, caps = ca.SX(0, 1), np.repeat([np.inf, np.inf, 1], count)
    else:
        capped, caps = ca.dot(national, after[2 * count :]), np.inf
    return with_fatrop.form(x, u, after, cost, capped, 0, first / units, 180, 0.8, 1.0, caps)


def regions_form(count: int) -> with_fatrop.Form:
    people, nearest, first, beta = field.towns(count, 0.1)
    mixing = np.zeros((count, count))
    mixing[np.arange(count)[:, None], nearest] = 0.1 / 4
    return seir_form(beta, mixing, people / 1e6, np.r_[1 - 2 * first, first, first])


def scenarios_form() -> with_fatrop.Form:
    x, u, xi = ca.SX.sym("x", 90), ca.SX.sym("u"), np.linspace(0.1, 0.6, 30)

    def rates(x):
        S, E, I = ca.vertsplit(x, 30)
        new = 0.727 * (1 - 0.8 * u) * S * I
        return ca.vertcat(-0.02 * new, new - xi * E, xi * E - 0.303 * I)

    k1 = rates(x)
    k2 = rates(x + k1 / 2)
    k3 = rates(x + k2 / 2)
    after = x + (k1 + 2 * k2 + 2 * k3 + rates(x + k3)) / 6
    first, caps = np.repeat([1 - 1e-5, 1e-5 / 0.02, 0], 30), np.repeat([np.inf, np.inf, 1], 30)
    return with_fatrop.form(x, u, after, 0.8 * u, ca.SX(0, 1), 0, first, 200, 0.8, 1.0, caps)


def us_states(folder: Path) -> dict[str, tuple[epilib.Problem, with_fatrop.Form]]:
    """Fit the first six weeks of Covid-19, and cap the infectious for the next 180 days."""
    space = epilib.read_regions(folder / "us_states.csv", folder / "us_commuting.csv")
    cases = epilib.read_counts(
        folder / "us_cases.csv",
        space=space,
        region="fips",
        region_of=lambda code: code + "000",
        unknown="drop",
        count="cases",
        cumulative=True,
        absent="zero",
        start="2020-03-06",
        between=("2020-03-06", None),
        sum_days=7,
    )
    N = space.population.to_numpy()

    def step(x, u, p, space):
        new = (1 - u.v) * p.beta * x.S * (x.I / p.N + space.inflow(x.I / p.N) / p.N / 3)
        return {"S": x.S - new, "E": x.E + new - x.E / 4, "I": x.I + x.E / 4 - x.I / 5}

    past = epilib.Problem(
        step,
        space,
        steps=42,
        initial={"S": N, "E": N * 1e-5, "I": 0},
        parameters={"N": N, "beta": 0.5 + 0 * N},
        controls={"v": epilib.Control(upper=0.8, price=N / 1e6)},
    )
    fit = epilib.fit(
        past,
        cases,
        {"beta": (0.01, 3), "initial_E": (0.01, 1e5)},
        observe=lambda x, u, p, space: x.E / 4,
        likelihood="negative_binomial",
        changes={"beta": ["2020-03-25"]},
    )
    now, beta = (
        epilib.simulate(past.replace(**fit.values)).isel(time=-1),
        fit.values["beta"].values[-1],
    )
    ahead = past.replace(steps=180, beta=beta, initial={k: now[k].values for k in "SEI"})
    each = Budget(lambda x, u, p, space: x.I / p.N, per_place=CAP, final=CAP)
    nation = Budget(lambda x, u, p, space: x.I, per_step=CAP * N.sum(), final=CAP * N.sum())
    mixing = np.zeros((len(N), len(N)))
    mixing[space.pairs[:, 1], space.pairs[:, 0]] = space.weights
    numbers = beta, mixing / N[:, None] / 3, N / 1e6, np.ravel([now[k].values / N for k in "SEI"])
    return {
        "US states": (ahead.replace(budgets={"ill": each}), seir_form(*numbers)),
        "US states, national cap": (
            ahead.replace(budgets={"ill": nation}),
            seir_form(*numbers, N / N.sum()),
        ),
    }


def warm_solve(problem: epilib.Problem, repeats: int, **options) -> tuple[float, float]:
    """Return J and the median seconds, once it has been compiled."""
    runs = [
        timed(lambda: epilib.solve(problem, progress=False, **options).objective)
        for _ in range(repeats + 1)
    ]
    return tuple(np.median(runs[1:], axis=0))


def peer_solve(form: with_fatrop.Form, peer: str) -> tuple[float, float]:
    return timed(with_fatrop.solver(form, peer.lower(), seconds=PEER_SECONDS), START)


def growth() -> pd.DataFrame:
    """From one start. This also draws the chart of docs/benchmarks.md."""
    rows = []
    for count in COUNTS["epilib"]:
        code = FIRST_SOLVE.format(str(Path(field.__file__).parent), count, START)
        first, memory, J = scale.fresh(code)
        row = {"regions": count, "first s": first, "peak GB": memory, "epilib J": J}
        row["epilib s"] = first
        if count <= MAX_WARM:
            _, row["epilib s"] = warm_solve(field.regions(count), 3, starts=[{"v": START}])
        for peer in ("IPOPT", "Fatrop"):
            if count in COUNTS[peer]:
                row[f"{peer} J"], row[f"{peer} s"] = peer_solve(regions_form(count), peer)
        print(row, file=sys.stderr)  # the whole section takes many minutes
        rows.append(row)
    table = pd.DataFrame(rows)
    draw(table).savefig(CHART, dpi=130)
    return table


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for solver, marker in zip(COUNTS, "os^", strict=True):
        solved = table.dropna(subset=f"{solver} J")
        axes.loglog(solved.regions, solved[f"{solver} s"], marker=marker, label=solver)
    axes.set_xticks(table.regions, [f"{count:,}" for count in table.regions])
    axes.yaxis.set_major_formatter("{x:g}")
    axes.tick_params("x", which="minor", length=0)
    axes.set(xlabel="Number of regions", ylabel="Time of one solve (seconds)")
    axes.set_title("A cap on the infectious in every region, over 180 days")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    return figure


def defaults() -> pd.DataFrame:
    """epilib with all its default starts, and IPOPT from one."""
    warnings.filterwarnings("ignore", "dt=1 is too coarse")  # the known optimum is for this dt
    problems = {"30 scenarios": (field.scenarios(), scenarios_form())}
    if "EPILIB_US_DATA" in os.environ:
        with warnings.catch_warnings(action="ignore"):
            problems |= us_states(Path(os.environ["EPILIB_US_DATA"]))
    rows = [
        (name, *warm_solve(problem, 1), *peer_solve(form, "IPOPT"))
        for name, (problem, form) in problems.items()
    ]
    return pd.DataFrame(rows, columns=["problem", "epilib J", "epilib s", "IPOPT J", "IPOPT s"])
