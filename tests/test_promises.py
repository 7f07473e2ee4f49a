"""The two promises, to every release that snapshot.py has kept: its calls run, and its files open.

test_released.py has the notebooks of 0.1.0, and the finer points of its scan folders.
"""

import json
import shlex
import shutil
import sys

import pytest
import released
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


def write_the_files_of_the_examples(folder):
    def square(name, west):
        ring = [[west, 0], [west + 1, 0], [west + 1, 1], [west, 1], [west, 0]]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        properties = {"id": name, "population": 9}
        return {"type": "Feature", "properties": properties, "geometry": geometry}

    features = [square("01000", 0), square("02000", 1)]
    files = {
        "states.csv": "USPS,subpop,population\nAL,01000,4876250\nAK,02000,737068\n",
        "commuting.csv": "ori,dest,amount\n01000,02000,198\n02000,01000,31\n",
        "people.csv": "id,population\n01000,50\n02000,70\n",
        "trips.csv": "origin,destination,weight\n01000,02000,1\n",
        "cases.csv": "date,region,cases\n2024-01-08,01000,12\n2024-01-22,02000,5\n",
        "map.geojson": json.dumps({"type": "FeatureCollection", "features": features}),
    }
    for name, text in files.items():
        (folder / name).write_text(text)


EARLIER = [release for release in RELEASES if release != epilib.__version__]  # see test_docs.py


@pytest.mark.parametrize(
    ("release", "page"), [(k, page) for k in EARLIER for page in kept(k, "examples.json")]
)
def test_the_examples_of_its_manual_run(release, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_the_files_of_the_examples(tmp_path)
    namespace = {"__name__": page, "epilib": epilib}
    for block in kept(release, "examples.json")[page]:
        exec(block, namespace)
    assert len(namespace) > 3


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
