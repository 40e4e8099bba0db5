"""Imports point one way, and only the documented names are public."""

import ast
import re
from collections import defaultdict
from importlib.util import resolve_name
from pathlib import Path

import prescco_ppl as pp

PACKAGE = Path(pp.__file__).parent
LAYERS = [
    *(
        "_version",
        "_arrays",
        "_blas",
        "_progress",
        "_errors",
        "_failures",
        "_arguments",
        "_text",
        "_figures",
        "_workers",
    ),
    *(
        "_files",
        "_data",
        "datasets",
        "_numerics",
        "_models",
        "families",
        "_scores",
        "_estimation",
        "_history",
        "_study",
        "_saving",
    ),
    *("_fit", "_conformal", "_load", "_selection", "_posterior", "_bootstrap"),
    *("_diagnostics", "_sensitivity", "_simulation", "_display", "__init__", "_cli", "__main__"),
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


def test_no_folder_reads_the_private_members_of_another():
    """A private member may be read only in the folder that defines it."""
    defined, read = defaultdict(set), []
    for path in PACKAGE.rglob("*.py"):
        folder = path.relative_to(PACKAGE).parts[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef):
                defined[folder].add(node.name)
            elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
                defined[folder].add(node.target.id)
            elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                defined[folder].add(node.attr)
            elif isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                read.append((folder, node.attr, path))
            elif isinstance(node, ast.ImportFrom) and node.level > 1:
                assert not [alias.name for alias in node.names if re.match("_[a-zA-Z]", alias.name)], path
    standard = {"_replace", "_make", "_asdict", "_fields", "_exit"}  # public in Python, despite their names
    assert not [(name, path) for folder, name, path in read if name not in defined[folder] | standard]


def test_estimation_works_on_arrays_alone():
    used = {name.split(".")[0] for path in (PACKAGE / "_estimation").rglob("*.py") for name in imports(path)}
    assert used.isdisjoint({"pandas", "xarray", "arviz", "matplotlib", "os", "pathlib", "tqdm", "warnings"})


def test_the_public_names_are_the_documented_ones():
    reference = (PACKAGE.parent / "docs" / "reference.rst").read_text(encoding="utf-8")
    listed = re.findall(r"^\.\. (?:auto\w+|data):: (?:prescco_ppl\.)?(\w+)", reference, re.M)
    assert sorted(listed) == sorted(pp.__all__) == sorted(dir(pp))
    assert {path.stem for path in PACKAGE.iterdir() if path.name[0] != "_"} == {"datasets", "families", "py"}
    for module in (pp, pp.families, pp.datasets):
        assert not [name for name in module.__all__ if not getattr(module, name).__doc__]


def test_a_class_has_its_name_to_itself():
    homes = defaultdict(list)
    for path in PACKAGE.rglob("*.py"):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(path.name)
    assert not {name: paths for name, paths in homes.items() if len(paths) > 1}


def test_what_the_benchmarks_import_of_the_package_is_there():
    """Most are too long to run here, and some need other libraries."""
    for path in (Path(__file__).parents[1] / "benchmarks").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("prescco_ppl"):
                module = __import__(node.module, fromlist=[alias.name for alias in node.names])
                assert all(hasattr(module, alias.name) for alias in node.names), (path.name, node.module)
