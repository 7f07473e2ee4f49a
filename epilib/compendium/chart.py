"""The chart of the range over which a conclusion holds, drawn from the table of `run_trials`.

It is narrow, so that its text can still be read on a phone.
"""

import math
from itertools import zip_longest

import pandas as pd
from matplotlib.ticker import PercentFormatter

from epilib.papers.conclusions import Conclusion
from epilib.plot.style import COLOURS, Figure, legend, panels, with_style

WIDTH = 4.4  # inches
MAX_TICKS = 5  # along a scan; more labels would run into each other
SCANS_KEY = (
    "Grey bar: the paper's setting, as we rebuilt it. Dotted line: the least effect that passes. "
    "Solid curves decide the verdict. A band spans the runs."
)


@with_style
def draw_scans(conclusion: Conclusion, trials: pd.DataFrame, title: str) -> Figure:
    """Draw a panel for each scan of one conclusion, with a curve for each of its tests.

    A curve follows the weakest run, and a band reaches up to the strongest. The settings of a scan
    are evenly spaced, whatever their values.
    """
    rows = math.ceil(len(conclusion.scans) / 2)
    figure, grid = panels(rows, 2, (WIDTH, 0.5 + 1.45 * rows), title, sharey=True)
    for axes, scan in zip_longest(grid.flat, conclusion.scans):
        if not scan:
            axes.remove()
            continue
        for test, colour in zip(conclusion.scanned_tests, COLOURS, strict=False):
            points = trials[(trials.scan == scan.label) & (trials.test == test.label)]
            low, high = points.effects.map(min), points.effects.map(max)
            style = "o-" if test in conclusion.tests else ".--"
            axes.plot(points.setting, low, style, color=colour, markersize=3, label=test.label)
            axes.fill_between(points.setting, low, high, color=colour, alpha=0.15, linewidth=0)
            axes.axhline(test.threshold(), color=colour, linestyle=":", linewidth=1)
        if scan.own is not None:
            axes.axvline(scan.values.index(scan.own), color="0.85", linewidth=6, zorder=0)
        axes.set_xticks(range(0, len(points), math.ceil(len(points) / MAX_TICKS)))
        axes.set_xlabel(scan.label)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend(figure, *grid[0, 0].get_legend_handles_labels(), below=True)
    return figure
