"""The explorer without a browser: what it offers, what it solves, and what it keeps."""

import base64
import csv
import io
import os
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image

import epilib
from epilib import papers
from epilib.explorer import charts, export, other_optimum
from epilib.explorer.clicks import OUTBREAK, make_clicks, toggle_place
from epilib.explorer.inputs import Inputs
from epilib.explorer.session import Session
from epilib.explorer.sliders import make_sliders
from epilib.explorer.widget import Widget
from epilib.papers.paper import Runs, load_paper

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
    exec(export.source_code(session), names)
    return names["result"]


def ask(widget, *edits):
    widget.answer({"id": str(edits), "edits": edits})
    assert widget.answered == str(edits)


def optimum(problem):
    return epilib.solve(problem).attrs["objective"]


def test_default_sliders_suit_each_kind_of_value():
    found = make_sliders(towns())
    spans = {k: (s.value, s.low, s.high, s.log, s.factor) for k, s in found.items()}
    assert spans["gamma"] == (0.2, 0.02, 1, True, False)
    assert spans["imported"] == (0, 1e-4, 1, True, False)
    assert spans["distance_price"] == (100, 0.1, 1e5, True, False)
    assert spans["vaccinate_upper"] == (0.02, 0, 0.2, False, False)
    for name in ("beta", "season", "travel", "initial_I"):
        assert spans[name] == (1, 0.1, 10, True, True)
    assert not {"counted", "steps"} & set(found)  # a mask is clicked, and ByTime fixes the steps


def test_ranges_replace_and_hide_sliders():
    found = make_sliders(towns(), {"gamma": (0.1, 0.5), "imported": (1e-3, 1), "beta": None})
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
        ({"infected": ["I"]}, "R₀ needs both"),
        ({"infected": ["I"], "transmission": ["bta"]}, "Did you mean 'beta'"),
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
    found = make_sliders(problem)
    assert set(problem.parameters) - set(found) <= {
        "in_patch",
        "in_target",
        "in_vaccinated",
        "counted",
    }
    assert all(s.value in (None, 0) or s.low <= s.value <= s.high for s in found.values())
    assert list(make_clicks(problem)) == clickable
    meanings = Inputs(problem, None, {}).meanings()
    assert all(meanings[name].text and meanings[name].unit for name in found)


def test_a_click_keeps_several_patches_apart():
    grid, patches = epilib.Grid(5), ((0, 1), (24,))
    assert toggle_place(grid, patches, 18) == ((0, 1), (18, 24))
    assert toggle_place(grid, patches, 24) == ((0, 1),)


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
    first = widget.summary["objective"]
    assert widget.requested["preset"] == "printed"
    assert "beta 0.001 → 0.01" in widget.setup["note"]
    assert widget.requested["values"]["vaccination_threshold"] is None
    edits = ["set", "travel_threshold", None], ["set", "vaccination_threshold", 200]
    ask(
        widget,
        ["use_preset", "reconciled"],
        *edits,
        ["click", "source", 2],
        ["set", "cost", "printed"],
    )
    keywords = {"vaccination_threshold": 200, "source": "Settat", "cost": "printed"}
    assert widget.summary["objective"] == optimum(build(steps=80, **keywords, **reconciled))
    assert widget.requested["preset"] == "reconciled"
    xr.testing.assert_equal(rerun(session), session.shown.result)
    ask(widget, ["reset"])
    assert (widget.summary["objective"], widget.requested["changed"]) == (first, [])


def test_the_icer_table_follows_the_ticks():
    problem = papers.covid_regions.problem()
    session = Session(problem)
    assert "Stand-in" in Widget(session).setup["caution"]
    session.set("use", ["theta", "u", "w"])
    session.update()
    options = {"u": ["u"], "u+w": ["u", "w"], "u+w+theta": ["u", "w", "theta"]}
    expected = epilib.icer(epilib.strategies(problem, options))
    pd.testing.assert_frame_equal(session.shown.compare(), expected)
    assert len(session.shown.compare(combined=True)) == 8
    assert session.shown.averted == expected.set_index("strategy").effect["u+w+theta"]


def test_the_panel_says_how_j_was_split_or_asks():
    def cost(x, u, p, space):
        return (1 - u.distance) * x.I + (p.gamma > 0.25) * u.distance

    problem = flu(cost=cost)
    widget = Widget(session := Session(problem))
    ask(widget, ["compare", False])
    price = 0.5 * 500 / 2 * float((session.shown.result.distance**2).sum())
    assert widget.table["rows"][1]["cost"] == pytest.approx(price)
    assert widget.table["split"].startswith("Spending is the controls' price.")
    ask(widget, ["set", "gamma", 0.3], ["compare", False])
    assert (widget.summary["spending"], widget.summary["averted"]) == (None, None)
    assert widget.table["rows"] == [] and "cases= and spending=" in widget.table["message"]


def test_an_impossible_setting_keeps_the_last_run_until_it_is_mended():
    widget = Widget(Session(towns()))
    good = widget.frames
    ask(widget, ["set", "distance_lower", 0.7])
    ask(widget, ["select_place", 2])
    assert widget.message.startswith("distance_lower = 0.7 is above distance_upper = 0.5")
    assert widget.frames is good
    ask(widget, ["set", "distance_upper", 0.8])
    assert widget.message == ""
    assert widget.summary["objective"] == optimum(towns(distance_lower=0.7, distance_upper=0.8))


def test_equations_are_derived_only_on_request():
    widget = Widget(Session(towns()))
    assert widget.equations == {}
    ask(widget, ["equations"])
    assert "minimise" in widget.equations["html"]
    assert "not in use" not in widget.equations["html"]
    ask(widget, ["set", "use", []], ["equations"])
    assert "not in use" in widget.equations["html"] and widget.equations["run"] == widget.run
    indexed = towns().replace(cost=lambda x, p: x.I[0], use=[])
    ask(widget := Widget(Session(indexed)), ["equations"])
    assert "cannot be written as formulas" in widget.equations["html"]


def test_no_control_left_is_the_uncontrolled_run():
    widget = Widget(Session(towns()))
    ask(widget, ["set", "use", []], ["compare", False])
    assert widget.summary["objective"] == epilib.simulate(towns()).attrs["objective"]
    assert [row["strategy"] for row in widget.table["rows"]] == ["no control"]
    ask(widget, ["set", "use", ["vaccinate"]], ["click", "vaccinate_where", 1])
    assert (widget.message, widget.summary["averted"]) == ("", 0)


def test_an_unfinished_solve_is_shown_as_such_and_can_be_repeated():
    problem = towns()
    widget = Widget(session := Session(problem, solver={"max_sweeps": 2}))
    assert widget.summary["status"] == "not converged"
    assert widget.message.startswith("not converged after 2 sweeps")
    xr.testing.assert_identical(rerun(session, problem=problem), session.shown.result)


def test_curves_are_those_of_the_chosen_place():
    session = Session(towns(), place="b")
    distance, vaccinate = charts.control_charts(session)
    assert (distance.title, vaccinate.title) == ("distance in b", "vaccinate in b")
    shown = session.shown
    np.testing.assert_array_equal(vaccinate.lines[0].values, shown.result.vaccinate.sel(region="b"))
    session.select_place(2)
    np.testing.assert_array_equal(
        charts.state_charts(session)[1].lines[0].values, shown.without.I[:, 2]
    )
    elsewhere = charts.control_charts(session)[1]
    assert (elsewhere.title, elsewhere.lines[0].label) == ("vaccinate elsewhere", "in b")


def test_a_pinned_run_is_drawn_and_the_values_that_differ_are_listed():
    widget = Widget(session := Session(towns(), place="a"))
    edits = ["set", "gamma", 0.3], ["pin", True], ["set", "beta", 2], ["set", "use", ["distance"]]
    ask(widget, *edits, ["click", OUTBREAK, 1])
    assert widget.summary["pinned"]["objective"] == optimum(towns(gamma=0.3))
    assert session.differences() == [
        ("beta", "0.2 to 0.4", "0.4 to 0.8"),
        ("outbreak", "a", "b"),
        ("controls in use", "distance, vaccinate", "distance"),
    ]
    _, pinned, now = charts.state_charts(session)[1].lines
    np.testing.assert_array_equal(pinned.values, epilib.solve(towns(gamma=0.3)).I[:, 0])
    assert (pinned.role, now.role) == ("pinned run", "with control")
    assert [line.role for line in charts.control_charts(session)[1].lines] == ["pinned run"]
    ask(widget, ["pin", False])
    assert (widget.summary["pinned"], widget.summary["differences"]) == (None, [])


def test_the_other_optimum_can_be_shown_checked_and_repeated():
    problem = papers.sis_cell.problem(control_weight=3)
    widget = Widget(session := Session(problem))
    best, other = widget.summary["optima"]
    ask(widget, ["select_optimum", 1])
    assert widget.summary["objective"] == pytest.approx(other) and other > 1.1 * best
    assert widget.summary["optima"] == pytest.approx([best, other])
    again = epilib.simulate(problem, session.shown.result)
    assert again.objective == pytest.approx(other)
    xr.testing.assert_identical(rerun(session), session.shown.result)
    ask(widget, ["set", "control_weight", 2])
    assert widget.summary["optimum"] == 0
    with pytest.raises(ValueError, match="every start reached the same optimum"):
        other_optimum(towns())


def limited(**budget):
    doses = epilib.Budget(lambda x, u, p, space: u.vaccinate * x.S, **budget)
    meanings = {"doses": ("vaccine", "doses")}
    return towns(budgets={"doses": doses}, meanings=meanings, vaccinate_price=10)


def test_a_total_shows_its_use_so_far_and_its_shadow_price():
    session = Session(limited(total=50))
    [(title, text, [chart])] = charts.limit_reports(session)
    price = session.shown.result.doses_shadow_price.item()
    assert title == "Limit on vaccine (doses) over the whole run"
    assert price > 0 and f" of 50. Shadow price {price:.4g}:" in text
    ends = {line.role: line.values[-1] for line in chart.lines}
    assert ends == pytest.approx({"without control": 0, "with control": 50, "limit": 50}, rel=1e-4)


def test_a_cap_shows_the_chosen_place_and_what_more_is_worth():
    problem = limited(per_place=[1, 5, 1], final=[9, 8, 7])
    session = Session(problem, place="b", solver={"times": [0, 1, 20]})
    cap, final = charts.limit_reports(session)
    use, price = cap.charts
    assert [line.values[0] for line in use.lines] == pytest.approx([0, 5, 5], rel=1e-4)
    assert price.lines[0].values[0] > 0 and cap.text.endswith("reached in 1 of 3 places.")
    worth = float(cap.text.partition("about ")[2].partition(". ")[0])
    fall = optimum(problem) - optimum(problem.replace(doses_per_place=[1, 5.01, 1]))
    assert worth == pytest.approx(fall / 0.01, rel=0.01)
    assert final.text.startswith("Ends in b at 0, of 8 allowed. Its shadow price is 0")


def test_a_peak_is_listed_with_the_limits():
    session = Session(towns(peak=lambda x, p: x.I))
    [(_, text, [chart])] = charts.limit_reports(session)
    assert text.startswith(f"{session.shown.result.peak:,.6g}, and ")
    assert chart.lines[0].values.sum() == pytest.approx(1)


def flu(**changes):
    def rates(x, u, p, space):
        new = (1 - u.distance) * p.beta * x.S * x.I / 1000
        return {"S": -new, "I": new - p.gamma * x.I}

    return epilib.Problem(
        epilib.ODE(rates, dt=0.5),
        steps=40,
        initial={"S": 990, "I": 10},
        parameters={"beta": 0.6, "gamma": 0.2},
        controls={"distance": epilib.Control(upper=0.5, price=500)},
        cost=lambda x, p: x.I,
        meanings={"time": ("time", "days"), "cases": "days of illness"},
    ).replace(**changes)


def test_one_population_has_no_map_and_r0_follows_the_sliders():
    widget = Widget(session := Session(flu(), infected=["I"], transmission=["beta"]))
    assert widget.setup["space"] is None
    assert widget.setup["effect"]["text"] == "days of illness averted"
    assert widget.frames["times"][:2] == [0, 0.5]
    ask(widget, ["set", "gamma", 0.3])
    assert widget.summary["r0"] is None  # not that of the values before
    ask(widget, ["compute_r0"])
    assert widget.summary["r0"]["value"] == pytest.approx(2)
    result, (_, along) = session.shown.result, charts.reproduction_charts(session)[0].lines
    expected = 2 * (1 - result.distance) * result.S / 1000
    np.testing.assert_allclose(along.values[:-1], expected.sel(time=along.times[:-1]))


def test_a_long_run_of_differential_equations_keeps_evenly_spaced_times():
    problem = flu(dt=0.005)
    session = Session(problem)
    assert session.shown.result.time.values[[1, -1]].tolist() == [0.01, 20]
    xr.testing.assert_identical(rerun(session, problem=problem), session.shown.result)


def test_csv_holds_the_numbers_shown_and_no_formula():
    names = {"a": '=HYPERLINK("x")', "b": 'b, "the" 2nd\nline', "1.10": " @北京"}
    space = epilib.Regions({"a": 1000, "b": 800, "1.10": 0}, towns().space.links, names=names)
    meanings = {"I": ("+ill", "people"), "time": "-day"}
    session = Session(towns(space=space, meanings=meanings), place="a")
    shown = session.shown
    curves = pd.read_csv(io.StringIO(export.curves_csv(session)), index_col="'-day")
    column = f"'+ill in {names['a']} (people), with control"
    np.testing.assert_allclose(curves[column], shown.result.I[:, 0], rtol=1e-12)
    session.set_per_head(True)
    head, *rows = csv.reader(io.StringIO(export.maps_csv(session, 0), newline=""))
    assert head[:4] == ["region", "name", "'-day", "'+ill per head, without control"]
    assert [row[:4] for row in rows] == [
        ["a", "'" + names["a"], "0", "0.01"],
        ["b", names["b"], "0", "0.0"],
        ["1.10", "' @北京", "0", ""],  # nobody lives there
    ]
    table = pd.read_csv(io.StringIO(export.strategies_csv(session, False)))
    assert table["effect: burden averted"].iloc[-1] == pytest.approx(shown.averted)


@pytest.mark.parametrize(
    ("key", "label", "scenario"),
    [
        ("sis_cell", "Figure 4: I, with travel blocked", "controlled"),
        ("sir_patch", "Figure 5: I, without control, from near the centre", "centre"),
        ("sir_patch", "Figure 19: R, one cell left open", "corner_one_open"),
        ("sir_vaccination", "Figure 7: R, with vaccination", "controlled"),
        ("sirs_threshold", "Figure 22: I, scenario 3", "scenario_3"),
        ("covid_regions", "Figure 12: Q, strategy 3", "strategy_3"),
    ],
)
def test_a_figure_opens_the_run_behind_it(key, label, scenario):
    session = Session(getattr(papers, key).problem(steps=5))
    numbers = {int(text.split()[1][:-1]) for text in session.inputs.guide.examples}
    assert numbers == set(load_paper(key).figures)
    session.open_example(label)
    name, drawn = session.compartment, Runs(load_paper(key), printed=False)[scenario]
    assert f": {name}," in label
    xr.testing.assert_allclose(session.shown.result[name], drawn[name])
    xr.testing.assert_identical(rerun(session), session.shown.result)
    assert (session.shown.status == "not an optimum") == label.endswith("left open")
    session.reset()
    assert session.shown.problem.steps == 5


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


def test_the_charts_are_saved_for_a_paper(tmp_path):
    explorer = epilib.explore(towns())
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        text = explorer.keep(figure=tmp_path / "charts.svg").read_text()
    assert "Infected in" in text and "vaccinate" in text and "J = " not in text
    with pytest.raises(ValueError, match="not supported"):
        explorer.keep(figure=tmp_path / "charts.doc")
    assert os.listdir(tmp_path) == ["charts.svg"]
    widget = Widget(explorer._session)
    ask(widget, ["download", "figure", "pdf", 0, False, 2.0])  # the cost-effectiveness plane
    content = widget.download["content"]
    assert content.startswith(b"%PDF") and b"/Type3" not in content


def test_an_animation_has_a_frame_for_each_step(tmp_path):
    explorer = epilib.explore(papers.sis_cell.problem(size=5, steps=4, source=(4, 4)))
    with Image.open(explorer.animate(tmp_path / "spread.gif")) as gif:
        assert (gif.format, gif.n_frames) == ("GIF", 5)
    with pytest.raises(ValueError, match=r"ends in \.gif"):
        explorer.animate(tmp_path / "spread.mp4")


def test_still_mode_shows_a_picture_and_steady_text_alone(monkeypatch):
    shown = []
    monkeypatch.setenv("EPILIB_STILL", "1")
    monkeypatch.setattr("IPython.display.display", lambda bundle, raw: shown.append(bundle))
    explorer = epilib.explore(limited(total=50))
    explorer._ipython_display_()
    [bundle] = shown
    assert set(bundle) == {"text/plain", "image/png"} and explorer._widget is None
    assert base64.b64decode(bundle["image/png"]).startswith(b"\x89PNG")
    assert bundle["text/plain"] == (
        "<Explorer of Problem: S/I on Regions(3 regions, 3 links) for 20 steps; "
        "controls: distance, vaccinate>"
    )


def test_a_headless_run_ends_without_still_mode_and_needs_no_paper(monkeypatch, tmp_path):
    import nbclient
    import nbformat

    monkeypatch.delenv("EPILIB_STILL", raising=False)
    cells = [
        "import sys, epilib, epilib.plot\n"
        "step = lambda x, u, p, space: {'I': 0.9 * x.I}\n"
        "epilib.explore(epilib.Problem(step, steps=3, initial={'I': 1}))",
        "print([k for k in sys.modules if k.startswith(('epilib.pap', 'epilib.comp'))])",
    ]
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, cells)])
    nbclient.execute(notebook, cwd=str(tmp_path), kernel_name="python3", timeout=240)
    panel, still = notebook.cells[0].outputs[-2:]
    assert VIEW in panel.data and set(still.data) == {"text/plain", "image/png", "text/html"}
    assert notebook.cells[1].outputs[0].text == "[]\n"
    assert os.listdir(tmp_path) == []
