"""A fitted model, as far as it holds no patient's row."""

from dataclasses import dataclass

import numpy as np

from .._data.observations import Observations
from .._estimation.state import centre_law
from .._models.laws import Laws
from .._models.tails import centres
from .groups import Grouping
from .options import Options
from .study import Setting


@dataclass(frozen=True, eq=False)
class Counts:
    """How a study's rows divide at the horizon."""

    events: int
    censored: int
    beyond: int  # followed to the horizon

    @classmethod
    def of(cls, rows: Observations) -> "Counts":
        events, censored = int(rows.event.sum()), int(rows.censored.sum())
        return cls(events, censored, len(rows) - events - censored)

    @property
    def n(self) -> int:
        return self.events + self.censored + self.beyond


@dataclass(frozen=True, eq=False)
class FittedModel:
    """The parts of a result that hold no patient's row."""

    setting: Setting
    laws: Laws
    options: Options
    grouping: Grouping
    counts: Counts
    notices: tuple[str, ...]

    def centres(self, rows: Observations) -> np.ndarray:
        return centres(self.laws.outcome, centre_law(self.laws, self.options.observed), rows)

    def around(self, centre: np.ndarray, zeta: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of centre ± ζ, open on the side that was not asked for."""
        side, far = self.options.side, np.full(len(centre), np.inf)
        return {
            "center": centre,
            "lower": -far if side == "upper" else centre - zeta,
            "upper": far if side == "lower" else centre + zeta,
        }
