"""The reference problems in CasADi, solved by IPOPT from both bounds.

The fastest formulation found is single shooting over one compiled step, with a limited-memory
Hessian. A start is cut off after 10 s, since one can stall for minutes; J is then NaN.
`python benchmarks/with_casadi.py` times it beside the others.
"""

import contextlib
import tempfile
import time

import casadi as ca
import numpy as np
from cases import ALPHA, CASES, GAMMA, MOVE, RECOVERY, U_MAX, U_MIN, VACCINATED, Case, D, adjacency


def model(case: Case):
    """One step as a function of (x, u, beta), the first x, the cost of x, and the bounds on u."""
    cells, counted = case.size**2, case.mask(case.counted).ravel()
    near, beta = ca.sparsify(ca.DM(adjacency(case.size))), ca.SX.sym("beta")
    S, I, R = (ca.SX.sym(name, cells) for name in "SIR")
    first = 10 * case.mask(case.source).ravel()
    if case.key == "sir_vaccination":
        u, shots = ca.SX.sym("u", 2), ca.SX.zeros(cells)
        shots[VACCINATED] = u * S[VACCINATED]
        cases = beta * S * (I + near @ I)
        dS, dI, dR = (m * (near @ X - X) - D * X for m, X in zip(MOVE, (S, I, R), strict=True))
        new = [
            S + dS - cases - shots,
            I + dI + cases - (ALPHA + GAMMA) * I,
            R + dR + GAMMA * I + shots,
        ]
        step = ca.Function("step", [ca.vertcat(S, I, R), u, beta], [ca.vertcat(*new)])
        return (
            step,
            np.r_[100 - first, first, 0 * first],
            np.r_[0 * counted, counted, -counted],
            (0.0, U_MAX, 0.0),
        )
    origin, destination = case.links()
    u, force = ca.SX.sym("u", len(origin)), I + near @ I
    for k, (a, b) in enumerate(zip(origin, destination, strict=True)):
        force[b] += (u[k] - 1) * I[a]
    cases, back = beta * S * force, RECOVERY * (case.key == "sis_cell")
    new = [
        (1 - D) * S - cases + back * I,
        (1 - ALPHA - D - RECOVERY) * I + cases,
    ]  # R acts on nothing
    step = ca.Function("step", [ca.vertcat(S, I), u, beta], [ca.vertcat(*new)])
    return step, np.r_[50 - first, first], np.r_[0 * counted, counted], (U_MIN, 1.0, 1.0)


def solver(case: Case, multiple: bool = False, compiled: bool = True, seconds: float = 10):
    """Build the solver once. It is then a function from beta to the lowest J of the two starts."""
    step, first, cost, (low, high, free) = model(case)
    u, beta = ca.MX.sym("u", step.size1_in(1), case.steps), ca.MX.sym("beta")
    ipopt = {
        "print_level": 0,
        "sb": "yes",
        "tol": 1e-6,
        "mu_strategy": "adaptive",
        "max_wall_time": seconds,
        "bound_relax_factor": 0,
    }
    if multiple:
        x = ca.MX.sym("x", len(first), case.steps)
        gaps = x - step.map(case.steps)(ca.horzcat(first, x[:, :-1]), u, beta)
        nlp = {"x": ca.veccat(u, x), "g": ca.vec(gaps)}
    else:
        x, nlp = step.mapaccum("run", case.steps, {"base": 30})(first, u, beta), {"x": ca.vec(u)}
        ipopt["hessian_approximation"] = "limited-memory"
    nlp |= {
        "p": beta,
        "f": float(cost @ first)
        + ca.sum2(ca.DM(cost).T @ x)
        + case.weight / 2 * ca.sumsqr(u - free),
    }
    options = {"ipopt": ipopt, "print_time": False, "calc_lam_p": False, "no_nlp_grad": True}
    if compiled:
        options |= {
            "jit": True,
            "compiler": "shell",
            "jit_cleanup": False,
            "jit_options": {"flags": ["-O1"], "cleanup": False},
        }
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        nlpsol = ca.nlpsol("solver", "ipopt", nlp, options)
    states = np.full(nlp["x"].numel() - u.numel(), np.inf)
    bounds = {
        "lbx": np.r_[np.full(u.numel(), low), -states],
        "ubx": np.r_[np.full(u.numel(), high), states],
    }
    run = step.mapaccum(case.steps)

    def solve(value: float) -> float:
        found = []
        for start in (low, high):
            guess = np.full(u.numel(), start)
            if multiple:
                guess = np.r_[guess, run(first, start, value).full().ravel("F")]
            J = float(nlpsol(x0=guess, p=value, lbg=0, ubg=0, **bounds)["f"])
            is_cut_off = nlpsol.stats()["return_status"].startswith("Maximum")
            found.append(np.nan if is_cut_off else J)
        return np.min(found)

    return solve


if __name__ == "__main__":
    for name in ("sir_vaccination",):
        for label, form in {
            "single shooting, compiled": {},
            "single shooting, interpreted": {"compiled": False},
            "multiple shooting, exact Hessian": {
                "multiple": True,
                "compiled": False,
                "seconds": 60,
            },
        }.items():
            solve, began = solver(CASES[name], **form), time.perf_counter()
            J = solve(CASES[name].beta)
            print(f"{name}, {label}: {time.perf_counter() - began:.2f} s, J = {J:.5f}", flush=True)
