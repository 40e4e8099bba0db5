"""Split conformal prediction: fit on some rows, and rank the scores of the others."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from .._arrays import Floats, Integers
from .._data.observations import Observations
from .._errors import DataError
from .._estimation.cutoffs.centiles import CentileTable, sample_table
from .._estimation.cutoffs.sample import ScoreSample, bandwidth, normal_density
from .._estimation.errors.variance import standard_errors
from .._fit.rule import CutoffRule
from .._history.forecast import History, ScoredVisits
from .._history.learning import calibrated, learn
from .._saving.probes import Probes
from .._saving.results import Results
from .._scores.predictive import Span
from .._study.describe import zeta_scale
from .._study.fitted import FittedModel
from .._text import figure
from .ranks import half_length, ranked, rows_needed, worth
from .result import ConformalRule

_INSIDE = 1e-5  # normal scores: far enough into a tied value's span that rounding cannot leave it out
_LOWEST = -8.0


def divide(count: int, share: float, seed: int, cluster: Integers | None = None) -> tuple[Integers, Integers]:
    """The positions of a random `share` of `count` rows, and of the rest. A cluster's rows stay together."""
    patient = np.arange(count) if cluster is None else np.unique(cluster, return_inverse=True)[1]
    patients = int(patient.max(initial=-1)) + 1
    if not 0 < (size := round(patients * share)) < patients:
        raise DataError(
            f"A share of {share:g} of {patients} patients leaves one part empty. Use a share nearer 0.5."
        )
    chosen = np.isin(patient, np.random.default_rng(seed).permutation(patients)[:size])
    return np.flatnonzero(chosen), np.flatnonzero(~chosen)


def quantile_error(scores: Floats, level: float, side: str) -> float:
    """Return the standard error of the scores' quantile: √(level (1 − level) / n) over their density.

    The density comes from two order statistics, Hall and Sheather's bandwidth to either side. Their gap is
    measured against that of a normal residual, which removes most of the bias from the tail's curve.
    """
    count, width = len(scores), bandwidth(level, len(scores))
    first = int(np.clip(np.floor((level - width) * (count + 1)), 1, count - 1))
    last = int(np.clip(np.ceil((level + width) * (count + 1)), first + 1, count))
    shares = np.array([(first - 0.375) / (count + 0.25), (last - 0.375) / (count + 0.25), level])
    low, high, here = ndtri((1 + shares) / 2 if side == "both" else shares)
    density = (1 + (side == "both")) * normal_density(here)
    stretch = np.ptp(ranked(scores, [first, last])) / (high - low)
    return float(np.sqrt(level * (1 - level) / count) * stretch / density)


def _reach(sample: ScoreSample, level: float) -> float:
    """Return the conformal cut-off of a sample of scores.

    An outcome that ties with a bound is inside it, so each row counts from the low end of its span.
    """
    found = half_length(sample.span.low, sample.rows, level)
    return max(found, _LOWEST) + _INSIDE if sample.tied else found


def _error(samples: list[ScoreSample], level: float) -> float:
    """Return the standard error of ζ, which is the mean of the samples' quantiles."""
    rows = samples[0].rows
    if worth(rows) < max(rows_needed(level), 2):
        return np.inf
    if len(samples) == 1 and rows.plain and not samples[0].tied:
        return quantile_error(samples[0].span.low, level, samples[0].side)
    ranked_ends = (np.nan_to_num(s.span.low, neginf=_LOWEST, posinf=-_LOWEST) for s in samples)
    influences = [
        ScoreSample(rows, Span(ends, ends), sample.side).quantile_influence(level)
        for sample, ends in zip(samples, ranked_ends, strict=True)
    ]
    return float(standard_errors(np.mean(influences, 0), rows))


def _history(fitted: FittedModel, trained: Observations, rows: Observations) -> tuple[CentileTable, History]:
    """The training rows give the scores' scale and the forecast, and the others only rank the surprises."""
    table = sample_table(ScoreSample(trained, fitted.score.values(trained), "upper"))
    first, second = (
        ScoredVisits.of(fitted.setting.schema, part, table.z_score(np.array(fitted.score.values(part))))
        for part in (trained, rows)
    )
    targets = [fitted.options.tails(group) for group in fitted.grouping.groups]
    return table, calibrated(*learn(first, trained.weight), second, rows, targets, reach=_reach)


class SplitConformal(ConformalRule, CutoffRule):
    """The rule of split conformal: each group's cut-offs, and the standard error of its ζ.

    Both are infinite for a group with too few rows. The rule holds no patient's row.
    """

    method, title = "split", "Split conformal"

    @classmethod
    def calibrated(
        cls, fitted: FittedModel, trained: Observations, rows: Observations, probes: Probes
    ) -> "SplitConformal":
        """Calibrate on `rows` the laws that were fitted to `trained`."""
        (low, high), reaches, errors = fitted.score.values(rows), [], []
        for group in fitted.grouping.groups:
            members, targets = group.members(rows), fitted.options.targets(group)
            samples = [
                ScoreSample.of(rows.take(members), Span(low[members], high[members]), t.side) for t in targets
            ]
            reaches.append([_reach(sample, targets[0].level) for sample in samples])
            errors.append(_error(samples, targets[0].level))
        tables = []
        if fitted.options.history and fitted.setting.schema.process is None:
            table, history = _history(fitted, trained, rows)
            fitted, tables = replace(fitted, history=history), [table] * len(reaches)
        found = {"reaches": np.array(reaches), "zeta_errors": np.array(errors), "centile_tables": tables}
        return cls(fitted, Results.of(found | {"calibration": len(rows), "probes": probes}))

    def lines(self) -> list[tuple[str, str]]:
        labels, results = self.fitted.grouping.labels, self.results
        by, held, lines = self.options.by, self.results.calibration, []
        for label, zeta, error in zip(labels, results.zetas, results.zeta_errors, strict=True):
            text = f"{figure(zeta)}{zeta_scale(self.fitted)} (standard error {figure(error, 2)})"
            lines.append(("ζ" if by is None else f"ζ, {by} = {label}", text if zeta < np.inf else "infinite"))
        return [*lines, ("split", f"{self.fitted.counts.n - held:,} to train, {held:,} to calibrate")]
