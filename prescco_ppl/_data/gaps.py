"""What is said about blanks in a table."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from .._arrays import Mask
from .._errors import DataError, MissingValuesError
from .._files.messages import name_values
from .checks.dropped import differences, lost_status, refuse_lost_follow_up
from .columns import Column


def describe_gaps(columns: list[Column]) -> str:
    return "; ".join(f"column {c.name!r} in {c.rows(c.missing)}" for c in columns if c.missing.any())


def fill_advice(columns: dict[str, Column], covariates: Sequence[str], cluster: str | None) -> str:
    """A sentence about any covariates that are given once for each patient, and blank in their other rows."""
    if cluster not in columns:
        return ""
    patient = pd.factorize(columns[cluster].series)[0] + 1
    returns = np.bincount(patient) > 1
    given = {name: np.bincount(patient, ~columns[name].missing) for name in covariates}
    once = [name for name, counts in given.items() if counts.max() == 1 and counts[returns].any()]
    if not once:
        return ""
    return (
        f" No patient has more than one value of {name_values(once)}. To carry a baseline value down the "
        f"patient's rows, use prescco_ppl.from_visits with fill={once} (prescco visits --fill), or "
        f"data.groupby({cluster!r}).ffill()."
    )


def gap_notices(
    columns: list[Column],
    keep: Mask,
    drop: bool,
    covariates: Collection[str],
    advice: str,
    accept: Collection[str],
) -> list[str]:
    """The notices that incomplete rows are dropped. If they are not to be, this raises.

    The first three columns are the outcome, the time and the event.
    """
    if not (gaps := describe_gaps(columns)):
        return []
    blank = [column.name for column in columns if column.name in covariates and column.missing.any()]
    optional = advice
    if blank and not advice:
        optional = f" To keep the rows that lack a covariate, give the model optional={blank} (--optional)."
    if not keep.any():
        raise DataError(
            f"Every row has a missing value: {gaps}. Fill them in or use other columns.{optional}"
        )
    outcome, time, event = columns[:3]
    if lost := lost_status(event, time, keep):
        raise MissingValuesError(f"Values are missing: {gaps}. {lost}")
    refuse_lost_follow_up(event, time, accept)
    unlike = f" {differences(event, [time, outcome], keep)}".rstrip()
    if not drop:
        raise MissingValuesError(
            f'Values are missing: {gaps}. Fill them in, or leave those rows out with missing="drop" '
            f"(--missing drop on the command line).{unlike}{optional}"
        )
    dropped = f"Dropped {(~keep).sum():,} of {len(keep):,} rows for missing values."
    return [f"{dropped}{unlike}{optional if unlike else advice} The blanks are in {gaps}."]
