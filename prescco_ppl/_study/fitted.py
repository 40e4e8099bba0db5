"""The parts of a fitted result that hold no patient's data, and so can be saved."""

from dataclasses import dataclass, replace

from .._arrays import Floats
from .._data.observations import Observations
from .._history.forecast import History
from .._models.laws import Laws
from .._scores.score import Score
from .._text import percent
from .groups import Grouping
from .options import Options
from .setting import Setting

ORDINARY = (
    "The local patients must be ordinary ones. Adapting to patients who were referred for being ill makes "
    "illness look typical."
)


@dataclass(frozen=True)
class Adaptation:
    """What was found and changed. It plays no part in any interval, and holds no patient's row."""

    patients: int
    rows: int
    returning: int  # patients from whose later visits the history was recalibrated
    below: float  # this and `above` are the shares of the rows outside the published intervals
    above: float
    shift: float  # this and `stretch` are the mean and sd of the published z-scores at the clinic
    shift_error: float
    stretch: float
    stretch_error: float
    coverage_error: float  # of the coverage that the adapted intervals deliver

    def lines(self, level: float, history: bool) -> list[tuple[str, str]]:
        lines = {
            "adapted": f"to {self.patients:,} local patients, in {self.rows:,} rows with an outcome",
            "published norms": f"covered {1 - self.below - self.above:.0%} of those rows, with "
            f"{self.below:.0%} below and {self.above:.0%} above" + (", ignoring history" if history else ""),
            "changed": f"centiles are shifted by {self.shift:+.2f} of the published sd (standard error "
            f"{self.shift_error:.2f}) and stretched by {self.stretch:.2f} (standard error "
            f"{self.stretch_error:.2f}), and widened for those errors",
            "local coverage": f"{percent(level)} on average, give or take "
            f"{100 * self.coverage_error:.0f} points for these particular patients",
        }
        if history:
            lines["later visits"] = (
                f"recalibrated on {self.returning:,} patients who came back"
                if self.returning
                else "as in the study, and unchecked, since too few local patients came back"
            )
        return [*lines.items(), ("caution", ORDINARY)]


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
