"""Paired differences between two fits of the same patients, in ζ and in how their intervals perform."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._data.frames import Data
from .._data.observations import Observations
from .._diagnostics.movement import summary_influence
from .._estimation.cutoffs.calibration import TRUSTED
from .._estimation.errors.variance import standard_errors
from .._fit.analysis import Analysis
from .._fit.fit import Fit, analysis_of
from .._fit.intervals import rule_of
from .._study.options import Options

WIDTHS = ("width", "interval_score")
_SLOPE_ROWS = 20_000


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


def paired_errors(first: list[Floats], second: list[Floats], rows: Observations) -> Floats:
    return np.max([standard_errors(a - b, rows) for a, b in product(first, second)], axis=0)


def _row_measures(options: Options, y: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return each row's width and interval score, as in `Fit.evaluate`; for one bound, only the score."""
    gaps = [
        gap for gap, name in ((lower - y, "lower"), (y - upper, "upper")) if options.side in (name, "both")
    ]
    score = sum(len(gaps) / (1 - options.level) * np.maximum(gap, 0) - gap for gap in gaps)
    return np.column_stack([upper - lower, score])[:, options.side != "both" :]


def _summary(options: Options, rows: Observations, lower: Floats, upper: Floats) -> Floats:
    return np.average(_row_measures(options, rows.y, lower, upper), 0, rows.weight)


def _performance(
    fit: Fit, linear: list[Analysis], test: Data | None
) -> tuple[Floats, list[Floats], Observations]:
    """The mean measures, their influence values, and the rows that those belong to."""
    analysis, rule = analysis_of(fit, "compare"), rule_of(fit)
    table = analysis.study.table if test is None else rule.read(test, "required")
    rows, group = rule.checked_rows(table)
    bounds = rule.bounds(rows, group)
    values = _row_measures(rule.options, rows.y, bounds["lower"], bounds["upper"])
    means = np.average(values, 0, rows.weight)
    direct = (values - means) / rows.weight.sum()
    if test is not None:  # the fits are then taken as they are
        return means, [direct], rows
    some = rows.thinned(_SLOPE_ROWS)
    summary = partial(_summary, rule.options, some)
    return means, [direct + summary_influence(one, some, summary) for one in linear], rows


def performances(fits: tuple[Fit, Fit], linear: list[list[Analysis]], test: Data | None) -> pd.DataFrame:
    """A row for each of `WIDTHS` that both fits have, with the columns first, second, difference and se."""
    (a, first, rows), (b, second, _) = (_performance(*pair, test) for pair in zip(fits, linear, strict=True))
    shared = slice(-min(len(a), len(b)), None)
    errors = paired_errors([part[:, shared] for part in first], [part[:, shared] for part in second], rows)
    columns = {"first": a[shared], "second": b[shared], "difference": a[shared] - b[shared], "se": errors}
    return pd.DataFrame(columns, pd.Index(WIDTHS[shared], name="measure"))
