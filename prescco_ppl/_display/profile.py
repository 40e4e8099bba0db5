"""The chart of one patient's scores on a battery."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from .._arrays import Floats
from .._data.frames import Frame, select
from .._errors import DataError
from .._figures import BLUE, GREY, RED, blank_figure, literal, panels_of
from .._fit.battery import Battery
from .._history.forecast import Given
from .._text import percent
from .scales import Scale, set_scale
from .wording import Texts, Wording, members

_INK = "#17212b"
_TICKS, _EDGE = np.array([0.1, 1, 5, 25, 50, 75, 95, 99, 99.9]), 3.6  # centiles, and the farthest z-score


def _marks(axes: Axes, x: Floats, y: Floats, atypical: pd.Series) -> None:
    outside, judged = atypical.fillna(False).to_numpy(bool), atypical.notna().to_numpy()
    for which, size, colour, marker, label in (
        (judged & ~outside, 30, _INK, "o", "inside its own interval"),
        (outside, 70, RED, "X", "outside its own interval"),
        (~judged & ~np.isnan(x + y), 30, GREY, "s", "no verdict"),
    ):
        if which.any():
            axes.scatter(x[which], y[which], size, colour, marker=marker, label=label, zorder=4)


def _profile(axes: Axes, battery: Battery, visit: pd.Series, words: Wording) -> None:
    """One visit's centiles, with a line for each score."""
    places, names = np.arange(len(battery.fits), dtype=float), list(battery.fits)
    z = visit[[f"{name}_z_score" for name in names]].to_numpy(float).clip(-_EDGE, _EDGE)
    for place, fit in zip(places, battery.fits.values(), strict=True):
        reach = ndtri((1 + fit.level) / 2 if fit.side == "both" else fit.level)
        ends = -_EDGE if fit.side == "upper" else -reach, _EDGE if fit.side == "lower" else reach
        label = f"{percent(fit.level)} interval of one score"
        axes.hlines(place, *ends, color=GREY, alpha=0.45, linewidth=7, label=label)
    axes.axvline(0, color=BLUE, linewidth=0.8)
    _marks(axes, z, places, visit[[f"{name}_atypical" for name in names]].astype("boolean"))
    ways = ("" if way == "either" else f"\n{way} is worse" for way in battery.worse.values())
    axes.set_yticks(places, [literal(words.label(name)) + way for name, way in zip(names, ways, strict=True)])
    axes.set_xticks(ndtri(_TICKS / 100), [f"{tick:g}" for tick in _TICKS], size="small")
    axes.set(xlim=(-1.07 * _EDGE, 1.07 * _EDGE), ylim=(len(names) - 0.5, -0.5))
    given = ", given the earlier visits" if visit.get(f"{visit['driver']}_earlier_visits") else ""
    axes.set_xlabel(f"centile{given}")
    p_value = "< 0.001" if visit["p_value"] < 0.001 else f"= {visit['p_value']:.2g}"
    verdict = f"atypical, led by {words.label(visit['driver'])}" if visit["atypical"] else "as expected"
    axes.set_title(literal(f"Together: {verdict} (p {p_value})"), size="medium")


def plot_profile(
    battery: Battery, rows: Frame, name: str, given: Given, scale: Scale, labels: Texts, units: Texts
) -> Figure:
    """The profile at the last visit that has a verdict, and beside it each score over the visits."""
    words, visit = Wording.of(battery, labels, units), members(battery)[0].model.visit
    found = battery.predict(rows, given=given)
    if visit is None and len(rows) > 1:
        raise DataError(f"The model has no visit, so the chart takes one row, and not {len(rows):,}.")
    x = np.zeros(1) if visit is None else select(rows, [visit])[visit].finite()
    order = np.argsort(x, kind="stable")
    x, found = x[order], found.iloc[order]
    if not len(judged := np.flatnonzero(found["p_value"].notna())):
        raise DataError(f"None of the patient's visits has a verdict. {found['reason'].iloc[0]}".strip())
    figure = blank_figure((10 if len(x) > 1 else 6, 1.6 + len(battery.fits) * (1.15 if len(x) > 1 else 0.6)))
    sides = figure.subfigures(1, 1 + (len(x) > 1), squeeze=False)[0]
    _profile(panels_of(sides[0], 1, 1)[0], battery, found.iloc[judged[-1]], words)
    if visit is not None and len(x) > 1:
        taken = select(rows, list(battery.fits), battery.fits)
        panels = panels_of(sides[1], len(taken), 1, sharex=True)
        flagged = x[found["atypical"].fillna(False).to_numpy(bool)]
        for axes, (outcome, column) in zip(panels, taken.items(), strict=True):
            y, bounds = column.finite()[order], found[[f"{outcome}_lower", f"{outcome}_upper"]].to_numpy()
            axes.plot(x[~np.isnan(y)], y[~np.isnan(y)], color=_INK, linewidth=0.8, zorder=3)
            _marks(axes, x, y, found[f"{outcome}_atypical"])
            suffix = set_scale(axes, scale, np.r_[bounds.ravel(), y], np.empty(0))
            axes.vlines(x, *bounds.clip(*axes.get_ylim()).T, color=GREY, alpha=0.45, linewidth=7)
            for time in flagged:
                axes.axvline(time, color=RED, alpha=0.15, linewidth=16, label="scores atypical together")
            axes.set_ylabel(literal(words.heading(outcome) + suffix))
        panels[-1].set_xlabel(literal(words.heading(visit)))
    when = "" if visit is None else f"the profile at {words.equation(visit, f'{x[judged[-1]]:.3g}')}"
    figure.suptitle(literal(": ".join(filter(None, [name, when]))))
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=3, frameon=False, handletextpad=1.5
    )
    return figure
