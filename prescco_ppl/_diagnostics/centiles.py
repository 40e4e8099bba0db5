"""The share of patients under each centile, in bands of the time and of each covariate.

The test takes the fitted centiles as known. Fitting only brings the shares nearer, so it errs toward silence.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.special import betainc, ndtr

from .._arrays import Floats, Integers, Mask
from .._data.history import MEAN
from .._data.observations import Observations
from .._estimation.cutoffs.centiles import z_scores_of
from .._fit.fit import Fit, prescco_rule, relative
from .._fit.prescco import PresccoRule
from .._history.recall import Recall
from . import plots
from .findings import Check, Plot, judged, p_text
from .remedies import Adviser, Changes
from .score_tests import (
    ALARM,
    LEAST,
    Variable,
    bands_of,
    count_effect,
    covariates_of,
    coverage_reach,
    patients_among,
    worst,
    z_scores,
)

NAMES = "centiles", "today's centiles"
CENTILES = 5, 25, 50, 75, 95
_BANDS, _IN_A_BAND = 4, 50  # at most so many bands of a number, each with about so many patients or more
_MOST_LEVELS = 12


def _bands(variable: Variable, rows: Observations) -> dict[str, Mask]:
    values, counts = np.unique(variable.values, return_counts=True)
    if variable.levels is None and len(values) > _BANDS:
        bands = bands_of(variable.values, rows, int(np.clip(rows.effective // _IN_A_BAND, 2, _BANDS)))
    else:
        common = np.sort(values[np.argsort(-counts, kind="stable")[:_MOST_LEVELS]])
        names = variable.levels
        bands = {names[int(v)] if names else f"{v:g}": variable.values == v for v in common}
    return {label: own for label, own in bands.items() if own.any() and patients_among(rows, own) >= LEAST}


@dataclass(frozen=True, eq=False)
class CentileShares:
    """Where the study's own outcomes fall among the centiles that one of a fit's answers gives them."""

    rule: PresccoRule
    rows: Observations

    @classmethod
    def of(cls, fit: Fit, today: bool) -> "CentileShares":
        rule = prescco_rule(relative(fit, "today") if today else fit, "diagnose")
        return cls(rule, rule.analysis.solution.rows)

    @cached_property
    def _placed(self) -> tuple[Floats, Integers | None]:
        """The least and greatest rank that each row stands for, and any number of earlier visits."""
        fitted, table = self.rule.fitted, self.rule.analysis.study.table
        group = fitted.grouping.assign(self.rows, table.index)
        scores = np.array(fitted.score.values(self.rows)) * fitted.laws.outcome.penalty.drawn_in
        ends = z_scores_of(self.rule.results.centile_tables, group, scores)
        if fitted.history is None:
            return ndtr(ends), table.earlier
        recall = Recall.of(fitted.history, fitted.setting.schema, self.rows, group, ends)
        return ndtr(recall.z_scores()), recall.forecast.count

    @cached_property
    def variables(self) -> dict[str, Variable]:
        study, blind = self.rule.analysis.study, self.rule.options.scoring.blind
        hidden = {c.name for c in study.setting.schema.covariates if c.derived and not c.marks} - {MEAN}
        found = [Variable(study.setting.schema.time, self.rows.x)] if not blind else []
        if (earlier := self._placed[1]) is not None:
            found.append(Variable("earlier visits", earlier.clip(max=3) * 1.0, ("0", "1", "2", "3 or more")))
        return {v.name: v for v in [*found, *covariates_of(study, self.rows)] if v.name not in hidden}

    @cached_property
    def bands(self) -> dict[str, dict[str, Mask]]:
        found = {name: _bands(variable, self.rows) for name, variable in self.variables.items()}
        return {name: bands for name, bands in found.items() if len(bands) > 1}

    @cached_property
    def _under(self) -> Floats:
        """How much of each row lies under each centile, less that centile's share."""
        (low, high), shares = self._placed[0][:, :, None], np.array(CENTILES) / 100
        return np.clip((shares - low) / np.maximum(high - low, 1e-12), 0, 1) - shares

    def _test(self, members: Mask, k: int) -> tuple[float, float]:
        """The share under the k-th centile, and its binomial p-value for what the rows are worth."""
        excess, share, weight = members * self._under[:, k], CENTILES[k] / 100, self.rows.weight
        seen = float(np.clip(share + weight @ excess / (weight @ members), 0, 1))
        count = float(weight @ members / count_effect(excess, self.rows, members))
        under, over = max(count * seen, 1e-9), max(count * (1 - seen), 1e-9)
        return seen, min(1.0, 2 * betainc(under, over + 1, share), 2 * betainc(over, under + 1, 1 - share))

    @cached_property
    def _cells(self) -> dict[tuple[str, str, int], tuple[float, float]]:
        return {
            (name, label, centile): self._test(members, k)
            for name, bands in self.bands.items()
            for label, members in bands.items()
            for k, centile in enumerate(CENTILES)
        }

    def table(self) -> pd.DataFrame:
        lines = [
            [name, label, own.sum(), *(self._cells[name, label, centile][0] for centile in CENTILES)]
            for name, bands in self.bands.items()
            for label, own in bands.items()
        ]
        keys = ["variable", "band"]
        return pd.DataFrame(lines, columns=[*keys, "n", *CENTILES]).set_index(keys)

    def worms(self, name: str) -> Plot:
        """A tied outcome gets a seeded draw from its span of ranks."""
        low, high = self._placed[0]
        drawn = low + (high - low) * np.random.default_rng(0).random(len(low))
        return partial(plots.worms, name, self.bands[name], z_scores(drawn), self.rows)

    def check(self, today: bool, mend: Changes) -> Check:
        """`mend` holds the remedies of the working models' own checks, which come first."""
        name = NAMES[today]
        if not self.bands:
            return Check(name, "skipped", "There are too few patients, or no covariate, to compare in bands.")
        k, p_value = worst([p for _, p in self._cells.values()])
        (variable, label, centile), (seen, _) = list(self._cells.items())[k]
        where = f"Where {variable!r} is {label}, the {centile}th centile has {seen:.1%} of values under it"
        plot = self.worms(variable)
        if p_value < ALARM and not self.rule.options.scoring.kind.equal_tails:
            message = (
                f"{where} ({p_text(p_value)}). Under the residual score, centiles hold only on average. The "
                "rank score gives each patient their own."
            )
            return Check(name, "note", message, plot, p_value, {**mend, "score": "rank"})
        fewest = min(patients_among(self.rows, own) for some in self.bands.values() for own in some.values())
        along, excess = self.variables[variable], coverage_reach(fewest, 0.05, len(self._cells))
        return judged(
            name,
            plot,
            p_value,
            mend or Adviser(self.rule.analysis, "outcome").outcome(along, along),
            sound=f"No fault was found in five centiles, within bands of {', '.join(self.bands)}",
            reach=f"a share under the 5th that is too large by {excess}",
            fault=where,
            advice="The centiles and intervals of such patients are off. Mend the working models.",
        )
