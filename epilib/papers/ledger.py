"""Judge a paper's claims: each verdict, the values under which it holds, and whether it could fail.

A claim passes only if it holds with the values that draw the figures. One that passes is computed
again with transmission halved, doubled and zero, and without control. If it still holds in all
four, it is no evidence for the model, and is counted apart.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epilib.papers.claims import PASSES, Claim
from epilib.papers.paper import Runs, attempt

SLIPS = (0.1, 0.5, 2, 10)


def ledger(
    claims: Mapping[int, Claim],
    printed: Runs,
    reconciled: Runs,
    findings: Mapping[str, Sequence[int]] | None = None,
    repeats: Mapping[int, int] | None = None,
) -> pd.DataFrame:
    """A row for each claim.

    findings: the claims that follow from one cause, by that cause.
    repeats: for a claim that only repeats another, that other. It is not counted.
    """
    key, each = printed.paper.key, reconciled.each_stand_in()
    scaled = {"halved": 0.5, "doubled": 2.0, "zero": 0.0}
    reruns = {
        f"transmission {words}": [
            r.varied(dict.fromkeys(r.paper.transmission, factor)) for r in each
        ]
        for words, factor in scaled.items()
    } | {"no control": [runs.varied(is_idle=True) for runs in each]}
    causes = {number: cause for cause, numbers in (findings or {}).items() for number in numbers}
    rows = []
    for number, claim in claims.items():
        row = {
            "id": f"{key}-{number:02d}",
            "paper": key,
            "where": f"Figure {claim.figure}" if isinstance(claim.figure, int) else claim.figure,
            "quantity": claim.quantity,
            "stated": claim.stated.text,
            "printed": "",
            "reconciled": "",
            "tolerance": claim.stated.tolerance,
            "verdict": "uncheckable",
            "note": claim.notes,
            "holds_printed": "",
            "holds_reconciled": "",
            "could_fail": "",
            "survives": "",
            "finding": causes.get(number, ""),
            "repeats": f"{key}-{repeats[number]:02d}" if repeats and number in repeats else "",
        }
        if claim.compute:
            row |= _judged(claim, printed, each, reruns)
        if row["verdict"] == "not reproduced" and not row["finding"]:
            row["finding"] = claim.quantity
        rows.append(row)
    return pd.DataFrame(rows)


def _judged(
    claim: Claim, printed: Runs, each: list[Runs], reruns: Mapping[str, list[Runs]]
) -> dict[str, str]:
    stated, paper = claim.stated, printed.paper
    printed.asked.clear()
    as_printed, values = _values(claim, printed), [_values(claim, runs) for runs in each]
    passes = [stated.holds(one) for one in values]
    found = {"reconciled": stated.show(*values), "holds_reconciled": _yes(all(passes))}
    if any(passes) and not all(passes):
        found["holds_reconciled"] = f"in {sum(passes)} of {len(passes)}"
    if paper.has_printed_values or not printed.asked:
        found |= {
            "printed": stated.show(as_printed),
            "holds_printed": _yes(stated.holds(as_printed)),
        }
    # No paper prints its weights and bounds, so a controlled run always assumes.
    assumes = claim.assumes or any(paper.scenarios[name].controlled for name in printed.asked)
    if not all(passes):
        return found | {"verdict": "uncheckable" if claim.needs_tables else "not reproduced"}
    if stated.target or claim.helped:
        found["verdict"] = "fitted"
    elif found.get("holds_printed") == "yes" and not assumes:
        found["verdict"] = "reproduced"
    else:
        found["verdict"] = "reconciled"
    if stated.narrow and not all(stated._replace(limits=stated.narrow).holds(v) for v in values):
        found["note"] = f"{claim.notes} It passes only by the allowance of one person.".strip()
    if claim.is_arithmetic:
        return found | {"could_fail": "yes"}
    survives = [name for name, rerun in reruns.items() if all(holds(claim, r) for r in rerun)]
    could_fail = len(survives) < len(reruns) and not claim.by_construction
    return found | {"could_fail": _yes(could_fail), "survives": "; ".join(survives)}


def counts(rows: pd.DataFrame) -> dict[str, int]:
    """The verdicts, less the repeats, and with the passes that could not fail apart."""
    rows = rows[rows.repeats.fillna("") == ""]
    is_idle = rows.verdict.isin(PASSES) & (rows.could_fail == "no")
    found = {verdict: int((rows.verdict[~is_idle] == verdict).sum()) for verdict in PASSES}
    found["pass regardless"] = int(is_idle.sum())
    return found | {k: int((rows.verdict == k).sum()) for k in ("not reproduced", "uncheckable")}


def slips(claims: Mapping[int, Claim], printed: Runs) -> pd.DataFrame:
    """What one wrong number in the printed rates would explain, of the claims without control."""
    paper, free = printed.paper, {}
    for number, claim in claims.items():
        printed.asked.clear()
        if claim.compute and _values(claim, printed).size and printed.asked:
            free[number] = not any(paper.scenarios[name].controlled for name in printed.asked)
    claims = {number: claims[number] for number in free if free[number]}
    before, rows = {k for k, claim in claims.items() if holds(claim, printed)}, []
    for keyword in paper.printed_rates:
        for factor in SLIPS:
            runs = printed.varied({keyword: factor})
            now = {k for k, claim in claims.items() if holds(claim, runs)}
            row = keyword, runs.value(keyword), len(claims) - len(before)
            rows.append((*row, len(now - before), len(before - now)))
    table = pd.DataFrame(rows, columns=["rate", "value", "failures", "mended", "broken"])
    return table.iloc[np.argsort((table.broken - table.mended).to_numpy(), kind="stable")]


def holds(claim: Claim, runs: Runs) -> bool:
    """A run that breaks the model bears out no claim."""
    return attempt(lambda runs: claim.stated.holds(_values(claim, runs)), runs) is True


def _values(claim: Claim, runs: Runs) -> np.ndarray:
    assert claim.compute
    with np.errstate(all="ignore"):
        values: Any = claim.compute(runs)
    parts = values if isinstance(values, list | tuple) else [values]
    return np.concatenate([np.ravel(np.asarray(part, dtype=float)) for part in parts])


def _yes(is_so: bool) -> str:
    return "yes" if is_so else "no"
