"""Warm solves of the papers' and the field's problems, beside an earlier release taken from git.

Each version has a process of its own, and they take turns.
"""

import json
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
from cases import CASES

RELEASE = "7444cf2"
ROUNDS, FIELD_ROUNDS = 21, 5
WORKER = """
import json, sys, time
sys.path.append(sys.argv[1])
import epilib, field
for line in sys.stdin:
    key, keywords, options = [*json.loads(line), {}][:3]
    began = time.perf_counter()
    build = field.PROBLEMS.get(key) or getattr(epilib.papers, key).problem
    J = epilib.solve(build(**keywords), progress=False, **options).objective
    print(time.perf_counter() - began, J, flush=True)
"""
RECONCILED = {"beta": 1e-2, "gamma": 1e-4, "alpha": 1e-5, "u_max": 0.23}
PROBLEMS = {name: (case.key, case.keywords) for name, case in CASES.items()} | {
    "covid_regions": ("covid_regions", {}),
    "sirs_threshold, scenario 1": ("sirs_threshold", RECONCILED | {"travel_threshold": 1000}),
    "sirs_threshold, scenario 4": (
        "sirs_threshold",
        RECONCILED | {"travel_threshold": 100, "vaccination_threshold": 200},
    ),
}
for name in ("daily", "flatten", "beds", "ages"):
    PROBLEMS[f"{name}, from one start"] = (name, {}, {"starts": "none"})
    PROBLEMS[name] = (name, {}, {})


def measure() -> pd.DataFrame:
    root, rows = Path(__file__).parents[1], []
    with ExitStack() as stack:
        old = stack.enter_context(tempfile.TemporaryDirectory())
        archive = subprocess.run(["git", "archive", RELEASE], cwd=root, capture_output=True)
        if archive.returncode:
            sys.exit(f"this section needs a git clone that holds the commit {RELEASE}")
        subprocess.run(["tar", "-x", "-C", old], input=archive.stdout, check=True)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command = [sys.executable, "-W", "ignore", "-c", WORKER, str(root / "tests")]
        workers = [  # `python -c` imports from its working folder first
            stack.enter_context(subprocess.Popen(command, cwd=at, **pipes)) for at in (root, old)
        ]

        def ask(worker, problem):
            print(json.dumps(problem), file=worker.stdin, flush=True)
            return [float(word) for word in worker.stdout.readline().split()]

        for name, problem in PROBLEMS.items():
            rounds = ROUNDS if len(problem) == 2 else FIELD_ROUNDS
            runs = [[ask(worker, problem) for worker in workers] for _ in range(rounds + 1)]
            (now, J), (then, old_J) = np.median(runs[1:], axis=0)
            rows.append((name, 1e3 * now, 1e3 * then, now / then, J, old_J))
    columns = ["problem", "epilib ms", "release ms", "ratio", "epilib J", "release J"]
    return pd.DataFrame(rows, columns=columns)
