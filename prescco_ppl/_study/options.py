"""The options of a fit, checked."""

from dataclasses import dataclass
from typing import Any

from .._arguments import check_choice, check_count, check_probability
from .._errors import ModelError
from .._models.model import resolve

SIDES = ("both", "lower", "upper")


@dataclass(frozen=True)
class Options:
    """See `prescco_ppl.fit`."""

    level: float = 0.9
    center: Any = "conditional"
    estimation: str = "mle"
    beta: str = "sparcc"
    side: str = "both"
    by: str | None = None
    correction: bool = False
    folds: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", check_probability("level", self.level))
        object.__setattr__(self, "seed", check_count("seed", self.seed, 0))
        check_choice("estimation", self.estimation, ("mle", "map"))
        check_choice("beta", self.beta, ("sparcc", "likelihood", "complete_case"))
        check_choice("side", self.side, SIDES)
        if self.by is not None and not isinstance(self.by, str):
            raise ModelError(f"by must be the name of one column, not {self.by!r}.")
        if self.folds is not None:
            object.__setattr__(self, "folds", check_count("folds", self.folds, 2))
        if self.correction not in (True, False):
            raise ModelError(f"correction must be True or False, not {self.correction!r}.")
        if self.correction and (self.beta != "sparcc" or self.folds):
            raise ModelError("The small-sample correction is for beta='sparcc' without cross-fitting.")
        try:
            _ = self.centre_model
        except ModelError as error:
            raise ModelError(f"center must be 'conditional', 'observed' or a time model. {error}") from None

    @property
    def observed(self) -> bool:
        """Whether the centre takes a censored row's time as it stands."""
        return isinstance(self.center, str) and self.center == "observed"

    @property
    def centre_model(self) -> Any:
        """The centre's own time model, or None."""
        if isinstance(self.center, str) and self.center in ("conditional", "observed"):
            return None
        return resolve(self.center, "center")

    @property
    def prior(self) -> bool:
        return self.estimation == "map"
