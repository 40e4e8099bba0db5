"""Prediction intervals under a right-censored covariate, from NumPyro models.

The method, PRESCCO, is by Han, Ma, Marder and Garcia. Start with `Model` and `fit`.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from ._errors import ConvergenceError, DataError, ModelError, PresccoWarning
from ._version import __version__

if _TYPE_CHECKING:
    from . import datasets, families
    from ._conformal.fitting import conformal
    from ._conformal.result import Conformal
    from ._loading.load import load
    from ._models.model import Model
    from ._plots.charts import plot_band, plot_centiles
    from ._report.report import report
    from ._results.coverage import Coverage
    from ._results.fitting import fit
    from ._results.result import Fit
    from ._studies.bootstrap import bootstrap
    from ._studies.comparison import Comparison, compare
    from ._studies.posterior import posterior
    from ._studies.simulation.design import Design
    from ._studies.simulation.holdout import holdout
    from ._studies.simulation.running import simulate
    from ._studies.simulation.summary import Simulation
    from ._tables.read import read_table
    from ._views.diagnosis import Diagnosis, diagnose
    from ._views.sensitivity import Sensitivity, sensitivity

# Names are imported on first use, so that `prescco --help` does not wait for JAX.
_HOMES = {
    "Comparison": "._studies.comparison",
    "Conformal": "._conformal.result",
    "Coverage": "._results.coverage",
    "Design": "._studies.simulation.design",
    "Diagnosis": "._views.diagnosis",
    "Fit": "._results.result",
    "Model": "._models.model",
    "Sensitivity": "._views.sensitivity",
    "Simulation": "._studies.simulation.summary",
    "bootstrap": "._studies.bootstrap",
    "compare": "._studies.comparison",
    "conformal": "._conformal.fitting",
    "diagnose": "._views.diagnosis",
    "fit": "._results.fitting",
    "holdout": "._studies.simulation.holdout",
    "load": "._loading.load",
    "plot_band": "._plots.charts",
    "plot_centiles": "._plots.charts",
    "posterior": "._studies.posterior",
    "read_table": "._tables.read",
    "report": "._report.report",
    "sensitivity": "._views.sensitivity",
    "simulate": "._studies.simulation.running",
}

__all__ = [
    "Comparison",
    "Conformal",
    "ConvergenceError",
    "Coverage",
    "DataError",
    "Design",
    "Diagnosis",
    "Fit",
    "Model",
    "ModelError",
    "PresccoWarning",
    "Sensitivity",
    "Simulation",
    "__version__",
    "bootstrap",
    "compare",
    "conformal",
    "datasets",
    "diagnose",
    "families",
    "fit",
    "holdout",
    "load",
    "plot_band",
    "plot_centiles",
    "posterior",
    "read_table",
    "report",
    "sensitivity",
    "simulate",
]


def __getattr__(name: str) -> _Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in _HOMES:
        return getattr(_import_module(_HOMES[name], __name__), name)
    return _import_module(f".{name}", __name__)


def __dir__() -> list[str]:
    return list(__all__)
