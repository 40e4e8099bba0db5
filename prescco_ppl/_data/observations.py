"""A study's rows as the estimators see them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Floats, Integers, Mask


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows cut at the horizon. A row followed to the horizon is neither an event nor censored."""

    y: Floats
    x: Floats  # min(W, horizon)
    event: Mask
    censored: Mask
    z: Floats  # a column for each covariate; under delayed entry, the time of entry comes last
    weight: Floats
    horizon: float | None
    cluster: Integers | None = None  # a number for each row's patient, if a patient may have several rows
    delayed: bool = False

    @classmethod
    def cut(cls, y: Floats, w: Floats, event: Mask, z: Floats, horizon: float | None) -> "Observations":
        top = np.inf if horizon is None else horizon
        return cls(y, np.minimum(w, top), event & (w < top), ~event & (w < top), z, np.ones(len(w)), horizon)

    def __len__(self) -> int:
        return len(self.x)

    def take(self, rows: Integers | Mask | slice) -> "Observations":
        names = "y", "x", "event", "censored", "z", "weight", "cluster"
        return replace(
            self, **{name: getattr(self, name)[rows] for name in names if getattr(self, name) is not None}
        )

    def reweigh(self, weight: Floats) -> "Observations":
        """The rows that have weight, with those weights."""
        weighted = replace(self, weight=np.asarray(weight, float))
        return weighted if np.all(weight) else weighted.take(np.flatnonzero(weight))

    def thinned(self, most: int) -> "Observations":
        """At most so many of the rows, evenly spaced."""
        return self if len(self) <= most else self.take(np.linspace(0, len(self) - 1, most).astype(int))

    @property
    def entry(self) -> Floats:
        """When each row came under observation."""
        return self.z[:, -1] if self.delayed else np.full(len(self), -np.inf)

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
    def known_rows(self) -> "Observations":
        return self.take(~self.censored)

    @cached_property
    def censored_rows(self) -> "Observations":
        return self.take(self.censored)

    @cached_property
    def profile(self) -> Integers:
        """For each row, which of the distinct values of z it has."""
        code = np.zeros(len(self), int)
        for column in self.z.T:
            values, which = np.unique(column, return_inverse=True)
            code = np.unique(code * len(values) + which, return_inverse=True)[1]
            if code.max(initial=0) == len(self) - 1:  # later columns can only agree
                break
        return code

    @cached_property
    def profiles(self) -> Floats:
        """The distinct values of z."""
        distinct = np.empty((self.profile.max() + 1, self.z.shape[1]))
        distinct[self.profile] = self.z
        return distinct

    def merge(self, known: Floats, censored: Floats) -> Floats:
        """Values for the known rows and for the censored rows, back in the order of all rows."""
        merged = np.empty((len(self), *known.shape[1:]))
        merged[~self.censored], merged[self.censored] = known, censored
        return merged
