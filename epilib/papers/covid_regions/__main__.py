"""Fit the stand-ins again."""

from epilib.papers.covid_regions.stand_ins import refit

refit()
