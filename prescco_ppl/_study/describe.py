"""The lines that describe any method's setting."""

import numpy as np

from .._data.events import without_codes
from .._estimation.grids.terms import Group
from .._files.messages import name_values
from .._models.families.family import Family
from .._models.model import describe, resolve
from .._models.recording import Recording
from .._scores.centres import CENTRES
from .._text import percent
from .fitted import FittedModel
from .sites import site_columns

_LISTED_SITES = 20
_SHAPES = {"both": "center ± ζ", "lower": "center − ζ and above", "upper": "center + ζ and below"}


def title(fitted: FittedModel, method: str) -> str:
    options = fitted.options
    what, shape = "interval" if options.side == "both" else f"{options.side} bound", _SHAPES[options.side]
    if options.scoring.kind.equal_tails:
        ends = [1 - t.level if t.side == "lower" else t.level for t in options.targets(Group())]
        shape = f"each patient's own centile{'s' if len(ends) > 1 else ''} " + " to ".join(
            f"{100 * e:.6g}" for e in ends
        )
    return f"{method} {percent(options.level)} prediction {what} for {fitted.setting.schema.outcome}: {shape}"


def zeta_scale(fitted: FittedModel) -> str:
    """The words that follow a value of ζ which is not a length."""
    if not fitted.options.scoring.kind.equal_tails:
        return ""
    return f" as a z-score, not in the units of {fitted.setting.schema.outcome}"


def recording_line(recording: Recording) -> str:
    if recording.listed:
        return "as one of " + ", ".join(f"{value:g}" for value in recording.piles)
    parts = [f"in steps of {recording.step:g}"] if recording.step else []
    parts += [
        f"{word} {end:g}"
        for word, end in (("never below", recording.low), ("never above", recording.high))
        if np.isfinite(end)
    ]
    if piles := recording.piles:
        parts.append("with many patients at " + ", ".join(f"{value:g}" for value in piles))
    return ", ".join(parts)


def _design_lines(fitted: FittedModel) -> list[tuple[str, str]]:
    setting, schema = fitted.setting, fitted.setting.schema
    status = f"{schema.event} = {name_values(without_codes(schema.event_values), 30)} is the event"
    if schema.censored_values:
        status += f"; {name_values(without_codes(schema.censored_values), 30)} counted as censored"
    lines = [("status", status)]
    if (ratio := setting.model.dropout_hazard) is not None:
        lines.append(("dropout", f"once censored, a patient is supposed to have {ratio:g} times the hazard"))
    if schema.weights:
        lines.append(("weights", f"each row counts in proportion to {schema.weights}"))
    if optional := [covariate.name for covariate in schema.covariates if covariate.fill is not None]:
        lines.append(("may be blank", ", ".join(optional)))
    if schema.entry:
        lines.append(("entry", f"patients are at risk from {schema.entry} on"))
    if fitted.options.history:
        lines.append(
            ("history", f"each visit is judged given the patient's earlier ones, ordered by {schema.visit}")
        )
    elif schema.visit:
        lines.append(("visits", f"{schema.visit} is a covariate of both time models"))
    for column, seen in site_columns(fitted.laws).items():
        lines.append(("sites", f"{len(seen):,} by {schema.covariates[column].name}, with pooled effects"))
    if setting.selection is not None:
        lines.append(("outcome", setting.selection.outcome))
    elif (recording := fitted.laws.outcome.recording).ties:
        lines.append(("outcome", f"recorded {recording_line(recording)}"))
    return lines


def model_label(fitted: FittedModel, role: str) -> str:
    """A working model, with a family's default formula spelt out."""
    given = fitted.options.center if role == "centre" else getattr(fitted.setting.model, f"{role}_model")
    if callable(given) and not getattr(fitted.laws, role).program.is_family:
        return f"{describe(given)} (NumPyro)"
    working = resolve(given, role)
    return (
        repr(working.with_formula(fitted.setting.context(role).default_formula))
        if isinstance(working, Family)
        else describe(working)
    )


def horizon_line(fitted: FittedModel) -> str:
    setting = fitted.setting
    if setting.horizon is None:
        return "none: the outcome model applies at every time to the event that the time model allows"
    chosen = ", the 90th percentile of follow-up" if setting.model.horizon == "auto" else ""
    return (
        f"{setting.schema.time} = {setting.horizon:.6g}{chosen}: patients at least this far from the event "
        "are treated alike, and nothing is assumed about later times"
    )


def _size_lines(fitted: FittedModel) -> list[tuple[str, str]]:
    counts, cluster = fitted.counts, fitted.setting.schema.cluster
    ends = f"{counts.n:,}: {counts.events:,} followed to the event, {counts.censored:,} censored"
    if fitted.setting.horizon is not None:
        ends += f", {counts.beyond:,} followed to the horizon"
    if cluster is None:
        return [("patients", ends)]
    return [("patients", f"{counts.patients:,} by {cluster}"), ("rows", ends)]


def setting_lines(fitted: FittedModel) -> list[tuple[str, str]]:
    counts, options, laws = fitted.counts, fitted.options, fitted.laws
    middle = options.scoring.kind.centre_name
    centre = f"the {middle} outcome {CENTRES[options.scoring.centre].words}"
    if laws.centre is not None:
        centre += f", under {model_label(fitted, 'centre')}"
    lines = [
        *_size_lines(fitted),
        *_design_lines(fitted),
        ("horizon", horizon_line(fitted)),
        ("center", centre),
        ("outcome model", model_label(fitted, "outcome")),
        ("time model", model_label(fitted, "time")),
    ]
    if laws.censoring is not None:
        lines.append(("censoring model", model_label(fitted, "censoring")))
    if any(law is not None and not law.program.is_family for law in laws):
        for column, covariate in enumerate(fitted.setting.schema.covariates):
            if covariate.levels and column in site_columns(laws) and len(covariate.levels) > _LISTED_SITES:
                lines.append(
                    ("codes", f"{covariate.name}: 0 to {len(covariate.levels) - 1}, in sorted order")
                )
            elif covariate.levels:
                codes = ", ".join(f"{code} = {level}" for code, level in enumerate(covariate.levels))
                lines.append(("codes", f"{covariate.name}: {codes}"))
    if options.by == fitted.setting.schema.event and counts.beyond:
        lines.append(
            ("groups", "patients followed to the horizon count as known, with those who had the event")
        )
    return lines
