"""Split conformal prediction: fit on some rows, and rank the residuals of the others."""

import os

import numpy as np
from scipy.special import ndtri

from .._data.observations import Observations
from .._errors import DataError
from .._saving.format import pack
from .._saving.probes import Probes
from .._saving.save import save
from .._study.fitted import FittedModel
from .._text import figure
from .ranks import rank_for, ranked, score
from .result import ConformalRule, residuals


def divide(count: int, share: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The positions of a random `share` of `count` rows, and of the rest."""
    size = round(count * share)
    if not 0 < size < count:
        raise DataError(
            f"A share of {share:g} of {count} rows leaves one part empty. Use a share nearer 0.5."
        )
    order = np.random.default_rng(seed).permutation(count)
    return np.sort(order[:size]), np.sort(order[size:])


def half_length(scores: np.ndarray, level: float) -> float:
    rank = rank_for(level, len(scores))
    return float(ranked(scores, [rank])[0]) if rank <= len(scores) else np.inf


def quantile_error(scores: np.ndarray, level: float, side: str) -> float:
    """√(level (1 − level) / n) over the scores' density at their quantile.

    The density comes from two order statistics, Hall and Sheather's bandwidth to either side. Their gap is
    measured against that of a normal residual, which removes most of the bias from the tail's curve.
    """
    count, normal = len(scores), float(ndtri(level))
    if rank_for(level, count) > count or count < 2:
        return np.inf
    width = (1.5 * 1.96**2 * np.exp(-(normal**2)) / (2 * np.pi) / (2 * normal**2 + 1) / count) ** (1 / 3)
    first = int(np.clip(np.floor((level - width) * (count + 1)), 1, count - 1))
    last = int(np.clip(np.ceil((level + width) * (count + 1)), first + 1, count))
    shares = np.array([(first - 0.375) / (count + 0.25), (last - 0.375) / (count + 0.25), level])
    low, high, here = ndtri((1 + shares) / 2 if side == "both" else shares)
    density = (1 + (side == "both")) * np.exp(-(here**2) / 2) / np.sqrt(2 * np.pi)
    stretch = np.ptp(ranked(scores, [first, last])) / (high - low)
    return float(np.sqrt(level * (1 - level) / count) * stretch / density)


class SplitConformal(ConformalRule):
    """A half-length and its error for each group. It holds no patient's row; both may be infinite."""

    method, title = "split", "Split conformal"

    def __init__(
        self,
        fitted: FittedModel,
        zetas: np.ndarray,
        zeta_errors: np.ndarray,
        calibration: int,
        probes: Probes,
    ) -> None:
        super().__init__(fitted)
        self._zetas, self._zeta_errors, self._calibration = zetas, zeta_errors, calibration
        self._probes = probes

    @classmethod
    def calibrated(
        cls, fitted: FittedModel, rows: Observations, group: np.ndarray, probes: Probes
    ) -> "SplitConformal":
        level, side = fitted.options.level, fitted.options.side
        scores = score(residuals(fitted, rows), side)
        parts = [scores[group == number] for number in range(len(fitted.grouping.groups))]
        zetas = np.array([half_length(part, level) for part in parts])
        return cls(
            fitted,
            zetas,
            np.array([quantile_error(part, level, side) for part in parts]),
            len(rows),
            probes,
        )

    def half_lengths(self) -> tuple[np.ndarray, np.ndarray]:
        return self._zetas, self._zeta_errors

    def save(self, path: str | os.PathLike[str]) -> None:
        results = {
            "zetas": pack(self._zetas),
            "zeta_errors": pack(self._zeta_errors),
            "calibration": self._calibration,
        }
        save(path, self.method, self.fitted, self._probes, results)

    def bounds(self, rows: Observations, group: np.ndarray) -> dict[str, np.ndarray]:
        return self.fitted.around(self.fitted.centres(rows), self._zetas[group])

    def lines(self) -> list[tuple[str, str]]:
        lines = [
            (
                "ζ" if self.options.by is None else f"ζ, {self.options.by} = {label}",
                f"{figure(zeta)} (standard error {figure(error, 2)})" if np.isfinite(zeta) else "infinite",
            )
            for label, zeta, error in zip(
                self.fitted.grouping.labels, self._zetas, self._zeta_errors, strict=True
            )
        ]
        return [
            *lines,
            (
                "split",
                f"{self.fitted.counts.n - self._calibration:,} to train, {self._calibration:,} to calibrate",
            ),
        ]
