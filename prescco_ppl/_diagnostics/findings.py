"""What a check finds, and the numbers that its plot shows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from .._arrays import Floats, Integers, Mask
from .._data.observations import Observations
from .._fit.coverage import Coverage

Verdict = Literal["ok", "note", "warning", "skipped"]

# About ten checks are tests, so about one sound study in ten gets a warning from any of them.
ALARM = 0.01


class Variable(NamedTuple):
    """The time or a covariate. With `levels`, the values are positions among them."""

    name: str
    values: Floats
    levels: tuple[str, ...] | None = None


class Curves(NamedTuple):
    """Kaplan–Meier with its 95% band, and the curve that the fitted model leads one to expect."""

    time: str
    label: str
    t: Floats
    observed: Floats
    lower: Floats
    upper: Floats
    expected: Floats


class Pit(NamedTuple):
    """Each outcome's rank under the fitted law of patients with the same follow-up, status and covariates."""

    values: Floats
    rows: Observations


class Trend(NamedTuple):
    """A value for each patient against a variable, with the mean that the model expects of it."""

    variable: Variable
    label: str
    values: Floats
    expected: float
    rows: Observations


class Rates(NamedTuple):
    """Coverage in groups of patients."""

    axis: str
    labels: list[str]
    found: list[Coverage]
    expected: Floats | None
    level: float


class AtRisk(NamedTuple):
    """Each patient's follow-up, with the times of entry if those are delayed."""

    time: str
    follow_up: Floats
    entry: Floats | None
    horizon: float | None
    least: int


class Influence(NamedTuple):
    """Each patient's effect on `measure`, in standard errors."""

    labels: list[str]  # of the patients in `largest`
    largest: Integers
    values: Floats
    limit: float
    measure: str
    unit: str  # "row" or "patient"


class Worms(NamedTuple):
    """The z-scores of the rows in each band of a variable."""

    variable: str
    bands: dict[str, Mask]
    scores: Floats
    rows: Observations


Evidence = Worms | Curves | Pit | Trend | Rates | AtRisk | Influence


@dataclass(frozen=True, eq=False)
class Finding:
    name: str
    verdict: Verdict
    message: str
    p_value: float | None = None
    evidence: Evidence | None = None
    remedy: Mapping[str, Any] = field(default_factory=dict)  # arguments of `Fit.refit` or `Fit.at`


def p_text(p_value: float) -> str:
    return "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.2g}"


def passed(sound: str, p_value: float, reach: str) -> str:
    """What a test that found no fault may claim. `reach` is a fault that it would find four times in five."""
    hint = ", though there is a hint of one" if p_value < 5 * ALARM else ""
    return f"{sound} ({p_text(p_value)}){hint}. The check would usually find {reach}."


def judged(
    name: str,
    p_value: float,
    evidence: Evidence,
    *,
    sound: str,
    reach: str,
    fault: str,
    advice: str,
    remedy: Mapping[str, Any] | None = None,
) -> Finding:
    """Make a test's finding: "ok" with `sound` and `reach`, or a warning with the rest."""
    if p_value < ALARM:
        message = f"{fault} ({p_text(p_value)}). {advice}".strip()
        return Finding(name, "warning", message, p_value, evidence, remedy or {})
    return Finding(name, "ok", passed(sound, p_value, reach), p_value, evidence)
