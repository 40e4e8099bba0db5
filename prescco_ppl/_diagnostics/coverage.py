"""How often the intervals hold the study's own outcomes: overall, by status and along time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from .._estimation.parts import equation_of, whole_sample
from .._fit.analysis import Analysis
from .._models.laws import Laws
from .._text import percent
from .findings import ALARM, Finding, Rates, judged, p_text
from .predictive import Predictive
from .score_tests import LEAST, worst

NAMES = ("coverage", "coverage by status", "coverage along time")
_UNEVEN = 0.02  # a gap from the level that is worth a note
_FEWEST = 5  # patients expected outside their interval (or inside), for a normal approximation
_STEP = 0.01  # standard errors


def _p_value(excess: float, variance: float) -> float:
    """Two-sided, for a count, with a continuity correction."""
    return float(2 * ndtr(-max(abs(excess) - 0.5, 0.0) / np.sqrt(variance)))


@dataclass(frozen=True, eq=False)
class Hits:
    """The study's rows against their own intervals."""

    analysis: Analysis
    lower: np.ndarray
    upper: np.ndarray

    @cached_property
    def covered(self) -> np.ndarray:
        y = self.analysis.solution.rows.y
        return (self.lower <= y) & (y <= self.upper)

    def _chance(self, laws: Laws) -> np.ndarray:
        predictive = Predictive(self.analysis.solution.rows, laws)
        return predictive.cdf(self.upper) - predictive.cdf(self.lower)

    @cached_property
    def chance(self) -> np.ndarray:
        """Of each row's being covered, under the fitted models."""
        return self._chance(self.analysis.solution.laws)

    @cached_property
    def slopes(self) -> np.ndarray:
        """Of `chance` in the stacked parameters, with the intervals held still."""
        stack = self.analysis.errors.stack
        slopes, steps = np.zeros((len(self.chance), stack.size)), _STEP * np.eye(stack.size)
        for role in ("outcome", "time"):
            for k in range(stack.size)[stack.blocks[role]]:
                slopes[:, k] = (self._chance(stack.laws_at(steps[k])) - self.chance) / _STEP
        return slopes

    def rates(self, axis: str, groups: dict[str, np.ndarray]) -> Rates:
        members = np.array(list(groups.values()), float)
        sizes, level = members.sum(1), self.analysis.options.level
        return Rates(axis, list(groups), members @ self.covered, sizes, members @ self.chance / sizes, level)

    def group_p_value(self, members: np.ndarray) -> float | None:
        """Of a group's coverage against what the fitted models expect of it."""
        binomial = float(members @ (self.chance * (1 - self.chance)))
        if binomial < _FEWEST * 0.9:
            return None
        excess = members * (self.covered - self.chance)
        fitting = self.analysis.errors.parameters @ (members @ self.slopes)
        # A surplus of misses, which is what is being tested, must not also shrink the variance.
        overlap = excess @ fitting * binomial / max(excess @ excess, binomial)
        return _p_value(excess.sum(), max(binomial - 2 * overlap + fitting @ fitting, binomial / 4))


def overall_finding(hits: Hits) -> Finding:
    analysis, rows, level = hits.analysis, hits.analysis.solution.rows, hits.analysis.options.level
    rates = hits.rates("", {"all patients": np.ones(len(rows), bool)})._replace(expected=np.array([level]))
    seen = f"The intervals cover {hits.covered.mean():.1%} of the study's patients"
    if len(rows) * min(level, 1 - level) < _FEWEST - 1e-9:
        return Finding(NAMES[0], "skipped", f"{seen}, who are too few to test at this level.", None, rates)

    # Cross-fitting and the small-sample correction aim above the level on purpose, in the study's own rows.
    equation = equation_of(whole_sample(analysis.solution), analysis.options.scoring)
    members = np.array([target.group.members(rows) for target in analysis.targets])
    aims = [equation.coverage(t, zeta) for t, zeta in zip(analysis.targets, analysis.zetas, strict=True)]
    excess = hits.covered - aims @ members
    influence = excess + analysis.coverage_influence @ members.sum(1)
    # Under a right model, fitting ζ to these same rows can only bring the variance below the binomial.
    variance = min(influence @ influence, len(rows) * level * (1 - level))
    return judged(
        NAMES[0],
        _p_value(excess.sum(), variance),
        f"{seen}, in keeping with the level of {percent(level)}",
        f"{seen}, not {percent(level)}, so they are too {'long' if excess.sum() > 0 else 'short'}",
        "The usual cause is the outcome model: follow its checks' advice. Failing that, mend a time model.",
        rates,
    )


def _group_finding(hits: Hits, name: str, axis: str, groups: dict[str, np.ndarray], advice: str) -> Finding:
    """A warning if a group departs from the models' expectation; a note if that itself misses the level."""
    groups = {label: members for label, members in groups.items() if members.any()}
    rates, p_values = hits.rates(axis, groups), [hits.group_p_value(members) for members in groups.values()]
    if len(groups) < 2 or all(p is None for p in p_values):
        return Finding(name, "skipped", "There are too few patients, or groups, to compare.", None, rates)
    seen = rates.covered / rates.sizes
    listing = "Coverage is " + "; ".join(f"{r:.1%} ({label})" for r, label in zip(seen, groups, strict=True))
    k, p_value = worst(p_values)
    gaps = np.abs(rates.expected - rates.level) * (rates.sizes >= LEAST)
    if p_value >= ALARM and gaps.max() > _UNEVEN:
        k = int(gaps.argmax())
        message = (
            f"{listing}. That agrees with the models ({p_text(p_value)}), which expect "
            f"{rates.expected[k]:.1%} ({rates.labels[k]}): the level holds on average, not in every group. "
            f"{advice}"
        )
        return Finding(name, "note", message.strip(), p_value, rates)
    return judged(
        name,
        p_value,
        f"{listing}, as the models expect",
        f"{listing}, but the models expect {rates.expected[k]:.1%} ({rates.labels[k]})",
        "Follow the advice of the outcome checks. If only censored patients are amiss, mend the time model.",
        rates,
    )


def status_finding(hits: Hits) -> Finding:
    rows, event = hits.analysis.solution.rows, hits.analysis.study.setting.schema.event
    groups = {"event": rows.event, "censored": rows.censored, "at the horizon": ~rows.event & ~rows.censored}
    pooled = rows.censored.any() and hits.analysis.options.by != event
    advice = f"fit.at(by={event!r}) gives censored patients a half-length of their own." if pooled else ""
    return _group_finding(hits, NAMES[1], "status", groups, advice)


def along_time_finding(hits: Hits) -> Finding:
    rows, level = hits.analysis.solution.rows, hits.analysis.options.level
    count = int(np.clip(len(rows) * min(level, 1 - level) // (2 * _FEWEST), 2, 6))
    edges = np.unique(np.quantile(rows.x, np.linspace(0, 1, count + 1)))
    which = np.searchsorted(edges[1:-1], rows.x)
    digits = next((d for d in range(3, 17) if len({f"{e:.{d}g}" for e in edges}) == len(edges)), 17)
    ends = [np.format_float_positional(e, digits, fractional=False, trim="-") for e in edges]
    groups = {f"{ends[k]} to {ends[k + 1]}": which == k for k in range(len(ends) - 1)}
    advice = "Bear that in mind for patients with such follow-up."
    return _group_finding(hits, NAMES[2], hits.analysis.study.setting.schema.time, groups, advice)
