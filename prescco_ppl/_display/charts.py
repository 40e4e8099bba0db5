"""The interval band and the centile chart, against time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._arguments import check_centiles
from .._data.observations import Observations
from .._data.schema import Table, encode
from .._errors import DataError, ModelError
from .._figures import BLUE, GREY, RED, dots, literal, new_figure
from .._fit.fit import Fit
from .._fit.intervals import Intervals, rule_of
from .._fit.prescco import PresccoRule
from .._text import percent

_POINTS = 120
_FEW = 20  # patients
_TITLES = {False: "event at this time", True: "censored at this time"}


@dataclass(frozen=True, eq=False)
class _Chart:
    """Patients, and the reference patient for whom the curves are drawn."""

    result: Intervals
    table: Table
    z: np.ndarray

    @classmethod
    def of(cls, result: Intervals, data: Any, at: Mapping[str, Any] | None) -> "_Chart":
        schema = rule_of(result).fitted.setting.schema
        if isinstance(data, Table):
            table = data
        elif data is not None:
            table = encode(schema, data, outcome="required")
        elif (own := rule_of(result).table) is not None:
            table = own
        else:
            raise ModelError("This result does not hold its patients. Pass those to plot as `data`.")
        if not len(table.w):
            raise DataError("The plot needs at least one row.")
        return cls(result, table, _reference(result, table, {} if at is None else at))

    def curve(self, censored: bool) -> tuple[Observations, np.ndarray]:
        """The reference patient at each time up to the horizon, and the group there."""
        setting = rule_of(self.result).fitted.setting
        rows = setting.rows(self.table)
        start, end = rows.x.min(), rows.x.max()
        if setting.horizon is not None and setting.zero_time is not None:
            # A few patients' own times would give only a stub of the curve.
            start = min(start, setting.zero_time)
            end = setting.horizon if len(rows) < _FEW else end
        elif censored:
            end = rows.censored_rows.x.max()  # nobody is censored at the end of a bounded support
        w = np.linspace(start, end, _POINTS)
        if end == setting.horizon:  # the outcome model may step there, and nobody is censored there
            w[-2] = end - 1e-6 * (end - start)
            w[-1] = w[-2] if censored else end
        z, event = np.tile(self.z, (_POINTS, 1)), np.full(_POINTS, not censored)
        return rule_of(self.result).checked_rows(Table(pd.RangeIndex(_POINTS), None, w, event, z))

    def panels(self, what: str, heights: np.ndarray, atypical: np.ndarray) -> tuple[Figure, dict[bool, Axes]]:
        """A panel for each status that occurs, with its patients."""
        setting = rule_of(self.result).fitted.setting
        rows = setting.rows(self.table)
        statuses = [bool(status) for status in np.unique(rows.censored)]
        figure, panels = new_figure(1, len(statuses), (2 + 4 * len(statuses), 4.4), sharex=True, sharey=True)
        for censored, axes in zip(statuses, panels, strict=True):
            usual, odd = ((rows.censored == censored) & (atypical == flag) for flag in (False, True))
            style = dots(len(rows))
            axes.scatter(rows.x[usual], heights[usual], color=GREY, label="typical", **style)
            style |= {"alpha": 0.9, "linewidths": 0.8, "s": 1.5 * style["s"]}
            axes.scatter(rows.x[odd], heights[odd], color=RED, marker="x", label="atypical", **style)
            beyond = not censored and not rows.known_rows.event.all()
            axes.set_title(_TITLES[censored] + ", or followed to the horizon" * beyond, size="medium")
            axes.set_xlabel(literal(setting.schema.time))
        values = [
            f"{c.name} = {c.levels[int(value)] if c.levels else format(value, '.4g')}"
            for c, value in zip(setting.schema.covariates, self.z, strict=True)
        ]
        panels[0].set_ylabel(literal(setting.schema.outcome + ", adjusted" * bool(values)))
        figure.suptitle(literal(what + (" at " + ", ".join(values) if values else "")), wrap=True)
        return figure, dict(zip(statuses, panels, strict=True))

    def moved(self) -> Observations:
        """The patients, with the reference patient's covariates."""
        table = self.table
        z = np.tile(self.z, (len(table.w), 1))
        return rule_of(self.result).checked_rows(Table(table.index, table.y, table.w, table.event, z))[0]

    def shown(self) -> "_Chart":
        """Without the patients whose half-length is that of another value of a covariate."""
        names = [covariate.name for covariate in rule_of(self.result).fitted.setting.schema.covariates]
        if self.result.by not in names:
            return self
        j = names.index(self.result.by)
        if not (same := self.table.z[:, j] == self.z[j]).any():
            raise DataError(f"No row has the value of {self.result.by!r} that `at` gives.")
        return _Chart(self.result, self.table.take(same), self.z)

    def start(self, what: str) -> tuple[Figure, dict[bool, Axes]]:
        """Each patient stands where the reference patient would, with the same score."""
        rule, score = rule_of(self.result), rule_of(self.result).fitted.score
        rows = rule.checked_rows(self.table)[0]
        scores = score.position(score.values(rows), lambda values: values)
        heights = score.recorded(score.at(self.moved()).thresholds(np.nan_to_num(scores)))
        return self.panels(what, heights, rule.predict_table(self.table)["atypical"].to_numpy())


def _reference(result: Intervals, table: Table, at: Mapping[str, Any]) -> np.ndarray:
    """The covariates in `at`, and for the rest a middle value that occurs, or the commonest level."""
    schema = rule_of(result).fitted.setting.schema
    names = [covariate.name for covariate in schema.covariates]
    if not isinstance(at, Mapping) or set(at) - set(names):
        raise ModelError(f"at must map some of the covariates {names} to values, not {at!r}.")
    row: dict[str, Any] = {schema.time: table.w[0], schema.event: schema.event_values[0]}
    for covariate, column in zip(schema.covariates, table.z.T, strict=True):
        row[covariate.name] = (
            covariate.levels[np.bincount(column.astype(int)).argmax()]
            if covariate.levels
            else np.quantile(column, 0.5, method="lower")
        )
    return encode(schema, pd.DataFrame([row | dict(at)], index=["at"])).z[0]


def _legend(figure: Figure) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)


def plot_band(fit: Intervals, data: Any = None, *, at: Mapping[str, Any] | None = None) -> Figure:
    """Plot the prediction interval against time, with atypical patients marked.

    The band is that of one reference patient. Every patient is drawn where that patient would have their
    score, so those outside the band are the atypical ones. Censored patients have a panel of their own.

    Parameters
    ----------
    fit
        The result of `fit`, `load` or `conformal`.
    data
        The patients to show, with their outcomes. By default, those of a fit's own study.
    at
        Covariates of the reference patient. The rest take their median, or commonest level. If the fit has a
        half-length `by` a covariate, only the reference patient's group is shown.

    Returns
    -------
    matplotlib.figure.Figure
    """
    chart = _Chart.of(fit, data, at).shown()
    figure, panels = chart.start(
        f"{percent(fit.level)} prediction {'interval' if fit.side == 'both' else 'bound'}"
    )
    curves = {censored: chart.curve(censored) for censored in panels}
    bounds = {censored: rule_of(fit).bounds(*curve) for censored, curve in curves.items()}
    for censored, axes in panels.items():
        axes.plot(curves[censored][0].x, bounds[censored]["center"], color=BLUE, label="center")
        for side in ("lower", "upper"):
            axes.plot(curves[censored][0].x, bounds[censored][side], color=BLUE, linewidth=0.7)
    limits = figure.axes[0].get_ylim()
    for censored, axes in panels.items():
        lower, upper = (np.clip(bounds[censored][side], *limits) for side in ("lower", "upper"))
        axes.fill_between(
            curves[censored][0].x, lower, upper, color=BLUE, alpha=0.12, linewidth=0, label="interval"
        )
        axes.set_ylim(limits)
    _legend(figure)
    return figure


def plot_centiles(
    fit: Fit,
    data: Any = None,
    *,
    centiles: Sequence[float] = (5, 25, 50, 75, 95),
    at: Mapping[str, Any] | None = None,
) -> Figure:
    """Plot the outcome's centiles against time, with the patients among them.

    Parameters
    ----------
    fit
        The result of `fit` or `load`.
    data, at
        As in `plot_band`.
    centiles
        Those to draw, between 0 and 100.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(fit, Fit):
        raise ModelError(f"Centiles need the result of fit(), not a {type(fit).__name__}.")
    if not len(centiles):
        raise ModelError("centiles must hold at least one number between 0 and 100.")
    chart = _Chart.of(fit, data, at).shown()
    rule, centiles = rule_of(fit), check_centiles(centiles)
    assert isinstance(rule, PresccoRule)
    figure, panels = chart.start("Centiles")
    for censored, axes in panels.items():
        rows, group = chart.curve(censored)
        curves = rule.quantiles(rows, group, np.array(centiles) / 100)
        for centile, curve in zip(centiles, curves.T, strict=True):
            axes.plot(rows.x, curve, color=BLUE, linewidth=1.8 if centile == 50 else 0.9)
            axes.text(rows.x[-1], curve[-1], f"  {centile:g}", color=BLUE, size="small", va="center")
        axes.margins(x=0.07)
    _legend(figure)
    return figure
