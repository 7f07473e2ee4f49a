"""Figures show the numbers that they are given, and users' text stays text."""

import warnings

import numpy as np
import pandas as pd
import pytest
from models import own, small

import epilib
from epilib import papers, plot
from epilib.plot import style


def test_snapshots_share_one_scale_with_row_1_on_top():
    run = epilib.simulate(small("sis_cell"))
    images = [axes.images[0] for axes in plot.maps(run, "I", [0, 30]).axes if axes.images]
    assert [image.get_clim() for image in images] == [(0, run.I.sel(time=30).max())] * 2
    assert images[0].get_array()[2, 0] == 10
    assert images[0].axes.get_ylim() == (3.5, 0.5)


def test_provinces_are_drawn_by_their_outlines():
    problem = small("sirs_threshold")
    shapes = (
        plot.maps(epilib.simulate(problem), "I", [0], space=problem.space).axes[0].collections[0]
    )
    areas = np.array([np.prod(path.get_extents().size) for path in shapes.get_paths()])
    assert shapes.get_array().tolist() == [0, 0, 0, 100, 0, 0, 0, 0, 0]
    assert areas.argmax() == 2  # Settat
    assert areas[3] < areas[2] / 10  # Casablanca is small, and on the coast in the north
    assert shapes.get_paths()[3].get_extents().y0 > shapes.get_paths()[8].get_extents().y1


def test_curves_and_controls():
    run = epilib.solve(own())
    np.testing.assert_array_equal(
        plot.curves(run, "I", "b").axes[0].lines[0].get_ydata(), run.I.sel(region="b")
    )
    np.testing.assert_allclose(
        plot.curves(run, "E").axes[0].lines[0].get_ydata(), run.E.sum("region")
    )
    vaccine = plot.controls(run).axes[1]
    np.testing.assert_array_equal(vaccine.lines[2].get_ydata(), run.vaccine.sel(region="c")[:-1])


def test_a_held_control_is_drawn_as_steps_up_to_the_final_time():
    problem = epilib.Problem(
        lambda x, u, p, space: {"I": (1 - u.held - u.free) * x.I},
        steps=4,
        initial={"I": 1},
        controls={"held": epilib.Control(hold=2), "free": epilib.Control()},
        cost=lambda x, p: x.I,
    )
    values = epilib.ByTime([0.1, 0.1, 0.3, 0.3])
    figure = plot.controls(epilib.simulate(problem, {"held": values, "free": values}))
    held, free = (axes.lines[0] for axes in figure.axes)
    corners = held.get_path().vertices.tolist()
    assert [2, 0.1] in corners and [2, 0.3] in corners and corners[-1] == [4, 0.3]
    assert free.get_path().vertices.tolist() == [[0, 0.1], [1, 0.1], [2, 0.3], [3, 0.3]]


def test_tornado_puts_the_largest_on_top():
    axes = plot.tornado(pd.DataFrame({"scaled": {"a": 10.0, "b": -50.0, "c": 0.0}})).axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["a", "b"]
    assert [bar.get_width() for bar in axes.patches] == [1, -5, -1, 5]


def test_names_with_dollar_signs_and_underscores_stay_text():
    names = [r"$\frac{$ 5", "_first $1 to $2"]
    plane = plot.plane(pd.DataFrame({"strategy": names, "cost": [0, 1], "effect": [0, 1]}), 2)
    assert [text.get_text() for text in plane.axes[0].texts] == names
    curves = plot.curves(dict.fromkeys(names, epilib.simulate(own())), title=names[0])
    assert [text.get_text() for text in curves.legends[0].texts] == names
    tornado = plot.tornado(pd.DataFrame({"scaled": [1.0, 2.0]}, names))
    for figure in (plane, curves, tornado, plot.layout(epilib.Regions(names, [names]))):
        assert figure._repr_png_().startswith(b"\x89PNG")


def test_bad_input():
    run = epilib.simulate(own(), times=[0, 60])
    with pytest.raises(ValueError, match="times has step 30"):
        plot.maps(run, times=[30])
    with pytest.raises(ValueError, match="no variable 'X'"):
        plot.curves(run, "X")
    with pytest.raises(ValueError, match="no controls"):
        plot.controls(run)
    with pytest.raises(ValueError, match="give a result of simulate or solve"):
        plot.curves([run, run])
    with pytest.raises(ValueError, match="u has no curve for each place"):
        plot.curves(epilib.solve(small("sis_cell")), "u")


def test_one_population_is_drawn_in_its_own_time_and_words():
    problem = epilib.Problem(
        epilib.ODE(lambda x, u, p, space: {"I": -u.treat * x.I, "R": u.treat * x.I}, dt=0.1),
        steps=20,
        initial={"I": 10, "R": 0},
        controls={"treat": epilib.Control(price=30)},
        cost=lambda x, p: x.I,
        meanings={"time": ("time", "days"), "I": ("ill", "people"), "treat": ("cures", "per day")},
    )
    run = epilib.solve(problem)
    curve, control = plot.curves(run).axes[0], plot.controls(run).axes[0]
    np.testing.assert_array_equal(curve.lines[0].get_xydata().T, [problem.times, run.I])
    np.testing.assert_array_equal(control.lines[0].get_ydata(), run.treat[:-1])
    assert (curve.get_xlabel(), curve.get_ylabel()) == ("time (days)", "ill (people)")
    assert (control.get_title(), control.get_ylabel()) == ("treat: cures", "treat (per day)")
    together = plot.curves(run, ["I", "R"], by="run").legends[0]
    assert [text.get_text() for text in together.texts] == ["ill (people)", "Removed"]
    for draw in (lambda: plot.maps(run), lambda: plot.layout(problem.space)):
        with pytest.raises(ValueError, match=r"no map; draw its results with plot\.curves"):
            draw()


def named(names):
    towns = own().space
    links = towns.links.itertuples(index=False)
    return own(
        space=epilib.Regions(towns.population, links, names=dict(zip("abc", names, strict=True)))
    )


def test_regions_go_by_name_even_if_two_share_one():
    run = epilib.solve(named(["Salem", "Salem", "Llanfairpwllgwyngyllgogerychwyrndrobwll"]))
    for figure in (plot.curves(run, "I", ["a", "b"]), plot.controls(run)):
        assert [t.get_text() for t in figure.legends[0].texts][:2] == ["Salem (a)", "Salem (b)"]
    tile = plot.maps(run, times=[0]).axes[0].texts[2].get_text()
    assert tile.startswith("Llanfair") and tile.endswith("…")


def test_per_head_says_what_it_divides_by():
    problem = own()
    run = epilib.simulate(problem)
    for space, heads, label in [
        (problem.space, 9000, "Infected per head"),
        (None, 9020, "Infected, as a share of S + E + I + R"),
    ]:
        tiles, bar = plot.maps(run, "I", [0], space=space, per_head=True).axes
        assert tiles.collections[0].get_array().tolist() == [20 / heads, 0, 0]
        assert bar.get_ylabel() == label
    people = plot.maps(epilib.simulate(small("covid_regions")), "I", [0], per_head=True)
    assert people.axes[1].get_ylabel().endswith("+ R")  # and no animals


@pytest.mark.parametrize("names", ["I", ["S", "I"]])
def test_a_long_legend_stays_on_the_figure(names):
    run = epilib.simulate(own())
    figure = plot.curves({f"{k} " + "a very long label " * 5: run for k in range(16)}, names)
    figure.draw_without_rendering()
    box = figure.legends[0].get_window_extent()
    assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
    assert not any(box.overlaps(axes.bbox) for axes in figure.axes)


def test_chinese_names_use_an_installed_font():
    if not style._cjk_fonts():
        pytest.skip("no font with Chinese letters is installed")
    with warnings.catch_warnings(action="error"):  # matplotlib warns of each missing letter
        assert plot.maps(epilib.simulate(named(["北京", "上海", "广州"])))._repr_png_()


def test_the_economic_plots_name_what_is_counted():
    table = epilib.strategies(small("sis_cell"))
    effect = "illness in the protected cells averted (person-steps)"
    assert plot.plane(table).axes[0].get_xlabel() == effect
    shares = pd.DataFrame({"a": [1.0, 0.0], "b": [0.0, 1.0]})
    shares.attrs = table.attrs
    assert plot.acceptability(shares).axes[0].get_xlabel().replace("\n", " ").endswith(effect)


@pytest.mark.parametrize("key", papers.KEYS)
def test_every_name_of_a_paper_has_a_meaning_and_a_unit(key):
    problem = small(key)
    names = {*problem.parameters, *problem.controls, *problem.initial, "cases", "spending"}
    assert {name for name, meaning in problem.meanings.items() if all(meaning)} == names


@pytest.mark.filterwarnings("error")
def test_a_line_that_would_hide_another_is_dashed():
    run = epilib.simulate(epilib.papers.sir_vaccination.problem())
    run["I"] = run.I.where(run.time < 700)  # like a product with a control, it has no last value
    lines = plot.curves(run, "I", [(1, 1), (4, 5), (5, 4)]).axes[0].lines  # the last two are equal
    assert [line.get_linestyle() for line in lines] == ["-", "-", "--"]


def test_small_values_are_written_with_decimals():
    run = epilib.simulate(epilib.papers.sir_vaccination.problem())
    written = [float(text.get_text()) for text in plot.maps(run, "R", [700]).axes[0].texts]
    assert written == pytest.approx(run.R[-1].values.ravel(), abs=0.05 * run.R.values.max())
    assert len(set(written)) > 5


def test_outlines_are_numbered_and_time_need_not_be_the_first_dimension():
    problem = epilib.papers.sirs_threshold.problem()
    run = epilib.simulate(problem)
    run["fall"] = run.S[0] - run.S
    figure = plot.maps(run, "fall", [200], space=problem.space)
    np.testing.assert_array_equal(figure.axes[0].collections[0].get_array(), run.fall[:, -1])
    assert [text.get_text() for text in figure.axes[0].texts] == list("123456789")
    assert figure.legends[0].texts[3].get_text() == "4  Casablanca"
