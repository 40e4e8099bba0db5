"""`prescco visits`."""

from argparse import Namespace

from .._data.long_export import from_visits
from .._files.headers import locate
from . import tables
from .console import say
from .flags import given
from .paths import check_outputs


def run(arguments: Namespace) -> None:
    check_outputs({"-o": (arguments.output, ".csv")}, [arguments.file])
    source = tables.read(arguments.file, arguments)
    columns = given(arguments, ("patient", "time", "event", "event_time"))
    options = given(arguments, ("onset", "event_value", "fill", "dayfirst"))
    kept = from_visits(
        source.table, **columns, **options, accept=tables.accepted(arguments, columns.values())
    )
    headers, added = [str(header) for header in source.table.columns], kept.columns[source.table.shape[1] :]
    cells = source.cells.loc[kept.index].assign(**{name: kept[name] for name in added})
    for position in (locate(name, headers) for name in arguments.fill or ()):
        was_given = source.table.iloc[:, position].loc[kept.index].notna()
        cells.isetitem(
            position, cells.iloc[:, position].astype(object).where(was_given, kept.iloc[:, position]).array
        )
    tables.write(cells, arguments.output, source.delimiter, source.decimal)
    if arguments.output:
        say(f"wrote {arguments.output}, with {len(kept):,} of the {len(source.table):,} visits")
