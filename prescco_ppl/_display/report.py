"""`prescco_ppl.report`."""

import os
from collections.abc import Mapping
from importlib import resources

from .._data.frames import Data
from .._data.schema import Table
from .._diagnostics.diagnosis import shareable_diagnosis
from .._errors import ModelError
from .._files.atomic import write_atomically
from .._files.messages import shareable
from .._fit.fit import Fit
from .._fit.intervals import Intervals, rule_of
from .._fit.prescco import PresccoRule
from .._progress import reported
from . import findings, sections
from .answers import answer_sections
from .markup import CREDIT, facts, page, section, tag
from .reference import patients_to_show, stand_ins
from .wording import Texts, Wording

_NO_ROWS = "This result does not hold the study's rows. Pass data= to see the patients and their intervals."
_UNCHECKED = (
    "Not checked. Diagnostics need a PRESCCO fit with the study's rows, not a saved or conformal one."
)


def render(
    result: Intervals,
    given: Table | None,
    title: str | None,
    at: Mapping[str, object],
    atypical: bool,
    words: Wording,
) -> str:
    """The page, showing the patients `given` or else a fit's own."""
    rule = rule_of(result)
    description, schema = rule.describe(), rule.fitted.setting.schema
    table = rule.table if given is None else given
    if atypical and table is None:
        raise ModelError("This result does not hold its patients. To list the atypical ones, pass data=.")
    drawn = stand_ins(rule) if table is None and isinstance(rule, PresccoRule) else table
    examples, parts = ([], []) if drawn is None else answer_sections(result, drawn, at, words)
    found = [*findings.purpose(rule, words), findings.study_size(rule, words)]
    if table is None:
        parts.append(section("Data", tag("p", _NO_ROWS)))
    else:
        intervals = rule.predict_table(table)
        found.append(findings.atypical_count(rule, table, intervals, given is None))
        parts += [findings.atypical_section(rule, table, intervals, words)] if atypical else []
        parts.append(sections.data_section(rule, table, given is None, words))
    parts.append(section("Models", tag("p", description.title), facts(description.lines)))
    if isinstance(result, Fit) and isinstance(rule, PresccoRule):
        parts += sections.curves_sections(rule)
        parts += [] if (tried := result.selection) is None else [sections.selection_section(tried)]
        parts.append(sections.estimates_section(result))
    diagnosis = shareable_diagnosis(result) if isinstance(result, Fit) and rule.table else None
    parts.append(
        sections.diagnostics_section(diagnosis) if diagnosis else section("Diagnostics", tag("p", _UNCHECKED))
    )
    summary = tag(
        "section",
        tag("h2", "What was found"),
        *(tag("p", text) for text in examples),
        *(sections.diagnosis_lines(diagnosis) if diagnosis else []),
        *(tag("p", shareable(notice), kind="notice") for notice in description.notices),
        *(tag("p", text) for text in found),
        kind="found",
    )
    heading = title or f"Expected range of {words.label(schema.outcome)}"
    style = (resources.files(__package__) / "style.css").read_text("utf-8")
    contents = tag("nav", tag("strong", "Contents"), *(part.link() for part in parts))
    body = tag("h1", heading), summary, contents, *(part.html() for part in parts), tag("footer", CREDIT)
    return page(heading, *body, style=style)


@reported("Writing the report")
def report(
    fit: Intervals,
    path: str | os.PathLike[str],
    *,
    data: Data | None = None,
    title: str | None = None,
    at: Mapping[str, object] | None = None,
    atypical: bool = False,
    labels: Texts = None,
    units: Texts = None,
) -> None:
    """Write one self-contained HTML page: the answer and any warning, the charts, and then the analysis.

    Parameters
    ----------
    fit
        The result of `fit` or `auto`. That of `load` or `conformal` gives a page without diagnostics.
    path
        The file to write. An existing one is replaced in one step.
    data
        The patients to summarise and plot, with their outcomes. By default, those of a fit's own study; a
        loaded or conformal result shows none.
    title
        The page's heading.
    at
        Covariates of the reference patient, for whom the chart and the table are made. The rest take a round
        value near their median, or their commonest level. None leaves an optional one blank.
    atypical
        Whether to list the atypical patients, by their index and with their values. Otherwise the page names
        no patient.
    labels, units
        What to show in place of a column's name, and its unit, by the column's name. The analyst's sections
        keep the names that the formulas use.
    """
    fitted = rule_of(fit).fitted
    fitted.setting.refuse_named_patients()
    table = None if data is None else patients_to_show(fitted, data)
    if atypical not in (True, False):
        raise ModelError(f"atypical must be True or False, not {atypical!r}.")
    title, words = None if title is None else str(title), Wording.of(fitted.setting.schema, labels, units)
    write_atomically(path, render(fit, table, title, at or {}, atypical, words))
