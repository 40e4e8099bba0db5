"""`prescco fit`."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import pandas as pd

from .._errors import warn
from .._results.fitting import fit
from . import tables
from .console import say
from .flags import FIT_OPTIONS, given
from .models import build_model, centre, read_model_file
from .paths import check_outputs
from .printing import first_patients, patients_text, result_json


def check_destinations(arguments: Namespace, inputs: list[str | None]) -> None:
    check_outputs({"--save": (arguments.save, ".json"), "--report": (arguments.report, ".html")}, inputs)


def deliver(result: Any, data: pd.DataFrame, method: str, arguments: Namespace) -> None:
    """Save, print and report a result. The quick steps come first, so that a later failure loses least."""
    if arguments.save:
        result.save(arguments.save)
        say(f"wrote {arguments.save}")
    description = result._describe()
    for notice in description.notices:
        warn(notice)
    inputs, intervals = first_patients(result, data, arguments.show)
    if arguments.json:
        tables.print_json(result_json(result, method, intervals, description.notices))
    else:
        print(replace(description, notices=()).text())
        if len(intervals):
            print(f"\n{patients_text(inputs, intervals)}")


def run(arguments: Namespace) -> None:
    check_destinations(arguments, [arguments.file, arguments.model])
    names = read_model_file(arguments.model)
    model, options = build_model(arguments, names), given(arguments, FIT_OPTIONS)
    if "center" in options:
        options["center"] = centre(options["center"], names)
    data = tables.read(arguments).table
    deliver(fit(model, data, **options), data, arguments.method, arguments)
