"""`prescco_ppl.calculator`."""

import json
import os
from collections.abc import Mapping
from html import escape
from importlib import resources
from string import Template

from ..._errors import ModelError
from ..._files.atomic import write_atomically
from ..._fit.fit import Fit
from ..._fit.intervals import rule_of
from ..._fit.prescco import PresccoRule
from ..._progress import reported
from ..._study.fitted import FittedModel
from ..._study.reasons import outcome_codes
from ..._text import percent
from ..markup import CREDIT, Html, page, tag
from ..reference import probes_of
from ..wording import Wording
from .answers import across_of, answers_of, history_of
from .export import remedy
from .fields import Field, entry_field, fields_of
from .form import control, status_control, study_hint, visits_control

_MOST_BYTES = 5_000_000
_SCRIPTS = "recording.js", "lookup.js", "history.js", "numbers.js", "chart.js", "entries.js", "form.js"
_WORDS = {"both": ("", "to"), "lower": ("at least", ""), "upper": ("at most", "")}


def _asset(name: str) -> str:
    return (resources.files(__package__) / name).read_text("utf-8")


def _about(fitted: FittedModel) -> str:
    counts, level = fitted.counts, fitted.options.level
    size = f"{counts.patients:,} patients" + f" ({counts.n:,} records)" * (counts.n != counts.patients)
    most = "up to" if fitted.laws.outcome.recording.ties else "about"
    text = (
        f"The ranges come from a study of {size}. They leave out {most} {percent(1 - level)} of such "
        "patients by design, so an atypical value is a reason to look closer and no more. They may not suit "
        "patients who differ from the study's, or values that were measured in another way."
    )
    if count := len(fitted.notices):
        text += f" The analysis raised {count} caveat{'s' * (count > 1)}, which its report gives."
    return text


def _words(fitted: FittedModel, wording: Wording, title: str) -> dict[str, str]:
    """Return the text for each placeholder in page.html."""
    schema, side, horizon = fitted.setting.schema, fitted.options.side, fitted.setting.horizon
    far = "" if horizon is None else f"{horizon:.6g} {wording.unit(schema.time)}".strip()
    return {
        "title": title,
        "level": "at least " * (fitted.laws.outcome.recording.ties) + percent(fitted.options.level),
        **dict(zip(("before", "between"), _WORDS[side], strict=True)),
        "lower_hidden": "hidden" * (side == "upper"),
        "upper_hidden": "hidden" * (side == "lower"),
        "unit": wording.unit(schema.outcome),
        "outcome": wording.label(schema.outcome) + wording.bracketed(schema.outcome),
        "beyond": f"From a time of {far} on, the range no longer depends on the time or the status.",
        "whose": "patients with such earlier visits" if fitted.options.history else "similar patients",
        "about": _about(fitted),
        "credit": CREDIT,
    }


@reported("Writing the calculator")
def calculator(
    fit: Fit,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    labels: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    at: Mapping[str, object] | None = None,
) -> None:
    """Write one self-contained HTML page on which a reader can look up a patient.

    The page shows the expected range, the centile, a sentence and a centile chart, for a patient seen today
    or one with follow-up. Under history it takes earlier visits, and also says what is typical without them.
    It works offline, sends nothing and holds no patient's row. Its numbers are checked against `predict`, to
    half a centile and 1% of the interval's width, before it is written.

    Parameters
    ----------
    fit
        The result of `fit`, `auto` or `load`.
    path
        The file to write. An existing one is replaced in one step.
    title
        The page's heading.
    labels, units
        By column, the text to show in place of its name, and its unit.
    ranges
        By column, the lowest and highest value for which the page gives a result. By default, the study's
        range and a tenth more at each end. The page warns outside the study's range.
    at
        Covariates to fix at one value, such as the site at which the page will be used. None fixes an
        optional covariate as blank.

    Raises
    ------
    ModelError
        If the fit cannot be tabulated to that accuracy in 5 MB. The message says how to ask for less.
    """
    rule = rule_of(fit)
    if not isinstance(rule, PresccoRule):
        raise ModelError("A calculator needs centiles, which a conformal result lacks. Use fit() or auto().")
    fitted, probes = rule.fitted, probes_of(rule)
    schema = fitted.setting.schema
    fitted.setting.refuse_named_patients()
    wording = Wording.of(schema, labels, units)
    fields = fields_of(fitted, probes, ranges or {}, at or {})
    time, *covariates = (field for field in fields if field.asked)
    low, high = fitted.setting.ranges[schema.outcome]
    outcome = Field(schema.outcome, (), (low, high), fitted.setting.scope.served[schema.outcome])

    controls = [control(f"covariate-{k}", f, wording, study_hint(f)) for k, f in enumerate(covariates)]
    timed = control(
        "time",
        time,
        wording,
        f"From this visit to the event, or to the last contact. {study_hint(time)}".strip(),
    )
    scored = control("outcome", outcome, wording, "The patient's own value.")
    answers = answers_of(fit, fields, probes, ranges or {})
    entry = entry_field(fitted, ranges or {}) if "today" in answers else None
    entered = (
        None
        if entry is None or entry.choices
        else control("entry", entry, wording, f"Its value today. {study_hint(entry)}")
    )
    study = {
        "answers": answers,
        "history": history_of(fitted, fields),
        "across": None if entry is None else across_of(fitted, [entry, *fields[1:]]),
        "entry": entered and entered[1],
        "covariates": [description for _, description in controls],
        "marks": [{"of": f.marks, "codes": f.nodes.tolist()} for f in fields if f.marks is not None],
        "time": timed[1],
        "outcome": scored[1],
        "slips": outcome_codes(fitted),
        "strict": not fitted.setting.inferred,
    }
    heading = f"{wording.label(schema.outcome)}: expected range and centile" if title is None else str(title)
    words = {name: escape(text) for name, text in _words(fitted, wording, heading).items()}
    form = [*(markup for markup, _ in controls), status_control(schema, wording, answers), timed[0]]
    keys = (
        "decimal"
        if min(low, *(f.served[0] for f in covariates if f.name == schema.visit), 0) >= 0
        else "text"
    )
    form += [*(entered or ())[:1], scored[0], visits_control(schema, wording, keys)]
    body = Html(Template(_asset("page.html")).substitute(words, fields="\n".join(form)))
    packed = json.dumps(study, allow_nan=False, separators=(",", ":")).replace("<", r"\u003c")
    data = tag("script", Html(packed), type="application/json", id="study")
    script = '"use strict";\n{\n' + "\n".join(map(_asset, _SCRIPTS)) + "}\n"
    content = page(heading, body, data, style=_asset("page.css"), script=script).encode()
    if len(content) >= _MOST_BYTES:
        raise ModelError(
            f"The page would take {len(content) / 1e6:.1f} MB, and the limit is 5. {remedy(fields)}"
        )
    write_atomically(path, content)
