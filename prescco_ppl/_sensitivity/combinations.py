"""The models of a sensitivity analysis: every combination of the alternatives, each with its labels."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Literal

from .._errors import ModelError
from .._models.model import Model, WorkingModel, columns_used, describe, resolve, working_models
from .._study.options import Options

FIELDS = ("outcome_model", "time_model", "censoring_model")
AXES = ("score", "calibration")  # the options that may be varied too
SUPPOSED = ("event_value", "dropout_hazard")  # and the model's fields that the data cannot decide

Alternatives = WorkingModel | Iterable[WorkingModel] | Mapping[str, WorkingModel] | None
Horizon = float | Literal["auto"] | None


@dataclass(frozen=True, eq=False)
class Combination:
    """A model whose horizon is settled, a label for each of its `FIELDS`, and the options of its fit."""

    model: Model
    labels: tuple[str, ...]
    options: Options

    @property
    def choices(self) -> dict[str, Any]:
        """What sets this combination apart, as the table shows it."""
        model, coding = self.model, self.model.event_value
        return dict(zip(FIELDS, self.labels, strict=True)) | {
            "horizon": math.inf if model.horizon is None else model.horizon,
            "event_value": " or ".join(map(str, coding if isinstance(coding, tuple) else [coding])),
            "dropout_hazard": model.dropout_hazard,
            **{name: getattr(self.options, name) for name in AXES},
        }

    def is_same(self, other: "Combination", but: str = "") -> bool:
        mine, theirs = self.choices, other.choices
        same = all(mine[name] == theirs[name] for name in mine.keys() - {*FIELDS, but})
        return same and working_models(self.model) == working_models(other.model)


def _listed(given: object, name: str) -> list[Any]:
    if isinstance(given, set | frozenset):
        raise ModelError(f"Give {name} as a list: a set has no order for the table's rows.")
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def alternatives(model: Model, field: str, given: Alternatives) -> dict[str, WorkingModel]:
    """The working models to try, by distinct labels. With none given, the model's own."""
    if isinstance(given, Mapping):
        pairs = [(str(label), working) for label, working in given.items()]
    else:
        pairs = [(describe(working), working) for working in _listed(() if given is None else given, field)]
    own = getattr(model, field)
    labelled: dict[str, WorkingModel] = {}
    for stem, working in pairs or [(describe(own), own)]:
        label, copy = stem, 1
        while label in labelled:
            copy += 1
            label = f"{stem} ({copy})"
        labelled[label] = resolve(working, f"Each {field}")
    return labelled


def values(model: Model, field: str, given: object) -> list[Any]:
    """The distinct values to try in one of the model's fields, checked. With none given, its own."""
    found = [getattr(replace(model, **{field: value}), field) for value in _listed(given, field)]
    return list(dict.fromkeys(found)) or [getattr(model, field)]


def variants(
    options: Options, score: str | Iterable[str], calibration: str | Iterable[str], each_status: bool
) -> list[Options]:
    """The options under every score and calibration, checked. The first is the reference's.

    Beside calibrations that can guard each status, the model's own goes without that guard.
    """
    scores, calibrations = _listed(score, "score"), _listed(calibration, "calibration")
    if not (scores and calibrations):
        raise ModelError("score and calibration must each be a name, or a list with at least one.")
    mixed = any(name != "model" for name in calibrations)
    return [
        replace(options, score=a, calibration=b, each_status=each_status and not (mixed and b == "model"))
        for a, b in product(dict.fromkeys(scores), dict.fromkeys(calibrations))
    ]


def combine(
    model: Model, choices: list[dict[str, WorkingModel]], fields: dict[str, list[Any]], options: list[Options]
) -> list[Combination]:
    """Every combination, the model's other `fields` changing slowest and the options fastest."""
    found = []
    for settled, labels, chosen in product(product(*fields.values()), product(*choices), options):
        working = [known[label] for known, label in zip(choices, labels, strict=True)]
        changes: dict[str, Any] = dict(zip([*fields, *FIELDS], [*settled, *working], strict=True))
        varied = replace(model, **changes, optional=())
        used = columns_used(varied)[0]  # an alternative may leave out a column that only a formula named
        varied = replace(varied, optional=[name for name in model.optional if name in used])
        found.append(Combination(varied, labels, chosen))
    return found
