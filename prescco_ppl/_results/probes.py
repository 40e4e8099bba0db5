"""Made-up patients at which a saved fit records its working models, so that loading can check them."""

from dataclasses import dataclass

import numpy as np

from .._estimation.observations import Laws, Observations
from .._models.law import Law
from .._tables.schema import Schema

_POINTS = 64
_MOST_CODES = 20


def _spread(column: np.ndarray, count: int) -> np.ndarray:
    """Values evenly spaced between a column's quartiles and ends, which are rounded first."""
    anchors = np.quantile(column, np.linspace(0, 1, 5))
    width = (anchors[3] - anchors[1]) or np.ptp(anchors) or 1.0
    step = 10 ** (np.floor(np.log10(width)) - 1)
    low, high = np.floor(anchors[0] / step) + 1, np.ceil(anchors[-1] / step) - 1
    rounded = np.clip(np.round(anchors / step), low, high) * step
    return np.interp((np.arange(count) + 0.5) / count, np.linspace(0, 1, 5), rounded)


def _covariate(column: np.ndarray, is_category: bool, count: int) -> np.ndarray:
    values = np.unique(column)
    if is_category or len(values) <= min(_MOST_CODES, len(column) // 4):
        return np.resize(values, count)
    spread = _spread(column, count)
    return np.round(spread) if (values == np.round(values)).all() else spread


@dataclass(frozen=True, eq=False)
class Probes:
    """Each column ranges over the study's and is shuffled on its own, so no point is taken from a row."""

    y: np.ndarray
    x: np.ndarray
    z: np.ndarray

    @classmethod
    def of(cls, rows: Observations, schema: Schema, laws: Laws) -> "Probes":
        rng = np.random.default_rng(0)
        categories = [covariate.levels or covariate.values or () for covariate in schema.covariates]
        count = max([_POINTS, *(2 * len(levels) for levels in categories)])
        z = np.empty((count, len(categories)))
        for j, levels in enumerate(categories):
            z[:, j] = rng.permutation(_covariate(rows.z[:, j], bool(levels), count))
        x = rng.permutation(_spread(rows.x, count))
        # A censored patient's centre reads the outcome model at later times, up to the horizon itself.
        late = np.linspace(0.5, 0.995, count // 8)
        quantiles = (laws.centre or laws.time).quantile(late, z[: len(late)])
        x[: len(late)] = np.where(np.isfinite(quantiles), quantiles, x[: len(late)])
        if rows.horizon is not None:
            x[-2:] = rows.horizon
            x = np.minimum(x, rows.horizon)
        return cls(rng.permutation(_spread(rows.y, count)), x, z)

    def measure(self, law: Law, role: str) -> dict[str, np.ndarray]:
        """What a law gives at the points. A point where it is undefined gives NaN."""
        if role != "outcome":
            return {
                "log_density": law.log_density(self.x, self.z),
                "log_survival": law.log_survival(self.x, self.z),
            }
        density, mean = law.log_density(self.y, self.z, self.x), np.full(len(self.x), np.nan)
        defined = np.isfinite(density)
        mean[defined] = law.mean(self.z[defined], self.x[defined])
        return {"log_density": density, "mean": mean}
