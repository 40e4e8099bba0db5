"""Blanks in a table: what is said of them, and whether the rows that have them may be dropped."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import kolmogorov

from .._arrays import Floats, Mask
from .._errors import DataError, MissingValuesError
from .._files.cells import Value, key
from .._files.messages import name_values
from .checks.doubts import Doubts
from .columns import Column

_CHANCE = 1e-3
_MATTERS = 0.05  # the change in a share of the study's rows


def describe_gaps(columns: Iterable[Column]) -> str:
    return "; ".join(f"column {c.name!r} in {c.rows(c.missing)}" for c in columns if c.missing.any())


def covariate_advice(columns: Mapping[str, Column], covariates: Sequence[str], cluster: str | None) -> str:
    """A sentence on what to do about any blanks in these covariates."""
    blank = [name for name in covariates if columns[name].missing.any()]
    if blank and cluster and cluster in columns:
        patient = pd.factorize(columns[cluster].series)[0] + 1
        returns = np.bincount(patient) > 1
        given = {name: np.bincount(patient, ~columns[name].missing) for name in blank}
        if once := [name for name, counts in given.items() if counts.max() == 1 and counts[returns].any()]:
            return (
                f" No patient has more than one value of {name_values(once)}. To carry a baseline value down "
                f"the patient's rows, use prescco_ppl.from_visits with fill={once} (prescco visits --fill), "
                f"or data.groupby({cluster!r}).ffill()."
            )
    return f" To serve rows that lack a covariate, fit with optional={blank} (--optional)." if blank else ""


def _shift(values: Floats, kept: Mask) -> float:
    """The most that dropping changes the share of rows below any value; zero if chance could explain it."""
    known = ~np.isnan(values)
    stay, go = np.sort(values[known & kept]), np.sort(values[known & ~kept])
    if not len(stay) or not len(go):
        return 0.0
    places = np.unique(values[known])
    gaps = stay.searchsorted(places, "right") / len(stay) - go.searchsorted(places, "right") / len(go)
    gap, share = gaps[np.abs(gaps).argmax()], len(go) / known.sum()
    return float(gap * share) if kolmogorov(abs(gap) * np.sqrt(share * len(stay))) < _CHANCE else 0.0


def _statuses(event: Column) -> dict[Value, Mask]:
    """The rows that have each status."""
    keys = event.keys()
    return {value: keys == name for name, value in {key(v): v for v in event.distinct()[1][:30]}.items()}


def _unbalanced(event: Column, kept: Mask) -> list[str]:
    """A sentence if the rows that are not `kept` have far more than their share of some status."""
    return [
        f"That leaves out {np.mean(~kept[rows]):.0%} of the rows with {event.name} = {name_values([value])}, "
        f"and {np.mean(~kept[~rows & ~event.missing]):.0%} of the others, so it changes the balance of "
        "events and censored patients."
        for value, rows in _statuses(event).items()
        if _shift(np.where(event.missing, np.nan, rows), kept) > _MATTERS
    ][:1]


def _doubt_lost_follow_up(time: Column, event: Column, doubts: Doubts) -> None:
    """Doubt blanks in the time or the status that go with a status, since dropping those biases a fit."""
    if event.missing.mean() >= _MATTERS and len(statuses := _statuses(event)) == 1:
        doubt = (
            f"Column {event.name!r} is blank in {event.rows(event.missing)}, and "
            f"{name_values(list(statuses))} in all the others. If a blank there means censored, write a code "
            "for it, or every censored patient is lost."
        )
        doubts.add(event.name, [doubt])
    for unbalanced in _unbalanced(event, ~time.missing):
        doubt = (
            f"Column {time.name!r} is blank in {time.rows(time.missing)}, which a fit could only drop. "
            f"{unbalanced} Fill those times in. A censored patient's is that of their last contact."
        )
        doubts.add(time.name, [doubt])


def complete_rows(columns: list[Column], drop: bool, advice: str, doubts: Doubts) -> tuple[Mask, list[str]]:
    """The rows with no blank, and a notice that the others are dropped. If they are not to be, this raises.

    The first three columns are the outcome, the time and the event.
    """
    (outcome, time, event), kept = columns[:3], ~np.any([column.missing for column in columns], axis=0)
    if not (gaps := describe_gaps(columns)):
        return kept, []
    if not kept.any():
        raise DataError(f"Every row has a missing value: {gaps}. Fill them in or use other columns.{advice}")
    _doubt_lost_follow_up(time, event, doubts)
    differences = _unbalanced(event, kept) + [
        f"The rows left out have {'higher' if shift > 0 else 'lower'} values of {column.name!r}."
        for column in (time, outcome)
        if abs(shift := _shift(column.numbers, kept)) > _MATTERS
    ]
    if differences:
        advice = f" {' '.join(differences)} Intervals from the other rows may not suit all patients.{advice}"
    if not drop and not doubts.found:
        raise MissingValuesError(
            f'Values are missing: {gaps}. Fill them in, or leave those rows out with missing="drop" '
            f"(--missing drop on the command line).{advice}"
        )
    dropped = f"Dropped {(~kept).sum():,} of {len(kept):,} rows for missing values."
    return kept, [f"{dropped}{advice} The blanks are in {gaps}."]
