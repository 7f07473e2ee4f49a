"""The commands, and the committed results."""

import csv
import io
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import matplotlib as mpl
import nbformat
import numpy as np
import pandas as pd
import psutil
import pytest
import yaml
from models import own, small
from PIL import Image, PngImagePlugin

import epilib
from epilib.analysis.scan.digests import is_same_problem
from epilib.cli import main
from epilib.compendium import Study, files, report, writing
from epilib.compendium.files import is_ours
from epilib.compendium.parameters import build_runs, tabulate_values
from epilib.compendium.stamping import read_record, stamped_png
from epilib.compendium.verify import differences
from epilib.papers import KEYS
from epilib.papers.claims import PASSING_VERDICTS
from epilib.papers.paper import Runs, load_paper

ROOT = Path(__file__).parents[2]
RESULTS = ROOT / "results"


def contents(folder):
    return {
        path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def copy_results(destination, *left_out):
    """Copy the committed results, except the files that match some patterns."""
    ignore = shutil.ignore_patterns("*.nc", "*.ipynb", *left_out)
    return shutil.copytree(RESULTS, destination, ignore=ignore)


@pytest.fixture
def stored(tmp_path):
    return copy_results(tmp_path / "stored")


def test_every_figure_is_there_and_codecheck_lists_the_outputs(stored):
    figures = {f"{key}/fig{n:02d}.png" for key in KEYS for n in load_paper(key).figures}
    outputs = {path.as_posix() for path in contents(stored)}
    assert len(figures) == 77
    assert figures <= outputs
    listed = yaml.safe_load((ROOT / "codecheck.yml").read_text("utf-8"))
    assert {entry["file"] for entry in listed["manifest"]} == {
        f"results/{name}" for name in outputs
    }
    assert all(entry["comment"] for entry in listed["manifest"])
    notebooks = sum(path.stat().st_size for path in (ROOT / "notebooks").glob("*.ipynb"))
    assert notebooks + sum(map(len, contents(stored).values())) < 25e6
    assert all(path.stat().st_size < 3e6 for path in (ROOT / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("key", KEYS)
def test_the_readme_counts_a_papers_verdicts_and_quotes_one_of_its_reasons(key):
    readme = (ROOT / "README.md").read_text("utf-8")
    item = re.search(rf"^- \*\*\[{re.escape(load_paper(key).citation)}.*(\n  .*)*", readme, re.M)
    line = " ".join(item.group().split())
    table = pd.read_csv(RESULTS / key / "conclusions.csv", keep_default_na=False)
    counts = table.verdict[table.repeats == ""].value_counts()
    plurals = {
        "holds": "hold",
        "holds in part": "hold in part",
        "does not hold": "do not hold",
        "cannot be judged": "cannot be judged",
    }
    tally = [f"{counts[k]} {k if counts[k] == 1 else plurals[k]}" for k in plurals if k in counts]
    start = f"{load_paper(key).question}** Of {counts.sum()} conclusions, {', '.join(tally)}. "
    assert line.partition(start)[2] in list(table.reason)


def test_a_report_can_hold_the_verdicts_of_an_earlier_release(stored):
    path = stored / "sis_cell/conclusions.csv"
    pd.read_csv(path).loc[:, :"fails_with"].to_csv(path, index=False)
    report.write(stored, stored)
    assert (stored / "index.html").read_text("utf-8").count("An earlier release computed") == 1


def test_the_report_gives_the_audits_error_over_a_run_and_marks_a_repeated_conclusion(stored):
    path = stored / "sis_cell/audit_equations.csv"
    pd.read_csv(path).assign(step_error=89.4, error=0.4321).to_csv(path, index=False)
    report.write(stored, stored)
    page = (stored / "index.html").read_text("utf-8")
    assert "<td>costate of I</td><td>off by 43%</td>" in page and "8,940%" not in page
    card = page.partition('id="card-covid_regions"')[2].partition("</article>")[0]
    assert card.count("so the two count as one") == 1


@pytest.mark.parametrize("key", KEYS)
def test_the_values_of_the_parameters_cell_can_be_given_as_text(key):
    paper = load_paper(key)
    runs = build_runs(paper, {name: str(value) for name, value in paper.parameters.items()})
    values = dict(paper.parameters)
    if values.get("cost") == "reversed":
        assert "cost" not in runs.given  # any cost would replace the sweep by an optimum
        del values["cost"]
    assert is_same_problem(runs.problem(paper.main_scenario), paper.problem(**values))


def test_the_reversed_sweep_is_refused_with_the_printed_values():
    with pytest.raises(ValueError, match="leave out one of the two"):
        build_runs(load_paper("sir_patch"), {"cost": "reversed", "printed": "true"})


def test_the_printed_column_never_shows_the_users_value():
    given = {"vaccinated": "[(1,1),(1,5)]", "d": 2e-4, "beta": 3e-5, "u_max": 0.5}
    runs = Runs(load_paper("sir_vaccination"), False, given)
    table = tabulate_values(runs).set_index("name").loc[list(given)]
    assert list(table.value) == ["[(1, 1), (1, 5)]", "0.0002", "3e-05", "0.5"]
    assert list(table.printed) == ["[(3, 2), (3, 4)]", "0.0001", "2e-05", ""]


def test_every_remark_is_borne_out_and_every_pass_holds_in_the_figures():
    for key in KEYS:
        assert pd.read_csv(RESULTS / key / "remarks.csv").shown.all()
    ledger = pd.read_csv(RESULTS / "claims.csv")
    assert ledger.id.is_unique
    assert (ledger.holds_reconciled[ledger.verdict.isin(PASSING_VERDICTS)] == "yes").all()


def cells(key):
    """A notebook's cells by their tags."""
    notebook = nbformat.read(ROOT / "notebooks" / f"{key}.ipynb", 4)
    return {tag: cell.source for cell in notebook.cells for tag in cell.metadata.get("tags", ())}


@pytest.mark.parametrize("key", KEYS)
def test_a_notebook_shows_every_value_and_its_outputs_and_has_no_widget_state(key):
    source, shown = cells(key)["parameters"], {}
    exec(source, {}, shown)
    assert shown == {"output_dir": None, "printed": False} | load_paper(key).parameters
    assert source.count("#") >= len(shown)  # each value says what it means
    assert not Study(key, shown, shows_values=True).runs.given
    notebook = nbformat.read(ROOT / "notebooks" / f"{key}.ipynb", 4)
    assert "image/png" in notebook.cells[-1].outputs[0].data
    assert not re.search("jupyter.widget|papermill|site-packages|stderr", nbformat.writes(notebook))


def test_a_saved_figure_keeps_the_colours_of_its_colour_bar():
    figure = epilib.plot.maps(epilib.simulate(small("sis_cell")), "I", [20])
    with Image.open(io.BytesIO(stamped_png(figure))) as image:
        saved = {colour for _, colour in image.convert("RGB").getcolors(2**24)}
    wanted = mpl.colormaps["YlOrRd"](np.arange(256))[:, :3] * 255
    nearest = abs(wanted[:, None] - np.array(list(saved))).max(axis=2).min(axis=1)
    assert nearest.max() <= 1


def test_verify_notices_one_percent_in_any_number(stored, tmp_path):
    """Move every number of every table at once: each cell that holds one must be named."""
    fresh, changed = copy_results(tmp_path / "fresh", "*.png"), 0
    assert list(differences(stored, fresh)) == []
    for path in stored.rglob("*.csv"):
        rows = list(csv.reader(io.StringIO(path.read_text("utf-8"))))
        for row in rows[1:]:
            for column, text in enumerate(row):
                if re.fullmatch(r"-?[\d.]+(e-?\+?\d+)?", text) and float(text):
                    row[column], changed = repr(float(text) * 1.01), changed + 1
        with path.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(rows)
    assert changed > 1000
    assert len(list(differences(stored, fresh))) == changed


def test_verify_allows_another_machine_but_no_other_verdict_or_picture(stored, tmp_path):
    fresh = copy_results(tmp_path / "fresh", "*.png")
    for name in ("sis_cell/fig01.png", "sir_patch/fig20.png"):
        shutil.copy(stored / name, fresh / name)

    def edit(name, old, new):
        text = (stored / name).read_text("utf-8")
        assert old in text
        (stored / name).write_text(text.replace(old, new, 1), "utf-8")

    edit("sis_cell/numbers.csv", "16153.4", "16153.6")
    edit("index.html", "jaxlib ", "jaxlib 9")
    assert list(differences(stored, fresh)) == []
    edit("claims.csv", "not reproduced", "reproduced")
    edit("index.html", "114 infected", "116 infected")
    shutil.copy(stored / "sis_cell/fig02.png", stored / "sis_cell/fig01.png")
    (stored / "sir_patch/fig20.png").write_bytes(b"")
    (stored / "covid_regions/icer.csv").unlink()
    named = [line.split(":")[0] for line in differences(stored, fresh)]
    assert named == [
        "claims.csv",
        "covid_regions/icer.csv",
        "index.html",
        "sir_patch/fig20.png",
        "sis_cell/fig01.png",
    ]


def test_verify_fails_on_a_missing_figure_and_touches_nothing(stored, capsys, monkeypatch):
    """The figures and runs are recomputed here. The next test recomputes the verdicts."""

    def execute(jobs):
        ((folder, _),) = jobs.values()
        shutil.copytree(RESULTS / folder.name, folder, ignore=shutil.ignore_patterns("*.png"))
        values = paper.parameters | {"output_dir": folder, "printed": False}
        study = Study(paper.key, values, shows_values=True)
        study.values()
        study.show("diagrams", "maps", "curves")
        study.save()
        shutil.copy(RESULTS / paper.key / "figures.csv", folder)  # it lists two more figures

    paper = load_paper("sir_vaccination")
    monkeypatch.setattr("epilib.compendium.reproduce.execute", execute)
    (stored / "sir_vaccination/fig05.png").unlink()
    before = contents(stored)
    with mpl.rc_context({"font.family": "DejaVu Serif"}):  # another machine's font
        assert main(["verify", "sir_vaccination", "--results", str(stored)]) == 1
    assert "sir_vaccination/fig05.png: missing\nFAILED: 1 difference" in capsys.readouterr().out
    assert contents(stored) == before


def test_parameters_reach_the_figures_but_not_the_verdicts(stored, tmp_path, monkeypatch):
    """This is the one test that runs a whole notebook through papermill."""
    # A kernel of the user's, which cannot even start, has the name that the notebooks ask for.
    kernel = tmp_path / "jupyter/kernels/python3/kernel.json"
    kernel.parent.mkdir(parents=True)
    kernel.write_text(json.dumps({"argv": ["false"], "display_name": "", "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    (tmp_path / "matplotlibrc").write_text("font.family: DejaVu Serif")  # another machine's font
    monkeypatch.setenv("MATPLOTLIBRC", str(tmp_path / "matplotlibrc"))
    given = shlex.split("-p printed true -p size '(5, 6)' -p source 5,6 -p steps 350 -p d 2e-4")
    results = stored / "sir_vaccination"
    (results / "notes.csv").write_bytes("région;cas\n".encode("cp1252"))

    assert main(["reproduce", "sir_vaccination", "--out", str(stored), *given]) == 0
    assert (results / "notes.csv").read_bytes() == "région;cas\n".encode("cp1252")
    assert nbformat.read(results / "sir_vaccination.ipynb", 4).metadata.kernelspec.name == "python3"
    values = pd.read_csv(results / "values.csv", index_col="name")
    assert values.loc[["beta", "d"], ["value", "status"]].to_numpy().tolist() == [
        ["2e-05", "printed"],
        ["0.0002", "given"],
    ]
    lines = differences(stored, RESULTS, ["sir_vaccination"])
    changed = {line.split(":")[0].removeprefix("sir_vaccination/") for line in lines}
    changed -= {"controlled.nc", "uncontrolled.nc"}  # results/ has them only after `make reproduce`
    figures = {f"fig{number:02d}.png" for number in range(2, 11)} | {"grid.png", "controls.png"}
    assert changed == figures | {"figures.csv", "numbers.csv", "values.csv", "index.html"}
    for name in ("claims.csv", "conclusions.csv"):  # the other papers' rows are still there
        assert len(pd.read_csv(stored / name)) == len(pd.read_csv(RESULTS / name))
    assert contents(stored / "sis_cell").items() <= contents(RESULTS / "sis_cell").items()
    assert (stored / "sis_cell/fig01.png").is_file()
    page = (stored / "index.html").read_text("utf-8")
    assert "drawn with changed values: size, steps, d, source" in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sis_cell", "-p", "betta", "1"], "unknown keyword 'betta'. Did you mean 'beta'"),
        (["sis_cell", "-p", "beta", "-1e-4"], "sis_cell: beta is -0.0001"),
        (["sis_cell", "-p", "printed", "maybe"], "printed is 'maybe'"),
        (["sis"], "the paper is 'sis'; choose from"),
        (["sis_cell", "-p", "beta", "0.2"], "S is negative"),
    ],
)
def test_a_failed_run_names_the_cause_and_leaves_results_whole(
    stored, capsys, arguments, message, tmp_path, monkeypatch
):
    # The verdicts ignore the parameters and take long, so the notebook goes without them.
    notebook = nbformat.read(ROOT / "notebooks/sis_cell.ipynb", 4)
    notebook.cells = [cell for cell in notebook.cells if "study.conclusions" not in cell.source]
    nbformat.write(notebook, tmp_path / "sis_cell.ipynb")
    monkeypatch.setattr("epilib.compendium.reproduce.NOTEBOOKS", tmp_path)
    before = contents(stored)
    assert main(["reproduce", *arguments, "--out", str(stored)]) == 2
    assert message in capsys.readouterr().err
    assert contents(stored) == before


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_an_interrupted_run_leaves_results_whole_and_no_kernel(stored):
    before = contents(stored)
    command = [sys.executable, "-m", "epilib.cli", "reproduce", "sir_patch", "--out", str(stored)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        family = []
        while len(family) < 2:  # papermill, and its kernel
            with pytest.raises(subprocess.TimeoutExpired):
                run.wait(0.2)
            family = psutil.Process(run.pid).children(recursive=True)
        run.send_signal(signal.SIGTERM)
        assert "interrupted" in run.communicate()[1]
    assert run.returncode == 130
    deadline = time.monotonic() + 5
    while any(map(is_alive, family)):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert contents(stored) == before


def test_a_notebook_refuses_a_name_that_papermill_only_warns_of():
    namespace = dict.fromkeys(["output_dir", *load_paper("sis_cell").defaults], "default") | {
        "printed": "false"
    }
    assert not Study("sis_cell", namespace).runs.printed
    with pytest.raises(TypeError, match="unknown keyword 'gamma'"):
        Study("sis_cell", namespace | {"gamma": 1, "In": ["# Parameters\ngamma = 1"]})


def test_copying_the_notebooks_keeps_a_users_own(tmp_path):
    (tmp_path / "explore.ipynb").write_text("mine")
    assert main(["notebooks", str(tmp_path)]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {
        path.name for path in ROOT.glob("notebooks/*.ipynb")
    }
    assert (tmp_path / "explore.ipynb").read_text() == "mine"


def test_users_text_stays_text(stored):
    table = pd.DataFrame({"name": ["=1+1", "-x", "-1.5", "<b>"], "value": [1 / 3, None, -2.0, 5.0]})
    assert files.to_csv(table) == b"name,value\n'=1+1,0.333333\n'-x,\n-1.5,-2\n<b>,5\n"
    values = stored / "sis_cell/values.csv"
    values.write_text(values.read_text("utf-8") + "source,<script>x</script>,,given,\n", "utf-8")
    report.write(stored, stored)
    assert "&lt;script&gt;x" in (stored / "index.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["claims.csv", "conclusions.csv", "index.html"])
def test_verify_covers_the_joint_files_for_the_papers_named(name, stored, tmp_path):
    fresh = tmp_path / "fresh"
    shutil.copytree(
        stored / "sir_patch", fresh / "sir_patch", ignore=shutil.ignore_patterns("*.png")
    )
    report.write(fresh, fresh)
    assert list(differences(stored, fresh, ["sir_patch"])) == []
    text = (stored / name).read_text("utf-8")

    def named(old):
        assert old in text
        (stored / name).write_text(text.replace(old, "all is well"), "utf-8")
        return {line.split(":")[0] for line in differences(stored, fresh, ["sir_patch"])}

    is_ledger = name == "claims.csv"
    assert named("Number of controls" if is_ledger else "near the centre is more") == {name}
    assert named("Casablanca") == set()  # another paper's


def test_no_figure_can_stand_in_for_another():
    records = {path: read_record(path) for path in RESULTS.rglob("*.png")}
    assert len({tuple(record.words) for record in records.values()}) == len(records) > 100
    assert all(records[path].series[0].size for path in RESULTS.rglob("fig*.png"))


@pytest.mark.parametrize("kind", ["maps", "regions", "curves", "controls", "plane"])
def test_verify_sees_one_percent_in_what_is_plotted_but_not_the_font(kind, tmp_path):
    problem = own() if kind != "maps" else small("sis_cell")
    run = epilib.solve(problem)

    def draw(folder, factor=1.0, font="DejaVu Sans"):
        moved = run.copy(deep=True)
        moved.I[20, ...] *= factor
        moved[next(iter(problem.controls))][20, ...] *= factor
        table = pd.DataFrame({"strategy": ["a", "b"], "cost": [1, 3 * factor], "effect": [1, 2]})
        with mpl.rc_context({"font.family": font}):
            figure = {
                "maps": lambda: epilib.plot.maps(moved, "I", [0, 20]),
                "regions": lambda: epilib.plot.maps(moved, "I", [0, 20], vmax=100),
                "curves": lambda: epilib.plot.curves(moved),
                "controls": lambda: epilib.plot.controls(moved),
                "plane": lambda: epilib.plot.plane(table),
            }[kind]()
            (tmp_path / folder).mkdir()
            (tmp_path / folder / "figure.png").write_bytes(stamped_png(figure, "a note"))
        return tmp_path / folder

    fresh, other = draw("fresh"), draw("other", 1 + 1e-5, "DejaVu Serif")
    assert contents(fresh) != contents(other) and list(differences(other, fresh)) == []
    assert len(list(differences(draw("moved", 1.01), fresh))) == 1
    with Image.open(other / "figure.png") as image:  # painted over, with its record kept
        image.paste(0, (20, 20, 60, 60))
        info = PngImagePlugin.PngInfo()
        info.add_text(*next((k, v) for k, v in image.info.items() if k.startswith("epilib")))
        image.save(other / "figure.png", pnginfo=info)
    assert "has been changed" in "".join(differences(other, fresh))


@pytest.mark.parametrize("changes", [{"beta": 2e-4}, {"printed": True}])
def test_changed_values_are_written_apart_unless_a_folder_is_named(
    changes, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EPILIB_RESULTS", raising=False)
    values = {"output_dir": None, "printed": False} | load_paper("sis_cell").parameters
    for more in (changes, changes, changes | {"output_dir": "mine"}):
        Study("sis_cell", values | more, shows_values=True).save()
    written = {path.parent.as_posix() for path in contents(tmp_path)}
    assert written == {"runs/sis_cell-001", "runs/sis_cell-002", "mine"}
    assert f"in {Path('runs/sis_cell-002')}." in capsys.readouterr().out
    Study("sis_cell", values, shows_values=True).save()
    assert (tmp_path / "results/sis_cell/numbers.csv").is_file()


def test_the_command_too_writes_changed_values_apart(tmp_path, monkeypatch, capsys):
    def execute(jobs):
        for folder, _ in jobs.values():
            shutil.copytree(RESULTS / folder.name, folder)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("epilib.compendium.reproduce.execute", execute)
    assert main(["reproduce", "sis_cell", "-p", "beta", "2e-4"]) == 0
    assert f"Wrote {Path('runs/reproduce-001')}" in capsys.readouterr().out
    assert [path.name for path in tmp_path.iterdir()] == ["runs"]


@pytest.mark.parametrize(
    "name", ["index.html", "claims.csv", "sis_cell/fig01.png", "sis_cell/values.csv"]
)
def test_a_users_own_file_is_not_replaced(name, tmp_path, capsys):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    if name.endswith("png"):
        Image.new("RGB", (5, 5)).save(tmp_path / name)
    else:
        (tmp_path / name).write_bytes("id,région\n".encode("cp1252"))
    before = contents(tmp_path)
    assert main(["reproduce", "sis_cell", "--out", str(tmp_path)]) == 2
    assert "is not a file that epilib wrote" in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_every_result_is_known_as_ours(stored):
    assert [name for name in contents(stored) if not is_ours(stored / name)] == []


def three_files(folder, text):
    for name in ("a", "b/b", "c"):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


def test_a_locked_file_leaves_all_as_it_was_and_the_run_is_kept(tmp_path, monkeypatch):
    three_files(tmp_path, "old")
    (tmp_path / "a").unlink()
    before, replace = contents(tmp_path), os.replace

    def locked(path, place):
        if Path(path) == tmp_path / "c":
            raise PermissionError("c is in use")
        replace(path, place)

    monkeypatch.setattr(os, "replace", locked)
    with (
        pytest.raises(ValueError, match=r"c is in use\. Nothing was replaced.*unplaced-001"),
        writing.transaction(tmp_path) as new,
    ):
        three_files(new, "new")
    assert set(contents(tmp_path / "unplaced-001").values()) == {b"new"}
    shutil.rmtree(tmp_path / "unplaced-001")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("moves", [0, 1, 4])
def test_the_next_run_undoes_and_removes_what_a_killed_one_left(moves, tmp_path):
    three_files(tmp_path, "old")
    before = contents(tmp_path)
    script = f"""
import os, runpy, pathlib
transaction = runpy.run_path({writing.__file__!r})["transaction"]
done, replace = [], os.replace
os.replace = lambda *a: os._exit(9) if len(done) == {moves} else done.append(replace(*a))
with transaction(pathlib.Path({str(tmp_path)!r})) as new:
    (new / "b").mkdir()
    for name in ("a", "b/b", "c"):
        (new / name).write_text("new")
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    assert contents(tmp_path) != before
    with writing.transaction(tmp_path) as first, writing.transaction(tmp_path):
        assert first.is_dir()  # a live run's folder stays
    assert contents(tmp_path) == before and len(list(tmp_path.iterdir())) == 3
