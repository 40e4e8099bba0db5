"""Evaluating a fit for the calculator, at points that hold the time and then the covariates."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._arrays import Floats
from ..._data.observations import Observations
from ..._data.schema import Table
from ..._errors import ModelError
from ..._fit.prescco import PresccoRule
from ..._progress import Progress
from ..._study.new_rows import new_rows_of, stand_in_time
from .axes import Axis
from .fields import Field

_EDGE = 1e-7  # of the times served: how far short of the horizon, or the end of a support, a table stops
_MOST_ROWS = 6_000_000  # that one export may evaluate, which bounds its time
_BLOCK = 1 << 15


class TooLarge(Exception):
    """The table would take too long to make, or too much room."""


@dataclass(eq=False)
class Engine:
    rule: PresccoRule
    progress: Progress
    spent: int = 0

    def table(self, points: Floats, censored: bool) -> Table:
        """The points as patients. For today, the first column is the entry, unless z holds that."""
        setting, count, w, entry = self.rule.fitted.setting, len(points), points[:, 0], None
        if (time := stand_in_time(setting, self.rule.options)) is not None:
            names, w = [covariate.name for covariate in setting.schema.inputs], np.full(count, time)
            if (name := setting.schema.entry) is not None:
                entry = points[:, 1 + names.index(name) if name in names else 0]
        return Table(pd.RangeIndex(count), None, w, np.full(count, not censored), points[:, 1:], entry=entry)

    def rows(self, points: Floats, censored: bool) -> Observations:
        return new_rows_of(self.rule.fitted, self.table(points, censored))

    def blocks(self, count: int) -> list[slice]:
        """Cut `count` rows into slices, and raise `TooLarge` if the export has now evaluated too many."""
        self.spent += count
        if self.spent > _MOST_ROWS:
            raise TooLarge
        self.progress(f"{self.spent:,} values")
        return [slice(start, start + _BLOCK) for start in range(0, count, _BLOCK)]

    def regions(self, fields: list[Field], probes: Floats) -> dict[str, list[Axis]]:
        """The axes for today; or for events, the censored, and all those at the horizon or past it."""
        laws, setting = self.rule.fitted.laws, self.rule.fitted.setting
        axes = [Axis(k, f.nodes, not f.choices).halved().halved() for k, f in enumerate(fields)]
        time, *others = axes
        others.sort(key=lambda axis: (not axis.continuous, len(axis.nodes)))  # the last axis is the cheapest
        if self.rule.options.scoring.blind:
            return {"today": [time, *others]}
        z, horizon = probes, np.inf if setting.horizon is None else setting.horizon
        starts, ends = laws.time.bounds(z)
        first, last = starts.max(), ends.min()
        supports = {"event": (first, last), "censored": (first, last)}
        if laws.censoring is not None:
            supports["censored"] = min(first, laws.censoring.bounds(z)[0].max()), last
        if laws.centre is not None:
            supports["censored"] = supports["censored"][0], min(last, laws.centre.bounds(z)[1].min())
        regions = {}
        for status, (start, end) in supports.items():
            low, high = max(start, time.nodes[0]), min(end, horizon, time.nodes[-1])
            if not low < high:
                raise ModelError(
                    f"The range of {fields[0].name!r} must hold some times between {start:g} and "
                    f"{min(end, horizon):g}, where the fit tells patients apart."
                )
            nodes = np.array([low, high - _EDGE * (high - low)])
            regions[status] = [replace(time, nodes=nodes).halved().halved(), *others]
        if horizon < last:
            regions["beyond"] = [Axis(0, np.array([horizon]), False), *others]
        return regions
