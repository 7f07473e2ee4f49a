"""Bidah et al. (2021): vaccinating some cells of an SIR epidemic to protect another.

`problem(**keywords)` builds the problem, and `refit()` reruns the fit behind the inferred values.
`RECONCILED` holds the keywords that must differ from the defaults to give the paper's results.
"""

from epilib.papers.guides import attach_guide
from epilib.papers.sir_vaccination.model import problem
from epilib.papers.sir_vaccination.values import PAPER, refit

RECONCILED = PAPER.reconciled
attach_guide(PAPER)

__all__ = ["RECONCILED", "problem", "refit"]
