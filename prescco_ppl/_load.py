"""`prescco_ppl.load`."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._conformal.result import Conformal
from ._conformal.split import SplitConformal
from ._errors import DataError, ModelError, warn
from ._estimation.cutoffs.joint import JointLaw
from ._fit.battery import POPULATION, SIGNS, Battery, question_of
from ._fit.fit import Fit
from ._fit.intervals import rule_of
from ._fit.joining import check_fits
from ._fit.prescco import PresccoRule
from ._fit.relatives import Question, Relatives
from ._history.forecast import GIVEN
from ._models.families.family import Family
from ._models.model import Model, WorkingModel, resolve, working_models
from ._progress import reported
from ._saving.format import Damaged, Entry, read_file
from ._saving.laws import Mismatch
from ._saving.migrations import migrate
from ._saving.read import read_fitted, read_probes, relative_body
from ._saving.results import Results, read_results
from ._saving.save import LATER_FIELDS, RELATIVES
from ._scores.centres import is_named
from ._study.fitted import FittedModel

# What the package's own constructors raise on settings or constants that saving never writes.
_REFUSALS = (Damaged, ValueError, TypeError, LookupError, ArithmeticError, RecursionError)


def _read(body: Entry, model: Model | None, center: WorkingModel | None) -> tuple[FittedModel, Results]:
    fitted = read_fitted(body, probes := read_probes(body), model, center)
    return fitted, read_results(body["results"], body["method"].value, fitted, probes)


def _rules(body: Entry, model: Model | None, center: WorkingModel | None) -> dict[Question, Any]:
    """A saved fit's rule, and then its relatives' or the reason that the file lacks them."""
    body["method"].require(body["method"].value == "prescco", "is unknown")
    own = Question.of(rule := PresccoRule(*_read(body, model, center)))
    rules: dict[Question, Any] = {own: rule}
    for name in RELATIVES:
        if (entry := body[name]).value is None:
            entry.require(name == "population" or own.today, "is missing")
        elif "failed" in entry:
            rules[own.of_relative(name)] = entry["failed"].read(str)
        else:
            rules |= (more := _rules(relative_body(body, name), model, center))
            entry.require(next(iter(more)) == own.of_relative(name) != own, "is not that")
    return rules


def _fit(body: Entry, model: Model | None, center: WorkingModel | None) -> Fit:
    first, *_ = (rules := _rules(body, model, center)).values()
    return Fit(first, Relatives(first, rules))


def _joint(entry: Entry, count: int) -> JointLaw:
    matrix = entry["correlation"].array((count, count))
    sound = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
    entry["correlation"].require(sound and np.linalg.eigvalsh(matrix)[0] > 0, "is not a correlation")
    return entry.read(JointLaw)


def _battery(body: Entry, models: Sequence[Model], center: WorkingModel | None) -> Battery:
    """Each fit takes the model of its own outcome, or else the first."""
    fits = []
    for entry in body["fits"].items():
        own = [model for model in models if model.outcome == entry["columns"]["outcome"].value]
        fits.append(_fit(entry, next(iter([*own, *models]), None), center))
    check_fits(fits)
    worse = [item.read(str) for item in body["worse"].items(len(fits))]
    body["worse"].require(set(worse) <= set(SIGNS), "has an unknown direction")
    kinds, joints = [POPULATION], body["joints"]
    if fits[0].history:
        kinds += GIVEN if all(rule_of(fit).fitted.history for fit in fits) else ["all"]
    found = {}
    for question in dict.fromkeys([question_of(fits[0]), *joints.mapping()]):
        each = dict.fromkeys([*kinds, *joints[question].mapping()])
        found[question] = {kind: _joint(joints[question][kind], len(fits)) for kind in each}
    return Battery(fits, worse, found)


def _unused(fitted: FittedModel, model: Model | None, center: WorkingModel | None) -> list[str]:
    """The parts of what was supplied that differ from the saved fit's, and so play no part."""
    saved, options, unused = fitted.setting.model, fitted.options, []
    if model is not None:
        names = ("outcome", "time", "event", "covariates", "horizon", *LATER_FIELDS)
        unused += [name for name in names if getattr(model, name) != getattr(saved, name)]
        given = working_models(model)
        unused += [
            f"{role}_model"
            for role, working in working_models(saved).items()
            if isinstance(working, Family) and given[role] != working
        ]
    if center is not None:
        same = (
            center == options.center
            if is_named(center)
            else resolve(center, "center") == options.centre_model
        )
        unused += [] if same else ["center"]
    return unused


@reported("Opening the fit")
def load(
    path: str | os.PathLike[str],
    *,
    model: Model | Sequence[Model] | None = None,
    center: WorkingModel | None = None,
) -> Fit | Conformal | Battery:
    """Read a fit or a battery that `save` wrote. Nothing in the file is run.

    Parameters
    ----------
    path
        The file.
    model
        Needed if a working model was hand-written. Those models are taken from it, and checked against what
        the file recorded of them. Everything else comes from the file. For a battery, give a list with
        the model of each such outcome.
    center
        Likewise, if the centre had a hand-written time model.

    Returns
    -------
    Fit, Conformal or Battery
        It predicts and summarises as the original did. Whatever needs the study's rows is an error.

    Raises
    ------
    DataError
        If the file is missing, damaged, not a saved fit, or of a newer format.
    ModelError
        If a hand-written model is missing, or is not the one that was fitted.
    """
    models = [] if model is None else list(model) if isinstance(model, Sequence) else [model]
    if not all(isinstance(given, Model) for given in models):
        raise ModelError(f"model must be the whole Model that was fitted, not a {type(model).__name__}.")
    if center is not None and not is_named(center):
        resolve(center, "center")
    path, model = os.fspath(path), next(iter(models), None)
    try:
        if (body := migrate(*read_file(path)))["method"].value == "battery":
            return _battery(body, models, center)
        if body["method"].value == "split":
            result: Fit | Conformal = Conformal(SplitConformal(*_read(body, model, center)))
        else:
            result = _fit(body, model, center)
    except Mismatch as error:
        raise ModelError(str(error)) from None
    except DataError:
        raise
    except _REFUSALS as error:
        raise DataError(
            f"The saved fit {path!r} is damaged: {str(error).rstrip('.')}. Restore it from a copy, or "
            "fit the data and save again."
        ) from None
    if unused := _unused(rule_of(result).fitted, model, center):
        warn(
            f"What was supplied differs from the saved fit in {', '.join(unused)}. The saved fit's are used."
        )
    return result
