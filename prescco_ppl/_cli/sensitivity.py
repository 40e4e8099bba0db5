"""`prescco sensitivity`."""

import io
from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from .._errors import ModelError
from .._files.atomic import write_atomically
from .._sensitivity.sensitivity import sensitivity
from .._text import printable
from . import tables
from .console import UsageError, say
from .flags import ROLES, given
from .models import VARIED, build_model, fit_options, read_model_file, with_formula, working_model


def run(arguments: Namespace) -> None:
    image_format = Path(arguments.plot or "plot.png").suffix.lower()[1:]
    if image_format not in ("png", "svg", "pdf"):
        raise UsageError(f"--plot {arguments.plot!r} must end in .png, .svg or .pdf.")
    lists = given(arguments, VARIED)
    if arguments.event_codings:
        lists["event_value"] = arguments.event_codings
    if not lists:
        raise UsageError(
            "List what to vary after --outcome-model, --time-model, --censoring-model, --horizon, "
            "--dropout-hazard or --event-codings."
        )
    names = read_model_file(arguments.model)
    # The reference is the file's model, or without one the first of each list. Its dropout_hazard is 1.
    firsts = {} if names else {name: some[0] for name, some in lists.items() if name != "dropout_hazard"}
    model = build_model(arguments, names, firsts)
    if model.event_value is None:
        model = replace(model, event_value=firsts.get("event_value"))
    for role in ROLES:
        formula = getattr(arguments, f"{role}_formula")
        texts = lists.get(f"{role}_model", ())
        if texts:
            lists[f"{role}_model"] = {
                text: with_formula(working_model(text, names), formula, role) for text in texts
            }
    options = fit_options(arguments, names)
    data = tables.read(arguments.file, arguments).table
    test = None if arguments.test is None else tables.read(arguments.test, arguments).table
    result = sensitivity(model, data, test=test, workers=arguments.workers, **lists, **options)
    table = result.table
    if (table["failure"] != "").all():
        raise ModelError(f"Every fit failed. The first: {table['failure'].iloc[0]}")
    if arguments.output:
        tables.write(table, arguments.output)
    more = {}
    if arguments.course:
        more["course"] = result.course(arguments.course).reset_index()
    with suppress(ModelError):  # there is none unless some row differs in dropout_hazard alone
        more["tipping"] = result.tipping().reset_index(names="row")
    if arguments.json:
        found = {"level": result.level, "n": result.n, "table": table, "notices": result.notices}
        tables.print_json(found | more)
    else:
        print(result)
        for name, part in more.items():
            print(f"\n{name}\n{printable(part.round(4).to_string(index=False, na_rep=''))}")
        for row, notices in table["notices"].items():
            if notices:
                say(f"notice: In row {row}: {notices}")
    if arguments.plot:
        image = io.BytesIO()
        result.plot().savefig(image, format=image_format, dpi=150)
        write_atomically(arguments.plot, image.getvalue())
        say(f"wrote {arguments.plot}")
