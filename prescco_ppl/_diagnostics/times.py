"""The time-to-event and censoring models against the events that were seen, and what censoring depends on."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Floats, Integers, Mask
from .._data.observations import Observations
from .._estimation.errors.variance import standard_errors
from .._estimation.likelihood.rows import Estimate, time_likelihood
from .._fit.analysis import Analysis
from .._models.law import Law
from .._models.laws import TITLES
from . import plots
from .findings import Check, judged
from .remedies import Adviser
from .score_tests import (
    LEAST,
    Moments,
    Variable,
    covariates_of,
    detectable,
    features,
    legendre,
    patients_among,
    quantiles,
    ranks,
    worst,
)

_CURVE_ROWS = 20_000  # bounds the memory of the expected curve
NAMES = "time model", "censoring model", "independent censoring"
_PERIODS = 20
_FINE = 0.02  # of the range of follow-up; times that are recorded more finely count as exact
_PROTECTED = "ζ needs only one of the two time models to be right, and the other shows no fault."
_EXPOSED = (
    "ζ needs one of the two time models to be right, and the other did not pass either: mend at least one, "
    "or use calibration='guarded'."
)
_GUARDED = "The other time model did not pass either, but the calibration holds the overall level."


class Period(NamedTuple):
    """The rows at risk in a period, with the events seen in it and the hazard that each row met."""

    share: float  # of all events, those before its middle
    middle: float
    at_risk: Integers
    observed: Mask
    expected: Floats


def periods(law: Law, rows: Observations, exact: Mask, count: int) -> Iterator[Period]:
    """Up to `count` periods that hold about equal numbers of the events that `exact` marks."""
    times, weight = rows.x[exact], rows.weight[exact]
    inner = np.unique(quantiles(times, np.arange(1, count) / count, rows.take(exact), "lower"))
    edges = [-np.inf, *inner[inner < times.max()], np.inf]
    spent = np.zeros(len(rows))
    for start, stop in pairwise(edges):
        at_risk = np.flatnonzero((rows.x > start) & (rows.entry < stop))
        x = rows.x[at_risk]
        observed = exact[at_risk] & (x <= stop)
        # At the very end of a bounded support the cumulative hazard is infinite.
        hazard = -law.log_survival(np.minimum(x, stop), rows.z[at_risk], rows.entry[at_risk]).clip(-700.0)
        share = float(weight @ (times <= start) + rows.weight[at_risk] @ observed / 2) / weight.sum()
        expected = np.maximum(hazard - spent[at_risk], 0.0)
        yield Period(share, float(np.median(x[observed])), at_risk, observed, expected)
        spent[at_risk] = hazard


def _weight_from(times: Floats, weight: Floats, at: Floats) -> Floats:
    """The weight of the rows whose time is at least each of `at`."""
    order = np.argsort(times)
    return np.append(np.cumsum(weight[order][::-1])[::-1], 0.0)[np.searchsorted(times[order], at)]


def kaplan_meier(rows: Observations, exact: Mask, t: Floats) -> tuple[Floats, Floats]:
    """The curve at t, and the standard error of its log, which in a plain study is Greenwood's."""
    seen, which = np.unique(rows.x[exact], return_inverse=True)
    events = np.bincount(which, rows.weight[exact])
    at_risk = _weight_from(rows.x, rows.weight, seen) - _weight_from(rows.entry, rows.weight, seen)
    left = np.maximum(at_risk - events, 0.0)
    curve = np.append(1.0, np.cumprod(left / at_risk))[np.searchsorted(seen, t, "right")]

    left = np.where(left > 1e-9 * at_risk, left, np.inf)  # once the curve is zero, it has no band
    greenwood, own = np.append(0.0, np.cumsum(events / at_risk / left)), np.zeros(len(rows))
    own[exact] = 1 / left[which]
    first, last = (np.searchsorted(seen, end, "right") for end in (rows.entry, rows.x))
    errors = [
        standard_errors(greenwood[last.clip(max=k)] - greenwood[first.clip(max=k)] - own * (last <= k), rows)
        for k in np.searchsorted(seen, t, "right")
    ]
    return curve, np.array(errors)


def curves(law: Law, rows: Observations, exact: Mask) -> pd.DataFrame:
    """By time, Kaplan–Meier with its 95% band, and the fitted hazard's curve averaged over those at risk.

    The plain mean of the fitted curves would drift from it whenever both times depend on a covariate. Under
    delayed entry both start once a few rows have entered, since one early event could end the curve.
    """
    start = min(rows.x.min(), 0.0)
    if rows.delayed:
        start = np.sort(rows.entry)[min(LEAST * len(rows) // rows.patients, len(rows) // 4)]
        exact = exact & (rows.x > start)
    t = np.linspace(start, rows.x.max(), 151)
    observed, error = kaplan_meier(rows, exact, t)
    reach = np.exp(1.96 * error)

    sample = rows.take(np.argsort(rows.x)[:: -max(1, len(rows) // _CURVE_ROWS)])
    fitted = law.log_survival(t[None, :], sample.profiles.z, sample.profiles.entry)
    fitted = np.maximum(fitted, -700.0)[sample.profile]
    at_risk = sample.weight[:, None] * (sample.x[:, None] >= t[:-1]) * (sample.entry[:, None] <= t[:-1])
    steps = 1 + np.sum(at_risk * np.expm1(np.diff(fitted)), 0) / np.maximum(at_risk.sum(0), 1e-300)
    first = 1.0 if rows.delayed else np.average(np.exp(fitted[:, 0]), weights=sample.weight)
    expected = np.cumprod(np.append(first, steps))
    band = {"lower": observed / reach, "upper": np.minimum(observed * reach, 1)}
    return pd.DataFrame({"observed": observed, **band, "expected": expected}, t)


def _hazard_scores(fitted: Estimate, rows: Observations, time: float) -> Floats:
    """The slope of each row's log hazard at a time, in each parameter. Entry does not change it."""
    rows = replace(rows, x=np.full(len(rows), time), entry=np.full(len(rows), -np.inf))
    density, survival = (
        time_likelihood(replace(rows, event=np.full(len(rows), ended)), "time", False).rows(fitted.law)[1]
        for ended in (True, False)
    )
    with np.errstate(invalid="ignore"):
        slopes = (density - survival) @ fitted.optimum.directions
    return np.where(np.isfinite(slopes), slopes, 0.0)  # where the hazard is zero or infinite


def _p_values(fitted: Estimate, rows: Observations, exact: Mask, columns: list[Floats]) -> list[float | None]:
    """Test a time model by its observed minus expected events.

    The first p-value is for its shape over time, and there is one more for each covariate's block of
    `columns`.
    """
    scores, widths = fitted.optimum.directions.shape[1], [5, *(b.shape[1] + bool(b.size) for b in columns)]
    terms, covariance = np.zeros((len(rows), size := scores + sum(widths))), np.zeros((size, size))
    for period in periods(fitted.law, rows, exact, min(_PERIODS, patients_among(rows, exact) // 4)):
        along = np.tile(np.append(1.0, legendre(np.array([period.share]), 4)), (len(period.at_risk), 1))
        own = [block[period.at_risk] for block in columns]
        blocks = [along, *(np.hstack([block, block[:, :1] * along[:, 1:2]]) for block in own)]
        weights = np.hstack([_hazard_scores(fitted, rows.take(period.at_risk), period.middle), *blocks])
        terms[period.at_risk] += (period.observed - period.expected)[:, None] * weights
        covariance += (weights.T * (period.expected * rows.weight[period.at_risk])) @ weights
    return Moments(terms, rows, covariance, scores).blocks(widths)


def _spacing(analysis: Analysis, exact: Mask) -> float:
    """The usual gap between the times at which anything can be recorded, or zero if times are exact.

    Times are known only at visits if the censored patients have a visit with no follow-up. Otherwise they are
    rounded, if the patients share few values.
    """
    rows, table = analysis.solution.rows, analysis.study.table
    visits = pd.Series(table.w, rows.patient)
    if rows.cluster is not None and visits[~table.event].groupby(level=0).min().median() == 0:
        gaps = visits.sort_values().groupby(level=0).diff().dropna().to_numpy()
    else:
        gaps = np.diff(np.unique(table.w[exact]))
        if len(gaps) > patients_among(rows, exact) / 2:
            return 0.0
    spacing = float(np.median(gaps)) if len(gaps) else 0.0
    return spacing if spacing > _FINE * np.ptp(rows.x) else 0.0


def _agrees(drawn: pd.DataFrame, spacing: float) -> bool:
    """Whether Kaplan–Meier's band always meets the fitted curve, within half a spacing to either side.

    Nothing is known of the shape before the first spacing has passed.
    """
    later = drawn[drawn.index > drawn.index[0] + spacing]
    most, least = (
        np.interp(later.index + shift, drawn.index, drawn["expected"], right=0.0)
        for shift in (-spacing / 2, spacing / 2)
    )
    return bool(((later["lower"] <= most) & (later["upper"] >= least)).all())


def _time_check(analysis: Analysis, role: str, name: str) -> Check:
    rows, fitted = analysis.solution.rows, analysis.solution.estimates.get(role)
    if fitted is None:
        return Check(name, "skipped", "No patient is censored, so there is no censoring model.")
    exact, time = rows.event if role == "time" else rows.censored, analysis.study.setting.schema.time
    drawn = curves(fitted.law, rows, exact)
    label = "share free of the event" if role == "time" else "share not yet censored"
    label += f"\n(of those followed at {drawn.index[0]:.3g})" if rows.delayed else ""
    plot = partial(plots.curves, drawn, time, label)
    if (count := patients_among(rows, exact)) < LEAST:
        what = "had the event" if role == "time" else "are censored"
        return Check(name, "skipped", f"Only {count} patients {what}; the test needs {LEAST}.", plot)

    variables = covariates_of(analysis.study, rows)
    p_values = _p_values(fitted, rows, exact, [features(v, 2, rows, exact) for v in variables])
    sound = f"No fault was found in the {TITLES[role]}, over time or across covariates"
    if (spacing := _spacing(analysis, exact)) and _agrees(drawn, spacing):
        p_values[0] = None  # such times come in bunches, which the test would take for a wrong shape
        sound = (
            f"{time!r} is known only to about {spacing:.2g}, and the {TITLES[role]} follows Kaplan–Meier as "
            "closely as that can show. No fault was found across covariates"
        )
    k, p_value = worst(p_values)
    if k:
        fault = f"The {TITLES[role]} misses part of the effect of {variables[k - 1].name!r}"
        advice = f"Its hazard must be free to change with {variables[k - 1].name!r}, early and late."
    else:
        gap = (drawn["observed"] - drawn["expected"]).abs().max()
        fault = (
            f"The {TITLES[role]} has the wrong shape over time, and lies up to {gap:.2f} from Kaplan–Meier"
        )
        advice = "It needs a freer hazard."
    remedy = Adviser(analysis, role).time(variables[k - 1] if k else None)
    missed = np.exp(detectable(count, 4, 1 + len(variables)))
    reach = f"a hazard that is off by a factor of {missed:.2f}, in a typical patient"
    return judged(name, plot, p_value, remedy, sound=sound, reach=reach, fault=fault, advice=advice)


def time_checks(analysis: Analysis) -> list[Check]:
    """The checks of the two time models, with what a fault in each means for ζ."""
    pair = [_time_check(analysis, "time", NAMES[0]), _time_check(analysis, "censoring", NAMES[1])]
    rows = analysis.solution.rows
    if rows.dropout_hazard is not None or not rows.censored.any() or _spacing(analysis, rows.censored):
        return pair  # no censoring model can then be trusted to protect the fit
    exposed = _EXPOSED if analysis.options.calibration == "model" else _GUARDED
    return [
        replace(own, _text=f"{own._text} {_PROTECTED if other.verdict == 'ok' else exposed}")
        if own.verdict == "warning"
        else own
        for own, other in zip(pair, pair[::-1], strict=True)
    ]


def _residual(values: Floats, design: Floats, weight: Floats) -> Floats:
    root = np.sqrt(weight)[:, None]
    return values - design @ np.linalg.lstsq(root * design, root * values, rcond=1e-8)[0]


def dependence_check(analysis: Analysis) -> Check:
    """Test whether the outcome says who is censored next, among those followed with the same covariates.

    Each period has its own baseline and covariate effects, so the test leans little on any working model.
    """
    rows, law, name = analysis.solution.rows, analysis.solution.laws.censoring, NAMES[2]
    count = patients_among(rows, rows.censored)
    if rows.informative:
        return Check(name, "skipped", "The model's dropout_hazard supposes that censoring is informative.")
    if law is None or count < LEAST:
        return Check(name, "skipped", f"{count} patients are censored; the test needs {LEAST}.")
    columns = [features(variable, 3, rows) for variable in covariates_of(analysis.study, rows)]
    design = np.hstack([np.ones((len(rows), 1)), *columns])
    residual = _residual(ranks(rows.y, rows.weight)[:, None], design, rows.weight)[:, 0]
    outcome = legendre(ranks(residual.round(10), rows.weight), 2)  # rounded, so that ties stay ties

    terms, covariance, standing = np.zeros((len(rows), 2)), np.zeros((2, 2)), np.zeros(len(rows))
    for period in periods(law, rows, rows.censored, int(np.clip(count // (10 * design.shape[1]), 2, 20))):
        weight = rows.weight[period.at_risk]
        expected = period.expected * (weight @ period.observed) / (weight @ period.expected or 1.0)
        excess = _residual(outcome[period.at_risk], design[period.at_risk], weight * expected)
        terms[period.at_risk] += (period.observed - expected)[:, None] * excess
        covariance += (excess.T * (weight * expected)) @ excess
        standing[period.at_risk[period.observed]] = excess[period.observed, 0]

    k, p_value = worst(Moments(terms, rows, covariance, 0).blocks([1, 1]))
    which = [("low", "high"), ("middling", "extreme")][k][int(rows.weight @ terms[:, k] > 0)]
    stakes = (
        "PRESCCO's equation assumes that this does not happen, and no choice of family repairs it, but "
        "calibration='guarded' holds the overall level."
        if analysis.options.calibration == "model"
        else "The calibration holds the overall level regardless, but the fitted parameters may be biased."
    )
    schema, censored = analysis.study.setting.schema, rows.censored_rows
    along = Variable(f"{schema.time} at censoring", censored.x)
    return judged(
        name,
        partial(plots.trend, along, "rank among those at risk (SD)", standing[rows.censored], 0.0, censored),
        p_value,
        {},
        sound="No sign was found that the outcome predicts who is censored next, given the covariates",
        reach=f"a hazard ratio of {np.exp(detectable(count, 1, 2)):.2f} for each sd of the outcome's rank",
        fault=f"Patients with {which} values of {schema.outcome!r} are censored sooner than similar others",
        advice=f"{stakes} Add the covariates that explain why follow-up ends, or count a competing event as "
        "the event.",
    )
