"""The lines that describe any method's setting."""

from .._models.family import Family
from .._models.model import describe, resolve
from .._text import percent
from .fitted import FittedModel

_SHAPES = {"both": "center ± ζ", "lower": "center − ζ and above", "upper": "center + ζ and below"}


def title(fitted: FittedModel, method: str) -> str:
    options = fitted.options
    what = "interval" if options.side == "both" else f"{options.side} bound"
    outcome = fitted.setting.schema.outcome
    return f"{method} {percent(options.level)} prediction {what} for {outcome}: {_SHAPES[options.side]}"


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


def setting_lines(fitted: FittedModel) -> list[tuple[str, str]]:
    counts, options, laws = fitted.counts, fitted.options, fitted.laws
    patients = f"{counts.n:,}: {counts.events:,} with the event, {counts.censored:,} censored"
    if fitted.setting.horizon is not None:
        patients += f", {counts.beyond:,} followed to the horizon"
    centre = "the mean outcome given the follow-up time, status and covariates"
    if options.observed:
        centre = "the mean outcome if the event came at the follow-up time"
    elif laws.centre is not None:
        centre += f", under {model_label(fitted, 'centre')}"
    lines = [
        ("patients", patients),
        ("horizon", horizon_line(fitted)),
        ("center", centre),
        ("outcome model", model_label(fitted, "outcome")),
        ("time model", model_label(fitted, "time")),
    ]
    if laws.censoring is not None:
        lines.append(("censoring model", model_label(fitted, "censoring")))
    if any(law is not None and not law.program.is_family for law in laws):
        for covariate in fitted.setting.schema.covariates:
            if covariate.levels:
                codes = ", ".join(f"{code} = {level}" for code, level in enumerate(covariate.levels))
                lines.append(("codes", f"{covariate.name}: {codes}"))
    if options.by == fitted.setting.schema.event and counts.beyond:
        lines.append(
            ("groups", "patients followed to the horizon count as known, with those who had the event")
        )
    return lines
