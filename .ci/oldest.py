"""Print pip requirements that pin each dependency at the oldest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

TOOLS = {"test", "docs", "benchmark", "dev"}  # the extras that users do not install

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))["project"]
extras = [
    line for name, lines in project["optional-dependencies"].items() if name not in TOOLS for line in lines
]
floors = {}
for requirement in project["dependencies"] + extras:
    name = re.split(r"[^\w.-]", requirement)[0]
    floor = re.search(r">=\s*([\w.]+)", requirement.partition(";")[0])
    floors[name] = floor[1] if floor else floors.get(name)
del floors[project["name"]]
for name, floor in floors.items():
    if floor is None:
        raise SystemExit(f"pyproject.toml gives {name} no oldest version. Add one with >=.")
    print(f"{name}=={floor}")
