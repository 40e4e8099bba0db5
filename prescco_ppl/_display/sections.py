"""The report's tables for the statistician: the data, the candidate models and the estimates."""

import re

import numpy as np
import pandas as pd

from .._arrays import Floats, Integers
from .._data.extremes import rounded_range
from .._diagnostics.diagnosis import Diagnosis
from .._errors import ConvergenceError
from .._files.messages import shareable
from .._fit.fit import Fit
from .._study.fitted import Counts
from .._text import figure
from .findings import Findings
from .lookup import Listing
from .wording import BLANK, CLINIC

_MOST_CODES = 5  # a number with so few values is counted like a category, if each has many rows
_NOT_OF_CURVES = r"^(?!\w+\.(\w*smooth|edf|\w+_edf|transform)\[)"


def _counts(labels: list[str], counts: Integers) -> str:
    shares = counts / counts.sum()
    return "; ".join(f"{a}: {b:,} ({c:.0%})" for a, b, c in zip(labels, counts, shares, strict=True))


def _summarise(values: Floats, levels: tuple[str, ...] | None = None, coded: bool = False) -> str:
    if (blank := np.isnan(values)).any():
        gaps = f"{BLANK} in {blank.sum():,} ({blank.mean():.0%})"
        return gaps if blank.all() else f"{gaps}. Of the rest, {_summarise(values[~blank], levels, coded)}"
    distinct, counts = np.unique(values, return_counts=True)
    if levels:
        return _counts([levels[int(code)] for code in distinct], counts)
    if coded or len(distinct) <= min(_MOST_CODES, len(values) / 10):
        return _counts([f"{value:.12g}" for value in distinct], counts)
    first, median, third = map(figure, np.quantile(values, [0.25, 0.5, 0.75]))
    low, high = rounded_range(values)
    return f"median {median}; quartiles {first} and {third}; all between {low:.12g} and {high:.12g}"


def data_summary(found: Findings) -> Listing:
    setting, schema, table, words = found.fitted.setting, found.schema, found.shown, found.words
    assert table is not None
    assert table.y is not None
    rows = [(schema.outcome, "outcome", _summarise(table.y))]
    if found.is_study or not found.rule.options.scoring.blind:  # otherwise their follow-up was not read
        counts = Counts.of(setting.rows(table), setting)
        parts = {"event": counts.events, "censored": counts.censored}
        if setting.horizon is not None:
            parts = {f"{name} before the horizon": count for name, count in parts.items()}
            parts["followed to the horizon"] = counts.beyond
        rows.append((schema.time, "follow-up time", _summarise(table.w)))
        rows.append((schema.event, "status", _counts(list(parts), np.array([*parts.values()]))))
    for covariate, column in zip(schema.inputs, schema.given(table.z).T, strict=True):
        summary = _summarise(column, covariate.levels, bool(covariate.values))
        rows.append((covariate.name, "covariate", CLINIC if covariate.name in words.clinic else summary))
    for name, role, values in (
        (schema.weights, "weight", table.weight),
        (schema.entry, "entry", table.entry),
    ):
        if values is not None:
            rows.append((str(name), role, _summarise(values)))
    names = (words.heading(n) if words.label(n) == n else f"{n}: {words.heading(n)}" for n, *_ in rows)
    return Listing(
        "", ["column", "role", "values"], [(n, *row[1:]) for n, row in zip(names, rows, strict=True)]
    )


def history_terms(found: Findings) -> list[tuple[str, str]]:
    """For models that read earlier visits as covariates, the parameters of those terms."""
    derived, lines = [c.name for c in found.schema.covariates if c.derived], []
    for role, law in found.fitted.laws._asdict().items():
        if law and (names := [name for name in law.names if any(term in name for term in derived)]):
            lines.append(
                (f"{role} model, also", ", ".join(dict.fromkeys(re.sub(r"\[\d+\]", "", n) for n in names)))
            )
    return lines


def candidates(selection: pd.DataFrame) -> Listing:
    """Each criterion is set against the chosen model's, since the final fit has an AIC of its own."""
    own = selection["criterion"].where(selection["chosen"]).groupby(selection["role"]).transform("max")
    table = selection.assign(criterion=selection["criterion"] - own)
    table = table.drop(columns=["parameters", "log_likelihood"])

    def cell(value: object) -> str:
        if isinstance(value, bool | np.bool_):
            return "yes" if value else ""
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:z.4g}"
        return "" if value is None else shareable(str(value))

    headings = [name.replace("criterion", "AIC less the chosen").replace("_", " ") for name in table.columns]
    return Listing("", headings, [list(map(cell, row)) for row in table.itertuples(index=False)])


def estimates(fit: Fit) -> Listing | str:
    """The table, or why there is none. A curve's coefficients mean nothing one by one, so are left out."""
    try:
        rows = list(fit.summary().filter(regex=_NOT_OF_CURVES, axis=0).map(figure).itertuples())
    except ConvergenceError as error:
        return shareable(str(error))
    return Listing("", ["parameter", "estimate", "standard error", "95% lower", "95% upper"], rows)


def criteria(diagnosis: Diagnosis) -> Listing:
    rows = [
        (role, f"{likelihood:.1f}", str(size), f"{aic:.1f}", f"{bic:.1f}")
        for role, likelihood, size, aic, bic in diagnosis.criteria.itertuples()
    ]
    return Listing("", ["model", "log likelihood", "parameters", "AIC", "BIC"], rows)
