"""How objects show themselves in a notebook."""

import re
import subprocess
import sys

import field
import pandas as pd
from models import own

import epilib
from epilib.display.summaries import dataset_html


def words(html):
    return " ".join(re.sub(r"<style.*?</style>|<[^>]*>", " ", html, flags=re.S).split())


def test_a_problem_shows_its_values_controls_and_limits():
    doses = epilib.Budget(lambda x, u, p, space: u.v * x.S, per_step=125, final=3)
    problem = field.seir(doses=doses).replace(meanings={"c": ("<i>contact", "per year")})
    shown = words(problem._repr_html_())
    for part in [
        "differential equations from time 0 to 20, in 200 steps",
        "S 1,000",
        "c 0.001 &lt;i&gt;contact (per year)",
        "v 0 0.9 2 everywhere",
        "doses 125 at each step doses 3 at the end",
    ]:
        assert part in shown
    shown = words(field.ring(shared=True, hold=7)._repr_html_())
    assert "0.25 to 0.36, by place" in shown and "one value for all, held for 7 steps" in shown


def test_a_problem_shows_its_equations_and_objective_if_they_can_be_derived():
    shown = words(field.overflow()._repr_html_())
    assert "10 · max(0, I t − beds)" in shown and "minimise J =" in shown
    shown = words(field.ages()._repr_html_())  # it multiplies by a matrix
    assert "minimise" not in shown and "150 steps" in shown


def test_regions_show_their_names_and_how_they_were_read():
    table = pd.DataFrame({"beds": [5, 7]}, ["01", "02"])
    regions = epilib.Regions({"01": 10, "02": 20}, names={"01": "<b>Arden"}, table=table)
    regions.table.attrs["read"] = "ids from the column fips"
    shown = words(regions._repr_html_())
    assert "ids from the column fips" in shown and "01 &lt;b&gt;Arden 10 5" in shown
    assert "2 regions and 0 links" in words(epilib.Regions(["a", "b"])._repr_html_())


def test_a_result_and_its_check_show_a_verdict_and_no_json():
    problem = own().replace(meanings={"cases": "days of illness"})
    result = epilib.solve(problem)
    shown = words(dataset_html(result))
    assert f"J = {result.objective:,.6g}, converged Days of illness: " in shown
    assert "parameters" not in shown and "inputs" in result.attrs
    assert words(dataset_html(result.drop_attrs())) == words(result.drop_attrs()._repr_html_())
    assert "A scan of 2 points: 2 converged" in dataset_html(
        epilib.scan(problem.replace, steps=[4, 5])
    )
    passed, failed = (epilib.check(r, problem) for r in (result, result.assign_attrs(cases=1.0)))
    assert type(passed) is pd.DataFrame and "Passes all" in passed._repr_html_()
    assert re.search(
        r"Fails 1 of .* passed the controls give the saved cases \S+ \S+ NO",
        words(failed._repr_html_()),
    )


def test_ipython_shows_a_result_so_and_no_paper_is_loaded_for_ones_own_problem():
    script = """
import sys
from IPython.core.interactiveshell import InteractiveShell
shell = InteractiveShell.instance()
import epilib
problem = epilib.Problem(lambda x, u, p, space: {"I": x.I / 2}, steps=2, initial={"I": 8},
                         cost=lambda x, p: x.I)
result = epilib.simulate(problem)
assert "J = 14, simulated" in shell.display_formatter.format(result)[0]["text/html"]
assert epilib.check(result, problem).passed.all()
assert "epilib.papers" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
