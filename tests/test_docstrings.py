"""Every public function, class and method is documented, and its examples print what they show."""

import doctest
import inspect
import re

import numpy as np
import pandas as pd
import pytest
import snapshot
import xarray as xr

import epilib
from epilib.analysis.dynamics.reproduction import R0
from epilib.analysis.fit import Fit
from epilib.core.stepping import Links

METHODS = [Links.inflow, Links.outflow, Links.at_origin, Links.at_destination]
METHODS += [R0.along, Fit.intervals, Fit.draws, Fit.band]
PUBLIC = snapshot.public() | {method.__qualname__: method for method in METHODS}


def section(docstring, title):
    """Return the text under one heading of a numpydoc docstring, or "" if there is none."""
    parts = re.split(r"^(.+)\n-{3,}\n", docstring, flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True)).get(title, "")


@pytest.mark.parametrize("name", PUBLIC)
def test_the_parameters_and_the_result_are_described(name):
    docstring = inspect.getdoc(PUBLIC[name])
    # An entry is a line of names, perhaps with a type, and then an indented description.
    text = section(docstring, "Parameters")
    entries = re.findall(r"^([*\w][*\w, ]*?)(?: : .*)?\n {4}\S", text, re.M)
    described = [word.strip("* ") for entry in entries for word in entry.split(",")]
    parameters = inspect.signature(PUBLIC[name]).parameters.keys() - {"self"}
    assert sorted(described) == sorted(parameters)
    assert inspect.isclass(PUBLIC[name]) or section(docstring, "Returns")


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    imported = {"epilib": epilib, "np": np, "pd": pd, "xr": xr}
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), imported, name, "", 0)
    assert test.examples, "the docstring has no example"
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test, out=report.append).failed, "".join(report)
