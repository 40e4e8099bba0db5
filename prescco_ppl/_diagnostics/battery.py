"""Every check, in the order in which to read them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from .._failures import FAILURES
from .._fit.fit import Fit, analysis_of, prescco_rule, relative
from .._fit.intervals import rule_of
from .._progress import progress_bar
from . import centiles, coverage, dependence, outcome, stability, times
from .findings import Finding, Variable
from .remedies import Adviser, Changes

_PROTECTED = "ζ needs only one of the two time models to be right, and the other shows no fault."
_EXPOSED = (
    "ζ needs one of the two time models to be right, and the other did not pass either: mend at least one, "
    "or use calibration='guarded'."
)
_GUARDED = "The other time model did not pass either, but the calibration holds the overall level."


def _with_stakes(pair: list[Finding], fit: Fit) -> list[Finding]:
    """The two time models' findings, with what a fault in each means for ζ."""
    if fit.model.dropout_hazard is not None:  # the censoring model then protects nothing
        return pair
    exposed = _EXPOSED if fit.calibration == "model" else _GUARDED
    return [
        replace(own, message=f"{own.message} {_PROTECTED if other.verdict == 'ok' else exposed}")
        if own.verdict == "warning" and other.evidence is not None
        else own
        for own, other in zip(pair, pair[::-1], strict=True)
    ]


def _mended(findings: Sequence[Finding]) -> Changes:
    """The remedies for the outcome and time-to-event models together. The later ones include the earlier."""
    remedies = {finding.name: finding.remedy for finding in findings}
    names = *outcome.NAMES[1:], outcome.NAMES[0], times.NAMES["time"]
    return {key: value for name in names for key, value in remedies[name].items()}


def shares_of(fit: Fit, today: bool) -> centiles.CentileShares:
    return centiles.CentileShares(prescco_rule(relative(fit, "today") if today else fit, "diagnose"))


def run_checks(fit: Fit, progress: bool | None = False) -> list[Finding]:
    """Run every check. One that cannot be made becomes a warning that says why, and the rest go on."""
    analysis = analysis_of(fit, "diagnose")
    rows = analysis.solution.rows
    bounds = (
        rule_of(fit)
        .without_forecast()
        .bounds(rows, analysis.grouping.assign(rows, analysis.study.table.index))
    )
    hits = coverage.Hits(analysis, bounds["lower"], bounds["upper"])
    findings: list[Finding] = []
    time = Variable(analysis.study.setting.schema.time, rows.x)

    def in_groups() -> list[Finding]:
        return coverage.follow_up_findings(
            hits, _mended(findings) or Adviser(analysis, "outcome").outcome(time, time)
        )

    def in_bands(today: bool) -> list[Finding]:
        if today and (analysis.options.scoring.blind or rows.informative):
            return []
        return [shares_of(fit, today).finding(centiles.NAMES[today], _mended(findings))]

    steps: list[tuple[Sequence[str], Callable[[], list[Finding]]]] = [
        (outcome.NAMES, lambda: outcome.outcome_findings(analysis)),
        (
            list(times.NAMES.values()),
            lambda: _with_stakes([times.time_finding(analysis, r) for r in times.NAMES], fit),
        ),
        ([dependence.NAME], lambda: [dependence.dependence_finding(analysis)]),
        (coverage.NAMES[:1], lambda: [coverage.overall_finding(hits)]),
        (coverage.NAMES[1:], in_groups),
        (centiles.NAMES[:1], lambda: in_bands(False)),
        (centiles.NAMES[1:], lambda: in_bands(True)),
        (stability.NAMES[:1], lambda: [stability.follow_up_finding(analysis)]),
        (stability.NAMES[1:2], lambda: [stability.influence_finding(analysis)]),
        (stability.NAMES[2:], lambda: [stability.convergence_finding(analysis)]),
    ]
    with progress_bar("Checking", len(steps), progress) as step:
        for names, run in steps:
            step(names[0])
            try:
                findings += run()
            except FAILURES as error:
                findings += [
                    Finding(name, "warning", f"This could not be checked. {error}") for name in names
                ]
    return findings
