"""The working models of one fit, together."""

from typing import NamedTuple

from .law import Law

ROLES = ("outcome", "time", "censoring")
TITLES = {
    "outcome": "outcome model",
    "time": "time-to-event model",
    "censoring": "censoring model",
    "centre": "centre's time model",
}


class Laws(NamedTuple):
    """The working models, and the time law under which the centre averages."""

    outcome: Law
    time: Law
    censoring: Law | None  # None if no row is censored before the horizon
    centre: Law | None = None  # set if the centre has a time model of its own
