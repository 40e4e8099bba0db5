"""`prescco_ppl.report`."""

import os
from typing import Any

from .._data.atomic import write_atomically
from .._data.schema import Table, encode
from .._diagnostics.diagnosis import diagnose
from .._errors import DataError
from .._fit.fit import Fit
from .._fit.intervals import Intervals, rule_of
from .._study.describe import setting_lines
from .._version import __version__
from . import sections
from .markup import facts, page, section, tag

_CREDIT = f"Written by prescco_ppl {__version__}. PRESCCO is the method of Han, Ma, Marder and Garcia."


def render(result: Intervals, given: Table | None, title: str | None = None) -> str:
    """The page, showing the patients `given` or else a fit's own."""
    description, own = rule_of(result).describe(), rule_of(result).table
    table = own if given is None else given
    diagnosis = diagnose(result) if isinstance(result, Fit) and own else None

    setting = {label for label, _ in setting_lines(rule_of(result).fitted)} - {"patients", "horizon"} | {
        "estimation"
    }
    headline = [line for line in description.lines if line[0] not in setting]
    parts = [
        tag("h1", title or description.title),
        *([tag("p", description.title)] if title else []),
        facts(headline + ([("checks", sections.diagnosis_line(diagnosis))] if diagnosis else [])),
        *(tag("p", notice, kind="notice") for notice in description.notices),
    ]
    if table is None:
        text = (
            "This result does not hold the study's rows. Pass data= to see the patients and their intervals."
        )
        parts.append(section("Data", tag("p", text)))
    else:
        parts += [sections.band_section(result, table), sections.data_section(result, table, given is None)]
    parts.append(section("Models", facts(line for line in description.lines if line[0] in setting)))
    if isinstance(result, Fit):
        parts.append(sections.estimates_section(result))
    if diagnosis:
        parts.append(sections.diagnostics_section(diagnosis))
    else:
        text = (
            "Not checked. Diagnostics need a PRESCCO fit with the study's rows, not a saved or conformal one."
        )
        parts.append(section("Diagnostics", tag("p", text)))
    return page(title or description.title, *parts, tag("footer", _CREDIT))


def report(
    fit: Intervals, path: str | os.PathLike[str], *, data: Any = None, title: str | None = None
) -> None:
    """Write one self-contained HTML page: the result, band plot, data, models, estimates and diagnostics.

    Parameters
    ----------
    fit
        The result of `fit`. That of `load` or `conformal` gives a page without diagnostics.
    path
        The file to write. An existing one is replaced in one step.
    data
        The patients to summarise and plot, with their outcomes. By default, those of a fit's own study; a
        loaded or conformal result shows none.
    title
        The page's heading.
    """
    schema = rule_of(fit).fitted.setting.schema
    table = None if data is None else encode(schema, data, outcome="required")
    if table is not None and not len(table.w):
        raise DataError("data has no rows. The report needs at least one.")
    write_atomically(path, render(fit, table, None if title is None else str(title)))
