"""Builds the manual: python -m sphinx -W docs build/manual. It reads nothing from the network."""

import re
import shutil
from pathlib import Path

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


def copy_notebooks(app: Sphinx) -> None:
    """Sphinx reads only from this folder. Git ignores the copies."""
    shutil.rmtree(copies := Path(app.srcdir) / "notebooks", ignore_errors=True)
    shutil.copytree(Path(app.srcdir).parent / "notebooks", copies, ignore=shutil.ignore_patterns(".*"))


def relink(app: Sphinx, name: str, source: list[str]) -> None:
    """Links are written to work in the repository, where the notebooks lie beside this folder."""
    source[0] = source[0].replace("](../notebooks/", "](notebooks/").replace("](../docs/", "](../")
    source[0] = re.sub(r"\]\((\.\./[A-Z]+\.md)[^)]*\)", r"](path:\1)", source[0])  # offered as a download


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
    app.connect("builder-inited", copy_notebooks)
    app.connect("source-read", relink)
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-docstring", keep_colons, priority=400)  # before Napoleon
    app.connect("env-check-consistency", check_members)
