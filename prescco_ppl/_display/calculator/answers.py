"""The tables of one page: with follow-up and for today, and under history for the population too."""

from collections.abc import Mapping
from dataclasses import asdict

import numpy as np

from ..._errors import FAILURES, ModelError, warn
from ..._fit.fit import Fit, relative
from ..._fit.intervals import rule_of
from ..._fit.prescco import PresccoRule
from ..._saving.probes import Probes
from ..._study.fitted import FittedModel
from ..._study.ranges import latest_first_visit
from ..today import numbers_of
from .export import Json, export, finite
from .fields import Field, Pair, entry_field


def _tables(fit: Fit, fields: list[Field], probes: Probes, ranges: Mapping[str, Pair]) -> Json:
    rule = rule_of(fit)
    assert isinstance(rule, PresccoRule)
    columns = len(rule.fitted.setting.schema.covariates)
    first = entry_field(rule.fitted, ranges) if rule.options.scoring.blind else fields[0]
    return export(rule, [first, *fields[1 : 1 + columns]], probes.z[:, :columns])


def answers_of(fit: Fit, fields: list[Field], probes: Probes, ranges: Mapping[str, Pair]) -> dict[str, Json]:
    """Under "followed" and "today", the tables of the fit itself ("own") and of its "population".

    A question that the fit cannot answer is left out.
    """
    blind = rule_of(fit).options.scoring.blind
    fits = {"own": fit}
    if fit.history:
        try:
            fits["population"] = relative(fit, "population")
        except FAILURES as error:
            warn(f"The page does not say what is typical of the population. {error}")
    answers: dict[str, Json] = {}
    if not blind:
        answers["followed"] = {name: _tables(one, fields, probes, ranges) for name, one in fits.items()}
    try:
        answers["today"] = {
            name: _tables(relative(one, "today"), fields, probes, ranges) for name, one in fits.items()
        }
    except FAILURES as error:
        if blind or fit.history:
            raise ModelError(str(error)) from None
        if (
            rule_of(fit).fitted.counts.unfollowed is not None
        ):  # a fit of an earlier release says so on the page
            warn(f"The page cannot judge a patient seen today. {error}")
    return answers


def across_of(fitted: FittedModel, fields: list[Field]) -> int | None:
    """Which of a point's columns today's chart runs along, if any is a measurement."""
    free = {field.name: k for k, field in enumerate(fields) if field.asked and not field.choices}
    names = [fitted.setting.schema.visit] if fitted.options.history else numbers_of(fitted)
    return next((free[name] for name in names if name in free), None)


def history_of(fitted: FittedModel, fields: list[Field]) -> Json | None:
    """All that history.js reads."""
    schema = fitted.setting.schema
    if schema.process is None:
        return None
    parts: Json = {name: np.asarray(part).tolist() for name, part in asdict(schema.process).items()}
    return parts | {
        "terms": [finite(*term) for term in schema.process.terms],
        "visit": [field.name for field in fields[1:]].index(str(schema.visit)),
        "served": next(field.served for field in fields if field.derived),
        "latestFirst": finite(latest_first_visit(fitted.setting.ranges, schema))[0],
    }
