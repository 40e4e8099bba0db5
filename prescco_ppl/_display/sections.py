"""The sections of the report."""

import numpy as np
import pandas as pd

from .._data.schema import Table
from .._diagnostics.diagnosis import Diagnosis
from .._errors import ConvergenceError
from .._fit.fit import Fit
from .._fit.intervals import Intervals, rule_of
from .._text import figure
from .charts import plot_band
from .markup import Html, grid, numbers, picture, section, tag

_MOST_CODES = 5  # a number with so few values is counted like a category


def _counts(labels: list[str], counts: np.ndarray) -> str:
    shares = counts / counts.sum()
    return "; ".join(f"{a}: {b:,} ({c:.0%})" for a, b, c in zip(labels, counts, shares, strict=True))


def _summarise(values: np.ndarray, levels: tuple[str, ...] | None = None, coded: bool = False) -> str:
    distinct, counts = np.unique(values, return_counts=True)
    if levels:
        return _counts([levels[int(code)] for code in distinct], counts)
    if coded or len(distinct) <= _MOST_CODES:
        return _counts([f"{value:.12g}" for value in distinct], counts)
    low, first, median, third, high = map(figure, np.quantile(values, np.linspace(0, 1, 5)))
    return f"median {median}; quartiles {first} and {third}; from {low} to {high}"


def data_section(result: Intervals, table: Table, own: bool) -> Html:
    schema = rule_of(result).fitted.setting.schema
    assert table.y is not None
    statuses = _counts(["event", "censored"], np.array([table.event.sum(), (~table.event).sum()]))
    codes = ", ".join(map(str, schema.event_values))
    rows = [
        (schema.outcome, "outcome", _summarise(table.y)),
        (schema.time, "follow-up time", _summarise(table.w)),
        (schema.event, "status", f"{statuses}. The event is coded {codes}."),
        *(
            (covariate.name, "covariate", _summarise(column, covariate.levels, bool(covariate.values)))
            for covariate, column in zip(schema.covariates, table.z.T, strict=True)
        ),
    ]
    whose = "of the study" if own else "given for this report"
    return section(
        "Data",
        tag("p", f"The {len(table.w):,} patients {whose}, before any cut at the horizon."),
        grid(["column", "role", "values"], rows),
    )


def band_section(result: Intervals, table: Table) -> Html:
    """One plot, or one for each group if the half-length depends on a covariate."""
    grouping = rule_of(result).fitted.grouping
    references = [
        {str(grouping.by): label}
        for label, group in zip(grouping.labels, grouping.groups, strict=True)
        if group.column is not None and group.among(table.z).any()
    ]
    text = (
        "The band is the prediction interval of the reference patient named above the plot. Each patient is "
        "drawn at their own distance from the center, so those outside the band are the atypical ones."
    )
    plots = (plot_band(result, table, at=at) for at in references or [{}])
    return section(
        "Intervals against time",
        tag("p", text),
        *(picture(plot, "The prediction interval against time, with the patients") for plot in plots),
    )


def estimates_section(fit: Fit) -> Html:
    try:
        table = fit.summary().map(figure)
    except ConvergenceError as error:
        return section("Estimates", tag("p", f"These could not be computed. {error}", kind="notice"))
    table.columns = pd.Index(["estimate", "standard error", "95% lower", "95% upper"])
    return section("Estimates", numbers(table, "parameter"))


def _verdict(word: str) -> Html:
    return tag("span", word, kind=f"verdict {word}")


def diagnosis_line(diagnosis: Diagnosis) -> Html:
    names = [check.name for check in diagnosis.warnings]
    text = f"{len(names) or 'None'} of the {len(diagnosis.checks)} checks gave a warning"
    detail = f": {', '.join(names)}. See Diagnostics, below." if names else "."
    return tag("span", _verdict("warning" if names else "ok"), f" {text}{detail}")


def diagnostics_section(diagnosis: Diagnosis) -> Html:
    plots = (picture(plot, f"{c.name}: {c.message}") for c in diagnosis if (plot := c.plot()) is not None)
    criteria = diagnosis.criteria.astype(object)
    for name in ("log_likelihood", "aic", "bic"):
        criteria[name] = criteria[name].map("{:.1f}".format)
    criteria = criteria.rename(columns={"log_likelihood": "log likelihood", "aic": "AIC", "bic": "BIC"})
    return section(
        "Diagnostics",
        grid(["check", "verdict", "finding"], ((c.name, _verdict(c.verdict), c.message) for c in diagnosis)),
        tag("div", *plots, kind="evidence"),
        tag("h3", "Information criteria"),
        numbers(criteria, "model"),
    )
