"""Why a study could not be fitted, where its follow-up times show the cause."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._errors import ConvergenceError
from .study import Study

_PILE = 0.2  # the share of the censored rows that must end together, for that to be the end of the study
_TOGETHER = 0.01  # of the range of follow-up, without its latest tenth


def _floored(value: float) -> str:
    """Write a number rounded down to five significant digits."""
    unit = 10.0 ** (math.floor(math.log10(abs(value) or 1.0)) - 4)
    return f"{math.floor(value / unit + 1e-9) * unit:.5g}"


def pile_up(study: Study) -> str | None:
    """Return advice if many censored patients' follow-up ends together before the horizon, or None."""
    rows = study.rows
    times = np.sort(rows.censored_rows.x)
    ends = np.searchsorted(times, times + _TOGETHER * (np.quantile(rows.x, 0.9) - rows.x.min()), "right")
    sizes = ends - np.arange(len(times))
    if sizes.max(initial=0) < max(_PILE * len(times), 5):
        return None
    start = float(times[sizes.argmax()])
    return (
        f"Follow-up ends at about {study.setting.schema.time} = {start:.6g} for {sizes.max():,} of the "
        f"{len(times):,} censored patients, which no continuous censoring model can describe. Set the "
        f"horizon at {_floored(start)}, so that they count as followed to it."
    )


@contextmanager
def explained(study: Study) -> Iterator[None]:
    """Puts the likely cause in front of a failure to converge."""
    try:
        yield
    except ConvergenceError as error:
        if (cause := pile_up(study)) is None:
            raise
        raise ConvergenceError(f"{cause} As it is, the fit fails. {error}") from None
