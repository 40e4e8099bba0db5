"""Checks of the patients that a fit is asked about."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from .._arrays import Floats, Mask
from .._data.encoding import TODAY
from .._data.observations import Observations
from .._data.schema import Table, name_rows
from .._errors import ConvergenceError, DataError, ModelError
from .._models.custom.vetting import check_indices
from .._models.families.advice import undefined_terms
from .._models.law import Law
from .._models.laws import TITLES, Laws
from .fitted import FittedModel
from .options import Options
from .ranges import late_first_visits, range_notices
from .setting import Setting
from .sites import at_known_sites, new_site_notices
from .supports import check_new_entries, check_new_times, check_recorded, unrecordable

NEAR_ZERO = 1e-9  # of the time that the study's zeros count as
_CHANCE = 1e-4


def undefined_rows(laws: Laws, rows: Observations, index: pd.Index) -> dict[str, Mask]:
    """Find the rows at which a formula's term is undefined, as `log(bili)` is at 0.

    The result maps a message about each such term to the mask of its rows.
    """
    found = {}
    for role, law in laws._asdict().items():
        if law is not None and role != "censoring":
            for term, bad in undefined_terms(law, rows.x, rows.z):
                where = name_rows(index, bad)
                found[f"The term {term!r} in the {TITLES[role]} is not a finite number in {where}"] = bad
    return found


def stand_in_time(setting: Setting, options: Options) -> float | None:
    """If the score ignores follow-up, an ordinary time to put in its place; otherwise None."""
    if not options.scoring.blind:
        return None
    low, high = setting.ranges[setting.schema.time]
    return (low + (high if setting.horizon is None else min(high, setting.horizon))) / 2


def new_rows_of(fitted: FittedModel, table: Table) -> Observations:
    """New patients as rows. A time of zero stays next to zero, unless the outcome model is undefined there.

    The study's zeros were moved further, for the sake of the time models' densities.
    """
    setting, law = fitted.setting, fitted.laws.outcome
    rows = setting.rows(table)
    if setting.zero_time is None or not (zero := table.w == 0).any():
        return rows
    z, x = at_known_sites(fitted.laws, rows).z[zero], rows.x.copy()
    x[zero] = np.where(is_defined_at_zero(law, z), NEAR_ZERO * setting.zero_time, setting.zero_time)
    return replace(rows, x=x)


def is_defined_at_zero(outcome: Law, z: Floats) -> Mask:
    """Whether the outcome model has a distribution at a time of zero, for each row of z."""
    x = np.zeros(len(z))
    try:
        with np.errstate(all="ignore"):
            return np.isfinite(outcome.log_density(outcome.quantile(np.full(len(z), 0.5), z, x), z, x))
    except (ConvergenceError, ModelError):
        return np.zeros(len(z), bool)


def check_new_rows(
    setting: Setting, laws: Laws, options: Options, rows: Observations, index: pd.Index
) -> None:
    """Refuse rows that the working models cannot serve."""
    for fault in undefined_rows(laws, rows, index):
        raise DataError(
            f'{fault}. Correct those rows, or predict the others with missing="keep" (--missing keep on the '
            "command line)."
        )
    for role, law in laws._asdict().items():
        if law is not None and role != "censoring":
            check_indices(law, role, rows.z, rows.x, partial(name_rows, index))
    (check_new_entries if options.scoring.blind else check_new_times)(laws, rows, setting.schema, index)
    if not setting.inferred:
        check_recorded(laws.outcome.recording, rows.y, setting.schema.outcome, index)


def _unfollowed_notices(fitted: FittedModel, table: Table) -> list[str]:
    """A notice if rows with no follow-up are far commoner than in the study, or are all that there is."""
    found = fitted.setting.unfollowed(fitted.setting.rows(replace(table, y=None)))
    count, counts = int(found.sum()), fitted.counts
    if fitted.options.scoring.blind or not count:
        return []
    share = 1.0 if counts.unfollowed is None else min(2 * (counts.unfollowed + 2) / counts.n, 1.0)
    return [
        f"The patients in {name_rows(table.index, found)} are censored with almost no follow-up. These "
        f"intervals hold their level for patients who were followed as the study's were. {TODAY}"
    ] * bool(found.all() or bdtrc(count - 1, len(found), share) < _CHANCE)


def new_row_notices(fitted: FittedModel, table: Table, pooled: Collection[int] = ()) -> list[str]:
    """Return the caveats about new rows, which must have no missing time or covariate.

    The `pooled` columns of z may hold sites that the study did not have.
    """
    setting, laws = fitted.setting, fitted.laws
    schema, horizon, recording = setting.schema, setting.horizon, laws.outcome.recording
    sites = [schema.covariates[column].name for column in pooled]
    ranges = {name: ends for name, ends in setting.ranges.items() if name not in sites}
    notices = range_notices(ranges, schema, table, horizon)
    if horizon and horizon > 0 and 2 * (table.w > 30 * horizon).sum() > len(table.w):
        notices = [
            f"Most values of {schema.time!r} are over 30 times the horizon, {horizon:g}. Check that they are "
            "in the study's units.",
            *range_notices({k: v for k, v in ranges.items() if k != schema.time}, schema, table, horizon),
        ]
    if setting.inferred and table.y is not None:
        outside, off = unrecordable(recording, table.y)
        if (odd := outside | off).any():
            notices.append(
                f"Column {schema.outcome!r} has a value unlike any in the study in "
                f"{name_rows(table.index, odd)} (the first is {table.y[odd][0]:g}). One off the study's "
                "steps counts as the nearest step, and one outside its limits is atypical. If such values "
                "are real, set outcome_limits and outcome_step."
            )
    notices += _unfollowed_notices(fitted, table) + late_first_visits(ranges, schema, table)
    return notices + (new_site_notices(schema, laws, table) if pooled else [])
