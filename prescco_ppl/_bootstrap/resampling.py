"""One bootstrap draw: patients resampled, and everything estimated again."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers, Mask
from .._data.observations import Observations
from .._errors import ConvergenceError, DataError
from .._estimation.solution import Solution
from .._estimation.state import State
from .._failures import FAILURES
from .._fit.analysis import Analysis, parameter_values
from .._study.notices import unsettled
from .._study.sites import site_columns


class Draw(NamedTuple):
    """The estimates of one draw: the parameters, each group's ζ, and each group's centile offsets."""

    values: Floats
    loose: Mask  # where the data did not pin a value down


def gather(analysis: Analysis, shares: Floats, by_rivals: bool = False) -> Draw:
    """Rivals are sought only in the study itself, since the draws' own spread shows the others."""
    solution, tables = analysis.solution, analysis.centile_tables if shares.size else []
    parameters = list(parameter_values(solution).values())
    values = np.concatenate([parameters, analysis.zetas, *(table.residual(shares) for table in tables)])
    roles = [role for role, law in solution.laws._asdict().items() if law is not None]
    loose = np.concatenate([unsettled(solution.estimates[role], by_rivals) for role in roles])
    return Draw(values, np.pad(loose, (0, len(values) - len(loose))))


def _repeated(rows: Observations, copies: Integers) -> Observations:
    """Repeat each row `copies` times, numbering every copy of a patient as a separate patient."""
    picks = np.repeat(np.arange(len(rows)), copies)
    if rows.cluster is None:
        return rows.take(picks)
    copy = np.arange(len(picks)) - np.searchsorted(picks, picks)
    return replace(rows.take(picks), cluster=rows.patient[picks] * copies.max() + copy)


@dataclass(frozen=True, eq=False)
class Resampler:
    """What every draw shares. The horizon, the levels and the models' knots are those of the fit."""

    analysis: Analysis
    shares: Floats
    seed: int

    @classmethod
    def of(cls, analysis: Analysis, shares: Floats, seed: int) -> "Resampler":
        """Build a resampler without the fit's grids and caches, which are large and which no draw reads."""
        solution = analysis.solution
        solution = replace(
            solution, state=State(solution.rows, solution.laws, None), root=None, observed=None
        )
        study = replace(analysis.study, cache={})
        return cls(replace(analysis, study=study, solution=solution, held=analysis.aims), shares, seed)

    def _copies(self, number: int) -> Integers:
        """How often a draw has each row. That depends only on the seed, its number and the patients."""
        rows = self.analysis.solution.rows
        drawn = np.random.default_rng([self.seed, number]).integers(rows.patients, size=rows.patients)
        return np.bincount(drawn, minlength=rows.patients)[rows.patient]

    def _check(self, rows: Observations) -> None:
        """Refuse rows that leave a group without its ζ, or a time model without a time to fit."""
        grouping = self.analysis.grouping
        for label, group in zip(grouping.labels, grouping.groups, strict=True):
            if not group.members(rows).any():
                raise DataError(f"The draw has no patient in the group {grouping.by} = {label!r}.")
        if not rows.event.any():
            raise DataError("The draw has no patient with the event.")
        if "censoring" in self.analysis.solution.estimates and not rows.censored.any():
            raise DataError("The draw has no censored patient.")

    def _solved(self, solution: Solution, weight: Floats) -> Solution:
        """As in a fit, SPARCC gives way to the likelihood if it has no root."""
        try:
            return solution.refit(weight)
        except ConvergenceError:
            if solution.beta != "sparcc" or self.analysis.options.correction:
                raise
            return replace(solution, beta="likelihood", gave_way="could not be found").refit(weight)

    def refit(self, copies: Integers) -> Draw:
        """Refit to so many copies of each row. A coefficient whose rows are all lost is not pinned down.

        Copies of a patient become a weight, which is quicker and stays in one fold. A calibration that reads
        the study's own scores would take that for a sampling weight, so it gets the copies themselves, unless
        they would pass for differences between pooled sites.
        """
        analysis, solution, rows = self.analysis, self.analysis.solution, self.analysis.solution.rows
        self._check(rows.take(copies > 0))
        if analysis.options.calibration == "model" or analysis.options.folds or site_columns(solution.laws):
            solution = self._solved(solution, copies * rows.weight)
            return gather(replace(analysis, solution=solution, copies=copies[copies > 0] * 1.0), self.shares)
        rows = _repeated(rows, copies)
        solution = self._solved(replace(solution, state=State(rows, solution.laws, None)), rows.weight)
        return gather(replace(analysis, solution=solution), self.shares)

    def draw(self, number: int) -> Draw | str:
        """A draw, or the reason that it failed."""
        try:
            draw = self.refit(self._copies(number))
        except FAILURES as error:
            return str(error)
        return draw if np.isfinite(draw.values[~draw.loose]).all() else "An estimate is not finite."
