"""`prescco_ppl.calculator`."""

import json
import os
from collections.abc import Mapping
from importlib import resources

from ..._errors import ModelError
from ..._files.atomic import write_atomically
from ..._files.messages import shareable
from ..._fit.fit import Fit
from ..._fit.intervals import rule_of
from ..._fit.prescco import PresccoRule
from ..._progress import reported
from ..markup import CREDIT, Html, page
from ..wording import Wording
from .fields import fields_of
from .predictors import fits_of, predictors_of

_SCRIPTS = "numerics recording predictive history predictor numbers form entries chart answer"


def _asset(name: str) -> str:
    return (resources.files(__package__) / name).read_text("utf-8")


@reported("Writing the calculator")
def calculator(
    fit: Fit,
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
    It computes what `predict` does, works offline, sends nothing and holds no patient's row.

    Parameters
    ----------
    fit
        The result of `fit`, `auto` or `load`.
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
    if not isinstance(rule := rule_of(fit), PresccoRule):
        raise ModelError("A calculator needs centiles, which a conformal result lacks. Use fit() or auto().")
    if not isinstance(about, str | None):
        raise ModelError(f"about must be text, not {about!r}.")
    setting, laws = rule.fitted.setting, dict[str, int]()
    setting.refuse_named_patients()
    wording = Wording.of(setting.schema, labels, units)
    study, fits = fields_of(rule, wording, ranges or {}, at or {}), fits_of(fit)
    study["outcomes"] = [{"field": study.pop("outcome"), "predictors": predictors_of(fits, laws)}]
    notices = dict.fromkeys(shareable(notice) for each in fits.values() for notice in each.notices)
    study |= {"about": about, "caveats": [*notices], "credit": CREDIT, "level": fit.level, "side": fit.side}
    study |= {"patients": fit.patients, "records": fit.n, "takesVisits": fit.history}
    packed = json.dumps(study, separators=(",", ":"), default=lambda array: array.tolist())
    parts = ["const study = " + packed.replace("<", r"\u003c"), f"const LAWS = [{','.join(laws)}]"]
    script = ";\n".join([*parts, *(_asset(f"{name}.js") for name in _SCRIPTS.split())])
    if title is None:
        title = f"{wording.label(setting.schema.outcome)}: expected range and centile"
    body, style = Html(_asset("page.html")), _asset("page.css")
    write_atomically(path, page(str(title), body, style=style, script=f'"use strict";\n{script}').encode())
