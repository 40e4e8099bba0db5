"""What a working model is bound to."""

from dataclasses import dataclass

from ..._data.covariates import Covariate


@dataclass(frozen=True)
class Context:
    """What a model is bound to, apart from the rows."""

    role: str  # "outcome", "time" or "censoring"
    time: str
    covariates: tuple[Covariate, ...]
    default_formula: str
    horizon: float | None
    visit: str | None = None

    @property
    def columns(self) -> tuple[tuple[str, bool], ...]:
        return tuple((covariate.name, covariate.levels is not None) for covariate in self.covariates)
