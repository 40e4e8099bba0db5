"""The scales of a family's penalty, as the estimator of smoothness reads and changes them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from .families.family_model import FamilyModel
from .law import Law
from .program import positions


class Shrunk(NamedTuple):
    """The effects of one formula's smooth terms, or of one set of sites."""

    name: str
    positions: Integers  # in theta
    term: Integers  # of each effect; the effects of one term share a scale
    scale: Floats  # of each effect, as a multiple of the scale that it started from


def _model(law: Law) -> FamilyModel | None:
    return law.program.model if isinstance(law.program.model, FamilyModel) else None


def shrunk_in(law: Law) -> list[Shrunk]:
    """Every set of effects whose scale is to be estimated."""
    model, layout, constants, found = _model(law), law.program.parameters, law.constants, []
    for name in model.smooth_names if model else ():
        scale = constants[f"{name}.sd"] / constants[f"{name}.start"]
        term = constants[f"{name}.term"].astype(int)
        found.append(Shrunk(name, positions(layout, (f"standard_{name}",)), term, scale))
    for pool, place in zip(law.pools, law.penalty.scales, strict=True):
        own = positions(layout, (pool.parameter,))
        found.append(Shrunk(pool.parameter, own, 0 * own, np.full(len(own), np.exp(law.theta[place]))))
    return [shrunk for shrunk in found if len(shrunk.positions)]


def rescaled(law: Law, ratios: Floats, freedom: Floats) -> Law:
    """The same distribution, with each effect's scale multiplied by its ratio and the effect divided by it.

    Both arguments have an entry for each of theta. `freedom` is what each is worth as a free parameter.
    """
    constants, theta, scales = dict(law.constants), law.theta / ratios, iter(law.penalty.scales)
    for name, own, term, _ in shrunk_in(law):
        if f"{name}.sd" in constants:
            constants[f"{name}.sd"] = constants[f"{name}.sd"] * ratios[own]
            count = len(constants[f"{name}.freedom"])
            constants[f"{name}.freedom"] = 1.0 * np.bincount(term, freedom[own], count)
        else:
            theta[next(scales)] += np.log(ratios[own[0]])
    return replace(law, theta=theta, constants=constants).penalised(freedom=float(freedom[law.effects].sum()))


def degrees_of_freedom(law: Law) -> dict[str, float]:
    """The effective degrees of freedom of each smooth term, by its name in the summary."""
    model = _model(law)
    return {
        f"{slot.smooth.replace('smooth', 'edf')}[{smooth.label}]": float(freedom)
        for slot in (model.slots if model else ())
        if slot.smooths
        for smooth, freedom in zip(slot.smooths, law.constants[f"{slot.smooth}.freedom"], strict=True)
    }
