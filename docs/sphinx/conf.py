"""The settings of the site, which `make docs` builds.

The source folder is the root of the repository, so a relative link leads to the same page in the
repository and on the site. `contents.md` lists the pages.
"""

import shutil
from pathlib import Path

import epilib

project = "epilib"
copyright = "The epilib project"
release = epilib.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "numpydoc",
]
include_patterns = ["README.md", "docs/**.md", "docs/generated/*.rst", "notebooks/*.ipynb"]
exclude_patterns = ["docs/sphinx"]
root_doc = "README"

# Only Markdown that also shows in the repository and in Jupyter.
myst_enable_extensions = ["dollarmath", "amsmath", "html_image"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
nb_execution_mode = "off"
highlight_language = "none"  # for blocks that name no language, such as formulas in docstrings
smartquotes = False  # it would turn a flag's two hyphens into a dash

templates_path = [str(Path(__file__).parent / "templates")]
default_role = "literal"
autodoc_typehints = "none"  # each docstring gives the types in words
numpydoc_show_class_members = False

html_theme = "furo"
html_title = f"epilib {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False


def append_contents(app, name, source):
    if name == root_doc:
        source[0] += "\n" + (app.confdir / "contents.md").read_text("utf-8")


def copy_home_page(app, error):
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", append_contents)
    app.connect("build-finished", copy_home_page)
