"""`prescco_ppl.conformal`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal

import numpy as np

from .._arguments import check_choice, check_probability
from .._arrays import Integers
from .._data.frames import Data
from .._data.schema import Table
from .._errors import ConvergenceError, DataError, warn
from .._estimation.likelihood.rows import Estimate
from .._estimation.solution import Solution, solve
from .._files.messages import name_rows
from .._fit.solving import solve_without_drift
from .._models.custom.vetting import check_ranges
from .._models.law import Law
from .._models.laws import Laws
from .._models.model import Model, Resolved, WorkingModel, working_models
from .._progress import reported
from .._saving.probes import Probes
from .._study.fitted import Counts, FittedModel
from .._study.groups import Grouping
from .._study.learning import read_study
from .._study.new_rows import check_new_rows
from .._study.notices import solution_notices, study_notices
from .._study.options import Options, check_score
from .._study.refusals import choices_of, chosen, dropout_choices, refuse
from .._study.setting import Setting
from .._study.study import Study, extent_of
from .full import FullConformal
from .refits import Refits
from .refitting import JackknifePlus
from .result import Conformal, ConformalRule, shortage_notices
from .split import SplitConformal, divide

METHODS = ("split", "full", "jackknife+")


def beta_for(method: str, beta: str | None) -> str:
    """The estimator of the outcome's parameters that a method uses."""
    refuse(chosen(method=method, beta=beta))
    return ("complete_case" if method in ("full", "jackknife+") else "sparcc") if beta is None else beta


@contextmanager
def on_training_rows(count: int) -> Iterator[None]:
    """Add to a failure's message that only the training rows were being fitted."""
    try:
        yield
    except (DataError, ConvergenceError) as error:
        raise type(error)(f"In the {count:,} rows drawn for training: {error}") from None


def solved(
    study: Study, options: Options, centre: Resolved | None = None
) -> tuple[Study, Solution, list[str]]:
    """The study, its working models under the very estimator that was asked for, and their notices."""

    def solution_of(study: Study) -> Solution:
        estimates = study.estimates(options.prior, centre)
        check_score(options, estimates["outcome"].law)
        return solve(study.rows, estimates, options.beta, options.prior, options.scoring)

    study, solution, added = solve_without_drift(study, options, solution_of)
    return study, solution, added + study_notices(study, solution.estimates) + solution_notices(solution)


def split_conformal(
    setting: Setting, laws: Laws, options: Options, table: Table, held: Integers, notices: Sequence[str]
) -> SplitConformal:
    """Calibrate, on the rows `held` of the table, laws that were fitted to the others."""
    ranges, scope = extent_of(setting.model, setting.schema, table, setting.horizon)
    setting = replace(setting, ranges=ranges, scope=scope)
    everyone = setting.rows(table)
    grouping = Grouping.of(options, setting.schema, everyone, 0)
    rows, index = everyone.take(held), table.index[held]
    check_new_rows(setting, laws, options, rows, index)
    notices = [*notices, *shortage_notices(grouping, rows, options, "calibration rows")]
    fitted = FittedModel(setting, laws, options, grouping, Counts.of(everyone, setting), tuple(notices))
    trained = everyone.take(np.setdiff1d(np.arange(len(everyone)), held))
    return SplitConformal.calibrated(fitted, trained, rows, Probes.of(everyone, setting.schema))


def check_method(method: str, options: Options, outcome: Model | Law) -> None:
    """Refuse what a method cannot honour."""
    refuse(chosen(method=method, score=options.score) | choices_of(outcome))


def refitting_conformal(
    method: str, study: Study, options: Options, centre: Estimate | None, notices: Sequence[str]
) -> ConformalRule:
    """Full conformal or jackknife+. Neither needs a censoring model."""
    study = study.under(options)
    rows, index, working = study.rows, study.table.index, working_models(study.setting.model)
    for outcome in (study.setting.observed, study.unfitted("outcome", working["outcome"])):
        check_method(method, options, outcome)
    fits = {role: study.estimate(role, working[role], options.prior) for role in ("time", "outcome")}
    check_method(method, options, fits["outcome"].law)  # a hand-written model shows its sites only now
    check_ranges(fits["outcome"].law, "outcome")
    refits = Refits(fits["outcome"], rows, options.prior)
    if method == "jackknife+" and (alone := refits.leverage > 1 - 1e-8).any():
        named = name_rows(index, rows.merge(1.0 * alone, np.zeros(len(rows.censored_rows))) > 0)
        raise DataError(
            f"Jackknife+ cannot leave out {named}: without each, the patients whose time is known do not "
            "determine the outcome model. Merge rare categories, or use a simpler outcome model."
        )
    grouping = Grouping.of(options, study.setting.schema, rows, 0)
    said = study_notices(study, fits | ({"centre": centre} if centre else {}))
    said = [*notices, *said, *shortage_notices(grouping, rows, options, "rows")]
    laws = Laws(fits["outcome"].law, fits["time"].law, None, centre.law if centre else None)
    fitted = FittedModel(study.setting, laws, options, grouping, Counts.of(rows, study.setting), tuple(said))
    return (FullConformal if method == "full" else JackknifePlus)(fitted, refits, rows)


@reported("Fitting")
def conformal(
    model: Model,
    data: Data,
    *,
    method: Literal["split", "full", "jackknife+"] = "split",
    level: float = 0.9,
    center: WorkingModel = "conditional",
    estimation: Literal["mle", "map"] = "mle",
    beta: Literal["sparcc", "likelihood", "complete_case"] | None = None,
    side: Literal["both", "lower", "upper"] = "both",
    by: str | None = None,
    missing: Literal["raise", "drop"] = "raise",
    train: float = 0.5,
    seed: int = 0,
    score: Literal["residual", "rank"] = "residual",
    history: bool = False,
) -> Conformal:
    """Prediction intervals from the ranks of scores, which hold their level under wrong models too.

    Parameters
    ----------
    model, data, level, center, estimation, side, by, missing
        As in `fit`.
    method
        "split" fits on some rows and ranks the residuals of the rest. "full" refits with each outcome that
        a new patient might have. "jackknife+" refits without each patient of the study.
    beta
        For "split", as in `fit`, and SPARCC by default. The other two always use the complete cases.
    train, seed
        For "split", the share of the patients to fit on, and the seed that picks them.
    score, history
        As in `fit`. Only "split" takes "rank" or history, and only it honours a model's `cluster` and
        `weights`.

    Returns
    -------
    Conformal
        With `predict` and `coverage` as on a `Fit`; from "split", also `zeta` and `zeta_se`.

    Raises
    ------
    DataError, ModelError
        If the data or a model cannot be used.
    ConvergenceError
        If a model cannot be fitted.
    """
    check_choice("method", method, METHODS)
    train = check_probability("train", train)
    options = Options(
        level, center, estimation, beta_for(method, beta), side, by, seed=seed, score=score, history=history
    )
    schema, table, notices = read_study(model, data, missing, options.centre_model, history=history)
    refuse(chosen(method=method) | dropout_choices(model))
    result: ConformalRule
    if method == "split":
        trained, held = divide(len(table.w), train, options.seed, table.cluster)
        with on_training_rows(len(trained)):
            study = Study.of(model, schema, table.take(trained)).under(options)
            study, solution, said = solved(study, options, options.centre_model)
        check_ranges(solution.laws.outcome, "outcome")
        result = split_conformal(study.setting, solution.laws, options, table, held, notices + said)
    else:
        study, own = Study.of(model, schema, table), options.centre_model
        centre = None if own is None else study.estimate("centre", own, options.prior)
        result = refitting_conformal(method, study, options, centre, notices)
    warn(*result.fitted.notices)
    return Conformal(result)
