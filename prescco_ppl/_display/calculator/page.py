"""`prescco_ppl.calculator`."""

import os
import re
from collections.abc import Mapping
from importlib import resources

from ..._errors import ModelError
from ..._files.messages import shareable
from ..._fit.battery import SIGNS, Battery, joints_of
from ..._fit.fit import Fit, prescco_rule
from ..._progress import reported
from ..subject import CREDIT, Subject, write_page
from .fields import fields_of
from .predictors import Json, fits_of, json_of, predictors_of

_SCRIPTS = "numerics recording predictive history predictor joint numbers form entries chart battery answer"
_FOR_READERS = re.compile(r"^ *(/\*\*(?s:.*?)\*/|//.*)?\n|^ +", re.MULTILINE)  # comments and indentation


def _asset(name: str) -> str:
    return (resources.files(__package__) / name).read_text("utf-8")


@reported("Writing the calculator")
def calculator(
    fit: Fit | Battery,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    about: str | None = None,
    labels: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    at: Mapping[str, object] | None = None,
) -> None:
    """Write one self-contained HTML page on which a reader can look up a patient.

    The page shows the expected range, the centile, a verdict and a centile chart, for a patient seen today
    or one with follow-up. Under history it takes earlier visits, and also gives the change since the first.
    A battery's page gives one verdict on the scores that are entered, and each one's range and centile.
    It computes what `predict` does, works offline, sends nothing and holds no patient's row.

    Parameters
    ----------
    fit
        The result of `fit`, `auto`, `battery`, `adapt` or `load`.
    path
        The file to write. An existing one is replaced in one step.
    title, about
        The page's heading, and a few sentences below it: who was studied, and what the event was.
    labels, units
        By column, the text to show in place of its name, and its unit.
    ranges
        By column, the lowest and highest value for which the page gives a result. By default, those that
        `predict` serves. The page warns outside the study's range.
    at
        Covariates to fix at one value, such as the site at which the page will be used. None fixes an
        optional covariate as blank.

    Raises
    ------
    ModelError
        If a hand-written model uses an operation that the page cannot compute. The message names it.
    """
    subject, laws, outcomes, notices = Subject(fit, labels, units, about), dict[str, int](), [], []
    for one in subject.fits:
        if not isinstance(one, Fit):
            raise ModelError("A calculator needs centiles, which a conformal result lacks. Fit by PRESCCO.")
        rule = prescco_rule(one, "calculator")
        fields = fields_of(rule, subject.words, subject.own(one, "ranges", ranges), subject.at(one, at))
        outcomes.append(fields | {"predictors": predictors_of(fits := fits_of(one), laws)})
        whose = f"{subject.words.label(one.model.outcome)}: " if subject.battery else ""
        notices += [whose + shareable(notice) for each in fits.values() for notice in each.notices]
    study: Json = {"outcomes": outcomes, "about": about, "adapted": subject.adapted, "caveats": notices}
    study |= {"patients": max(one.patients for one in subject.fits), "credit": CREDIT, "level": fit.level}
    study |= {"records": max(one.n for one in subject.fits), "takesVisits": fit.history}
    if isinstance(fit, Battery):
        study["signs"] = [SIGNS[way] for way in fit.worse.values()]
        study["joints"] = {q: {k: vars(law) for k, law in own.items()} for q, own in joints_of(fit).items()}
    numbers = json_of(study).replace("<", r"\u003c")
    code = _FOR_READERS.sub("", "".join(_asset(f"{name}.js") for name in _SCRIPTS.split()))
    script = f'"use strict";\nconst study = {numbers};\nconst LAWS = [{",".join(laws)}];\n{code}'
    if title is None:
        title = f"{subject.name}: {'one verdict' if subject.battery else 'expected range and centile'}"
    write_page(path, str(title), _asset("page.html"), _asset("page.css"), script)
