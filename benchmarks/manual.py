"""Renew the manual's pictures and printed outputs from its own examples, and run the notebooks in full.

python -m benchmarks.manual [pictures] [notebooks] [--only tutorial 1 5]

An example's output goes into the `text` block that follows it, if there is one. Read the sentences that quote
it afterwards. The calculator's picture needs `chromium`. `benchmarks.paper` draws the paper's pictures.
"""

import argparse
import io
import os
import re
import shutil
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from playwright.sync_api import sync_playwright

from tests.test_manual import ROOT
from tests.test_notebooks import NOTEBOOKS

GUIDES = "tutorial", "idea", "verdicts", "visits", "diagnostics", "report", "calculator"
PAGES = [ROOT / "README.md", *(ROOT / f"docs/{name}.md" for name in GUIDES)]
EXAMPLE = re.compile(r"(^```python\n(.*?)^```\n)(\n```text\n.*?^```\n)?", re.M | re.S)


def renew_outputs(page):
    namespace = {"__name__": "example"}

    def with_output(match):
        with redirect_stdout(io.StringIO()) as printed:
            exec(compile(match[2], page.name, "exec"), namespace)
        output = re.sub(" +$", "", printed.getvalue(), flags=re.M)
        return f"{match[1]}\n```text\n{output}```\n" if match[3] else match[1]

    page.write_text(EXAMPLE.sub(with_output, page.read_text(encoding="utf-8")), encoding="utf-8")


def photograph(calculator, picture):
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_viewport_size({"width": 1090, "height": 800})
        page.goto(calculator.resolve().as_uri())
        for name, choice in {"sex": "f", "status": "today"}.items():
            page.select_option(f"select[name={name}]", choice)
        for name, value in {"age": "58", "albumin": "2.6"}.items():
            page.fill(f"input[name={name}]", value)
        page.screenshot(path=picture, full_page=True)


def chosen(paths, only):
    return [path for path in paths if not only or path.name.startswith(tuple(only))]


def pictures(only):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for page in chosen(PAGES, only):
            renew_outputs(page)
            if page.stem == "calculator":
                photograph(Path("page.html"), "calculator.png")
        for picture in Path().glob("*.png"):
            shutil.copyfile(picture, ROOT / "docs/figures" / picture.name)


def notebooks(only):
    os.environ["PRESCCO_PROGRESS"] = "0"  # a finished bar leaves a blank output, which the site shows
    for path in chosen(NOTEBOOKS, only):
        notebook, place = nbformat.read(path, as_version=4), {"metadata": {"path": path.parent}}
        NotebookClient(notebook, resources=place, record_timing=False, coalesce_streams=True).execute()
        nbformat.write(notebook, path)


if __name__ == "__main__":
    parts = {"pictures": pictures, "notebooks": notebooks}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--only", nargs="+", help="the pages and notebooks whose names start so")
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.only)
