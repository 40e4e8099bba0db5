"""Rebuilding a saved fit's working models, and checking that they are the ones that were fitted."""

from dataclasses import replace

import numpy as np

from .._errors import ModelError
from .._files.limits import MAX_EFFECTS
from .._models.custom.tracing import trace_model
from .._models.families.building import build_family
from .._models.families.catalogue import MAKERS, family_named
from .._models.families.family import Family
from .._models.law import Law, Pool
from .._models.laws import TITLES
from .._models.model import WorkingModel, as_observed, resolve
from .._models.penalty import Penalty
from .._models.program import Layout
from .._study.setting import Setting
from .format import Damaged, Entry
from .probes import Probes

_TOLERANCE = 1e-6  # far above rounding on another machine, far below any change that matters


class Mismatch(ModelError):
    """The file is sound, but the hand-written models given with it are not its own."""


def read_working(entry: Entry, role: str, supplied: WorkingModel | None) -> WorkingModel:
    """A working model as `Model` takes it: the saved family, or else the hand-written one supplied."""
    if "hand_written" not in entry:
        entry["family"].require(entry["family"].read(str) in MAKERS, "is not a family")
        family = MAKERS[entry["family"].value](**entry["settings"].read(dict))
        name = entry["given_as"].read(str | None)
        return name if name is not None and family_named(name) == family else family
    if supplied is None or isinstance(resolve(supplied, role), Family):
        how = (
            "pp.load(path, center=...), or --model FILE.py --center NAME"
            if role == "centre"
            else "pp.load(path, model=...), or --model FILE.py"
        )
        raise Mismatch(
            f"The {TITLES[role]} of this fit is the hand-written {entry['hand_written'].read(str)!r}, and "
            f"a saved fit holds no code. Supply it again: {how} on the command line."
        )
    return supplied


def _words(layout: Layout) -> str:
    return ", ".join(f"{name}{list(shape) or ''}" for name, shape in layout) or "none"


def _difference(law: Law, entry: Entry, role: str, probes: Probes) -> str | None:
    """How a law departs from what the file recorded at the probe points."""
    try:
        measured = probes.measure(law, role, "mean" in entry)
    except ModelError:
        return "it has no mean where the fitted one had"
    for name, values in measured.items():
        saved = entry[name].array(values.shape, finite=False)
        # A mean is in the outcome's units, and may lie far from zero; the rest are logs.
        relative, unit = (1e-10, float(probes.y.std())) if name == "mean" else (_TOLERANCE, 1.0)
        same = np.isclose(values, saved, relative, _TOLERANCE * unit, equal_nan=True)
        if not same.all():
            return f"its {name.replace('_', ' ')} differs at {(~same).sum()} of {len(same)} test points"
    return None


def _with_pooling(entry: Entry, law: Law) -> Law:
    """Return `law` with the penalty and the pools that the file records.

    A family's formula already says what is pooled, so the file must agree with it.
    """
    saved = replace(law, penalty=law.penalty if law.penalty.smooth else Penalty(), pools=())
    if entry.value is not None:
        effects, scales = entry["effects"].read(tuple[str, ...]), entry["scales"].read(tuple[int, ...])
        entry.require(effects and set(effects) <= set(dict(law.program.parameters)), "has unknown effects")
        entry.require(scales and set(scales) <= set(range(len(law.theta))), "has unknown scales")
        for pool in (pools := entry["pools"].read(tuple[Pool, ...])):
            known = pool.parameter in effects and pool.column in range(len(law.program.covariates))
            seen = 0 < len(pool.seen) == len(set(pool.seen)) <= MAX_EFFECTS
            entry.require(known and seen and (pool.spread or 0) >= 0, "has a pool that is not this model's")
        saved = replace(law, penalty=Penalty(effects, scales, law.penalty.smooth), pools=pools)
    if law.program.is_family:
        same = tuple(replace(pool, seen=(), spread=None) for pool in saved.pools) == law.pools
        entry.require(same and saved.penalty.effects == law.penalty.effects, "does not match the formula")
    return saved


def read_law(entry: Entry, given: WorkingModel, setting: Setting, role: str, probes: Probes) -> Law:
    context, working = setting.context(role), resolve(given, role)
    layout = entry["layout"].read(Layout)
    if isinstance(working, Family):
        saved = entry["constants"]
        constants = {name: saved[name].array(finite=name not in ("low", "high")) for name in saved.mapping()}
        law = build_family(working, context, constants)
    else:
        try:
            law = trace_model(working, role, context.columns)
            if freed := tuple(name for name, _ in layout if name not in dict(law.program.parameters)):
                law = trace_model(working, role, context.columns, freed)
        except ModelError as error:
            raise Mismatch(str(error)) from None
    law = as_observed(law, setting.observed, role)
    if law.program.parameters == layout:
        law = _with_pooling(entry["pooling"], law).at(entry["theta"].array(law.theta.shape))
        difference = _difference(law, entry["at_probes"], role, probes.under(law))
    else:
        difference = f"its parameters are {_words(law.program.parameters)}, not {_words(layout)}"
    if difference is None:
        return law
    if isinstance(working, Family):
        raise Damaged(f"the {TITLES[role]} is not as it was saved: {difference}")
    raise Mismatch(
        f"The {TITLES[role]} supplied is not the one that was fitted: {difference}. Supply the model "
        "as it was then, or fit the data again."
    )
