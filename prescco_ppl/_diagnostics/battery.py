"""Every check, in the order in which to read them."""

from collections.abc import Callable, Sequence

from .._failures import FAILURES
from .._fit.fit import Fit, analysis_of
from .._progress import progress_bar
from . import centiles, coverage, outcome, stability, times
from .findings import Check
from .remedies import Changes


def run_checks(fit: Fit, progress: bool | None, named: bool = True) -> list[Check]:
    """Run every check. One that cannot be made becomes a warning that says why, and the rest go on.

    Unless `named`, no plot names a patient.
    """
    analysis, hits = analysis_of(fit, "diagnose"), coverage.Hits.of(fit)
    done: dict[str, Check] = {}

    def mend() -> Changes:
        """The remedies for the outcome and time-to-event models. The later ones include the earlier."""
        names = *outcome.NAMES[1:], outcome.NAMES[0], times.NAMES[0]
        return {key: value for name in names for key, value in done[name]._changes.items()}

    steps: list[tuple[Sequence[str], Callable[[], list[Check]]]] = [
        (outcome.NAMES, lambda: outcome.outcome_checks(analysis)),
        (times.NAMES[:2], lambda: times.time_checks(analysis)),
        (times.NAMES[2:], lambda: [times.dependence_check(analysis)]),
        (coverage.NAMES[:1], lambda: [coverage.overall_check(hits)]),
        (coverage.NAMES[1:], lambda: coverage.group_checks(hits, mend())),
        (centiles.NAMES[:1], lambda: [centiles.CentileShares.of(fit, False).check(False, mend())]),
        (centiles.NAMES[1:], lambda: [centiles.CentileShares.of(fit, True).check(True, mend())]),
        (stability.NAMES[:1], lambda: [stability.follow_up_check(analysis)]),
        (stability.NAMES[1:2], lambda: [stability.influence_check(analysis, named)]),
        (stability.NAMES[2:], lambda: [stability.convergence_check(analysis)]),
    ]
    if analysis.options.scoring.blind or analysis.solution.rows.informative:  # there is no other `today`
        steps = [(names, run) for names, run in steps if names != centiles.NAMES[1:]]
    with progress_bar("Checking", len(steps), progress) as step:
        for names, run in steps:
            step(names[0])
            try:
                found = run()
            except FAILURES as error:
                found = [Check(name, "warning", f"This could not be checked. {error}") for name in names]
            done |= {check.name: check for check in found}
    return list(done.values())
