"""What the page asks for: each column's choices, or the numbers that it serves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from ..._arrays import Floats
from ..._data.extremes import rounded_range
from ..._data.history import KNOWN, MEAN, SPREAD
from ..._data.schema import Covariate, Schema
from ..._errors import ModelError
from ..._saving.probes import Probes
from ..._scores.centres import CENTRES
from ..._study.fitted import FittedModel
from ..._study.new_rows import NEAR_ZERO, is_defined_at_zero
from ..._study.sites import site_columns
from ..reference import BLANK, MOST_CODES, covariate_values, number_text

Pair = tuple[float, float]

FEW = 6  # a number with so few values is chosen from a list
_MARGIN = 0.1  # of the study's range, served beyond each end with a warning


@dataclass(frozen=True)
class Field:
    """The time or a covariate. One with a single choice has been fixed.

    A field that `marks` the blanks of another is not asked for. It is an axis of its own, along which the
    fit changes as simply as along any other, so each optional covariate adds to the table's size and does
    not multiply it.
    """

    name: str
    choices: tuple[tuple[str, float], ...] = ()  # what the reader sees, and its code
    study: Pair = (-math.inf, math.inf)
    served: Pair = (-math.inf, math.inf)
    fill: float | None = None  # the code of a blank, if the reader may leave one
    ever_blank: bool = False  # in the study
    marks: int | None = None  # the other's position among the covariates
    derived: bool = False  # by the page, from the earlier visits

    @property
    def asked(self) -> bool:
        return self.marks is None and not self.derived

    @property
    def nodes(self) -> Floats:
        """The codes that the table must hold, or the ends of their range."""
        codes = np.unique([code for _, code in self.choices] or self.served)
        codes = codes if self.fill is None else np.union1d(codes, self.fill)
        return codes if self.choices else codes[[0, -1]]


def probed_range(values: Floats) -> Pair:
    """Estimate the study's range from the probes' values, which stop half a step short of each end."""
    ordered = np.sort(values)
    low, high = ordered[[0, -1]] + (ordered[[0, -1]] - ordered[[1, -2]]) / 2
    return rounded_range(np.array([max(low, 0) if ordered[0] >= 0 else low, high]))


def zero_time_of(fitted: FittedModel, z: Floats) -> float | None:
    """What a new patient's time of zero counts as."""
    if (zero := fitted.setting.rounded_zero_time) is None:
        return None
    return float(f"{zero * NEAR_ZERO:.1g}") if is_defined_at_zero(fitted.laws.outcome, z).all() else zero


def _checked_ranges(ranges: Mapping[str, Pair], numbers: list[str]) -> dict[str, Pair]:
    if not isinstance(ranges, Mapping) or set(ranges) - set(numbers):
        raise ModelError(
            f"ranges must map some of {numbers} to a lowest and a highest value, not {ranges!r}."
        )
    for name, pair in ranges.items():
        ends = list(pair) if isinstance(pair, tuple | list | np.ndarray) else []
        finite = all(isinstance(end, Real) and math.isfinite(end) for end in ends)
        if not (len(ends) == 2 and finite and ends[0] < ends[1]):
            raise ModelError(f"The range of {name!r} must be two numbers, the lower first, not {pair!r}.")
    return {name: (float(low), float(high)) for name, (low, high) in ranges.items()}


@dataclass(frozen=True, eq=False)
class _Survey:
    """Tries the working models at the probes, to find the values that the page can serve.

    Each row of `points` holds a probe's time and then its covariates.
    """

    fitted: FittedModel
    y: Floats
    points: Floats
    ranges: dict[str, Pair]

    def _logs(self, column: int, values: Floats | float) -> Floats:
        """Return the probes' log densities when one column is set to `values`.

        The first row is for their outcomes. A second is for their times, if the centre uses the time model
        and the column is not the time.
        """
        points, score = self.points.copy(), self.fitted.score
        points[:, column] = values
        x, z = points[:, 0], points[:, 1:]
        logs = [score.outcome.latent.log_density(self.y, z, x)]
        return np.array(
            logs + ([score.time.log_density(x, z)] if CENTRES[score.centre].averages and column else [])
        )

    def defined(self, column: int, value: float) -> bool:
        moved, usual = (np.isfinite(self._logs(column, at)).sum(1) for at in (value, self.points[:, column]))
        return bool((2 * moved >= usual).all())

    def _is_code(self, column: int) -> bool:
        """Whether a number takes few values, or the models read only its whole part, as an index does."""
        seen = self.points[:, column]
        if not 1 < (count := len(np.unique(seen))) <= MOST_CODES:
            return False
        usual, nudged, shuffled = (self._logs(column, at) for at in (seen, seen + 0.25, seen[::-1]))
        return count <= FEW or (np.array_equal(usual, nudged) and not np.array_equal(usual, shuffled))

    def _end(self, column: int, end: float, margin: float, probe: float) -> float:
        """Return how far the page serves a column at one end: a margin past the study's `end`, if possible.

        It falls back toward the outermost probe where the models are undefined, as when a range that was
        rounded down to zero meets a logarithm.
        """
        beyond = (
            end + margin
            if end * margin > 0
            else math.copysign(max(abs(end) - abs(margin), abs(end) / 2), end)
        )
        tried = (
            round(beyond, 2 - math.floor(math.log10(abs(margin)))),
            end,
            end + float(f"{(probe - end) / 8:.1g}"),
        )
        return next((value for value in tried if self.defined(column, value)), probe)

    def number(self, name: str, column: int, seen: Floats) -> Field:
        study, given = self.fitted.setting.ranges.get(name), self.ranges.get(name)
        if given:
            return Field(name, (), study or given, given)
        if study is None and not np.ptp(seen):
            raise ModelError(
                f"This saved fit does not show the range of {name!r}. Give it, as in "
                f"ranges={{{name!r}: (low, high)}} (--range on the command line)."
            )
        low, high = study or probed_range(seen)
        margin = _MARGIN * (high - low)
        ends = self._end(column, low, -margin, seen.min()), self._end(column, high, margin, seen.max())
        least, most = self.fitted.setting.scope.served.get(name, ends)
        return Field(name, (), (low, high), (max(ends[0], least), min(ends[1], most)))

    def time(self) -> Field:
        setting, count = self.fitted.setting, len(self.points)
        name, seen = setting.schema.time, self.points[count // 8 : -2, 0]  # saving replaces the other probes
        field = self.number(name, 0, seen)
        zero = zero_time_of(self.fitted, self.points[:, 1:])
        least = -math.inf if zero is None else float(f"{zero / 100:.1g}")
        if name in self.ranges:
            return replace(field, served=(max(field.served[0], least), field.served[1]))
        (low, high), study = field.served, field.study
        if setting.zero_time is not None:
            low = least
        if name not in setting.ranges:  # the probes are few, and were cut at the horizon
            study = study[0] if setting.zero_time is None else 0.0, study[1]
            if setting.horizon is not None and high >= setting.horizon:
                study = study[0], math.inf
        return replace(field, study=study, served=(low, high))

    def covariate(self, column: int, covariate: Covariate) -> Field:
        name, seen, grouping = covariate.name, self.points[:, column], self.fitted.grouping
        if covariate.levels:
            return Field(name, tuple((level, float(code)) for code, level in enumerate(covariate.levels)))
        values = [group.value for group in grouping.groups] if name == grouping.by else covariate.values
        values = values or site_columns(self.fitted.laws).get(column - 1)
        if (
            not values
            and name not in {*self.ranges, self.fitted.setting.schema.visit}
            and self._is_code(column)
        ):
            values = np.unique(seen).tolist()
        if values:
            return Field(name, tuple((number_text(value), value) for value in sorted(values)))
        field = self.number(name, column, seen)
        if name in self.ranges and (bad := [end for end in field.served if not self.defined(column, end)]):
            raise ModelError(f"The models are not defined at {name} = {bad[0]:g}. Narrow its range.")
        return field


def _optional(field: Field, fill: float, ever_blank: bool) -> Field:
    """The field, which may be left blank. A number's fill may be one patient's value, so it is rounded."""
    if not field.choices:
        fill = round(fill, 4 - math.floor(math.log10(np.ptp(field.study) or abs(fill) or 1.0)))
    return replace(field, fill=fill, ever_blank=ever_blank)


def fields_of(
    fitted: FittedModel, probes: Probes, ranges: Mapping[str, Pair], at: Mapping[str, object]
) -> list[Field]:
    """Return the page's input fields: the time, and then each column of z."""
    schema = fitted.setting.schema
    fixed = covariate_values(fitted, at)
    listed = {*fixed, fitted.grouping.by, *(schema.covariates[k].name for k in site_columns(fitted.laws))}
    free = [c for c in schema.inputs if c.name not in listed]
    numbers = [schema.time, *(c.name for c in free if not (c.levels or c.values))]
    given = _checked_ranges(ranges, numbers + [str(schema.entry)] * _has_own_entry(schema))
    y = probes.under(fitted.laws.outcome).y
    survey = _Survey(fitted, y, np.column_stack([probes.x, probes.z]), given)
    fields = [survey.time()]
    marks = {c.marks: c for c in schema.covariates if c.marks}
    for column, covariate in enumerate(schema.inputs, 1):
        mark = marks.get(covariate.name)
        if (value := fixed.get(covariate.name)) is None:
            field = survey.covariate(column, covariate)
            if mark and covariate.fill is not None:
                field = _optional(field, covariate.fill, mark.values != (0,))
            fields.append(field)
        elif mark and fixed[mark.name]:
            fields.append(Field(covariate.name, ((BLANK, value),)))
        else:
            text = covariate.levels[int(value)] if covariate.levels else number_text(value)
            fields.append(
                Field(
                    covariate.name, ((text, value),), fitted.setting.ranges.get(covariate.name, Field.study)
                )
            )
    names = [covariate.name for covariate in schema.inputs]
    for name, mark in marks.items():
        codes = [fixed[mark.name]] if name in fixed else [0.0, 1.0]
        fields.append(Field(name, tuple(("", code) for code in codes), marks=names.index(name)))
    return fields + _history_fields(fitted, probes)


def _history_fields(fitted: FittedModel, probes: Probes) -> list[Field]:
    """Wide enough for a patient whose every earlier outcome was at one end of the study's."""
    schema = fitted.setting.schema
    if (process := schema.process) is None:
        return []
    means, drift = process.means(probes.z), abs(process.drift) * np.ptp(schema.visits(probes.z)) / 2
    reach = process.scores[0] - means.max() - drift - 0.25, process.scores[-1] - means.min() + drift + 0.25
    least = -math.log1p(process.lasting + process.fading) / 2
    return [
        Field(MEAN, served=(math.floor(10 * reach[0]) / 10, math.ceil(10 * reach[1]) / 10), derived=True),
        Field(SPREAD, served=(math.floor(100 * least) / 100, 0.0), derived=True),
        Field(KNOWN, (("", 0.0), ("", 1.0)), derived=True),
    ]


def _has_own_entry(schema: Schema) -> bool:
    return schema.entry is not None and schema.entry not in [covariate.name for covariate in schema.inputs]


def entry_field(fitted: FittedModel, ranges: Mapping[str, Pair]) -> Field:
    """What takes the time's place for a patient seen today: their entry, or else a single unused value."""
    setting = fitted.setting
    if not _has_own_entry(setting.schema):
        return Field(setting.schema.time, (("", 0.0),))
    study = setting.ranges[name := str(setting.schema.entry)]
    low, high = ranges.get(name, study)
    return Field(name, (), study, (float(low), float(high)))
