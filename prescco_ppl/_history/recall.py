"""Some rows with what their earlier visits foretell, on the scale of the population's z-scores."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._arrays import Floats, Integers, Mask
from .._data.observations import Observations
from .._data.schema import Schema
from .._estimation.cutoffs.centiles import scores_at, z_scores_of
from .forecast import Forecast, Given, History, ScoredVisits


@dataclass(frozen=True, eq=False)
class Recall:
    history: History
    forecast: Forecast
    group: Integers
    population: Floats  # the two ends of each row's z-score among all such patients
    set_aside: Integers  # how many of the earlier outcomes were too wild to use

    @classmethod
    def of(
        cls, history: History, schema: Schema, rows: Observations, group: Integers, z_scores: Floats
    ) -> "Recall":
        visits = ScoredVisits.of(schema, rows, z_scores)
        forecast = history.forecast(visits, rows.status)
        return cls(history, forecast, group, z_scores, visits.order.earlier(forecast.wild))

    @property
    def later(self) -> Mask:
        """The rows that have an earlier visit. The others get the population's answer."""
        return self.forecast.count > 0

    def take(self, rows: Mask) -> "Recall":
        return replace(
            self,
            forecast=Forecast._make(part[rows] for part in self.forecast),
            group=self.group[rows],
            population=self.population[:, rows],
            set_aside=self.set_aside[rows],
        )

    def z_scores(self) -> Floats:
        """The two ends of each row's z-score among patients with such earlier visits."""
        surprises = (self.population - self.forecast.mean) / self.forecast.sd
        own = z_scores_of(self.history.surprises, self.group, surprises)
        return np.where(self.later, own, self.population)

    def in_population(self, z_scores: Floats) -> Floats:
        """The inverse of `z_scores`, for any number of them in each row."""
        surprises = scores_at(self.history.surprises, self.group, z_scores)
        return np.where(self.later, self.forecast.mean + self.forecast.sd * surprises, z_scores)

    def interval(self) -> Floats:
        """The population's z-scores at each later row's centre, lower bound and upper bound."""
        ends = self.forecast.mean + self.forecast.sd * self.history.cutoffs[self.group].T
        return np.vstack([self.in_population(np.zeros((1, len(self.group)))), ends])

    def columns(self, y: Floats) -> dict[str, Floats]:
        """What `history_columns` needs."""
        return {
            "earlier_visits": self.forecast.count * 1.0,
            "set_aside": self.set_aside * 1.0,
            "earlier_value": np.where(self.later, y[self.forecast.first], np.nan),
        }


def history_columns(result: pd.DataFrame, y: Floats | None, given: Given) -> pd.DataFrame:
    """A table of intervals with its counts of earlier visits and, given one of them, the change since."""
    result = result.copy()
    start = result.pop("earlier_value") if "earlier_value" in result else np.nan
    for name in ("earlier_visits", "set_aside"):
        result[name] = result.pop(name).fillna(0).astype(int) if name in result else 0
    if given == "all":
        return result
    return result.assign(
        change=(np.nan if y is None else y) - start,
        expected_change=result["center"] - start,
        change_lower=result["lower"] - start,
        change_upper=result["upper"] - start,
    )
