"""Checks of the patients that a fit is asked about."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from .._arrays import Floats, Mask
from .._data.encoding import encode
from .._data.frames import Data
from .._data.observations import Observations
from .._data.schema import Table
from .._data.visits import with_earlier_rows
from .._errors import ConvergenceError, DataError, ModelError, warn
from .._files.messages import name_rows
from .._models.custom.vetting import check_indices
from .._models.families.advice import undefined_terms
from .._models.law import Law
from .._models.laws import TITLES, Laws
from .._models.model import recording_of
from .fitted import FittedModel
from .options import Options
from .reasons import filled_faults, outcome_faults, reason_notices, without_unlike_patients
from .setting import Setting
from .sites import at_known_sites, new_site_notices
from .supports import check_new_entries, check_new_times, check_recorded

NEAR_ZERO = 1e-9  # of the time that the study's zeros count as


def undefined_rows(laws: Laws, rows: Observations) -> dict[str, Mask]:
    """Find the rows at which a formula's term is undefined, as `log(bili)` is at 0.

    The result maps a message about each such term to the mask of its rows.
    """
    return {
        f"The term {term!r} in the {TITLES[role]} is not a finite number": bad
        for role, law in laws._asdict().items()
        if law is not None and role != "censoring"
        for term, bad in undefined_terms(law, rows.x, rows.z)
    }


def _at_a_time(setting: Setting, rows: Observations) -> Observations:
    """Rows at which the formulas can be tried. Without follow-up, that is in the middle of its range."""
    if not (unfollowed := np.isneginf(rows.x)).any():
        return rows
    low, high = setting.ranges[setting.schema.time]
    middle = (low + (high if setting.horizon is None else min(high, setting.horizon))) / 2
    return replace(rows, x=np.where(unfollowed, middle, rows.x))


def new_rows_of(fitted: FittedModel, table: Table) -> Observations:
    """New patients as rows. A time of zero stays next to zero, unless the outcome model is undefined there.

    The study's zeros were moved further, for the sake of the time models' densities.
    """
    setting, law = fitted.setting, fitted.laws.outcome
    rows = setting.rows(table)
    if setting.rounded_zero_time is None or not (zero := table.w == 0).any():
        return rows
    z, x = at_known_sites(fitted.laws, rows).z[zero], rows.x.copy()
    x[zero] = np.where(is_defined_at_zero(law, z), NEAR_ZERO, 1.0) * setting.rounded_zero_time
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
    rows = _at_a_time(setting, rows)
    for fault, bad in undefined_rows(laws, rows).items():
        raise DataError(
            f"{fault} in {name_rows(index, bad)}. Correct those rows, or predict the others with "
            'missing="keep" (--missing keep on the command line).'
        )
    for role, law in laws._asdict().items():
        if law is not None and role != "censoring":
            check_indices(law, role, rows.z, rows.x, partial(name_rows, index))
    (check_new_entries if options.scoring.blind else check_new_times)(laws, rows, setting.schema, index)
    if not setting.inferred:
        check_recorded(laws.outcome.recording, rows.y, setting.schema.outcome, index)


def screened(fitted: FittedModel, table: Table, pooled: Collection[int], extrapolate: bool = False) -> Table:
    """New rows with their history, and with a reason for each that the study cannot speak for."""
    setting = fitted.setting
    if table.y is not None and not setting.inferred:
        for recording in (recording_of(setting.model), fitted.laws.outcome.recording):
            check_recorded(recording, table.y, setting.schema.outcome, table.index)
    if extrapolate:
        return with_earlier_rows(setting.schema, table)
    # A doubtful outcome is set aside first, so that it does not count for the patient's later visits.
    faults = [] if table.y is None else list(outcome_faults(fitted, table.y))
    reasons = table.reason
    for rows, reason in faults:
        table = table.without_verdict(rows, reason)
    table = replace(with_earlier_rows(setting.schema, table), reason=reasons)
    table = without_unlike_patients(fitted, table, pooled)
    for rows, reason in faults:
        table = table.without_verdict(rows, reason)
    return table


def with_verdicts(table: Table) -> Table:
    """The rows that get a verdict, of which there must be some."""
    if not len(table.w):
        raise DataError("The table of patients has no rows, and at least one is needed.")
    if (table.reasons != "").all():
        raise DataError(reason_notices(table)[0])
    return table.take(table.reasons == "")


def read_new_rows(
    fitted: FittedModel,
    data: Data,
    outcome: Literal["optional", "required"],
    pooled: Collection[int],
    missing: Literal["raise", "keep"] = "raise",
    extrapolate: bool = False,
) -> Table:
    """Read and screen new patients, and warn of those who get no verdict.

    If the outcome is required, they are left out. The `pooled` columns of z may hold new sites.
    """
    setting, options = fitted.setting, fitted.options
    table = encode(setting.schema, data, outcome, missing, pooled, options.scoring.blind, options.history)
    if outcome == "optional" and table.y is not None and not extrapolate:
        for filled, reason in filled_faults(setting.schema, table.y):
            table = table.without_verdict(filled, reason)
    table = screened(fitted, table, pooled, extrapolate)
    if missing == "keep":
        rows = _at_a_time(setting, setting.rows(replace(table, y=None)))
        for fault, bad in undefined_rows(fitted.laws, rows).items():
            table = table.without_interval(bad, f"{fault}.")
    kept = with_verdicts(table) if outcome == "required" else table
    sites = new_site_notices(setting.schema, fitted.laws, table.take(table.served)) if pooled else []
    warn(*reason_notices(table), *sites)
    return kept
