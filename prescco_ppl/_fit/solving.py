"""From a study to its rule: the working models, then the cut-offs."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from .._errors import ConvergenceError, ModelError
from .._estimation.solution import Solution, solve
from .._models.custom.vetting import check_ranges
from .._progress import progress_bar
from .._study.failures import explained
from .._study.groups import Grouping
from .._study.notices import solution_notices, study_notices
from .._study.options import Options, check_score
from .._study.refusals import dropout_choices, refuse
from .._study.study import Study
from .analysis import Analysis
from .drift import solve_without_drift
from .prescco import PresccoRule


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
