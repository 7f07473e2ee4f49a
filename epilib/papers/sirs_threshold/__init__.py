"""Boutayeb et al. (2021): vaccination and travel restrictions that start at thresholds.

`problem(**keywords)` builds the problem, and `refit()` reruns the fit behind the inferred values.
`RECONCILED` holds the keywords that must differ from the defaults to give the paper's results.
"""

from epilib.papers.guides import attach_guide
from epilib.papers.sirs_threshold.model import problem
from epilib.papers.sirs_threshold.values import PAPER, refit

RECONCILED = PAPER.reconciled
attach_guide(PAPER)

__all__ = ["RECONCILED", "problem", "refit"]
