"""The explorer as a user meets it: in JupyterLab, with a mouse and a keyboard."""

import numpy as np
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
    epilib.Regions(["a", {MARKUP!r}], [("a", {MARKUP!r})]),
    steps=30,
    initial={{"S": 1000, "I": {{"a": 10}}}},
    parameters={{"beta": 0.4}},
    controls={{"distance": epilib.Control(upper=0.5, price=500)}},
    cost=lambda x, p: x.I,
)
"""
CELLS = [
    "import epilib",
    "epilib.explore(epilib.papers.sis_cell.problem())",
    "epilib.explore(epilib.papers.covid_regions.problem())",
    OWN + "epilib.explore(towns)",
]


@pytest.fixture(scope="module")
def notebook():
    with lab(CELLS, needs_browser()) as (page, folder):
        errors = []
        page.on("pageerror", lambda error: errors.append(error.stack))
        expect(page.locator(".epilib")).to_have_count(3)
        yield page, folder
        assert [stack for stack in errors if "blob:" in stack] == []  # the widget's own script


def fresh(notebook, number):
    panel = notebook[0].locator(".epilib").nth(number)
    panel.get_by_role("button", name="Reset").click()
    expect(panel).to_have_attribute("aria-busy", "false")
    return panel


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

    panel.get_by_role("button", name="Keep this run").click()
    exec(panel.locator(".kept pre").inner_text(), names := {})
    xr.testing.assert_allclose(names["result"], epilib.solve(problem))
    xr.testing.assert_allclose(names["result"], epilib.load(notebook[1] / "runs/sis_cell-001.nc"))


def test_the_maps_show_the_chosen_step_on_one_scale(notebook):
    panel = fresh(notebook, 0)
    panel.get_by_label("compartment").select_option("S")
    panel.get_by_role("button", name="see curves").click()
    click_cell(panel, 5, 4)
    expect(panel.get_by_text("Susceptible in cell (5, 4)")).to_be_visible()
    panel.get_by_label("time").fill("299")
    panel.get_by_label("time").press("ArrowUp")  # which the notebook must not take
    expect(panel.locator(".step")).to_have_text("step 300 of 900")
    runs = epilib.simulate(sis_cell.problem()), epilib.solve(sis_cell.problem())
    read = "c => [...c.getContext('2d').getImageData(0, 0, 10, 10).data]"
    for run, canvas in zip(runs, panel.locator("canvas").all(), strict=True):
        expected = colormaps["Blues"](run.S.sel(time=300).values / 50, bytes=True)
        np.testing.assert_allclose(canvas.evaluate(read), expected.ravel(), atol=3)
    panel.get_by_role("button", name="Play").click()
    expect(panel.locator(".step")).not_to_have_text("step 300 of 900")
    panel.get_by_label("time").click()  # taking the slider stops the play
    expect(panel.get_by_role("button", name="Play")).to_be_visible()


def test_a_drag_is_busy_and_solves_only_its_first_and_last_values(notebook):
    panel = fresh(notebook, 0)
    busy, shown = panel.evaluate(
        """async (panel) => {
            const [slider, shown] = [panel.querySelector("[aria-label=alpha]"), []];
            const note = () => shown.push(panel.querySelector(".objective").textContent);
            const figures = panel.querySelector(".figures");
            new MutationObserver(note).observe(figures, { childList: true });
            for (let notch = 310; notch <= 400; notch++) {
                slider.value = notch;
                slider.dispatchEvent(new Event("input"));
            }
            const busy = panel.querySelector(".busy").textContent;
            while (panel.ariaBusy === "true") await new Promise(requestAnimationFrame);
            return [busy, shown];
        }"""
    )
    assert (busy, len(shown)) == ("Solving…", 2)
    expect(panel.get_by_label("value of alpha")).to_have_value("0.00431")
    assert_shows(panel, sis_cell.problem(alpha=0.00431))


def test_an_impossible_setting_gives_a_message_and_keeps_the_picture(notebook):
    panel = fresh(notebook, 0)
    type_in(panel, "first_cases", "70")
    expect(panel.get_by_role("alert")).to_contain_text("more than the source's population")
    assert_shows(panel, sis_cell.problem())
    type_in(panel, "population", "80")
    assert_shows(panel, sis_cell.problem(first_cases=70, population=80))
    expect(panel.locator(".message")).to_be_hidden()


def test_ticks_and_the_willingness_to_pay_drive_the_icer_table(notebook):
    panel, problem = fresh(notebook, 1), covid_regions.problem()
    expect(panel.get_by_text("Stand-in values")).to_be_visible()
    expect(panel.locator("tbody tr")).to_have_count(5)
    panel.get_by_role("checkbox", name="v", exact=True).uncheck()
    assert_shows(panel, problem.replace(use=["u", "w", "theta"]))
    options = {"u": ["u"], "u+w": ["u", "w"], "u+w+theta": ["u", "w", "theta"]}
    table = epilib.icer(epilib.strategies(problem, options))
    expect(panel.locator("tbody td:first-child")).to_have_text(list(table.strategy))
    costs = [value(cell) for cell in panel.locator("tbody td:nth-child(2)").all()]
    assert costs == pytest.approx(list(table.cost), rel=1e-3)
    for willingness in (0.9 * table.icer.min(), 1.1 * table.icer.max()):
        type_in(panel, "willingness to pay per case", str(willingness))
        expect(panel.locator(".verdict b")).to_have_text(epilib.best_strategy(table, willingness))


def test_an_own_model_is_explored_and_its_names_stay_text(notebook):
    panel = fresh(notebook, 2)
    exec(OWN, names := {"epilib": epilib})
    region = panel.locator(".region").nth(1)
    for mode in ("see curves", "move outbreak", "where distance acts"):
        panel.get_by_role("button", name=mode).click()
        region.click()
    assert_shows(panel, names["towns"].replace(initial_I={MARKUP: 10}, distance_where=["a"]))
    expect(panel.get_by_text(f"Infected in {MARKUP}")).to_be_visible()
    panel.get_by_role("button", name="Keep this run").click()
    expect(panel.locator(".kept pre")).to_contain_text("given = towns")
    assert notebook[0].locator("#injected").count() == 0
