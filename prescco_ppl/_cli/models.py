"""A `Model` from flags, from a --model file, or from both."""

import ast
import contextlib
import runpy
import sys
from argparse import Namespace
from dataclasses import fields, replace
from inspect import signature
from pathlib import Path
from typing import Any

from .._errors import ModelError
from .._fit.fitting import fit
from .._models.families.catalogue import MAKERS, family_named
from .._models.families.family import Family
from .._models.model import Model, WorkingModel, resolve
from .._scores.centres import CENTRES
from .console import UsageError, blame
from .flags import ROLES, given
from .tables import accepted

_MODULE = "prescco_model_file"
VARIED = ("horizon", "dropout_hazard", *(f"{role}_model" for role in ROLES))  # `sensitivity` takes lists
# Flags are named after the fields of a model and the options of a fit.
_FIELDS = [field.name for field in fields(Model) if field.name not in (*VARIED, "accept")]
_OPTIONS = [name for name, option in signature(fit).parameters.items() if option.kind is option.KEYWORD_ONLY]


def read_model_file(name: str | None, wanted: str = "model", kind: type = Model) -> dict[str, Any]:
    """Run the user's Python file, and return the names that it defines, which must include `wanted`.

    Without a file, the result is empty.
    """
    if name is None:
        return {}
    path = Path(name).expanduser()
    if not path.is_file():
        raise UsageError(f"--model {name!r} is not a file. Give a Python file that defines `{wanted}`.")
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # so that it can import its neighbours
    try:
        with contextlib.redirect_stdout(sys.stderr):
            names = runpy.run_path(str(path), run_name=_MODULE)
    except (Exception, SystemExit) as error:
        raise UsageError(blame(name, error)) from None
    if not isinstance(names.get(wanted), kind):
        raise UsageError(f"--model {name!r} must define {wanted} = prescco_ppl.{kind.__name__}(...).")
    return names


def _family_call(text: str) -> Family:
    """The family in text such as "normal('years + age', sigma=4)", which is read and never run."""
    name, _, rest = text.strip().partition("(")
    make = MAKERS[family_named(name.rpartition(".")[2]).name]
    try:
        call = ast.parse(f"family({rest}", mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            raise SyntaxError
        values = [ast.literal_eval(node) for node in call.args]
        settings = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords}
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise UsageError(
            f"Cannot read the family {text!r}. Its settings are numbers, lists and quoted formulas, as in "
            "\"normal('years + age', sigma=4)\"."
        ) from None
    try:
        return make(*values, **settings)
    except TypeError as error:
        raise UsageError(f"Cannot read the family {text!r}: {error}.") from None


def working_model(text: str, names: dict[str, Any]) -> WorkingModel:
    """A family by its name or call, or a family or NumPyro model that the --model file names."""
    if "(" in text:
        return _family_call(text)
    found = names.get(text)
    if isinstance(found, Family) or (callable(found) and getattr(found, "__module__", None) == _MODULE):
        return found
    try:
        family_named(text)
    except ModelError:
        if callable(found):
            return found
        raise UsageError(
            f"{text!r} is neither a family nor a model that a --model file defines. The families are "
            f"{', '.join(MAKERS)}."
        ) from None
    return text


def centre(text: str, names: dict[str, Any]) -> WorkingModel:
    if text in CENTRES:
        return text
    try:
        return working_model(text, names)
    except UsageError as error:
        raise UsageError(f"--center must be {', '.join(CENTRES)} or a time model. {error}") from None


def with_formula(working: WorkingModel, formula: str | None, role: str) -> WorkingModel:
    if formula is None:
        return working
    family = resolve(working, f"--{role}-model")
    if not isinstance(family, Family):
        raise UsageError(f"--{role}-formula is for a family, but the {role} model is hand-written.")
    return MAKERS[family.name](**dict(family.settings) | {"formula": formula})


def build_model(arguments: Namespace, names: dict[str, Any], choices: dict[str, Any]) -> Model:
    """The file's model, if any, changed by the flags. Those in `VARIED` are read from `choices`."""
    chosen = given(arguments, _FIELDS)
    if accept := accepted(arguments):
        chosen["accept"] = accept
    if len(chosen.get("event_value", ())) == 1:
        chosen["event_value"] = chosen["event_value"][0]
    if not names and (absent := [f"--{name}" for name in ("outcome", "time", "event") if name not in chosen]):
        raise UsageError(f"Name the columns with {', '.join(absent)}, or give --model FILE.py.")
    model = replace(names["model"], **chosen) if names else Model(**chosen)
    changes: dict[str, Any] = {"horizon": choices.get("horizon", model.horizon)}
    changes["dropout_hazard"] = choices.get("dropout_hazard") or model.dropout_hazard
    for role in ROLES:
        text = choices.get(f"{role}_model")
        working = getattr(model, f"{role}_model") if text is None else working_model(text, names)
        changes[f"{role}_model"] = with_formula(working, getattr(arguments, f"{role}_formula"), role)
    return replace(model, **changes)


def fit_options(arguments: Namespace, names: dict[str, Any]) -> dict[str, Any]:
    options = given(arguments, _OPTIONS)
    return options | ({"center": centre(options["center"], names)} if "center" in options else {})
