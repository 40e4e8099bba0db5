"""The rank score: Φ⁻¹ of the outcome's cdf, given the patient's own time, status and covariates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from .._arrays import Floats, Mask
from .._data.observations import Observations
from .._models.law import Law
from .._models.tails import CENTRE_POINTS, Tail, tail_rule
from .mixtures import mixture_quantiles
from .score import NodeThresholds, Score, Span, normal_score
from .ties import spread_quantile

_FARTHEST = 37.0  # normal scores; beyond it a tail's probability is not a float


def _log_mean(logs: Floats, weight: Floats) -> Floats:
    """The log of each row's weighted mean of exp(logs)."""
    logs = np.where(weight > 0, logs, -np.inf)
    peak = np.maximum(logs.max(1), -1e300)
    with np.errstate(divide="ignore"):
        return peak + np.log(np.einsum("ij,ij->i", weight, np.exp(logs - peak[:, None])))


@dataclass(frozen=True, eq=False)
class _RowRanks:
    outcome: Law
    time: Law | None
    rows: Observations

    @cached_property
    def averaged(self) -> Mask:
        return self.rows.censored & (self.time is not None)

    @cached_property
    def tail(self) -> Tail:
        assert self.time is not None
        rows = self.rows.censored_rows
        return tail_rule(self.time, rows.x, rows.z, rows.horizon, CENTRE_POINTS)

    def _span(self, y: Floats, z: Floats, x: Floats, weight: Floats) -> Span:
        """x and weight are (rows, nodes)."""
        law = self.outcome
        log_above = law.log_survival(y, z, x)
        with np.errstate(divide="ignore"):
            log_below = np.log(-np.expm1(log_above))
        high = normal_score(_log_mean(log_below, weight), _log_mean(log_above, weight))
        if (recording := law.recording) is None:
            return Span(high, high)
        tied = (y <= recording.low) | (y >= recording.high) | bool(recording.step)
        with np.errstate(divide="ignore"):
            before = _log_mean(np.log(law.cdf_before(y, z, x)), weight)
        onward = _log_mean(np.logaddexp(log_above, law.log_density(y, z, x)), weight)
        return Span(np.where(tied, np.minimum(normal_score(before, onward), high), high), high)

    def values(self, y: Floats) -> Span:
        rows, ends = self.rows, np.full((2, len(y)), np.nan)
        if (own := ~self.averaged & ~np.isnan(y)).any():
            ends[:, own] = self._span(y[own], rows.z[own], rows.x[own, None], np.ones((own.sum(), 1)))
        if (mixed := self.averaged & ~np.isnan(y)).any():
            tail, given = self.tail, mixed[self.averaged]
            ends[:, mixed] = self._span(y[mixed], rows.z[mixed], tail.x[given], tail.weight[given])
        return Span(*ends)

    def thresholds(self, t: Floats | float) -> Floats:
        rows, law = self.rows, self.outcome
        result = np.array(np.broadcast_to(t, len(rows)), float)
        finite, t = np.isfinite(result), result.clip(-_FARTHEST, _FARTHEST)
        if (own := ~self.averaged & finite).any():
            result[own] = spread_quantile(law, log_ndtr(-t[own]), rows.z[own], rows.x[own])
        if (mixed := self.averaged & finite).any():
            given = slice(None) if finite.all() else mixed[self.averaged]
            z, x, weight = rows.z[mixed], self.tail.x[given], self.tail.weight[given]
            each = spread_quantile(law, log_ndtr(-t[mixed]), z, x)
            result[mixed] = mixture_quantiles(law, t[mixed], z, x, weight, each, False)[:, 0]
        return result


class Rank(Score):
    equal_tails, serves_ties, centre_name = True, True, "median"

    def at(self, rows: Observations) -> _RowRanks:
        return _RowRanks(self.outcome, self.time, rows)

    def at_nodes(self, z: Floats, x: Floats, mass: Floats) -> NodeThresholds:
        def thresholds(t: float) -> tuple[Floats, Floats]:
            if np.isinf(t):
                return np.full(x.shape, t), np.full(x.shape, t)
            scores = np.full(len(z), np.clip(t, -_FARTHEST, _FARTHEST))
            own = spread_quantile(self.outcome, log_ndtr(-scores), z, x)
            return own, mixture_quantiles(self.outcome, scores, z, x, mass, own, True)

        return thresholds

    def spread(self, rows: Observations) -> float:
        return 1.0
