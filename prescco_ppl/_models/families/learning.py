"""The constants that a family learns from a study's rows: knots, origins and the scaling of its columns."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..._arrays import Floats, Mask
from ..._errors import DataError, ModelError
from ..formulas.expressions import Factor
from ..formulas.rows import Rows, Weighted
from ..formulas.smooths import learn_smooths
from ..formulas.transforms import Learning
from .building import column_names, columns_of, structure_of
from .context import Context
from .family import Family
from .family_model import Slot
from .kind import Sample, Start

_SMOOTH_START = 0.15, 0.05  # a smooth term's sd in the main formula and in the others, in the formula's unit
_SITES_START = 0.3  # the sites' sd, in units of the main formula


def _summarise(rows: Rows, is_outcome: bool) -> Sample:
    if rows.response is None or (known := rows.known()) is None:
        return Sample()
    sample = known if is_outcome else Weighted(rows.response, rows.counts)
    positive = sample.where(sample.values > 0)
    logs = positive.map(np.log) if len(positive.values) else Weighted(np.zeros(1), np.ones(1))
    mean, sd = sample.mean(), sample.sd() or 1.0
    skew = sample.map(lambda values: ((values - mean) / sd) ** 3).mean()
    return Sample(
        mean=mean,
        sd=sd,
        log_mean=logs.mean(),
        log_sd=logs.sd() or 1.0,
        log_exposure=np.log((np.sum(positive.counts * positive.values) or 1.0) / max(known.counts.sum(), 1)),
        skew=np.copysign(np.clip(abs(skew), 0.1, 0.5), skew),
    )


def _orthonormalise(matrix: Floats, counts: Floats, names: list[str], role: str, among: str) -> Floats:
    """The matrix that makes the columns orthonormal, or an error that names the column at fault."""
    if len(matrix) <= len(names):
        raise DataError(
            f"The {role} model has {len(names)} coefficients but only {len(matrix)} rows{among}. Use a "
            "simpler formula."
        )
    root = np.linalg.qr(matrix * np.sqrt(counts)[:, None], mode="r") / np.sqrt(counts.sum())
    norms = np.linalg.norm(root, axis=0)
    for j in np.flatnonzero(np.abs(np.diag(root)) <= 1e-9 * norms)[:1]:
        share = np.abs(np.linalg.solve(root[:j, :j], root[:j, j])) * norms[:j]
        others = [repr(names[k]) for k in np.flatnonzero(share > 1e-6 * norms[j]) if names[k] != "Intercept"]
        fault = f"collinear with {', '.join(others)}" if others else "constant"
        raise DataError(
            f"In the {role} model, {names[j]!r} is {fault}{among}, so its coefficient cannot be estimated. "
            "Remove a covariate or term, or merge rare categories."
        )
    return np.linalg.inv(root * np.sign(np.diag(root))[:, None])


def _learn_formula(slot: Slot, context: Context, rows: Rows, constants: Learning) -> tuple[Floats, list[str]]:
    """The design matrix on the rows, with its column names; this fills in the transforms' constants."""
    assert slot.design is not None
    names = column_names(slot, context.role, columns := columns_of(context, rows.z, rows.x), constants)
    with np.errstate(all="ignore"):
        matrix = slot.design.matrix(columns, constants, len(rows.x))
    if slot.step:
        matrix = np.column_stack([matrix, rows.x >= constants["horizon"]])
    if not (finite := np.isfinite(matrix)).all():
        j = int(np.argmin(finite.all(0)))
        raise DataError(
            f"The term {names[min(j, len(names) - 1)]!r} in the {context.role} model's {slot.name} is "
            f"not a finite number in {rows.name(~finite[:, j])}. Correct those rows, or use a transform "
            "defined there."
        )
    return matrix, names


def _learn_smooths(slot: Slot, context: Context, rows: Rows, constants: Learning, spread: float) -> None:
    """Fill in the constants of a formula's smooth terms, which start with the standard deviation `spread`."""
    columns, name = columns_of(context, rows.z, rows.x), slot.smooth
    marks = {covariate.marks: covariate.name for covariate in context.covariates}
    for smooth in slot.smooths:
        with np.errstate(all="ignore"):
            values = smooth.factor.evaluate(columns, constants) * smooth.multiplier(columns, constants)
        if (bad := ~np.isfinite(values)).any():
            raise DataError(
                f"The term {smooth.label!r} in the {context.role} model's {slot.name} is not a finite number "
                f"in {rows.name(bad)}. Correct those rows, or use a transform defined there."
            )

    def present(factor: Factor) -> Mask:
        blank = sum((columns[marks[v]] for v in factor.variables if v in marks), np.zeros(len(rows.x)))
        return (blank == 0) | (blank > 0).all()

    ends = {context.time: context.horizon}
    learn_smooths(slot.smooths, columns, constants, name, rows.counts, present, ends)
    constants[f"{name}.start"] = np.array(spread)
    constants[f"{name}.sd"] = np.full(len(constants[f"{name}.term"]), spread)
    constants[f"{name}.freedom"] = np.zeros(len(slot.smooths))


def _fixed_coefficients(coef: Sequence[float] | Mapping[str, float], names: list[str], role: str) -> Floats:
    """The coefficients in the order of the columns. A name may also be written as `summary()` shows it."""
    if not isinstance(coef, Mapping):
        if len(coef) != len(names):
            raise ModelError(f"coef needs {len(names)} numbers in the {role} model, for {names}.")
        return np.array(coef)
    shown = {f"coef[{name}]": name for name in names}
    given = [key if key in names else shown.get(key, key) for key in coef]
    faults = {
        "lacks": [name for name in names if name not in given],
        "has the unknown": [name for name in given if name not in names],
        "repeats": [name for name in names if given.count(name) > 1],
    }
    if found := " and ".join(f"{fault} {which}" for fault, which in faults.items() if which):
        raise ModelError(f"In the {role} model, coef {found}. Give one number for each of {names}.")
    return np.array(list(coef.values()))[[given.index(name) for name in names]]


def _scaling(matrix: Floats, names: list[str], start: Start, role: str, rows: Rows) -> tuple[Floats, Floats]:
    """Return the origin and the mixing matrix that turn standardised values into coefficients."""
    counts = rows.counts
    mixing = _orthonormalise(matrix, counts, names, role, "")
    if role == "outcome" and rows.exact is not None and not rows.exact.all():
        matrix, counts = matrix[rows.exact], counts[rows.exact]
        mixing = _orthonormalise(matrix, counts, names, role, " among the patients whose time is known")
    means = np.average(matrix, 0, counts)
    constant = np.eye(len(names))[0] if (matrix[:, 0] == 1).all() else mixing @ (means @ mixing)
    return start.origin * constant, start.unit * mixing


def learn_constants(family: Family, context: Context, rows: Rows) -> dict[str, Floats]:
    """All the numbers that a family takes from its settings and from the study's rows."""
    model, kind, role = structure_of(family, context), family.kind, context.role
    constants = Learning(rows.counts)
    constants |= {name: np.array(value, float) for name, value in kind.constants(family, role, rows).items()}
    if family.get("step"):
        constants["horizon"] = np.array(context.horizon)
    sample = _summarise(rows, role == "outcome")
    starts = {p.name: Start(p.origin(sample), p.unit(sample)) for p in kind.parameters}
    starts |= kind.starts(family, rows, constants)
    for slot in model.slots:
        name = slot.name
        if slot.design is None and slot.free:
            constants[f"{name}.origin"] = np.array(starts[name].origin)
        elif slot.design is None:
            constants[name] = family.get(name)
        else:
            matrix, names = _learn_formula(slot, context, rows, constants)
            centred = kind.holds_intercept and slot is model.slots[0]
            if centred:
                constants[f"{name}.centre"] = np.average(matrix, 0, rows.counts)
            if slot.free and centred:  # the intercept is elsewhere in the model
                whole = np.column_stack([np.ones(len(matrix)), matrix])
                origin, mixing = _scaling(whole, ["Intercept", *names], starts[name], role, rows)
                constants[f"{name}.origin"], constants[f"{name}.mixing"] = origin[1:], mixing[1:, 1:]
            elif slot.free:
                scaling = _scaling(matrix, names, starts[name], role, rows)
                constants[f"{name}.origin"], constants[f"{name}.mixing"] = scaling
            else:
                constants[f"{name}.origin"] = _fixed_coefficients(family.get("coef"), names, role)
            if slot.smooths:
                spread = _SMOOTH_START[slot is not model.slots[0]] * starts[name].unit
                _learn_smooths(slot, context, rows, constants, spread)
    for term in model.site_terms:
        constants[f"{term.sd}.origin"] = np.log(_SITES_START * starts[model.slots[0].name].unit)
        if not term.coded:
            constants[f"{term.effects}.sites"] = np.array(context.covariates[term.column].values)
    return {name: np.array(value, float) for name, value in constants.items()}
