"""One bootstrap draw: patients resampled, and everything estimated again."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers, Mask
from .._data.observations import Observations
from .._errors import DataError
from .._estimation.state import State
from .._failures import FAILURES
from .._fit.analysis import Analysis, parameter_values
from .._models.families.family import Family
from .._models.model import working_models
from .._study.notices import unsettled
from .._study.sites import site_columns
from .._study.study import Study


class Draw(NamedTuple):
    """The estimates of one draw: the parameters, each group's ζ, and each group's centile offsets."""

    values: Floats
    loose: Mask  # where the data did not pin a value down


def gather(analysis: Analysis, shares: Floats) -> Draw:
    solution, tables = analysis.solution, analysis.centile_tables if shares.size else []
    parameters = list(parameter_values(solution).values())
    values = np.concatenate([parameters, analysis.zetas, *(table.residual(shares) for table in tables)])
    roles = [role for role, law in solution.laws._asdict().items() if law is not None]
    loose = np.concatenate([unsettled(solution.estimates[role]) for role in roles])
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

    def picks(self, number: int) -> Integers:
        """The rows of a draw's patients. They depend only on the seed, the draw's number and the patients."""
        rows = self.analysis.solution.rows
        drawn = np.random.default_rng([self.seed, number]).integers(rows.patients, size=rows.patients)
        if rows.cluster is None:
            return drawn
        return np.repeat(np.arange(len(rows)), np.bincount(drawn, minlength=rows.patients)[rows.patient])

    def _check(self, picks: Integers) -> None:
        """Refuse rows that say nothing about a parameter, which a refit would leave at the fit's value."""
        analysis, setting = self.analysis, self.analysis.study.setting
        study = Study(setting, analysis.study.table.take(picks))
        rows, grouping = study.rows, analysis.grouping
        for label, group in zip(grouping.labels, grouping.groups, strict=True):
            if not group.members(rows).any():
                raise DataError(f"The draw has no patient in the group {grouping.by} = {label!r}.")
        pooled = [setting.schema.covariates[column].name for column in site_columns(analysis.solution.laws)]
        for covariate, whole, drawn in zip(
            setting.schema.covariates, analysis.solution.rows.z.T, rows.z.T, strict=True
        ):
            values = np.unique(whole)
            shrunk = (
                covariate.name in pooled or covariate.marks or covariate.derived
            )  # such a term can do without its patients
            if not shrunk and (covariate.levels or covariate.values or len(values) == 2):
                for lost in np.setdiff1d(values, drawn)[:1]:
                    label = repr(covariate.levels[int(lost)]) if covariate.levels else f"{lost:g}"
                    raise DataError(f"The draw has no patient with {covariate.name} = {label}.")
        if not rows.event.any():
            raise DataError("The draw has no patient with the event.")
        if "censoring" in analysis.solution.estimates and not rows.censored.any():
            raise DataError("The draw has no censored patient.")
        working = working_models(setting.model) | {"centre": analysis.options.centre_model}
        for role in analysis.solution.estimates:
            if isinstance(family := working[role], Family):
                study.unfitted(role, family)  # raises if a term is constant or collinear

    def refit(self, picks: Integers) -> Draw:
        """Refit to the picked rows.

        Copies of a patient become a weight, which is quicker and stays in one fold.

        A calibration that reads the study's own scores would take that for a sampling weight, so it gets the
        copies themselves, unless they would pass for differences between pooled sites.
        """
        self._check(picks)
        analysis, solution, rows = self.analysis, self.analysis.solution, self.analysis.solution.rows
        copies = np.bincount(picks, minlength=len(rows))
        if analysis.options.calibration == "model" or analysis.options.folds or site_columns(solution.laws):
            solution = solution.refit(copies * rows.weight)
            return gather(replace(analysis, solution=solution, copies=copies[copies > 0] * 1.0), self.shares)
        rows = _repeated(rows, copies)
        solution = replace(solution, state=State(rows, solution.laws, None)).refit(rows.weight)
        return gather(replace(analysis, solution=solution), self.shares)

    def draw(self, number: int) -> Draw | str:
        """A draw, or the reason that it failed."""
        try:
            draw = self.refit(self.picks(number))
        except FAILURES as error:
            return str(error)
        return draw if np.isfinite(draw.values[~draw.loose]).all() else "An estimate is not finite."
