"""Fit the stand-ins again, and rewrite stand_ins.json: `python -m epilib.papers.covid_regions`."""

from epilib.papers.covid_regions.stand_ins import refit

refit()
