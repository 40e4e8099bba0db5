"""What a report's reader sees first: the findings in plain words, the chart, and the atypical patients."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._data.schema import Table
from .._fit.prescco import PresccoRule
from .._fit.rule import Rule
from .._text import percent
from .charts import draw_band, draw_centiles
from .lookup import patient_table, range_text, round_times
from .markup import Html, Section, grid, picture, section, tag
from .panels import Chart
from .reference import describe_patient, group_covariates, number_text, reference_patient, value_text
from .today import Across
from .wording import Wording

_MOST_LISTED = 2000
_SIDES = {"both": "outside", "lower": "below", "upper": "above"}


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _centile_text(centile: float) -> str:
    return "< 0.1" if centile < 0.05 else "> 99.9" if centile > 99.95 else f"{centile:.1f}"


def size_text(rule: Rule, table: Table) -> str:
    if rule.fitted.setting.schema.cluster is None:
        return f"{len(table.w):,} patients"
    patients = "" if table.cluster is None else f" from {len(np.unique(table.cluster)):,} patients"
    return f"{len(table.w):,} rows{patients}"


def purpose(rule: Rule, words: Wording) -> list[str]:
    schema, options = rule.fitted.setting.schema, rule.options
    time = words.labels.get(schema.time) or f"follow-up time ({schema.time})"
    known = [schema.entry] if options.scoring.blind else [time, "status"]
    known += [*(c.name for c in schema.inputs), *["earlier visits"] * options.history]
    inputs = _listed(
        [*map(words.label, dict.fromkeys(filter(None, known)))] or ["being free of the event today"]
    )
    share = "at least " * (rule.fitted.laws.outcome.recording.ties) + percent(options.level)
    where = "" if options.by is None else f", in each group of {words.label(options.by)}"
    optional = [words.label(c.name) for c in schema.inputs if c.fill is not None]
    gaps = (
        f" A patient with no value of {' or '.join(optional)} gets a range too, which holds if such gaps "
        "arise as they did in the study."
    )
    return [
        f"Each patient has an expected range for {words.label(schema.outcome)}, which follows from their "
        f"{inputs}. The ranges are made to hold {share} of patients like those in the study{where}. A value "
        f"{_SIDES[options.side]} its range is called atypical, which is no diagnosis." + gaps * bool(optional)
    ]


def _expected(rule: Rule, patients: Table, row: int, words: Wording) -> str:
    text = range_text(rule, rule.bounds(*rule.checked_rows(patients)), row)
    return words.amount(rule.fitted.setting.schema.outcome, text) if text[-1].isdigit() else text


def example(rule: Rule, table: Table, reference: Mapping[str, object], words: Wording) -> str:
    """The reference patient's range, at an early and a late time."""
    schema, times = rule.fitted.setting.schema, round_times(rule, table)
    z, times = reference_patient(rule.fitted, table, reference), np.unique(times[[0, -1]])
    event, censored = (patient_table(z, times, flag) for flag in (False, True))
    first, *later = (words.equation(schema.time, number_text(time)) for time in times)
    who = f"a patient with {describe_patient(schema, z, words)}" if len(z) else "a patient"
    text = f"For {who}, the expected range of {words.label(schema.outcome)} is "
    text += f"{_expected(rule, event, 0, words)} if the event came at {first}"
    text += "".join(f", and {_expected(rule, event, 1, words)} if it came at {time}" for time in later)
    text += f". If they were last seen without the event at {first}"
    return f"{text}, it is {_expected(rule, censored, 0, words)}."


def today_example(rule: Rule, table: Table, reference: Mapping[str, object], words: Wording) -> str:
    across, z = Across(rule.fitted, table, None), reference_patient(rule.fitted, table, reference)
    who = f"a patient with {described}" if (described := across.describe(z, words)) else "a patient"
    outcome = words.label(rule.fitted.setting.schema.outcome)
    expected = _expected(rule, across.patients(z, np.zeros(1)), 0, words)
    return f"Seen today, with no follow-up yet, {who} is expected to have {outcome} of {expected}."


def study_size(rule: Rule, words: Wording) -> str:
    counts, setting = rule.fitted.counts, rule.fitted.setting
    size = f"{counts.n:,} patients. Of these"
    if setting.schema.cluster is not None:
        size = f"{counts.patients:,} patients, in {counts.n:,} rows. Of the rows"
    parts, before = [f"{counts.events:,} had the event", f"{counts.censored:,} were censored"], ""
    if setting.horizon is not None:
        horizon = words.equation(setting.schema.time, f"{setting.horizon:.4g}")
        before = (
            f" before the horizon, {horizon}. The other "
            f"{counts.beyond:,} were followed that far, and are treated alike whatever came later"
        )
    return f"The study has {size}, {_listed(parts)}{before}."


def atypical_count(rule: Rule, table: Table, intervals: pd.DataFrame, own: bool) -> str:
    atypical = intervals["atypical"].to_numpy()
    y = rule.fitted.setting.rows(table).y
    count, below = int(atypical.sum()), int((y < intervals["lower"].to_numpy()).sum())
    share = f"{atypical.mean():.1%}"
    if table.weight is not None:
        share += f", or {np.average(atypical, weights=table.weight):.1%} by weight"
    whose = (
        f"the study's {size_text(rule, table)}"
        if own
        else f"the {size_text(rule, table)} given for this report"
    )
    text = f"Of {whose}, {count:,} ({share}) {'is' if count == 1 else 'are'} atypical"
    text += f": {below:,} below their range and {count - below:,} above it." if count else "."
    return text + " A value equal to a bound is typical." * (rule.fitted.laws.outcome.recording.ties)


def charts(
    rule: Rule,
    table: Table,
    reference: Mapping[str, object],
    at: Mapping[str, object],
    heading: str,
    words: Wording,
) -> list[Html]:
    """One plot, or one for each group if the cut-offs depend on a covariate, and the caption."""
    grouping, centiles = rule.fitted.grouping, isinstance(rule, PresccoRule)
    references: list[Mapping[str, object]] = [
        {**reference, **own}
        for own, group in zip(group_covariates(rule.fitted, at), grouping.groups, strict=False)
        if group.among(table.z).any()
    ]
    text = "The shaded band is the expected range" + ", and the lines are centiles" * centiles
    text += ", for the patient named above the plot." if reference else "."
    if table.y is not None:
        each = "patient" if rule.fitted.setting.schema.cluster is None else "row"
        text += f" Each point is a {each}" + ", moved to where it would stand with those covariates" * bool(
            reference
        )
        text += ". Crosses are atypical." + " A point's area follows its weight." * (table.weight is not None)
    draw = draw_centiles if centiles else draw_band
    drawn = [Chart.of(rule, table, one, words) for one in references or [reference]]
    return [
        *(picture(draw(chart), heading, draw(chart, True)) for chart in drawn),
        tag("p", text, kind="caption"),
    ]


def atypical_section(rule: Rule, table: Table, intervals: pd.DataFrame, words: Wording) -> Section:
    schema, marked = rule.fitted.setting.schema, np.flatnonzero(intervals["atypical"])
    assert table.y is not None
    if not len(marked):
        return section("Atypical patients", tag("p", "There are none."))
    columns = {name: intervals[name].to_numpy() for name in intervals.columns}
    ranked, followed = "centile" in columns, not rule.options.scoring.blind
    order = np.argsort(-np.abs(columns["z_score" if ranked else "residual"][marked]), kind="stable")

    def line(k: int, y: float) -> list[str]:
        values = map(value_text, schema.inputs, schema.given(table.z[k]))
        return [
            str(table.index[k]),
            f"{y:.6g}",
            "below" if y < columns["lower"][k] else "above",
            range_text(rule, columns, k),
            *([_centile_text(columns["centile"][k])] if ranked else []),
            *[f"{table.w[k]:.4g}", "event" if table.event[k] else "censored"] * followed,
            *values,
        ]

    headings = ["row", words.heading(schema.outcome), "side", "expected range", *["centile"] * ranked]
    headings += [words.heading(schema.time), "status"] * followed
    text = f"The {len(marked):,} atypical rows, the most unusual first."
    text += f" Only the first {_MOST_LISTED:,} are listed." * (len(marked) > _MOST_LISTED)
    lines = (line(k, table.y[k]) for k in marked[order[:_MOST_LISTED]])
    return section(
        "Atypical patients",
        tag("p", text),
        grid([*headings, *(words.heading(c.name) for c in schema.inputs)], lines),
    )
