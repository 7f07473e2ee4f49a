"""Everything between a paper's notebook and the results folder.

study       `Study`, through which a notebook shows and saves its figures and tables
parameters  reads a notebook's parameters, and describes the values in use
diagrams    draws a model's compartments; `chart` draws the tests of the conclusions
stamping    saves a figure as a PNG that carries its plotted numbers
files       formats tables, and recognises the files that epilib wrote
writing     replaces earlier results all at once, or not at all
reproduce   runs the notebooks; `refresh` stores their outputs in the repository
report      joins the papers' results into one web page
verify      compares stored results with fresh ones
released    keeps working the notebooks that users copied from release 0.2.0
"""

from epilib.compendium.diagrams import compartments
from epilib.compendium.study import Study

__all__ = ["Study", "compartments"]
