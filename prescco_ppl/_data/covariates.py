"""Covariates: learn whether each is a number or a category, and turn it into a column of z."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats, Mask
from .._errors import DataError
from .._files.cells import key, plain, sort_key
from .._files.limits import MAX_LEVELS
from .._files.messages import name_values
from .checks.doubts import is_accepted, refuse_doubts
from .checks.identifiers import refuse_labelled_rows
from .columns import Column, dates_error, looks_like_dates

_QUANTITY = re.compile(r"[<>≤≥~$€£]?\s*[-+−]?\d[\d.,' ]*[^\d]{0,12}")
_AMOUNT = re.compile(r"([$€£¥₹]|[A-Z]{3} )? ?[-+−]?\d[\d.,']* ?(\D{0,12})")
# More numbers than this among a column's values make it a measurement, however it was declared.
_MOST_NUMBERED_LEVELS = 12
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


def learn_covariate(column: Column, discrete: bool, accept: Collection[str]) -> tuple[Covariate, list[str]]:
    """Describe a training column that has no missing rows, with any notices for the user."""
    if column.text.any():
        _refuse_spoilt_numbers(column, declared=discrete or column.categorical)
    elif not column.categorical:
        if not discrete:
            return Covariate(column.name), []
        values = np.unique(column.finite())
        _check_level_count(column, len(values))
        return Covariate(column.name, values=tuple(values.tolist())), []

    refuse_labelled_rows(column.name, column.series.nunique(), len(column.series))
    codes, found = column.distinct()
    # Spellings of a level, commonest first. A declared category keeps levels such as "Aa" and "aa" apart.
    spellings: dict[str, list[str]] = defaultdict(list)
    for position in np.argsort(-np.bincount(codes), kind="stable"):
        text = str(found[position])
        group = spellings[text if column.categorical else key(text)]
        if text not in group:
            group.append(text)
    _check_level_count(column, len(spellings))
    notices = [
        f"In column {column.name!r}, {name_values(group)} were read as one level. "
        'To keep them apart, rename them or use astype("category").'
        for group in spellings.values()
        if len(group) > 1 and not is_accepted(column.name, accept)
    ]
    levels = sorted((group[0] for group in spellings.values()), key=sort_key)
    units = {parts.expand(r"\1|\2") if (parts := _AMOUNT.fullmatch(level)) else None for level in levels}
    are_amounts = len(levels) > 2 and len(units) == 1 and units.isdisjoint([None, "|"])
    if are_amounts and not (discrete or column.categorical):
        doubt = (
            f"Column {column.name!r} holds {name_values(levels, 3)}, and would be read as a category with "
            f"{len(levels)} levels. If these are amounts, write them as plain numbers. If they are levels, "
            'use astype("category").'
        )
        refuse_doubts(column.name, [doubt], accept)
    return Covariate(column.name, levels=tuple(levels)), notices


def learn_optional(
    column: Column, discrete: bool, accept: Collection[str]
) -> tuple[Covariate, Covariate, list[str]]:
    """Describe a training column that may have blanks, and the column that marks them, with any notices."""
    if column.missing.all():
        raise DataError(f"Column {column.name!r} is blank in every row. Remove it from the covariates.")
    covariate, notices = learn_covariate(present := column.take(~column.missing), discrete, accept)
    values, counts = np.unique(z := encode_covariate(covariate, present), return_counts=True)
    fill = values[counts.argmax()] if covariate.levels or covariate.values else np.sort(z)[len(z) // 2]
    states = (0.0, 1.0) if column.missing.any() else (0.0,)
    mark = Covariate(f"{column.name}_blank", values=states, marks=column.name)
    return replace(covariate, fill=float(fill)), mark, notices


def encode_covariates(
    covariates: Sequence[Covariate], columns: Mapping[str, Column], rows: int, pooled: Collection[int] = ()
) -> Floats:
    """All the columns of z, with zeros in the derived ones. A blank is NaN, unless it is optional."""
    z = np.zeros((rows, len(covariates)))
    for j, covariate in enumerate(covariates):
        if covariate.derived:
            continue
        column = columns[covariate.marks or covariate.name]
        z[:, j] = column.missing if covariate.marks else encode_covariate(covariate, column, j in pooled)
        if covariate.fill is not None:
            z[column.missing, j] = covariate.fill
    return z


def encode_covariate(covariate: Covariate, column: Column, pooled: bool = False) -> Floats:
    """Give the covariate's column of z, NaN where missing.

    A category that the fit never saw is refused, unless the column is `pooled`. It then gets a new code.
    """
    if covariate.levels is not None:
        z = _level_codes(covariate.levels, column)
        if pooled:
            z[np.isnan(z) & ~column.missing] = -1.0
        _refuse_unseen(column, np.isnan(z), list(covariate.levels))
        return z
    if pooled and column.text.any() and not column.codes:  # the study's sites are numbers, so these are new
        return np.where(column.text, min(covariate.values or (0.0,)) - 1, column.numbers)
    z = column.finite()
    if covariate.values is not None and not pooled:
        _refuse_unseen(column, ~np.isin(z, covariate.values), [plain(value) for value in covariate.values])
    return z


def _level_codes(levels: tuple[str, ...], column: Column) -> Floats:
    exact = {level: float(code) for code, level in enumerate(levels)}
    loose: dict[str, float] = {}
    for level, code in exact.items():
        loose[key(level)] = np.nan if key(level) in loose else code
    rows, found = column.distinct()
    codes = [exact.get(str(value), loose.get(key(value), np.nan)) for value in found]
    return np.array([*codes, np.nan])[rows]


def _refuse_unseen(column: Column, unknown: Mask, known: Sequence[object]) -> None:
    if (unseen := unknown & ~column.missing).any():
        raise DataError(
            f"Column {column.name!r} has {name_values(column.values(unseen))} in {column.rows(unseen)}, "
            f"a category unseen in the fitted data, which had {name_values(known)}. "
            "Recode or remove those rows."
        )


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
