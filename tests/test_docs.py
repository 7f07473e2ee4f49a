"""The examples in the user guide run, and the pages are complete and linked."""

import re
from pathlib import Path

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
    ["own_study", "continuous", "r0", "sensitivity", "counts", "fitting", "results"],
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


def test_one_page_lists_every_public_name():
    listed = set(re.findall(r"^   epilib\.(\S+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M))
    assert set(snapshot.public()) <= listed


def test_every_link_leads_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name} links to {link}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                slugs = [re.sub(r"[^\w₀ -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in slugs, f"{page.name} links to {link}"
