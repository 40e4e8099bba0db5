"""The interval band and the centile chart, against time."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._arguments import check_centiles
from .._arrays import Floats
from .._data.frames import Data
from .._errors import ModelError
from .._figures import BLUE
from .._fit.fit import Fit
from .._fit.intervals import Intervals, rule_of
from .._fit.prescco import PresccoRule
from .._fit.rule import Columns
from .._progress import reported
from .._text import percent
from .labels import EndLabels
from .panels import Chart

CENTILES = (5, 25, 50, 75, 95)


def _stepped(chart: Chart) -> bool:
    recording = chart.rule.fitted.laws.outcome.recording
    return bool(recording.step or recording.listed)


def _line(chart: Chart, axes: Axes, x: Floats, y: Floats, width: float, label: str | None = None) -> None:
    axes.plot(
        x,
        y,
        color=BLUE,
        linewidth=width,
        label=label,
        drawstyle="steps-mid" if _stepped(chart) else "default",
    )


def _limits(figure: Figure) -> tuple[float, float]:
    """Return the limits of the y axis, kept above zero if all the values are positive.

    The usual margin could reach zero, and the chart would then be blank if switched to a log axis.
    """
    low, high = figure.axes[0].get_ylim()
    least = min(axes.dataLim.ymin for axes in figure.axes)
    return (max(low, 0.8 * least) if least > 0 else low), high


def _finish(chart: Chart, figure: Figure, bands: dict[Axes, tuple[Floats, Columns]], narrow: bool) -> Figure:
    """Shade each panel's interval, as far as the panel goes if a side is open, and add the legend."""
    for axes, (x, bounds) in bands.items():
        ends = np.column_stack([np.tile(x, 2), np.concatenate([bounds["lower"], bounds["upper"]])])
        axes.update_datalim(ends[np.isfinite(ends[:, 1])])
        axes.autoscale_view()
    limits = _limits(figure)
    for axes, (x, bounds) in bands.items():
        lower, upper = (np.clip(bounds[side], *limits) for side in ("lower", "upper"))
        label = f"{percent(chart.rule.options.level)} interval"
        axes.fill_between(
            x,
            lower,
            upper,
            step="mid" if _stepped(chart) else None,
            color=BLUE,
            alpha=0.12,
            linewidth=0,
            label=label,
        )
        axes.set_ylim(limits)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(
        handles, labels, loc="outside lower center", ncols=2 if narrow else len(labels), frameon=False
    )
    return figure


def draw_band(chart: Chart, narrow: bool = False) -> Figure:
    options, bands = chart.rule.options, {}
    what = f"{percent(options.level)} prediction {'interval' if options.side == 'both' else 'bound'}"
    figure, panels = chart.panels(what, narrow)
    for censored, axes in panels.items():
        rows, group = chart.curve(censored)
        bands[axes] = rows.x, (bounds := chart.rule.bounds(rows, group))
        _line(chart, axes, rows.x, bounds["center"], 1.5, "center")
        for side in ("lower", "upper"):
            _line(chart, axes, rows.x, bounds[side], 0.7)
    return _finish(chart, figure, bands, narrow)


def draw_centiles(chart: Chart, narrow: bool = False, centiles: Sequence[float] = CENTILES) -> Figure:
    assert isinstance(chart.rule, PresccoRule)
    figure, panels = chart.panels("Centiles", narrow)
    bands, ends = {}, {}
    for censored, axes in panels.items():
        rows, group = chart.curve(censored)
        curves = chart.rule.quantiles(rows, group, np.array(centiles) / 100)
        for centile, curve in zip(centiles, curves.T, strict=True):
            _line(chart, axes, rows.x, curve, 1.8 if centile == 50 else 0.9)
        bands[axes], ends[axes] = (rows.x, chart.rule.bounds(rows, group)), (rows.x[-1], curves[-1])
        axes.margins(x=0.07)
    _finish(chart, figure, bands, narrow)
    for axes, end in ends.items():
        axes.add_artist(EndLabels(axes, *end, centiles))
    return figure


@reported("Drawing")
def plot_band(
    fit: Intervals,
    data: Data | None = None,
    *,
    at: Mapping[str, object] | None = None,
    against: str | None = None,
) -> Figure:
    """Plot the prediction interval against time, with atypical patients marked.

    The band is that of one reference patient. Every patient is drawn where that patient would have their
    score, so those outside the band are the atypical ones. Censored patients have a panel of their own.
    There is a point for each row, whose area follows its weight.

    Parameters
    ----------
    fit
        The result of `fit`, `load` or `conformal`.
    data
        The patients to show, with their outcomes. By default, those of a fit's own study.
    at
        Covariates of the reference patient. The rest take their rounded median, or commonest level. None
        leaves an optional one blank. If the fit has a half-length `by` a covariate, only the reference
        patient's group is shown.
    against
        For a fit's `today`, the number to plot against. By default it is the visit, the entry or else the
        first covariate that is a measurement.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return draw_band(Chart.of(rule_of(fit), data, at, against))


@reported("Drawing")
def plot_centiles(
    fit: Fit,
    data: Data | None = None,
    *,
    centiles: Sequence[float] = CENTILES,
    at: Mapping[str, object] | None = None,
    against: str | None = None,
) -> Figure:
    """Plot the outcome's centiles against time, with the interval shaded and the patients marked.

    Parameters
    ----------
    fit
        The result of `fit` or `load`.
    data, at, against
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
    return draw_centiles(Chart.of(rule_of(fit), data, at, against), centiles=check_centiles(centiles))
