"""The chart of one patient's visits, on one outcome or on a battery's scores."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from .._arguments import check_centiles
from .._arrays import Floats
from .._data.encoding import read_clusters
from .._data.frames import Data, as_frame, select
from .._errors import DataError, ModelError, warn
from .._figures import BLUE, GREY, RED, blank_figure, legend_below, literal, new_figure, panels_of
from .._files.cells import key, plain
from .._files.messages import name_values
from .._fit.battery import Battery
from .._fit.fit import Fit
from .._history.forecast import Given
from .._progress import reported
from .._text import percent
from .charts import CENTILES
from .scales import Scale, label_ends, set_scale
from .wording import Texts, Wording, members

_INK = "#17212b"
_BAR: dict[str, Any] = {"color": GREY, "alpha": 0.45, "linewidth": 7}
_TICKS, _EDGE = np.array([0.1, 1, 5, 25, 50, 75, 95, 99, 99.9]), 3.6  # centiles, and the farthest z-score
_OF_ONE, _OF_SEVERAL = ("as expected", "atypical"), ("inside its own interval", "outside its own interval")


def _own_rows(frame: pd.DataFrame, cluster: str | None, patient: object) -> tuple[pd.DataFrame, str]:
    """One patient's rows, and their name if the table gives it."""
    optional = [cluster] if cluster and patient is None else []
    column = select(frame, [cluster], optional).get(cluster) if cluster else None
    if not len(frame):
        raise DataError("The plot needs at least one row.")
    if column is None:
        return frame, ""
    number = read_clusters(column.take(~column.missing))
    names = column.series[~column.missing].groupby(number).first().map(plain).tolist()
    wanted = [k for k, name in enumerate(names) if patient is None or name == patient]
    wanted = wanted or [k for k, name in enumerate(names) if key(name) == key(plain(patient))]
    if len(wanted) != 1:
        raise DataError(f"Column {cluster!r} holds {name_values(names)}. Name one of them with patient=.")
    rows = np.flatnonzero(~column.missing)[number == wanted[0]]
    return frame.iloc[rows], f"{cluster} {names[wanted[0]]}"


def _marks(axes: Axes, x: Floats, y: Floats, atypical: pd.Series, names: tuple[str, str]) -> None:
    outside, judged = atypical.astype("boolean").to_numpy(bool, na_value=False), atypical.notna().to_numpy()
    for which, size, colour, marker, label in (
        (judged & ~outside, 30, _INK, "o", names[0]),
        (outside, 70, RED, "X", names[1]),
        (~judged & ~np.isnan(x + y), 30, GREY, "s", "no verdict"),
    ):
        if which.any():
            axes.scatter(x[which], y[which], size, colour, marker=marker, label=label, zorder=4)


def _visits(
    axes: Axes, x: Floats, y: Floats, bounds: Floats, scale: Scale, name: str, label: str = ""
) -> None:
    """A line through one outcome's values, and a bar for each interval."""
    axes.plot(x[~np.isnan(y)], y[~np.isnan(y)], color=_INK, linewidth=0.8, zorder=3)
    drawn = np.concatenate([bounds.ravel(), *(np.asarray(line.get_ydata()) for line in axes.lines)])
    axes.set_ylabel(literal(name + set_scale(axes, scale, drawn, np.empty(0))))
    axes.vlines(x, *bounds.clip(*axes.get_ylim()).T, label=label, zorder=2, **_BAR)


def _population(axes: Axes, x: Floats, curves: Floats, centiles: Sequence[float]) -> float:
    """Draw the centiles of such patients, and return where they end."""
    margin = 0.04 * np.ptp(x) or 0.5
    x, curves = np.r_[x[0] - margin, x, x[-1] + margin], np.pad(curves, ((1, 1), (0, 0)), "edge")
    axes.fill_between(x, curves.min(1), curves.max(1), color=BLUE, alpha=0.1, linewidth=0)
    for k, (centile, curve) in enumerate(zip(centiles, curves.T, strict=True)):
        label = "median of such patients" if centile == 50 else None if k else "centiles of such patients"
        axes.plot(x, curve, color=BLUE, alpha=0.7, linewidth=1.6 if centile == 50 else 0.8, label=label)
    return x[-1]


def _profile(axes: Axes, battery: Battery, visit: pd.Series, words: Wording) -> None:
    """One visit's centiles, with a line for each score."""
    places, names = np.arange(len(battery.fits), dtype=float), list(battery.fits)
    z = visit.reindex([f"{name}_z_score" for name in names]).to_numpy(float).clip(-_EDGE, _EDGE)
    for place, fit in zip(places, battery.fits.values(), strict=True):
        reach = ndtri((1 + fit.level) / 2 if fit.side == "both" else fit.level)
        ends = -_EDGE if fit.side == "upper" else -reach, _EDGE if fit.side == "lower" else reach
        axes.hlines(place, *ends, label=f"{percent(fit.level)} interval of one score", **_BAR)
    axes.axvline(0, color=BLUE, linewidth=0.8)
    _marks(axes, z, places, visit.reindex([f"{name}_atypical" for name in names]), _OF_SEVERAL)
    ways = ("" if way == "either" else f"\n{way} is worse" for way in battery.worse.values())
    axes.set_yticks(places, [literal(words.label(name)) + way for name, way in zip(names, ways, strict=True)])
    axes.set_xticks(ndtri(_TICKS / 100), [f"{tick:g}" for tick in _TICKS], size="small")
    axes.set(xlim=(-1.07 * _EDGE, 1.07 * _EDGE), ylim=(len(names) - 0.5, -0.5))
    given = ", given the earlier visits" if visit.get(f"{visit['driver']}_earlier_visits") else ""
    axes.set_xlabel(f"centile{given}")
    p_value = "< 0.001" if visit["p_value"] < 0.001 else f"= {visit['p_value']:.2g}"
    verdict = f"atypical, led by {words.label(visit['driver'])}" if visit["atypical"] else "as expected"
    axes.set_title(literal(f"Together: {verdict} (p {p_value})"), size="medium")


def _battery(
    battery: Battery, found: pd.DataFrame, y: dict[str, Floats], scale: Scale, words: Wording, name: str
) -> Figure:
    """The profile at the last visit that has a verdict, and beside it each score over the visits."""
    x, visit, several = found.index.to_numpy(), members(battery)[0].model.visit, len(found) > 1
    if not len(judged := found[found["p_value"].notna()]):
        raise DataError(f"None of the patient's visits has a verdict. {found['reason'].iloc[0]}".strip())
    figure = blank_figure((10 if several else 6, 1.6 + len(battery.fits) * (1.15 if several else 0.6)))
    sides = figure.subfigures(1, 2 if several else 1, squeeze=False)[0]
    _profile(panels_of(sides[0], 1, 1)[0], battery, judged.iloc[-1], words)
    if several:
        panels = panels_of(sides[1], len(y), 1, sharex=True)
        for axes, (outcome, own) in zip(panels, y.items(), strict=True):
            bounds = found[[f"{outcome}_lower", f"{outcome}_upper"]].to_numpy()
            _marks(axes, x, own, found[f"{outcome}_atypical"], _OF_SEVERAL)
            _visits(axes, x, own, bounds, scale, words.heading(outcome))
            for time in x[found["atypical"].fillna(False).to_numpy(bool)]:
                axes.axvline(time, color=RED, alpha=0.15, linewidth=16, label="scores atypical together")
        panels[-1].set_xlabel(literal(words.heading(str(visit))))
    when = visit and f"the profile at {words.equation(visit, f'{judged.index[-1]:.3g}')}"
    figure.suptitle(literal(": ".join(filter(None, [name, when]))))
    return legend_below(figure, 3, handletextpad=1.5)


@reported("Drawing")
def plot_patient(
    fit: Fit | Battery,
    data: Data,
    patient: object = None,
    *,
    given: Given = "all",
    centiles: Sequence[float] = CENTILES,
    scale: Scale = "auto",
    labels: Texts = None,
    units: Texts = None,
) -> Figure:
    """Plot one patient's outcomes over their visits, with what was expected at each.

    A bar is the interval that the patient's earlier visits gave. Behind them are the centiles of patients
    with the same covariates at each visit, from `Fit.population`. A row with no outcome shows what to expect
    there.

    Parameters
    ----------
    fit
        A fit whose model has a `visit`, usually with history. Pass its `today` for rows with no follow-up.
        A `Battery` gives the profile of its scores at the last visit, and each score over the visits.
    data
        The patient's rows, as for `predict`, or a table that holds them.
    patient
        Their value in the model's `cluster`, if `data` holds other patients too.
    given
        As in `predict`. With "first", the bars show how much change since the first visit is expected.
    centiles
        Those to draw, between 0 and 100.
    scale, labels, units
        As in `plot_band`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(fit, Battery) and (not isinstance(fit, Fit) or fit.model.visit is None):
        raise ModelError("A patient's chart needs the result of fit() or auto(), for a model with a visit.")
    centiles, words, model = check_centiles(centiles), Wording.of(fit, labels, units), members(fit)[0].model
    rows, name = _own_rows(as_frame(data), model.cluster, patient)
    if (visit := model.visit) is None and len(rows) > 1:
        raise DataError(f"The model has no visit, so the chart takes one row, and not {len(rows):,}.")
    found, outcomes = fit.predict(rows, given=given), [one.model.outcome for one in members(fit)]
    x = np.zeros(1) if visit is None else select(rows, [visit])[visit].finite()
    order, columns = np.argsort(x, kind="stable"), select(rows, outcomes, getattr(fit, "fits", ()))
    y = {outcome: column.finite()[order] for outcome, column in columns.items()}
    x, found = x[order], found.set_axis(pd.Index(x)).iloc[order]
    if isinstance(fit, Battery):
        return _battery(fit, found, y, scale, words, name)
    if np.isnan(bounds := found[["lower", "upper"]].to_numpy()).all():
        raise DataError(f"None of the patient's visits has an interval. {found['reason'].iloc[0]}")
    figure, (axes,) = new_figure(size=(7, 4.4))
    try:
        curves = fit.population.quantiles(rows, centiles).to_numpy()[order]
    except ModelError as error:
        warn(f"The chart has no centiles of the population. {error}")
        curves = np.full((len(x), 1), np.nan)
    if (served := ~np.isnan(curves).any(1)).any():
        end = _population(axes, x[served], curves[served], centiles)
    label = f"{percent(fit.level)} interval"
    if fit.history:
        label += ", given the earlier visits" if given == "all" else f", given the {given} visit"
    _marks(axes, x, y[model.outcome], found["atypical"], _OF_ONE)
    _visits(axes, x, y[model.outcome], bounds, scale, words.heading(model.outcome), label)
    if served.any():
        label_ends(axes, end, curves[served][-1], centiles)
    axes.set(xlabel=literal(words.heading(str(visit))), title=literal(name))
    return legend_below(figure, 2)
