"""A simulation's results, with their Monte Carlo errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._text import printable

_CELL = ["center", "method"]


def _moments(values: Floats, name: str) -> dict[str, float]:
    """Return the mean and the standard deviation, each with its Monte Carlo standard error.

    The error of the standard deviation allows for heavy tails.
    """
    count = len(values)
    mean, sd, error = values.mean() if count else np.nan, np.nan, np.nan
    if count > 1 and np.isfinite(mean):
        sd = values.std(ddof=1)
        kurtosis = np.mean(((values - mean) / sd) ** 4) if sd else 1.0
        error = sd * np.sqrt((kurtosis - (count - 3) / (count - 1)) / count) / 2
    return {name: mean, f"{name}_mcse": sd / np.sqrt(count or 1), f"{name}_sd": sd, f"{name}_sd_mcse": error}


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The result of `prescco_ppl.simulate`.

    Attributes
    ----------
    studies
        A row for each study, center, method and group: the mean half_length and the coverage over the new
        patients, any notice of the fit, and the reason for a failure. The group is "all" except under `by`.
    """

    studies: pd.DataFrame

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each center, method and group, over the studies that did not fail.

        half_length and coverage are means, and the columns ending in _sd standard deviations between studies.
        Each has its Monte Carlo standard error in a column ending in _mcse. The columns studies, failed and
        noticed count the studies that were used, that failed, and that were used despite a notice.
        """
        rows = []
        for (center, method), cell in self.studies.groupby(_CELL, sort=False):
            for group, part in cell.groupby("group", sort=False):
                used = part[part["failure"] == ""]
                row = {"center": center, "method": method, "group": group, "studies": len(used)}
                row |= {"failed": cell["failure"].ne("").sum(), "noticed": used["notice"].ne("").sum()}
                for name in ("half_length", "coverage"):
                    row |= _moments(used[name].to_numpy(), name)
                rows.append(row)
        return pd.DataFrame(rows)

    @property
    def failures(self) -> pd.DataFrame:
        """The study, center, method and reason of each failure."""
        failed = self.studies[self.studies["failure"] != ""]
        return failed[["study", *_CELL, "failure"]].reset_index(drop=True)

    def __repr__(self) -> str:
        return printable(self.table.to_string(index=False, float_format="{:.4f}".format))

    def _repr_html_(self) -> str:
        return self.table.to_html(index=False, float_format="{:.4f}".format)
