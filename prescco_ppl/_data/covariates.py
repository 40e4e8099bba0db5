"""Covariates: learn whether each is a number or a category, and turn it into a column of z."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats
from .._errors import DataError, ModelError
from .._files.cells import key, plain, sort_key, words_of
from .._files.limits import MAX_LEVELS
from .._files.messages import name_values
from .checks.doubts import Doubts
from .columns import Column, dates_error, looks_like_dates

_QUANTITY = re.compile(r"[<>≤≥~$€£]?\s*[-+−]?\d[\d.,' ]*[^\d]{0,12}")
_AMOUNT = re.compile(r"([$€£¥₹]|[A-Z]{3} )? ?[-+−]?\d[\d.,']* ?(\D{0,12})")
# More numbers than this among a column's values make it a measurement, however it was declared.
_MOST_NUMBERED_LEVELS = 12
_IDENTIFIER = re.compile(
    r"(.* )?(id|identifier|mrn)( (no|nr|num|number))?|id .*|[epru]id|seqn|rownames|unnamed 0"
    r"|(u?subj|subject|pat|patient|pt|participant|person|record|case|study|sample|row)"
    r" ?(id|no|nr|num|number)?"
)
_LONGEST_MEASURED_RUN = 120  # a small study can hold each age or calendar year once, but not this many
_AS_CATEGORY = ' If the column is a category, give every level a name in words, or use astype("category").'


@dataclass(frozen=True)
class Covariate:
    """One column of z.

    A category has `levels`, and z holds their positions. A number used as a category has `values`,
    and z holds the numbers themselves. Any other number has neither.

    An optional covariate has a `fill`, which z holds where it is blank. A further column of z, which is not
    one of the user's, `marks` it with a 1 in those rows. A `derived` column is not one of the user's either:
    it comes from the patient's earlier visits.
    """

    name: str
    levels: tuple[str, ...] | None = None
    values: tuple[float, ...] | None = None
    fill: float | None = None
    marks: str | None = None
    derived: bool = False


def learn_covariates(
    columns: Mapping[str, Column],
    names: Sequence[str],
    discrete: Collection[str],
    optional: Collection[str],
    doubts: Doubts,
) -> tuple[tuple[Covariate, ...], list[str]]:
    """Describe a study's covariates, and then the marks of the optional ones' blanks, with any notices."""
    learnt, marks, notices = [], [], []
    for name in names:
        if (blank := columns[name].missing).all():
            raise DataError(f"Column {name!r} is blank in every row. Remove it from the covariates.")
        covariate, spellings = learn_covariate(present := columns[name].take(~blank), name in discrete)
        notices += [
            f"In column {name!r}, {name_values(group)} were read as one level. To keep them apart, rename "
            'them or use astype("category").'
            for group in spellings
            if len(group) > 1
        ]
        if covariate.levels and name not in discrete and not present.categorical:
            doubts.add(name, _amount_doubts(name, covariate.levels))
        if name in optional:
            if (mark := f"{name}_blank") in columns:
                raise ModelError(f"The blanks of {name!r} are marked as {mark!r}, so rename that column.")
            values, counts = np.unique(z := _encode(covariate, present), return_counts=True)
            fill = (
                values[counts.argmax()] if covariate.levels or covariate.values else np.sort(z)[len(z) // 2]
            )
            covariate = replace(covariate, fill=float(fill))
            marks.append(Covariate(mark, values=(0.0, 1.0) if blank.any() else (0.0,), marks=name))
        learnt.append(covariate)
    return (*learnt, *marks), notices


def learn_covariate(column: Column, discrete: bool) -> tuple[Covariate, list[list[str]]]:
    """Describe a column that has no blanks, and give the spellings of each level, commonest first."""
    if column.text.any():
        _refuse_spoilt_numbers(column, declared=discrete or column.categorical)
    _refuse_identifier(column)
    if not column.text.any() and not column.categorical:
        values = np.unique(column.finite()).tolist() if discrete else []
        _check_level_count(column, len(values))
        return Covariate(column.name, values=tuple(values) or None), []
    codes, found = column.distinct()
    spellings: dict[str, list[str]] = defaultdict(list)
    for text in dict.fromkeys(str(found[k]) for k in np.argsort(-np.bincount(codes), kind="stable")):
        spellings[text if column.categorical else key(text)].append(text)  # declared levels stay apart
    _check_level_count(column, len(spellings))
    levels = sorted((group[0] for group in spellings.values()), key=sort_key)
    return Covariate(column.name, levels=tuple(levels)), list(spellings.values())


def _amount_doubts(name: str, levels: Sequence[str]) -> Iterator[str]:
    units = {parts.expand(r"\1|\2") if (parts := _AMOUNT.fullmatch(level)) else None for level in levels}
    if len(levels) > 2 and len(units) == 1 and units.isdisjoint([None, "|"]):
        yield (
            f"Column {name!r} holds {name_values(levels, 3)}, and would be read as a category with "
            f"{len(levels)} levels. If these are amounts, write them as plain numbers. If they are levels, "
            'use astype("category").'
        )


def _refuse_identifier(column: Column) -> None:
    """Refuse levels that nearly all differ, and distinct whole numbers that label or count the rows."""
    numbers, n, distinct = column.numbers, len(column.numbers), column.series.nunique()
    found = (column.categorical or column.text.any()) and distinct >= max(8, 0.8 * n)
    if distinct == n >= 5 and (numbers == np.round(numbers)).all() and np.isfinite(numbers).all():
        is_long = n > _LONGEST_MEASURED_RUN or (n >= 20 and numbers.min() in (0, 1))
        found |= (is_long and np.ptp(numbers) == n - 1) or bool(_IDENTIFIER.fullmatch(words_of(column.name)))
    if found:
        raise DataError(
            f"Covariate {column.name!r} looks like an identifier: it has {distinct:,} different values in "
            f"{n:,} rows. Remove it from the covariates."
        )


def encode_covariates(
    covariates: Sequence[Covariate], columns: Mapping[str, Column], rows: int, pooled: Collection[int] = ()
) -> Floats:
    """All the columns of z, with zeros in the derived ones. A blank is NaN, unless it is optional."""
    z = np.zeros((rows, len(covariates)))
    for j, covariate in enumerate(covariates):
        if covariate.derived:
            continue
        column = columns[covariate.marks or covariate.name]
        z[:, j] = column.missing if covariate.marks else _encode(covariate, column, j in pooled)
        if covariate.fill is not None:
            z[column.missing, j] = covariate.fill
    return z


def _encode(covariate: Covariate, column: Column, pooled: bool = False) -> Floats:
    """Give the covariate's column of z, NaN where missing.

    A category that the fit never saw is refused, unless the column is `pooled`. It then gets a new code.
    """
    known: Sequence[object]
    if known := covariate.levels or ():
        exact = {level: float(code) for code, level in enumerate(known)}
        loose: dict[str, float] = {}
        for level, code in exact.items():
            loose[key(level)] = np.nan if key(level) in loose else code
        rows, found = column.distinct()
        z = np.array([*(exact.get(str(v), loose.get(key(v), np.nan)) for v in found), np.nan])[rows]
        unseen = np.isnan(z) & ~column.missing
        z[unseen] = -1.0
    elif pooled and column.text.any() and not column.codes:  # the study's sites are numbers, so these are new
        return np.where(column.text, min(covariate.values or (0.0,)) - 1, column.numbers)
    else:
        z, known = column.finite(), [plain(value) for value in covariate.values or ()]
        unseen = ~np.isin(z, covariate.values or ()) & ~column.missing
    if known and not pooled and unseen.any():
        raise DataError(
            f"Column {column.name!r} has {name_values(column.values(unseen))} in {column.rows(unseen)}, "
            f"a category unseen in the fitted data, which had {name_values(known)}. Recode or remove those "
            "rows."
        )
    return z


def _check_level_count(column: Column, count: int) -> None:
    if count > MAX_LEVELS:
        raise DataError(
            f"Covariate {column.name!r} is a category with {count:,} levels; the limit is {MAX_LEVELS}. "
            "Merge rare levels, or use it as a number if it is one."
        )


def _refuse_spoilt_numbers(column: Column, declared: bool) -> None:
    """Refuse a column of measurements that some text would otherwise turn into a category."""
    text = column.text
    distinct_words = column.series[text].unique()
    words = [str(word).strip() for word in distinct_words[:1000]]
    numbers = len(np.unique(column.numbers[~text]))
    if declared:
        if numbers > _MOST_NUMBERED_LEVELS:
            raise column.stray_text()
        return
    if looks_like_dates(words):
        raise dates_error(column.name)
    quantities = sum(bool(_QUANTITY.fullmatch(word)) for word in words)
    bounded = any(word.startswith(("<", ">", "≤", "≥")) for word in words)
    if (
        text.mean() <= 0.5
        or numbers >= len(distinct_words)
        or (numbers > 0 and bounded)
        or (numbers + quantities > _MOST_NUMBERED_LEVELS and 2 * quantities > len(words))
        or all(re.fullmatch(r"[-+]?\d+,\d+", word) for word in words)
    ):
        raise column.stray_text(_AS_CATEGORY if numbers + len(words) <= _MOST_NUMBERED_LEVELS else "")
