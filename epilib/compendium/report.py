"""Join the papers' tables into the ledger, claims.csv, and the static report, index.html."""

import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from epilib.analysis.audit import percent
from epilib.compendium import files
from epilib.papers import KEYS
from epilib.papers.claims import VERDICTS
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


def write(folder: Path, earlier: Path) -> None:
    """Report on the papers in `folder`, and on those that only `earlier` holds."""
    homes = {
        key: root / key
        for key in KEYS
        for root in (earlier, folder)
        if (root / key / "claims.csv").is_file()
    }
    sections = [_section(key, home) for key, home in homes.items()]
    ledger = pd.concat([section["claims"] for section in sections])
    (folder / "claims.csv").write_bytes(files.csv(ledger))
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"percent": percent, "readable": files.readable}
    page = environment.from_string(
        Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    ).render(
        sections=sections,
        totals=counts(ledger),
        versions={"Python": platform.python_version()} | {name: version(name) for name in PACKAGES},
    )
    (folder / "index.html").write_text(page, encoding="utf-8", newline="\n")


def counts(ledger: pd.DataFrame) -> dict[str, int]:
    return {verdict: int((ledger.verdict == verdict).sum()) for verdict in VERDICTS}


def _section(key: str, home: Path) -> dict[str, Any]:
    tables = {
        path.stem: pd.read_csv(path, keep_default_na=False, na_values=[""])
        for path in sorted(home.glob("*.csv"))
    }
    claims, values = (
        pd.read_csv(home / f"{name}.csv", dtype=str, keep_default_na=False)
        for name in ("claims", "values")
    )
    captions = dict(tables["figures"].to_numpy())
    numbered = {f"Figure {n}": f"fig{n:02d}.png" for n in paper(key).figures}
    groups = [
        {
            "where": where,
            "file": numbered.get(where),
            "claims": claims[claims["where"] == where].to_dict("records"),
        }
        for where in dict.fromkeys([*numbered, *claims["where"]])
    ]
    return {
        "paper": paper(key),
        "tables": tables,
        "claims": claims,
        "value_table": values,
        "counts": counts(claims),
        "captions": captions,
        "with_claims": [group for group in groups if group["claims"]],
        "other_figures": [
            file for file in captions if file not in [g["file"] for g in groups if g["claims"]]
        ],
        "changed": ", ".join(values.name[values.status == "given"]),
    }
