"""The form: each control's markup, and what form.js needs to know of it."""

import math
from collections.abc import Collection, Mapping

from ..._data.events import without_codes
from ..._data.schema import Schema
from ..._files.messages import name_values
from ..markup import Html, tag
from ..reference import number_text
from ..wording import Wording
from .export import Json, finite
from .fields import FEW, Field

_STATUSES = {
    "today": {"today": "Seen today"},
    "followed": {"event": "Had the event later", "censored": "Followed up, no event (censored)"},
}


def _row(key: str, control: Html, hint: str, *label: str) -> Html:
    note = tag("p", hint, kind="hint", id=f"{key}-note")
    return tag("div", tag("label", *label, **{"for": key}), control, note, kind="field")


def _select(key: str, name: str, options: Mapping[str, str], fixed: bool = False) -> Html:
    attributes = {"id": key, "name": name, "autocomplete": "off", "aria-describedby": f"{key}-note"}
    listed = (tag("option", text, value=value) for value, text in options.items())
    return tag("select", *listed, **attributes, **({"disabled": ""} if fixed else {}))


def study_hint(field: Field) -> str:
    if len(field.choices) == 1:
        return "This page is for this value only."
    hints = ["May be left blank."] * (field.fill is not None)
    if not field.choices and math.isfinite(field.study[1]):
        hints.append("In the study: about {} to {}.".format(*map(number_text, field.study)))
    return " ".join(hints)


def control(key: str, field: Field, wording: Wording, hint: str) -> tuple[Html, Json]:
    """Return the markup of a labelled input, and the description of it that form.js reads."""
    name, optional = field.name, field.fill is not None
    # The first of many choices would too easily be left standing.
    unchosen = bool(field.choices) and (optional or len(field.choices) > FEW)
    if field.choices:
        options = {text: text for text, _ in field.choices}
        options = ({"": "Not known" if optional else "Choose"} if unchosen else {}) | options
        # The name "status" belongs to the page's own list.
        element = _select(key, "status_" if name == "status" else name, options, len(options) == 1)
    else:
        keys = "decimal" if min(field.study[0], field.served[0] if key != "outcome" else 0) >= 0 else "text"
        attributes = {"id": key, "name": name, "type": "text", "inputmode": keys, "autocomplete": "off"}
        element = tag("input", **attributes, **{"spellcheck": "false", "aria-describedby": f"{key}-note"})
    description: Json = {
        "id": key,
        "label": wording.label(name),
        "unit": wording.unit(name),
        "hint": hint,
        "codes": [None] * unchosen + [code for _, code in field.choices] or None,
        "study": finite(*field.study),
        "served": finite(*field.served),
        "fill": field.fill,
        "everBlank": field.ever_blank,
    }
    return _row(key, element, hint, wording.label(name), tag("span", wording.bracketed(name))), description


def status_control(schema: Schema, wording: Wording, answers: Collection[str]) -> Html:
    """The list of statuses. If there is a choice, none is made for the reader."""
    options = {
        value: text for name, own in _STATUSES.items() if name in answers for value, text in own.items()
    }
    named = wording.labels.get(schema.event)
    hints = [
        "Choose Seen today if there is no follow-up yet."
        if "today" in answers
        else "This page needs follow-up, and cannot judge a patient seen today."
    ] * ("followed" in answers)
    if not named:
        hints.append(f"The event is {schema.event} = {name_values(without_codes(schema.event_values), 30)}.")
    options = ({"": "Choose"} if len(options) > 1 else {}) | options
    return _row("status", _select("status", "status", options), " ".join(hints), named or "Status")


def visits_control(schema: Schema, wording: Wording, keys: str) -> Html:
    """The place for earlier visits, with the pattern that the page copies for each."""
    if schema.process is None:
        return Html("")
    typed = {"type": "text", "inputmode": keys, "autocomplete": "off", "spellcheck": "false"}
    pair = (
        tag(
            "div",
            tag("label", wording.label(column), tag("span", wording.bracketed(column))),
            tag("input", name=name, **typed),
            tag("p", kind="hint"),
            kind="field",
        )
        for name, column in (("earlier_visit", str(schema.visit)), ("earlier_outcome", schema.outcome))
    )
    remove = tag("button", "×", type="button", kind="remove", **{"aria-label": "Remove this visit"})
    return tag(
        "fieldset",
        tag("legend", "Earlier visits"),
        tag("div", id="visits"),
        tag("template", tag("div", *pair, remove, kind="visit"), id="visit"),
        tag("button", "Add an earlier visit", type="button", id="add_visit", name="add_visit"),
    )
