"""Simulated studies with irregular visits and a known process, and the best intervals that they allow."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, softmax

HORIZON, MOST_VISITS, AGE_EFFECT = 6.0, 12, 0.5


@dataclass(frozen=True)
class Truth:
    """The outcome is slope · min(years to the event, horizon) + 0.5 · age + the patient's own process."""

    slope: float = 0.4
    lasting: float = 0.8
    fading: float = 0.6
    memory: float = 2.0
    noise: float = 0.25

    def scale(self, age):
        """That of the Weibull time from entry to the event, whose shape is 1.5."""
        return 7 * np.exp(-0.3 * age)

    def covariance(self, times):
        gaps = np.abs(times[..., :, None] - times[..., None, :])
        return self.lasting + self.fading * np.exp(-gaps / self.memory) + self.noise * np.eye(times.shape[-1])

    def draw(self, patients, seed):
        rng = np.random.default_rng(seed)
        age = rng.normal(size=patients)
        onset, leaving = self.scale(age) * rng.weibull(1.5, patients), 10 * rng.weibull(2, patients)
        gaps = 0.1 + rng.gamma(1.5, 0.8, (patients, MOST_VISITS))
        since = gaps.cumsum(1) - gaps[:, :1]
        own = np.linalg.cholesky(self.covariance(since)) @ rng.normal(size=(patients, MOST_VISITS, 1))
        y = self.slope * np.minimum(onset[:, None] - since, HORIZON) + AGE_EFFECT * age[:, None] + own[..., 0]
        end = np.minimum(onset, leaving)
        i, k = np.nonzero(since < end[:, None])
        columns = {"id": i, "number": k + 1, "since": since[i, k], "age": age[i], "y": y[i, k]}
        return pd.DataFrame(columns | {"time": end[i] - since[i, k], "event": (onset <= leaving)[i] * 1})

    def best(self, rows, today, level=0.9):
        """Each row's true quantiles, given its earlier visits. The rows must be in the order of `draw`."""
        bounds = np.empty((len(rows), 2))
        for number in range(1, rows["number"].max() + 1):
            at = np.flatnonzero(rows["number"] == number)
            since, y = (
                rows[name].to_numpy()[at[:, None] + np.arange(1 - number, 1)] for name in ("since", "y")
            )
            own = rows.iloc[at]
            age, start = (
                own["age"].to_numpy()[:, None],
                np.minimum(own["time"].to_numpy(), HORIZON) * (not today),
            )
            stop = np.where(own["event"] * (not today), start, HORIZON)
            edges = np.linspace(start, stop, 81, axis=1)
            survival = np.exp(-(((since[:, -1:] + edges) / self.scale(age)) ** 1.5))
            left = np.column_stack([(edges[:, 1:] + edges[:, :-1]) / 2, stop])
            prior = -np.diff(survival, append=0.0)
            ahead = since[:, None, -1:] + left[..., None] - since[:, None]
            means = self.slope * np.minimum(ahead, HORIZON) + AGE_EFFECT * age[..., None]
            inverse = np.linalg.inv(np.linalg.cholesky(self.covariance(since)))
            surprises = np.einsum("ijk,igk->igj", inverse, y[:, None] - means)
            with np.errstate(divide="ignore"):
                weight = softmax(np.log(prior) - np.square(surprises[..., :-1]).sum(-1) / 2, axis=1)
            sd = 1 / inverse[:, -1, -1:]
            centres = y[:, -1:] - surprises[..., -1] * sd
            for j, share in enumerate([(1 - level) / 2, (1 + level) / 2]):
                low, high = (f(centres + sd * ndtri(share), 1) for f in (np.min, np.max))
                for _ in range(20):
                    middle = (low + high) / 2
                    below = (weight * ndtr((middle[:, None] - centres) / sd)).sum(1) < share
                    low, high = np.where(below, middle, low), np.where(below, high, middle)
                bounds[at, j] = middle
        return bounds
