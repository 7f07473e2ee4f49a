"""Zakary et al. (2017): blocking travel into patches of an SIR epidemic on a grid.

`problem(**keywords)` builds the problem, and `refit()` reruns the fit behind the inferred values.
`RECONCILED` holds the keywords that must differ from the defaults to give the paper's results.
`reversed_sweep(problem)` runs the sweep behind the figures with control.
"""

from epilib.papers.guides import attach_guide
from epilib.papers.sir_patch.model import problem
from epilib.papers.sir_patch.values import PAPER, refit, reversed_sweep

RECONCILED = PAPER.reconciled
attach_guide(PAPER)

__all__ = ["RECONCILED", "problem", "refit", "reversed_sweep"]
