"""`prescco_ppl.compare`: the differences between two fits of the same rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .._arrays import Floats
from .._data.frames import Data
from .._data.observations import Observations
from .._diagnostics.movement import summary_influence
from .._errors import DataError, ModelError, warn
from .._estimation.cutoffs.calibration import TRUSTED
from .._estimation.errors.variance import reach_of, standard_errors
from .._files.messages import name_rows
from .._fit.analysis import Analysis
from .._fit.coverage import interval_scores
from .._fit.fit import Fit, analysis_of
from .._fit.intervals import rule_of
from .._progress import reported
from .._study.groups import Grouping, Limits
from .._study.study import Study
from .._text import Described, Description, figure

WIDTHS = ("width", "interval_score")
_SLOPE_ROWS = 20_000
_NEGLIGIBLE = 1e-3  # of ζ's standard error: a difference no larger is the solvers' tolerance
_SOLVED = 1e-4  # the same on the normal scale, where the rank score can leave ζ with no error at all
_BIAS = 0.25  # of ζ's standard error: a difference that a prior or a bias of order 1/n could make


def linearisations(analysis: Analysis) -> list[Analysis]:
    """Return the analyses whose influences may describe this one's; a paired error takes the largest.

    A guard that did not act leaves PRESCCO's cut-offs, so the unguarded analysis serves. One that acted puts
    them between those and the sample quantiles, so both are returned.
    """
    if analysis.options.calibration != "guarded":
        return [analysis]
    unguarded = replace(analysis, options=replace(analysis.options, calibration="model", each_status=False))
    if not np.isfinite(analysis.distances).all():  # PRESCCO's equation has no root
        return [analysis]
    return [unguarded, analysis] if (np.abs(analysis.distances) > TRUSTED).any() else [unguarded]


def _paired_errors(first: list[Floats], second: list[Floats], rows: Observations) -> Floats:
    return np.max([standard_errors(a - b, rows) for a, b in product(first, second)], axis=0)


def _performance(fit: Fit, test: Data | None) -> tuple[Floats, list[Floats], Observations]:
    """The mean of each of `WIDTHS`, their influence values, and the rows that those belong to."""
    analysis, rule = analysis_of(fit, "compare"), rule_of(fit)
    rows, group = rule.checked_rows(analysis.study.table if test is None else rule.read(test, "required"))

    def measures(y: Floats, lower: Floats, upper: Floats) -> Floats:
        """Each row's, as in `Fit.evaluate`. A single bound has no width, for which zero stands."""
        score = interval_scores(y, lower, upper, fit.level, fit.side)
        return np.column_stack([upper - lower if fit.side == "both" else np.zeros(len(y)), score])

    def summary(lower: Floats, upper: Floats) -> Floats:
        return np.average(measures(some.y, lower, upper), 0, some.weight)

    bounds, some = rule.bounds(rows, group), rows.thinned(_SLOPE_ROWS)
    values = measures(rows.y, bounds["lower"], bounds["upper"])
    means = np.average(values, 0, rows.weight)
    direct = (values - means) / rows.weight.sum()
    if test is not None:  # the fits are then taken as they are
        return means, [direct], rows
    return means, [direct + summary_influence(one, some, summary) for one in linearisations(analysis)], rows


def _performances(first: Fit, second: Fit, test: Data | None) -> pd.DataFrame:
    (a, mine, rows), (b, theirs, _) = _performance(first, test), _performance(second, test)
    errors = _paired_errors(mine, theirs, rows)
    table = pd.DataFrame({"first": a, "second": b, "difference": a - b, "se": errors}, list(WIDTHS))
    table = table.assign(p_value=_p_values(a - b, errors, 1e-5 * np.abs(a))).rename_axis("measure")
    return table if first.side == second.side == "both" else table.drop("width")


def _p_values(differences: Floats, errors: Floats, negligible: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.abs(differences) <= negligible, 1.0, 2 * ndtr(-np.abs(differences) / errors))


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Described):
    """The result of `prescco_ppl.compare`. Its numbers are floats, or with `by` Series by group.

    Attributes
    ----------
    notices
        The caveats that were issued as warnings.
    """

    notices: tuple[str, ...]
    _differences: Floats
    _errors: Floats
    _p_values: Floats
    _grouping: Grouping
    _performances: Callable[[], pd.DataFrame]
    _shown_on: str | None  # the rows of `table`, if that is printed in place of ζ

    @cached_property
    def table(self) -> pd.DataFrame:
        """The mean width and interval_score of `Fit.evaluate`, which compare fits with the rank score.

        The columns are first, second, difference, its paired se and p_value. A single bound has no width.
        """
        return self._performances()

    @property
    def difference(self) -> float | pd.Series:
        """The first fit's ζ minus the second's. Under the rank score ζ is no length, so see `table`."""
        return self._grouping.shape(self._differences, "difference")

    @property
    def se(self) -> float | pd.Series:
        """The standard error of `difference`, which allows for the fits' sharing their patients."""
        return self._grouping.shape(self._errors, "se")

    @property
    def p_value(self) -> float | pd.Series:
        """The two-sided p-value for the hypothesis that both fits estimate the same ζ."""
        return self._grouping.shape(self._p_values, "p_value")

    def conf_int(self, confidence: float = 0.95) -> Limits:
        """A confidence interval for the difference: (lower, upper), or with `by` a DataFrame by group."""
        reach = reach_of(confidence) * self._errors
        return self._grouping.limits(self._differences - reach, self._differences + reach)

    def _describe(self) -> Description:
        by, title = self._grouping.by, "ζ of the first fit minus ζ of the second"
        labels = ["difference" if by is None else f"{by} = {label}" for label in self._grouping.labels]
        found = np.array([self._differences, self._errors, self._p_values])
        if self._shown_on:
            title, labels = f"The first fit minus the second, on {self._shown_on}", list(self.table.index)
            found = self.table[["difference", "se", "p_value"]].to_numpy().T
        lines = [
            (label, f"{figure(difference, 3)} (standard error {figure(se, 2)}; p = {p:.2g})")
            for label, difference, se, p in zip(labels, *found, strict=True)
        ]
        return Description(title, lines, self.notices)


def _is_recoded(first: Study, second: Study) -> bool:
    """Whether two studies count different values of one column as the event."""
    a, b = first.setting.schema, second.setting.schema
    values = [{*schema.censored_values, *schema.event_values} for schema in (a, b)]
    return a.event == b.event and values[0] == values[1] and a.event_values != b.event_values


def _check_rows(first: Study, second: Study) -> None:
    a, b, schema = first.table, second.table, first.setting.schema
    remedy = (
        "A paired comparison needs the same patients in the same order, with the same cluster and weights, "
        "so fit both models to one table"
    )
    if len(a.w) != len(b.w):
        raise DataError(
            f"The fits have {len(a.w):,} and {len(b.w):,} rows. {remedy}, with incomplete rows dropped."
        )
    pairs: dict[str, tuple[object, object]] = {
        schema.outcome: (a.y, b.y),
        schema.time: (a.w, b.w),
        schema.event: (a.event, b.event),
        schema.cluster or "cluster": (first.rows.patient, second.rows.patient),
        schema.weights or "weights": (first.rows.weight, second.rows.weight),
    }
    if _is_recoded(first, second):
        del pairs[schema.event]
    others = {covariate.name: (k, covariate) for k, covariate in enumerate(second.setting.schema.inputs)}
    given = schema.given(a.z), second.setting.schema.given(b.z)
    for j, covariate in enumerate(schema.inputs):
        if covariate.name in others and others[covariate.name][1].levels == covariate.levels:
            pairs[covariate.name] = given[0][:, j], given[1][:, others[covariate.name][0]]
    for name, (mine, theirs) in pairs.items():
        same = np.isclose(np.asarray(mine, float), np.asarray(theirs, float), 1e-12, 0, equal_nan=True)
        if (differs := ~same).any():
            raise DataError(f"The fits differ in {name!r}, in {name_rows(a.index, differs)}. {remedy}.")


def _check_options(first: Analysis, second: Analysis) -> None:
    a, b = first.options, second.options
    if a.by != b.by or first.grouping.labels != second.grouping.labels:
        raise ModelError(
            f"The fits differ in their groups, by={a.by!r} and by={b.by!r}. Match them with fit.at(by=…)."
        )
    if (a.score, a.calibration) != (b.score, b.calibration):
        raise ModelError(
            "The fits differ in score or calibration, so their ζ cannot be paired. Match them with "
            "fit.at(score=…, calibration=…), or set them side by side with prescco_ppl.sensitivity."
        )
    names = ["beta", "estimation", "correction", "folds", *(["seed"] if a.correction or a.folds else [])]
    if differing := [name for name in names if getattr(a, name) != getattr(b, name)]:
        raise ModelError(
            f"The fits differ in {' and '.join(differing)}. That moves ζ by an amount of order 1/n, which "
            "influence values do not see, so the p-value would be wrong. Use the same options in both fits."
        )


@reported("Comparing")
def compare(fit_a: Fit, fit_b: Fit, *, test: Data | None = None) -> Comparison:
    """Test whether two fits of the same rows differ in half-length, mean width or interval score.

    The standard error comes from the difference between each patient's influence on the two estimates.

    Parameters
    ----------
    fit_a, fit_b
        Results of `prescco_ppl.fit` on the same patients, in the same order and with the same `by`,
        `beta`, `estimation`, `correction`, `folds`, `score` and `calibration`.
    test
        Other patients, on whom to measure the width and the interval score in place of the study's own.

    Returns
    -------
    Comparison
        Its difference is ζ of `fit_a` minus ζ of `fit_b`, and its table has the other two measures.

    Raises
    ------
    DataError
        If the rows differ.
    ModelError
        If those options differ.
    """
    a, b = analysis_of(fit_a, "compare"), analysis_of(fit_b, "compare")
    _check_rows(a.study, b.study)
    _check_options(a, b)
    questions = {name: (getattr(fit_a, name), getattr(fit_b, name)) for name in ("horizon", "level", "side")}
    if _is_recoded(a.study, b.study):
        questions["event_value"] = fit_a.model.event_value, fit_b.model.event_value
    notices = tuple(
        f"The fits differ in {name} ({mine!r} and {theirs!r}), so they answer different questions."
        for name, (mine, theirs) in questions.items()
        if mine != theirs
    )
    warn(*notices)
    first, second, ranks = linearisations(a), linearisations(b), a.options.scoring.kind.equal_tails
    of_a, of_b = ([one.zeta_influence for one in some] for some in (first, second))
    errors, own = _paired_errors(of_a, of_b, a.solution.rows), np.minimum(a.zeta_errors, b.zeta_errors)
    used = [one.options for one in first + second]
    if any(one.prior or one.beta != "sparcc" or one.folds or one.calibration != "model" for one in used):
        errors = np.maximum(errors, _BIAS * own / ndtri(0.975))  # so that bias alone is not significant
    differences = a.zetas - b.zetas
    p_values = _p_values(differences, errors, np.maximum(_NEGLIGIBLE * own, _SOLVED * ranks))
    shown_on = "the study's own rows, which flatter the larger model" if ranks else None
    table: Callable[[], pd.DataFrame] = partial(_performances, fit_a, fit_b, test)
    if test is not None:  # made now, so that a fault in those rows is reported at once
        shown_on, table = "the test rows", table().copy
    return Comparison(notices, differences, errors, p_values, a.grouping, table, shown_on)
