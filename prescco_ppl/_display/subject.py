"""What both pages share: the result or battery that they are about, the templates, and the frame."""

import base64
import hashlib
import os
from collections.abc import Mapping
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from .._errors import ModelError
from .._files.atomic import write_atomically
from .._fit.battery import Battery
from .._fit.intervals import Intervals, rule_of
from .._study.fitted import ORDINARY
from .._version import __version__
from .wording import Texts, Wording, columns_shown, members

CREDIT = f"Written by prescco_ppl {__version__}. PRESCCO is the method of Han, Ma, Marder and Garcia."
TEMPLATES = Environment(loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined)


def write_page(path: str | os.PathLike[str], title: str, body: str, style: str, script: str = "") -> None:
    """Only the title is escaped here."""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    frame = TEMPLATES.get_template("frame.html")
    write_atomically(path, frame.render(title=title, body=body, style=style, script=script, digest=digest))


class Subject:
    """The arguments that both pages take, checked."""

    def __init__(self, result: Intervals | Battery, labels: Texts, units: Texts, about: str | None) -> None:
        self.result, self.fits = result, members(result)
        self.battery = result if isinstance(result, Battery) else None
        self.words = Wording.of(result, labels, units)
        for fit in self.fits:
            rule_of(fit).fitted.setting.refuse_named_patients()
        if not isinstance(about, str | None):
            raise ModelError(f"about must be text, not {about!r}.")

    @property
    def name(self) -> str:
        names = [self.words.label(fit.model.outcome) for fit in self.fits]
        return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))

    def own(self, fit: Intervals, argument: str, given: Mapping[str, Any] | None) -> dict[str, Any]:
        """An argument by column, without the columns that only the other fits have."""
        if not isinstance(given, Mapping | None):
            raise ModelError(f"{argument} must map some of the covariates to values, not {given!r}.")
        others = set(columns_shown(self.result)) - set(columns_shown(fit))
        return {name: value for name, value in (given or {}).items() if name not in others}

    def at(self, fit: Intervals, at: Mapping[str, object] | None) -> dict[str, object]:
        """The covariates that are fixed. Any of the study's sites stands for an adapted fit's clinic."""
        return self.own(fit, "at", at) | dict(Wording.of(fit, None, None).clinic)

    @property
    def adapted(self) -> str:
        """What a reader must know of adapted norms, or nothing if they are the study's."""
        records = [record for fit in self.fits if (record := rule_of(fit).fitted.adaptation)]
        if not records:
            return ""
        counts = sorted(record.patients for record in records)
        count = " to ".join(dict.fromkeys(f"{count:,}" for count in (counts[0], counts[-1])))
        text = f"These norms were adapted to one clinic, on {count} of its patients, and are for it alone. "
        if self.result.history and not all(record.returning for record in records):
            text += "Too few came back to check the ranges that use earlier visits. "
        return text + ORDINARY
