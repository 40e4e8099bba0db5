"""The report's lookup tables: the expected range and the centiles, at round times."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from .._arrays import Floats
from .._data.schema import Table
from .._fit.prescco import PresccoRule
from .._fit.rule import Columns, Rule
from .charts import CENTILES
from .markup import Html, Section, grid, section, tag
from .reference import describe_patient, group_covariates, number_text, reference_patient
from .today import Across
from .wording import Wording

_MOST_PROFILES = 6
_STATUSES = {False: "Had the event at this time", True: "No event by this time (censored)"}


def outcome_texts(rule: Rule, values: Floats) -> list[str]:
    """Format outcomes with the decimals of their step, or else to about a hundredth of their spread.

    A value near zero gets up to one more decimal. One that many patients share is written exactly.
    """
    recording, finite = rule.fitted.laws.outcome.recording, values[np.isfinite(values)]
    if recording.step or recording.listed:
        places = max((len(f"{value:.6f}".rstrip("0").partition(".")[2]) for value in finite), default=0)
        return [f"{value:.{places}f}" for value in values]
    spread = float(np.ptp(finite) or np.abs(finite).max() or 1.0) if len(finite) else 1.0
    units = np.clip(np.abs(values) / 10, spread / 1000, spread / 100)
    return [
        number_text(value)
        if value in recording.piles
        else f"{value:z.{max(0, math.ceil(-math.log10(unit)))}f}"
        for value, unit in zip(values, units, strict=True)
    ]


def range_text(rule: Rule, bounds: Columns, row: int) -> str:
    ends = np.array([bounds[name][row] for name in ("lower", "center", "upper")])
    lower, _, upper = outcome_texts(rule, ends)
    if np.isinf(ends[0]):
        return "any value" if np.isinf(ends[2]) else f"at most {upper}"
    return f"at least {lower}" if np.isinf(ends[2]) else f"{lower} to {upper}"


def _round_values(low: float, high: float, most: int) -> Floats:
    return np.array(
        [float(number_text(t)) for t in MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high)]
    )


def round_times(rule: Rule, table: Table) -> Floats:
    """Round times before the horizon. They lie strictly within the rows' own, where models are defined."""
    setting = rule.fitted.setting
    rows = setting.rows(table)
    low = max(rows.x.min(), rule.fitted.laws.time.bounds(rows.thinned(256).z)[0].max())
    high = max(rows.x.max(), low)
    if setting.horizon is not None and setting.zero_time is not None:
        low, high = 0.0, min(setting.horizon, setting.ranges.get(setting.schema.time, (0, np.inf))[1])
    times = _round_values(low, high, 10)
    inside = times[(times > low) & (times < high)]
    return inside if len(inside) else np.array([low])


def patient_table(z: Floats, times: Floats, censored: bool) -> Table:
    count = len(times)
    return Table(pd.RangeIndex(count), None, times, np.full(count, not censored), np.tile(z, (count, 1)))


def _table(rule: Rule, patients: Table, column: str, names: list[str], title: str) -> Html:
    rows, group = rule.checked_rows(patients)
    bounds, headings = rule.bounds(rows, group), [f"{centile}th" for centile in CENTILES]
    if isinstance(rule, PresccoRule):
        values = rule.quantiles(rows, group, np.array(CENTILES) / 100)
        cells = [outcome_texts(rule, row) for row in values]
    else:
        ends = np.column_stack([bounds[name] for name in ("center", "lower", "upper")])
        cells, headings = [outcome_texts(rule, row)[:1] for row in ends], ["center"]
    lines = ([name, range_text(rule, bounds, k), *cells[k]] for k, name in enumerate(names))
    headings = [column, "expected range", *headings]
    return tag("div", tag("h4", title), grid(headings, lines, "numbers lookup"))


def _profiles(
    rule: Rule, reference: Mapping[str, object], at: Mapping[str, object]
) -> list[dict[str, object]]:
    """Return the patients who get a lookup table: the reference patient in each group of `by`.

    Categorical covariates are varied too, as long as the tables stay few.
    """
    profiles = group_covariates(rule.fitted, at) or [{}]
    for c in rule.fitted.setting.schema.inputs:
        choices = () if c.name in {*at, *profiles[-1]} else c.levels or c.values or ()
        if 0 < len(profiles) * len(choices) <= _MOST_PROFILES:
            profiles = [profile | {c.name: choice} for profile in profiles for choice in choices]
    return [{**reference, **profile} for profile in profiles]


def lookup_section(
    rule: Rule, table: Table, reference: Mapping[str, object], at: Mapping[str, object], words: Wording
) -> Section:
    setting, times, parts = rule.fitted.setting, round_times(rule, table), []
    time, outcome = words.heading(setting.schema.time), words.heading(setting.schema.outcome)
    names = [number_text(time) for time in times]
    if setting.horizon is not None and rule.fitted.counts.beyond:
        times, names = np.append(times, setting.horizon), [*names, f"{setting.horizon:.4g}+"]
    for profile in _profiles(rule, reference, at):
        z = reference_patient(rule.fitted, table, profile)
        pair = tag(
            "div",
            *(
                _table(rule, patient_table(z, times, censored), time, names, title)
                for censored, title in _STATUSES.items()
            ),
            kind="pair",
        )
        parts.append(
            tag(
                "div",
                tag("h3", describe_patient(setting.schema, z, words)) if len(z) else "",
                pair,
                kind="profile",
            )
        )
    text = f"Find the patient's status and follow-up time, and read off the expected {outcome}."
    if setting.schema.covariates:
        text += " Each table holds only for the covariates above it."
    return section("Lookup table", tag("p", text), *parts)


def today_lookup(
    rule: Rule, table: Table, reference: Mapping[str, object], at: Mapping[str, object], words: Wording
) -> Html:
    """The tables for patients seen today, which run along some other column than the time."""
    across, parts = Across.of(rule.fitted, table), []
    low, high = across.values.min(), across.values.max()
    places = _round_values(low, high, 6)
    places = places[(places >= low) & (places <= high)] if across.name else np.zeros(1)
    names = [number_text(place) if across.name else "any" for place in places]
    for profile in _profiles(rule, reference, at):
        z = reference_patient(rule.fitted, table, profile)
        parts.append(
            _table(
                rule,
                across.patients(z, places),
                words.heading(across.name or "patient"),
                names,
                across.describe(z, words),
            )
        )
    return tag("div", *parts, kind="pair")
