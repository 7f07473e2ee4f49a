"""The code in the papers' notebooks, run without drawing any pixels."""

import re
from itertools import pairwise
from pathlib import Path

import nbformat
import numpy as np
import pytest

import epilib
from epilib.compendium import Study, study
from epilib.papers import KEYS
from epilib.papers.paper import Runs, load_paper

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
SECTIONS = {  # the arguments of `study.show` in the notebooks of release 0.2.0
    "sis_cell": "diagrams, without control, with control, three readings",
    "sir_patch": "diagrams, without control, with control, two patches, one cell open, controls, "
    "three readings",
    "sir_vaccination": "diagrams, maps, curves, printed and reconciled",
    "sirs_threshold": "diagrams, scenario 0, scenario 1, scenario 2, scenario 3, scenario 4, "
    "printed and reconciled",
    "covid_regions": "diagrams, stand ins, contact, strategies, arithmetic, table 3, conjecture, "
    "solved, combinations, uncertainty",
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EPILIB_RESULTS", raising=False)
    monkeypatch.setattr(study, "stamped_png", lambda *_: b"")
    monkeypatch.setattr(study, "preview_jpeg", lambda _: b"")


def code(key, tag):
    cells = nbformat.read(NOTEBOOKS / f"{key}.ipynb", 4).cells
    return "\n".join(cell.source for cell in cells if tag in cell.metadata.get("tags", ()))


def start(key, **changes):
    """Return the Study of a notebook whose parameters cell has been changed."""
    namespace = {}
    exec(code(key, "parameters"), namespace)
    return Study(key, namespace | changes, shows_values=True)


@pytest.mark.parametrize(
    ("key", "changes"),
    [
        *((key, {}) for key in KEYS),
        ("sis_cell", {"cost": "effort", "patch": "[(5, 5), (5, 6)]", "steps": 300}),
        ("sir_patch", {"printed": True, "source": (1, 1), "steps": 100}),
        ("sir_patch", {"gamma": 0.002, "control_weight": 1e6, "steps": 100}),
        ("sir_vaccination", {"printed": True, "vaccinated": "[(1, 1), (1, 5)]"}),
        ("sirs_threshold", {"cost": "printed", "travel_threshold": None, "coupling": 0.5}),
        ("covid_regions", {"regions": 3, "controlled": ["1", "2"], "strategy": 2}),
    ],
)
def test_a_notebook_builds_and_solves_the_problems_that_the_verdicts_use(key, changes):
    ours = start(key, **changes)
    exec(code(key, "setup"), {"study": ours})
    assert set(ours.runs.cache) == set(ours.paper.scenarios)  # so none needs to be solved again
    theirs = Runs(ours.paper, ours.runs.printed, ours.runs.given)
    for scenario in ours.paper.scenarios:
        a, b = ours[scenario], theirs[scenario]
        assert a is ours.runs[scenario] and set(a) == set(b)
        assert (a.objective, a.cases) == pytest.approx((b.objective, b.cases), rel=1e-9)
        for name in theirs.problem().initial:
            np.testing.assert_allclose(a[name], b[name], rtol=1e-9)


def test_a_saved_run_can_be_checked_without_its_problem():
    ours = start("sir_vaccination")
    exec(code("sir_vaccination", "setup"), {"study": ours})
    ours.save()
    assert epilib.check("results/sir_vaccination/controlled.nc").passed.all()


@pytest.mark.parametrize(
    "edit", [("p.theta * x.I,", "p.theta * x.I / 2,"), ("steps=steps", "steps=steps + 1")]
)
def test_an_edited_model_reaches_neither_the_verdicts_nor_the_reference_results(edit):
    ours = start("sis_cell")
    exec(code("sis_cell", "setup").replace(*edit), {"study": ours})
    ours.save()
    saved = epilib.load("runs/sis_cell-001/uncontrolled.nc")
    papers = epilib.simulate(load_paper("sis_cell").problem())
    assert ours.reconciled["uncontrolled"].objective == papers.objective != saved.objective
    assert "edited" in ours.stamp() and not Path("results/sis_cell").exists()


@pytest.mark.parametrize("key", KEYS)
def test_a_notebook_that_was_copied_from_release_0_2_draws_every_figure(key):
    ours = start(key)
    for section in SECTIONS[key].split(", "):
        ours.show(section)
    ours.save()
    drawn = {path.name for path in Path("results", key).glob("fig*.png")}
    assert drawn == {f"fig{number:02d}.png" for number in ours.paper.figures}
    with pytest.raises(ValueError, match="the section is 'map'; choose from"):
        ours.show("map")


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_has_one_title_and_skips_no_level_of_heading(path):
    cells = nbformat.read(path, 4).cells
    text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    levels = [len(marks) for marks in re.findall(r"^(#+) ", text, re.M)]
    assert levels[0] == 1 and levels.count(1) == 1
    assert all(after <= before + 1 for before, after in pairwise(levels))
