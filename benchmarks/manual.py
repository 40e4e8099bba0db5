"""Draw the manual's pictures from its own examples, and run the notebooks in full.

python -m benchmarks.manual [pictures] [notebooks]

The calculator's picture needs `chromium` on the path. `benchmarks.paper` draws the paper's pictures.
"""

import argparse
import os
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from playwright.sync_api import sync_playwright

from tests.test_manual import ROOT, run
from tests.test_notebooks import NOTEBOOKS

PAGES = "tutorial", "visits", "diagnostics", "report", "calculator"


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


def pictures():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name in PAGES:
            run(ROOT / f"docs/{name}.md")
        photograph(Path("page.html"), "calculator.png")
        for picture in Path().glob("*.png"):
            shutil.copyfile(picture, ROOT / "docs/figures" / picture.name)


def notebooks():
    os.environ["PRESCCO_PROGRESS"] = "0"  # a finished bar leaves a blank output, which the site shows
    for path in NOTEBOOKS:
        notebook, place = nbformat.read(path, as_version=4), {"metadata": {"path": path.parent}}
        NotebookClient(notebook, resources=place, record_timing=False, coalesce_streams=True).execute()
        nbformat.write(notebook, path)


if __name__ == "__main__":
    parts = {"pictures": pictures, "notebooks": notebooks}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts))
    for name in parser.parse_args().parts:
        parts[name]()
