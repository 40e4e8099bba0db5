"""The report's section for each question: with follow-up, today, and given earlier visits."""

from collections.abc import Mapping

import numpy as np

from .._data.schema import Table
from .._data.visits import without_process
from .._errors import FAILURES
from .._files.messages import shareable
from .._fit.fit import Fit, relative
from .._fit.intervals import Intervals, rule_of
from .._fit.prescco import PresccoRule
from .._fit.rule import Rule
from .._text import figure
from . import findings
from .lookup import lookup_section, today_lookup
from .markup import Section, grid, section, tag
from .reference import rounded_reference, stand_ins
from .wording import Wording

At = Mapping[str, object]

_TODAY = "Patients seen today"
_MOST_EARLIER = 3


def _today(rule: Rule, table: Table, at: At, words: Wording) -> tuple[str, Section]:
    """The sentence of an example, and the section."""
    reference = rounded_reference(rule.fitted, table, at)
    text = (
        "Use these ranges for a patient who has no follow-up yet. They allow for every time to the event "
        "that is likely for such a patient, and so are usually wider than those that know the follow-up."
    )
    charts = findings.charts(rule, table, reference, at, _TODAY, words)
    parts = tag("p", text), *charts, today_lookup(rule, table, reference, at, words)
    return findings.today_example(rule, table, reference, words), section(_TODAY, *parts, unfolded=True)


def _history_section(rule: Rule, table: Table, population: Rule | None) -> Section:
    """How the ranges narrow as visits accumulate."""
    text = (
        "Each visit is judged given the same patient's earlier ones, so an atypical value is a surprise "
        "for that patient. Such ranges come from predict or the calculator."
    )
    if population is not None:
        text += (
            " The charts and tables on this page answer the other question: what is typical of such patients."
        )
    if table.y is None:
        return section("Earlier visits", tag("p", text), unfolded=True)
    own = rule.predict_table(table)
    columns = {"atypical": own["atypical"].to_numpy(float)}
    if rule.options.side == "both":
        columns["mean width"] = (own["upper"] - own["lower"]).to_numpy()
        if population is not None:
            plain = population.predict_table(without_process(rule.fitted.setting.schema, table))
            columns["without history"] = (plain["upper"] - plain["lower"]).to_numpy()
    earlier, lines = np.minimum(own["earlier_visits"].to_numpy(), _MOST_EARLIER), []
    for count in np.unique(earlier):
        rows = earlier == count
        share, *widths = (float(values[rows].mean()) for values in columns.values())
        name = f"{count}" + " or more" * int(count == _MOST_EARLIER)
        lines.append([name, f"{rows.sum():,}", f"{share:.1%}", *(figure(width, 3) for width in widths)])
    return section(
        "Earlier visits",
        tag("p", text),
        grid(["earlier visits", "rows", *columns], lines, "numbers"),
        unfolded=True,
    )


def answer_sections(
    result: Intervals, table: Table, at: At, words: Wording
) -> tuple[list[str], list[Section]]:
    """The sentences of an example, and the sections, drawn for the patients of `table`."""
    rule, parts = rule_of(result), []
    if result.history:
        try:
            population = relative(result, "population") if isinstance(result, Fit) else None
        except FAILURES:
            population = None
        parts.append(_history_section(rule, table, None if population is None else rule_of(population)))
        if population is not None:
            table = without_process(rule.fitted.setting.schema, table)
            result, rule = population, rule_of(population)
    if rule.options.scoring.blind:
        example, part = _today(rule, table, at, words)
        return [example], [*parts, part]
    reference = rounded_reference(rule.fitted, table, at)
    heading = f"{'Centiles' if isinstance(rule, PresccoRule) else 'Intervals'} against time"
    examples = [findings.example(rule, table, reference, words)]
    parts += [
        section(heading, *findings.charts(rule, table, reference, at, heading, words), unfolded=True),
        lookup_section(rule, table, reference, at, words),
    ]
    if isinstance(result, Fit):
        try:
            today = rule_of(relative(result, "today"))
            assert isinstance(today, PresccoRule)
            lacks_entry = today.fitted.setting.schema.entry is not None and table.entry is None
            example, part = _today(today, stand_ins(today) if lacks_entry else table, at, words)
            examples.append(example)
        except FAILURES as error:
            text = f"There are no ranges for them. {shareable(str(error))}"
            part = section(_TODAY, tag("p", text), unfolded=True)
        parts.append(part)
    return examples, parts
