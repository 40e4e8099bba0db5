"""The plot of each kind of evidence that a check gives. Each function's last argument is where to draw."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import FigureBase
from scipy.special import betaincinv, ndtr, ndtri

from .._arrays import Floats, Mask
from .._data.observations import Observations
from .._estimation.errors.variance import effective_size, standard_errors
from .._figures import BLUE, GREY, ORANGE, RED, dots, literal, panels_of
from .._fit.coverage import Coverage
from .score_tests import Variable, ranks, z_scores

_BINS = 10
_BAND: dict[str, Any] = {"color": GREY, "alpha": 0.2, "linewidth": 0}
_GUIDE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 1}


def curves(drawn: pd.DataFrame, time: str, label: str, figure: FigureBase) -> None:
    """Kaplan–Meier with its band, and the curve that the fitted model leads one to expect."""
    (axes,) = panels_of(figure, 1, 1)
    axes.fill_between(drawn.index, drawn["lower"], drawn["upper"], step="post", **_BAND)
    axes.step(drawn.index, drawn["observed"], where="post", color=GREY, label="Kaplan–Meier, with 95% band")
    axes.plot(drawn["expected"], color=BLUE, label="fitted")
    axes.set(xlabel=literal(time), ylabel=label)
    axes.legend(frameon=False, fontsize="small", loc="lower left")


def pit(shares: Floats, everyone: Observations, figure: FigureBase) -> None:
    """Each outcome's rank under the fitted law of patients with the same follow-up, status and covariates."""
    histogram, quantiles = panels_of(figure, 1, 2)
    groups = ("time known", BLUE, ~everyone.censored), ("censored", ORANGE, everyone.censored)
    for label, colour, members in (group for group in groups if group[2].any()):
        order = np.flatnonzero(members)[np.argsort(shares[members])]
        values, rows, n = shares[order], everyone.take(order), len(order)
        bins = _BINS * (1 + (n > 1000))
        density, edges = np.histogram(np.clip(values, 0, 1), bins, (0, 1), density=True, weights=rows.weight)
        histogram.stairs(density, edges, color=colour, linewidth=1.5, baseline=None, label=label)
        even, size = ranks(np.arange(n, dtype=float), rows.weight), effective_size(rows)
        normal, place = ndtri(even), size * even + 0.5
        quantiles.scatter(normal, z_scores(values), color=colour, s=8, linewidths=0, rasterized=n > 1000)
        band = (ndtri(betaincinv(place, size + 1 - place, tail)) for tail in (0.025, 0.975))
        if colour == BLUE:
            quantiles.fill_between(normal, *band, label="95% pointwise band", **_BAND)
    histogram.axhline(1, **_GUIDE)
    histogram.set(xlabel="rank under the model (PIT)", ylabel="density", ylim=(0, None))
    histogram.legend(frameon=False, fontsize="small", loc="lower center")
    quantiles.axline((0, 0), slope=1, **_GUIDE)
    quantiles.set(xlabel="normal quantile", ylabel="residual (z-score)")
    quantiles.legend(frameon=False, fontsize="small", loc="upper left")


def trend(
    along: Variable, label: str, values: Floats, expected: float, rows: Observations, figure: FigureBase
) -> None:
    """A value for each row against a variable, with the mean that the model expects of it."""
    (axes,), (name, x, levels) = panels_of(figure, 1, 1), along
    distinct, which = np.unique(x, return_inverse=True)
    shown = x
    if levels is None and len(distinct) > _BINS:
        which = np.searchsorted(np.quantile(x, np.arange(1, _BINS) / _BINS), x, "right")
    elif len(distinct) > 1:
        shown = x + np.diff(distinct).min() * np.random.default_rng(0).uniform(-0.2, 0.2, len(x))
    if levels is not None:
        axes.set_xticks(distinct, [literal(levels[int(code)]) for code in distinct])
        axes.tick_params("x", labelrotation=90 * (len(distinct) > 6))
    axes.scatter(shown, values, color=GREY, **dots(len(x)))
    points = []
    for members in (which == k for k in np.unique(which)):
        some, own = rows.take(members), values[members]
        if (count := some.patients) > 1:
            middle, mean = np.average([x[members], own], 1, some.weight)
            error = standard_errors((own - mean) / some.weight.sum(), some) * np.sqrt(count / (count - 1))
            points.append((middle, mean, 1.96 * error))
    middles, means, reaches = np.reshape(points, (-1, 3)).T
    axes.errorbar(middles, means, reaches, fmt="o", color=BLUE, markersize=4, label="mean, with 95% interval")
    axes.axhline(expected, color=ORANGE, linestyle="--", linewidth=1.2, label="expected")
    axes.set(xlabel=literal(name), ylabel=label)
    axes.margins(y=0.15)
    axes.legend(frameon=False, fontsize="small", loc="upper center", ncols=2)


def rates(axis: str, groups: dict[str, Coverage], expected: Floats | None, figure: FigureBase) -> None:
    """Coverage in groups of patients."""
    (axes,), found = panels_of(figure, 1, 1), list(groups.values())
    places, seen = np.arange(len(found)), np.array([coverage.rate for coverage in found])
    reach = np.abs(np.transpose([coverage.band() for coverage in found]) - seen)
    axes.axhline(found[0].level, label="level", **_GUIDE)
    axes.errorbar(places, seen, reach, fmt="o", color=BLUE, label="observed, with 95% band")
    if expected is not None:
        axes.plot(places + 0.12, expected, "D", color=ORANGE, markersize=5, label="expected")
    labels = [f"{label}\nn = {one.n:,}".replace(" to ", " to\n") for label, one in groups.items()]
    axes.set_xticks(places, labels, fontsize="small")
    axes.set(xlabel=literal(axis), ylabel="coverage", xlim=(-0.6, len(found) - 0.4))
    axes.margins(y=0.25)
    axes.legend(frameon=False, fontsize="small", loc="lower center", ncols=3, columnspacing=1)


def at_risk(
    time: str, w: Floats, entry: Floats, horizon: float | None, least: int, figure: FigureBase
) -> None:
    """The number being followed, from the patients' sorted times of follow-up and of entry."""
    (axes,), t = panels_of(figure, 1, 1), np.union1d(w, entry[np.isfinite(entry)])
    axes.step(t, np.maximum(np.searchsorted(entry, t) - np.searchsorted(w, t), 0.5), where="pre", color=BLUE)
    axes.axhline(least, color=RED, linestyle=":", linewidth=1, label=f"{least} patients")
    if horizon is not None:
        axes.axvline(horizon, label="horizon", **_GUIDE)
    axes.set(xlabel=literal(time), ylabel="patients being followed", yscale="log")
    axes.set_ylim(bottom=0.8)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.legend(frameon=False, fontsize="small", loc="lower left")


def influence(
    values: Floats, marked: dict[int, str], limit: float, measure: str, unit: str, figure: FigureBase
) -> None:
    """Each patient's effect on `measure`, in standard errors, with a label for those who are `marked`."""
    (axes,) = panels_of(figure, 1, 1)
    axes.scatter(np.arange(len(values)), values, color=BLUE, **dots(len(values)))
    for sign in (-1, 1):
        axes.axhline(sign * limit, color=RED, linestyle=":", linewidth=1)
    for k, label in marked.items():
        axes.plot(k, values[k], "o", color=RED, markersize=4)
        axes.annotate(literal(label[:30]), (k, values[k]), (4, 2), textcoords="offset points", size="small")
    axes.set(xlabel=f"position of the {unit}", ylabel=f"effect on {measure}\n(standard errors)")


def worms(name: str, bands: dict[str, Mask], scores: Floats, rows: Observations, figure: FigureBase) -> None:
    """The rows' z-scores less the normal quantiles, in each band of a variable."""
    across = min(len(bands), 2 if len(bands) <= 4 else 4)
    panels = panels_of(figure, -(-len(bands) // across), across, sharex=True, sharey=True)
    for axes, (label, members) in zip(panels, bands.items(), strict=False):
        order = np.flatnonzero(members)[np.argsort(scores[members])]
        n, size = len(order), effective_size(rows.take(members))
        normal = ndtri(ranks(np.arange(n, dtype=float), rows.weight[order]))
        axes.scatter(normal, scores[order] - normal, color=BLUE, s=6, linewidths=0, rasterized=n > 1000)
        grid = np.linspace(normal[0], normal[-1], 60)
        reach = 1.96 * np.sqrt(2 * np.pi * ndtr(grid) * ndtr(-grid) / size) * np.exp(grid**2 / 2)
        axes.fill_between(grid, -reach, reach, **_BAND)
        axes.axhline(0, **_GUIDE)
        axes.locator_params(nbins=4)
        axes.set_title(literal(f"{name}: {label}"), size="small")
    panels[0].set_ylim(np.clip(np.abs(panels[0].get_ylim()).max(), 0, 1.5) * np.array([-1, 1]))
    for axes in panels[len(bands) :]:
        axes.remove()
    figure.supxlabel("normal quantile, with a 95% pointwise band", size="medium")
    figure.supylabel("deviation", size="medium")
