"""Derivatives of summed scores in few passes, when each row reads few of the parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..._arrays import Floats, Integers, Mask


@dataclass(frozen=True, eq=False)
class Sparsity:
    """Parameters grouped into sets in which no row depends on more than one member.

    One pass can then move a whole set and still tell the members' derivatives apart.
    """

    chosen: Integers
    sets: list[tuple[Integers, csr_array]]  # places in `chosen`, and the weights of the rows that read each

    @classmethod
    def of(cls, scores: Floats, weight: Floats, chosen: Integers) -> "Sparsity":
        """Find the sets from which of the rows' scores are not zero, at any ordinary point."""
        reads = np.ascontiguousarray(scores[:, chosen].T != 0)
        members: list[list[int]] = []
        taken: list[Mask] = []
        for place, rows in enumerate(reads):
            free = next((k for k, others in enumerate(taken) if not others[rows].any()), len(taken))
            if free == len(taken):
                members.append([])
                taken.append(np.zeros(len(rows), bool))
            members[free].append(place)
            taken[free] |= rows
        return cls(chosen, [(np.array(places), csr_array(reads[places] * weight)) for places in members])

    def slopes(
        self, scores: Callable[[Floats], Floats], theta: Floats, base: Floats, steps: Floats
    ) -> Floats:
        """Differentiate the summed scores in each chosen parameter, giving one row for each.

        `base` holds the rows' scores at `theta`, and `steps` the finite difference for each chosen parameter.
        """
        result = np.empty((len(self.chosen), len(theta)))
        for places, sums in self.sets:
            moved = theta.copy()
            moved[self.chosen[places]] += steps[places]
            result[places] = sums @ (scores(moved) - base) / steps[places, None]
        return result
