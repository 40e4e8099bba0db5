"""The rule of a PRESCCO fit, fresh or loaded."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from functools import partial

import numpy as np
from scipy.special import ndtri

from .._arrays import Floats, Integers
from .._data.observations import STATUSES, Observations
from .._data.schema import Table
from .._errors import ConvergenceError, ModelError
from .._estimation.cutoffs.calibration import TRUSTED
from .._estimation.cutoffs.centiles import scores_at
from .._saving.results import Results
from .._study.describe import setting_lines, title, zeta_scale
from .._study.fitted import Counts, FittedModel
from .._study.notices import option_notices
from .._study.sites import at_known_sites, at_new_sites, site_columns, with_new_site_spreads
from .._text import Description, figure
from .analysis import Analysis
from .new_sites import NewSites
from .own_checks import own_notices
from .rule import Columns, CutoffRule

_BETAS = {"sparcc": "SPARCC", "likelihood": "observed-data likelihood", "complete_case": "complete cases"}
_NEW_SITE_ROWS = 8192  # averaged at a time, which bounds memory
_TAILS = {"both": "the half-length", "lower": "the lower bound", "upper": "the upper bound"}


def changeable_notices(analysis: Analysis) -> list[str]:
    """The caveats that `Fit.at` can add or lift."""
    return [*option_notices(analysis.study, analysis.solution, analysis.options), *own_notices(analysis)]


class PresccoRule(CutoffRule):
    has_centiles = True

    def __init__(self, fitted: FittedModel, results: Results, fresh: Analysis | None = None) -> None:
        """`fresh` is the study's analysis, which a loaded or adapted rule lacks."""
        super().__init__(fitted, results)
        self.fresh = fresh

    @classmethod
    def of(cls, analysis: Analysis, notices: Sequence[str]) -> "PresccoRule":
        """Build the rule and its notices.

        The notices need the cut-offs, so an equation with no root fails here and not at first use.
        """
        study, kept = analysis.study, tuple(dict.fromkeys([*notices, *changeable_notices(analysis)]))
        parts = (
            with_new_site_spreads(analysis.solution),
            analysis.options,
            analysis.grouping,
            Counts.of(study.rows, study.setting),
            kept,
        )
        forecasts = analysis.options.history and study.setting.schema.process is None
        history = analysis.history if forecasts else None
        fitted = FittedModel(study.setting, *parts, analysis.shifts, history)
        return cls(fitted, Results(partial(getattr, analysis)), analysis)

    @property
    def analysis(self) -> Analysis:
        if self.fresh is None:
            raise ModelError(
                "This needs the study's rows, which a saved fit does not hold, nor an adapted one. Fit the "
                "data again."
            )
        return self.fresh

    @property
    def table(self) -> Table | None:
        return None if self.fresh is None else self.fresh.study.table

    def offsets(self, shares: Floats) -> Floats:
        """The score at each centile, with a row for each group."""
        return np.array([table.residual(shares) for table in self.results.centile_tables])

    def _middle(self, group: Integers) -> Floats:
        """Return the score of each row's centre. With equal tails it is the group's calibrated median."""
        if self.options.scoring.kind.equal_tails:
            return self.results.medians[group]
        return super()._middle(group)

    def z_scores(self, rows: Observations, group: Integers) -> Floats:
        result = super().z_scores(at_known_sites(self.fitted.laws, rows), group)
        for which, _, sites in self._new_sites(rows, group):
            result[:, which] = sites.z_scores()
        return result

    def outcomes_at(self, rows: Observations, group: Integers, z_scores: Floats) -> Floats:
        result = super().outcomes_at(at_known_sites(self.fitted.laws, rows), group, z_scores)
        for which, _, sites in self._new_sites(rows, group):
            scores = scores_at(self.results.centile_tables, group[which], z_scores[:, which])
            result[:, which] = [sites.quantile(t) for t in scores]
        return result

    def quantiles(self, rows: Observations, group: Integers, shares: Floats) -> Floats:
        """Each row's outcome at each centile, given any earlier visits."""
        z_scores = np.repeat(ndtri(shares)[:, None], len(rows), 1)
        if (recall := self.recall(rows, group)) is not None:
            z_scores = recall.in_population(z_scores)
        return self.fitted.setting.scope.cut(self.outcomes_at(rows, group, z_scores).T)

    @property
    def pooled(self) -> Collection[int]:
        return list(site_columns(self.fitted.laws))

    def _new_sites(self, rows: Observations, group: Integers) -> Iterator[tuple[Integers, int, NewSites]]:
        """Yield the rows from new sites, in batches that share a group and are new in the same columns.

        Each batch comes as its rows' positions, its group's number, and the `NewSites` that serves it.
        """
        if not (unseen := at_new_sites(self.fitted.laws, rows.z)):
            return
        known = at_known_sites(self.fitted.laws, rows)
        kinds, kind = np.unique(np.column_stack([group, *unseen.values()]), axis=0, return_inverse=True)
        for k, (number, *new) in enumerate(kinds.tolist()):
            if columns := tuple(itertools.compress(unseen, new)):
                members, table = np.flatnonzero(kind.ravel() == k), self.results.centile_tables[number]
                for which in np.array_split(members, 1 + len(members) // _NEW_SITE_ROWS):
                    yield which, number, NewSites(self.fitted.score, table, known.take(which), columns)

    def _columns(self, rows: Observations, group: Integers, scored: bool) -> Columns:
        columns = super()._columns(at_known_sites(self.fitted.laws, rows), group, scored)
        for which, number, sites in self._new_sites(rows, group):
            low, high = self.options.cutoffs(self.results.reaches)[number]
            found = sites.interval(low, float(self._middle(np.array([number]))[0]), high)
            if scored:
                found |= self._centiles(sites.z_scores())
            for name, values in found.items():
                columns[name][which] = values
        return columns

    def _zeta_lines(self) -> tuple[list[tuple[str, str]], tuple[str, ...]]:
        zetas, by, failures = self.results.zetas, self.options.by, []
        try:
            reach, least = ndtri(0.975), self.options.least_zeta
            errors = [
                f" (standard error {figure(se, 2)}; 95% confidence interval "
                f"{figure(max(zeta - reach * se, least))} to {figure(zeta + reach * se)})"
                for zeta, se in zip(zetas, self.results.zeta_errors, strict=True)
            ]
        except ConvergenceError as error:
            errors, failures = [""] * len(zetas), [str(error)]
        labels = ["ζ" if by is None else f"ζ, {by} = {label}" for label in self.fitted.grouping.labels]
        scale = zeta_scale(self.fitted)
        lines = [
            (label, figure(z) + scale + error) for label, z, error in zip(labels, zetas, errors, strict=True)
        ]
        if scale and (width := self.results.width) is not None:
            text = f"{figure(width, 3)} on average, in the units of {self.fitted.setting.schema.outcome}"
            lines.insert(0, ("width", text + (", ignoring earlier visits" if self.fitted.history else "")))
        return lines, tuple(failures)

    def _guard_line(self) -> str:
        grouping, moves = self.fitted.grouping, []
        for label, group, distances in zip(
            grouping.labels, grouping.groups, self.results.distances, strict=True
        ):
            where = "" if grouping.by is None else f" for {grouping.by} = {label}"
            moves += [
                f"{'narrowing' if distance > 0 else 'widening'} {_TAILS[target.side]}{where}"
                + (
                    f", where the rows were {abs(distance):.1f} standard errors from the level"
                    if np.isfinite(distance)
                    else ""
                )
                for target, distance in zip(self.options.targets(group), distances, strict=True)
                if abs(distance) > TRUSTED
            ]
        return (
            f"the guard acted, {'; '.join(moves)}"
            if moves
            else "PRESCCO's, and the study's rows agree with it"
        )

    def _status_line(self) -> str:
        shifts = self.fitted.shifts
        moved = (
            []
            if shifts is None
            else [s for s, row in zip(STATUSES, shifts, strict=True) if tuple(row) != (0, 1)]
        )
        if not moved:
            return "none has cut-offs of its own, for want of patients"
        return f"cut-offs follow these patients' own scores: {'; '.join(moved)}"

    def _calibration_lines(self) -> list[tuple[str, str]]:
        if self.fitted.adaptation is not None:
            return self.fitted.adaptation.lines(self.options.level, self.options.history)
        lines, attained = [], self.results.attained
        if self.options.calibration != "model":
            guarded = self.options.calibration == "guarded"
            lines.append(("calibration", self._guard_line() if guarded else "from the study's own scores"))
        if self.options.each_status:
            lines.append(("each status", self._status_line()))
        if self.fitted.laws.outcome.recording.ties and attained is not None:
            text = (
                f"{1 - attained.sum():.1%} of the study's rows, with {attained[0]:.1%} below and "
                f"{attained[1]:.1%} above; an outcome that ties with a bound is inside it, so coverage "
                "exceeds the level"
            )
            lines.append(("coverage", text))
        return lines

    def describe(self) -> Description:
        options, (lines, failures) = self.options, self._zeta_lines()
        method = [
            "posterior mode" if options.prior else "maximum likelihood",
            f"outcome by {_BETAS[options.beta]}",
        ]
        if options.correction:
            method.append("small-sample correction")
        if options.folds:
            method.append(f"{options.folds} folds")
        lines += [*self._calibration_lines(), *setting_lines(self.fitted), ("estimation", "; ".join(method))]
        return Description(title(self.fitted, "PRESCCO"), lines, self.fitted.notices + failures)
