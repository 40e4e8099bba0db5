"""A study's rows as the estimators see them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows cut at the horizon. A row followed to the horizon is neither an event nor censored."""

    y: np.ndarray
    x: np.ndarray  # min(W, horizon)
    event: np.ndarray
    censored: np.ndarray
    z: np.ndarray
    weight: np.ndarray
    horizon: float | None

    @classmethod
    def cut(
        cls, y: np.ndarray, w: np.ndarray, event: np.ndarray, z: np.ndarray, horizon: float | None
    ) -> "Observations":
        top = np.inf if horizon is None else horizon
        return cls(y, np.minimum(w, top), event & (w < top), ~event & (w < top), z, np.ones(len(w)), horizon)

    def __len__(self) -> int:
        return len(self.x)

    def take(self, rows: np.ndarray) -> "Observations":
        arrays = self.y, self.x, self.event, self.censored, self.z, self.weight
        y, x, event, censored, z, weight = (array[rows] for array in arrays)
        return Observations(y, x, event, censored, z, weight, self.horizon)

    def reweigh(self, weight: np.ndarray) -> "Observations":
        """The rows that have weight, with those weights."""
        weighted = replace(self, weight=np.asarray(weight, float))
        return weighted if np.all(weight) else weighted.take(np.flatnonzero(weight))

    @cached_property
    def known_rows(self) -> "Observations":
        return self.take(~self.censored)

    @cached_property
    def censored_rows(self) -> "Observations":
        return self.take(self.censored)

    @cached_property
    def profile(self) -> np.ndarray:
        """For each row, which of the distinct values of z it has."""
        code = np.zeros(len(self), int)
        for column in self.z.T:
            values, which = np.unique(column, return_inverse=True)
            code = np.unique(code * len(values) + which, return_inverse=True)[1]
        return code

    @cached_property
    def profiles(self) -> np.ndarray:
        """The distinct values of z."""
        distinct = np.empty((self.profile.max() + 1, self.z.shape[1]))
        distinct[self.profile] = self.z
        return distinct

    def merge(self, known: np.ndarray, censored: np.ndarray) -> np.ndarray:
        """Values for the known rows and for the censored rows, back in the order of all rows."""
        merged = np.empty((len(self), *known.shape[1:]))
        merged[~self.censored], merged[self.censored] = known, censored
        return merged
