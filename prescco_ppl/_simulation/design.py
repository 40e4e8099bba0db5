"""The population that simulated studies are drawn from."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._arguments import check_count, check_probability
from .._arrays import Floats
from .._data.covariates import Covariate, encode_covariates, learn_covariate
from .._data.frames import select
from .._errors import ModelError
from .._models.formulas.rows import Rows
from .._models.law import Law
from .._models.laws import TITLES
from .._models.model import (
    Model,
    Resolved,
    WorkingModel,
    as_observed,
    bind,
    columns_used,
    context_of,
    resolve,
)
from .methods import ALL_METHODS, CentreChoices, Method, Methods, methods_of

PILOT = 2000  # patients, drawn once to learn the covariates' levels and any spline's knots


def _encoded(covariates: tuple[Covariate, ...], frame: pd.DataFrame, count: int) -> Floats:
    if not covariates:
        return np.empty((count, 0))
    return encode_covariates(covariates, select(frame, [c.name for c in covariates if not c.marks]), count)


@dataclass(frozen=True, eq=False)
class Design:
    """A population, and the analyses that `simulate` runs on studies drawn from it.

    Parameters
    ----------
    model
        The model that is fitted to each study. It names the columns. Its horizon does not affect the draws;
        its limits and step are applied to the true outcome. Its cluster, weights and entry come from
        `covariates`, and both true times are drawn later than the entry.
    outcome, time, censoring
        The true laws, with nothing left to fit: families with every number given, or NumPyro models whose
        parameters are constants or are fixed by `numpyro.handlers.condition`.
    covariates
        A function of a NumPy generator and a number of rows, which returns a DataFrame or a dict of
        columns.
    n
        The number of rows in a study.
    level
        The prediction level, for methods that do not set their own.
    methods
        Names among "prescco", "split", "full" and "jackknife+"; or a dict from a label to options. These are
        `method`, the options of `fit` or `conformal`, and any of `outcome_model`, `time_model` and
        `censoring_model`, to swap that working model. A swapped time model changes no centre or horizon.
    centers
        Values of `center`, or a dict of them by label. Every method runs under each.
    score, calibration
        As in `fit`, for methods that do not set their own. Under "rank", or with a cluster or weights, the
        default methods are "prescco" and "split".
    """

    model: Model
    _: KW_ONLY
    outcome: WorkingModel
    time: WorkingModel
    censoring: WorkingModel
    covariates: Callable[[np.random.Generator, int], pd.DataFrame | Mapping[str, ArrayLike]] | None = None
    n: int = 1000
    level: float = 0.9
    methods: Methods = ALL_METHODS
    centers: CentreChoices = ("conditional",)
    score: str = "residual"
    calibration: str = "model"

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise ModelError(f"A design's first argument must be a Model, not a {type(self.model).__name__}.")
        if self.covariates is not None and not callable(self.covariates):
            raise ModelError("covariates must be a function of (rng, n) that returns their columns.")
        check_count("n", self.n, 2)
        _ = self._methods
        columns_used(self.model, *self._truths.values())

    @property
    def _methods(self) -> list[Method]:
        shared = {"level": check_probability("level", self.level), "score": self.score}
        return methods_of(self.model, self.methods, self.centers, **shared, calibration=self.calibration)

    @property
    def _truths(self) -> dict[str, Resolved]:
        return {role: resolve(getattr(self, role), role) for role in ("time", "censoring", "outcome")}

    def _frame(self, rng: np.random.Generator, count: int) -> pd.DataFrame:
        if self.covariates is None:
            return pd.DataFrame(index=pd.RangeIndex(count))
        drawn = self.covariates(rng, count)
        try:
            frame = pd.DataFrame(drawn).reset_index(drop=True)
        except (TypeError, ValueError) as error:
            raise ModelError(f"covariates must return a DataFrame or a dict of columns: {error}") from None
        taken = {self.model.outcome, self.model.time, self.model.event}
        if len(frame) != count or not all(isinstance(name, str) and name not in taken for name in frame):
            raise ModelError(
                f"covariates(rng, {count}) gave {len(frame)} rows of {list(frame)}. It must give {count} "
                "rows, in columns with names of their own."
            )
        if gaps := list(frame.columns[frame.isna().any()]):
            raise ModelError(f"covariates(rng, n) gave missing values in {gaps}.")
        return frame

    @cached_property
    def _population(self) -> tuple[tuple[Covariate, ...], dict[str, Law]]:
        """The covariates as the true laws read them, and those laws."""
        rng = np.random.default_rng(0)
        frame = self._frame(rng, PILOT)
        names = list(map(str, frame))
        needed, discrete = columns_used(self.model, *self._truths.values())
        design = [name for name in (self.model.cluster, self.model.weights, self.model.entry) if name]
        if absent := [name for name in [*needed, *design] if name not in names]:
            raise ModelError(f"The models use {absent}. Give covariates=, a function that draws them.")
        names = [name for name in names if name in needed or name != self.model.cluster]
        columns = select(frame, names) if names else {}
        covariates = tuple(learn_covariate(columns[n], n in discrete)[0] for n in names)
        z, laws = _encoded(covariates, frame, PILOT), {}
        x: Floats = np.linspace(0, 1, PILOT)
        for role, truth in self._truths.items():
            law = laws[role] = bind(truth, context_of(self.model, role, covariates, None), Rows(x, z))
            if len(law.theta):
                raise ModelError(
                    f"The true {TITLES[role]} leaves {', '.join(law.names)} open. Give a family every "
                    "number, as in normal('w', coef=[0, 3], sigma=4), or fix a NumPyro model's with "
                    "handlers.condition."
                )
            x = law.sample(rng, z) if role == "time" else x
            laws[role] = as_observed(law, self.model, role)
        return covariates, laws

    def _sample(self, rng: np.random.Generator, count: int) -> pd.DataFrame:
        (covariates, laws), frame = self._population, self._frame(rng, count)
        z = _encoded(covariates, frame, count)
        entry = None if self.model.entry is None else frame[self.model.entry].to_numpy(float)
        x, c = laws["time"].sample(rng, z, entry), laws["censoring"].sample(rng, z, entry)
        y, w = laws["outcome"].sample(rng, z, x), np.minimum(x, c)
        if not np.isfinite([y, w]).all():
            raise ModelError("The true laws gave values that are not finite. Check them at every time.")
        code = self.model.event_value
        code = 1 if code is None else code[0] if isinstance(code, tuple) else code
        status = np.where(x <= c, code, "censored" if isinstance(code, str) else type(code)(not code))
        columns = {self.model.outcome: y, self.model.time: w, self.model.event: status}
        return pd.concat([pd.DataFrame(columns), frame], axis=1)

    def draw(self, n: int | None = None, seed: int = 0) -> pd.DataFrame:
        """One simulated study, in the model's columns and its coding of the event."""
        rng = np.random.default_rng(check_count("seed", seed, 0))
        return self._sample(rng, self.n if n is None else check_count("n", n, 1))
