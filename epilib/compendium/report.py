"""Join the papers' tables into claims.csv, conclusions.csv and the static report, index.html."""

import platform
from importlib.metadata import version
from pathlib import Path

import jinja2
import pandas as pd

from epilib.analysis.audit import percent
from epilib.compendium import files
from epilib.compendium.chart import SCANS_KEY, chart_name
from epilib.papers import KEYS
from epilib.papers.claims import count_verdicts
from epilib.papers.conclusions import STANDARD
from epilib.papers.paper import load_paper

# The report lists the versions of these, which can affect its numbers and figures.
PACKAGES = ["epilib", "jax", "jaxlib", "numpy", "scipy", "xarray", "pandas", "matplotlib"]
PACKAGES += ["papermill"]
FILES = ("index.html", "claims.csv", "conclusions.csv")  # what `write` makes
REQUIRED_TABLES = ["claims", "conclusions", "values", "figures", "remarks"]
REQUIRED_TABLES += ["audit", "audit_equations", "audit_terms"]
OPTIONAL_TABLES = [
    "slips",
    "stand_ins",
    "icer",
    "icer_arithmetic",
    "icer_table_3",
    "icer_conjecture",
]
OPTIONAL_TABLES += ["icer_combinations"]
TEXT_TABLES = ("claims", "conclusions", "values")  # their numbers are already formatted


def write(folder: Path, earlier: Path) -> None:
    """Write the report into `folder`, from the papers' results there.

    A paper that has no complete results in `folder` is taken from the folder `earlier`, if it can
    be. The report is going to be moved into `earlier`, so its links are relative to that.
    """
    sections = []
    for key in KEYS:
        for results in (folder / key, earlier / key):
            if all(files.is_ours(results / f"{name}.csv") for name in REQUIRED_TABLES):
                sections.append(_build_section(key, results, earlier))
                break
    for name in ("claims", "conclusions"):
        joined = pd.concat([section["tables"][name] for section in sections])
        (folder / f"{name}.csv").write_bytes(files.to_csv(joined))
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"percent": percent, "for_display": files.format_for_display}
    environment.globals |= {"standard": STANDARD, "scans_key": SCANS_KEY}
    template = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    versions = {"Python": platform.python_version()} | {name: version(name) for name in PACKAGES}
    page = environment.from_string(template).render(sections=sections, versions=versions)
    (folder / "index.html").write_text(page, encoding="utf-8", newline="\n")


def _read_table(path: Path) -> pd.DataFrame:
    if path.stem in TEXT_TABLES:
        return pd.read_csv(path, dtype=str, keep_default_na=False)
    return pd.read_csv(path, keep_default_na=False, na_values=[""])


def _build_section(key: str, results: Path, report_folder: Path) -> dict:
    """Return what the template report.html needs to show one paper."""
    paper = load_paper(key)
    paths = [results / f"{name}.csv" for name in [*REQUIRED_TABLES, *OPTIONAL_TABLES]]
    tables = {path.stem: _read_table(path) for path in paths if files.is_ours(path)}
    claims, values = tables["claims"], tables["values"]
    captions = dict(tables["figures"].to_numpy())

    # A claim that only repeats another gets no row, and its id is shown with that other.
    repeats = claims.groupby("repeats").id.agg(list)
    distinct = claims[claims.repeats == ""]
    distinct = distinct.assign(also=[repeats.get(name, []) for name in distinct.id])

    # The claims are grouped by figure, in order, and then by the other parts of the paper.
    figure_files = {f"Figure {number}": f"fig{number:02d}.png" for number in paper.figures}
    groups = []
    for where in dict.fromkeys([*figure_files, *distinct["where"]]):
        if rows := distinct[distinct["where"] == where].to_dict("records"):
            groups.append({"where": where, "file": figure_files.get(where), "claims": rows})
    charts = [f"{chart_name(row + 1)}.png" for row in tables["conclusions"].index]
    placed_figures = [*charts, *(group["file"] for group in groups)]

    notebook = f"../notebooks/{key}.ipynb"
    if not (report_folder / notebook).is_file():  # outside a clone, link to the executed copy
        notebook = f"{key}/{key}.ipynb"
    also_printed = "verdict == 'reconciled' and holds_printed == 'yes' and could_fail != 'no'"
    return {
        "paper": paper,
        "tables": tables,
        "setting": paper.module("conclusions").SETTING,
        "conclusions": tables["conclusions"].assign(chart=charts).to_dict("records"),
        "counts": count_verdicts(claims),
        "also_printed": len(distinct.query(also_printed)),
        "findings": claims[claims.finding != ""].groupby("finding", sort=False).id.agg(list),
        "captions": captions,
        "groups": groups,
        "other_figures": [file for file in captions if file not in placed_figures],
        "changed": ", ".join(values.name[values.status == "given"]),
        "notebook": notebook,
    }
