"""From a study to its rule: the working models, then the cut-offs."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._errors import ConvergenceError, ModelError
from .._estimation.cutoffs.centiles import sample_table
from .._estimation.cutoffs.sample import ScoreSample
from .._estimation.errors.variance import standard_errors
from .._estimation.solution import Solution, solve
from .._models.custom.vetting import check_ranges
from .._models.families.additions import with_term
from .._models.families.family import Family
from .._models.model import working_models
from .._progress import progress_bar
from .._study.groups import Grouping
from .._study.notices import explained, solution_notices, study_notices
from .._study.options import Options, check_score
from .._study.refusals import dropout_choices, refuse
from .._study.study import Study
from .analysis import Analysis
from .prescco import PresccoRule

_DRIFT = 0.1  # standard deviations of the outcome, for one of the visits' times


def _drifts(study: Study, solution: Solution, options: Options) -> bool:
    rows = solution.rows
    scores = options.scoring.under(solution.laws).values(rows)
    z = sample_table(ScoreSample(rows, scores, "upper")).z_score(np.array(scores)).clip(-3, 3).mean(0)
    z, time = (x - np.average(x, weights=rows.weight) for x in (z, study.setting.schema.visits(rows.z)))
    products = z * time / np.sqrt(np.average(time**2, weights=rows.weight))
    drift = np.average(products, weights=rows.weight)
    return bool(abs(drift) > max(_DRIFT, 3 * standard_errors((products - drift) / rows.weight.sum(), rows)))


def solve_without_drift(
    study: Study, options: Options, solve: Callable[[Study], Solution]
) -> tuple[Study, Solution, list[str]]:
    """The study, its solution and any notice, with the visit added to the formula if a history needs that."""
    setting, solution = study.setting, solve(study)
    if not options.history or setting.schema.process or not _drifts(study, solution, options):
        return study, solution, []
    outcome, visit = working_models(setting.model)["outcome"], str(setting.model.visit)
    if not isinstance(outcome, Family) or {"coef", outcome.kind.parameters[0].name} & {
        *dict(outcome.settings)
    }:
        raise ModelError(
            f"The outcome drifts with {visit!r} in a way that the outcome model misses, so that drift would "
            f"be taken for a change in each patient. Give the model a term in {visit!r}, with a coefficient "
            "that is not fixed."
        )
    if (mended := with_term(outcome, visit, setting.context("outcome"))) is None:
        return study, solution, []
    study = replace(study, setting=replace(setting, model=replace(setting.model, outcome_model=mended)))
    notice = f"The outcome drifts with {visit!r}, so that was added to the outcome model's formula."
    return study, solve(study), [notice]


def check_options(study: Study, options: Options) -> None:
    """Refuse, before any work, options that these rows cannot bear."""
    refuse(options.choices | dropout_choices(study.setting.model))
    Grouping.of(options, study.setting.schema, study.rows)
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
            fault = "could not be found"
        return replace(solved("likelihood"), gave_way=fault)


def rule_of_solution(
    study: Study, solution: Solution, options: Options, notices: Sequence[str], progress: bool | None
) -> PresccoRule:
    """The rule of a solved study."""
    check_ranges(solution.laws.outcome, "outcome")
    with explained(study):
        found = [*notices, *study_notices(study, solution.estimates), *solution_notices(solution)]
        used = replace(options, beta=solution.beta)
        analysis = Analysis(
            study, solution, used, Grouping.of(options, study.setting.schema, study.rows), progress
        )
        return PresccoRule.of(analysis, found)


def rule_of_study(
    study: Study, options: Options, notices: Sequence[str] = (), progress: bool | None = False
) -> PresccoRule:
    """Fit a study whose rows have been read. Caveats go in the result's notices, without a warning."""
    check_options(study := study.under(options), options)
    study, solution, added = solve_without_drift(study, options, lambda s: solve_study(s, options, progress))
    return rule_of_solution(study, solution, options, [*notices, *added], progress)
