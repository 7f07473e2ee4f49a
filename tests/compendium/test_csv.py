"""No text in a CSV file that epilib writes can run as a spreadsheet formula."""

import csv
import io

import pandas as pd
import pytest

from epilib.compendium import files
from epilib.explorer import export

FORMULAS = ["=h", " =1+1", "\n=1", "\tx", "\rx", "+A1", "-1+2", "-1\n", "@SUM(A1)", "＝1+1"]
HARMLESS = ["a=b", "-1.5", "+3", "-2e-05", "−4, +5", "<b>", "'=1", "a\r=1+1", 'a,"=1']


@pytest.mark.parametrize("write", [lambda table: files.to_csv(table).decode(), export._to_csv])
@pytest.mark.parametrize("text", FORMULAS + HARMLESS)
def test_only_a_formula_gets_an_apostrophe_in_a_header_or_a_cell(write, text):
    written = write(pd.DataFrame({text: [text], "number": [-2e-5]}))
    expected = f"'{text}" if text in FORMULAS else text
    rows = list(csv.reader(io.StringIO(written, newline="")))
    assert rows == [[expected, "number"], [expected, "-2e-05"]]
