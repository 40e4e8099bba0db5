"""The interval band and the centile chart, against time."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._arguments import check_centiles, check_probability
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
from .doubt import CentileDoubt
from .labels import EndLabels
from .panels import Chart, beyond
from .scales import OffScale, Scale, set_scale
from .wording import Texts, Wording

CENTILES = (5, 25, 50, 75, 95)


class Band(NamedTuple):
    """A panel's interval, and the confidence bands of its lines with their label."""

    x: Floats
    bounds: Columns
    doubts: Sequence[Floats] = ()
    confidence: str = ""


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


def _shade(chart: Chart, axes: Axes, x: Floats, ends: Floats, **style: Any) -> None:
    """Shade between two curves, as far as the panel goes if a side is open."""
    step: Literal["mid"] | None = "mid" if _stepped(chart) else None
    lower, upper = ends.clip(*axes.get_ylim())
    axes.fill_between(x, lower, upper, step=step, linewidth=0, **style)


def _finish(chart: Chart, figure: Figure, bands: dict[Axes, Band], scale: Scale, narrow: bool) -> Figure:
    """Set the scale, shade each panel's interval and its lines' confidence bands, and add the legend."""
    recording, first, edges = chart.rule.fitted.laws.outcome.recording, figure.axes[0], {}
    for axes, band in bands.items():  # where values have steps, the edge runs between two of them
        ends = (band.bounds["lower"], -1), (band.bounds["upper"], 1)
        edges[axes] = np.array([(end + beyond(recording, end, side)) / 2 for end, side in ends])
    lines = [np.asarray(line.get_ydata()) for axes in bands for line in axes.lines]
    points = chart.placed[0] if chart.table.y is not None else np.empty(0)
    suffix = set_scale(first, scale, np.concatenate([*lines, *map(np.ravel, edges.values())]), points)
    for axes, band in bands.items():
        axes.set_ylabel(axes.get_ylabel() and axes.get_ylabel() + suffix)
        axes.tick_params("y", which="minor", left=False)
        label = f"{percent(chart.rule.options.level)} interval"
        _shade(chart, axes, band.x, edges[axes], color=BLUE, alpha=0.12, label=label)
        for ends_of_line in band.doubts:
            _shade(chart, axes, band.x, ends_of_line, color=BLUE, alpha=0.25, label=band.confidence)
    handles, labels = first.get_legend_handles_labels()
    marks = (m for axes in bands for one in axes.artists if isinstance(one, OffScale) for m in one.marks())
    entries = dict(zip(labels, handles, strict=True)) | {str(mark.get_label()): mark for mark in marks}
    columns = 2 if narrow else len(entries) if len(bands) > 1 or len(entries) < 5 else 3
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False)
    return figure


def draw_band(chart: Chart, narrow: bool = False, scale: Scale = "auto") -> Figure:
    options, bands = chart.rule.options, {}
    what = f"{percent(options.level)} prediction {'interval' if options.side == 'both' else 'bound'}"
    figure, panels = chart.panels(what, narrow)
    middle = "median" if options.scoring.kind.equal_tails else "centre"
    for censored, axes in panels.items():
        rows, group = chart.curve(censored)
        bands[axes] = Band(rows.x, bounds := chart.rule.bounds(rows, group))
        _line(chart, axes, rows.x, bounds["center"], 1.5, middle)
        for side in ("lower", "upper"):
            _line(chart, axes, rows.x, bounds[side], 0.7)
    return _finish(chart, figure, bands, scale, narrow)


def draw_centiles(
    chart: Chart,
    narrow: bool = False,
    centiles: Sequence[float] = CENTILES,
    scale: Scale = "auto",
    confidence: float | None = None,
) -> Figure:
    rule, shares, bands = chart.rule, np.array(centiles) / 100, {}
    assert isinstance(rule, PresccoRule)
    doubt = None if confidence is None else CentileDoubt(rule, shares, confidence)
    figure, panels = chart.panels("Centiles", narrow)
    for censored, axes in panels.items():
        rows, group = chart.curve(censored)
        curves = rule.quantiles(rows, group, shares)
        for centile, curve in zip(centiles, curves.T, strict=True):
            _line(chart, axes, rows.x, curve, *((1.8, "median") if centile == 50 else (0.9,)))
        bands[axes] = Band(rows.x, rule.bounds(rows, group))
        if doubt is not None:
            label = f"{percent(doubt.confidence)} confidence"
            bands[axes] = bands[axes]._replace(doubts=doubt.bands(rows, group), confidence=label)
        axes.margins(x=0.07)
        axes.add_artist(EndLabels(axes, rows.x[-1], curves[-1], centiles))
    return _finish(chart, figure, bands, scale, narrow)


@reported("Drawing")
def plot_band(
    fit: Intervals,
    data: Data | None = None,
    *,
    at: Mapping[str, object] | None = None,
    against: str | None = None,
    scale: Scale = "auto",
    labels: Texts = None,
    units: Texts = None,
) -> Figure:
    """Plot the prediction interval against time, with atypical patients marked.

    The band is that of one reference patient. Every patient is drawn where that patient would have their
    centile, so those outside the band are the atypical ones. Censored patients have a panel of their own.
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
    scale
        Of the outcome's axis: "linear" or "log". By default a skewed outcome that is not negative gets a log
        scale, which is straight near zero if it must show zero. A far outlier is a triangle on the edge.
    labels, units
        What to show in place of a column's name, and its unit, by the column's name.

    Returns
    -------
    matplotlib.figure.Figure
    """
    rule, words = rule_of(fit), Wording.of(fit, labels, units)
    return draw_band(Chart.of(rule, data, at, words, against), scale=scale)


@reported("Drawing")
def plot_centiles(
    fit: Fit,
    data: Data | None = None,
    *,
    centiles: Sequence[float] = CENTILES,
    at: Mapping[str, object] | None = None,
    against: str | None = None,
    scale: Scale = "auto",
    labels: Texts = None,
    units: Texts = None,
    confidence: float | None = None,
) -> Figure:
    """Plot the outcome's centiles against time, with the interval shaded and the patients marked.

    Parameters
    ----------
    fit
        The result of `fit` or `load`.
    data, at, against, scale, labels, units
        As in `plot_band`.
    centiles
        Those to draw, between 0 and 100.
    confidence
        With a level such as 0.95, each centile gets a pointwise confidence band. It allows for the error in
        the working models and in the cut-offs, and not in the choice of models. A loaded fit has none.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(fit, Fit):
        raise ModelError(f"Centiles need the result of fit(), not a {type(fit).__name__}.")
    if not len(centiles):
        raise ModelError("centiles must hold at least one number between 0 and 100.")
    confidence = None if confidence is None else check_probability("confidence", confidence)
    rule, words = rule_of(fit), Wording.of(fit, labels, units)
    chart = Chart.of(rule, data, at, words, against)
    return draw_centiles(chart, False, check_centiles(centiles), scale, confidence)
