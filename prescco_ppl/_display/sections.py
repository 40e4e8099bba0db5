"""The report's sections for the analyst: data, models, estimates and diagnostics."""

import re
from html import escape

import numpy as np
import pandas as pd

from .._arrays import Floats, Integers
from .._data.events import without_codes
from .._data.extremes import rounded_range
from .._data.schema import Table
from .._diagnostics.diagnosis import Check, Diagnosis
from .._errors import ConvergenceError
from .._files.messages import shareable
from .._fit.curves import curves_of
from .._fit.fit import Fit
from .._fit.prescco import PresccoRule
from .._fit.rule import Rule
from .._study.fitted import Counts
from .._text import figure
from .curves import has_curves, separate_curves
from .findings import size_text
from .markup import Html, Section, anchor, grid, numbers, picture, section, tag
from .reference import BLANK
from .wording import Wording

_MOST_CODES = 5  # a number with so few values is counted like a category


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
    if coded or len(distinct) <= _MOST_CODES:
        return _counts([f"{value:.12g}" for value in distinct], counts)
    first, median, third = map(figure, np.quantile(values, [0.25, 0.5, 0.75]))
    low, high = rounded_range(values)
    return f"median {median}; quartiles {first} and {third}; all between {low:.12g} and {high:.12g}"


def data_section(rule: Rule, table: Table, own: bool, words: Wording) -> Section:
    setting, schema = rule.fitted.setting, rule.fitted.setting.schema
    assert table.y is not None
    counts, codes = (
        Counts.of(setting.rows(table), setting),
        ", ".join(map(str, without_codes(schema.event_values))),
    )
    parts = {"event": counts.events, "censored": counts.censored}
    later = ""
    if setting.horizon is not None:
        parts = {f"{name} before the horizon": count for name, count in parts.items()}
        parts["followed to the horizon"] = counts.beyond
        later = f", of whom {table.event.sum() - counts.events:,} had the event then or later" * bool(
            counts.beyond
        )
    rows = [
        (schema.outcome, "outcome", _summarise(table.y)),
        (schema.time, "follow-up time", _summarise(table.w)),
        (
            schema.event,
            "status",
            f"{_counts(list(parts), np.array([*parts.values()]))}{later}. The event is coded {codes}.",
        ),
        *(
            (covariate.name, "covariate", _summarise(column, covariate.levels, bool(covariate.values)))
            for covariate, column in zip(schema.inputs, schema.given(table.z).T, strict=True)
        ),
        *(
            (str(name), role, _summarise(values))
            for name, role, values in (
                (schema.weights, "weight", table.weight),
                (schema.entry, "entry", table.entry),
            )
            if values is not None
        ),
    ]
    if rule.options.scoring.blind and not own:  # their follow-up was not read
        del rows[1:3]
    text = f"The {size_text(rule, table)} {'of the study' if own else 'given for this report'}."
    if schema.cluster or table.weight is not None:
        text += " Each row counts once here."
    named = {name: f"{name}: " * (words.label(name) != name) + words.heading(name) for name, *_ in rows}
    lines = ((named[name], *cells) for name, *cells in rows)
    return section("Data", tag("p", text), grid(["column", "role", "values"], lines))


def _breakable(text: str) -> Html:
    """A family and its formula, between which a line may end."""
    return Html("<wbr>".join(map(escape, re.split(r"(?<=\w\()(?=')", text))))


def _cell(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else ""
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.0f}" if value.is_integer() else f"{value:.1f}"
    return "" if value is None else _breakable(shareable(str(value)))


def selection_section(candidates: pd.DataFrame) -> Section:
    text = "The models were chosen from these candidates. Within a role, a lower criterion is better."
    headings = [str(name).replace("_", " ") for name in candidates.columns]
    rows = ([_cell(value) for value in row] for row in candidates.itertuples(index=False))
    return section("Choice of models", tag("p", text), grid(headings, rows, "cards candidates"))


def estimates_section(fit: Fit) -> Section:
    try:
        table = fit.summary().map(figure)
    except ConvergenceError as error:
        return section(
            "Estimates", tag("p", f"These could not be computed. {shareable(str(error))}", kind="notice")
        )
    table.columns = pd.Index(["estimate", "standard error", "95% lower", "95% upper"])
    return section("Estimates", numbers(table, "parameter"))


def curves_sections(rule: PresccoRule) -> list[Section]:
    """The section on the smooth terms and the learnt transform, if the fit has any."""
    if not has_curves(rule):
        return []
    try:
        curves = curves_of(rule, 0.95)
    except ConvergenceError:  # the section of estimates gives the reason
        curves = curves_of(rule, None)
    text = "Each curve is one term's part in a working model, on the scale of its formula. "
    text += "The bands and bars are 95% confidence intervals at each value. " * bool(
        curves["lower"].notna().any()
    )
    text += "The effective degrees of freedom (edf) are near 0 for a term that the data do not need."
    drawn = (picture(panel, panel.axes[0].get_title()) for panel in separate_curves(rule, curves))
    return [section("Fitted curves", tag("p", text), tag("div", *drawn, kind="curves"))]


def _verdict(word: str) -> Html:
    return tag("span", word, kind=f"verdict {word}")


def _fault(check: Check) -> Html:
    """The first sentence of a test's warning, which says what is amiss, or all of another check's."""
    words, end, _ = check._finding.message.partition("). ")
    text = words + end.strip() if check.p_value is not None else check._finding.message
    return tag("li", tag("strong", f"{check.name.capitalize()}. "), text)


def diagnosis_lines(diagnosis: Diagnosis) -> list[Html]:
    count = len(diagnosis.warnings)
    text = f" {count or 'None'} of the {len(diagnosis.checks)} checks of the models gave a warning. "
    link = tag("a", "Diagnostics", href=f"#{anchor('Diagnostics')}")
    if not count:
        return [tag("p", _verdict("ok"), text)]
    line = tag("p", _verdict("warning"), text, link, " says what is at stake, and what to do.")
    return [line, tag("ul", *map(_fault, diagnosis.warnings))]


def _finding(check: Check) -> str:
    if check.remedy is None:
        return check.message
    return tag("div", f"{check._finding.message} Try", tag("code", check.remedy))


def diagnostics_section(diagnosis: Diagnosis) -> Section:
    plots = (picture(plot, f"{c.name}: {c.message}") for c in diagnosis if (plot := c.plot()) is not None)
    criteria = diagnosis.criteria.astype(object)
    for name in ("log_likelihood", "aic", "bic"):
        criteria[name] = criteria[name].map("{:.1f}".format)
    criteria = criteria.rename(columns={"log_likelihood": "log likelihood", "aic": "AIC", "bic": "BIC"})
    return section(
        "Diagnostics",
        grid(
            ["check", "verdict", "finding"], ((c.name, _verdict(c.verdict), _finding(c)) for c in diagnosis)
        ),
        tag("div", *plots, kind="evidence"),
        tag("h3", "Information criteria"),
        numbers(criteria, "model"),
    )
