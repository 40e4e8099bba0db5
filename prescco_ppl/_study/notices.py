"""The caveats that come with a fit, and the likely cause of one that failed, in words."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._arrays import Floats, Mask
from .._data.history import NAMES
from .._errors import ConvergenceError
from .._estimation.likelihood.rows import Estimate
from .._estimation.solution import Solution
from .._models.families.family import Family
from .._models.laws import TITLES
from .._models.model import columns_used, working_models
from .few_patients import design_notices, in_effect
from .options import Options
from .study import Study

_PILE = 0.2  # the share of the censored rows that must end together, for that to be the end of the study
_TOGETHER = 0.01  # of the range of follow-up, without its latest tenth
_FEW_VALUES = 8
_ROWS_PER_PARAMETER = 10
_FLAT, _RIVAL = 3, 6  # the standard errors by which a flat direction, or a rival, moves a loose parameter


def _floored(value: float) -> str:
    """Write a number rounded down to five significant digits."""
    unit = 10.0 ** (math.floor(math.log10(abs(value) or 1.0)) - 4)
    return f"{math.floor(value / unit + 1e-9) * unit:.5g}"


def pile_up(study: Study) -> str | None:
    """Return advice if many censored patients' follow-up ends together before the horizon, or None."""
    rows = study.rows
    times = np.sort(rows.censored_rows.x)
    ends = np.searchsorted(times, times + _TOGETHER * (np.quantile(rows.x, 0.9) - rows.x.min()), "right")
    sizes = ends - np.arange(len(times))
    if sizes.max(initial=0) < max(_PILE * len(times), 5):
        return None
    start = float(times[sizes.argmax()])
    return (
        f"Follow-up ends at about {study.setting.schema.time} = {start:.6g} for {sizes.max():,} of the "
        f"{len(times):,} censored patients, which no continuous censoring model can describe. Set the "
        f"horizon at {_floored(start)}, so that they count as followed to it."
    )


@contextmanager
def explained(study: Study) -> Iterator[None]:
    """Puts the likely cause in front of a failure to converge."""
    try:
        yield
    except ConvergenceError as error:
        if (cause := pile_up(study)) is None:
            raise
        raise ConvergenceError(f"{cause} As it is, the fit fails. {error}") from None


def moves(fitted: Estimate, changes: Floats) -> Floats:
    """How far each reported parameter moves: a row of zeros, and then a row for each change of theta."""
    values = fitted.law.report(fitted.law.theta + np.vstack([0 * fitted.law.theta, changes]))
    return np.abs(values - values[0])


def unsettled(fitted: Estimate, by_rivals: bool = True) -> Mask:
    """Which of a law's reported parameters move far while its likelihood stays near the maximum."""
    optimum = fitted.optimum
    rivals = fitted.rivals if by_rivals else optimum.flat.T[:0]
    if not (optimum.flat.size or rivals.size):
        return np.zeros(len(fitted.law.names), bool)
    errors = np.linalg.norm(4 * moves(fitted, optimum.directions.T / 4), axis=0)
    flat = 4 * moves(fitted, np.vstack([optimum.flat.T, -optimum.flat.T]) / 4).max(0)
    return ~((flat < _FLAT * errors) & (moves(fitted, rivals).max(0) < _RIVAL * errors))


def estimate_notices(role: str, fitted: Estimate) -> list[str]:
    names = ", ".join(itertools.compress(fitted.law.names, unsettled(fitted)))
    if fitted.optimum.flat.size:
        return [
            f"In the {TITLES[role]}, the data do not pin down {names or 'every parameter'}: the "
            "likelihood is flat there, or highest at the edge of the range. The fitted law is its limit, "
            "and those parameters are held where they stopped. A simpler model or estimation='map' avoids "
            "this."
        ]
    if names:
        return [
            f"In the {TITLES[role]}, the data do not pin down {names}: very different values fit nearly as "
            "well, so their standard errors are infinite. If the model has a change point, hold it at a "
            "place of your choosing, or use a smooth term."
        ]
    return []


def study_notices(study: Study, estimates: dict[str, Estimate]) -> list[str]:
    """The caveats of the rows and of the likelihood fits."""
    setting, rows, notices = study.setting, study.rows, []
    distinct = len(np.unique(rows.y[:5000]))
    if distinct < min(_FEW_VALUES, len(rows) / 4) and not estimates["outcome"].law.recording.ties:
        notices.append(
            f"{setting.schema.outcome!r} has only about {distinct} distinct values, and the method takes it "
            "as continuous, so bounds will fall between them. Give the model its outcome_step and "
            "outcome_limits, with score='rank', or let prescco_ppl.auto find them."
        )
    if "censoring" in estimates and estimates["censoring"].optimum.flat.size and (pile := pile_up(study)):
        notices.append(pile)
    notices += design_notices(setting.schema, rows, study.table.index) + _unused_covariates(study)
    return notices + [n for role, fitted in estimates.items() for n in role_notices(study, role, fitted)]


def _unused_covariates(study: Study) -> list[str]:
    model = study.setting.model
    outcome, *times = working_models(model).values()
    defaults = [time for time in times if isinstance(time, Family) and not time.formulas]
    fitted = len(defaults) == 2 and any(time.with_formula("1").formulas for time in defaults)
    listed = [*model.covariates, model.visit, *(NAMES if study.setting.schema.process else ())]
    listed += outcome.sites if isinstance(outcome, Family) else ()
    unlisted = [name for name in columns_used(model)[0] if name not in listed]
    if not (fitted and unlisted):
        return []
    return [
        f"The outcome's formula uses {', '.join(map(repr, unlisted))}, but the time models' default "
        "formulas hold only `covariates`. One time model must be right given every covariate, so add it "
        "there."
    ]


def role_notices(study: Study, role: str, fitted: Estimate) -> list[str]:
    """The caveats of one working model: those of its fit, and whether it extrapolates."""
    rows, longest, notices = study.rows, study.table.w.max(), estimate_notices(role, fitted)
    is_open = rows.censored.any() and (rows.horizon is None or rows.horizon > longest)
    if role in ("time", "centre") and is_open:
        some = rows.take(slice(None, None, max(1, len(rows) // 1000)))
        beyond = float(np.mean(np.exp(fitted.law.log_survival(longest, some.z, some.entry))))
        if beyond > (0.25 if np.isfinite(fitted.law.bounds(some.z)[1]).all() else 0.01):
            notices.append(
                f"The fit extrapolates: the {TITLES[role]} puts {beyond:.0%} of events after the longest "
                "follow-up, where the outcome model was never observed. Set a horizon within "
                "follow-up, or horizon='auto' with an unbounded time model."
            )
    return notices


def option_notices(study: Study, solution: Solution, options: Options) -> list[str]:
    """The caveats that `Fit.at` can add or lift."""
    centre = solution.estimates.get("centre")
    notices = [] if centre is None else role_notices(study, "centre", centre)
    known, size = round(study.rows.known_rows.effective), len(solution.laws.outcome.fixed)
    if known < _ROWS_PER_PARAMETER * size and not options.correction and options.calibration == "model":
        notices.append(
            f"Only {known} patients{in_effect(study.rows)} have a known time, for {size} parameters of the "
            "outcome model, so intervals are likely to cover less than their level. Use a simpler formula, "
            "correction=True or a conformal method."
        )
    by_mean = options.scoring.kind.centre_name == "mean"
    if by_mean and solution.laws.outcome.lacks_mean(study.rows.z, study.rows.x):
        notices.append(
            "At its fitted power the outcome model has no finite mean, so the centre is the mean without "
            "the remotest part of the upper tail. Use score='rank', whose centre is the median."
        )
    return notices


def solution_notices(solution: Solution) -> list[str]:
    notice = (
        f"The doubly robust estimate of the outcome model {solution.gave_way}, so beta='likelihood' was "
        "used. That leans on the time-to-event model, which prescco_ppl.diagnose checks."
    )
    return [notice] if solution.gave_way else []
