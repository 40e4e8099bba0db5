"""The half-lengths of a solved study, and everything that is computed from them on first use."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._errors import ConvergenceError
from .._estimation import delivered
from .._estimation.centiles import CentileTable, tabulate
from .._estimation.equations import Equation
from .._estimation.parts import cross_fitted, equation_of, whole_sample
from .._estimation.sandwich import Sandwich, sandwich
from .._estimation.solution import Solution
from .._estimation.targets import Target
from .._progress import progress_bar
from .._study.groups import Grouping
from .._study.notices import unsettled
from .._study.options import Options
from .._study.study import Study


def parameter_values(solution: Solution) -> dict[str, float]:
    """Every reported parameter, named by role, in the user's units."""
    return {
        f"{role}.{name}": value
        for role, law in solution.laws._asdict().items()
        if law is not None
        for name, value in zip(law.names, law.report(law.theta[None])[0].tolist(), strict=True)
    }


@dataclass(frozen=True, eq=False)
class Analysis:
    study: Study
    solution: Solution
    options: Options
    grouping: Grouping
    progress: bool | None = None

    def equation_for(self, solution: Solution) -> Equation:
        options = self.options
        parts = (
            cross_fitted(solution, options.folds, options.seed) if options.folds else whole_sample(solution)
        )
        return equation_of(parts, options.observed)

    @cached_property
    def equation(self) -> Equation:
        return self.equation_for(self.solution)

    @cached_property
    def spread(self) -> float:
        return self.solution.spread(self.options.observed)

    @cached_property
    def targets(self) -> list[Target]:
        """One a group. Under the small-sample correction their levels are the adjusted ones."""
        options = self.options
        targets = [Target(options.level, options.side, group) for group in self.grouping.groups]
        if not options.correction:
            return targets
        plain = replace(self, options=replace(options, correction=False))
        with progress_bar("Correcting", shown=self.progress) as progress:
            levels = delivered.corrected_levels(
                plain.errors, options.observed, targets, plain.zetas, options.seed, progress
            )
        if not ((levels > 0) & (levels < 1)).all():
            raise ConvergenceError(
                "The small-sample correction fails: the study is too small for this model and level."
            )
        return [replace(target, level=float(level)) for target, level in zip(targets, levels, strict=True)]

    def solve(self, equation: Equation) -> np.ndarray:
        return np.array([equation.solve(target, self.spread) for target in self.targets])

    @cached_property
    def zetas(self) -> np.ndarray:
        return self.solve(self.equation)

    def _sandwich(self, targets: list[Target], zetas: np.ndarray) -> Sandwich:
        with progress_bar("Standard errors", shown=self.progress) as progress:
            return sandwich(self.solution, self.options.observed, targets, zetas.tolist(), progress)

    @cached_property
    def errors(self) -> Sandwich:
        return self._sandwich(self.targets, self.zetas)

    @cached_property
    def zeta_errors(self) -> np.ndarray:
        return np.linalg.norm(self.errors.zeta, axis=0)

    @cached_property
    def coverage_influence(self) -> np.ndarray:
        return delivered.coverage_influence(self.errors, self.options.observed, self.targets, self.zetas)

    @cached_property
    def coverage_errors(self) -> np.ndarray:
        return np.linalg.norm(self.coverage_influence, axis=0)

    def parameter_influence(self) -> np.ndarray:
        """Each row's effect on each parameter of `parameter_values`, in the user's units."""
        stack, step, columns = self.errors.stack, 1e-3, []
        for role, block in stack.blocks.items():
            law, directions = getattr(self.solution.laws, role), stack.directions(role).T
            slopes = (
                law.report(law.theta + step * directions) - law.report(law.theta - step * directions)
            ) / (2 * step)
            columns.append(self.errors.parameters[:, block] @ slopes)
        return np.hstack(columns)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        loose = np.concatenate(
            [unsettled(self.solution.estimates[role]) for role in self.errors.stack.blocks]
        )
        table = pd.Series(parameter_values(self.solution), dtype=float).to_frame("estimate")
        return table.assign(se=np.where(loose, np.inf, np.linalg.norm(self.parameter_influence(), axis=0)))

    @cached_property
    def centile_tables(self) -> list[CentileTable]:
        return [tabulate(self.equation, group, self.spread) for group in self.grouping.groups]

    def centile_influence(self, shares: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """A centile is an upper bound alone. `offsets` runs through the shares within each group."""
        targets = [Target(float(share), "upper", group) for group in self.grouping.groups for share in shares]
        return self._sandwich(targets, offsets).zeta

    def centile_errors(self, shares: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.centile_influence(shares, offsets), axis=0)
