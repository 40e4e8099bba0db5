"""An outcome that drifts with the time of the visit, which a history would take for each patient's change."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._errors import ModelError
from .._estimation.cutoffs.centiles import sample_table
from .._estimation.cutoffs.sample import ScoreSample
from .._estimation.errors.variance import standard_errors
from .._estimation.solution import Solution
from .._models.families.additions import with_term
from .._models.families.family import Family
from .._models.model import working_models
from .._study.options import Options
from .._study.study import Study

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
