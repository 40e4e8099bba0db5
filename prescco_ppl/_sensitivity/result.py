"""The result of `prescco_ppl.sensitivity`."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._errors import ModelError
from .._fit.course import Patient, Times
from .._models.model import Model
from .._study.groups import Grouping
from .._text import Description, figure, percent, printable
from .cells import Cell, tabulate
from .combinations import FIELDS, Combination

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The numbers that are printed, and how.
_FORMATS: dict[str, Callable[[float], str]] = {
    "zeta": figure,
    "zeta_se": lambda se: figure(se, 2),
    "coverage": "{:.3f}".format,
    "width": figure,
    "interval_score": figure,
    "delta_aic": "{:.1f}".format,
    "changed": str,
}


def _heading(name: str) -> str:
    return name.removesuffix("_model")


def _part(combination: Combination, name: str) -> str:
    value = combination.choices[name]
    return "none" if value in (None, np.inf) else value if isinstance(value, str) else f"{value:.6g}"


def _tipping_points(cells: dict[float, Cell], path: list[float]) -> Floats:
    """For each patient, where the verdict first changes along a path of hazard ratios; NaN if it holds.

    A margin is taken to be linear in the ratio's log between two fits. The bounds of an outcome that can tie
    move in jumps, so there the result is the first ratio that was fitted and had the other verdict.
    """
    found = np.full(len(cells[path[0]].margins), np.nan)
    for near, far in pairwise(path):
        before, after = cells[near].margins, cells[far].margins
        tips = np.isnan(found) & ((before > 0) != (after > 0)) & ~np.isnan(before + after)
        if cells[far].course.fitted.laws.outcome.recording.ties:
            found[tips] = far
        else:
            found[tips] = near * (far / near) ** (before[tips] / (before - after)[tips])
    return found


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """The result of `prescco_ppl.sensitivity`.

    Attributes
    ----------
    notices
        The caveats that were issued as warnings. Each row's own are in `table`.
    level
        The prediction level.
    """

    notices: tuple[str, ...]
    _combinations: list[Combination]
    _cells: list[Cell | str]
    _reference: Cell | None
    _grouping: Grouping
    _patients: pd.Index
    _judged: pd.Index  # the test rows, or else the patients
    level: float

    @property
    def table(self) -> pd.DataFrame:
        """A row for each combination, and with `by` for each group within it.

        The columns are outcome_model, time_model, censoring_model, horizon (infinite for none) and, with
        `by`, group; zeta, zeta_se and the 95% limits lower and upper; difference and difference_se, from the
        reference; coverage; aic, and delta_aic from the best at that horizon; the counts of patients who are
        atypical and whose verdict changed; reference; and the texts failure and notices, empty for none.
        The rank score adds width and interval_score, as in `Fit.evaluate`, by which its fits are compared.
        event_value, dropout_hazard, score and calibration have columns if they vary, and difference is empty
        between two scores.
        """
        return tabulate(self._combinations, self._cells, self._reference, self._grouping)

    @property
    def n(self) -> int:
        """The number of the study's rows, which are the same under every model."""
        return len(self._patients)

    def _fitted(self) -> tuple[Cell, list[Cell]]:
        """The reference, and the cells that did not fail."""
        if self._reference is None:
            raise ModelError("Every fit failed. The table's column 'failure' says why.")
        return self._reference, [cell for cell in self._cells if isinstance(cell, Cell)]

    def _locate(self, row: int) -> tuple[int, int]:
        groups = len(self._grouping.labels)
        last = groups * len(self._cells) - 1
        if not isinstance(row, Integral) or not 0 <= row <= last:
            raise ModelError(f"row must be a row of the table, 0 to {last}, not {row!r}.")
        return divmod(int(row), groups)

    def model(self, row: int) -> Model:
        """The model of a row of `table`, to pass to `prescco_ppl.fit` with the row's options."""
        return self._combinations[self._locate(row)[0]].model

    def changed(self, row: int | None = None) -> pd.DataFrame:
        """The patients whose verdict differs from the reference's, in one row of `table` or in any.

        Returns
        -------
        DataFrame
            On the patients' index, whether each is atypical: under the reference, in the column "reference",
            and in a column for each row that was fitted, named by its number. With `by`, a column is empty
            for patients outside its row's group.
        """
        if row is not None and isinstance(failure := self._cells[self._locate(row)[0]], str):
            raise ModelError(f"Row {row} has no verdicts, because its fit failed: {failure}")
        reference = self._fitted()[0].atypical
        columns: dict[str | int, object] = {"reference": reference}
        differs = np.zeros(self.n, bool)
        for number in range(len(self._cells) * len(self._grouping.labels)) if row is None else [row]:
            position, group = self._locate(number)
            if isinstance(cell := self._cells[position], Cell):
                columns[number] = pd.arrays.BooleanArray(cell.atypical, cell.group != group)
                differs |= (cell.atypical != reference) & (cell.group == group)
        return pd.DataFrame(columns, index=self._patients)[differs]

    def tipping(self) -> pd.DataFrame:
        """The dropout_hazard at which each patient's verdict changes, with all else as in the reference.

        It is interpolated between the values that were fitted. For an outcome that can tie, it is the nearest
        of them that gives the other verdict.

        Returns
        -------
        DataFrame
            For the patients whose verdict tips, among the test rows if there are any: whether each is
            atypical under the reference, and the tipping values below and above the reference's. One is
            empty if the verdict holds as far as the values go.
        """
        reference, fitted = self._fitted()
        cells = {
            cell.combination.model.dropout_hazard or 1.0: cell
            for cell in [*fitted, reference]
            if cell.combination.is_same(reference.combination, but="dropout_hazard")
        }
        if len(cells) < 2:
            raise ModelError(
                "No row that was fitted differs from the reference in dropout_hazard alone. List some "
                "values, as in dropout_hazard=[0.5, 1, 2, 4], and let other lists hold the model's choice."
            )
        ratios = sorted(cells)
        start = ratios.index(reference.combination.model.dropout_hazard or 1.0)
        below, above = (_tipping_points(cells, path) for path in (ratios[start::-1], ratios[start:]))
        tips = pd.DataFrame({"atypical": reference.margins > 0, "below": below, "above": above}, self._judged)
        return tips.dropna(how="all", subset=["below", "above"])

    def course(
        self, times: Times, at: Patient = None, *, confidence: float = 0.95, extrapolate: bool = False
    ) -> pd.DataFrame:
        """`Fit.course` under each combination that was fitted, by the choices that vary and the time."""
        varied, cells = self._varied(), self._fitted()[1]
        if not cells:
            raise ModelError("There is no course, because every fit failed.")
        keys = [tuple(cell.combination.choices[name] for name in varied) for cell in cells]
        courses = [cell.course.table(times, at, confidence, extrapolate) for cell in cells]
        return pd.concat(courses, keys=keys, names=varied)

    def plot_course(self, times: Times, at: Patient = None, *, confidence: float = 0.95) -> "Figure":
        """A line through `course` for each combination, over the reference's confidence band."""
        from .forest import course_lines

        table, reference = self.course(times, at, confidence=confidence), self._fitted()[0]
        band = reference.course.table(times, at, confidence, False)
        return course_lines(table, band, reference.combination.model.outcome, confidence)

    def _varied(self) -> list[str]:
        """The choices that differ between rows; the three models if none does."""
        each = [combination.choices for combination in self._combinations]
        return [name for name in each[0] if len({one[name] for one in each}) > 1] or list(FIELDS)

    def plot(self) -> "Figure":
        """A forest plot of ζ with its 95% confidence interval; with `by`, a panel for each group.

        Under the rank score it shows the mean width instead, or for a single bound the interval score.
        """
        from .forest import forest

        table, varied, grouping = self.table, self._varied(), self._grouping
        panels = {
            "" if grouping.by is None else f"{grouping.by} = {label}": table.iloc[k :: len(grouping.labels)]
            for k, label in enumerate(grouping.labels)
        }
        labels = [" | ".join(_part(one, name) for name in varied) for one in self._combinations]
        measure = "zeta"
        if "width" in table:
            measure = "width" if np.isfinite(table["width"]).any() else "interval_score"
        reference = [row.get(measure, np.nan) for row in self._reference.numbers] if self._reference else None
        heading, outcome = " | ".join(map(_heading, varied)), self._combinations[0].model.outcome
        return forest(panels, labels, heading, reference, outcome, measure)

    def _describe(self) -> Description:
        model, table = self._combinations[0].model, self.table
        lines = [("rows" if model.cluster else "patients", f"{self.n:,}")]
        if cell := self._reference:
            names = dict.fromkeys([*FIELDS, "horizon", *self._varied()])
            words = "; ".join(f"{_heading(name)} {_part(cell.combination, name)}" for name in names)
            zetas = ", ".join(figure(row["zeta"]) for row in cell.numbers)
            lines.append(("reference", f"{words}; ζ = {zetas}"))
            lines.append(("verdicts", f"{len(self.changed()):,} change under at least one model"))
        lines += [(f"row {row} failed", reason) for row, reason in table["failure"].items() if reason]
        what = "the intervals" if "width" in table else "ζ"
        title = f"Sensitivity of {what} at the {percent(self.level)} level, for {model.outcome}"
        return Description(title, lines, self.notices)

    def _shown(self) -> pd.DataFrame:
        table = self.table
        numbers = {
            name: ["" if pd.isna(value) else write(value) for value in table[name]]
            for name, write in _FORMATS.items()
            if name in table
        }
        return table.filter([*self._varied(), "group"]).assign(**numbers)

    def __repr__(self) -> str:
        return printable(f"{self._describe().text()}\n\n{self._shown().to_string()}")

    def _repr_html_(self) -> str:
        table = self._shown().to_html(classes="tex2jax_ignore mathjax_ignore", border=0)
        return self._describe().html() + table
