"""One bootstrap draw: patients resampled, and everything estimated again."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._errors import DataError
from .._estimation.centiles import CentileTable, tabulate
from .._estimation.solution import Solution
from .._estimation.state import State
from .._estimation.targets import Target
from .._fit.analysis import Analysis, parameter_values
from .._fit.fitting import FAILURES
from .._models.family import Family
from .._models.model import working_models
from .._study.notices import unsettled
from .._study.study import Study


class Draw(NamedTuple):
    """The parameters, then each group's ζ, then each group's centile offsets."""

    values: np.ndarray
    loose: np.ndarray  # where the data did not pin a value down


def gather(solution: Solution, zetas: np.ndarray, tables: list[CentileTable], shares: np.ndarray) -> Draw:
    parameters = list(parameter_values(solution).values())
    values = np.concatenate([parameters, zetas, *(table.residual(shares) for table in tables)])
    roles = [role for role, law in solution.laws._asdict().items() if law is not None]
    loose = np.concatenate([unsettled(solution.estimates[role]) for role in roles])
    return Draw(values, np.pad(loose, (0, len(values) - len(loose))))


@dataclass(frozen=True, eq=False)
class Resampler:
    """What every draw shares. The horizon, the levels and the models' knots are those of the fit."""

    analysis: Analysis
    targets: list[Target]
    spread: float
    shares: np.ndarray
    seed: int

    @classmethod
    def of(cls, analysis: Analysis, shares: np.ndarray, seed: int) -> "Resampler":
        """Leave out the grids and caches, which are large and which no draw reads."""
        solution = analysis.solution
        solution = replace(
            solution, state=State(solution.rows, solution.laws, None), root=None, observed=None
        )
        light = replace(analysis, study=replace(analysis.study, cache={}), solution=solution)
        return cls(light, analysis.targets, analysis.spread, shares, seed)

    def picks(self, number: int) -> np.ndarray:
        """The rows of a draw. They depend only on the seed, the draw's number and the number of patients."""
        size = len(self.analysis.solution.rows)
        return np.random.default_rng([self.seed, number]).integers(size, size=size)

    def _check(self, picks: np.ndarray) -> None:
        """Refuse rows that say nothing about a parameter, which a refit would leave at the fit's value."""
        analysis, setting = self.analysis, self.analysis.study.setting
        study = Study(setting, analysis.study.table.take(picks))
        rows, grouping = study.rows, analysis.grouping
        for label, group in zip(grouping.labels, grouping.groups, strict=True):
            if not group.members(rows).any():
                raise DataError(f"The draw has no patient in the group {grouping.by} = {label!r}.")
        for covariate, whole, drawn in zip(
            setting.schema.covariates, analysis.solution.rows.z.T, rows.z.T, strict=True
        ):
            values = np.unique(whole)
            if covariate.levels or covariate.values or len(values) == 2:
                for lost in np.setdiff1d(values, drawn)[:1]:
                    label = repr(covariate.levels[int(lost)]) if covariate.levels else f"{lost:g}"
                    raise DataError(f"The draw has no patient with {covariate.name} = {label}.")
        if not rows.event.any():
            raise DataError("The draw has no patient with the event.")
        if "censoring" in analysis.solution.estimates and not rows.censored.any():
            raise DataError("The draw has no censored patient.")
        working = working_models(setting.model) | {"centre": analysis.options.centre_model}
        for role in analysis.solution.estimates:
            if isinstance(working[role], Family):
                study.unfitted(role, working[role])  # raises if a term is constant or collinear

    def refit(self, picks: np.ndarray) -> Draw:
        """Copies of a patient become one weighted row, so that cross-fitting keeps them in one fold."""
        self._check(picks)
        analysis = self.analysis
        solution = analysis.solution.refit(np.bincount(picks, minlength=len(analysis.solution.rows)))
        equation = analysis.equation_for(solution)
        zetas = np.array([equation.solve(target, self.spread) for target in self.targets])
        groups = analysis.grouping.groups if self.shares.size else ()
        return gather(
            solution, zetas, [tabulate(equation, group, self.spread) for group in groups], self.shares
        )

    def draw(self, number: int) -> Draw | str:
        """A draw, or the reason that it failed."""
        try:
            draw = self.refit(self.picks(number))
        except FAILURES as error:
            return str(error)
        return draw if np.isfinite(draw.values[~draw.loose]).all() else "An estimate is not finite."
