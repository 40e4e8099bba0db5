"""The numbers from which predictor.js answers as a fit does."""

import json
from dataclasses import asdict
from functools import partial
from typing import Any

from scipy.interpolate import PchipInterpolator

from ..._errors import ModelError, warn
from ..._estimation.cutoffs.centiles import CentileTable
from ..._failures import FAILURES
from ..._fit.fit import Fit, prescco_rule, relative
from ..._models.tails import POINTS
from ..._models.warped_law import WarpedLaw
from ..._numerics.special import unit_gauss_legendre
from ..._study.ranges import latest_first_visit
from .laws import translated
from .script import shortened

Json = dict[str, Any]
json_of = partial(json.dumps, separators=(",", ":"), default=lambda array: array.tolist())


def _table(table: CentileTable) -> Json:
    slopes = PchipInterpolator(at := table.residuals, table.scores)(at, 1)
    return {"at": at, "scores": shortened(table.scores, 9), "slopes": shortened(slopes, 7)}


def _predictor(fit: Fit, laws: dict[str, int]) -> Json:
    rule = prescco_rule(fit, "calculator")
    fitted, score, setting = rule.fitted, rule.fitted.score, rule.fitted.setting
    schema, outcome, history = setting.schema, score.outcome, fitted.history
    if fit.score not in ("rank", "residual") or score.centre not in ("conditional", "observed", "today"):
        raise ModelError(
            f"A calculator cannot compute the {fit.score} score about the {score.centre} centre."
        )
    sources = (
        translated(outcome, "outcome model", *(["mean"] if fit.score == "residual" else [])),
        translated(score.time, "time-to-event model", "bounds"),
    )
    predictor = {
        "laws": [laws.setdefault(source, len(laws)) for source in sources],
        "names": {role: getattr(schema, role) for role in ("outcome", "time", "entry", "visit")},
        # A number's fill may be one patient's value, so it is rounded.
        "columns": [
            asdict(c) | {"fill": c.fill if c.values or not c.fill else float(f"{c.fill:.6g}")}
            for c in schema.covariates
            if not c.derived
        ],
        "ranges": [setting.ranges.get(name, (0, 1)) for name in (schema.outcome, schema.time)],
        "score": fit.score,
        "centre": score.centre,
        "horizon": setting.horizon,
        "dropoutHazard": setting.model.dropout_hazard or 1.0,
        "zeroTime": setting.rounded_zero_time,
        "quadrature": unit_gauss_legendre(POINTS),
        "recording": asdict(outcome.recording) | {"discrete": outcome.is_discrete},
        "warp": outcome.warp._asdict() if isinstance(outcome, WarpedLaw) else None,
        "limits": setting.scope.limits,
        "groups": [*map(asdict, fitted.grouping.groups)],
        "tables": [*map(_table, rule.results.centile_tables)],
        "cutoffs": rule.options.cutoffs(rule.results.reaches),
        "shifts": fitted.shifts,
        "history": history and vars(history) | {"surprises": [*map(_table, history.surprises)]},
        "population": None,
    }
    if schema.process is not None:
        predictor["process"] = asdict(schema.process)
        predictor["latestFirst"] = latest_first_visit(setting.ranges, schema)
        try:
            predictor["population"] = _predictor(relative(fit, "population"), laws)
        except FAILURES as error:
            warn(f"The page does not say what is typical of the population. {error}")
    return predictor


def fits_of(fit: Fit) -> dict[str, Fit]:
    """The fit for "followed" patients and for those seen "today", or whichever of them there is."""
    rule = prescco_rule(fit, "calculator")
    fits = {} if rule.options.scoring.blind else {"followed": fit}
    try:
        return fits | {"today": relative(fit, "today")}
    except FAILURES as error:
        if rule.fitted.counts.unfollowed is not None:  # a fit of an earlier release says so only on the page
            warn(f"The page cannot judge a patient seen today. {error}")
        return fits


def predictors_of(fits: dict[str, Fit], laws: dict[str, int]) -> Json:
    """Each fit's predictor, though today's holds only what differs. `laws` numbers each distinct law."""
    found = {question: _predictor(fit, laws) for question, fit in fits.items()}
    if len(found) == 2:
        followed, today = found.values()
        found["today"] = {name: own for name, own in today.items() if json_of(own) != json_of(followed[name])}
    return found
