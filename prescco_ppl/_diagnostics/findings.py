"""What a check finds, and the numbers that its plot shows."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from .._arrays import Floats, Integers
from .._data.observations import Observations
from .._fit.coverage import Coverage

Verdict = Literal["ok", "note", "warning", "skipped"]

# Nine checks are tests, so about one sound study in eleven gets a warning from any of them.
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


Evidence = Curves | Pit | Trend | Rates | AtRisk | Influence


@dataclass(frozen=True, eq=False)
class Finding:
    name: str
    verdict: Verdict
    message: str
    p_value: float | None = None
    evidence: Evidence | None = None


def p_text(p_value: float) -> str:
    return "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.2g}"


def judged(name: str, p_value: float, sound: str, fault: str, remedy: str, evidence: Evidence) -> Finding:
    """Make a test's finding: "ok" with the text `sound`, or a warning with `fault` and `remedy`."""
    if p_value < ALARM:
        return Finding(name, "warning", f"{fault} ({p_text(p_value)}). {remedy}", p_value, evidence)
    return Finding(name, "ok", f"{sound} ({p_text(p_value)}).", p_value, evidence)
