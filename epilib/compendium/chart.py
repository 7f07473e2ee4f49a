"""The figure that shows where each of a paper's conclusions holds."""

import textwrap

import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from epilib.plot.style import Figure, panels, styled

FILLS = {"passes": "#bfe0f2", "fails": "#f6b48b", "is undecided": "#f5e7b8"}
FILLS["does not apply"] = "#eeeeee"


@styled
def where_it_holds(tried: pd.DataFrame, verdicts: pd.DataFrame, title: str) -> Figure:
    """A panel for each conclusion, a column for each of its tests, and a row for each variation."""
    rows = list(dict.fromkeys(tried.variation))
    groups = [own for _, own in tried.groupby("id")]
    counts = [own.test.nunique() for own in groups]
    size = (2.0 + 1.12 * max(sum(counts), 4.5), 2.5 + 0.24 * len(rows))
    figure, grid = panels(1, len(groups), size, title, sharey=True, width_ratios=counts)
    for number, (axes, own) in enumerate(zip(grid[0], groups, strict=True)):
        tests = own.drop_duplicates("test")
        cells = own.set_index(["variation", "test"])
        outcomes = cells.outcome.unstack().loc[rows, tests.test]
        axes.imshow(
            outcomes.map(list(FILLS).index).to_numpy(float),
            cmap=ListedColormap(list(FILLS.values())),
            vmin=0,
            vmax=len(FILLS) - 1,
            aspect="auto",
        )
        for y, variation in enumerate(rows):
            for x, test in enumerate(tests.test):
                value, outcome = cells.loc[variation, test][["value", "outcome"]]
                weight = "bold" if outcome == "fails" else "normal"
                axes.text(x, y, value or "–", ha="center", va="center", size=8, weight=weight)
        labels = [
            f"{textwrap.fill(t.test, 17, break_on_hyphens=False)}\n{t.criterion}"
            for t in tests.itertuples()
        ]
        axes.set_xticks(range(len(tests)), labels, size=7.5)
        axes.set_yticks(range(len(rows)), [row[0].upper() + row[1:] for row in rows])
        axes.set_xticks([x + 0.5 for x in range(len(tests) - 1)], minor=True)
        axes.set_yticks([y + 0.5 for y in range(len(rows) - 1)], minor=True)
        axes.grid(which="minor", color="white", linewidth=1.5)
        axes.tick_params(which="both", length=0)
        axes.spines[:].set_visible(False)
        axes.set_title(f"Conclusion {number + 1}\n{verdicts.verdict.iloc[number]}")
    used = [name for name in FILLS if (tried.outcome == name).any()]
    handles = [Patch(color=FILLS[name], label=name) for name in used]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(used))
    return figure
