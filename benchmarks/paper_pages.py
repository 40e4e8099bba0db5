"""Writing measured tables into docs/paper.md, between the comments that mark their places."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
NAMES = {
    "prescco": "PRESCCO",
    "prescco_wrong_time": "PRESCCO, wrong time law",
    "prescco_wrong_censoring": "PRESCCO, wrong censoring law",
    "split": "split conformal",
    "full": "full conformal",
    "jackknife+": "jackknife+",
}


def markdown(rows):
    """A table from a list of dicts."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join(
        "| " + " | ".join(str(cell).replace("*", r"\*") for cell in line) + " |" for line in lines
    )


def publish(blocks, root):
    """Print each block, and put it in the page under `root`."""
    page = root / "docs" / "paper.md"
    text = (page if page.exists() else ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
    for name, block in blocks.items():
        print(f"\n## {name}\n\n{block}")
        start, end = f"<!-- {name} -->", f"<!-- end of {name} -->"
        before, after = re.split(f"{start}.*{end}", text, flags=re.DOTALL)
        text = f"{before}{start}\n\n{block}\n\n{end}{after}"
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text(text, encoding="utf-8")
