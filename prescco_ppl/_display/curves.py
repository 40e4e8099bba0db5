"""The plot of a fit's smooth terms, and of the transform that it learnt."""

import math
from itertools import zip_longest

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._errors import ModelError
from .._figures import BLUE, GREY, literal, new_figure
from .._fit.curves import smooth_slots
from .._fit.fit import Fit
from .._fit.intervals import rule_of
from .._fit.rule import Rule
from .._models.warp import PARAMETER, Warp
from .._models.warped_law import WarpedLaw
from .._progress import reported

_ACROSS = 3  # panels
_MOST_NAMED, _MOST_LETTERS = 20, 24  # levels, and the letters in all their names
_PANEL, _FRAME = (
    (3.8, 2.8),
    (0.24, 0.18, 0.72, 0.68),
)  # a lone panel in inches, and its axes as shares of that


def _learnt_warp(rule: Rule) -> Warp | None:
    law = rule.fitted.laws.outcome
    return law.warp if isinstance(law, WarpedLaw) and PARAMETER in dict(law.program.parameters) else None


def has_curves(rule: Rule) -> bool:
    return _learnt_warp(rule) is not None or any(map(smooth_slots, rule.fitted.laws))


def _is_crowded(term: pd.DataFrame) -> bool:
    """Whether the names of a category's levels must stand upright."""
    return bool(term["level"].notna().all()) and len("".join(map(str, term["level"]))) > _MOST_LETTERS


def _draw_term(axes: Axes, term: pd.DataFrame) -> None:
    first, line, points = term.iloc[0], term[term["level"].isna()], term[term["level"].notna()]
    axes.axhline(0, color=GREY, linewidth=0.6)
    if len(line):
        axes.fill_between(line["value"], line["lower"], line["upper"], color=BLUE, alpha=0.12, linewidth=0)
        axes.plot(line["value"], line["estimate"], color=BLUE, linewidth=1.5)
        places = points["value"].to_numpy() + 0.06 * np.ptp(line["value"])
        if len(points):
            axes.axvline(points["value"].iloc[0], color=GREY, linewidth=0.6, linestyle=":")
            axes.set_xlabel("the point is for times beyond the horizon", size="small")
    else:
        places, named = np.arange(len(points), dtype=float), len(points) <= _MOST_NAMED
        labels = [literal(level) for level in points["level"]]
        axes.set_xticks(places if named else [], labels * named, rotation=90 * _is_crowded(term))
        axes.set_xlim(-0.5, len(points) - 0.5)
    if len(points):
        axes.vlines(places, points["lower"], points["upper"], color=BLUE, linewidth=1)
        axes.plot(places, points["estimate"], "o", color=BLUE, markersize=4)
    axes.set_title(literal(f"{first['term']}, edf {first['edf']:z.1f}"), size="medium", wrap=True)
    axes.set_ylabel(f"{first['model']} model: {first['parameter']}")


def _terms(curves: pd.DataFrame) -> list[pd.DataFrame]:
    return [term for _, term in curves.groupby(["model", "parameter", "term"], sort=False)]


def _panel_count(rule: Rule, curves: pd.DataFrame) -> int:
    return len(_terms(curves)) + (_learnt_warp(rule) is not None)


def _draw_panels(rule: Rule, curves: pd.DataFrame, panels: list[Axes]) -> None:
    """A panel for each term of `Fit.curves`, and one for the transform. A formula's terms share a scale."""
    for axes in panels:
        axes.locator_params(nbins=4)
    firsts: dict[tuple[str, ...], Axes] = {}
    for axes, term in zip(panels, _terms(curves), strict=False):
        if (first := firsts.setdefault(tuple(term.iloc[0][["model", "parameter"]]), axes)) is not axes:
            axes.sharey(first)
        _draw_term(axes, term)
    if (warp := _learnt_warp(rule)) is not None:
        panels[-1].plot(warp.y, warp.u, color=BLUE, linewidth=1.5)
        panels[-1].set_title("learnt transform", size="medium")
        panels[-1].set(xlabel=literal(rule.fitted.setting.schema.outcome), ylabel="normal scale")


def separate_curves(rule: Rule, curves: pd.DataFrame) -> list[Figure]:
    """A figure for each panel, so that a page can arrange them to suit its width."""
    made = [new_figure(size=_PANEL) for _ in range(_panel_count(rule, curves))]
    _draw_panels(rule, curves, [axes for _, (axes,) in made])
    for (figure, (axes,)), crowded in zip_longest(made, map(_is_crowded, _terms(curves))):
        if not crowded:  # the margins are then known, and measuring them is most of the work of drawing
            figure.set_layout_engine("none")
            axes.set_position(_FRAME)
    return [figure for figure, _ in made]


@reported("Drawing")
def plot_curves(fit: Fit, *, confidence: float = 0.95) -> Figure:
    """Plot each smooth term of a fit with its confidence band, as `Fit.curves` gives them.

    A panel's title has the term's effective degrees of freedom. The step beyond the horizon is a point of its
    own. Under `normal_scores` a last panel shows the learnt transform, which is upright at any value that
    many patients share.

    Parameters
    ----------
    fit
        The result of `fit`, `auto` or `load`.
    confidence
        The bands' level at each value.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(fit, Fit):
        raise ModelError(f"Curves need the result of fit(), not a {type(fit).__name__}.")
    if not has_curves(rule := rule_of(fit)):
        raise ModelError("This fit has no curves to plot. Give a formula a smooth term, such as s(age).")
    count = _panel_count(rule, curves := fit.curves(confidence))
    across = 2 if count == 4 else min(count, _ACROSS)
    down = math.ceil(count / across)
    figure, panels = new_figure(down, across, (0.6 + 3.2 * across, 0.2 + 2.6 * down))
    _draw_panels(rule, curves, panels[:count])
    for axes in panels[count:]:
        axes.remove()
    return figure
