"""Khajji et al. (2020): the cost-effectiveness of four controls of Covid-19 in several regions.

`problem(**keywords)` builds the problem, and `refit()` reruns the fit behind the inferred values.
`RECONCILED` holds the keywords that must differ from the defaults to give the paper's results.
"""

from epilib.papers.covid_regions.model import problem
from epilib.papers.covid_regions.values import PAPER, refit
from epilib.papers.guides import attach_guide

RECONCILED = PAPER.reconciled
attach_guide(PAPER)

__all__ = ["RECONCILED", "problem", "refit"]
