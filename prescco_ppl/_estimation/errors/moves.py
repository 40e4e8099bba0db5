"""A few moves of a law's parameters that stand for all of them.

At one value of z, a law with many coefficients usually depends on them through a few numbers, such as a mean,
its slope in the time and a spread. Moving the intercepts moves those numbers at every z at once. The rows'
scores tell, for each z, which mixture of those moves has the same effect as any other move.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Integers, Mask
from ..._data.observations import Observations
from ..._numerics.batches import in_blocks
from ..._numerics.optimise import Optimum
from ..likelihood.rows import known_rows, time_rows
from ..state import State

_SAMPLE = 48  # profiles on which the moves are chosen
_BLOCK = 1 << 21  # probes' scores at a time, which bounds memory
_LEAST_SAVING = 5  # passes
_SPANNED = 1e-5  # the share of a score that the moves may leave unexplained
_LEVELS = np.array([0.5, 0.03, 0.8, 0.3, 0.97, 0.65, 0.12, 0.9])  # of the outcome's law, in no order


@dataclass(frozen=True, eq=False)
class Moves:
    """Each row of `steps` is a change of the parameters, about one standard error long.

    `shares` is (profiles, steps, directions): how much of each step makes up each of the fit's directions. If
    it is None, the steps are those directions.
    """

    steps: Floats
    shares: Floats | None = None

    @classmethod
    def plain(cls, optimum: Optimum) -> "Moves":
        return cls(optimum.directions.T)

    def summed(self, changes: list[Floats]) -> Floats:
        """Turn the change under each step into the slopes of sums over all profiles.

        Each of `changes` is (profiles, values), and the result is (values, directions).
        """
        if self.shares is None:
            return np.column_stack([change.sum(0) for change in changes])
        return np.sum([change.T @ self.shares[:, j] for j, change in enumerate(changes)], 0)

    def spread(self, changes: Floats, profile: Integers) -> Floats:
        """Turn the change under each step into each row's slopes along the fit's directions.

        `changes` is (steps, rows), `profile` gives each row's profile, and the result is (rows, directions).
        """
        return changes.T if self.shares is None else np.einsum("ji,ijk->ik", changes, self.shares[profile])


def _probes(state: State, role: str, profiles: Integers) -> Floats:
    """Return the gradient of the law's log likelihood at made-up points all over its range.

    Each gradient is scaled to unit length. The shape is (profiles, points, parameters).
    """
    law, rows = getattr(state.laws, role), state.rows if state.projection is None else state.rows.profiles
    z, x = rows.z[profiles], np.repeat(rows.x[profiles, None], 2 * len(_LEVELS), 1)
    y = x = x if state.projection is None else state.projection.times.x[profiles]
    if role == "outcome":
        levels = np.resize(_LEVELS, x.shape[1]) ** np.linspace(0.7, 1.3, x.shape[1])
        y = law.quantile(levels[None], z, x, 1e-2)
        if law.penalty.smooth:  # curves need more points, and a warp's bends need the outcome's whole range
            seen = np.quantile(state.outcomes_seen, 1 - levels, method="nearest")
            x, y = np.tile(x, 2), np.hstack([y, np.broadcast_to(seen, y.shape)])
    each = profiles.repeat(x.shape[1])
    points = Observations.cut(
        y.ravel(), x.ravel(), np.ones(x.size, bool), rows.z[each], None, rows.entry[each]
    )
    scores = (known_rows(law, points) if role == "outcome" else time_rows(law, points, ~points.event))[1]
    with np.errstate(all="ignore"):
        scores /= np.linalg.norm(scores, axis=1, keepdims=True)
    return np.nan_to_num(scores, copy=False, posinf=0.0, neginf=0.0).reshape(*x.shape, -1)


def _spanning(scores: Floats, wanted: Floats, most: int) -> list[int] | None:
    """Choose columns of `scores` that span `wanted` in every profile, or None if `most` are too few.

    The choice is greedy: each time it takes the column that is longest in its worst profile.
    """
    chosen: list[int] = []
    size = np.linalg.norm(wanted, axis=(1, 2)) + 1e-300
    while (left := np.linalg.norm(wanted, axis=(1, 2)) > _SPANNED * size / 10).any():
        if len(chosen) == most:
            return None
        lengths = np.linalg.norm(scores, axis=1) / size[:, None]
        chosen.append(j := int(np.argmax(lengths[left].min(0) + 1e-3 * lengths[left].mean(0))))
        unit = (
            scores[:, :, j, None]
            / np.where(lengths[:, j] > 1e-10, lengths[:, j] * size, np.inf)[:, None, None]
        )
        scores, wanted = (part - unit * (unit.transpose(0, 2, 1) @ part) for part in (scores, wanted))
    return chosen


def few_moves(state: State, role: str, optimum: Optimum) -> Moves:
    """The changes of a role's parameters from which all slopes in them can be measured.

    They are the fit's own directions, one for each parameter, unless far fewer changes span the same effects.
    """
    if (role, optimum) not in state.moves:
        state.moves[role, optimum] = _find_moves(state, role, optimum)
    return state.moves[role, optimum]


def _find_moves(state: State, role: str, optimum: Optimum) -> Moves:
    directions, count = optimum.directions, state.profile_count
    if optimum.rough or directions.shape[1] <= _LEAST_SAVING:
        return Moves.plain(optimum)
    with np.errstate(divide="ignore"):
        sizes = np.minimum(
            np.linalg.norm(directions, axis=1), 1 / np.linalg.norm(np.linalg.pinv(directions), axis=0)
        )
    picks = np.unique(np.linspace(0, count - 1, _SAMPLE).astype(int))
    sample = _probes(state, role, picks)
    most = min(directions.shape[1] - _LEAST_SAVING, sample.shape[1] // 2)
    if not (chosen := _spanning(sample * sizes, sample @ directions, most)):
        return Moves.plain(optimum)
    steps, mixture = np.diag(sizes)[chosen], np.cos(np.arange(directions.shape[1]))

    def explain(scores: Floats, shares: Floats) -> bool:
        wanted = scores @ (directions @ mixture)
        missed = wanted - np.einsum("ijk,ik->ij", scores[:, :, chosen] * sizes[chosen], shares @ mixture)
        return bool(np.abs(missed).max() <= _SPANNED * np.abs(wanted).max())

    def shares_of(block: slice) -> tuple[Floats, Mask]:
        scores = _probes(state, role, np.arange(count)[block])
        basis = (scores[:, :, chosen] * sizes[chosen]).transpose(0, 2, 1)
        gram = basis @ basis.transpose(0, 2, 1)
        gram += np.eye(len(chosen)) * (1e-14 * gram + 1e-300)
        shares = np.linalg.solve(gram, basis @ scores) @ directions
        return shares, np.full(len(shares), explain(scores, shares))

    shares, explained = in_blocks(shares_of, count, 1 + _BLOCK // sample[0].size)
    if not explained.all():
        return Moves.plain(optimum)
    if role == "outcome":  # its score is a derivative already, so the shares must not move with it
        elsewhere = state.with_outcome(state.laws.outcome.theta + directions @ np.sin(1 + mixture) / 4)
        if not explain(_probes(elsewhere, role, picks), shares[picks]):
            return Moves.plain(optimum)
    return Moves(steps, shares)
