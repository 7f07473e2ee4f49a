"""The explorer as a user meets it: in JupyterLab, with a mouse and a keyboard."""

import contextlib
import json
import re
from types import SimpleNamespace

import nbformat
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import colormaps
from playwright.sync_api import expect
from test_explorer_lab import lab, needs_browser

import epilib
from epilib.papers import covid_regions, sis_cell

MARKUP = "<b id=injected>b</b>"
OWN = f"""
def step(x, u, p, space):
    new = (1 - u.distance) * p.beta * x.S * (x.I + 0.1 * space.inflow(x.I)) / 1000
    return {{"S": x.S - new, "I": 0.8 * x.I + new}}

towns = epilib.Problem(
    step,
    epilib.Regions({{"a": 1000, "b": 2000}}, [("a", "b")], names={{"b": {MARKUP!r}}}),
    steps=30,
    initial={{"S": 1000, "I": {{"a": 10}}}},
    parameters={{"beta": 0.4}},
    controls={{"distance": epilib.Control(upper=0.5, price=500)}},
    cost=lambda x, p: x.I,
    meanings={{"beta": ({MARKUP!r}, "per day")}},
)
"""
FLU = """
def rates(x, u, p, space):
    new = (1 - u.distance) * p.beta * x.S * x.I / 1000
    return {"S": -new - u.vaccinate * x.S, "I": new - p.gamma * x.I}

flu = epilib.Problem(
    epilib.ODE(rates, dt=0.5),
    steps=60,
    initial={"S": 990, "I": 10},
    parameters={"beta": 0.6, "gamma": 0.2},
    controls={
        "distance": epilib.Control(upper=0.4, price=500),
        "vaccinate": epilib.Control(upper=0.005, price=1000),
    },
    cost=lambda x, p: x.I,
    budgets={"doses": epilib.Budget(lambda x, u, p, space: u.vaccinate * x.S, total=30)},
    meanings={"time": ("time", "days"), "cases": "days of illness"},
)
"""
CELLS = [
    "import epilib",
    "epilib.explore(epilib.papers.sis_cell.problem())",
    "epilib.explore(epilib.papers.covid_regions.problem())",
    OWN + "epilib.explore(towns)",
    FLU + "epilib.explore(flu, infected=['I'], transmission=['beta'])",
]


# Starting JupyterLab takes longer than most tests, so `--dist loadgroup` gives them one worker.
pytestmark = pytest.mark.xdist_group("browser")


@contextlib.contextmanager
def open_notebook():
    with lab(CELLS, needs_browser(), (1280, 720)) as (page, folder):
        errors = []
        page.on("pageerror", lambda error: errors.append(error.stack))
        expect(page.locator(".epilib")).to_have_count(4)
        yield page, folder
        assert [stack for stack in errors if "blob:" in stack] == []  # the widget's own script


@pytest.fixture(scope="module")
def shared():
    with contextlib.ExitStack() as stack:
        yield SimpleNamespace(stack=stack, notebook=None)


@pytest.fixture
def notebook(shared):
    """The page and its folder. Tests share them, unless an earlier one has closed the panels."""
    if shared.notebook is None or not shared.notebook[0].locator(".epilib").count():
        shared.notebook = None
        shared.stack.close()
        shared.notebook = shared.stack.enter_context(open_notebook())
    shared.notebook[0].evaluate("jupyterapp.shell.collapseLeft()")
    return shared.notebook


def fresh(notebook, number):
    panel = notebook[0].locator(".epilib").nth(number)
    panel.locator(".tabs button").first.click()
    press(panel, "Reset")
    if panel.locator(".map").count():  # Reset leaves the view as it is
        press(panel, "see curves")
        panel.get_by_label("per head").uncheck()
    panel.get_by_label("compartment", exact=True).select_option("I")
    expect(panel).to_have_attribute("aria-busy", "false")
    return panel


def own(**changes):
    exec(OWN, names := {"epilib": epilib})
    return names["towns"].replace(**changes)


def press(panel, name):
    panel.get_by_role("button", name=name).click()


def downloaded(panel, name):
    with panel.page.expect_download() as download:
        press(panel, name)
    return pd.read_csv(download.value.path(), encoding="utf-8-sig")


def value(locator):
    return float(locator.inner_text().replace(",", "").replace("−", "-"))


def assert_shows(panel, problem):
    """Once it is no longer busy, the panel shows what `solve` and `simulate` give."""
    expect(panel).to_have_attribute("aria-busy", "false")
    best, without = epilib.solve(problem).attrs, epilib.simulate(problem).attrs
    assert value(panel.locator(".objective")) == pytest.approx(best["objective"], rel=1e-6)
    averted = without["cases"] - best["cases"]
    assert value(panel.locator(".averted")) == pytest.approx(averted, rel=1e-4)


def click_cell(panel, row, column):
    cells = panel.locator(".cells").last
    side = cells.bounding_box()["width"] / 10
    cells.click(position={"x": (column - 0.5) * side, "y": (row - 0.5) * side})


def type_in(panel, name, text):
    box = panel.get_by_label(f"value of {name}", exact=True)
    box.fill(text)
    box.press("Enter")


def test_the_server_wants_its_token(notebook):
    stranger = notebook[0].context.browser.new_context()
    address = notebook[0].url.split("/lab")[0]
    assert stranger.request.get(f"{address}/api/contents").status == 403
    stranger.close()


def test_a_slider_and_clicks_give_the_objective_of_solve_and_the_run_is_kept(notebook):
    panel = fresh(notebook, 0)
    expect(panel.locator(".objective")).to_have_text("3,163.241")
    slider = panel.get_by_label("beta", exact=True)
    slider.click(position={"x": 0.6 * slider.bounding_box()["width"], "y": 5})
    beta = float(panel.get_by_label("value of beta").input_value())
    assert 1.2e-4 < beta < 2.5e-4
    assert_shows(panel, sis_cell.problem(beta=beta))

    panel.get_by_role("button", name="move outbreak").click()
    click_cell(panel, 2, 9)
    assert_shows(panel, sis_cell.problem(beta=beta, source=(2, 9)))
    panel.get_by_role("button", name="protected").click()
    click_cell(panel, 5, 6)
    problem = sis_cell.problem(beta=beta, source=(2, 9), patch=[(5, 5), (5, 6)])
    assert_shows(panel, problem)

    press(panel, "Code and files")
    press(panel, "Keep this run")
    expect(panel.get_by_text("sis_cell-001.nc")).to_be_visible()
    exec(panel.locator(".kept pre").inner_text(), names := {})
    xr.testing.assert_allclose(names["result"], epilib.solve(problem))
    xr.testing.assert_allclose(names["result"], epilib.load(notebook[1] / "runs/sis_cell-001.nc"))
    type_in(panel, "theta", "0.004")
    expect(panel.locator(".kept pre")).to_contain_text("theta=0.004")
    expect(panel.get_by_text("sis_cell-001.nc")).to_be_hidden()  # that file is of another run


def test_the_maps_show_the_chosen_step_on_one_scale(notebook):
    panel = fresh(notebook, 0)
    panel.get_by_label("compartment", exact=True).select_option("S")
    panel.get_by_role("button", name="see curves").click()
    click_cell(panel, 5, 4)
    expect(panel.get_by_text("Susceptible in cell (5, 4) (people)")).to_be_visible()
    panel.get_by_label("time", exact=True).fill("299")
    panel.get_by_label("time", exact=True).press("ArrowUp")  # which the notebook must not take
    expect(panel.locator(".step")).to_have_text("step 300 of 900")
    runs = epilib.simulate(sis_cell.problem()), epilib.solve(sis_cell.problem())
    read = "c => [...c.getContext('2d').getImageData(0, 0, 10, 10).data]"
    for run, canvas in zip(runs, panel.locator("canvas").all(), strict=True):
        expected = colormaps["Blues"](run.S.sel(time=300).values / 50, bytes=True)
        np.testing.assert_allclose(canvas.evaluate(read), expected.ravel(), atol=3)
    panel.get_by_role("button", name="Play").click()
    expect(panel.locator(".step")).not_to_have_text("step 300 of 900")
    panel.get_by_label("time", exact=True).click()  # taking the slider stops the play
    expect(panel.get_by_role("button", name="Play")).to_be_visible()


def test_a_drag_is_busy_and_solves_only_its_first_and_last_values(notebook):
    panel = fresh(notebook, 0)
    busy, shown = panel.evaluate(
        """async (panel) => {
            const [slider, shown] = [panel.querySelector("[aria-label=alpha]"), []];
            const note = () => shown.push(panel.querySelector(".objective").textContent);
            const figures = panel.querySelector(".objective");
            new MutationObserver(note).observe(figures, { childList: true });
            for (let notch = 310; notch <= 400; notch++) {
                slider.value = notch;
                slider.dispatchEvent(new Event("input"));
            }
            const busy = panel.querySelector(".status").textContent;
            while (panel.ariaBusy === "true") await new Promise(requestAnimationFrame);
            return [busy, shown];
        }"""
    )
    assert (busy, len(shown)) == ("solving…", 2)
    expect(panel.get_by_label("value of alpha")).to_have_value("0.00431")
    assert_shows(panel, sis_cell.problem(alpha=0.00431))


def test_an_impossible_setting_gives_a_message_and_keeps_the_picture(notebook):
    panel = fresh(notebook, 0)
    type_in(panel, "first_cases", "70")
    expect(panel.get_by_role("alert")).to_contain_text("more than the source's population")
    expect(panel.get_by_role("status")).to_have_text("not solved")
    assert_shows(panel, sis_cell.problem())
    type_in(panel, "population", "80")
    assert_shows(panel, sis_cell.problem(first_cases=70, population=80))
    expect(panel.locator(".message")).to_be_hidden()


def test_ticks_and_the_willingness_to_pay_drive_the_icer_table(notebook):
    panel, problem = fresh(notebook, 1), covid_regions.problem()
    expect(panel.get_by_text("Stand-in values")).to_be_visible()
    press(panel, "Cost-effectiveness")
    expect(panel.locator("tbody tr")).to_have_count(5)
    box = panel.get_by_label("value of willingness to pay")
    first = box.input_value()
    panel.get_by_role("checkbox", name=re.compile("^v ")).uncheck()
    assert_shows(panel, problem.replace(use=["u", "w", "theta"]))
    options = {"u": ["u"], "u+w": ["u", "w"], "u+w+theta": ["u", "w", "theta"]}
    table = epilib.icer(epilib.strategies(problem, options))
    expect(panel.locator("tbody td:first-child")).to_have_text(list(table.strategy))
    costs = [value(cell) for cell in panel.locator("tbody td:nth-child(2)").all()]
    assert costs == pytest.approx(list(table.cost), rel=1e-3)
    expect(box).to_have_value(first)
    expect(panel.locator(".economics")).to_contain_text(table.attrs["split"])
    np.testing.assert_allclose(downloaded(panel, "Download CSV").icer, table.icer)
    assert panel.locator(".economics").evaluate("box => box.scrollWidth <= box.clientWidth")
    for willingness in (0.9 * table.icer.min(), 1.1 * table.icer.max()):
        type_in(panel, "willingness to pay", str(willingness))
        expect(panel.locator(".verdict b")).to_have_text(epilib.best_strategy(table, willingness))


def test_an_own_model_is_explored_and_its_names_stay_text(notebook):
    panel = fresh(notebook, 2)
    region = panel.locator(".region").nth(1)
    for mode in ("see curves", "move outbreak", "where distance acts"):
        panel.get_by_role("button", name=mode).click()
        region.click()
    assert_shows(panel, own(initial_I={"b": 10}, distance_where=["a"]))
    expect(panel.get_by_text(f"Infected in {MARKUP}")).to_be_visible()
    expect(panel.locator(".meaning").first).to_have_text(f"{MARKUP} (per day)")
    panel.get_by_label("per head").check()
    panel.get_by_label("time", exact=True).fill("0")
    expect(panel.locator(".readout")).to_contain_text("0.005 without control")
    assert downloaded(panel, "Maps as CSV").name.tolist() == ["a", MARKUP]
    press(panel, "Code and files")
    expect(panel.locator(".kept pre")).to_contain_text("given = towns")
    assert notebook[0].locator("#injected").count() == 0


def test_a_pinned_run_is_compared_and_downloaded(notebook):
    panel = fresh(notebook, 0)
    press(panel, "Pin this run")
    type_in(panel, "alpha", "0.003")
    expect(panel.locator(".differs td")).to_have_text(["alpha", "0.002", "0.003"])
    runs = [epilib.solve(sis_cell.problem(alpha=alpha)) for alpha in (0.002, 0.003)]
    cells = panel.locator(".pinned tr").nth(1).locator("td + td").all()
    assert [*map(value, cells)] == pytest.approx([run.objective for run in runs], rel=1e-5)
    expect(panel.locator(".states .box .dotted")).to_have_count(1)
    press(panel, "see curves")
    click_cell(panel, 5, 5)
    table = downloaded(panel, "Download CSV")
    for run, role in zip(runs, ["pinned run", "with control"], strict=True):
        np.testing.assert_allclose(
            table[f"Infected in cell (5, 5) (people), {role}"], run.I[:, 4, 4]
        )
    press(panel, "Unpin")
    expect(panel.locator(".pinned")).to_be_empty()


def test_either_optimum_and_a_figure_can_be_shown(notebook):
    panel = fresh(notebook, 0)
    type_in(panel, "control_weight", "3")
    assert_shows(panel, problem := sis_cell.problem(control_weight=3))
    panel.get_by_label("optimum").select_option("1")
    expect(panel).to_have_attribute("aria-busy", "false")
    [other] = json.loads(epilib.solve(problem).other_optima)
    assert value(panel.locator(".objective")) == pytest.approx(other, rel=1e-6)
    panel.get_by_label("figure").select_option("Figure 3: S, with travel blocked")
    assert_shows(panel, sis_cell.problem(cost="printed"))
    expect(panel.get_by_label("compartment", exact=True)).to_have_value("S")
    expect(panel.get_by_text("This is the figure's run.")).to_be_visible()
    type_in(panel, "d", "0.0002")
    expect(panel.get_by_text("Changed from the figure's run.")).to_be_visible()
    assert_shows(fresh(notebook, 0), sis_cell.problem())


def test_covid_explains_its_cost_names_its_controls_in_full_and_downloads_a_figure(notebook):
    panel = fresh(notebook, 1)
    expect(panel.locator("header")).to_contain_text("counted apart from J")
    is_cut = "e => e.scrollWidth > e.clientWidth + 1 || e.scrollHeight > e.clientHeight + 2"
    captions = panel.locator(".controls figcaption").all()
    assert [caption.evaluate(is_cut) for caption in captions] == [False] * 4
    with panel.page.expect_download() as download:
        press(panel, "Download PDF")
    assert download.value.suggested_filename == "covid_regions-figure.pdf"
    assert download.value.path().read_bytes().startswith(b"%PDF")


def test_the_equations_follow_the_settings(notebook):
    panel = fresh(notebook, 3)
    press(panel, "Equations")
    equations = panel.locator(".equations")
    expect(equations).to_contain_text("= 30, minimise")
    type_in(panel, "steps", "40")  # of half a day each
    expect(equations).to_contain_text("= 20, minimise")


def test_reset_restores_a_stretched_range(notebook):
    panel = fresh(notebook, 2)
    type_in(panel, "distance_price", "1e9")
    assert fresh(notebook, 2).get_by_label("distance_price", exact=True).input_value() == "300"
    panel.get_by_label("distance_price", exact=True).press("End")
    expect(panel.get_by_label("value of distance_price")).to_have_value("500000")


def test_places_are_chosen_by_keyboard(notebook):
    panel, keyboard = fresh(notebook, 0), notebook[0].keyboard
    panel.get_by_role("button", name="see curves").press("Enter")
    click_cell(panel, 5, 5)
    notebook[0].mouse.move(0, 0)
    expect(panel).to_have_attribute("aria-busy", "false")
    panel.get_by_role("button", name="see curves").focus()
    for key in ["Tab", "Enter", "Tab", "Tab", "ArrowUp", "ArrowUp", "ArrowRight", "Enter"]:
        keyboard.press(key)  # to "move outbreak", on to the maps, and to a cell
    expect(panel.locator(".readout")).to_contain_text("cell (3, 6)")
    assert_shows(panel, sis_cell.problem(source=(3, 6)))
    towns = fresh(notebook, 2)
    towns.get_by_label("place", exact=True).select_option(label="a")
    expect(towns.get_by_text("Infected in a", exact=True)).to_be_visible()


def test_one_population_shows_r0_its_own_time_and_its_limit(notebook):
    panel = fresh(notebook, 3)
    expect(panel.locator(".map")).to_have_count(0)
    expect(panel.get_by_text("days of illness averted")).to_be_visible()
    type_in(panel, "beta", "0.5")
    expect(panel.locator(".r0")).to_have_text("2.5")
    panel.get_by_label("time", exact=True).fill("3")
    expect(panel.locator(".step")).to_have_text("time 1.5 of 30 days")
    expect(panel.locator(".controls .chart").last.locator("text").nth(1)).to_contain_text("0.00")
    press(panel, "Limits")
    exec(FLU, names := {"epilib": epilib})
    price = epilib.solve(names["flu"].replace(beta=0.5)).doses_shadow_price.item()
    expect(panel.locator(".limits")).to_contain_text(f"of 30. Shadow price {price:.4g}")
    used = downloaded(panel, "Download CSV")["doses: use so far, with control"]
    assert used.iloc[-1] == pytest.approx(30, rel=1e-4)


@pytest.mark.parametrize("sidebar", ["expandLeft", "collapseLeft"])
def test_it_fits_a_small_screen(notebook, sidebar):
    page = notebook[0]
    page.evaluate(f"jupyterapp.shell.{sidebar}()")
    for number in range(4):
        panel = fresh(notebook, number)
        panel.evaluate("panel => panel.scrollIntoView({block: 'center'})")
        expect(panel).to_be_in_viewport(ratio=0.999)
        clipped = """panel => [...panel.querySelectorAll(".figures *, .charts, .pictures")].filter(
            (e) => e.clientWidth && e.scrollWidth > e.clientWidth + 1).map((e) => e.className)"""
        assert panel.evaluate(clipped) == []


def test_without_its_kernel_a_panel_says_so_and_a_saved_notebook_shows_pictures(notebook):
    (page, folder), panel = notebook, fresh(notebook, 2)
    stills = page.locator(".epilib-still img")
    expect(stills).to_have_count(4)
    expect(stills.nth(2)).to_be_hidden()
    type_in(panel, "beta", "0.9")
    assert_shows(panel, own(beta=0.9))
    before = stills.nth(2).get_attribute("src")
    type_in(panel, "beta", "0.5")
    expect(stills.nth(2)).not_to_have_attribute("src", before)  # the picture follows the panel
    page.evaluate("jupyterapp.shell.currentWidget.context.save()")
    page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")

    expect(panel.get_by_role("status")).to_have_text("no kernel")
    expect(panel.get_by_role("alert")).to_contain_text("lost its kernel")
    expect(panel.get_by_label("beta", exact=True)).to_be_disabled()
    panel.get_by_label("time", exact=True).fill("7")
    expect(panel.locator(".step")).to_have_text("step 7 of 30")

    saved = nbformat.read(folder / "explore.ipynb", 4).cells[3].outputs[-1].data["image/png"]
    assert saved not in before
    page.evaluate("jupyterapp.shell.currentWidget.dispose()")
    page.evaluate(
        """jupyterapp.commands.execute("docmanager:open", {
            path: "explore.ipynb", kernelPreference: { shouldStart: false, canStart: false }
        }).then(() => null)"""
    )
    expect(page.locator(".epilib")).to_have_count(0)
    expect(page.locator(".jp-OutputArea img:visible")).to_have_count(4)
    expect(page.get_by_text("Loading widget").locator("visible=true")).to_have_count(0)
