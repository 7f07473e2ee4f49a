"""Figures show the numbers that they are given, and users' text stays text."""

import numpy as np
import pandas as pd
import pytest
from models import own, small

import epilib
from epilib import plot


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
