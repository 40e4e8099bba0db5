"""The models of a sensitivity analysis: every combination of the alternatives, each with its labels."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Literal

from .._errors import ModelError
from .._models.model import Model, WorkingModel, columns_used, describe, resolve, working_models
from .._study.options import Options

FIELDS = ("outcome_model", "time_model", "censoring_model")
AXES = ("score", "calibration")  # the options that may be varied too

Alternatives = WorkingModel | Iterable[WorkingModel] | Mapping[str, WorkingModel] | None
Horizon = float | Literal["auto"] | None


@dataclass(frozen=True, eq=False)
class Combination:
    """A model whose horizon is settled, a label for each of its `FIELDS`, and the options of its fit."""

    model: Model
    labels: tuple[str, ...]
    options: Options

    def is_same(self, other: "Combination") -> bool:
        mine, theirs = self.model, other.model
        same = all(getattr(self.options, name) == getattr(other.options, name) for name in AXES)
        return same and mine.horizon == theirs.horizon and working_models(mine) == working_models(theirs)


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


def horizons(model: Model, given: Horizon | Iterable[Horizon]) -> list[Horizon]:
    """The horizons to try, checked. With none given, the model's own."""
    listed = _listed(given, "horizon")
    return [replace(model, horizon=value).horizon for value in listed] or [model.horizon]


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
    found = [
        replace(
            options,
            score=one,
            calibration=other,
            each_status=False if mixed and other == "model" else each_status,
        )
        for one, other in product(scores, calibrations)
    ]
    return list({(each.score, each.calibration): each for each in found}.values())


def combine(
    model: Model, choices: list[dict[str, WorkingModel]], settled: list[float | None], options: list[Options]
) -> list[Combination]:
    """Every combination, the horizon changing slowest and the options fastest."""
    found = []
    for horizon, labels, chosen in product(dict.fromkeys(settled), product(*choices), options):
        outcome, time, censoring = (known[label] for known, label in zip(choices, labels, strict=True))
        varied = replace(
            model,
            horizon=horizon,
            outcome_model=outcome,
            time_model=time,
            censoring_model=censoring,
            optional=(),
        )
        used = columns_used(varied)[0]  # an alternative may leave out a column that only a formula named
        varied = replace(varied, optional=[name for name in model.optional if name in used])
        found.append(Combination(varied, labels, chosen))
    return found
