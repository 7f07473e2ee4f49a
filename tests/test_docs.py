"""The examples in the manual run, and the recipes do what they say."""

import re
from pathlib import Path

import numpy as np
import pytest
import snapshot

import epilib

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def run(page):
    text = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
    namespace = {"__name__": page}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.S)), namespace)
    return namespace


@pytest.mark.parametrize(
    "page",
    ["../README", "own_study", "continuous", "r0", "sensitivity", "counts", "fitting", "results"],
)
def test_the_examples_run(page):
    assert run(page)["epilib"] is epilib


def test_the_figures_for_a_paper_are_made(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("figures")
    assert {path.name for path in tmp_path.iterdir()} == {"figure.pdf", "icer.tex"}


def test_the_formulas_are_as_the_page_says():
    assert str(run("derive")["formulas"].r0) == "Lambda*beta/(mu*(gamma + mu))"


def test_the_audits_find_what_the_page_says(capsys):
    assert run("audit")["found"].passed
    shown = capsys.readouterr().out
    assert shown.startswith("Wrong: costate of S.") and shown.count("Every equation is right") == 2


@pytest.fixture(scope="module")
def recipes():
    return run("recipes")


@pytest.mark.parametrize("name", ["capped", "flattest", "national", "ages"])
def test_each_recipe_is_an_optimum(recipes, name):
    assert epilib.check(recipes[f"{name}_run"], recipes[name]).passed.all()


def test_the_cap_is_met_by_holding_the_reproduction_number_at_1(recipes):
    run = recipes["capped_run"]
    assert run.I.max() == pytest.approx(10_000, rel=1e-5)
    full = run.where((run.I > 9999) & (run.distancing > 0.05), drop=True).isel(time=slice(3, -1))
    assert len(full.time) > 10
    np.testing.assert_allclose(3 * (1 - full.distancing) * full.S / 1e5, 1, rtol=0.03)


def test_the_lowest_peak_is_the_cap_that_costs_as_much(recipes):
    run, peak = recipes["flattest_run"], recipes["flattest_run"].peak
    assert run.days_total_spent == pytest.approx(20, rel=1e-5)
    capped = recipes["capped"].replace(beds_per_step=0.05 * peak, beds_final=0.05 * peak)
    assert epilib.solve(capped).objective == pytest.approx(20, rel=1e-4)


def test_the_national_policy_has_one_value_a_week(recipes):
    weeks = recipes["national_run"].distancing.values[:-1].reshape(30, 14)
    assert (weeks == weeks[:, :1]).all() and len(np.unique(weeks)) > 5


def test_the_old_get_the_first_doses(recipes):
    run = recipes["ages_run"]
    assert (run.vaccine * run.S).isel(time=0).values == pytest.approx([0, 0, 500], abs=0.01)
    assert run.doses_spent.max() <= 500.001


def test_one_page_lists_every_public_name():
    listed = set(re.findall(r"^   epilib\.(\S+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M))
    assert set(snapshot.public()) <= listed


def test_every_link_leads_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name} links to {link}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                slugs = [re.sub(r"[^\w₀ -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in slugs, f"{page.name} links to {link}"
