"""The rank score: Φ⁻¹ of the outcome's cdf, given the patient's own time, status and covariates."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import log_ndtr

from .._arrays import Floats
from .._data.observations import Observations
from .._models.law import Law
from .._models.warped_law import WarpedLaw
from .mixtures import mixture_quantiles
from .predictive import FARTHEST, Predictive
from .score import NodeThresholds, RowScores, Score, Working
from .ties import spread_quantile


class Rank(Score):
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
