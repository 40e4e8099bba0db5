"""Made-up patients at which a saved fit records its working models, so that loading can check them."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._data.covariates import Covariate
from .._data.observations import Observations
from .._data.schema import Schema
from .._models.law import Law

_POINTS = 64
_MOST_CODES = 20


def _spread(column: Floats, count: int) -> Floats:
    """Values evenly spaced between a column's quartiles and ends, which are rounded first."""
    anchors = np.quantile(column, np.linspace(0, 1, 5))
    width = (anchors[3] - anchors[1]) or np.ptp(anchors) or 1.0
    step = 10 ** (np.floor(np.log10(width)) - 1)
    low, high = np.floor(anchors[0] / step) + 1, np.ceil(anchors[-1] / step) - 1
    rounded = np.clip(np.round(anchors / step), low, high) * step
    return np.interp((np.arange(count) + 0.5) / count, np.linspace(0, 1, 5), rounded)


def _covariate(column: Floats, covariate: Covariate, count: int, patients: int) -> Floats:
    if covariate.levels or covariate.values:
        return np.resize(covariate.values or np.arange(len(covariate.levels or ())), count)
    values = np.unique(column)
    if len(values) <= min(_MOST_CODES, patients // 4):
        return np.resize(values, count)
    spread = _spread(column, count)
    return np.round(spread) if (values == np.round(values)).all() else spread


@dataclass(frozen=True, eq=False)
class Probes:
    """Made-up patients that range over the study's values.

    Each column is shuffled on its own, so that no probe is taken from a real row.
    """

    y: Floats
    x: Floats
    z: Floats

    @classmethod
    def of(cls, rows: Observations, schema: Schema) -> "Probes":
        rng = np.random.default_rng(0)
        count = max([_POINTS, *(2 * len(c.levels or c.values or ()) for c in schema.covariates)])
        z = np.empty((count, len(schema.covariates)))
        for j, covariate in enumerate(schema.covariates):
            z[:, j] = rng.permutation(_covariate(rows.z[:, j], covariate, count, rows.patients))
        return cls(rng.permutation(_spread(rows.y, count)), rng.permutation(_spread(rows.x, count)), z)

    def extended(self, time: Law, horizon: float | None) -> "Probes":
        """Return the probes with some later times, up to the horizon, which a censored row's centre uses."""
        x, late = self.x.copy(), len(self.x) // 8
        quantiles = time.quantile(np.linspace(0.5, 0.995, late), self.z[:late])
        x[:late] = np.where(np.isfinite(quantiles), quantiles, x[:late])
        if horizon is not None:
            x[-2:] = horizon
        return Probes(self.y, np.clip(x, -np.inf, horizon), self.z)

    def under(self, outcome: Law) -> "Probes":
        """Return the probes with their outcomes moved to the nearest values that can be recorded."""
        return Probes(outcome.recording.tidy(self.y), self.x, self.z)

    def measure(self, law: Law, role: str, has_mean: bool = True) -> dict[str, Floats]:
        """What a law gives at the points. A point where it is undefined gives NaN.

        A new site's interval reads the prior of pooled effects, so that is recorded too.
        """
        found = self._at_points(law, role, has_mean)
        if law.penalty.scales:
            found["prior_of_the_effects"] = np.array([law.penalised(weight=1.0).effects_penalty(False)[0]])
        return found

    def _at_points(self, law: Law, role: str, has_mean: bool) -> dict[str, Floats]:
        if role != "outcome" or not has_mean:
            arguments = (self.y, self.z, self.x) if role == "outcome" else (self.x, self.z)
            return {"log_density": law.log_density(*arguments), "log_survival": law.log_survival(*arguments)}
        density, mean = law.log_density(self.y, self.z, self.x), np.full(len(self.x), np.nan)
        defined = np.isfinite(density)
        mean[defined] = law.mean(self.z[defined], self.x[defined])
        return {"log_density": density, "mean": mean}
