"""Checks of the patients that a fit is asked about."""

from collections.abc import Collection
from functools import partial

import pandas as pd

from .._arrays import Mask
from .._data.observations import Observations
from .._data.schema import Table, name_rows
from .._errors import DataError
from .._models.custom.vetting import check_indices
from .._models.families.advice import undefined_terms
from .._models.laws import TITLES, Laws
from .ranges import range_notices
from .setting import Setting
from .sites import new_site_notices
from .supports import check_new_times, check_recorded, unrecordable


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


def check_new_rows(setting: Setting, laws: Laws, rows: Observations, index: pd.Index) -> None:
    """Refuse rows that the working models cannot serve."""
    for fault in undefined_rows(laws, rows, index):
        raise DataError(
            f'{fault}. Correct those rows, or predict the others with missing="keep" (--missing keep on the '
            "command line)."
        )
    for role, law in laws._asdict().items():
        if law is not None and role != "censoring":
            check_indices(law, role, rows.z, rows.x, partial(name_rows, index))
    check_new_times(laws, rows, setting.schema, index)
    if not setting.inferred:
        check_recorded(laws.outcome.recording, rows.y, setting.schema.outcome, index)


def new_row_notices(setting: Setting, laws: Laws, table: Table, pooled: Collection[int] = ()) -> list[str]:
    """Return the caveats about new rows, which must have no missing time or covariate.

    The `pooled` columns of z may hold sites that the study did not have.
    """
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
    return notices + (new_site_notices(schema, laws, table) if pooled else [])
