"""`prescco_ppl.fit`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from .._data.frames import Data
from .._errors import ConvergenceError, ModelError, warn
from .._estimation.errors.variance import standard_errors
from .._estimation.solution import Solution, solve
from .._models.custom.vetting import check_ranges
from .._models.families.additions import with_term
from .._models.families.family import Family
from .._models.model import Model, WorkingModel, working_models
from .._progress import progress_bar, reported
from .._study.failures import explained, extrapolates
from .._study.groups import Grouping
from .._study.notices import solution_notices, study_notices
from .._study.options import Options, check_score
from .._study.refusals import dropout_choices, refuse
from .._study.study import Study, read_study
from .analysis import Analysis
from .fit import Fit, analysis_of
from .intervals import rule_of
from .prescco import PresccoRule

_DRIFT = 0.1  # standard deviations of the outcome, for one of the visits' times


def _grouping(study: Study, options: Options) -> Grouping:
    return Grouping.of(options, study.setting.schema, study.rows)


def check_options(study: Study, options: Options) -> None:
    """Refuse, before any work, options that these rows cannot bear."""
    refuse(options.choices | dropout_choices(study.setting.model))
    _grouping(study, options)
    if options.folds and options.folds > study.rows.patients // 10:
        raise ModelError(
            f"folds={options.folds} leaves fewer than ten of the {study.rows.patients} patients in a fold. "
            "Use fewer."
        )


def solve_study(
    study: Study,
    options: Options,
    progress: bool | None = False,
    is_far: Callable[[Solution], bool] | None = None,
) -> Solution:
    """The three working models, fitted. SPARCC gives way to the likelihood if it has no root.

    A caller that gives `is_far` wants a root only if it is found quickly, and is not far by that test. The
    solution's `beta` names the estimator that was used, and its `gave_way` says why.
    """
    with progress_bar("Solving", shown=progress) as step, explained(study):
        step("working models")
        estimates = study.estimates(options.prior, options.centre_model)
        check_score(options, estimates["outcome"].law)

        def solved(beta: str, patient: bool = True) -> Solution:
            return solve(study.rows, estimates, beta, options.prior, options.scoring, step, patient)

        if options.beta != "sparcc" or options.correction:  # the correction is for SPARCC alone
            return solved(options.beta)
        try:
            solution = solved("sparcc", patient=is_far is None)
            if is_far is None or not is_far(solution):
                return solution
            fault = "fits the rows far worse than the likelihood's"
        except ConvergenceError:
            if is_far is None and extrapolates(study):  # the horizon is at fault, and not the estimator
                raise
            fault = "could not be found"
        return replace(solved("likelihood"), gave_way=fault)


def fit_solved(
    study: Study, solution: Solution, options: Options, notices: Sequence[str], progress: bool | None
) -> Fit:
    """The result of a solved study."""
    check_ranges(solution.laws.outcome, "outcome")
    with explained(study):
        found = [*notices, *study_notices(study, solution.estimates), *solution_notices(solution)]
        used = replace(options, beta=solution.beta)
        analysis = Analysis(study, solution, used, _grouping(study, options), progress)
        return Fit(PresccoRule.of(analysis, found))


def _drifts(analysis: Analysis) -> bool:
    """Whether the z-scores clearly follow the time of the visit, so that first visits would be misjudged."""
    rows = analysis.solution.rows
    z, time = analysis.own_z_scores.clip(-3, 3).mean(0), analysis.study.setting.schema.visits(rows.z)
    z, time = (values - np.average(values, weights=rows.weight) for values in (z, time))
    products = z * time / np.sqrt(np.average(time**2, weights=rows.weight))
    drift = np.average(products, weights=rows.weight)
    return bool(abs(drift) > max(_DRIFT, 3 * standard_errors((products - drift) / rows.weight.sum(), rows)))


def fit_study(
    study: Study, options: Options, notices: Sequence[str] = (), progress: bool | None = False
) -> Fit:
    """Fit a study whose rows have been read. Caveats go in the result's notices, without a warning."""
    check_options(study := study.under(options), options)
    result = fit_solved(study, solve_study(study, options, progress), options, notices, progress)
    setting = study.setting
    outcome, visit = working_models(setting.model)["outcome"], str(setting.model.visit)
    if rule_of(result).fitted.history is None or not _drifts(analysis_of(result, "history")):
        return result
    if not isinstance(outcome, Family):
        raise ModelError(
            f"The outcome drifts with {visit!r} in a way that the outcome model misses, so that drift would "
            f"be taken for a change in each patient. Give the model a term in z[{visit!r}]."
        )
    if (mended := with_term(outcome, visit, setting.context("outcome"))) is None:
        return result
    study = Study.of(replace(setting.model, outcome_model=mended), setting.schema, study.table, study.cache)
    notice = f"The outcome drifts with {visit!r}, so that was added to the outcome model's formula."
    return fit_study(study, options, [*notices, notice], progress)


@reported("Fitting")
def fit(
    model: Model,
    data: Data,
    *,
    level: float = 0.9,
    center: WorkingModel = "conditional",
    estimation: Literal["mle", "map"] = "mle",
    beta: Literal["sparcc", "likelihood", "complete_case"] = "sparcc",
    side: Literal["both", "lower", "upper"] = "both",
    by: str | None = None,
    missing: Literal["raise", "drop"] = "raise",
    correction: bool = False,
    folds: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
    score: Literal["residual", "rank"] = "residual",
    calibration: Literal["model", "guarded", "empirical"] = "guarded",
    each_status: bool = False,
    history: bool = False,
) -> Fit:
    """Fit the working models and calibrate a prediction interval, by default centre ± ζ.

    The bounds are cut at the outcome's limits: those that the model states, or else those that its values
    show, such as zero for an outcome that is never negative.

    Parameters
    ----------
    model
        The columns, working models and horizon.
    data
        A pandas or polars frame, or a file's path.
    level
        The share of patients whose outcome the interval is to hold.
    center
        "conditional" is the mean outcome given what was observed. "observed" takes a censored time as the
        time of the event. "today" uses neither the time nor the status, as `Fit.today` does. A time model
        gives the conditional mean under that model.
    estimation
        "map" adds the models' priors to their likelihoods.
    beta
        The estimator of the outcome's parameters: doubly robust SPARCC, the observed-data likelihood (which
        needs the time-to-event model to be right), or the complete cases. If SPARCC has no root, the
        likelihood stands in for it, with a notice, unless `correction` is set.
    side
        "lower" gives [center − ζ, ∞), and "upper" gives (−∞, center + ζ].
    by
        The event column or a discrete covariate, for a half-length in each group.
    missing
        "drop" leaves out rows with missing values, and says how many.
    correction
        Remove the order-1/n shortfall in mean coverage.
    folds
        Cross-fit ζ in this many folds.
    seed
        Of the folds and the correction; nothing else is random.
    progress
        Whether to show a progress bar. By default, long work shows one in a terminal or notebook.
    score
        "residual" gives everyone the interval centre ± ζ. "rank" gives each patient the quantiles of their
        own distribution, with equal tails, and serves skewed, bounded and discrete outcomes.
    calibration
        "model" is the paper's estimator. It takes the cut-offs from PRESCCO's equation, which needs the
        outcome model to be right. "empirical" takes them from the study's own scores. "guarded" keeps the
        first while the study's rows agree with it, and so holds the level under a wrong model too.
    each_status
        Also guard the patients with the event, the censored and those followed to the horizon apart, where
        each are enough. ζ stays that of all patients.
    history
        Judge each visit given the same patient's earlier outcomes. The model needs a `cluster` and a `visit`.
        A row with no earlier visit gets the population's interval, and later ones get narrower intervals.

    Raises
    ------
    DataError, ModelError
        If the data or a model cannot be used.
    ConvergenceError
        If an equation cannot be solved.
    """
    options = Options(
        level,
        center,
        estimation,
        beta,
        side,
        by,
        correction,
        folds,
        seed,
        score,
        calibration,
        each_status,
        history,
    )
    schema, table, notices = read_study(model, data, missing, options.centre_model, history=history)
    result = fit_study(Study.of(model, schema, table), options, notices, progress)
    for notice in result.notices:
        warn(notice)
    return result
