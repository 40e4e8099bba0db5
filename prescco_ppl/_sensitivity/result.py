"""The result of `prescco_ppl.sensitivity`."""

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._errors import ModelError
from .._fit.course import Patient, Times
from .._models.model import Model
from .._study.groups import Grouping
from .._text import Description, figure, percent, printable
from .cells import Cell, tabulate
from .combinations import FIELDS, Combination
from .tipping import tipping_points

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _heading(name: str) -> str:
    return name.removesuffix("_model")


def _part(combination: Combination, name: str) -> str:
    value = combination.choices[name]
    return "none" if value in (None, np.inf) else value if isinstance(value, str) else f"{value:.6g}"


def _in_words(combination: Combination, varied: list[str]) -> str:
    names = dict.fromkeys([*FIELDS, "horizon", *varied])
    return "; ".join(f"{_heading(name)} {_part(combination, name)}" for name in names)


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
    _reference: tuple[Combination, Cell] | None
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
        reference = self._reference[1] if self._reference else None
        return tabulate(self._combinations, self._cells, reference, self._grouping)

    @property
    def n(self) -> int:
        """The number of the study's rows, which are the same under every model."""
        return len(self._patients)

    def _locate(self, row: int) -> tuple[int, int]:
        groups = len(self._grouping.labels)
        if not isinstance(row, Integral) or not 0 <= row < groups * len(self._cells):
            raise ModelError(
                f"row must be a row of the table, 0 to {groups * len(self._cells) - 1}, not {row!r}."
            )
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
        if self._reference is None:
            raise ModelError("There are no verdicts, because every fit failed.")
        reference = self._reference[1].atypical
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
        if self._reference is None:
            raise ModelError("There are no verdicts, because every fit failed.")
        reference, own = self._reference
        cells = {
            combination.model.dropout_hazard or 1.0: cell
            for combination, cell in [*zip(self._combinations, self._cells, strict=True), self._reference]
            if isinstance(cell, Cell) and combination.is_same(reference, but="dropout_hazard")
        }
        if len(cells) < 2:
            raise ModelError(
                "No row that was fitted differs from the reference in dropout_hazard alone. List some "
                "values, as in dropout_hazard=[0.5, 1, 2, 4], and let other lists hold the model's choice."
            )
        ratios = sorted(cells)
        start = ratios.index(reference.model.dropout_hazard or 1.0)
        paths = {"below": ratios[start::-1], "above": ratios[start:]}
        tips = {side: tipping_points(cells, path) for side, path in paths.items()}
        return pd.DataFrame({"atypical": own.margins > 0} | tips, self._judged).dropna(
            how="all", subset=list(tips)
        )

    def course(
        self, times: Times, at: Patient = None, *, confidence: float = 0.95, extrapolate: bool = False
    ) -> pd.DataFrame:
        """`Fit.course` under each combination that was fitted, by the choices that vary and the time."""
        varied = self._varied()
        courses = {
            tuple(combination.choices[name] for name in varied): cell.course.table(
                times, at, confidence, extrapolate
            )
            for combination, cell in zip(self._combinations, self._cells, strict=True)
            if isinstance(cell, Cell)
        }
        if not courses:
            raise ModelError("There is no course, because every fit failed.")
        return pd.concat(courses, names=varied)

    def plot_course(self, times: Times, at: Patient = None, *, confidence: float = 0.95) -> "Figure":
        """A line through `course` for each combination, over the reference's confidence band."""
        from .forest import course_lines

        table = self.course(times, at, confidence=confidence)
        assert self._reference is not None
        band = self._reference[1].course.table(times, at, confidence, False)
        return course_lines(table, band, self._reference[0].model.outcome, confidence)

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
        labels = [
            " | ".join(_part(combination, name) for name in varied) for combination in self._combinations
        ]
        cell, outcome = self._reference[1] if self._reference else None, self._combinations[0].model.outcome
        measure = "zeta"
        if "width" in table:
            measure = "width" if np.isfinite(table["width"]).any() else "interval_score"
        reference = (cell.zetas if measure == "zeta" else cell.measures[measure]).tolist() if cell else None
        heading = " | ".join(map(_heading, varied))
        return forest(panels, labels, heading, reference, outcome, measure)

    def _describe(self) -> Description:
        lines = [("rows" if self._combinations[0].model.cluster else "patients", f"{self.n:,}")]
        if self._reference:
            combination, cell = self._reference
            zetas = ", ".join(map(figure, cell.zetas))
            lines.append(("reference", f"{_in_words(combination, self._varied())}; ζ = {zetas}"))
            lines.append(("verdicts", f"{len(self.changed()):,} change under at least one model"))
        lines += [(f"row {row} failed", reason) for row, reason in self.table["failure"].items() if reason]
        outcome = self._combinations[0].model.outcome
        what = "the intervals" if "width" in self.table else "ζ"
        return Description(
            f"Sensitivity of {what} at the {percent(self.level)} level, for {outcome}", lines, self.notices
        )

    def _shown(self) -> pd.DataFrame:
        table = self.table
        numbers = {
            name: ["" if pd.isna(value) else write(value) for value in table[name]]
            for name, write in (
                ("zeta", figure),
                ("zeta_se", lambda se: figure(se, 2)),
                ("coverage", "{:.3f}".format),
                ("width", figure),
                ("interval_score", figure),
                ("delta_aic", "{:.1f}".format),
                ("changed", str),
            )
            if name in table
        }
        keys = self._varied() + (["group"] if "group" in table else [])
        return table[keys].assign(**numbers)

    def __repr__(self) -> str:
        return printable(f"{self._describe().text()}\n\n{self._shown().to_string()}")

    def _repr_html_(self) -> str:
        return self._describe().html() + self._shown().to_html(
            classes="tex2jax_ignore mathjax_ignore", border=0
        )
