"""A result and its first patients, as text or for JSON."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._data.frames import select
from .._errors import ConvergenceError
from .._files.labels import CODES
from .._fit.fit import Fit
from .._fit.intervals import Intervals, rule_of
from .._study.describe import model_label
from .._text import figure
from .flags import ROLES


def complete_rows(result: Intervals, data: pd.DataFrame) -> pd.DataFrame:
    """The columns of the model and its design, in the measured rows with no gap but an optional one."""
    schema = rule_of(result).fitted.setting.schema
    names = [schema.time, schema.event, *(covariate.name for covariate in schema.inputs), schema.outcome]
    names += [name for name in (schema.cluster, schema.weights, schema.entry) if name and name not in names]
    columns = select(data, names)
    optional = {covariate.name for covariate in schema.inputs if covariate.fill is not None}
    complete = ~np.any([column.missing for name, column in columns.items() if name not in optional], axis=0)
    complete &= columns[schema.outcome].numbers != schema.filled
    used = pd.DataFrame({name: column.series[complete] for name, column in columns.items()})
    used.attrs[CODES] = {name: column.codes for name, column in columns.items() if column.codes}
    return used


def _cell(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e12 else figure(value)
    return "".join(char if char.isprintable() else " " for char in str(value))


def patients_text(inputs: pd.DataFrame, intervals: pd.DataFrame) -> str:
    shown = intervals[["center", "lower", "upper"]].map(figure)
    if "centile" in intervals:
        shown["centile"] = intervals["centile"].map("{:.1f}".format)
    shown["atypical"] = np.where(intervals["atypical"], "yes", "no")
    if "earlier_visits" in intervals:
        shown["earlier_visits"] = intervals["earlier_visits"]
    table = pd.concat(
        [inputs.astype(object).where(inputs.notna(), "").map(_cell), shown], axis=1
    ).rename_axis(index=None, columns="row")
    return f"The first patients' intervals\n{table.to_string()}"


def selection_text(candidates: pd.DataFrame) -> str:
    """A line for each candidate. The model comes last, since a formula may be long."""
    lines = [f"  {'role':<10}{'parameters':>11}{'log likelihood':>16}{'criterion':>11}  model"]
    for row in candidates.to_dict("records"):
        count, likelihood, criterion = (
            "" if pd.isna(row[name]) else f"{row[name]:.{places}f}"
            for name, places in (("parameters", 0), ("log_likelihood", 1), ("criterion", 1))
        )
        note = f" ({_cell(row['note'])})" if isinstance(row["note"], str) and row["note"] else ""
        numbers = f"{row['role']:<10}{count:>11}{likelihood:>16}{criterion:>11}"
        lines.append(f"{'*' if row['chosen'] else ' '} {numbers}  {_cell(row['model'])}{note}")
    return "\n".join(["The models that were tried; * marks those chosen", *lines])


def _later(result: Intervals, name: str) -> object:
    """An attribute or method's value, or None if this kind of result lacks it or it does not converge."""
    try:
        value = getattr(result, name, None)
        return value() if callable(value) else value
    except ConvergenceError:
        return None


def result_json(
    result: Intervals, method: str, intervals: pd.DataFrame, notices: Sequence[str]
) -> dict[str, object]:
    fitted = rule_of(result).fitted
    options, laws = fitted.options, fitted.laws
    summary, limits = _later(result, "summary"), _later(result, "conf_int")
    return {
        "method": method,
        "zeta": _later(result, "zeta"),
        "zeta_se": _later(result, "zeta_se"),
        "conf_int": limits.T.to_dict("list") if isinstance(limits, pd.DataFrame) else limits,
        "level": result.level,
        **{name: getattr(options, name) for name in ("score", "calibration", "history")},
        "side": result.side,
        "by": result.by,
        "center": options.center if laws.centre is None else model_label(fitted, "centre"),
        "horizon": result.horizon,
        "n": result.n,
        "models": {role: getattr(laws, role) and model_label(fitted, role) for role in ROLES},
        "parameters": summary.reset_index() if isinstance(summary, pd.DataFrame) else None,
        "selection": result.selection if isinstance(result, Fit) else None,
        "patients": intervals.rename_axis("row").reset_index(),
        "notices": notices,
    }
