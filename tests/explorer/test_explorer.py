"""The explorer without a browser: what it offers, what it solves, and what it keeps."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image

import epilib
from epilib import papers
from epilib.explorer import keeping, picture
from epilib.explorer.clicks import OUTBREAK, clicks, toggled
from epilib.explorer.session import Session
from epilib.explorer.sliders import sliders
from epilib.explorer.widget import Widget

VIEW = "application/vnd.jupyter.widget-view+json"


def step(x, u, p, space):
    contact = p.season * p.beta * x.I + space.inflow(x.I, through=p.travel)
    new = (1 - u.distance) * x.S * contact / 1000 + p.imported
    return {"S": x.S - new - u.vaccinate * x.S, "I": x.I + new - p.gamma * x.I}


def towns(**changes):
    """A model with every kind of value: by place, by link, by step, zero, and a mask."""
    space = epilib.Regions(["a", "b", "1.10"], [("a", "b"), ("b", "a"), ("b", "1.10")])
    return epilib.Problem(
        step,
        space,
        steps=20,
        initial={"S": [990, 800, 600], "I": {"a": 10}},
        parameters={
            "beta": [0.3, 0.2, 0.4],
            "gamma": 0.2,
            "imported": 0,
            "season": epilib.ByTime(np.linspace(1, 0.5, 20)),
            "travel": epilib.ByLink([0.02, 0.01, 0.03]),
            "counted": [1, 1, 0],
        },
        controls={
            "distance": epilib.Control(upper=0.5, price=100),
            "vaccinate": epilib.Control(upper=0.02, price=1e4, where=["b"]),
        },
        cost=lambda x, p: p.counted * x.I,
    ).replace(**changes)


def rerun(session, **names):
    """The result of the lines that the explorer shows."""
    exec(keeping.code(session), names)
    return names["result"]


def ask(widget, *edits):
    widget.answer({"id": str(edits), "edits": edits})
    assert widget.answered == str(edits)


def optimum(problem):
    return epilib.solve(problem).attrs["objective"]


def test_default_sliders_suit_each_kind_of_value():
    found = sliders(towns())
    spans = {k: (s.value, s.low, s.high, s.log, s.factor) for k, s in found.items()}
    assert spans["gamma"] == (0.2, 0.02, 1, True, False)
    assert spans["imported"] == (0, 1e-4, 1, True, False)
    assert spans["distance_price"] == (100, 0.1, 1e5, True, False)
    assert spans["vaccinate_upper"] == (0.02, 0, 0.2, False, False)
    for name in ("beta", "season", "travel", "initial_I"):
        assert spans[name] == (1, 0.1, 10, True, True)
    assert not {"counted", "steps"} & set(found)  # a mask is clicked, and ByTime fixes the steps


def test_ranges_replace_and_hide_sliders():
    found = sliders(towns(), {"gamma": (0.1, 0.5), "imported": (1e-3, 1), "beta": None})
    assert (found["gamma"].low, found["gamma"].high, found["gamma"].log) == (0.1, 0.5, False)
    assert found["imported"].log
    assert "beta" not in found


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"ranges": {"gama": (0, 1)}}, "Did you mean 'gamma'"),
        ({"ranges": {"gamma": (1, 0)}}, "lower end first"),
        ({"ranges": {"gamma": 0.5}}, r"give \(low, high\)"),
        ({"ranges": {"gamma": (0, 1, "log")}}, "above 0"),
        ({"compartment": "E"}, "compartment is 'E'"),
        ({"place": "z"}, "place has the unknown region 'z'"),
        ({"solver": "spectral"}, "solver is 'spectral'"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        epilib.explore(towns(), **keywords)


@pytest.mark.parametrize(
    ("key", "clickable"),
    [
        ("sis_cell", ["source", "patch"]),
        ("sir_patch", ["source", "patch", "open_cells"]),
        ("sir_vaccination", ["source", "target", "vaccinated"]),
        ("sirs_threshold", ["source", "u_where", "v_where"]),
        ("covid_regions", ["controlled"]),
    ],
)
def test_every_number_of_a_paper_has_a_slider_and_its_places_a_click(key, clickable):
    problem = getattr(papers, key).problem()
    found = sliders(problem)
    assert set(problem.parameters) - set(found) <= {
        "in_patch",
        "in_target",
        "in_vaccinated",
        "counted",
    }
    assert all(s.value in (None, 0) or s.low <= s.value <= s.high for s in found.values())
    assert list(clicks(problem)) == clickable


def test_a_click_keeps_several_patches_apart():
    grid, patches = epilib.Grid(5), ((0, 1), (24,))
    assert toggled(grid, patches, 18) == ((0, 1), (18, 24))
    assert toggled(grid, patches, 24) == ((0, 1),)


def test_own_model_is_solved_as_set_and_its_lines_give_the_same_run():
    problem = towns()
    session = Session(problem)
    for name, value in {"beta": 1.5, "season": 0.8, "travel": 2, "initial_I": 3}.items():
        session.set(name, value)
    session.set("imported", 0.1)
    session.click(OUTBREAK, 2)
    session.click("vaccinate_where", 0)
    session.click("counted", 2)
    session.update()
    expected = towns(
        beta=[0.45, 0.3, 0.6],
        season=epilib.ByTime(np.linspace(0.8, 0.4, 20)),
        travel=epilib.ByLink([0.04, 0.02, 0.06]),
        imported=0.1,
        initial_I=[0, 0, 30],
        initial_S=[1000, 800, 590],
        vaccinate_where=["a", "b"],
        counted=1,
    )
    assert session.shown.result.attrs["objective"] == pytest.approx(optimum(expected), rel=1e-9)
    xr.testing.assert_identical(rerun(session, problem=problem), session.shown.result)


def test_moving_the_outbreak_leaves_an_even_population_alone():
    session = Session(towns(initial_S=700))
    session.click(OUTBREAK, 1)
    session.update()
    start = session.shown.result.sel(time=0)
    assert (start.S.values.tolist(), start.I.values.tolist()) == ([700] * 3, [0, 10, 0])


def test_thresholds_the_switch_and_reset():
    build, reconciled = papers.sirs_threshold.problem, papers.sirs_threshold.RECONCILED
    widget = Widget(session := Session(build(steps=80, travel_threshold=100)))
    first = widget.frames["objective"]
    assert widget.asked["side"] == "printed"
    assert "beta 0.001 → 0.01" in widget.fixed["note"]
    assert widget.asked["values"]["vaccination_threshold"] is None
    edits = ["set", "travel_threshold", None], ["set", "vaccination_threshold", 200]
    ask(
        widget, ["switch", "reconciled"], *edits, ["click", "source", 2], ["set", "cost", "printed"]
    )
    keywords = {"vaccination_threshold": 200, "source": "Settat", "cost": "printed"}
    assert widget.frames["objective"] == optimum(build(steps=80, **keywords, **reconciled))
    assert widget.asked["side"] == "reconciled"
    xr.testing.assert_equal(rerun(session), session.shown.result)
    ask(widget, ["reset"])
    assert (widget.frames["objective"], widget.asked["changed"]) == (first, [])


def test_the_icer_table_follows_the_ticks():
    problem = papers.covid_regions.problem()
    session = Session(problem)
    assert "Stand-in" in Widget(session).fixed["note"]
    session.set("use", ["theta", "u", "w"])
    session.update()
    options = {"u": ["u"], "u+w": ["u", "w"], "u+w+theta": ["u", "w", "theta"]}
    expected = epilib.icer(epilib.strategies(problem, options))
    pd.testing.assert_frame_equal(session.compare(), expected)
    assert len(session.compare(combined=True)) == 8
    assert session.shown.averted == expected.set_index("strategy").effect["u+w+theta"]


def test_an_impossible_setting_keeps_the_last_run_until_it_is_mended():
    widget = Widget(Session(towns()))
    good = widget.frames
    ask(widget, ["set", "distance_lower", 0.7])
    ask(widget, ["look", 2])
    assert widget.message.startswith("distance_lower = 0.7 is above distance_upper = 0.5")
    assert widget.frames is good
    ask(widget, ["set", "distance_upper", 0.8])
    assert widget.message == ""
    assert widget.frames["objective"] == optimum(towns(distance_lower=0.7, distance_upper=0.8))


def test_no_control_left_is_the_uncontrolled_run():
    widget = Widget(Session(towns()))
    ask(widget, ["set", "use", []], ["compare", False])
    assert widget.frames["objective"] == epilib.simulate(towns()).attrs["objective"]
    assert [row["strategy"] for row in widget.table["rows"]] == ["no control"]
    ask(widget, ["set", "use", ["vaccinate"]], ["click", "vaccinate_where", 1])
    assert (widget.message, widget.frames["averted"]) == ("", 0)


def test_an_unfinished_solve_is_shown_as_such_and_can_be_repeated():
    problem = towns()
    widget = Widget(session := Session(problem, solver={"max_sweeps": 2}))
    assert widget.frames["status"] == "not converged"
    assert widget.message.startswith("not converged after 2 sweeps")
    xr.testing.assert_identical(rerun(session, problem=problem), session.shown.result)


def test_curves_are_those_of_the_chosen_place():
    shown = Session(towns()).shown
    title, lines = picture.controls(shown, 1)
    assert (title, list(lines)) == ("Controls in b", ["distance", "vaccinate"])
    np.testing.assert_array_equal(lines["vaccinate"], shown.result.vaccinate.sel(region="b"))
    np.testing.assert_array_equal(picture.curves(shown, 2)["I"][0], shown.without.I[:, 2])


def test_a_large_grid_is_sent_as_fewer_steps_of_block_means():
    problem = epilib.Problem(
        lambda x, u, p, space: {"I": 0.9 * x.I + 0.01 * space.inflow(x.I)},
        epilib.Grid(151, 200),
        steps=101,
        initial={"I": {(1, 1): 8, (151, 200): 8}},
    )
    widget = Widget(session := Session(problem))
    assert widget.frames["times"] == [*range(0, 101, 3), 101]
    first = np.frombuffer(widget.frames["values"], "<f4").reshape(2, 35, 76, 100)[0, 0]
    assert (first[0, 0], first[-1, -1]) == (2, 4)  # the last row of blocks is half as high
    xr.testing.assert_identical(rerun(session, problem=problem), session.shown.result)


def test_kept_runs_never_overwrite_each_other(tmp_path):
    explorer = epilib.explore(towns(), folder=tmp_path)
    (tmp_path / "run-001.nc").write_text("earlier")
    with ThreadPoolExecutor(3) as pool:
        paths = sorted(pool.map(lambda _: explorer.keep(), range(3)))
    assert [path.name for path in paths] == ["run-002.nc", "run-003.nc", "run-004.nc"]
    assert (tmp_path / "run-001.nc").read_text() == "earlier"
    xr.testing.assert_equal(epilib.load(paths[0]), explorer.result)


def test_a_failed_save_leaves_no_file_and_a_message(tmp_path, monkeypatch):
    def fill_the_disk(self, path, **_):
        path.write_text("half")
        raise OSError("No space left on device")

    monkeypatch.setattr(xr.Dataset, "to_netcdf", fill_the_disk)
    widget = Widget(Session(towns(), folder=tmp_path))
    ask(widget, ["keep"])
    assert (widget.message, os.listdir(tmp_path)) == ("No space left on device.", [])


def test_an_animation_has_a_frame_for_each_step(tmp_path):
    explorer = epilib.explore(papers.sis_cell.problem(size=5, steps=4, source=(4, 4)))
    with Image.open(explorer.animate(tmp_path / "spread.gif")) as gif:
        assert (gif.format, gif.n_frames) == ("GIF", 5)
    with pytest.raises(ValueError, match=r"ends in \.gif"):
        explorer.animate(tmp_path / "spread.mp4")


def test_the_display_holds_a_widget_a_still_and_steady_text(monkeypatch):
    monkeypatch.delenv("EPILIB_STILL", raising=False)
    bundle = epilib.explore(towns())._repr_mimebundle_()
    assert set(bundle) == {"text/plain", "image/png", VIEW}
    assert bundle["image/png"].startswith(b"\x89PNG")
    assert bundle["text/plain"] == (
        "<Explorer of Problem: S/I on Regions(3 regions, 3 links) for 20 steps; "
        "controls: distance, vaccinate>"
    )


def test_still_mode_loads_no_widgets():
    script = (
        "import sys, epilib\n"
        "problem = epilib.papers.sis_cell.problem(steps=3)\n"
        "print(*epilib.explore(problem)._repr_mimebundle_(), 'ipywidgets' in sys.modules)"
    )
    environment = os.environ | {"EPILIB_STILL": "1"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.split() == ["text/plain", "image/png", "False"]


def test_a_headless_run_ends_without_still_mode(monkeypatch, tmp_path):
    import nbclient
    import nbformat

    monkeypatch.delenv("EPILIB_STILL", raising=False)
    cell = "import epilib\nepilib.explore(epilib.papers.sis_cell.problem(steps=3))"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell)])
    nbclient.execute(notebook, cwd=str(tmp_path), kernel_name="python3", timeout=240)
    assert set(notebook.cells[0].outputs[-1].data) == {"text/plain", "image/png", VIEW}
    assert os.listdir(tmp_path) == []
