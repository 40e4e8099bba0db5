"""Recognising a hierarchical prior in a hand-written model.

A scale acts on the response only through some effects. In the centred form it is in their prior and nowhere
else, which the model's structure shows. In the non-centred form it multiplies them, which its scores show.
A scale that is written through parameters with other uses cannot be held apart from them, and is refused.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import jax
import numpy as np
import numpyro.distributions as dist
from scipy.linalg import null_space, orth

from ..._arrays import Floats, Mask
from ..._errors import ModelError
from ..._numerics.batches import our_settings
from .. import rules
from ..dependence import arrays_of, placeholders, reached
from ..law import Law, Pool
from ..penalty import FEWEST_EFFECTS, Penalty
from ..program import Layout, Program, positions, support_of
from .vetting import check_terms

Scores = Callable[[Law], Floats]  # of each of the study's rows, in each parameter

_ROUNDING = 1e-7  # as a share of a column of scores
_ALIASED = 1e-10  # the same, for a combination of columns that is zero
_NEGLIGIBLE = 1e-5  # as a share of such a combination


@dataclass(frozen=True)
class _Priors:
    normal: set[str]  # the parameters with a normal prior
    spreads: dict[str, set[str]]  # for each prior or factor, the parameters that shape it and nothing else
    shaping: dict[str, set[str]]  # the same, with those that have other uses too
    parents: dict[str, set[str]]  # and with those that give only its centre


def _structure(program: Program) -> _Priors:
    names, normal, sites = [name for name, _ in program.parameters], set(), []

    def shapes(values: list[jax.Array], *rest: jax.Array) -> list[jax.Array]:
        given = dict(zip(names, values, strict=True))
        trace = program.run(lambda site: dist.biject_to(support_of(site))(given[site["name"]]), *rest)
        totals, centres = [], []
        for name, site in trace.items():
            if site["type"] == "sample":
                d = rules.unwrap(site["fn"])
                centre = None if name == program.response else vars(d).get("loc")
                totals.append(sum((part.sum() for part in arrays_of(d) if part is not centre), rest[0].sum()))
                centres.append(centre if isinstance(centre, jax.Array) else rest[0])
                sites.append(name)
                if type(d) is dist.Normal:
                    normal.add(name)
        return totals + centres

    with our_settings():
        values = [jax.ShapeDtypeStruct(shape, float) for _, shape in program.parameters]
        jaxpr = jax.make_jaxpr(shapes)(values, *placeholders(program)[1:]).jaxpr
    flows = {name: reached(jaxpr, (i,)) for i, name in enumerate(names)}
    shaping = {site: {name for name in names if flows[name][k]} for k, site in enumerate(sites)}
    centring = {site: {name for name in names if flows[name][k]} for k, site in enumerate(sites, len(sites))}
    spreads = {
        site: found - shaping[program.response]
        for site, found in shaping.items()
        if site in names or len(found) > 1  # a factor on one parameter alone is just its prior
    }
    return _Priors(
        normal & set(names),
        {site: found for site, found in spreads.items() if found},
        {site: shaping[site] for site in sites if site in names},
        {site: shaping[site] | centring[site] for site in sites if site in names},
    )


class _Influence:
    """The rows' scores near a law's starting values, which show what each parameter does."""

    def __init__(self, law: Law, scores: Scores) -> None:
        self.step = np.random.default_rng(0).uniform(1e-3, 2e-3, len(law.theta))  # in no special direction
        self.at = lambda step: np.nan_to_num(scores(law.at(law.theta + step)), posinf=0.0, neginf=0.0)
        self.anywhere = self.at(self.step)
        self.sizes = np.linalg.norm(self.anywhere, axis=0)
        self.idle = ~self.felt(0.0) & (self.sizes > 0)  # the parameters with no influence at the start alone

    def felt(self, step: Floats | float) -> Mask:
        """Which parameters have an influence after this step."""
        return np.linalg.norm(self.at(step), axis=0) > _ROUNDING * self.sizes


def _multipliers(layout: Layout, influence: _Influence) -> dict[str, set[int]]:
    """Find the scales of non-centred effects: for each vector, the positions of those that multiply it.

    Such a parameter has no influence while the vector is zero, and otherwise only one that the vector could
    have by itself.
    """
    vectors = {name: own for name, _ in layout if len(own := positions(layout, (name,))) > 1}
    anywhere, idle = influence.anywhere, influence.idle
    found: dict[str, set[int]] = {}
    for name, own in vectors.items() if idle.any() else ():
        inside = np.isin(np.arange(len(idle)), own)
        found[name] = set(np.flatnonzero(idle & ~inside & influence.felt(influence.step * inside)).tolist())
    for j in set().union(*found.values()):
        span = anywhere[:, positions(layout, tuple(name for name in found if j in found[name]))]
        rest = anywhere[:, j] - span @ np.linalg.lstsq(span, anywhere[:, j], rcond=None)[0]
        owner = next((name for name, own in vectors.items() if j in own), None)
        # Where two vectors multiply each other, the shorter holds the scales.
        longer = owner is not None and len(vectors[owner]) > span.shape[1]
        if longer or np.linalg.norm(rest) > _ROUNDING * influence.sizes[j]:
            found = {name: scales - {j} for name, scales in found.items()}
    return {name: scales for name, scales in found.items() if scales}


def _unseen(scores: Floats) -> tuple[Floats, Floats]:
    """Orthonormal directions of theta that change no row's likelihood, and their units."""
    sizes = np.abs(scores).max(1, initial=0)
    scores = scores[sizes > 0] / sizes[sizes > 0, None]
    units = np.linalg.norm(scores, axis=0)
    units[units == 0] = 1.0
    if len(scores) <= len(units):  # the rows are too few to tell
        return np.zeros((len(units), 0)), units
    return null_space(np.linalg.qr(scores / units, mode="r"), _ALIASED), units


def _check_unpooled(law: Law, role: str, structure: _Priors, influence: _Influence, prior: bool) -> None:
    """Refuse a hierarchical prior that the law's penalty does not hold.

    However it is written, it shows as a direction of theta that the likelihood cannot see, and that moves the
    prior of some effects or rescales them.
    """
    layout, step = law.program.parameters, influence.step
    places = {name: positions(layout, (name,)) for name, _ in layout}
    free = {name: own for name, own in places.items() if name not in law.penalty.effects}
    unseen, units = _unseen(influence.anywhere)
    aliased = np.linalg.norm(unseen, axis=1) > _ROUNDING
    if not aliased.any():
        return
    shared = "it has no parameter of its own"
    for parent in (name for name, own in places.items() if aliased[own].any()):
        shaped = [name for name in free if parent in structure.shaping.get(name, ())]
        if sum(len(free[name]) for name in shaped) > 1:
            raise _refusal(role, shaped[0], shared)
        moved = [name for name in free if parent in structure.parents.get(name, ())]
        if not prior and sum(len(free[name]) for name in moved) > 1:
            raise ModelError(
                f"The {role} model's {parent!r} is known only through the prior of {moved[0]!r}, which "
                "maximum likelihood would leave out. Use estimation='map' (--estimation map), or give that "
                "prior a scale that is a parameter of its own."
            )
    for name, own in free.items():
        span, stretch = orth(unseen[own] * aliased[own, None], _ROUNDING), step[own] * units[own]
        rest = stretch - span @ (span.T @ stretch)
        if 0 < span.shape[1] < len(own) - 1 and np.linalg.norm(rest) < _NEGLIGIBLE * np.linalg.norm(stretch):
            raise _refusal(role, name, shared)
    # Effects that are sites of their own: their scale has no influence until they leave zero.
    singles = {name: own[0] for name, own in free.items() if len(own) == 1 and name in structure.normal}
    for j in np.setdiff1d(np.flatnonzero(aliased & influence.idle), law.penalty.scales):
        tied = [name for name, k in singles.items() if k != j and abs(unseen[k] @ unseen[j]) > _NEGLIGIBLE]
        if len(tied) >= FEWEST_EFFECTS:
            raise _refusal(role, tied[-1], "its effects are separate sites")


def _pool(name: str, touched: Floats, z: Floats) -> Pool | None:
    """Find the column of z whose values each select one effect of the parameter, if there is one.

    `touched` holds the rows' scores in those effects, which are zero where a row does not use one.
    """
    count = (touched != 0).sum(1)
    if count.max() != 1:
        return None
    picked = np.argmax(touched != 0, 1)[count == 1]
    for column, values in enumerate(z[count == 1].T):
        pairs = len(np.unique(np.column_stack([picked, values]), axis=0))
        if pairs == len(np.unique(picked)) == len(np.unique(values)):
            return Pool(name, column)
    return None


def _refusal(role: str, name: str, fault: str) -> ModelError:
    return ModelError(
        f"The {role} model has a hierarchical prior on {name!r}, whose scale cannot be estimated: {fault}. "
        f"Write the effects as a vector with a Normal prior, at least {FEWEST_EFFECTS} for each scale, with "
        "a scale that is used for nothing else. Or fix the scale at a number, and use estimation='map'."
    )


def with_hierarchy(law: Law, role: str, z: Floats, scores: Scores, prior: bool) -> Law:
    """Return a hand-written law with the penalty and the pools of any hierarchical prior in it.

    The law must be at its starting values.
    """
    check_terms(law, role, prior)
    layout, structure, influence = law.program.parameters, _structure(law.program), _Influence(law, scores)
    scaled = _multipliers(layout, influence)
    for name, spreads in structure.spreads.items():
        scaled[name] = scaled.get(name, set()) | set(positions(layout, tuple(spreads)).tolist())
    for name, scales in list(scaled.items()):
        sharing = tuple(other for other in scaled if scaled[other] & scales)
        count = len(positions(layout, sharing))
        if count == 1 and not prior:  # the likelihood alone settles the one value, and ignores its prior
            del scaled[name]
        elif name not in structure.normal:
            raise _refusal(role, name, "that prior is not a plain Normal")
        elif count < FEWEST_EFFECTS * len(scales):
            raise _refusal(role, name, "it has too few effects")
    effects = tuple(name for name, _ in layout if name in scaled)
    every = tuple(sorted(set().union(*scaled.values())))
    if shared := set(every).intersection(positions(layout, effects).tolist()):
        raise _refusal(role, effects[0], f"{len(shared)} of its scales are effects themselves")
    if scaled:
        pools = (_pool(name, influence.anywhere[:, positions(layout, (name,))], z) for name in effects)
        law = replace(law, penalty=Penalty(effects, every), pools=tuple(filter(None, pools)))
    _check_unpooled(law, role, structure, influence, prior)
    return law
