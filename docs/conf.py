"""Builds the manual: python -m sphinx -W docs build/manual. It reads nothing from the network."""

import re
import shutil
from pathlib import Path

import nbformat
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

import prescco_ppl

project = "prescco_ppl"
copyright = "The prescco_ppl developers"
release = prescco_ppl.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"prescco_ppl {release}"
html_show_sourcelink = False
html_static_path = html_css_files = ["manual.css"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebooks are committed with their outputs
default_role = "code"
smartquotes = False  # docstrings quote literal strings

autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_attr_annotations = False  # written out, they are long and name private modules
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False


def copy_pages(app: Sphinx) -> None:
    """Sphinx reads only from this folder, so copy in the notebooks and the root's pages. Git ignores them."""
    here = Path(app.srcdir)
    for folder in (here / "notebooks", here / "project"):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
    for name in ("CHANGELOG.md", "CONTRIBUTING.md", "NUMERICS.md"):
        shutil.copy(here.parent / name, here / "project")
    for path in (here.parent / "notebooks").glob("*.ipynb"):
        notebook = nbformat.read(path, as_version=4)
        link = f"{{download}}`Download this notebook <../../notebooks/{path.name}>`"
        notebook.cells[0].source = notebook.cells[0].source.replace("\n", f"\n\n{link}\n", 1)
        nbformat.write(notebook, here / "notebooks" / path.name)


def relink(app: Sphinx, name: str, source: list[str]) -> None:
    """Links are written to work in the repository, where the copied pages lie outside this folder."""
    source[0] = re.sub(r"\]\(\.\./(?=[A-Z]+\.md)", "](project/", source[0])
    source[0] = re.sub(r"\]\((\.\./)?docs/", "](../", source[0].replace("](../notebooks/", "](notebooks/"))


def add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    """Make the sidebar from the index's lists, so that the index stays plain Markdown."""
    if name == "index":
        for section in source[0].split("\n## ")[1:]:
            pages = "\n".join(re.findall(r"^- \[.*?\]\(([\w/-]+)\.(?:md|rst|ipynb)\)", section, re.M))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n\n{pages}\n```\n"


def keep_colons(app: Sphinx, what: str, name: str, value: object, options: object, lines: list[str]) -> None:
    """Napoleon takes the words before a property's first colon for its type, so give it an empty one."""
    if what == "property" and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def check_members(app: Sphinx, env: BuildEnvironment) -> None:
    """Warn of any public name, family or member that the reference leaves out."""
    wanted = []
    for module in (prescco_ppl, prescco_ppl.families, prescco_ppl.datasets):
        for name in module.__all__:
            wanted.append(path := f"{module.__name__}.{name}")
            if isinstance(value := getattr(module, name), type) and not issubclass(value, Exception):
                fields = getattr(value, "__dataclass_fields__", ())  # the class's own docstring has these
                wanted += [f"{path}.{m}" for m in dir(value) if m[0] != "_" and m not in fields]
    for path in sorted(set(wanted) - set(env.domains["py"].objects)):
        logging.getLogger(__name__).warning("%s is not in the reference", path)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", copy_pages)
    app.connect("source-read", relink)
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-docstring", keep_colons, priority=400)  # before Napoleon
    app.connect("env-check-consistency", check_members)
