"""The half-lengths of a solved study, and everything that is computed from them on first use."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._arrays import Floats
from .._data.observations import Observations
from .._errors import ConvergenceError
from .._estimation.cutoffs.calibration import CALIBRATIONS, TRUSTED, Calibration, status_shifts
from .._estimation.cutoffs.centiles import CentileTable, pinned, z_scores_of
from .._estimation.cutoffs.equations import Target
from .._estimation.cutoffs.own_scores import OwnScores
from .._estimation.errors import delivered
from .._estimation.errors.sandwich import Sandwich
from .._estimation.errors.variance import patient_sums, standard_errors, unseen_tails
from .._estimation.solution import Solution
from .._history.forecast import History, ScoredVisits
from .._history.learning import calibrated, learn
from .._models.program import positions
from .._progress import progress_bar
from .._saving.probes import Probes
from .._scores.predictive import Span
from .._scores.score import Score
from .._study.groups import Grouping
from .._study.notices import moves, unsettled
from .._study.options import Options, check_score
from .._study.ranges import typical_patient
from .._study.refusals import dropout_choices, refuse
from .._study.sites import site_columns
from .._study.study import Study

_OWN_ROWS = 20_000


def parameter_values(solution: Solution) -> dict[str, float]:
    """Every reported parameter, named by role, in the user's units."""
    return {
        f"{role}.{name}": value
        for role, law in solution.laws._asdict().items()
        if law is not None
        for name, value in zip(law.names, law.report(law.theta[None])[0].tolist(), strict=True)
    }


class OwnIntervals(NamedTuple):
    """The study's rows, thinned if they are many, with their bounds and the scores they would have as new."""

    rows: Observations
    lower: Floats
    upper: Floats
    scores: Span


@dataclass(frozen=True, eq=False)
class Analysis:
    study: Study
    solution: Solution
    options: Options
    grouping: Grouping
    progress: bool | None = None
    held: list[Target] | None = None  # in a bootstrap draw, the fit's `aims`
    copies: Floats | None = None  # and how often each row was drawn

    def __post_init__(self) -> None:
        check_score(self.options, self.solution.laws.outcome)
        refuse(self.options.choices | dropout_choices(self.study.setting.model))

    @cached_property
    def calibration(self) -> Calibration:
        options = self.options
        own = OwnScores(self.solution, options.scoring, self.copies)
        # With sites the equation allows for the error in their effects, so the guard must not do so again.
        corrected = options.correction or bool(self.solution.laws.outcome.penalty.scales)
        return CALIBRATIONS[options.calibration](own, options.folds, options.seed, corrected)

    @cached_property
    def targets(self) -> list[Target]:
        """The targets of all groups in one list, group by group."""
        return [target for group in self.grouping.groups for target in self.options.targets(group)]

    @cached_property
    def aims(self) -> list[Target]:
        """The targets that the equation is solved for, whose levels the small-sample correction adjusts."""
        options, targets = self.options, self.targets
        if self.held is not None or not options.correction:
            return self.held or targets
        plain = replace(self, options=replace(options, correction=False, calibration="model"))
        with progress_bar("Correcting", shown=self.progress) as progress:
            levels = delivered.corrected_levels(
                plain.errors, options.scoring, targets, plain.reaches.ravel(), options.seed, progress
            )
        if not ((levels > 0) & (levels < 1)).all():
            raise ConvergenceError(
                "The small-sample correction fails: the study is too small for this model and level."
            )
        return [replace(target, level=float(level)) for target, level in zip(targets, levels, strict=True)]

    def _by_group(self, values: Floats) -> Floats:
        """Split the last axis, which runs through the targets, into groups and the targets of each."""
        return values.reshape(*values.shape[:-1], len(self.grouping.groups), -1)

    @cached_property
    def _cutoffs(self) -> Floats:
        pairs = zip(self.targets, self.aims, strict=True)
        return self._by_group(np.transpose([self.calibration.cutoff(*pair) for pair in pairs]))

    @property
    def reaches(self) -> Floats:
        return self._cutoffs[0]

    @property
    def distances(self) -> Floats:
        return self._cutoffs[1]

    @property
    def zetas(self) -> Floats:
        return self.reaches.mean(1)

    @cached_property
    def medians(self) -> Floats:
        targets = (Target(0.5, "upper", group) for group in self.grouping.groups)
        return np.array([self.calibration.cutoff(target, target).value for target in targets])

    @cached_property
    def shifts(self) -> Floats | None:
        """What the guard of each status does to the score, or None if it does nothing."""
        if not self.options.each_status:
            return None
        rows, scores = self.solution.rows, self.calibration.own.left_out
        reaches = self.reaches[self.grouping.assign(rows, pd.RangeIndex(len(rows)))]
        shifts = status_shifts(rows, scores, self.options.targets(self.grouping.groups[0]), reaches)
        return None if (shifts == [0, 1]).all() else shifts

    @property
    def score(self) -> Score:
        return replace(self.options.scoring.under(self.solution.laws), shifts=self.shifts)

    @cached_property
    def own_intervals(self) -> OwnIntervals:
        rows, score = self.solution.rows.thinned(_OWN_ROWS), self.score
        placed, group = score.at(rows), self.grouping.assign(rows, pd.RangeIndex(len(rows)))
        lower, upper = (
            self.study.setting.snapped(score.recorded(placed.thresholds(t)))
            for t in self.options.cutoffs(self.reaches)[group].T
        )
        scores = Span(*(end * score.outcome.penalty.drawn_in for end in placed.values(rows.y)))
        return OwnIntervals(rows, lower, upper, scores)

    @property
    def attained(self) -> Floats:
        rows, lower, upper, _ = self.own_intervals
        return np.average([rows.y < lower, rows.y > upper], 1, rows.weight)

    @property
    def width(self) -> float | None:
        (rows, lower, upper, _), cut = self.own_intervals, self.study.setting.scope.cut
        width = float(np.average(cut(upper) - cut(lower), weights=rows.weight))
        return width if np.isfinite(width) else None

    def _errors(self, targets: list[Target], cutoffs: Floats) -> Sandwich:
        with progress_bar("Standard errors", shown=self.progress) as progress:
            return self.calibration.errors(targets, cutoffs, progress)

    @cached_property
    def errors(self) -> Sandwich:
        """The rows' influences on the parameters and on the cut-offs, with a column of `zeta` per target."""
        return self._errors(self.targets, self.reaches.ravel())

    @property
    def zeta_influence(self) -> Floats:
        """Each row's effect on each group's ζ."""
        return self._by_group(self.errors.zeta).mean(-1)

    @cached_property
    def zeta_errors(self) -> Floats:
        biases = self._by_group(self.calibration.biases(self.targets, self.reaches.ravel())).mean(-1)
        if (through_fit := self.errors.through_fit) is not None:  # where the rows overrule the model's tails
            moved = (np.abs(self.distances) > TRUSTED).any(1) | (not self.calibration.uses_equation)
            unseen = unseen_tails(self._by_group(through_fit).mean(-1), self.solution.rows)
            biases = np.hypot(biases, moved * unseen)
        return np.hypot(standard_errors(self.zeta_influence, self.solution.rows), biases)

    @cached_property
    def coverage_influence(self) -> Floats:
        """Each row's effect on the coverage that each group's intervals deliver."""
        each = self.calibration.coverage_influence(self.errors, self.targets, self.reaches.ravel())
        return self._by_group(each).sum(-1)

    @cached_property
    def coverage_errors(self) -> Floats:
        return standard_errors(self.coverage_influence, self.solution.rows)

    def parameter_influence(self) -> Floats:
        """Each row's effect on each parameter of `parameter_values`, in the user's units."""
        stack, laws = self.errors.stack, self.solution.laws
        slopes = {role: getattr(laws, role).report_slopes(stack.directions(role)) for role in stack.blocks}
        return np.hstack(
            [self.errors.parameters[:, block] @ slopes[role] for role, block in stack.blocks.items()]
        )

    @cached_property
    def parameters(self) -> pd.DataFrame:
        solution = self.solution
        fits = [(solution.estimates[role], getattr(solution.laws, role)) for role in self.errors.stack.blocks]
        shared = [np.where(unsettled(fitted), np.inf, fitted.shared_errors(law)) for fitted, law in fits]
        errors = np.hypot(standard_errors(self.parameter_influence(), solution.rows), np.concatenate(shared))
        # The 95% limits reach any far value that fits nearly as well.
        reach = np.concatenate([moves(fitted, fitted.rivals).max(0) for fitted, _ in fits]) / 1.96
        errors = np.where(reach > errors, reach, errors)
        return pd.Series(parameter_values(solution), dtype=float).to_frame("estimate").assign(se=errors)

    @cached_property
    def error_roots(self) -> dict[str, Floats]:
        solution, stack = self.solution, self.errors.stack
        roots = {"flat": solution.start.flat.T, "rivals": solution.estimates["outcome"].rivals}
        for role, block in stack.blocks.items():
            law = getattr(solution.laws, role)
            sums = patient_sums(self.errors.parameters[:, block], solution.rows) @ stack.directions(role).T
            # Nothing reads the errors of a time model's site effects, which may be hundreds.
            sites = tuple(pool.parameter for pool in law.pools if role != "outcome")
            kept = np.delete(np.arange(len(law.theta)), positions(law.program.parameters, sites))
            root = np.linalg.qr(np.vstack([sums, solution.estimates[role].shared.T])[:, kept], mode="r")
            roots[role] = np.zeros((len(root), len(law.theta)))
            roots[role][:, kept] = root
        return roots

    @cached_property
    def probes(self) -> Probes:
        return Probes.of(self.study.rows, self.study.setting.schema)

    @cached_property
    def typical(self) -> Floats:
        rows = self.solution.rows
        return typical_patient(
            self.study.setting.schema, rows.z, rows.weight, site_columns(self.solution.laws)
        )

    @cached_property
    def centile_tables(self) -> list[CentileTable]:
        """The distribution of the score in each group, as a table.

        With equal tails it is made to pass through the cut-offs, so that a centile and a verdict always
        agree.
        """
        tables = [self.calibration.centiles(group) for group in self.grouping.groups]
        if not self.options.scoring.kind.equal_tails:
            return tables
        signs = [-1 if target.side == "lower" else 1 for target in self.targets]
        values = self._by_group(signs * self.reaches.ravel())
        scores = self._by_group(signs * ndtri([target.level for target in self.targets]))
        return [
            pinned(table.residuals, table.scores, [(median, 0.0), *zip(*ends, strict=True)])
            for table, median, *ends in zip(tables, self.medians, values, scores, strict=True)
        ]

    @cached_property
    def own_z_scores(self) -> Floats:
        """The two ends of the z-score that each of the study's rows would have had as a new patient."""
        rows, scores = self.solution.rows, np.array(self.calibration.own.left_out)
        if self.shifts is not None:
            start, stretch = self.shifts[rows.status].T
            scores = (scores - start) / stretch
        return z_scores_of(self.centile_tables, self.grouping.assign(rows, pd.RangeIndex(len(rows))), scores)

    @cached_property
    def history(self) -> History:
        rows, options = self.solution.rows, self.options
        visits = ScoredVisits.of(self.study.setting.schema, rows, self.own_z_scores)
        targets = [options.tails(group) for group in self.grouping.groups]
        return calibrated(*learn(visits, rows.weight), visits, rows, targets, options.each_status)

    def centile_influence(self, shares: Floats, offsets: Floats) -> Floats:
        """Return each row's influence on each centile, by treating it as a one-sided upper bound.

        `offsets` holds the centiles' scores: one for each of `shares`, group by group.
        """
        targets = [Target(float(share), "upper", group) for group in self.grouping.groups for share in shares]
        return self._errors(targets, offsets).zeta
