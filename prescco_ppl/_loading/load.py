"""`prescco_ppl.load`."""

import os
from typing import Any

import numpy as np

from .._conformal.split import SplitConformal
from .._errors import DataError, ModelError, warn
from .._models.family import Family
from .._models.model import Model, resolve, working_models
from .._results.intervals import Predictor
from .._results.result import Fit
from .._results.saved_file import Damaged, Entry, read_file
from .._results.stored import Stored, read_errors
from .laws import Mismatch
from .predictor import CENTRES, read_predictor, read_probes

# What the package's own constructors raise on settings or constants that saving never writes.
_REFUSALS = (Damaged, ValueError, TypeError, LookupError, ArithmeticError, RecursionError)


def _rebuild(body: Entry, model: Model | None, center: Any) -> Any:
    body["method"].require(body["method"].value in ("prescco", "split"), "is unknown")
    probes = read_probes(body)
    predictor = read_predictor(body, probes, model, center)
    results, groups = body["results"], len(predictor.grouping.groups)
    if body["method"].value == "prescco":
        return Fit(predictor, Stored.read(results, groups, probes))
    zetas, calibration = results["zetas"].array((groups,), finite=False), results["calibration"].count()
    results["zetas"].require((zetas > -np.inf).all(), "is not a half-length")
    results["calibration"].require(calibration < predictor.counts.n, "exceeds the patients")
    return SplitConformal(predictor, zetas, read_errors(results["zeta_errors"], groups), calibration, probes)


def _unused(predictor: Predictor, model: Model | None, center: Any) -> list[str]:
    """The parts of what was supplied that differ from the saved fit's, and so play no part."""
    saved, options, unused = predictor.setting.model, predictor.options, []
    if model is not None:
        names = ("outcome", "time", "event", "covariates", "horizon")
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
            if center in CENTRES
            else resolve(center, "center") == options.centre_model
        )
        unused += [] if same else ["center"]
    return unused


def load(path: str | os.PathLike[str], *, model: Model | None = None, center: Any = None) -> Any:
    """Read a fit that `save` wrote. Nothing in the file is run.

    Parameters
    ----------
    path
        The file.
    model
        Needed if a working model was hand-written. Those models are taken from it, and checked against what
        the file recorded of them. Everything else comes from the file.
    center
        Likewise, if the centre had a hand-written time model.

    Returns
    -------
    Fit or Conformal
        It predicts and summarises as the original did. Whatever needs the study's rows is an error.

    Raises
    ------
    DataError
        If the file is missing, damaged, not a saved fit, or of a newer format.
    ModelError
        If a hand-written model is missing, or is not the one that was fitted.
    """
    if model is not None and not isinstance(model, Model):
        raise ModelError(f"model must be the whole Model that was fitted, not a {type(model).__name__}.")
    if center is not None and center not in CENTRES:
        resolve(center, "center")
    path = os.fspath(path)
    try:
        result = _rebuild(read_file(path), model, center)
    except Mismatch as error:
        raise ModelError(str(error)) from None
    except DataError:
        raise
    except _REFUSALS as error:
        raise DataError(
            f"The saved fit {path!r} is damaged: {str(error).rstrip('.')}. Restore it from a copy, or "
            "fit the data and save again."
        ) from None
    if unused := _unused(result._predictor, model, center):
        warn(
            f"What was supplied differs from the saved fit in {', '.join(unused)}. The saved fit's are used."
        )
    return result
