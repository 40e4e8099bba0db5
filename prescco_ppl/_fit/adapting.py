"""A rule for today, recalibrated on another clinic's patients."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from .._arrays import Floats, Integers
from .._data.checks.identifiers import refuse_repeats
from .._data.encoding import counted_rows
from .._data.frames import Data, as_frame, select
from .._data.observations import STATUSES, Observations
from .._errors import DataError, ModelError
from .._estimation.cutoffs.centiles import CentileTable, pinned
from .._estimation.cutoffs.local import LocalScores
from .._estimation.cutoffs.sample import normal_density
from .._history.forecast import FARTHEST, History
from .._saving.results import Results
from .._study.few_patients import in_effect
from .._study.fitted import Adaptation
from .._study.options import Options
from .._study.reasons import filled_faults, outcome_faults
from .._study.sites import at_one_clinic, site_columns
from .coverage import evaluation
from .prescco import PresccoRule

_FEWEST, _FEWEST_RETURNING = 10, 5  # patients
_LEAST_INFORMATION = 4  # rows, after allowing for ties
_MOST_SHIFT, _MOST_STRETCH = 4.0, 4.0  # in published sds; beyond them it is another scale
_HISTORY_WORTH = 10  # later visits, beside the local ones


def _local_rows(rule: PresccoRule, data: Data, cluster: str | None) -> tuple[Observations, Integers]:
    """The rows that have an outcome and that the study can speak for, with their groups."""
    fitted, frame = rule.fitted, as_frame(data)
    schema = fitted.setting.schema
    outcome = select(frame, [schema.outcome])[schema.outcome]
    for faulty, reason in (*filled_faults(schema, y := outcome.finite()), *outcome_faults(fitted, y)):
        if faulty.any():
            raise DataError(f"{reason} Correct or blank it before adapting, in {outcome.rows(faulty)}.")
    if cluster is not None:
        select(frame, [cluster])
        setting = replace(fitted.setting, schema=replace(schema, cluster=cluster))
        rule = PresccoRule(replace(fitted, setting=setting), rule.results)
    weights = select(frame, [schema.weights], [schema.weights]) if schema.weights else {}
    kept = ~outcome.missing & counted_rows(weights.get(schema.weights or ""), len(frame))[0]
    if (table := rule.read(frame[kept], "required")).cluster is None:
        refuse_repeats(frame[kept], fitted.setting.model.accept)
    rows, group = rule.checked_rows(table)
    for column, seen in site_columns(fitted.laws).items():
        if np.isin(rows.z[:, column], seen).any():
            raise DataError(
                f"Column {schema.covariates[column].name!r} names a site that was in the study, which the "
                "published fit already serves. To adapt, give the clinic a name of its own there."
            )
    if rows.effective < _FEWEST:
        raise DataError(
            f"Adapting needs at least {_FEWEST} local patients with a value of {schema.outcome!r}, and there "
            f"are {int(rows.effective)}{in_effect(rows)}. About 30 serve well."
        )
    return rows, group


def _refuse_other_scale(name: str, found: LocalScores) -> None:
    if found.for_sd < _LEAST_INFORMATION:
        raise DataError(
            f"Column {name!r} varies too little among the local patients to show their spread. Check its "
            "coding, or add patients."
        )
    if abs(found.mean) > _MOST_SHIFT or not 1 / _MOST_STRETCH < found.sd < _MOST_STRETCH:
        raise DataError(
            f"Column {name!r} seems to be in other units, or to hold another test: under the published norms "
            f"its z-scores have a mean of {found.mean:.1f} and an sd of {found.sd:.2g}, and not 0 and 1. "
            "Convert it to the study's scale."
        )


def _composed(tables: list[CentileTable], local: CentileTable) -> list[CentileTable]:
    """Each group's table of a score, given the local distribution of its z-scores."""
    return [pinned(table.at_z_score(local.residuals), local.scores) for table in tables]


def _ends(tables: list[CentileTable], options: Options) -> Floats:
    """The least and the greatest score inside each group's interval, which has equal tails."""
    reach = ndtri((1 + options.level) / 2 if options.side == "both" else options.level)
    ends = np.array([table.at_z_score(np.array([-reach, reach])) for table in tables])
    return options.cutoffs(ends * [-1, 1])


def _reaches(tables: list[CentileTable], options: Options) -> Floats:
    reaches = _ends(tables, options) * [-1, 1]
    if options.side != "both":
        return reaches[:, [int(options.side == "upper")]]
    if options.scoring.kind.equal_tails:
        return reaches
    trials = np.linspace(0, 2 * reaches.max(), 2000)  # one half-length serves both sides
    covered = (ndtr(table.z_score(trials)) - ndtr(table.z_score(-trials)) for table in tables)
    return np.array([[np.interp(options.level, shares, trials)] for shares in covered])


def _with_steady_noise(history: History, stretch: float) -> History:
    """A clinic whose patients are more alike than the study's is not taken to be steadier between visits."""
    old = history.dependence
    lasting = max(1 - (1 - old.lasting) / min(stretch, 1) ** 2, old.lasting / 10)
    fading = old.fading * (1 - lasting) / (1 - old.lasting)
    return replace(history, dependence=old._replace(lasting=lasting, fading=fading))


def _local_history(rule: PresccoRule, rows: Observations, group: Integers) -> tuple[History | None, int]:
    """The history with the local distribution of its surprises, and how many patients showed that."""
    recall = rule.recall(rows, group)
    if recall is None or (later := rows.take(recall.later)).effective < _FEWEST_RETURNING:
        return rule.fitted.history, 0
    ends = recall.z_scores()[:, recall.later].clip(-FARTHEST, FARTHEST)
    if (found := LocalScores.of(later, ends)).for_sd < _LEAST_INFORMATION:
        return rule.fitted.history, 0
    tables = _composed(recall.history.surprises, found.table(later, ends, _HISTORY_WORTH))
    return replace(recall.history, surprises=tables, cutoffs=_ends(tables, rule.options)), later.patients


def adapted(published: PresccoRule, data: Data, cluster: str | None) -> PresccoRule:
    """The same models, with the centile tables, cut-offs and history of these patients' clinic."""
    fitted, options = published.fitted, replace(published.options, calibration="empirical")
    if fitted.adaptation is not None:
        raise ModelError("This fit is already adapted. Adapt the published fit to all the local patients.")
    if fitted.setting.schema.process is not None:
        raise ModelError(
            "This model reads history_mean, whose forecast cannot be adapted. Fit the study again without "
            "that term, or adapt fit.population."
        )
    fitted = replace(fitted, options=options, laws=at_one_clinic(fitted.laws))
    values = published.results.values("prescco") | {"probes": published.results.probes}
    rule = PresccoRule(fitted, Results.of(values | {"reaches": published.results.reaches}))
    rows, group = _local_rows(rule, data, cluster)
    ends = rule.z_scores(rows, group).clip(-FARTHEST, FARTHEST)
    _refuse_other_scale(fitted.setting.schema.outcome, found := LocalScores.of(rows, ends))
    tables = _composed(rule.results.centile_tables, found.table(rows, ends))
    if not options.scoring.kind.equal_tails:  # the interval is symmetric, so its centre must move
        moves = [
            np.diff([t.at_z_score(np.array(0.0)) for t in pair])[0]
            for pair in zip(rule.results.centile_tables, tables, strict=True)
        ]
        move = np.average(np.array(moves)[group], weights=rows.weight)
        tables = [CentileTable(table.residuals - move, table.scores) for table in tables]
        fitted = replace(fitted, shifts=np.tile([move, 1.0], (len(STATUSES), 1)))

    # A cut-off's error, in local sds. With two bounds, that of the shift moves neither ζ nor the coverage.
    sides = 2 if options.side == "both" else 1
    reach = float(ndtri(1 - (1 - options.level) / sides))
    error = np.sqrt(reach**2 / (2 * found.for_sd) + (sides == 1) / found.for_mean)
    values |= {
        "centile_tables": tables,
        "zeta_errors": error
        * np.array([np.diff(t.at_z_score(np.array([-1.0, 1.0])))[0] / 2 for t in tables]),
        "coverage_errors": np.full(
            len(tables), coverage_error := float(error * sides * normal_density(reach))
        ),
    }
    reaches = _reaches(tables, options)
    stored = Results.of(values := values | {"reaches": reaches, "distances": 0 * reaches, "attained": None})
    fitted = replace(fitted, history=fitted.history and _with_steady_noise(fitted.history, found.sd))
    history, returning = _local_history(PresccoRule(fitted, stored), rows, group)
    before, after = (
        evaluation(rows, each.without_forecast().bounds(rows, group), options.level, options.side)
        for each in (published, PresccoRule(fitted, stored))
    )
    stored = Results.of(values | {"width": float(after["width"]) if np.isfinite(after["width"]) else None})
    shift = found.mean, found.sd / found.for_mean**0.5
    stretch = found.sd, found.sd / (2 * found.for_sd) ** 0.5
    missed = float(before["below"]), float(before["above"])
    record = Adaptation(rows.patients, len(rows), returning, *missed, *shift, *stretch, coverage_error)
    return PresccoRule(replace(fitted, history=history, adaptation=record), stored)
