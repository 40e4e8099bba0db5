"""The plots of a sensitivity analysis."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._figures import BLUE, GREY, RED, literal, new_figure
from .._text import percent

_MEASURES = {
    "zeta": ("ζ", "Half-lengths with 95% confidence intervals"),
    "width": ("mean width", "Mean widths of the intervals"),
    "interval_score": ("interval score", "Mean interval scores"),
}
_LINE = 0.2  # inches, for a line of a row's label
_LETTER = 0.075  # inches


def _panel(axes: Axes, rows: pd.DataFrame, reference: float | None, measure: str) -> None:
    place, zeta = np.arange(len(rows)), rows[measure].to_numpy()
    colours = np.where(rows["reference"], RED, BLUE).tolist()
    if reference is not None:
        axes.axvline(reference, color=RED, linestyle="--", linewidth=1, zorder=1)
    if measure == "zeta":
        axes.hlines(place, rows["lower"].to_numpy(), rows["upper"].to_numpy(), colors=colours)
    axes.scatter(zeta, place, c=colours, s=28, zorder=3)
    for k in np.flatnonzero(np.isnan(zeta)).tolist():
        axes.text(0.02, k, "failed", transform=axes.get_yaxis_transform(), va="center", color=GREY)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.locator_params(axis="x", nbins=5)
    axes.tick_params(axis="y", length=0)


def forest(
    panels: dict[str, pd.DataFrame],
    labels: list[str],
    heading: str,
    reference: list[float] | None,
    unit: str,
    measure: str,
) -> Figure:
    """One panel for each title, side by side; each has a row of the table for every label."""
    name, caption = _MEASURES[measure]
    wrapped = [textwrap.wrap(label, 60) or [""] for label in labels]
    width = _LETTER * max(len(line) for lines in wrapped for line in lines) + 1.6 + 3.2 * len(panels)
    height = 1.5 + len(labels) * (0.1 + _LINE * max(map(len, wrapped)))
    figure, all_axes = new_figure(1, len(panels), (max(width, 6.4), height), sharex=True, sharey=True)
    for k, (axes, (title, rows)) in enumerate(zip(all_axes, panels.items(), strict=True)):
        _panel(axes, rows, None if reference is None else reference[k], measure)
        axes.set_title(literal(title), fontsize="medium")
        axes.set_xlabel(literal(f"{name}, in units of {unit}"))
    all_axes[0].set_yticks(range(len(labels)), [literal("\n".join(lines)) for lines in wrapped])
    all_axes[0].annotate(heading, (0, 1), (-4, 6), "axes fraction", "offset points", ha="right", color=GREY)
    figure.suptitle(f"{caption}; the reference is dashed", fontsize="medium")
    return figure


def _text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def course_lines(courses: pd.DataFrame, band: pd.DataFrame, outcome: str, confidence: float) -> Figure:
    """A line for each combination of `Sensitivity.course`, over the limits of the reference's course."""
    figure, (axes,) = new_figure(size=(7.6, 4.0))
    band, varied = band.sort_index(), list(map(str, courses.index.names[:-1]))
    axes.fill_between(band.index, band["lower"], band["upper"], color=GREY, alpha=0.15, linewidth=0)
    for k, (choices, line) in enumerate(courses["estimate"].groupby(varied, sort=False, dropna=False)):
        label = textwrap.fill(" | ".join(map(_text, choices)), 40)
        by_time = line.droplevel([*varied]).sort_index()
        axes.plot(by_time, linestyle=["-", "--", ":"][k % 3], label=literal(label))
    figure.legend(loc="outside right center", title=" | ".join(varied), frameon=False)
    axes.set(xlabel=literal(f"true time to the event, in {band.index.name}"), ylabel=literal(outcome))
    patient = ", ".join(f"{name} = {_text(value)}" for name, value in band.attrs["at"].items())
    title = f"The course, with the reference's {percent(confidence)} limits\n{textwrap.fill(patient, 60)}"
    axes.set_title(literal(title), fontsize="medium")
    return figure
