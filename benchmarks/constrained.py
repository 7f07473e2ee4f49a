"""The field's problems: each by a default solve, and three beside Fatrop and IPOPT."""

import time
import warnings

import field
import numpy as np
import pandas as pd
import with_fatrop

import epilib

ROUNDS = 7
warnings.filterwarnings("ignore", "the last state")


def timed(work, *arguments):
    began = time.perf_counter()
    return work(*arguments), time.perf_counter() - began


def defaults() -> pd.DataFrame:
    rows = []
    for name, build in field.PROBLEMS.items():
        (_, first), (run, warm) = (
            timed(lambda b: epilib.solve(b(), progress=False), build) for _ in range(2)
        )
        J, known = run.objective, field.OPTIMA[name]
        rows.append((name, run.status, run.method, first, warm, J, known, J / known - 1))
    columns = ["status", "method", "first s", "warm s", "epilib J", "known J", "over known"]
    return pd.DataFrame(rows, columns=["problem", *columns])


def peers() -> pd.DataFrame:
    """Medians, from one constant policy. A peer that fails or is cut off enters no ratio."""
    rows = []
    for name, form in with_fatrop.FORMS.items():
        form, problem = form(), field.PROBLEMS[name]()
        solvers = {
            "epilib": lambda v, p=problem: (
                epilib.solve(p, starts=[{"v": v}], progress=False).objective
            ),
            "Fatrop": with_fatrop.solver(form, "fatrop"),
            "IPOPT": with_fatrop.solver(form, "ipopt"),
        }
        for start, v in {"none": 0.0, "half": form.upper / 2}.items():
            runs = [[timed(solve, v) for solve in solvers.values()] for _ in range(ROUNDS + 1)]
            J, seconds = np.median(runs[1:], axis=0).T
            ratios = np.where(np.isnan(J), np.nan, seconds / seconds[0])[1:]
            rows.append((name, start, *1e3 * seconds, *ratios, *J))
    names = [[f"{solver} {what}" for solver in solvers] for what in ("ms", "J")]
    columns = ["problem", "start", *names[0], "× Fatrop", "× IPOPT", *names[1]]
    table = pd.DataFrame(rows, columns=columns)
    for start, part in list(table.groupby("start", sort=False)):
        means = np.exp(np.log(part[["× Fatrop", "× IPOPT"]]).mean())
        table.loc[len(table)] = {"problem": "geometric mean", "start": start, **means}
    return table
