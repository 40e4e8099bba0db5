"""The chart of one patient's visits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._arguments import check_centiles
from .._arrays import Floats
from .._data.designs import read_clusters
from .._data.frames import Data, Frame, as_frame, select
from .._errors import DataError, ModelError, warn
from .._figures import BLUE, GREY, RED, literal, new_figure
from .._files.cells import key, plain
from .._files.messages import name_values
from .._fit.battery import Battery
from .._fit.fit import Fit
from .._history.forecast import Given
from .._progress import reported
from .._text import percent
from .charts import CENTILES
from .labels import EndLabels
from .profile import plot_profile
from .scales import Scale, set_scale
from .wording import Texts, Wording

_INK = "#17212b"


def _own_rows(frame: Frame, cluster: str | None, patient: object) -> tuple[Frame, str]:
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
    own = frame.iloc[rows] if isinstance(frame, pd.DataFrame) else frame[rows]
    return own, f"{cluster} {names[wanted[0]]}"


def _population(axes: Axes, x: Floats, curves: Floats, centiles: Sequence[float]) -> None:
    margin = 0.04 * np.ptp(x) or 0.5
    x, curves = np.r_[x[0] - margin, x, x[-1] + margin], np.pad(curves, ((1, 1), (0, 0)), "edge")
    axes.fill_between(x, curves.min(1), curves.max(1), color=BLUE, alpha=0.1, linewidth=0)
    for k, (centile, curve) in enumerate(zip(centiles, curves.T, strict=True)):
        label = "median of such patients" if centile == 50 else None if k else "centiles of such patients"
        axes.plot(x, curve, color=BLUE, alpha=0.7, linewidth=1.6 if centile == 50 else 0.8, label=label)
    axes.add_artist(EndLabels(axes, x[-1], curves[-1], centiles))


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
    if isinstance(fit, Battery):
        cluster = next(iter(fit.fits.values())).model.cluster
        return plot_profile(fit, *_own_rows(as_frame(data), cluster, patient), given, scale, labels, units)
    if not isinstance(fit, Fit) or (visit := fit.model.visit) is None:
        raise ModelError("A patient's chart needs the result of fit() or auto(), for a model with a visit.")
    outcome, centiles = fit.model.outcome, check_centiles(centiles)
    words = Wording.of(fit, labels, units)
    rows, name = _own_rows(as_frame(data), fit.model.cluster, patient)
    intervals, columns = fit.predict(rows, given=given), select(rows, [visit, outcome])
    order = np.argsort(columns[visit].finite(), kind="stable")
    x, y = (column.finite()[order] for column in columns.values())
    figure, (axes,) = new_figure(size=(7, 4.4))
    try:
        population = fit.population
    except ModelError as error:
        warn(f"The chart has no centiles of the population. {error}")
    else:
        curves = population.quantiles(rows, centiles).to_numpy()[order]
        if (served := ~np.isnan(curves).any(1)).any():
            _population(axes, x[served], curves[served], centiles)
    atypical, seen = intervals["atypical"].fillna(False).to_numpy(bool)[order], ~np.isnan(y)
    judged = intervals["atypical"].notna().to_numpy()[order]
    axes.plot(x[seen], y[seen], color=_INK, linewidth=0.8, zorder=3)
    for which, colour, marker, label in (
        (judged & ~atypical, _INK, "o", "as expected"),
        (seen & ~judged, GREY, "s", "no verdict"),
        (atypical, RED, "X", "atypical"),
    ):
        if which.any():
            axes.scatter(
                x[which], y[which], 70 if marker == "X" else 30, colour, marker=marker, label=label, zorder=4
            )
    bounds = intervals[["lower", "upper"]].to_numpy()[order]
    if np.isnan(bounds).all():
        raise DataError(f"None of the patient's visits has an interval. {intervals['reason'].iloc[0]}")
    drawn = np.concatenate([bounds.ravel(), y, *(np.asarray(line.get_ydata()) for line in axes.lines)])
    suffix = set_scale(axes, scale, drawn, np.empty(0))
    limits = axes.get_ylim()
    label = f"{percent(fit.level)} interval"
    if fit.history:
        label += ", given the earlier visits" if given == "all" else f", given the {given} visit"
    axes.vlines(x, *bounds.clip(*limits).T, color=GREY, alpha=0.45, linewidth=7, label=label, zorder=2)
    axes.set(xlabel=literal(words.heading(visit)), ylabel=literal(words.heading(outcome) + suffix))
    axes.set_title(literal(name))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
