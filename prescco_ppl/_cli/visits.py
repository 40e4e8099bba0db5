"""`prescco visits`."""

from argparse import Namespace

from .._data.long_export import ADDED, from_visits
from .._files.headers import locate
from . import tables
from .console import say
from .flags import given
from .paths import check_outputs


def run(arguments: Namespace) -> None:
    check_outputs({"-o": (arguments.output, ".csv")}, [arguments.file])
    source = tables.read(arguments.file, arguments)
    options = given(arguments, ("patient", "time", "event", "onset", "event_value", "fill", "dayfirst"))
    kept, headers = from_visits(source.table, **options), [str(header) for header in source.table.columns]
    cells = source.cells.loc[kept.index].assign(**{name: kept[name] for name in ADDED})
    for position in (locate(name, headers) for name in arguments.fill or ()):
        was_given = source.table.iloc[:, position].loc[kept.index].notna()
        cells.isetitem(
            position, cells.iloc[:, position].astype(object).where(was_given, kept.iloc[:, position]).array
        )
    tables.write(cells, arguments.output, source.delimiter, source.decimal)
    if arguments.output:
        say(f"wrote {arguments.output}, with {len(kept):,} of the {len(source.table):,} visits")
