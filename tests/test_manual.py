"""Every example in the README and the manual runs, and every link leads somewhere."""

import codeop
import re
import shlex
import shutil
import warnings
from importlib import import_module
from pathlib import Path

import pytest

import prescco_ppl as pp
from tests.command import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    blocks = re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [(kind, code) for kind, code in blocks if kind == "python" or re.search("^prescco ", code, re.M)]


def cases():
    """The pages that call pp.auto are one test, so that only one worker compiles its search."""
    together = [
        page for page in PAGES if any(re.search(r"pp\.auto\(|--auto", code) for _, code in examples(page))
    ]
    yield pytest.param(together, id="auto")
    for page in PAGES:
        if examples(page) and page not in together:
            uses_arviz = any("arviz" in code for _, code in examples(page))
            yield pytest.param([page], id=page.stem, marks=[pytest.mark.arviz] * uses_arviz)


def run(page):
    namespace = {"__name__": "example"}
    for kind, code in examples(page):
        if kind == "python":
            exec(compile(code, page.name, "exec"), namespace)
            assert namespace["pp"] is pp
        else:
            for line in re.findall("^prescco (.*)", code.replace("\\\n", " "), re.M):
                assert main(shlex.split(line, comments=True)) == 0, line
    return namespace


@pytest.mark.parametrize("pages", list(cases()))
def test_examples_run(pages, tmp_path, monkeypatch, pbc):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    pbc.to_csv("pbc.csv", index=False)
    pp.datasets.pbcseq().to_csv("pbcseq.csv", index=False)
    for page in pages:
        with warnings.catch_warnings():
            if page.stem in ("README", "tutorial"):  # a newcomer's first run gives no warning
                warnings.simplefilter("error", pp.PresccoWarning)
            namespace = run(page)
        if page.stem == "tutorial":
            assert namespace["verdict"]["atypical"].tolist() == [False, False, False, True]
            assert "simulated registry" in Path("calculator.html").read_text(encoding="utf-8")


def test_the_tutorial_can_be_pasted_at_the_prompt():
    """There a loop ends only at a blank line, and a blank line always ends it."""
    pending = []
    for _, code in examples(ROOT / "docs" / "tutorial.md"):
        for line in code.split("\n"):
            pending = [] if codeop.compile_command("\n".join([*pending, line])) else [*pending, line]
        assert not pending


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "CONTRIBUTING.md", ROOT / "NUMERICS.md"], ids=lambda page: page.stem
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], anchor


def test_the_table_of_equations_names_real_functions():
    page = (ROOT / "NUMERICS.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\|.*\| `([\w/]+)\.py` \| (.*) \|$", page, re.M)
    assert len(rows) > 10
    for file, names in rows:
        path = file if file.startswith("_") else f"_estimation/{file}"
        module = import_module("prescco_ppl." + path.replace("/", "."))
        assert not [name for name in re.findall(r"\w+", names) if not hasattr(module, name)], file


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert not [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme]
