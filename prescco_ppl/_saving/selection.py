"""The table of candidates behind an automatic fit, written and read."""

from typing import Any

import pandas as pd

from .._files.messages import shareable
from .._study.setting import Selection
from .format import Entry, JsonObject, pack

_KINDS = {"b": "truth", "i": "whole", "f": "number"}  # by NumPy's letter; anything else is text


def pack_selection(selection: Selection) -> JsonObject:
    columns = []
    for name, column in selection.table.items():
        kind = _KINDS.get(column.dtype.kind, "text")
        if kind == "text":
            column = column.map(str).map(shareable)
        values = pack(column) if kind == "number" else column.tolist()
        columns.append({"name": str(name), "kind": kind, "values": values})
    return {"columns": columns, "outcome": selection.outcome, "inferred": selection.inferred}


def _read_column(entry: Entry) -> Any:
    kind, values = entry["kind"].of(str), entry["values"]
    if kind == "number":
        return values.array((None,), finite=False)
    return [item.of({"truth": bool, "whole": int, "text": str}[kind]) for item in values.items()]


def read_selection(entry: Entry) -> Selection | None:
    if entry.value is None:
        return None
    table = pd.DataFrame(
        {column["name"].of(str): _read_column(column) for column in entry["columns"].items()}
    )
    return Selection(table, entry["outcome"].of(str), entry["inferred"].of(bool))
