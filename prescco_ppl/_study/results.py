"""The numbers that a PRESCCO fit reports."""

from typing import Protocol

import pandas as pd

from .._arrays import Floats
from .._estimation.cutoffs.centiles import CentileTable


class Results(Protocol):
    """The numbers that a fit reports, whether computed from the study or read from a file."""

    @property
    def reaches(self) -> Floats:
        """The ζ of each target: a row for each group, with a column for each of `Options.targets`."""

    @property
    def distances(self) -> Floats:
        """How far the study's own coverage lay above each level, in standard errors, as the guard found.

        The shape is that of `reaches`.
        """

    @property
    def medians(self) -> Floats:
        """The median score of each group."""

    @property
    def attained(self) -> Floats | None:
        """The shares of the study's own rows below and above their intervals, if they are known."""

    @property
    def width(self) -> float | None:
        """The mean width of the rows' intervals, in the outcome's units, if it is known and finite."""

    @property
    def zetas(self) -> Floats: ...
    @property
    def zeta_errors(self) -> Floats: ...
    @property
    def coverage_errors(self) -> Floats: ...
    @property
    def parameters(self) -> pd.DataFrame:
        """The columns estimate and se, for each parameter of the working models."""

    @property
    def error_roots(self) -> dict[str, Floats]:
        """By role, a matrix whose cross-product is the covariance of the law's theta. Old files have none.

        Under "flat" are the outcome's directions that the data do not pin down, also as rows.
        """

    @property
    def typical(self) -> Floats:
        """The `Schema.inputs` of a typical patient."""

    @property
    def centile_tables(self) -> list[CentileTable]: ...
