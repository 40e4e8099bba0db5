"""The predictive law: the distribution of each patient's outcome, given what is known of their time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from .._arrays import Floats, Mask
from .._data.observations import Observations
from .._models.law import Law
from .._models.tails import Tail
from .._models.warped_law import WarpedLaw
from .mixtures import mixture_quantiles
from .ties import spread_quantile

FARTHEST = 37.0  # normal scores; beyond it a tail's probability is not a float
_SMALL = 5000  # rows


class Span(NamedTuple):
    """The scores that each outcome stands for. The two ends differ only where outcomes can tie."""

    low: Floats
    high: Floats


class _Mixture(NamedTuple):
    """For some rows, the outcome's law and z as `Law.placed` gives them, and the times with their weights."""

    law: Law
    z: Floats
    x: Floats
    weight: Floats


def normal_score(log_below: Floats, log_above: Floats) -> Floats:
    """Φ⁻¹ of a probability. It is computed from the smaller tail, which has lost no digits."""
    size = ndtri_exp(np.minimum(np.minimum(log_below, log_above), 0.0))
    return np.where(log_below < log_above, size, -size)


def _log_mean(logs: Floats, weight: Floats) -> Floats:
    """The log of each row's weighted mean of exp(logs)."""
    logs = np.where(weight > 0, logs, -np.inf)
    maximum = np.maximum(logs.max(1), -1e300)
    with np.errstate(divide="ignore"):
        return maximum + np.log(np.einsum("ij,ij->i", weight, np.exp(logs - maximum[:, None])))


@dataclass(frozen=True, eq=False)
class Predictive:
    """The predictive law of some rows. For a known time it is the outcome model at that time.

    For a censored row it is the outcome model averaged over the times that are still possible, under `time`.
    Each method takes or returns one value for each row.
    """

    outcome: Law
    time: Law
    rows: Observations
    laid: Tail | None = None  # the censored rows' tail, if it is at hand

    @cached_property
    def tail(self) -> Tail:
        return self.laid or Tail.of(self.time, self.rows.censored_rows)

    def among(self, members: Mask, outcome: Law) -> "Predictive":
        """The predictive law of some of the rows, under another outcome law.

        A small study lays its tail once for all such parts, since a few rows cost as much as a batch.
        """
        laid = None
        if len(self.rows) <= _SMALL and (censored := members[self.rows.censored]).any():
            laid = Tail(*(part[censored] for part in self.tail))
        return Predictive(outcome, self.time, self.rows.take(members), laid)

    @cached_property
    def _latent(self) -> "Predictive":
        """The predictive law of a warped outcome's latent value, which is continuous and quick to invert."""
        return replace(self, outcome=self.outcome.latent)

    @cached_property
    def _known(self) -> _Mixture:
        rows = self.rows.known_rows
        return _Mixture(*self.outcome.placed(rows.z, x := rows.x[:, None]), x, np.ones(x.shape))

    @cached_property
    def _censored(self) -> _Mixture:
        z, tail = self.rows.censored_rows.z, self.tail
        return _Mixture(*self.outcome.placed(z, tail.x), tail.x, tail.weight)

    def _mixtures(self, wanted: Mask) -> Iterator[tuple[Mask, Law, Floats, Floats, Floats]]:
        """The wanted rows, known and then censored: their mask, and their part of a `_Mixture`."""
        for censored in (False, True):
            if (which := wanted & (members := self.rows.censored == censored)).any():
                law, z, x, weight = self._censored if censored else self._known
                among = slice(None) if wanted.all() else wanted[members]
                yield which, law, z[among], x[among], weight[among]

    def mean(self) -> Floats:
        if len(parts := self.rows.blocks()) > 1:
            return np.concatenate(
                [Predictive(self.outcome, self.time, self.rows.take(p)).mean() for p in parts]
            )
        result = np.empty(len(self.rows))
        for which, law, z, x, weight in self._mixtures(np.ones(len(result), bool)):
            result[which] = np.einsum("ij,ij->i", weight, law.mean(z, x))
        return result

    def cdf(self, y: Floats, before: bool = False) -> Floats:
        """The probability of at most y; with `before`, of less than y."""
        result = (y > 0) * 1.0
        for which, law, z, x, weight in self._mixtures(~np.isinf(y)):
            cdf = law.cdf_before if before else law.cdf
            result[which] = np.einsum("ij,ij->i", weight, cdf(y[which], z, x))
        return result

    def z_scores(self, y: Floats) -> Span:
        """Φ⁻¹ of the probabilities of less than y and of at most y. A missing y gives NaN."""
        law, ends = self.outcome, np.full((2, len(y)), np.nan)
        if isinstance(law, WarpedLaw):
            low, high = law.latent_span(y)
            scores = self._latent.z_scores(high).high
            return Span(self._latent.z_scores(low).high if (low < high).any() else scores, scores)
        for which, law, z, x, weight in self._mixtures(~np.isnan(y)):
            log_above = law.log_survival(y[which], z, x)
            with np.errstate(divide="ignore"):
                high = normal_score(
                    _log_mean(np.log(-np.expm1(log_above)), weight), _log_mean(log_above, weight)
                )
                ends[:, which] = high
                if (tied := law.recording.ties_at(y[which])).any():
                    before = _log_mean(np.log(law.cdf_before(y[which], z, x)), weight)
                    onward = _log_mean(np.logaddexp(log_above, law.log_density(y[which], z, x)), weight)
                    ends[0, which] = np.where(tied, np.minimum(normal_score(before, onward), high), high)
        return Span(*ends)

    def quantile(self, z_score: Floats | float) -> Floats:
        """The outcome whose probability is Φ(z_score). With ties it is on the scale of `ties.spread_tail`."""
        result = np.array(np.broadcast_to(z_score, len(self.rows)), float)
        t, law = result.clip(-FARTHEST, FARTHEST), self.outcome
        if isinstance(law, WarpedLaw):
            latent = self._latent.quantile(z_score)
            return np.where(np.isinf(latent), latent, law.warp.outcome(latent) - law.recording.step / 2)
        for which, law, z, x, weight in self._mixtures(np.isfinite(result)):
            each = spread_quantile(law, log_ndtr(-t[which]), z, x)
            if x.shape[1] > 1:
                each = mixture_quantiles(law, t[which], z, x, weight, each, False)
            result[which] = each[:, 0]
        return result
