"""The plot of a fit's smooth terms, and of the transform that it learnt."""

import math
import re

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._errors import ConvergenceError, ModelError
from .._figures import BLUE, GREY, literal, new_figure
from .._fit.curves import curves_of
from .._fit.fit import Fit
from .._fit.intervals import rule_of
from .._fit.prescco import PresccoRule
from .._fit.rule import Rule
from .._models.warp import PARAMETER, Warp
from .._models.warped_law import WarpedLaw
from .._progress import reported
from .wording import Wording

_MOST_NAMED, _MOST_LETTERS = 20, 16  # levels, and the letters in all their names
_FLAT, _MOST_ON_PAGE = 0.5, 6  # the edf below which a report does not draw a term, and its most panels
_ARGUMENT = re.compile(r"\w+\((.*?)(?:, \w+=[^()]*)?\)(?::|$)")  # of a term such as s(log(age), df=3):sex


def _learnt_warp(rule: Rule) -> Warp | None:
    law = rule.fitted.laws.outcome
    return law.warp if isinstance(law, WarpedLaw) and PARAMETER in dict(law.program.parameters) else None


def _draw_term(axes: Axes, term: pd.DataFrame, words: Wording) -> None:
    first, line, points = term.iloc[0], term[term["level"].isna()], term[term["level"].notna()]
    axes.axhline(0, color=GREY, linewidth=0.6)
    if len(line):
        axes.fill_between(line["value"], line["lower"], line["upper"], color=BLUE, alpha=0.12, linewidth=0)
        axes.plot(line["value"], line["estimate"], color=BLUE, linewidth=1.5)
        places = points["value"].to_numpy() + 0.06 * np.ptp(line["value"])
        if len(points):
            axes.axvline(points["value"].iloc[0], color=GREY, linewidth=0.6, linestyle=":")
    else:
        places, labels = np.arange(len(points), dtype=float), [literal(level) for level in points["level"]]
        axes.set_xticks(places, labels, rotation=90 if len("".join(labels)) > _MOST_LETTERS else 0)
        if len(points) > _MOST_NAMED:
            axes.set_xticks([])
        axes.set_xlim(-0.5, len(points) - 0.5)
    if len(points):
        axes.vlines(places, points["lower"], points["upper"], color=BLUE, linewidth=1)
        axes.plot(places, points["estimate"], "o", color=BLUE, markersize=4)
    name = re.sub(r", df=\d+", "", first["term"])
    axes.set_title(literal(f"{name}, edf {first['edf']:z.1f}"), size="medium", wrap=True)
    argument = found[1] if (found := _ARGUMENT.match(first["term"])) else first["term"]
    axes.set_xlabel(literal(words.heading(argument)), wrap=True)
    axes.set_ylabel(f"{first['model']}: {first['parameter']}")


def _terms(curves: pd.DataFrame) -> list[pd.DataFrame]:
    return [term for _, term in curves.groupby(["model", "parameter", "term"], sort=False)]


def _figure(rule: Rule, terms: list[pd.DataFrame], words: Wording, narrow: bool) -> Figure | None:
    """A panel for each term of `Fit.curves`, and one for the transform. A formula's terms share a scale."""
    if not (count := len(terms) + ((warp := _learnt_warp(rule)) is not None)):
        return None
    across = min(count, 2 if narrow or count == 4 else 3)
    down = math.ceil(count / across)
    size = (2.2 * across, 1.9 * down) if narrow else (0.6 + 3.2 * across, 0.2 + 2.6 * down)
    figure, panels = new_figure(down, across, size)
    firsts: dict[tuple[str, ...], Axes] = {}
    for axes, term in zip(panels, terms, strict=False):
        if (first := firsts.setdefault(tuple(term.iloc[0][["model", "parameter"]]), axes)) is not axes:
            axes.sharey(first)
        axes.locator_params(nbins=4)
        _draw_term(axes, term, words)
    if warp is not None:
        (axes := panels[count - 1]).plot(warp.y, warp.u, color=BLUE, linewidth=1.5)
        axes.set_title("learnt transform", size="medium")
        axes.set(xlabel=literal(words.heading(rule.fitted.setting.schema.outcome)), ylabel="normal scale")
    for axes in panels[count:]:
        axes.remove()
    return figure


def main_curves(rule: PresccoRule, words: Wording) -> tuple[Figure | None, int]:
    """A narrow figure of the few terms that bend most, and the number of the others."""
    try:
        terms = _terms(curves_of(rule, 0.95))
    except ConvergenceError:  # the report gives the reason with the estimates
        terms = _terms(curves_of(rule, None))
    room = _MOST_ON_PAGE - (_learnt_warp(rule) is not None)
    terms.sort(key=lambda term: (term["model"].iloc[0] != "outcome", -term["edf"].iloc[0]))
    drawn = [term for term in terms if term["edf"].iloc[0] >= _FLAT][:room]
    return _figure(rule, drawn, words, True), len(terms) - len(drawn)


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
    if (figure := _figure(rule_of(fit), _terms(fit.curves(confidence)), Wording(), False)) is None:
        raise ModelError("This fit has no curves to plot. Give a formula a smooth term, such as s(age).")
    return figure
