"""What release 0.1.0 saved, or let users copy."""

import json
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
import released

import epilib
from epilib.analysis.scan import folder, job
from epilib.compendium import study
from epilib.papers import KEYS
from epilib.papers.paper import load_paper

DATA = Path(__file__).parent / "data"
same_python = pytest.mark.skipif(
    sys.version_info[:2] != (3, 11), reason="format 1 digests the bytecode of Python 3.11"
)


@pytest.fixture
def scans(tmp_path):
    return released.scans(shutil.copytree(DATA / "format_1_scans", tmp_path / "scans"))


@pytest.fixture
def solves(monkeypatch):
    count, minimize = [], job.minimize
    monkeypatch.setattr(job, "minimize", lambda *a: count.append(1) or minimize(*a))
    return count


def test_a_result_with_a_budget_passes_the_check_and_serves_as_a_start():
    result, problem = epilib.load(DATA / "format_1_budget.nc"), released.problem()
    assert epilib.check(result, problem).passed.all()
    assert not epilib.check(result.assign_attrs(cases=1.0), problem).passed.all()
    assert epilib.solve(problem, starts=[result]).objective == pytest.approx(result.objective)


@same_python
def test_a_folder_resumes_and_only_what_is_missing_is_solved(scans, solves, tmp_path):
    whole = scans["own"]()
    assert not solves and whole.epilib_version == "0.1.0"
    file = min((tmp_path / "scans/own").glob("*.json"))
    missing = len(json.loads(file.read_text())["points"])
    file.unlink()
    for _ in range(2):  # the second time, the folder holds both formats
        assert scans["own"]().objective.values == pytest.approx(whole.objective.values, rel=1e-6)
        assert len(solves) == missing


@same_python
def test_a_papers_folder_keeps_its_saved_values_and_resumes(scans, tmp_path):
    """Its digests cover epilib's own code of that release, so it is confirmed by solving again."""
    files = sorted((tmp_path / "scans/paper").glob("*.json"))
    saved = {k: v for file in files for k, v in json.loads(file.read_text())["points"].items()}
    whole = scans["paper"]()
    assert whole.epilib_version == "0.1.0"
    for name in ("objective", "residual", "peak"):
        assert whole[name].values.ravel().tolist() == [saved[k][name] for k in sorted(saved)]
    files[0].unlink()
    for _ in range(2):
        assert scans["paper"]().objective.values == pytest.approx(whole.objective.values, rel=1e-6)


@same_python
def test_where_its_digests_are_blind_a_change_is_found_by_solving(scans, monkeypatch):
    assert scans["by_class"]().epilib_version == "0.1.0"
    monkeypatch.setattr(released.Rates, "recovery", 0.2)
    with pytest.raises(ValueError, match=r"different scan: the problem at beta=.* gives objective"):
        scans["by_class"]()


def test_a_folder_resumes_under_a_version_that_traces_otherwise(tmp_path, monkeypatch):
    scan = released.scans(tmp_path)["by_class"]
    before = scan()
    monkeypatch.setattr(folder, "VERSIONS", {"epilib": "9", "jax": "9"})
    digests_of = folder.digests_of
    monkeypatch.setattr(folder, "digests_of", lambda o: digests_of(o) | {"trace": "another"})
    assert scan().objective.equals(before.objective)
    monkeypatch.setattr(released.Rates, "recovery", 0.2)
    with pytest.raises(ValueError, match="different scan"):
        scan()


@pytest.mark.parametrize("name", [*KEYS, "explore", "your_own_study"])
def test_a_notebook_that_was_copied_from_the_release_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EPILIB_RESULTS", raising=False)
    if name != "sis_cell":  # the slowest parts are the same code in every notebook
        monkeypatch.setattr(study.Study, "findings", lambda self: None)
        monkeypatch.setattr(study, "stamped_png", lambda *_: b"")
        monkeypatch.setattr(study, "preview_jpeg", lambda _: b"")
    namespace = {}
    for cell in json.loads((DATA / "notebooks_0.1.0.json").read_text("utf-8"))[name]:
        exec(cell, namespace)
    if name in KEYS:
        assert len(list(tmp_path.glob(f"results/{name}/fig*.png"))) == len(load_paper(name).figures)


def test_the_ids_stay_with_their_claims():
    """Two targets of fits have since become plain statements, with the same number."""
    then = json.loads((DATA / "claims_0.1.0.json").read_text("utf-8"))
    now = pd.read_csv(DATA.parents[1] / "results/claims.csv", dtype=str).set_index("id").stated
    assert {k: now[k].removeprefix("about ") for k in then} == {
        k: stated.removeprefix("about ") for k, stated in then.items()
    }
