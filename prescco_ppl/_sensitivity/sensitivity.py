"""`prescco_ppl.sensitivity` and its result."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._data.frames import Data
from .._data.schema import encode
from .._errors import DataError, ModelError, warn
from .._models.model import Model
from .._study.groups import Grouping
from .._study.options import Options
from .._study.study import read_study
from .._text import Description, figure, percent
from .._workers import run_tasks
from .cells import Cell, Plan, fit_cell, settle, tabulate
from .combinations import FIELDS, Combination, alternatives, combine, horizons

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADINGS = ("outcome", "time", "censoring", "horizon")


def _parts(combination: Combination) -> tuple[str, ...]:
    horizon = combination.model.horizon
    return *combination.labels, "none" if horizon is None else f"{horizon:.6g}"


def _in_words(combination: Combination) -> str:
    return "; ".join(f"{name} {part}" for name, part in zip(_HEADINGS, _parts(combination), strict=True))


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
        """The model of a row of `table`, to pass to `prescco_ppl.fit`."""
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
        columns: dict[str | int, Any] = {"reference": reference}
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

        Under the rank score it shows the mean width instead.
        """
        from .forest import forest

        table, varied, grouping = self.table, self._varied(), self._grouping
        panels = {
            "" if grouping.by is None else f"{grouping.by} = {label}": table.iloc[k :: len(grouping.labels)]
            for k, label in enumerate(grouping.labels)
        }
        labels = [" | ".join(_parts(combination)[k] for k in varied) for combination in self._combinations]
        cell, outcome = self._reference[1] if self._reference else None, self._combinations[0].model.outcome
        measure = (
            "width" if cell and "width" in cell.measures and np.isfinite(table["width"]).any() else "zeta"
        )
        reference = (cell.zetas if measure == "zeta" else cell.measures[measure]).tolist() if cell else None
        unit = "the normal scale" if "width" in table and measure == "zeta" else outcome
        heading = " | ".join(_HEADINGS[k] for k in varied)
        return forest(panels, labels, heading, reference, unit, measure)

    def _describe(self) -> Description:
        lines = [("rows" if self._combinations[0].model.cluster else "patients", f"{self.n:,}")]
        if self._reference:
            combination, cell = self._reference
            zetas = ", ".join(map(figure, cell.zetas))
            lines.append(("reference", f"{_in_words(combination)}; ζ = {zetas}"))
            lines.append(("verdicts", f"{len(self.changed()):,} change under at least one model"))
        lines += [(f"row {row} failed", reason) for row, reason in self.table["failure"].items() if reason]
        outcome = self._combinations[0].model.outcome
        return Description(
            f"Sensitivity of ζ at the {percent(self.level)} level, for {outcome}", lines, self.notices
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
        keys = [(*FIELDS, "horizon")[k] for k in self._varied()] + ["group"] * ("group" in table)
        return table[keys].assign(**numbers)

    def __repr__(self) -> str:
        return f"{self._describe().text()}\n\n{self._shown().to_string()}"

    def _repr_html_(self) -> str:
        return self._describe().html() + self._shown().to_html(
            classes="tex2jax_ignore mathjax_ignore", border=0
        )


def _cell_notices(cells: list[Cell | str]) -> list[str]:
    notices = []
    if failed := sum(isinstance(cell, str) for cell in cells):
        notices.append(f"{failed} of the {len(cells)} fits failed. The table's column 'failure' says why.")
    if noted := sum(isinstance(cell, Cell) and bool(cell.notices) for cell in cells):
        notices.append(
            f"{noted} of the {len(cells)} fits came with caveats, in the table's column 'notices'."
        )
    return notices


def sensitivity(
    model: Model,
    data: Data,
    *,
    outcome_model: Any = (),
    time_model: Any = (),
    censoring_model: Any = (),
    horizon: Any = (),
    test: Data | None = None,
    level: float = 0.9,
    center: Any = "conditional",
    estimation: Literal["mle", "map"] = "mle",
    beta: Literal["sparcc", "likelihood", "complete_case"] = "sparcc",
    side: Literal["both", "lower", "upper"] = "both",
    by: str | None = None,
    missing: Literal["raise", "drop"] = "raise",
    correction: bool = False,
    folds: int | None = None,
    seed: int = 0,
    executor: Any = None,
    workers: int = 1,
    progress: bool | None = None,
    score: Literal["residual", "rank"] = "residual",
    calibration: Literal["model", "guarded", "empirical"] = "model",
) -> Sensitivity:
    """Fit the same rows under every combination of working models and horizons.

    Parameters
    ----------
    model
        The reference, with which each combination is compared. It supplies whatever is not varied.
    data
        A pandas or polars frame, or a file's path.
    outcome_model, time_model, censoring_model
        Each a list of families, their names or NumPyro models; or a dict of them, by the labels to show.
    horizon
        A list of horizons. By default every row has the horizon that `fit` would use for `model`.
    test
        Rows on which to measure coverage, in place of the study's own.
    level, center, estimation, beta, side, by, missing, correction, folds, seed, score, calibration
        As in `prescco_ppl.fit`.
    executor, workers, progress
        As in `prescco_ppl.bootstrap`.

    Returns
    -------
    Sensitivity
        Its table has a row for each combination. One that cannot be fitted holds the reason.
    """
    options = Options(level, center, estimation, beta, side, by, correction, folds, seed, score, calibration)
    if not isinstance(model, Model):
        raise ModelError(f"The first argument must be a Model, not a {type(model).__name__}.")
    given = outcome_model, time_model, censoring_model
    choices = [alternatives(model, field, some) for field, some in zip(FIELDS, given, strict=True)]
    others = [working for choice in choices for working in choice.values()]
    schema, table, notices = read_study(model, data, missing, options.centre_model, *others)
    test_table = None if test is None else encode(schema, test, outcome="required")
    if test_table is not None and not len(test_table.w):
        raise DataError("test has no rows. Coverage needs at least one.")

    own, grouping = settle(model, schema, table, options)
    settled = [
        settle(replace(model, horizon=value), schema, table, replace(options, by=None))[0]
        if value == "auto"
        else value
        for value in horizons(model, horizon)
    ]
    combinations = combine(model, choices, settled)
    (primary,) = combine(model, [alternatives(model, field, ()) for field in FIELDS], [own])
    fitted = combinations if any(map(primary.is_same, combinations)) else [*combinations, primary]

    plan = Plan(schema, table, test_table, options, [combination.model for combination in fitted])
    where = {"executor": executor, "workers": workers, "progress": progress}
    found = dict(run_tasks(fit_cell, plan, range(len(fitted)), title="Sensitivity", **where))
    cells = [found[k] for k in range(len(combinations))]

    first = next(k for k, combination in enumerate(fitted) if primary.is_same(combination))
    usable = ((fitted[k], cell) for k in (first, *range(len(cells))) if isinstance(cell := found[k], Cell))
    reference = next(usable, None)
    if reference and isinstance(reason := found[first], str):
        notices.append(
            f"The reference is the first row that was fitted, since the model as given failed: {reason}"
        )
    elif reference and first == len(cells):
        notices += [f"In the reference: {notice}" for notice in reference[1].notices]
    notices += _cell_notices(cells)
    for notice in notices:
        warn(notice)
    return Sensitivity(tuple(notices), combinations, cells, reference, grouping, table.index, options.level)
