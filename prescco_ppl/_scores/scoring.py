"""The scores by name, and the choice of one apart from the laws that it is computed under."""

from dataclasses import dataclass

from .._models.laws import Laws
from .rank import Rank
from .residual import Residual
from .score import Score

SCORES: dict[str, type[Score]] = {"residual": Residual, "rank": Rank}


@dataclass(frozen=True)
class Scoring:
    name: str = "residual"
    observed: bool = False  # whether a censored time stands as the time of the event

    @property
    def kind(self) -> type[Score]:
        return SCORES[self.name]

    def under(self, laws: Laws) -> Score:
        return self.kind(laws.outcome, None if self.observed else laws.centre or laws.time)

    def roles(self, laws: Laws) -> list[str]:
        """The working models on which the score depends."""
        return ["outcome"] if self.observed else ["outcome", "centre" if laws.centre else "time"]
