"""The record of a fit's adaptation to another clinic."""

from dataclasses import dataclass

from .._text import percent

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
