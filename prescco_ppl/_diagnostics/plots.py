"""The plot of each kind of evidence that a check gives."""

from collections.abc import Sequence
from functools import singledispatch

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from scipy.special import betaincinv, ndtr, ndtri

from .._arrays import Floats
from .._data.observations import Observations
from .._estimation.errors.variance import effective_size, standard_errors
from .._figures import BLUE, GREY, ORANGE, RED, blank_figure, dots, literal, panels_of
from .findings import AtRisk, Curves, Finding, Influence, Pit, Rates, Trend, Worms
from .outcome import z_scores
from .score_tests import ranks

_BINS = 10


@singledispatch
def _draw(evidence: object, *panels: Axes) -> None:
    raise TypeError(f"There is no plot of {type(evidence).__name__}.")


@_draw.register
def _curves(curves: Curves, axes: Axes) -> None:
    axes.fill_between(curves.t, curves.lower, curves.upper, step="post", color=GREY, alpha=0.2, linewidth=0)
    axes.step(curves.t, curves.observed, where="post", color=GREY, label="Kaplan–Meier, with 95% band")
    axes.plot(curves.t, curves.expected, color=BLUE, label="fitted")
    axes.set(xlabel=literal(curves.time), ylabel=curves.label)
    axes.legend(frameon=False, fontsize="small", loc="lower left")


@_draw.register
def _pit(pit: Pit, histogram: Axes, quantiles: Axes) -> None:
    groups = ("time known", BLUE, ~pit.rows.censored), ("censored", ORANGE, pit.rows.censored)
    for label, colour, members in (group for group in groups if group[2].any()):
        order = np.flatnonzero(members)[np.argsort(pit.values[members])]
        values, rows, n = pit.values[order], pit.rows.take(order), len(order)
        bins = _BINS * (1 + (n > 1000))
        density, edges = np.histogram(np.clip(values, 0, 1), bins, (0, 1), density=True, weights=rows.weight)
        histogram.stairs(density, edges, color=colour, linewidth=1.5, baseline=None, label=label)
        shares, size = ranks(np.arange(n, dtype=float), rows.weight), effective_size(rows)
        normal, place = ndtri(shares), size * shares + 0.5
        quantiles.scatter(normal, z_scores(values), color=colour, s=8, linewidths=0, rasterized=n > 1000)
        band = (ndtri(betaincinv(place, size + 1 - place, tail)) for tail in (0.025, 0.975))
        if colour == BLUE:
            quantiles.fill_between(
                normal, *band, color=GREY, alpha=0.2, linewidth=0, label="95% pointwise band"
            )
    histogram.axhline(1, color=GREY, linestyle="--", linewidth=1)
    histogram.set(xlabel="rank under the model (PIT)", ylabel="density", ylim=(0, None))
    histogram.legend(frameon=False, fontsize="small", loc="lower center")
    quantiles.axline((0, 0), slope=1, color=GREY, linestyle="--", linewidth=1)
    quantiles.set(xlabel="normal quantile", ylabel="residual (z-score)")
    quantiles.legend(frameon=False, fontsize="small", loc="upper left")


@_draw.register
def _trend(trend: Trend, axes: Axes) -> None:
    name, x, levels = trend.variable
    distinct, which = np.unique(x, return_inverse=True)
    shown = x
    if levels is None and len(distinct) > _BINS:
        which = np.searchsorted(np.quantile(x, np.arange(1, _BINS) / _BINS), x, "right")
    elif len(distinct) > 1:
        shown = x + np.diff(distinct).min() * np.random.default_rng(0).uniform(-0.2, 0.2, len(x))
    if levels is not None:
        axes.set_xticks(distinct, [literal(levels[int(code)]) for code in distinct])
        axes.tick_params("x", labelrotation=90 * (len(distinct) > 6))
    axes.scatter(shown, trend.values, color=GREY, **dots(len(x)))
    points = []
    for members in (which == k for k in np.unique(which)):
        rows, values = trend.rows.take(members), trend.values[members]
        if (count := rows.patients) > 1:
            middle, mean = np.average([x[members], values], 1, rows.weight)
            error = standard_errors((values - mean) / rows.weight.sum(), rows) * np.sqrt(count / (count - 1))
            points.append((middle, mean, 1.96 * error))
    middles, means, reaches = np.reshape(points, (-1, 3)).T
    axes.errorbar(
        middles,
        means,
        reaches,
        fmt="o",
        color=BLUE,
        markersize=4,
        label="mean, with 95% interval",
    )
    axes.axhline(trend.expected, color=ORANGE, linestyle="--", linewidth=1.2, label="expected")
    axes.set(xlabel=literal(name), ylabel=trend.label)
    axes.margins(y=0.15)
    axes.legend(frameon=False, fontsize="small", loc="upper center", ncols=2)


@_draw.register
def _rates(rates: Rates, axes: Axes) -> None:
    found = rates.found
    places, seen = np.arange(len(found)), np.array([coverage.rate for coverage in found])
    reach = np.abs(np.transpose([coverage.band() for coverage in found]) - seen)
    axes.axhline(rates.level, color=GREY, linestyle="--", linewidth=1, label="level")
    axes.errorbar(places, seen, reach, fmt="o", color=BLUE, label="observed, with 95% band")
    if rates.expected is not None:
        axes.plot(places + 0.12, rates.expected, "D", color=ORANGE, markersize=5, label="expected")
    labels = [f"{label}\nn = {one.n:,}" for label, one in zip(rates.labels, found, strict=True)]
    axes.set_xticks(places, [label.replace(" to ", " to\n") for label in labels], fontsize="small")
    axes.set(xlabel=literal(rates.axis), ylabel="coverage", xlim=(-0.6, len(found) - 0.4))
    axes.margins(y=0.25)
    axes.legend(frameon=False, fontsize="small", loc="lower center", ncols=3, columnspacing=1)


@_draw.register
def _at_risk(risk: AtRisk, axes: Axes) -> None:
    t = np.unique(risk.follow_up if risk.entry is None else np.append(risk.follow_up, risk.entry))
    entered = len(risk.follow_up) if risk.entry is None else np.searchsorted(risk.entry, t)
    axes.step(t, np.maximum(entered - np.searchsorted(risk.follow_up, t), 0.5), where="pre", color=BLUE)
    axes.axhline(risk.least, color=RED, linestyle=":", linewidth=1, label=f"{risk.least} patients")
    if risk.horizon is not None:
        axes.axvline(risk.horizon, color=GREY, linestyle="--", linewidth=1, label="horizon")
    axes.set(xlabel=literal(risk.time), ylabel="patients being followed", yscale="log")
    axes.set_ylim(bottom=0.8)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.legend(frameon=False, fontsize="small", loc="lower left")


@_draw.register
def _influence(influence: Influence, axes: Axes) -> None:
    values = influence.values
    axes.scatter(np.arange(len(values)), values, color=BLUE, **dots(len(values)))
    for sign in (-1, 1):
        axes.axhline(sign * influence.limit, color=RED, linestyle=":", linewidth=1)
    for k, label in zip(influence.largest, influence.labels, strict=True):
        if k == influence.largest[0] or abs(values[k]) > influence.limit:
            axes.plot(k, values[k], "o", color=RED, markersize=4)
            axes.annotate(
                literal(label[:30]), (k, values[k]), (4, 2), textcoords="offset points", size="small"
            )
    axes.set(
        xlabel=f"position of the {influence.unit}", ylabel=f"effect on {influence.measure}\n(standard errors)"
    )


def _worm(axes: Axes, scores: Floats, rows: Observations) -> None:
    order = np.argsort(scores)
    shares = ranks(np.arange(len(order), dtype=float), rows.weight[order])
    normal, size = ndtri(shares), effective_size(rows)
    axes.scatter(normal, scores[order] - normal, color=BLUE, s=6, linewidths=0, rasterized=len(order) > 1000)
    grid = np.linspace(normal[0], normal[-1], 60)
    reach = 1.96 * np.sqrt(2 * np.pi * ndtr(grid) * ndtr(-grid) / size) * np.exp(grid**2 / 2)
    axes.fill_between(grid, -reach, reach, color=GREY, alpha=0.2, linewidth=0)
    axes.axhline(0, color=GREY, linestyle="--", linewidth=1)
    axes.locator_params(nbins=4)


def _worms(figure: FigureBase, worms: Worms) -> None:
    count = len(worms.bands)
    across = min(count, 2 if count <= 4 else 4)
    panels = panels_of(figure, -(-count // across), across, sharex=True, sharey=True)
    for axes, (label, members) in zip(panels, worms.bands.items(), strict=False):
        _worm(axes, worms.scores[members], worms.rows.take(members))
        axes.set_title(literal(f"{worms.variable}: {label}"), size="small")
    panels[0].set_ylim(np.clip(np.abs(panels[0].get_ylim()).max(), 0, 1.5) * np.array([-1, 1]))
    for axes in panels[count:]:
        axes.remove()
    figure.supxlabel("normal quantile, with a 95% pointwise band", size="medium")
    figure.supylabel("deviation", size="medium")


def plot_worms(worms: Worms) -> Figure:
    _worms(figure := blank_figure((7, 5 if len(worms.bands) > 2 else 3)), worms)
    return figure


def _fill(figure: FigureBase, finding: Finding) -> None:
    if isinstance(evidence := finding.evidence, Worms):
        _worms(figure, evidence)
    else:
        _draw(evidence, *panels_of(figure, 1, 2 if isinstance(evidence, Pit) else 1))
    colour = {"color": RED} if finding.verdict == "warning" else {}
    figure.suptitle(f"{finding.name}: {finding.verdict}", **colour)


def plot_findings(findings: Sequence[Finding]) -> Figure:
    """A panel for each finding, three to a row."""
    columns = min(3, len(findings))
    rows = -(-len(findings) // columns)
    figure = blank_figure((6.4, 3.8) if len(findings) == 1 else (4.8 * columns, 3.4 * rows))
    for part, finding in zip(figure.subfigures(rows, columns, squeeze=False).flat, findings, strict=False):
        _fill(part, finding)
    return figure
