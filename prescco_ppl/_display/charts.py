"""The interval band and the centile chart, against time."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._arguments import check_centiles, check_probability
from .._arrays import Floats, Mask
from .._data.frames import Data
from .._errors import ModelError
from .._figures import BLUE, GREY, RED, dots, legend_below, literal, new_figure
from .._fit.fit import Fit
from .._fit.intervals import Intervals, rule_of
from .._fit.prescco import PresccoRule
from .._progress import reported
from .._text import percent
from .doubt import CentileDoubt
from .panels import Chart, beyond
from .reference import patients_to_show
from .scales import Scale, label_ends, set_scale
from .wording import Texts, Wording

CENTILES = (5, 25, 50, 75, 95)
_TITLES = {False: "event at this time", True: "no event by this time (censored)"}


class _Lines(NamedTuple):
    """A panel's curves, the edges of its interval, and the confidence band of each curve."""

    x: Floats
    curves: Floats
    edges: Floats
    doubts: Sequence[Floats]


def _lines(
    chart: Chart, censored: bool, centiles: Sequence[float] | None, doubt: CentileDoubt | None
) -> _Lines:
    rows, group = chart.curve(censored)
    bounds = chart.rule.bounds(rows, group)
    curves = np.array([bounds["center"], bounds["lower"], bounds["upper"]])
    # Where values have steps, an edge runs between two of them.
    edges = (curves[1:] + beyond(chart.recording, curves[1:], np.array([[-1], [1]]))) / 2
    if centiles is not None:
        assert isinstance(chart.rule, PresccoRule)
        curves = chart.rule.quantiles(rows, group, np.array(centiles) / 100).T
    return _Lines(rows.x, curves, edges, doubt.bands(rows, group) if doubt else ())


def _scatter(axes: Axes, chart: Chart, among: Mask) -> None:
    """Draw some of the patients. One who lies beyond the axis is a triangle on its edge."""
    (heights, atypical), x, style = chart.placed, chart.rows.x, dots(len(among))
    usual, odd, areas = among & ~atypical, among & atypical, style.pop("s") * chart.rows.weight.clip(0.2, 10)
    axes.scatter(x[usual], heights[usual], areas[usual], color=GREY, label="typical", **style)
    style |= {"alpha": 0.9, "linewidths": 0.8}
    axes.scatter(x[odd], heights[odd], 1.5 * areas[odd], color=RED, marker="x", label="atypical", **style)
    (bottom, top), style = (
        axes.get_ylim(),
        {"transform": axes.get_xaxis_transform(), "label": "beyond the axis"},
    )
    for outside, edge, marker in ((heights < bottom, 0.012, "v"), (heights > top, 0.988, "^")):
        if len(places := x[among & outside]):
            axes.scatter(places, np.full(len(places), edge), 25, RED, marker=marker, **style)


def draw(
    chart: Chart,
    centiles: Sequence[float] | None,
    scale: Scale = "auto",
    doubt: CentileDoubt | None = None,
    narrow: bool = False,
) -> Figure:
    """The interval with these centiles, or else with its centre and bounds.

    There is a panel for each status that occurs: side by side, or if `narrow` one above the other.
    """
    options, schema, rows, shown = chart.rule.options, chart.schema, chart.rows, chart.table.y is not None
    lines = {status: _lines(chart, status, centiles, doubt) for status in np.unique(rows.censored).tolist()}
    count, level = len(lines), percent(options.level)
    layout = (count, 1, (4.2, 1.3 + 2.3 * count)) if narrow else (1, count, (2 + 4 * count, 4.4))
    figure, panels = new_figure(*layout, sharex=True, sharey=True)
    heights = np.concatenate([np.r_[own.curves, own.edges].ravel() for own in lines.values()])
    suffix = set_scale(panels[0], scale, heights, chart.placed[0] if shown else np.empty(0))
    adjusted = ", adjusted" if shown and schema.covariates else ""
    step: Literal["mid"] | None = "mid" if chart.recording.step or chart.recording.listed else None
    middle = "median" if centiles or options.scoring.kind.equal_tails else "centre"
    for axes, (censored, (x, curves, edges, doubts)) in zip(panels, lines.items(), strict=True):
        if shown:
            _scatter(axes, chart, rows.censored == censored)
        for k, curve in enumerate(curves):
            width, label = (1.7, middle) if (centiles[k] == 50 if centiles else k == 0) else (0.8, None)
            axes.plot(x, curve, color=BLUE, linewidth=width, label=label, drawstyle=step and "steps-mid")
        shades = [(edges, 0.12, f"{level} interval")]
        shades += (
            [(ends, 0.25, f"{percent(doubt.confidence)} confidence") for ends in doubts] if doubt else []
        )
        for ends, alpha, label in shades:  # an open side is shaded as far as the panel goes
            low, high = ends.clip(*axes.get_ylim())
            axes.fill_between(x, low, high, step=step, linewidth=0, color=BLUE, alpha=alpha, label=label)
        if centiles:
            label_ends(axes, x[-1], curves[:, -1], centiles)
        title = "seen today, with no follow-up" if chart.today else _TITLES[censored]
        if shown and not censored and not rows.known_rows.event.all():
            title += ", or followed to the horizon"
        axes.set_title(title, size="medium", wrap=True)
        axes.set_xlabel(literal(chart.words.heading(chart.against or "row")))
        axes.set_ylabel(literal(chart.words.heading(schema.outcome) + adjusted + suffix), wrap=narrow)
        axes.tick_params("y", which="minor", left=False)
        axes.label_outer()
    what = (
        "Centiles" if centiles else f"{level} prediction {'interval' if options.side == 'both' else 'bound'}"
    )
    figure.suptitle(literal(f"{what} at {chart.whose}" if chart.whose else what), wrap=True)
    return legend_below(figure, 2 if narrow else 3 * count)


def _chart(
    fit: Intervals, data: Data | None, at: Mapping[str, object] | None, against: str | None, *wording: Texts
) -> Chart:
    rule = rule_of(fit).without_forecast()  # the curves are the population's, so the marks must be too
    if (table := rule.table if data is None else patients_to_show(rule, data)) is None:
        raise ModelError("This result does not hold its patients. Pass those to plot as `data`.")
    return Chart(rule, table, {} if at is None else at, Wording.of(fit, *wording), against)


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
    return draw(_chart(fit, data, at, against, labels, units), None, scale)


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
    chart, centiles, doubt = _chart(fit, data, at, against, labels, units), check_centiles(centiles), None
    if confidence is not None:
        assert isinstance(chart.rule, PresccoRule)
        doubt = CentileDoubt(
            chart.rule, np.array(centiles) / 100, check_probability("confidence", confidence)
        )
    return draw(chart, centiles, scale, doubt)
