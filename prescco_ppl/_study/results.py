"""The numbers that a PRESCCO fit reports."""

from typing import Protocol

import numpy as np
import pandas as pd

from .._estimation.centiles import CentileTable


class Results(Protocol):
    """The numbers that a fit reports, whether computed from the study or read from a file."""

    @property
    def reaches(self) -> np.ndarray:
        """The ζ of each target: a row for each group, with a column for each of `Options.targets`."""

    @property
    def distances(self) -> np.ndarray:
        """In the same shape, how far the guard found the study's own share from each level, in errors."""

    @property
    def medians(self) -> np.ndarray:
        """The median score of each group."""

    @property
    def attained(self) -> np.ndarray | None:
        """The shares of the study's own rows below and above their intervals, if they are known."""

    @property
    def zetas(self) -> np.ndarray: ...
    @property
    def zeta_errors(self) -> np.ndarray: ...
    @property
    def coverage_errors(self) -> np.ndarray: ...
    @property
    def parameters(self) -> pd.DataFrame:
        """The columns estimate and se, for each parameter of the working models."""

    @property
    def centile_tables(self) -> list[CentileTable]: ...
