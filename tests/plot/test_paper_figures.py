"""The usual figures of a paper are true to hand-solved cases, and fit in a user's own axes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import epilib
from epilib import plot


def reinfection(x, u, p, space):
    """SIS in which the infected raise transmission: R₀ = β, and β·(1 + 3·I)·(1 − I) = 1 if endemic.

    So the fold is at I = 1/3, where β = 3/4.
    """
    return {"I": (1 - u.a) * p.beta * (1 + 3 * x.I) * (1 - x.I) * x.I - (p.gamma + u.b) * x.I}


@pytest.fixture(scope="module")
def problem():
    return epilib.Problem(
        epilib.ODE(reinfection, dt=0.1),
        steps=10,
        initial={"I": 0.01},
        parameters={"beta": 2, "gamma": 1},
        controls={name: epilib.Control(upper=0.5, price=0.1) for name in "ab"},
        cost=lambda x, p: x.I,
    )


@pytest.fixture(scope="module")
def found(problem):
    """Equilibria at two values of β = 2·R₀, which both lie outside the bistable range."""
    return epilib.equilibria(problem.replace(gamma=2), "I", transmission="beta", beta=[0.9, 2.9])


@pytest.fixture(scope="module")
def runs(problem):
    return {"both": epilib.solve(problem), "b only": epilib.solve(problem.replace(use=["b"]))}


def endemic_lines(figure):
    """Return the points of the endemic branches, by line style."""
    points = {}
    for line in figure.axes[0].lines:
        if line.get_ydata().any():
            points.setdefault(line.get_linestyle(), []).extend(line.get_xydata())
    return {style: np.array(rows) for style, rows in points.items()}


def test_the_branches_meet_at_the_fold_and_at_the_threshold(found, tmp_path):
    assert found.reproduction_number.values == pytest.approx([0.45, 1.45, 1.45])
    found.to_netcdf(tmp_path / "found.nc", engine="h5netcdf")
    figure = plot.equilibria(xr.load_dataset(tmp_path / "found.nc", engine="h5netcdf"))
    assert figure.axes[0].get_xlabel() == "$R_{0}$"
    lines = endemic_lines(figure)
    for number, infected in (lines["-"].T, lines["--"].T):
        assert number * (1 + 3 * infected) * (1 - infected) == pytest.approx(1)
        assert number[0] == pytest.approx(3 / 4, abs=2e-5)
        assert infected[0] == pytest.approx(1 / 3, abs=3e-3)
    assert lines["--"][-1] == pytest.approx([1, 0], abs=2e-5)


def test_equilibria_that_the_user_has_changed_are_drawn_as_they_are(found):
    percent = plot.equilibria(found.assign(I=100 * found.I), "I")
    assert endemic_lines(percent)["-"][:, 1].tolist() == [100 * found.I.max()]
    against_beta = plot.equilibria(found.drop_vars("reproduction_number"))
    assert endemic_lines(against_beta)["-"][0, 0] == pytest.approx(1.5, abs=4e-5)


def test_a_parameter_may_be_named_transmission():
    def sis(x, u, p, space):
        return {"I": p.transmission * (1 - x.I) * x.I - x.I}

    problem = epilib.Problem(
        epilib.ODE(sis, dt=0.1), steps=2, initial={"I": 0.01}, parameters={"transmission": 2}
    )
    assert epilib.equilibria(problem, "I", transmission=[2, 4]).I.max() == pytest.approx(0.75)


def test_the_indices_of_r0_are_bars(problem):
    number = epilib.r0(problem, "I", "beta")
    for given in (number, number.indices):
        [axes] = plot.tornado(given).axes
        names = [label.get_text() for label in axes.get_yticklabels()]
        widths = dict(zip(names, [bar.get_width() for bar in axes.patches], strict=True))
        assert widths == pytest.approx({r"$\beta$": 1, r"$\gamma$": -1})
    with pytest.raises(ValueError, match=r"result of epilib\.r0"):
        plot.tornado(problem)


def test_the_contour_of_r0_at_1_is_where_beta_equals_gamma(problem):
    scan = epilib.scan(
        problem.replace,
        beta=[3, 1, 2],
        gamma=[1.5, 2, 2.5],
        keep={"R0": lambda _, problem: float(epilib.r0(problem, "I", "beta"))},
        options={"simulate": True},
        progress=False,
    )
    axes, bar = plot.maps(scan, "R0").axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == (r"$\beta$", r"$\gamma$")
    beta, gamma = axes.collections[-1].get_paths()[0].vertices.T
    assert beta == pytest.approx(gamma, rel=0.05)
    assert [beta.min(), beta.max()] == pytest.approx([1.5, 2.5])
    assert bar.get_ylabel() == "R₀"
    axes, _ = plot.maps(scan, "R0", level=1.5).axes
    beta, gamma = axes.collections[-1].get_paths()[0].vertices.T
    assert beta == pytest.approx(1.5 * gamma, rel=0.05)
    with pytest.raises(ValueError, match="two lists of numbers"):
        plot.maps(scan.sel(beta=1), "objective")
    with pytest.raises(AttributeError, match=r"plot\.maps"):
        plot.contour(scan)


def test_strategies_are_overlaid_in_the_same_style_in_each_panel(runs):
    figure = plot.controls(runs)
    a, b = (axes.lines for axes in figure.axes)
    assert [text.get_text() for text in figure.legends[0].texts] == list(runs)
    assert len(a) == 1 and a[0].get_color() == b[0].get_color() != b[1].get_color()
    assert b[0].get_linestyle() != b[1].get_linestyle()
    np.testing.assert_array_equal(b[1].get_ydata(), runs["b only"].b[:-1])


def test_each_plot_stays_within_the_axes_that_it_is_given(found, runs):
    cells = xr.Dataset({"I": (["time", "row", "column"], np.ones((1, 2, 2)))}, {"time": [0]})
    scan = xr.Dataset({"y": (["a", "b"], np.eye(2))}, {"a": [0, 1], "b": [0, 1]})
    index = pd.MultiIndex.from_tuples([("peak", "mu")], names=["output", "parameter"])
    calls = [
        (plot.equilibria, found),
        (plot.curves, runs),
        (plot.controls, runs, "b"),
        (plot.maps, cells),
        (plot.maps, scan, "y"),
        (plot.layout, epilib.Grid(2), {"source": (1, 1)}),
        (plot.plane, pd.DataFrame({"strategy": ["a", "b"], "cost": [0, 1], "effect": [0, 1]})),
        (plot.acceptability, pd.DataFrame({"a": [1, 0], "b": [0, 1]})),
        (plot.tornado, pd.DataFrame({"scaled": {"a": 1.0}})),
        (plot.prcc, pd.DataFrame({"prcc": 0.5, "lower": 0.4, "upper": 0.6}, index)),
    ]
    figure, title = Figure((12, 6)), r"$\frac{$ 5"
    for ax, (draw, *arguments) in zip(figure.subplots(2, 5).flat, calls, strict=True):
        ax.set_xlabel("mine")
        assert draw(*arguments, title=title, ax=ax) is figure
        assert ax.has_data() and (ax.get_title(), ax.get_xlabel()) == (title, "mine")
    assert not figure.legends and not figure.texts and figure.get_size_inches().tolist() == [12, 6]
    figure.draw_without_rendering()


def test_one_axes_cannot_hold_several_panels(runs):
    grid = Figure().subplots(1, 2)
    with pytest.raises(ValueError, match="has 2 panels, and ax= holds one"):
        plot.controls(runs, ax=grid[0])
    with pytest.raises(ValueError, match="give one matplotlib Axes"):
        plot.controls(runs, "b", ax=grid)
    assert not grid[0].has_data()
