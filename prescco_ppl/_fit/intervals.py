"""What every method's result shares: `predict` and `coverage`."""

from typing import Any, Literal

import cloudpickle
import numpy as np
import pandas as pd

from .._arguments import check_choice
from .._data.schema import encode, name_rows
from .._errors import DataError, ModelError, warn
from .._models.model import Model
from .coverage import Coverage
from .rule import Rule


class Intervals:
    """A fitted rule that gives each new patient a prediction interval."""

    def __init__(self, rule: Rule) -> None:
        self._rule = rule

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._rule.fitted.setting.model

    @property
    def level(self) -> float:
        """The prediction level."""
        return self._rule.fitted.options.level

    @property
    def side(self) -> str:
        """Which bounds the interval has: "both", "lower" or "upper"."""
        return self._rule.fitted.options.side

    @property
    def by(self) -> str | None:
        """The column whose groups each have a half-length, or None."""
        return self._rule.fitted.options.by

    @property
    def horizon(self) -> float | None:
        """The horizon that was used, or None."""
        return self._rule.fitted.setting.horizon

    @property
    def n(self) -> int:
        """The number of patients in the study."""
        return self._rule.fitted.counts.n

    @property
    def notices(self) -> tuple[str, ...]:
        """The caveats that were issued as warnings when this was fitted."""
        return self._rule.fitted.notices

    def predict(self, new: Any, *, missing: Literal["raise", "keep"] = "raise") -> pd.DataFrame:
        """The prediction interval of each row.

        Parameters
        ----------
        new
            A pandas or polars frame, or a file's path, with the time, event and covariate columns.
        missing
            "keep" leaves a row empty, with a warning, if it lacks one of those values.

        Returns
        -------
        DataFrame
            On the index of `new`: center, lower and upper. Where `new` holds the outcome, also residual
            (outcome − center) and atypical, and from a PRESCCO fit centile (0 to 100) and z_score.
        """
        check_choice("missing", missing, ("raise", "keep"))
        schema = self._rule.fitted.setting.schema
        table = encode(schema, new, missing=missing)
        if (gaps := np.isnan(table.w)).any():
            warn(
                f"A time, event or covariate is missing in {name_rows(table.index, gaps)}, left without an "
                "interval."
            )
        if table.y is not None and (gaps := np.isnan(table.y) & ~gaps).any():
            warn(
                f"{schema.outcome!r} is missing in {name_rows(table.index, gaps)}, given an interval but no "
                "verdict."
            )
        if (
            self.horizon
            and self.horizon > 0
            and np.mean(table.w > 30 * self.horizon if len(table.w) else 0) > 0.5
        ):
            warn(
                f"Most values of {schema.time!r} are over 30 times the horizon, {self.horizon:g}. Check "
                "that they are in the study's units."
            )
        return self._rule.predict_table(table)

    def coverage(self, test: Any) -> Coverage:
        """The share of the rows of `test` whose outcome lies in their interval."""
        table = encode(self._rule.fitted.setting.schema, test, outcome="required")
        if not len(table.w):
            raise DataError("Coverage needs at least one row.")
        return Coverage(int(self._rule.covered(table).sum()), len(table.w), self.level)

    def __getstate__(self) -> bytes:
        """Models are closures, which `pickle` cannot take on its own."""
        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def __repr__(self) -> str:
        return self._rule.describe().text()

    def _repr_html_(self) -> str:
        return self._rule.describe().html()


def rule_of(result: object) -> Rule:
    """The rule behind any public result."""
    if not isinstance(result, Intervals):
        raise ModelError(f"The first argument must be a fit, not a {type(result).__name__}.")
    return result._rule
