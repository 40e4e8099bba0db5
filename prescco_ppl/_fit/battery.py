"""Several fits of one study, with one verdict."""

import os
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._data.frames import Data, as_frame, select
from .._errors import warn
from .._estimation.cutoffs.joint import JointLaw, badness
from .._history.forecast import FARTHEST, Given
from .._progress import reported
from .._saving.format import pack, write_file
from .._text import Described, Description, percent
from .fit import Fit
from .relatives import Question

SIGNS = {"low": -1.0, "high": 1.0, "either": 0.0}
POPULATION = "population"  # beside the values of `given`, the name of the joint law without earlier visits
Joints = dict[str, dict[str, JointLaw]]  # "followed" or "today"; then "population" or a value of `given`
_ROUNDING = 1e-9  # a p-value that ties with the cut-off is not atypical


def question_of(fit: Fit) -> str:
    return "today" if Question.of(fit._rule).today else "followed"


class Battery(Described):
    """The result of `battery`: one verdict on several scores, with a known rate of false alarms."""

    def __init__(self, fits: Sequence[Fit], worse: Sequence[str], joints: Joints) -> None:
        self._fits, self._worse, self._joints = list(fits), list(worse), joints

    @property
    def fits(self) -> dict[str, Fit]:
        """Each outcome's own fit."""
        return {fit.model.outcome: fit for fit in self._fits}

    @property
    def worse(self) -> dict[str, str]:
        """The direction that counts against each outcome: "low", "high" or "either"."""
        return dict(zip(self.fits, self._worse, strict=True))

    @property
    def level(self) -> float:
        """The share of ordinary visits that are not flagged. It is also the level of each interval."""
        return self._fits[0].level

    @property
    def history(self) -> bool:
        """Whether each visit is judged given the patient's earlier ones."""
        return self._fits[0].history

    @property
    def notices(self) -> tuple[str, ...]:
        """The fits' caveats, each after its outcome's name."""
        return tuple(f"{name}: {notice}" for name, fit in self.fits.items() for notice in fit.notices)

    @property
    def today(self) -> "Battery":
        """The same battery for patients seen today, which needs no follow-up time or status."""
        return Battery([fit.today for fit in self._fits], self._worse, self._joints)

    @property
    def population(self) -> "Battery":
        """The same battery without history."""
        return Battery([fit.population for fit in self._fits], self._worse, self._joints)

    def adapt(self, data: Data, *, cluster: str | None = None) -> "Battery":
        """The battery for today at another clinic, with each fit adapted as by `Fit.adapt`.

        The scores' correlation stays the study's, since a few dozen patients would measure it poorly.
        """
        frame = as_frame(data)
        return Battery([fit.adapt(frame, cluster=cluster) for fit in self._fits], self._worse, self._joints)

    @property
    def _laws(self) -> Mapping[str, JointLaw]:
        return self._joints[question_of(self._fits[0])]

    @reported("Predicting")
    def predict(
        self,
        new: Data,
        *,
        missing: Literal["raise", "keep"] = "raise",
        extrapolate: bool = False,
        given: Given = "all",
    ) -> pd.DataFrame:
        """One verdict on each row's scores, and each score's own interval.

        A row that lacks some scores is judged on the rest, at the same level. A row that has a score on which
        its own fit gives no verdict gets no verdict here either.

        Parameters
        ----------
        new, missing, extrapolate, given
            As in `Fit.predict`.

        Returns
        -------
        DataFrame
            On the index of `new`: atypical; p_value, the share of ordinary visits whose scores are at least
            as bad; and driver, the outcome with the worst z-score. Then come the columns of each fit's
            `predict` after its outcome's name, as in mmse_lower, and last the reason for having no verdict.
        """
        frame, names = as_frame(new), list(self.fits)
        columns = select(frame, names, names)
        if columns and (absent := [name for name in names if name not in columns]):
            warn(f"The table has no column for {absent}, so each row is judged on its other scores.")
        parts = [
            fit.predict(frame, missing=missing, extrapolate=extrapolate, given=given) for fit in self._fits
        ]

        def each(column: str, default: float) -> Floats:
            return np.column_stack([part.get(column, np.full(len(frame), default)) for part in parts])

        z, reasons = each("z_score", np.nan).clip(-FARTHEST, FARTHEST), each("reason", np.nan)
        taken = np.column_stack(
            [~columns[name].missing if name in columns else np.zeros(len(frame), bool) for name in names]
        )
        # With no score there is still a reason if some fit has no interval.
        stopped = np.where(taken.any(1, keepdims=True), taken & np.isnan(z), np.isnan(each("center", np.nan)))
        reason = np.where(taken.any(1) | (not columns), "", "Every score is blank.").astype(object)
        reason = np.where(stopped.any(1), reasons[np.arange(len(z)), stopped.argmax(1)], reason)
        z[stopped.any(1)] = np.nan

        signs, p_value = np.array([SIGNS[way] for way in self._worse]), np.empty(len(z))
        later = ((each("earlier_visits", 0) > 0) & taken).any(1)
        for kind, rows in ((POPULATION, ~later), (given, later)):
            if rows.any():
                p_value[rows] = self._laws[kind].p_values(z[rows], signs)
        worst, unknown = np.nan_to_num(badness(z, signs), nan=-np.inf).argmax(1), np.isnan(p_value)
        atypical = p_value < 1 - self.level - _ROUNDING
        verdicts = {
            "atypical": pd.arrays.BooleanArray(atypical, unknown) if unknown.any() else atypical,
            "p_value": p_value,
            "driver": np.where(unknown, "", np.array(names)[worst]),
        }
        own = {
            f"{name}_{column}": values.array
            for name, part in zip(names, parts, strict=True)
            for column, values in part.items()
        }
        return pd.DataFrame(verdicts | own | {"reason": pd.array(reason, str)}, parts[0].index)

    @reported("Saving")
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the battery with all its fits as one file, as `Fit.save` does."""
        fits, joints = [fit._body() for fit in self._fits], pack(self._joints)
        write_file(path, {"method": "battery", "fits": fits, "worse": self._worse, "joints": joints})

    def describe(self) -> Description:
        """What printing the battery shows."""
        lines, caution = [], []
        for (name, fit), way in zip(self.fits.items(), self._worse, strict=True):
            text = "either way is worse" if way == "either" else f"{way} is worse"
            lines.append((name, f"{text}; fitted to {fit.patients:,} patients in {fit.n:,} rows"))
            if (record := fit._rule.fitted.adaptation) is not None:
                *own, last = record.lines(self.level, self.history)
                lines, caution = [*lines, *((f"  {label}", words) for label, words in own)], [last]
        for kind, label in ((POPULATION, "no history"), ("all", "later visits"))[: 1 + self.history]:
            joint = self._laws[kind]
            pairs = joint.correlation[np.triu_indices(len(self._fits), 1)]
            text = f"the z-scores' correlations are {pairs.min():.2f} to {pairs.max():.2f}"
            lines.append((label, f"{text}; the joint cut-off was corrected by {joint.correction:+.2f}"))
        when = " seen today" if question_of(self._fits[0]) == "today" else ""
        title = (
            f"{len(self._fits)} scores with one verdict, which flags {percent(1 - self.level)} of patients"
        )
        return Description(title + when, lines + caution, self.notices)

    def _describe(self) -> Description:
        return self.describe()


def joints_of(battery: Battery) -> Joints:
    return battery._joints
