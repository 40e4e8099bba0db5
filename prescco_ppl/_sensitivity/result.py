"""The result of `prescco_ppl.sensitivity`."""

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._errors import ModelError
from .._models.model import Model
from .._study.groups import Grouping
from .._text import Description, figure, percent, printable
from .cells import Cell, tabulate
from .combinations import AXES, FIELDS, Combination

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADINGS = ("outcome", "time", "censoring", "horizon", *AXES)


def _parts(combination: Combination) -> tuple[str, ...]:
    horizon = combination.model.horizon
    options = (getattr(combination.options, name) for name in AXES)
    return *combination.labels, "none" if horizon is None else f"{horizon:.6g}", *options


def _in_words(combination: Combination, varied: list[int]) -> str:
    return "; ".join(f"{_HEADINGS[k]} {_parts(combination)[k]}" for k in sorted({*range(4), *varied}))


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
    level: float

    @property
    def table(self) -> pd.DataFrame:
        """A row for each combination, and with `by` for each group within it.

        The columns are outcome_model, time_model, censoring_model, horizon (infinite for none) and, with
        `by`, group; zeta, zeta_se and the 95% limits lower and upper; difference and difference_se, from the
        reference; coverage; aic, and delta_aic from the best at that horizon; the counts of patients who are
        atypical and whose verdict changed; reference; and the texts failure and notices, empty for none.
        The rank score adds width and interval_score, as in `Fit.evaluate`, by which its fits are compared.
        score and calibration have columns if they vary, and difference is empty between two scores.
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

    def _varied(self) -> list[int]:
        """Which parts of a combination's name differ between rows; the three models if none does."""
        columns = zip(*map(_parts, self._combinations), strict=True)
        return [k for k, column in enumerate(columns) if len(set(column)) > 1] or [0, 1, 2]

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
        labels = [" | ".join(_parts(combination)[k] for k in varied) for combination in self._combinations]
        cell, outcome = self._reference[1] if self._reference else None, self._combinations[0].model.outcome
        measure = "zeta"
        if "width" in table:
            measure = "width" if np.isfinite(table["width"]).any() else "interval_score"
        reference = (cell.zetas if measure == "zeta" else cell.measures[measure]).tolist() if cell else None
        heading = " | ".join(_HEADINGS[k] for k in varied)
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
        keys = [(*FIELDS, "horizon", *AXES)[k] for k in self._varied()] + ["group"] * ("group" in table)
        return table[keys].assign(**numbers)

    def __repr__(self) -> str:
        return printable(f"{self._describe().text()}\n\n{self._shown().to_string()}")

    def _repr_html_(self) -> str:
        return self._describe().html() + self._shown().to_html(
            classes="tex2jax_ignore mathjax_ignore", border=0
        )
