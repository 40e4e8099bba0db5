"""What a comparison runs: each method under each centre, with its options checked."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from .._arguments import check_choice, check_probability
from .._conformal.fitting import METHODS, beta_for, check_method
from .._errors import ModelError
from .._models.model import Model, Resolved, WorkingModel, describe, resolve, working_models
from .._study.options import Options
from .._study.refusals import SITES, SMOOTH, choices_of
from .._study.study import observed_by

Methods = Sequence[str] | Mapping[str, str | Mapping[str, object]]
CentreChoices = Sequence[WorkingModel] | Mapping[str, WorkingModel]

ALL_METHODS = ("prescco", *METHODS)
GENERAL_METHODS = ("prescco", "split")  # those that honour the rank score, clusters and weights
_MODELS = ("outcome_model", "time_model", "censoring_model")
_SHARED = ("method", "level", "side", "by", "estimation", "beta", "score", *_MODELS)
_OWN = {"prescco": ("correction", "folds", "calibration", "each_status"), "split": ("train",)}


@dataclass(frozen=True, eq=False)
class Method:
    center: str  # the two labels
    label: str
    method: str
    options: Options
    swaps: Mapping[str, Any]  # the working models that replace the comparison's own, by field of Model
    train: float | None  # split conformal's share

    def swapped(self, model: Model) -> Model:
        """Return the comparison's model with this method's own working models swapped in."""
        return replace(model, **self.swaps)

    def working(self, model: Model) -> list[tuple[str, Resolved]]:
        """Return every working model that this method fits, with its role."""
        found = [*working_models(model).items(), *working_models(self.swapped(model)).items()]
        centre = self.options.centre_model
        return found if centre is None else [*found, ("centre", centre)]


def _labelled(given: object, what: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        listed = given if isinstance(given, list | tuple) else [given]
        given = {describe(item): item for item in listed}
        if len(given) < len(listed):
            raise ModelError(f"Two of the {what} have the same name. Give them as a dict, by label.")
    if not given or not all(isinstance(label, str) for label in given):
        raise ModelError(f"{what} must have at least one entry, and each label must be text.")
    return given


def _cell(centre_label: str, centre: WorkingModel, label: str, given: object, **shared: object) -> Method:
    if not isinstance(given, str | Mapping):
        raise ModelError(f"Give a method's name or a dict of options, not {given!r}.")
    settings: dict[str, Any] = {"method": given} if isinstance(given, str) else dict(given)
    method = settings.pop("method", label if label in ALL_METHODS else "prescco")
    check_choice("method", method, ALL_METHODS)
    allowed = (*_SHARED, *_OWN.get(method, ()))
    if unknown := [name for name in settings if name not in allowed]:
        raise ModelError(f"{method!r} has no option {unknown[0]!r}. Its options are {', '.join(allowed)}.")
    swaps = {name: resolve(settings.pop(name), name) for name in _MODELS if name in settings}
    train = check_probability("train", settings.pop("train", 0.5)) if method == "split" else None
    defaults = {name: value for name, value in shared.items() if name in (*allowed, "history")}
    settings = {**defaults, **settings, "beta": beta_for(method, settings.get("beta"))}
    return Method(centre_label, label, method, Options(center=centre, **settings), swaps, train)


@contextmanager
def _naming(label: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ModelError(f"In the method {label!r}: {error}") from None


def methods_of(model: Model, methods: Methods, centers: CentreChoices, **shared: object) -> list[Method]:
    """Return a checked `Method` for each pair of a centre and a method.

    `shared` holds default options, for the methods that have them and do not set their own.
    """
    general = shared["score"] != "residual" or choices_of(model) & {"cluster", "weights", SITES, SMOOTH}
    if methods == ALL_METHODS and general:
        methods = GENERAL_METHODS
    cells = []
    for centre_label, centre in _labelled(centers, "centers").items():
        for label, given in _labelled(methods, "methods").items():
            with _naming(label):
                cells.append(_cell(centre_label, centre, label, given, **shared))
    return cells


def check_methods(model: Model, cells: list[Method]) -> None:
    """Refuse, before any work, a method that could serve no study of this model."""
    for cell in cells:
        with _naming(cell.label):
            check_method(cell.method, cell.options, observed_by(model, cell.options))
