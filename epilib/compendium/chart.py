"""The chart of a paper's conclusions, which shows the outcome of each test in each variation."""

import textwrap

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from epilib.plot.style import Figure, panels, with_style

OUTCOME_COLOURS = {
    "passes": "#bfe0f2",
    "fails": "#f6b48b",
    "is undecided": "#f5e7b8",
    "does not apply": "#eeeeee",
}


@with_style
def draw_trials(trials: pd.DataFrame, verdicts: pd.DataFrame, title: str) -> Figure:
    """Draw a panel for each conclusion, from the tables that `papers.conclusions` makes."""
    groups = [own for _, own in trials.groupby("id")]
    columns = [own.test.nunique() for own in groups]
    # In inches: a margin for the labels, and then a fixed size for each column and row.
    size = (2.0 + 1.12 * max(sum(columns), 4.5), 2.5 + 0.24 * trials.variation.nunique())
    figure, grid = panels(len(groups), len(groups), size, title, sharey=True, width_ratios=columns)
    for index, axes in enumerate(grid):
        _draw_conclusion(axes, groups[index])
        axes.set_title(f"Conclusion {index + 1}\n{verdicts.verdict.iloc[index]}")
    handles = [
        Patch(color=colour, label=outcome)
        for outcome, colour in OUTCOME_COLOURS.items()
        if outcome in trials.outcome.values
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    return figure


def _draw_conclusion(axes: Axes, trials: pd.DataFrame) -> None:
    """Draw a coloured table, with a column for each test and a row for each variation."""
    variations, tests = trials.variation.unique(), trials.drop_duplicates("test")
    cells = trials.set_index(["variation", "test"])
    outcomes = cells.outcome.unstack().loc[variations, tests.test]
    axes.imshow(
        outcomes.map(list(OUTCOME_COLOURS).index).to_numpy(float),
        cmap=ListedColormap(list(OUTCOME_COLOURS.values())),
        vmin=0,
        vmax=len(OUTCOME_COLOURS) - 1,
        aspect="auto",
    )
    for y, variation in enumerate(variations):
        for x, test in enumerate(tests.test):
            value, outcome = cells.loc[variation, test][["value", "outcome"]]
            weight = "bold" if outcome == "fails" else "normal"
            axes.text(x, y, value or "–", ha="center", va="center", size=8, weight=weight)
    labels = [
        f"{textwrap.fill(row.test, 17, break_on_hyphens=False)}\n{row.criterion}"
        for row in tests.itertuples()
    ]
    axes.set_xticks(range(len(tests)), labels, size=7.5)
    axes.set_yticks(range(len(variations)), [name[0].upper() + name[1:] for name in variations])
    # White grid lines at the minor ticks separate the cells.
    axes.set_xticks([x + 0.5 for x in range(len(tests) - 1)], minor=True)
    axes.set_yticks([y + 0.5 for y in range(len(variations) - 1)], minor=True)
    axes.grid(which="minor", color="white", linewidth=1.5)
    axes.tick_params(which="both", length=0)
    axes.spines[:].set_visible(False)
