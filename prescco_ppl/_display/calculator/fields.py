"""What the page asks for: each column's name, and its choices or the numbers that it serves."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np

from ..._data.events import without_codes
from ..._errors import ModelError
from ..._fit.prescco import PresccoRule
from ..._study.ranges import Pair
from ..._study.reasons import outcome_codes
from ..._study.sites import site_columns
from ..reference import covariate_values
from ..wording import CLINIC, Wording
from .predictors import Json

_FEW = 6  # a number with so few values is chosen from a list


def _checked(ranges: Mapping[str, Pair], numbers: list[str]) -> dict[str, Pair]:
    if set(ranges) - set(numbers):
        raise ModelError(
            f"ranges must map some of {numbers} to a lowest and a highest value, not {ranges!r}."
        )
    for name, pair in ranges.items():
        ends = list(pair) if isinstance(pair, tuple | list | np.ndarray) else []
        finite = all(isinstance(end, Real) and math.isfinite(end) for end in ends)
        if not (len(ends) == 2 and finite and ends[0] < ends[1]):
            raise ModelError(f"The range of {name!r} must be two numbers, the lower first, not {pair!r}.")
    return {name: (float(low), float(high)) for name, (low, high) in ranges.items()}


def fields_of(
    rule: PresccoRule, wording: Wording, ranges: Mapping[str, Pair], at: Mapping[str, object]
) -> Json:
    """Describe the outcome, the covariates, the time, the event and any entry, as form.js reads them."""
    fitted, setting = rule.fitted, rule.fitted.setting
    schema, scope, fixed = setting.schema, setting.scope, covariate_values(fitted, at)
    covariates, numbers, sites = {}, [schema.time], site_columns(fitted.laws)
    marks = {c.marks: c for c in schema.covariates if c.marks}
    for column, (covariate, seen) in enumerate(zip(schema.inputs, rule.results.probes.z.T, strict=False)):
        name, mark = covariate.name, marks.get(covariate.name)
        optional = mark is not None and mark.values != (0,)
        choices = covariate.levels or covariate.values or sites.get(column)
        if name == fitted.grouping.by and not choices:
            choices = tuple(group.value for group in fitted.grouping.groups)
        own: Json = {"choices": choices, "optional": optional, "steady": name in scope.steady}
        if mark and fixed.get(mark.name):
            if not optional:
                raise ModelError(f"at leaves {name!r} blank, which it never was in the study. Give a value.")
            own |= {"choices": [], "fixed": True}
        elif name in fixed:
            value = covariate.levels[int(fixed[name])] if covariate.levels else fixed[name]
            own |= {"choices": [value], "fixed": True, "optional": False}
            own["options"] = [(CLINIC, CLINIC)] if name in wording.clinic else None
        elif not choices:
            numbers.append(name)
            if name not in (*ranges, schema.visit) and 1 < len(values := np.unique(seen)) <= _FEW:
                own["choices"] = values
        covariates[name] = own
    entry = None if schema.entry in covariates else schema.entry
    given = _checked(ranges, [*numbers, entry] if entry else numbers)

    def field(name: str) -> Json:
        served = given.get(name, scope.served.get(name, (-math.inf, math.inf)))
        words = {"name": name, "label": wording.labels.get(name), "unit": wording.unit(name)}
        return words | {"study": setting.ranges.get(name, served), "served": served}

    doubts = {"slips": outcome_codes(fitted), "filled": schema.filled, "strict": not setting.inferred}
    return {
        "field": field(schema.outcome) | doubts,
        "covariates": [field(name) | own for name, own in covariates.items()],
        "time": field(schema.time),
        "event": field(schema.event) | {"values": [*map(str, without_codes(schema.event_values))]},
        "entry": entry and field(entry),
        "side": rule.options.side,
    }
