"""The numbers that a PRESCCO fit reports."""

from typing import Protocol

import numpy as np
import pandas as pd

from .._estimation.centiles import CentileTable


class Results(Protocol):
    """The numbers that a fit reports, whether computed from the study or read from a file."""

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
