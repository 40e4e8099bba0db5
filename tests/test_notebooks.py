"""The notebooks run at reduced size, and are committed with the outputs of a full run."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb"))

# The text to replace in each costly notebook, so that it runs at a reduced size.
SMALLER = {
    "2": {"draws = 2000": "draws = 200"},
    "3": {
        "draw(4000, 0)": "draw(1000, 0)",
        '["weibull", "lognormal", "exponential"]': '["weibull", "exponential"]',
        ', "gamma"], "time_model": ["weibull", "lognormal"]}': "]}",
        "[0.5, 1, 2, 4]": "[1, 4]",
        "draws=100": "draws=5",
    },
    "4": {"studies=100": 'studies=2, methods=["prescco", "split"]', 'pbc["methods"]': '["split"]'},
    "6": {"pbcseq()": 'pbcseq().query("id <= 100")'},
}


def shrink(notebook, changes):
    for old, new in changes.items():
        (cell,) = (cell for cell in notebook.cells if cell.cell_type == "code" and old in cell.source)
        cell.source = cell.source.replace(old, new)


def outputs(notebook):
    return [output for cell in notebook.cells if cell.cell_type == "code" for output in cell.outputs]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook(path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    figures = sum("image/png" in output.get("data", {}) for output in outputs(notebook))
    assert figures

    shrink(notebook, SMALLER.get(path.name[0], {}))
    monkeypatch.delenv("MPLBACKEND")
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": path.parent}}).execute()
    assert sum("image/png" in output.get("data", {}) for output in outputs(notebook)) == figures
