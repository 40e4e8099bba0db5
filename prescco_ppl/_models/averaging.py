"""The laws of a site whose effect is unknown."""

import itertools
from collections.abc import Collection, Iterator

import numpy as np
from scipy.special import ndtr, softmax, stdtrit

from .._data.observations import Observations
from .law import Law
from .program import positions

# The outcome's first effect may be much wider than the noise, and so needs nodes that are close together.
_FINE = np.linspace(-4, 4, 17)
_COARSE = np.sqrt(3) * np.array([-1.0, 0.0, 1.0]), np.array([1, 4, 1]) / 6
_AVERAGE = np.zeros(1), np.ones(1)
_FARTHEST = 8.0  # times its scale, for a new site's effect


def at_effects(law: Law, columns: Collection[int], fine: bool = False) -> Iterator[tuple[float, Law]]:
    """Yield weights and laws with which to average over the unknown effect of a new site.

    Each law gives every site the effect at one quadrature node. `columns` are the columns of z in which the
    site is new, and `fine` asks for more nodes for the first effect.
    """
    pools = [pool for pool in law.pools if pool.column in columns]
    if not pools:
        yield 1.0, law
        return
    _, slope, stiffness = law.penalised(weight=1.0).effects_penalty(False)
    rules = [(_FINE, softmax(-(_FINE**2) / 2)) if fine and not k else _COARSE for k in range(len(pools))]
    rules = [_AVERAGE if pool.spread == 0 else rule for pool, rule in zip(pools, rules, strict=True)]
    for nodes in itertools.product(*(zip(*rule, strict=True) for rule in rules)):
        theta = law.theta.copy()
        for pool, (node, _) in zip(pools, nodes, strict=True):
            own, count = positions(law.program.parameters, (pool.parameter,)), len(pool.seen)
            variance = 1 / stiffness[own, own]
            if pool.spread is None:  # the error in the sites' mean is allowed for, and not that in their sd
                effect = node * np.sqrt(variance * (count + 1) / max(count - 1, 1))
            else:
                effect = pool.spread * stdtrit(max(count - 1, 1), ndtr(node)).clip(-_FARTHEST, _FARTHEST)
            theta[own] += slope[own] * variance + effect
        yield float(np.prod([weight for _, weight in nodes])), law.at(theta)


def only_pooled(law: Law, role: str, rows: Observations, column: int, seen: tuple[float, ...]) -> bool:
    """Whether the law depends on the site only through its pooled effect.

    Only then can a new site be served by averaging over that effect.
    """
    rows, (_, law) = rows.thinned(20), next(at_effects(law, [column]))
    value = law.quantile(0.6, rows.z, rows.x) if role == "outcome" else rows.x
    z = np.repeat(rows.z, len(seen), 0)
    z[:, column] = np.tile(seen, len(rows))
    found = law.log_survival(value.repeat(len(seen)), z, rows.given(role).repeat(len(seen)))
    found = found.reshape(len(rows), -1)
    return bool(np.allclose(found, found[:, :1], 1e-6, 1e-9, equal_nan=True))
