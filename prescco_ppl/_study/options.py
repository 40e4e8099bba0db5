"""The options of a fit, checked."""

from dataclasses import dataclass, replace

import numpy as np

from .._arguments import check_choice, check_count, check_probability
from .._arrays import Floats
from .._errors import ModelError
from .._estimation.cutoffs.calibration import CALIBRATIONS
from .._estimation.cutoffs.equations import Target
from .._estimation.grids.terms import Group
from .._models.law import Law
from .._models.model import Resolved, WorkingModel, resolve
from .._scores.centres import CENTRES, is_named
from .._scores.scoring import SCORES, Scoring
from .refusals import choices_of, chosen, refuse

SIDES = ("both", "lower", "upper")


@dataclass(frozen=True)
class Options:
    """See `prescco_ppl.fit`."""

    level: float = 0.9
    center: WorkingModel = "conditional"
    estimation: str = "mle"
    beta: str = "sparcc"
    side: str = "both"
    by: str | None = None
    correction: bool = False
    folds: int | None = None
    seed: int = 0
    score: str = "residual"
    calibration: str = "model"
    each_status: bool = False
    history: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", check_probability("level", self.level))
        object.__setattr__(self, "seed", check_count("seed", self.seed, 0))
        check_choice("estimation", self.estimation, ("mle", "map"))
        check_choice("beta", self.beta, ("sparcc", "likelihood", "complete_case"))
        check_choice("side", self.side, SIDES)
        check_choice("score", self.score, list(SCORES))
        check_choice("calibration", self.calibration, list(CALIBRATIONS))
        if self.by is not None and not isinstance(self.by, str):
            raise ModelError(f"by must be the name of one column, not {self.by!r}.")
        if self.folds is not None:
            object.__setattr__(self, "folds", check_count("folds", self.folds, 2))
        for name in ("correction", "each_status", "history"):
            if getattr(self, name) not in (True, False):
                raise ModelError(f"{name} must be True or False, not {getattr(self, name)!r}.")
            object.__setattr__(self, name, bool(getattr(self, name)))
        refuse(self.choices)
        try:
            _ = self.centre_model
        except ModelError as error:
            names = ", ".join(map(repr, CENTRES))
            raise ModelError(f"center must be {names} or a time model. {error}") from None

    @property
    def choices(self) -> set[str]:
        """These options as the table of refusals names them."""
        return chosen(**vars(self) | {"center": self.center if is_named(self.center) else None})

    @property
    def scoring(self) -> Scoring:
        return Scoring(self.score, str(self.center)) if is_named(self.center) else Scoring(self.score)

    def targets(self, group: Group) -> list[Target]:
        """What a group's cut-offs must cover: one target, or one for each tail."""
        whole = Target(self.level, self.side, group)
        return whole.tails() if self.scoring.kind.equal_tails else [whole]

    def tails(self, group: Group) -> list[Target]:
        """A target for each bound, whatever the score."""
        return Target(self.level, self.side, group).tails()

    def cutoffs(self, reaches: Floats) -> Floats:
        """Return the lowest and highest score inside each group's intervals, from its row of `reaches`."""
        far = np.full(len(reaches), np.inf)
        return np.column_stack(
            [
                -far if self.side == "upper" else -reaches[:, 0],
                far if self.side == "lower" else reaches[:, -1],
            ]
        )

    @property
    def centre_model(self) -> Resolved | None:
        """The centre's own time model, or None."""
        return None if is_named(self.center) else resolve(self.center, "center")

    def for_today(self, event: str) -> "Options":
        """These options for patients seen today, who have no status. `event` names the status's column."""
        return replace(self, center="today", by=None if self.by == event else self.by, each_status=False)

    @property
    def least_zeta(self) -> float:
        """A half-length cannot be negative, though a single bound may lie on either side of the centre."""
        return 0.0 if self.side == "both" else -np.inf

    @property
    def prior(self) -> bool:
        return self.estimation == "map"


def check_score(options: Options, outcome: Law) -> None:
    """Refuse a score or an option that cannot serve the outcome."""
    refuse(options.choices | choices_of(outcome))
