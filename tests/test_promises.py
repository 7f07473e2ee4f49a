"""The two promises, to every release that snapshot.py has kept: its calls run, and its files open.

test_released.py has the notebooks of 0.1.0, and the finer points of its scan folders.
"""

import json
import shlex
import shutil
import sys

import pytest
import released
import released_scans
import snapshot
import xarray as xr

import epilib
from epilib import cli

RELEASES = sorted(path.parent.name for path in snapshot.DATA.glob("*/calls.json"))


def kept(release, name):
    return json.loads((snapshot.DATA / release / name).read_text("utf-8"))


@pytest.mark.parametrize("release", RELEASES)
def test_every_call_that_was_valid_still_binds(release):
    public = snapshot.public()
    for name, before in kept(release, "calls.json").items():
        now = snapshot.arguments(public[name])
        assert now["by position"][: len(before["by position"])] == before["by position"], name
        assert set(before["all"]) <= set(now["all"]), name
        assert set(now["required"]) <= set(before["required"]), name


EARLIER = [release for release in RELEASES if release != epilib.__version__]  # see test_docs.py


@pytest.mark.parametrize(
    ("release", "page"), [(k, page) for k in EARLIER for page in kept(k, "examples.json")]
)
def test_the_examples_of_its_manual_give_the_same_numbers(release, page):
    before = kept(release, "numbers.json")[page]
    now = snapshot.run_examples(page, kept(release, "examples.json")[page])
    assert before, "the snapshot holds no number of this page"
    for name, value in before.items():
        # J is found to a millionth. Whatever else depends on the controls is less exact.
        rel = 1e-6 if name.endswith("objective") else 1e-3
        assert now[name] == pytest.approx(value, rel=rel, abs=1e-9), name


@pytest.mark.parametrize(
    "command",
    [
        "reproduce",
        "reproduce sirs_threshold --out printed -p printed true",
        "reproduce sis_cell --out mine -p beta 2e-4 -p source '(1, 10)'",
        "verify sis_cell --results mine",
        "notebooks elsewhere",
    ],
)
def test_the_documented_commands_are_understood(command):
    assert cli.parser().parse_args(shlex.split(command)).run.__name__ == f"_{command.split()[0]}"


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("name", ["result.nc", "scan.nc"])
def test_its_files_open_whole(release, name):
    path = snapshot.DATA / release / name
    opened = epilib.load(path)
    xr.testing.assert_identical(opened, xr.load_dataset(path, engine="h5netcdf"))
    if name == "result.nc":
        assert epilib.check(opened, released.problem()).passed.all()
    else:
        xr.testing.assert_allclose(opened.objective, snapshot.scan().objective)


@pytest.mark.parametrize("release", RELEASES)
def test_its_scan_folder_resumes(release, tmp_path):
    if release == "0.1.0" and sys.version_info[:2] != (3, 11):
        pytest.skip("format 1 digests the bytecode of Python 3.11")
    resumed = snapshot.scan(shutil.copytree(snapshot.DATA / release / "scan", tmp_path / "scan"))
    assert resumed.objective.equals(epilib.load(snapshot.DATA / release / "scan.nc").objective)
    assert resumed.epilib_version == release


MORE_SCANS = [(path.parts[-3], path.name) for path in sorted(snapshot.DATA.glob("*/more_scans/*"))]


@pytest.mark.parametrize(("release", "name"), MORE_SCANS)
def test_its_other_scan_folders_resume(release, name, tmp_path):
    if sys.version_info[:2] != (3, 11) and name == "keep":
        pytest.skip("keep is hashed as the bytecode of Python 3.11")
    shutil.copytree(snapshot.DATA / release / "more_scans" / name, tmp_path / name)
    saved = {
        int(number): point["objective"]
        for file in (tmp_path / name).glob("*.json")
        for number, point in json.loads(file.read_text())["points"].items()
    }
    resumed = released_scans.scan(name, tmp_path)
    assert resumed.epilib_version == release
    assert resumed.objective.values.ravel().tolist() == [saved[0], saved[1]]


@pytest.mark.parametrize("release", RELEASES)
def test_a_papers_folder_survives_an_edit_of_epilib_but_not_a_changed_value(
    release, tmp_path, monkeypatch
):
    shutil.copytree(snapshot.DATA / release / "more_scans/sir_patch", tmp_path / "sir_patch")
    code = epilib.steppers.sir.__code__
    reworded = code.replace(co_consts=("Another docstring.", *code.co_consts[1:]))
    monkeypatch.setattr(epilib.steppers.sir, "__code__", reworded)
    assert released_scans.scan("sir_patch", tmp_path).epilib_version == release
    with pytest.raises(ValueError, match="different scan"):
        released_scans.scan("sir_patch", tmp_path, alpha=2.1e-3)
