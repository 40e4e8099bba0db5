"""Builds the manual: python -m sphinx -W docs build/manual. It reads nothing from the network."""

import re

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

import prescco_ppl

project = "prescco_ppl"
copyright = "The prescco_ppl developers"
release = prescco_ppl.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"prescco_ppl {release}"
html_show_sourcelink = False
myst_heading_anchors = 3
default_role = "code"
smartquotes = False  # docstrings quote literal strings

autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False


def add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    """Make the sidebar from the index's lists, so that the index stays plain Markdown."""
    if name == "index":
        for section in source[0].split("\n## ")[1:]:
            pages = "\n".join(re.findall(r"^- \[.*?\]\(([\w-]+)\.(?:md|rst)\)", section, re.M))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n\n{pages}\n```\n"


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
    app.connect("source-read", add_contents)
    app.connect("env-check-consistency", check_members)
