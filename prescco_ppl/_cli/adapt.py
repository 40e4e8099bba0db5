"""`prescco adapt`."""

from argparse import Namespace

import prescco_ppl as pp

from . import tables
from .console import UsageError
from .pages import save_fit, write_pages
from .predict import opened


def run(arguments: Namespace) -> None:
    if not isinstance(published := opened(arguments), pp.Fit | pp.Battery):
        raise UsageError("Adapting needs centiles, which a conformal fit lacks. Fit without --method.")
    local = published.adapt(tables.read(arguments.file, arguments).table, cluster=arguments.cluster)
    save_fit(local, arguments)
    write_pages(local, arguments)
    print(local)
