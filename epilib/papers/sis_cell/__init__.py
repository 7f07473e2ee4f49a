"""Abouelkheir et al. (2017): blocking travel into one cell of an SIS epidemic on a grid.

`problem(**keywords)` builds the problem, and `refit()` reruns the fit behind the inferred values.
`RECONCILED` holds the keywords that must differ from the defaults to give the paper's results.
"""

from epilib.papers.guides import attach_guide
from epilib.papers.sis_cell.model import problem
from epilib.papers.sis_cell.values import PAPER, refit

RECONCILED = PAPER.reconciled
attach_guide(PAPER)

__all__ = ["RECONCILED", "problem", "refit"]
