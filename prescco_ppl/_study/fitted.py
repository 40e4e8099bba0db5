"""The parts of a fitted result that hold no patient's data, and so can be saved."""

from dataclasses import dataclass, replace

from .._arrays import Floats
from .._data.observations import Observations
from .._history.forecast import History
from .._models.laws import Laws
from .._scores.score import Score
from .adaptation import Adaptation
from .groups import Grouping
from .options import Options
from .setting import Setting


@dataclass(frozen=True, eq=False)
class Counts:
    """The numbers of rows with the event, censored and followed to the horizon, and of patients."""

    events: int
    censored: int
    beyond: int  # followed to the horizon
    patients: int
    unfollowed: int | None = None  # rows censored almost at once, if the fit counted them

    @classmethod
    def of(cls, rows: Observations, setting: Setting) -> "Counts":
        events, censored = int(rows.event.sum()), int(rows.censored.sum())
        return cls(
            events,
            censored,
            len(rows) - events - censored,
            rows.patients,
            int(setting.unfollowed(rows).sum()),
        )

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
    shifts: Floats | None = None  # of the score in each status, if the guard moved any
    history: History | None = None  # what earlier visits foretell, unless the models read that themselves
    adaptation: Adaptation | None = None  # to another clinic

    @property
    def score(self) -> Score:
        return replace(self.options.scoring.under(self.laws), shifts=self.shifts)
