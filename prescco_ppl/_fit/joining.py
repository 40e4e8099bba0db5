"""`prescco_ppl.battery`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from .._arguments import check_choice
from .._arrays import Floats, Mask
from .._data.encoding import counted_rows, encode, read_clusters, read_weights
from .._data.frames import Data, as_frame, select
from .._data.observations import Observations
from .._data.visits import with_earlier_rows
from .._errors import DataError, ModelError
from .._estimation.cutoffs.joint import JointLaw
from .._estimation.cutoffs.sample import normal_moments
from .._failures import FAILURES
from .._history.forecast import FARTHEST, GIVEN
from .._history.recall import Recall
from .._progress import reported
from .._study.fitted import Counts
from .._study.ranges import ranges_of
from .battery import POPULATION, SIGNS, Battery, question_of
from .fit import Fit, prescco_rule, relative

_FEWEST_PAIRS = 10  # rows that have both of two scores
_SAME_RANGE = 0.02  # of its width
_WORSE = {"both": "either", "lower": "low", "upper": "high"}


def _shared(fit: Fit) -> dict[str, object]:
    """What all the fits of a battery must agree on."""
    schema = fit._rule.fitted.setting.schema
    columns = ("time", "event", "cluster", "weights", "entry", "visit")
    return {f"{name} column": getattr(schema, name) for name in columns} | {
        "codes for the event": sorted(map(str, schema.event_values)),
        "level": fit.level,
        "history": fit.history,
        "question": "today" if question_of(fit) == "today" else "with follow-up",
    }


def check_fits(fits: list[Fit]) -> None:
    """Refuse fits that cannot be joined, whatever the study."""
    names = [prescco_rule(fit, "battery").fitted.setting.schema.outcome for fit in fits]
    if len(set(names)) < max(len(names), 2):
        raise ModelError(
            f"A battery needs one fit for each of two or more outcomes, and these are for {names}."
        )
    first = _shared(fits[0])
    for name, fit in zip(names, fits, strict=True):
        for what, value in _shared(fit).items():
            if value != first[what]:
                raise ModelError(
                    f"The fits of {names[0]!r} and {name!r} differ in their {what}: {first[what]!r} and "
                    f"{value!r}. Fit them to one table, with the same meaning of time and the same options."
                )


def _own_rows(fit: Fit, frame: pd.DataFrame) -> tuple[Mask, Observations]:
    """The rows of the table to which the fit was fitted. Any other study is refused."""
    fitted = fit._rule.fitted
    setting, schema = fitted.setting, fitted.setting.schema
    if fitted.adaptation is not None:
        raise ModelError(
            f"The fit of {schema.outcome!r} is adapted. Join the published fits, then adapt those."
        )
    needed = [schema.outcome, schema.time, schema.event, schema.cluster, schema.weights, schema.entry]
    needed += [covariate.name for covariate in schema.inputs if covariate.fill is None]
    columns = select(frame, list(dict.fromkeys(filter(None, needed))))
    used = ~np.any([column.missing for column in columns.values()], axis=0)
    used &= columns[schema.outcome].numbers != schema.filled
    used &= counted_rows(columns.get(schema.weights or ""), len(frame))[0]
    other = f"The fit of {schema.outcome!r} is of another study, or of other rows"
    advice = "Pass the table that every fit was fitted to, with a blank for each score that was not used."
    if used.sum() != fit.n:
        raise DataError(f"{other}: it had {fit.n:,} rows, and this table has {used.sum():,} for it. {advice}")
    table = with_earlier_rows(schema, encode(schema, frame[used], "required"))
    rows, ranges = setting.rows(table), setting.ranges
    if Counts.of(rows, setting).events != fitted.counts.events:
        raise DataError(f"{other}: its events in {schema.time!r} and {schema.event!r} differ. {advice}")
    for name, found in ranges_of(schema, table).items():
        if not np.allclose(found, ranges.get(name, found), 0, _SAME_RANGE * np.ptp(found)):
            raise DataError(f"{other}: it had another range of {name!r}, or other units. {advice}")
    return used, rows


def _z_scores(fit: Fit, rows: Observations) -> dict[str, Floats]:
    """The rows' z-scores without history, and at later visits for each value of `given`."""
    rule, schema = fit._rule, fit._rule.fitted.setting.schema
    group = rule.fitted.grouping.assign(rows, pd.RangeIndex(len(rows)))
    ends = rule.z_scores(rows, group)
    spans = {POPULATION: ends}
    if (history := rule.fitted.history) is not None:
        for given in GIVEN:
            recall = Recall.of(replace(history, given=given), schema, rows, group, ends)
            spans[given] = np.where(recall.later, recall.z_scores(), np.nan)
    elif fit.history:  # the model reads the earlier visits itself, and its last covariate marks them
        later = rows.z[:, -1] > 0
        spans = {POPULATION: np.where(later, np.nan, ends), "all": np.where(later, ends, np.nan)}
    for kind, span in spans.items():
        # A fit suits its own rows better than new ones, so their z-scores may be too narrow.
        span, seen = span.clip(-FARTHEST, FARTHEST), ~np.isnan(span[0])
        mean, variance = normal_moments(*span[:, seen])
        square = np.average(mean**2 + variance, weights=rows.weight[seen])
        spans[kind] = rule.fitted.score.position(span / min(square, 1) ** 0.5)
    return spans


def _joints(
    fits: list[Fit], own: list[tuple[Mask, Observations]], everyone: Observations, signs: Floats
) -> dict[str, JointLaw]:
    found, joints = [_z_scores(fit, rows) for fit, (_, rows) in zip(fits, own, strict=True)], {}
    for kind in dict.fromkeys(kind for scores in found for kind in scores):
        z = np.full((len(everyone), len(fits)), np.nan)
        for j, (used, _) in enumerate(own):
            z[used, j] = found[j].get(kind, np.nan)
        seen = ~np.isnan(z)
        together = seen.T.astype(int) @ seen
        if together.min() >= _FEWEST_PAIRS:
            joints[kind] = JointLaw.of(z[seen.any(1)], signs, everyone.take(seen.any(1)), fits[0].level)
        elif kind != POPULATION:
            joints[kind] = joints[POPULATION]
        else:
            a, b = (fits[j].model.outcome for j in divmod(int(together.argmin()), len(fits)))
            raise DataError(
                f"Only {together.min()} rows have both {a!r} and {b!r}, and {_FEWEST_PAIRS} are needed to "
                "show how they go together. Put a visit's scores in one row, or leave one of those fits out."
            )
    return joints


def directions(names: list[str], worse: Mapping[str, str] | None) -> dict[str, str]:
    """The user's `worse`, checked against the outcomes' names."""
    if not isinstance(worse := {} if worse is None else worse, Mapping) or set(worse) - set(names):
        raise ModelError(f"worse must map some of the outcomes {names} to 'low' or 'high', not {worse!r}.")
    for name, way in worse.items():
        check_choice(f"worse[{name!r}]", way, list(SIGNS))
    return dict(worse)


@reported("Joining the fits")
def battery(fits: Iterable[Fit], study: Data, *, worse: Mapping[str, str] | None = None) -> Battery:
    """Join the fits of several scores into one verdict, which flags 1 − level of ordinary visits.

    A visit is atypical if its worst z-score, or the sum of its z-scores, is rare among ordinary visits.

    Parameters
    ----------
    fits
        Results of `fit`, `auto` or `load`, one for each outcome. They must share the study, its time and
        design, the level and `history`. Their models and covariates may differ.
    study
        The table that they were fitted to, which shows how the scores go together. A score may be blank.
    worse
        For each outcome, whether "low" or "high" is worse. By default "either" way counts, unless its fit has
        one bound. Directions make a general worsening much easier to find.

    Raises
    ------
    DataError, ModelError
        If the fits are of different studies, or ask different questions.
    """
    fits, frame = list(fits) if isinstance(fits, Iterable) else [fits], as_frame(study)
    check_fits(fits)
    stated = directions([fit.model.outcome for fit in fits], worse)
    ways = [stated.get(fit.model.outcome, _WORSE[fit.side]) for fit in fits]
    own, signs = [_own_rows(fit, frame) for fit in fits], np.array([SIGNS[way] for way in ways])
    anywhere = np.any([used for used, _ in own], axis=0)
    own, everyone = [(used[anywhere], rows) for used, rows in own], _design(fits[0], frame[anywhere])
    joints = {question_of(fits[0]): _joints(fits, own, everyone, signs)}
    try:
        today = [relative(fit, "today") for fit in fits]
    except FAILURES:  # `Battery.today` then fails as that fit's does
        return Battery(fits, ways, joints)
    if "today" not in joints:
        joints["today"] = _joints(today, own, everyone, signs)
    return Battery(fits, ways, joints)


def _design(fit: Fit, frame: pd.DataFrame) -> Observations:
    """Rows that hold nothing but their patients and weights."""
    model, blank = fit.model, np.zeros(len(frame))
    rows = Observations.cut(blank, blank, blank > 0, blank[:, None], None)
    if model.cluster:
        rows = replace(rows, cluster=read_clusters(select(frame, [model.cluster])[model.cluster]))
    if model.weights:
        weight = read_weights(select(frame, [model.weights])[model.weights])
        rows = replace(rows, weight=weight / weight.mean())
    return rows
