"""The scores by name, and the choice of one apart from the laws that it is computed under."""

from dataclasses import dataclass

from .._models.laws import Laws
from .centres import CENTRES
from .rank import Rank
from .residual import Residual
from .score import Score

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
