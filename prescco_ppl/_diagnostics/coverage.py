"""How often the intervals hold the study's own outcomes: overall, by status and along time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from .._arrays import Floats, Mask
from .._estimation.cutoffs.calibration import OVERRULED
from .._estimation.cutoffs.parts import equation_of, whole_sample
from .._estimation.errors.moves import few_moves
from .._estimation.errors.slopes import shifted
from .._fit.analysis import Analysis
from .._fit.coverage import coverage_of
from .._models.laws import Laws
from .._scores.predictive import Predictive
from .._text import percent
from .design_effects import bands_of, count_effect, patients_among
from .findings import ALARM, Finding, Rates, judged, p_text
from .remedies import Changes
from .score_tests import LEAST, coverage_reach, worst

NAMES = ("coverage", "coverage by status", "coverage along time")
_UNEVEN = 0.02  # a gap from the level that is worth a note
_FEWEST = 5  # patients expected outside their interval (or inside), for a normal approximation
_STEP = 0.01  # standard errors


def _p_value(excess: float, variance: float, effect: float) -> float:
    """Return the two-sided p-value of a count's excess, with a continuity correction.

    `effect` is the design effect, by which clusters and weights multiply the variance.
    """
    return float(2 * ndtr(-max(abs(excess) - effect / 2, 0.0) / np.sqrt(variance * effect)))


@dataclass(frozen=True, eq=False)
class Hits:
    """The study's rows with their own intervals, and how often those hold the outcome."""

    analysis: Analysis
    lower: Floats
    upper: Floats

    @cached_property
    def covered(self) -> Mask:
        y = self.analysis.solution.rows.y
        return (self.lower <= y) & (y <= self.upper)

    def _chance(self, laws: Laws) -> Floats:
        predictive = Predictive(laws.outcome, laws.time, self.analysis.solution.rows)
        return predictive.cdf(self.upper) - predictive.cdf(self.lower, before=True)

    @cached_property
    def chance(self) -> Floats:
        """The probability that each row is covered, under the fitted models."""
        return self._chance(self.analysis.solution.laws)

    @cached_property
    def slopes(self) -> Floats:
        """The derivatives of `chance` in all the fitted parameters, with the intervals held fixed."""
        stack, solution = self.analysis.errors.stack, self.analysis.solution
        slopes = np.zeros((len(self.chance), stack.size))
        for role in ("outcome", "time")[: 1 + solution.rows.censored.any()]:
            moves = few_moves(solution.state, role, solution.estimates[role].optimum)
            moved = [self._chance(shifted(solution.laws, role, _STEP * step)) for step in moves.steps]
            changes = (np.reshape(moved, (-1, len(slopes))) - self.chance) / _STEP
            slopes[:, stack.blocks[role]] = moves.spread(changes, solution.state.profile)
        return slopes

    def rates(self, axis: str, groups: dict[str, Mask]) -> Rates:
        rows, level = self.analysis.solution.rows, self.analysis.options.level
        found = [coverage_of(self.covered[members], rows.take(members), level) for members in groups.values()]
        weights = np.array(list(groups.values())) * rows.weight
        return Rates(axis, list(groups), found, weights @ self.chance / weights.sum(1), level)

    def group_p_value(self, members: Mask) -> float | None:
        """Test a group's coverage against what the fitted models expect; None if it is too small to test."""
        rows = self.analysis.solution.rows
        weight, variances = rows.weight, members * self.chance * (1 - self.chance)
        if variances.sum() * patients_among(rows, members) / members.sum() < _FEWEST * 0.9:
            return None
        binomial, excess = float(weight @ variances), members * (self.covered - self.chance)
        fitting = self.analysis.errors.parameters @ ((weight * members) @ self.slopes)
        # A surplus of misses, which is what is being tested, must not also shrink the variance.
        overlap = weight @ (excess * fitting) * binomial / max(float(weight @ excess**2), binomial)
        variance = max(float(binomial - 2 * overlap + weight @ fitting**2), binomial / 4)
        return _p_value(float(weight @ excess), variance, count_effect(excess - fitting, rows, members))


def _cutoff_tests(analysis: Analysis) -> list[tuple[float, float]]:
    """For each cut-off, pooled over the groups: the excess of rows within it, and its p-value.

    An outcome that ties with a bound counts in part, as it does in the equation for the cut-off.
    """
    rows, own, targets = analysis.solution.rows, analysis.calibration.own, analysis.targets
    reaches, tails = analysis.reaches.ravel(), analysis.reaches.shape[1]
    # Cross-fitting and the small-sample correction aim above the level on purpose, in the study's own rows.
    equation = equation_of(whole_sample(analysis.solution), analysis.options.scoring)
    fitting = analysis.calibration.coverage_influence(analysis.errors, targets, reaches)
    excesses, influences = np.zeros((2, tails, len(rows)))
    for k, (target, reach) in enumerate(zip(targets, reaches.tolist(), strict=True)):
        sample = own.sample(target, left_out=False)
        within = sample.covered(reach / analysis.solution.laws.outcome.penalty.drawn_in)
        excess = own.scattered(target, within - equation.coverage(target, reach))
        excesses[k % tails] += excess
        influences[k % tails] += excess + fitting[:, k] * sample.rows.weight.sum()
    # Under a right model, fitting ζ to these same rows can only bring the variance below the binomial.
    binomial = rows.weight.sum() * targets[0].level * (1 - targets[0].level)
    least = binomial / 4 if analysis.options.scoring.kind.equal_tails else 0.0
    variances, everyone = np.clip(influences**2 @ rows.weight, least, binomial), np.ones(len(rows), bool)
    return [
        (total, _p_value(total, variance, count_effect(influence, rows, everyone)))
        for total, variance, influence in zip(excesses @ rows.weight, variances, influences, strict=True)
    ]


def _overall(hits: Hits) -> tuple[str, Rates]:
    """What the study's rows show, in words and for the plot. With two cut-offs, each tail is shown."""
    analysis, rows, level = hits.analysis, hits.analysis.solution.rows, hits.analysis.targets[0].level
    within = {"all patients": hits.covered}
    seen = (
        f"The intervals cover {np.average(hits.covered, weights=rows.weight):.1%} of the study's {rows.unit}s"
    )
    if analysis.reaches.shape[1] > 1:
        within = {"not below the interval": rows.y >= hits.lower, "not above it": rows.y <= hits.upper}
        below, above = 1 - np.average(list(within.values()), 1, rows.weight)
        seen += f", with {below:.1%} below and {above:.1%} above"
    found = [coverage_of(inside, rows, level) for inside in within.values()]
    return seen, Rates("", list(within), found, None, level)


def overall_finding(hits: Hits) -> Finding:
    analysis, options, (seen, rates) = hits.analysis, hits.analysis.options, _overall(hits)
    tied = analysis.solution.laws.outcome.recording.ties
    ties = ", once outcomes that tie with a bound are allowed for" if tied else ""
    ties += (
        ", given that sites were fitted to these rows"
        if analysis.solution.laws.outcome.penalty.scales
        else ""
    )
    if options.calibration != "model":
        if np.abs(analysis.distances).max() >= OVERRULED:
            message = f"{seen}, but only because the guard overruled the models. See the outcome checks."
            return Finding(NAMES[0], "note", message, None, rates)
        message = f"{seen}. The cut-offs were calibrated on these rows, so this is no test of the models."
        return Finding(NAMES[0], "ok", message, None, rates)
    if analysis.solution.rows.effective * min(rates.level, 1 - rates.level) < _FEWEST - 1e-9:
        return Finding(NAMES[0], "skipped", f"{seen}, too few to test at this level.", None, rates)

    excesses, p_values = zip(*_cutoff_tests(analysis), strict=True)
    k, p_value = worst(p_values)
    fault = f"{seen}, not {percent(options.level)}, so they are too {'long' if excesses[k] > 0 else 'short'}"
    if len(excesses) > 1:
        fault = (
            f"{seen}. Each tail should hold {percent(1 - rates.level)}{ties}, so the {('lower', 'upper')[k]} "
            f"bounds are too {'low' if (excesses[k] > 0) != k else 'high'}"
        )
    return judged(
        NAMES[0],
        p_value,
        rates,
        sound=f"{seen}. No departure from the level of {percent(options.level)} was found{ties}",
        reach=f"one of {coverage_reach(analysis.solution.rows.effective, rates.level, len(p_values))}",
        fault=fault,
        advice="The usual cause is the outcome model: follow its checks' advice, or use prescco_ppl.auto. "
        "The guard holds the level whatever the cause.",
        remedy={"calibration": "guarded"},
    )


def _group_finding(hits: Hits, name: str, axis: str, groups: dict[str, Mask], mend: Changes) -> Finding:
    """Compare coverage across groups.

    It warns if a group departs from what the models expect, and gives a note if that expectation itself
    misses the level. `mend` is the remedy for a warning.
    """
    groups = {label: members for label, members in groups.items() if members.any()}
    rates, p_values = hits.rates(axis, groups), [hits.group_p_value(members) for members in groups.values()]
    if len(groups) < 2 or all(p is None for p in p_values):
        return Finding(name, "skipped", "There are too few patients, or groups, to compare.", None, rates)
    rows, expected = hits.analysis.solution.rows, rates.expected
    assert expected is not None
    listing = "Coverage is " + "; ".join(
        f"{c.rate:.1%} ({label})" for c, label in zip(rates.found, groups, strict=True)
    )
    k, p_value = worst(p_values)
    # Ties and pooled sites raise the study's own coverage by design, so only a shortfall is worth a note.
    law = hits.analysis.solution.laws.outcome
    gaps = rates.level - expected if law.recording.ties or law.penalty else abs(rates.level - expected)
    gaps *= [patients_among(rows, members) >= LEAST for members in groups.values()]
    if p_value >= ALARM and gaps.max() > _UNEVEN:
        k = int(gaps.argmax())
        uneven = not hits.analysis.options.scoring.kind.equal_tails
        message = (
            f"{listing}. No departure from the models was found ({p_text(p_value)}), but they expect "
            f"{expected[k]:.1%} ({rates.labels[k]}): the level holds on average, not in every group."
        ) + (" The rank score gives each patient an interval of their own length." if uneven else "")
        return Finding(name, "note", message, p_value, rates, {"score": "rank"} if uneven else {})
    sizes = [
        patients_among(rows, own) for own, p in zip(groups.values(), p_values, strict=True) if p is not None
    ]
    return judged(
        name,
        p_value,
        rates,
        sound=f"{listing}. No departure from the models was found",
        reach=f"one of {coverage_reach(min(sizes), rates.level, len(sizes))} in any but a tiny group",
        fault=f"{listing}, but the models expect {expected[k]:.1%} ({rates.labels[k]})",
        advice="Mend the outcome model. If only censored patients are amiss, mend the time-to-event model.",
        remedy=mend,
    )


def status_finding(hits: Hits, mend: Changes) -> Finding:
    rows = hits.analysis.solution.rows
    groups = {"event": rows.event, "censored": rows.censored, "at the horizon": ~rows.event & ~rows.censored}
    return _group_finding(hits, NAMES[1], "status", groups, mend)


def along_time_finding(hits: Hits, mend: Changes) -> Finding:
    rows, level = hits.analysis.solution.rows, hits.analysis.options.level
    count = int(np.clip(rows.effective * min(level, 1 - level) // (2 * _FEWEST), 2, 6))
    groups = bands_of(rows.x, rows, count)
    return _group_finding(hits, NAMES[2], hits.analysis.study.setting.schema.time, groups, mend)


def follow_up_findings(hits: Hits, mend: Changes) -> list[Finding]:
    if not hits.analysis.options.scoring.blind:
        return [status_finding(hits, mend), along_time_finding(hits, mend)]
    message = "An interval for today cannot know the follow-up, so its level holds only over all follow-ups."
    return [Finding(name, "skipped", message) for name in NAMES[1:]]
