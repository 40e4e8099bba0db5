"""`prescco adapt`."""

from argparse import Namespace

from .._fit.battery import Battery
from .._fit.fit import Fit
from . import tables
from .console import UsageError, say
from .fit import check_destinations
from .pages import write_pages
from .predict import opened


def run(arguments: Namespace) -> None:
    check_destinations(arguments, [arguments.fit, arguments.file, arguments.model])
    if not isinstance(published := opened(arguments), Fit | Battery):
        raise UsageError("Adapting needs centiles, which a conformal fit lacks. Fit without --method.")
    local = published.adapt(tables.read(arguments.file, arguments).table, cluster=arguments.cluster)
    if arguments.save:
        local.save(arguments.save)
        say(f"wrote {arguments.save}")
    write_pages(local, None, arguments)
    print(local)
