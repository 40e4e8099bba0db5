"""What a fit's own rows say against its intervals, in words."""

import numpy as np

from .._errors import ModelError
from .._estimation.cutoffs.calibration import OVERRULED
from .._estimation.cutoffs.sample import ScoreSample
from .._estimation.errors.variance import effective_size
from .._study.few_patients import in_effect
from .._text import percent
from .analysis import Analysis

# Coverage is clearly off when it misses the level by both of these. A sound fit's own coverage varies less
# than a binomial's, so few sound fits get this far.
_ERRORS = 2.3
_SHARE_OF_MISSES = 0.15


def _coverage_notices(analysis: Analysis) -> list[str]:
    if analysis.options.calibration != "model":
        return []
    own, options = analysis.own_intervals, analysis.options
    covered = np.zeros(len(own.rows))
    for group, reaches in zip(analysis.grouping.groups, analysis.reaches, strict=True):
        missed = sum(
            1 - ScoreSample.of(own.rows, own.scores, target.side).covered(reach)
            for target, reach in zip(options.targets(group), reaches, strict=True)
        )
        covered += group.members(own.rows) * (1 - missed)
    share, level = float(np.average(covered, weights=own.rows.weight)), options.level
    error = np.sqrt(level * (1 - level) / effective_size(own.rows))
    if abs(share - level) <= max(
        _ERRORS * error + 0.5 / len(own.rows), _SHARE_OF_MISSES * min(level, 1 - level)
    ):
        return []
    return [
        f"The intervals cover {share:.1%} of the study's own patients, not {percent(level)}, so they are too "
        f"{'wide' if share > level else 'narrow'}. The usual cause is an outcome model of the wrong shape. "
        "Use prescco_ppl.auto (--auto), which chooses one, or calibration='guarded', which holds the level "
        "regardless."
    ]


def _guard_notices(analysis: Analysis) -> list[str]:
    if np.abs(analysis.distances).max() < OVERRULED:
        return []
    return [
        "The study's own rows clearly disagree with the working models, so the guard has taken a cut-off "
        "from the rows instead. The level holds on average, but may not for each kind of patient; "
        "prescco_ppl.diagnose shows which model is at fault."
    ]


def _reach_notices(analysis: Analysis) -> list[str]:
    """A notice if the study's scores are too few to guard a cut-off. If they are to set it, this refuses."""
    if analysis.options.calibration == "model":
        return []
    rows, level = analysis.solution.rows, percent(analysis.options.level)
    sizes = {target: round(rows.take(target.group.members(rows)).effective) for target in analysis.targets}
    short = [
        (size, target.level) for target, size in sizes.items() if target.level > size / (size + 1) + 1e-12
    ]
    if not short:
        return []
    size, wanted = min(short)
    if not analysis.calibration.uses_equation:
        raise ModelError(
            f"The most extreme of {size} scores{in_effect(rows)} covers only {size / (size + 1):.1%} of new "
            f"patients, so an empirical cut-off would fall short of {percent(wanted)}. Lower the level, or "
            "use calibration='guarded'."
        )
    return [
        f"The scores of {size} patients{in_effect(rows)} are too few to vouch for the level of {level}, so "
        "it rests on the outcome model's tails, which the guard cannot check. A lower level is safer."
    ]


def own_notices(analysis: Analysis) -> list[str]:
    return [*_coverage_notices(analysis), *_guard_notices(analysis), *_reach_notices(analysis)]
