"""How often the intervals hold the study's own outcomes: overall, by status and along time."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtr

from .._arrays import Floats, Mask
from .._estimation.cutoffs.calibration import OVERRULED
from .._estimation.cutoffs.parts import equation_of, whole_sample
from .._estimation.errors.moves import few_moves
from .._estimation.errors.slopes import shifted
from .._fit.analysis import Analysis
from .._fit.coverage import coverage_of
from .._fit.fit import Fit, analysis_of
from .._fit.intervals import rule_of
from .._models.laws import Laws
from .._scores.predictive import Predictive
from .._text import percent
from . import plots
from .findings import Check, judged, p_text
from .remedies import Adviser, Changes
from .score_tests import ALARM, LEAST, Variable, bands_of, count_effect, coverage_reach, patients_among, worst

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
    covered: Mask

    @classmethod
    def of(cls, fit: Fit) -> "Hits":
        analysis = analysis_of(fit, "diagnose")
        rows = analysis.solution.rows
        group = analysis.grouping.assign(rows, analysis.study.table.index)
        bounds = rule_of(fit).without_forecast().bounds(rows, group)
        lower, upper = bounds["lower"], bounds["upper"]
        return cls(analysis, lower, upper, (lower <= rows.y) & (rows.y <= upper))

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


def overall_check(hits: Hits) -> Check:
    """Test the study's coverage against the level. With two cut-offs, each tail is tested."""
    analysis, name, options = hits.analysis, NAMES[0], hits.analysis.options
    rows, law, level = analysis.solution.rows, analysis.solution.laws.outcome, analysis.targets[0].level
    within, rate = {"all patients": hits.covered}, np.average(hits.covered, weights=rows.weight)
    seen = f"The intervals cover {rate:.1%} of the study's {rows.unit}s"
    if analysis.reaches.shape[1] > 1:
        within = {"not below the interval": rows.y >= hits.lower, "not above it": rows.y <= hits.upper}
        below, above = 1 - np.average(list(within.values()), 1, rows.weight)
        seen += f", with {below:.1%} below and {above:.1%} above"
    found = {label: coverage_of(inside, rows, level) for label, inside in within.items()}
    plot = partial(plots.rates, "", found, None)
    if options.calibration != "model":
        if np.abs(analysis.distances).max() >= OVERRULED:
            text = f"{seen}, but only because the guard overruled the models. See the outcome checks."
            return Check(name, "note", text, plot)
        text = f"{seen}. The cut-offs were calibrated on these rows, so this is no test of the models."
        return Check(name, "ok", text, plot)
    if rows.effective * min(level, 1 - level) < _FEWEST - 1e-9:
        return Check(name, "skipped", f"{seen}, too few to test at this level.", plot)

    excesses, p_values = zip(*_cutoff_tests(analysis), strict=True)
    k, p_value = worst(p_values)
    ties = ", once outcomes that tie with a bound are allowed for" if law.recording.ties else ""
    ties += ", given that sites were fitted to these rows" if law.penalty.scales else ""
    fault = f"{seen}, not {percent(options.level)}, so they are too {'long' if excesses[k] > 0 else 'short'}"
    if len(excesses) > 1:
        fault = (
            f"{seen}. Each tail should hold {percent(1 - level)}{ties}, so the {('lower', 'upper')[k]} "
            f"bounds are too {'low' if (excesses[k] > 0) != k else 'high'}"
        )
    return judged(
        name,
        plot,
        p_value,
        {"calibration": "guarded"},
        sound=f"{seen}. No departure from the level of {percent(options.level)} was found{ties}",
        reach=f"one of {coverage_reach(rows.effective, level, len(p_values))}",
        fault=fault,
        advice="The usual cause is the outcome model: follow its checks' advice, or use prescco_ppl.auto. "
        "The guard holds the level whatever the cause.",
    )


def _group_check(hits: Hits, name: str, axis: str, groups: dict[str, Mask], mend: Changes) -> Check:
    """Compare coverage across groups.

    It warns if a group departs from what the models expect, and gives a note if that expectation itself
    misses the level. `mend` is the remedy for a warning.
    """
    solution, options = hits.analysis.solution, hits.analysis.options
    rows, law, level = solution.rows, solution.laws.outcome, options.level
    groups = {label: own for label, own in groups.items() if own.any()}
    found = {label: coverage_of(hits.covered[own], rows.take(own), level) for label, own in groups.items()}
    expected = np.array([np.average(hits.chance, weights=rows.weight * own) for own in groups.values()])
    sizes = np.array([patients_among(rows, own) for own in groups.values()])
    plot, p_values = partial(plots.rates, axis, found, expected), [*map(hits.group_p_value, groups.values())]
    if len(groups) < 2 or not (tested := sizes[[p is not None for p in p_values]]).size:
        return Check(name, "skipped", "There are too few patients, or groups, to compare.", plot)
    listing = "Coverage is " + "; ".join(f"{one.rate:.1%} ({label})" for label, one in found.items())
    expectations = [f"{rate:.1%} ({label})" for rate, label in zip(expected, groups, strict=True)]
    k, p_value = worst(p_values)
    # Ties and pooled sites raise the study's own coverage by design, so only a shortfall is worth a note.
    gaps = level - expected if law.recording.ties or law.penalty else abs(level - expected)
    gaps *= sizes >= LEAST
    if p_value >= ALARM and gaps.max() > _UNEVEN:
        uneven = not options.scoring.kind.equal_tails
        text = (
            f"{listing}. No departure from the models was found ({p_text(p_value)}), but they expect "
            f"{expectations[gaps.argmax()]}: the level holds on average, not in every group."
        ) + (" The rank score gives each patient an interval of their own length." if uneven else "")
        return Check(name, "note", text, plot, p_value, {"score": "rank"} if uneven else {})
    return judged(
        name,
        plot,
        p_value,
        mend,
        sound=f"{listing}. No departure from the models was found",
        reach=f"one of {coverage_reach(tested.min(), level, len(tested))} in any but a tiny group",
        fault=f"{listing}, but the models expect {expectations[k]}",
        advice="Mend the outcome model. If only censored patients are amiss, mend the time-to-event model.",
    )


def group_checks(hits: Hits, mend: Changes) -> list[Check]:
    """The coverage by status and along time. `mend` holds the remedies of the working models' own checks."""
    analysis, rows, level = hits.analysis, hits.analysis.solution.rows, hits.analysis.options.level
    if analysis.options.scoring.blind:
        text = "An interval for today cannot know the follow-up, so its level holds only over all follow-ups."
        return [Check(name, "skipped", text) for name in NAMES[1:]]
    time = Variable(analysis.study.setting.schema.time, rows.x)
    mend = mend or Adviser(analysis, "outcome").outcome(time, time)
    statuses = {label: rows.status == k for k, label in enumerate(["event", "censored", "at the horizon"])}
    count = int(np.clip(rows.effective * min(level, 1 - level) // (2 * _FEWEST), 2, 6))
    return [
        _group_check(hits, NAMES[1], "status", statuses, mend),
        _group_check(hits, NAMES[2], time.name, bands_of(rows.x, rows, count), mend),
    ]
