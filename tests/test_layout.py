"""Imports point one way, and only the documented names are public."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

import prescco_ppl as pp

PACKAGE = Path(pp.__file__).parent
LAYERS = [
    *(
        "_version",
        "_errors",
        "_progress",
        "_tables",
        "datasets",
        "_models",
        "families",
        "_estimation",
        "_results",
    ),
    *("_conformal", "_loading", "_studies", "_plots", "_views", "_report", "__init__", "_cli", "__main__"),
]


def imports(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = (alias.name if alias.name in LAYERS else "__init__" for alias in node.names)
            yield from (f"{module}.{name}" for name in names) if module == "prescco_ppl" else [module]


def test_imports_point_one_way():
    for path in PACKAGE.rglob("*.py"):
        own = LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        used = {name.split(".")[1] for name in imports(path) if name.startswith("prescco_ppl.")}
        assert not [layer for layer in used if LAYERS.index(layer) > own], path


def test_estimation_works_on_arrays_alone():
    used = {name.split(".")[0] for path in (PACKAGE / "_estimation").glob("*.py") for name in imports(path)}
    assert used.isdisjoint({"pandas", "xarray", "arviz", "matplotlib", "os", "pathlib", "tqdm", "warnings"})


def test_the_public_names_are_the_documented_ones():
    reference = (PACKAGE.parent / "docs" / "api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"`pp\.(\w+)", reference)) == set(pp.__all__) == set(dir(pp))
    assert {path.stem for path in PACKAGE.iterdir() if path.name[0] != "_"} == {"datasets", "families", "py"}
    for name in pp.__all__:
        assert getattr(pp, name).__doc__, name
    for result in (pp.Fit, pp.Coverage):
        assert not [
            name for name in dir(result) if name[0] != "_" and not re.search(rf"\b{name}\b", reference)
        ]
