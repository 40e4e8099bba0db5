"""Jackknife+: each left-out residual is added to the new patient's centre under the same refit."""

import numpy as np

from .._arrays import Floats, Integers
from .._data.observations import Observations
from .._study.fitted import FittedModel
from .ranks import blocks, ranked, ranked_affine, score
from .refits import Refits
from .refitting import Refitting, Verdicts, verdicts_of
from .result import residuals


class JackknifePlus(Refitting):
    method, title = "jackknife+", "Jackknife+"

    def __init__(self, fitted: FittedModel, refits: Refits, rows: Observations, group: Integers) -> None:
        super().__init__(fitted, refits, rows, group)
        # The complete-case fit never used a censored row, so leaving one out moves nothing.
        moves = refits.without_each()
        self._moves = rows.merge(moves, np.zeros((len(rows.censored_rows), moves.shape[1])))
        known = rows.known_rows.y - self._centres(rows.known_rows).paired(moves, np.arange(len(moves)))
        self._scores = score(rows.merge(known, residuals(fitted, rows.censored_rows)), self.options.side)

    def bounds(self, rows: Observations, group: Integers) -> dict[str, Floats]:
        return self.within_limits(self._uncut(rows, group))

    def _uncut(self, rows: Observations, group: Integers) -> dict[str, Floats]:
        centres = self._centres(rows)
        bounds = self._around(centres.base, *np.full((2, len(rows)), np.inf))
        ends = {
            name: sign for name, sign in (("lower", -1), ("upper", 1)) if self.options.side in (name, "both")
        }
        for patients, peers, rank in self._comparisons(group):
            scores, moves = self._scores[peers], self._moves[peers]
            if centres.linear:
                for name, sign in ends.items():
                    reach = ranked_affine(scores, sign * moves, centres.slopes[patients], [rank])[:, 0]
                    bounds[name][patients] = centres.base[patients] + sign * reach
                continue
            for block in blocks(len(patients), len(peers)):
                refitted = centres.at(moves, patients[block])
                for name, sign in ends.items():
                    bounds[name][patients[block]] = sign * ranked(sign * refitted + scores, [rank])[:, 0]
        return {name: self.fitted.setting.snapped(values) for name, values in bounds.items()}

    def judge(self, rows: Observations, group: Integers) -> Verdicts:
        return verdicts_of(self._uncut(rows, group), rows.y, self.options.side)
