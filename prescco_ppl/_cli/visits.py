"""`prescco visits`."""

from argparse import Namespace

from .._data.long_export import from_visits
from .._files.headers import locate
from . import tables
from .flags import given


def run(arguments: Namespace) -> None:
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
    tables.write(cells, arguments.output, source, f", with {len(kept):,} of the {len(source.table):,} visits")
