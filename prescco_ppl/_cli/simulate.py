"""`prescco simulate`."""

from argparse import Namespace
from collections.abc import Mapping

from .._simulation.design import Design
from .._simulation.running import simulate
from . import tables
from .flags import given
from .models import centre, read_model_file


def run(arguments: Namespace) -> None:
    names = read_model_file(arguments.model, "design", Design)
    design = names["design"]
    options = given(arguments, ("studies", "n", "new", "level", "methods", "seed", "workers", "checkpoint"))
    options |= given(arguments, ("score", "calibration"))
    if arguments.centers:
        own = design.centers if isinstance(design.centers, Mapping) else {}
        options["centers"] = {
            text: own[text] if text in own else centre(text, names) for text in arguments.centers
        }
    result = simulate(design, **options)
    for path, frame in ((arguments.output, result.table), (arguments.each, result.studies)):
        if path:
            tables.write(frame, path)
    if arguments.json:
        tables.print_json({"table": result.table, "failures": result.failures})
    else:
        print(result)
