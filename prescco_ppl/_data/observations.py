"""A study's rows as the estimators see them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Floats, Integers, Mask

STATUSES = "had the event", "censored", "followed to the horizon"
_BLOCK = 1 << 16


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows cut at the horizon. A row followed to the horizon is neither an event nor censored."""

    y: Floats
    x: Floats  # min(W, horizon)
    event: Mask
    censored: Mask
    z: Floats  # a column for each covariate
    weight: Floats
    entry: Floats  # when each row came under observation; −∞ if it was there from the start
    horizon: float | None
    cluster: Integers | None = None  # a number for each row's patient, if a patient may have several rows
    dropout_hazard: float | None = None  # the factor by which censoring is supposed to multiply the hazard

    @classmethod
    def cut(
        cls, y: Floats, w: Floats, event: Mask, z: Floats, horizon: float | None, entry: Floats | None = None
    ) -> "Observations":
        """Rows of equal weight, from follow-up times w that may pass the horizon."""
        top = np.inf if horizon is None else horizon
        entry = np.full(len(w), -np.inf) if entry is None else entry
        return cls(
            y, np.minimum(w, top), event & (w < top), ~event & (w < top), z, np.ones(len(w)), entry, horizon
        )

    def __len__(self) -> int:
        return len(self.x)

    def take(self, rows: Integers | Mask | slice) -> "Observations":
        if isinstance(rows, slice) and range(len(self))[rows] == range(len(self)):
            return self
        names = "y", "x", "event", "censored", "z", "weight", "entry", "cluster"
        return replace(
            self, **{name: getattr(self, name)[rows] for name in names if getattr(self, name) is not None}
        )

    def blocks(self) -> list[slice]:
        """Slices that cover the rows, each small enough for its work to fit in memory."""
        return [slice(start, start + _BLOCK) for start in range(0, max(len(self), 1), _BLOCK)]

    def reweigh(self, weight: Floats) -> "Observations":
        """Return the rows with new weights, leaving out those whose weight is zero."""
        weighted = replace(self, weight=np.asarray(weight, float))
        return weighted if np.all(weight) else weighted.take(np.flatnonzero(weight))

    def thinned(self, most: int) -> "Observations":
        """At most so many of the rows, evenly spaced."""
        return self if len(self) <= most else self.take(np.linspace(0, len(self) - 1, most).astype(int))

    @property
    def informative(self) -> bool:
        """Whether censoring is supposed to change the hazard of the event."""
        return self.dropout_hazard not in (None, 1)

    @property
    def delayed(self) -> bool:
        """Whether any row came under observation late."""
        return bool(np.isfinite(self.entry).any())

    def given(self, role: str) -> Floats:
        """The time that a role's law is conditional on: the event's for the outcome, or else the entry."""
        return self.x if role == "outcome" else self.entry

    @cached_property
    def patient(self) -> Integers:
        """Each row's patient, numbered from 0."""
        return (
            np.arange(len(self)) if self.cluster is None else np.unique(self.cluster, return_inverse=True)[1]
        )

    @property
    def patients(self) -> int:
        return len(self) if self.cluster is None else int(self.patient.max(initial=-1)) + 1

    @cached_property
    def effective(self) -> float:
        """The number of equally weighted patients that these are worth, by Kish's formula."""
        if not len(self) or not np.ptp(self.weight):
            return self.patients
        weight = np.bincount(self.patient, self.weight) / np.bincount(self.patient)
        return float(weight.sum() ** 2 / (weight @ weight))

    @property
    def status(self) -> Integers:
        """Each row's place in `STATUSES`."""
        return np.where(self.event, 0, np.where(self.censored, 1, 2))

    @property
    def plain(self) -> bool:
        """Whether the rows are separate patients of equal weight."""
        return self.cluster is None and not (len(self) and np.ptp(self.weight))

    @property
    def unit(self) -> str:
        """What a row is called in messages."""
        return "patient" if self.cluster is None else "row"

    @cached_property
    def known_rows(self) -> "Observations":
        return self.take(~self.censored)

    @cached_property
    def censored_rows(self) -> "Observations":
        return self.take(self.censored)

    @cached_property
    def profile(self) -> Integers:
        """For each row, its profile: which of the distinct values of z and the entry it has."""
        code = np.zeros(len(self), int)
        for column in [*self.z.T, *([self.entry] if self.delayed else [])]:
            values, which = np.unique(column, return_inverse=True)
            code = np.unique(code * len(values) + which, return_inverse=True)[1]
            if code.max(initial=0) == len(self) - 1:  # later columns can only agree
                break
        return code

    @cached_property
    def profiles(self) -> "Observations":
        """One row for each profile."""
        last = np.empty(self.profile.max() + 1, int)
        last[self.profile] = np.arange(len(self))
        return self.take(last)

    def merge(self, known: Floats, censored: Floats) -> Floats:
        """Combine values for the known rows and for the censored rows, in the order of all the rows."""
        merged = np.empty((len(self), *known.shape[1:]))
        merged[~self.censored], merged[self.censored] = known, censored
        return merged
