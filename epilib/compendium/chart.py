"""The chart of the range over which a conclusion holds, drawn from the table of `run_trials`.

It is narrow, so that its text can still be read on a phone.
"""

import math

import pandas as pd
from matplotlib.ticker import PercentFormatter

from epilib.papers.conclusions import Conclusion
from epilib.plot.style import COLOURS, Figure, legend, panels, with_style

WIDTH, ROW_HEIGHT = 4.4, 1.55  # inches
TITLE_LETTERS = 260  # how many fill one inch of height
TICK_LETTERS = 24  # how many fit below a panel, spaces included
SCANS_KEY = (
    "The grey bar marks the paper's setting, as we rebuilt it. A dotted line is a pass mark, and a "
    "dashed curve is a measure that does not decide the verdict. A curve follows the weakest run, "
    "and its band reaches the strongest. The settings are spaced evenly, whatever their values."
)


def chart_name(number: int) -> str:
    """Return the file name of a conclusion's chart, without ".png". The first has no number."""
    return f"conclusions_{number}".removesuffix("_1")


@with_style
def draw_scans(conclusion: Conclusion, trials: pd.DataFrame, title: str) -> Figure:
    """Draw a panel for each scan of one conclusion, with a curve for each of its tests."""
    count = len(conclusion.scans)
    size = (WIDTH, 0.35 + len(title) / TITLE_LETTERS + ROW_HEIGHT * math.ceil(count / 2))
    figure, grid = panels(count, 2, size, title, sharey=True, gridspec_kw={"hspace": 0.1})
    for axes, scan in zip(grid, conclusion.scans, strict=True):
        for test, colour in zip(conclusion.tests_along(scan), COLOURS, strict=False):
            points = trials[(trials.scan == scan.label) & (trials.test == test.label)]
            low, high = points.effects.map(min), points.effects.map(max)
            style = "o-" if test in conclusion.tests else ".--"
            label = f"{test.label} (needs {test.threshold():.0%})"
            axes.plot(points.setting, low, style, color=colour, markersize=3, label=label)
            axes.fill_between(points.setting, low, high, color=colour, alpha=0.15, linewidth=0)
            axes.axhline(test.threshold(), color="0.3", linestyle=":", linewidth=1)
        own = 0 if scan.own is None else scan.values.index(scan.own)
        if scan.own is not None:
            axes.axvline(own, color="0.85", linewidth=6, zorder=0)
        # Label as many settings as fit, and the paper's among them.
        step = math.ceil(len(points) * (points.setting.str.len().max() + 1) / TICK_LETTERS)
        axes.set_xticks(range(own % step, len(points), step))
        axes.set(xlabel=scan.label, xlim=(-0.5, len(points) - 0.5))
        axes.update_datalim([(0, 0)])  # an effect is read against zero
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    legend(figure, *grid[0].get_legend_handles_labels(), below=True)
    return figure
