"""The two scores, and the choice of one apart from the laws that it is computed under."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import log_ndtr

from .._arrays import Floats
from .._data.observations import Observations
from .._models.law import Law
from .._models.laws import Laws
from .._models.warped_law import WarpedLaw
from .centres import CENTRES
from .mixtures import mixture_quantiles
from .predictive import FARTHEST, Predictive, Span
from .score import NodeThresholds, RowScores, Score, Working
from .ties import spread_quantile

_SPREAD_ROWS = 48


class Residual(Score):
    """The paper's score: the outcome less its mean given what was observed (the centre m₁, or m₂)."""

    equal_tails, serves_ties, centre_name = False, False, "mean"

    def unshifted(self, law: Predictive) -> RowScores:
        centre = law.mean()
        return RowScores(lambda y: Span(*[y - centre] * 2), lambda t: centre + t)

    def at_nodes(self, z: Floats, x: Floats, mass: Floats) -> NodeThresholds:
        own = self.outcome.mean(z, x)
        averaged = (np.cumsum((mass * own)[:, ::-1], 1) / np.cumsum(mass[:, ::-1], 1))[:, ::-1]
        return lambda t: (own + t, averaged + t)

    def spread(self, rows: Observations) -> float:
        sizes = np.abs(self.values(rows.thinned(_SPREAD_ROWS)).low)
        return float(np.quantile(sizes, 0.8) / 1.28 or sizes.max() or 1.0)


class Rank(Score):
    """Φ⁻¹ of the outcome's cdf, given the patient's own time, status and covariates."""

    equal_tails, serves_ties, centre_name = True, True, "median"

    def unshifted(self, law: Predictive) -> RowScores:
        return RowScores(law.z_scores, law.quantile)

    def beside(self, law: Law) -> Working:
        """A warp changes no rank, so the equation can be solved for the latent value, which has no ties."""
        if not (isinstance(law, WarpedLaw) and isinstance(self.outcome, WarpedLaw)):
            return super().beside(law)
        carried = partial(self.outcome.warp.carried, other=law.warp)
        return Working(law.latent, replace(self, outcome=self.outcome.latent), carried)

    def at_nodes(self, z: Floats, x: Floats, mass: Floats) -> NodeThresholds:
        law, z = self.outcome.placed(z, x)

        def thresholds(t: float) -> tuple[Floats, Floats]:
            if np.isinf(t):
                return np.full(x.shape, t), np.full(x.shape, t)
            scores = np.full(len(z), np.clip(t, -FARTHEST, FARTHEST))
            own = spread_quantile(law, log_ndtr(-scores), z, x)
            return own, mixture_quantiles(law, scores, z, x, mass, own, True)

        return thresholds

    def spread(self, rows: Observations) -> float:
        return 1.0


SCORES: dict[str, type[Score]] = {"residual": Residual, "rank": Rank}


@dataclass(frozen=True)
class Scoring:
    name: str = "residual"
    centre: str = "conditional"

    @property
    def kind(self) -> type[Score]:
        return SCORES[self.name]

    @property
    def blind(self) -> bool:
        """Whether the score ignores the follow-up time and the status."""
        return CENTRES[self.centre].blind

    def under(self, laws: Laws) -> Score:
        return self.kind(laws.outcome, laws.centre or laws.time, self.centre)

    def roles(self, laws: Laws) -> list[str]:
        """The working models on which the score depends."""
        return ["outcome"] + (["centre" if laws.centre else "time"] if CENTRES[self.centre].averages else [])
