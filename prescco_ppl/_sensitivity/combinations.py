"""The models of a sensitivity analysis: every combination of the alternatives, each with its labels."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from .._errors import ModelError
from .._models.model import Model, describe, resolve, working_models

FIELDS = ("outcome_model", "time_model", "censoring_model")


@dataclass(frozen=True, eq=False)
class Combination:
    """A model whose horizon is settled, and a label for each of its `FIELDS`."""

    model: Model
    labels: tuple[str, ...]

    def is_same(self, other: "Combination") -> bool:
        mine, theirs = self.model, other.model
        return mine.horizon == theirs.horizon and working_models(mine) == working_models(theirs)


def _listed(given: Any, name: str) -> list[Any]:
    if isinstance(given, set | frozenset):
        raise ModelError(f"Give {name} as a list: a set has no order for the table's rows.")
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def alternatives(model: Model, field: str, given: Any) -> dict[str, Any]:
    """The working models to try, by distinct labels. With none given, the model's own."""
    if isinstance(given, Mapping):
        pairs = [(str(label), working) for label, working in given.items()]
    else:
        pairs = [(describe(working), working) for working in _listed(() if given is None else given, field)]
    own, labelled = getattr(model, field), {}
    for stem, working in pairs or [(describe(own), own)]:
        label, copy = stem, 1
        while label in labelled:
            copy += 1
            label = f"{stem} ({copy})"
        labelled[label] = resolve(working, f"Each {field}")
    return labelled


def horizons(model: Model, given: Any) -> list[Any]:
    """The horizons to try, checked. With none given, the model's own."""
    return [replace(model, horizon=value).horizon for value in _listed(given, "horizon")] or [model.horizon]


def combine(model: Model, choices: list[dict[str, Any]], settled: list[float | None]) -> list[Combination]:
    """Every combination, the horizon changing slowest and the censoring model fastest."""
    found = []
    for horizon, *labels in product(dict.fromkeys(settled), *choices):
        working = {field: known[label] for field, known, label in zip(FIELDS, choices, labels, strict=True)}
        found.append(Combination(replace(model, horizon=horizon, **working), tuple(labels)))
    return found
