"""Join the papers' tables into claims.csv, conclusions.csv and the static report, index.html."""

import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from epilib.analysis.audit import percent
from epilib.compendium import files
from epilib.compendium.ownership import is_ours
from epilib.papers import KEYS
from epilib.papers.ledger import counts
from epilib.papers.paper import paper

PACKAGES = (
    "epilib",
    "jax",
    "jaxlib",
    "numpy",
    "scipy",
    "xarray",
    "pandas",
    "matplotlib",
    "papermill",
)


FILES = ("index.html", "claims.csv", "conclusions.csv")
TABLES = ["claims", "conclusions", "values", "figures", "remarks"]
TABLES += ["audit", "audit_equations", "audit_terms"]
OPTIONAL = ["slips", "stand_ins", "icer", "icer_arithmetic", "icer_table_3", "icer_conjecture"]
OPTIONAL += ["icer_combinations"]
AS_TEXT = ("claims", "conclusions", "values")


def write(folder: Path, earlier: Path) -> None:
    """Report on the papers in `folder`, and on those that only `earlier` holds whole."""
    sections = []
    for key in KEYS:
        homes = [root / key for root in (folder, earlier)]
        whole = [home for home in homes if all(is_ours(home / f"{k}.csv") for k in TABLES)]
        if whole:
            sections.append(_section(key, whole[0], earlier))
    for name in ("claims", "conclusions"):
        joined = pd.concat([section["tables"][name] for section in sections])
        (folder / f"{name}.csv").write_bytes(files.csv(joined))
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"percent": percent, "readable": files.readable}
    template = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    versions = {"Python": platform.python_version()} | {name: version(name) for name in PACKAGES}
    page = environment.from_string(template).render(sections=sections, versions=versions)
    (folder / "index.html").write_text(page, encoding="utf-8", newline="\n")


def _section(key: str, home: Path, out: Path) -> dict[str, Any]:
    tables = {
        name: pd.read_csv(
            path,
            dtype=str if name in AS_TEXT else None,
            keep_default_na=False,
            na_values=[] if name in AS_TEXT else [""],
        )
        for name in [*TABLES, *OPTIONAL]
        if is_ours(path := home / f"{name}.csv")
    }
    claims, values, captions = (
        tables["claims"],
        tables["values"],
        dict(tables["figures"].to_numpy()),
    )
    repeated = claims.groupby("repeats").id.agg(list)
    own = claims[claims.repeats == ""].assign(
        also=lambda rows: [repeated.get(k, []) for k in rows.id]
    )
    numbered = {f"Figure {n}": f"fig{n:02d}.png" for n in paper(key).figures}
    groups = [
        {"where": where, "file": numbered.get(where), "claims": rows.to_dict("records")}
        for where in dict.fromkeys([*numbered, *own["where"]])
        if len(rows := own[own["where"] == where])
    ]
    beside = f"../notebooks/{key}.ipynb"  # in a clone; elsewhere there is the executed copy
    return {
        "paper": paper(key),
        "tables": tables,
        "counts": counts(claims),
        "also_printed": (
            (own.verdict == "reconciled") & (own.holds_printed == "yes") & (own.could_fail != "no")
        ).sum(),
        "findings": claims[claims.finding != ""].groupby("finding", sort=False).id.agg(list),
        "captions": captions,
        "groups": groups,
        "other_figures": [
            k for k in captions if k not in ["conclusions.png", *(g["file"] for g in groups)]
        ],
        "changed": ", ".join(values.name[values.status == "given"]),
        "notebook": beside if (out / beside).is_file() else f"{key}/{key}.ipynb",
    }
