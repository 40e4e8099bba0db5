"""Prediction intervals under a right-censored covariate, from NumPyro models.

The method, PRESCCO, is by Han, Ma, Marder and Garcia. Start with `Model`, and `auto` or `fit`.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._errors import ConvergenceError, DataError, ModelError, PresccoWarning
from ._version import __version__

if _TYPE_CHECKING:
    from . import datasets, families
    from ._bootstrap.bootstrap import bootstrap
    from ._conformal.fitting import conformal
    from ._conformal.result import Conformal
    from ._data.dates import duration
    from ._data.long_export import from_visits
    from ._data.read import read_table
    from ._diagnostics.diagnosis import Diagnosis, diagnose
    from ._display.calculator.page import calculator
    from ._display.charts import plot_band, plot_centiles
    from ._display.curves import plot_curves
    from ._display.patient import plot_patient
    from ._display.report import report
    from ._fit.battery import Battery
    from ._fit.coverage import Coverage
    from ._fit.fit import Fit
    from ._fit.fitting import fit
    from ._fit.joining import battery
    from ._load import load
    from ._models.model import Model
    from ._posterior.posterior import posterior
    from ._selection.auto import auto
    from ._sensitivity.comparison import Comparison, compare
    from ._sensitivity.result import Sensitivity
    from ._sensitivity.sensitivity import sensitivity
    from ._simulation.design import Design
    from ._simulation.holdout import holdout
    from ._simulation.running import simulate
    from ._simulation.summary import Simulation

# Names are imported on first use, so that `prescco --help` does not wait for JAX.
_HOMES = {
    "Battery": "._fit.battery",
    "Comparison": "._sensitivity.comparison",
    "Conformal": "._conformal.result",
    "Coverage": "._fit.coverage",
    "Design": "._simulation.design",
    "Diagnosis": "._diagnostics.diagnosis",
    "Fit": "._fit.fit",
    "Model": "._models.model",
    "Sensitivity": "._sensitivity.result",
    "Simulation": "._simulation.summary",
    "auto": "._selection.auto",
    "battery": "._fit.joining",
    "bootstrap": "._bootstrap.bootstrap",
    "calculator": "._display.calculator.page",
    "compare": "._sensitivity.comparison",
    "conformal": "._conformal.fitting",
    "diagnose": "._diagnostics.diagnosis",
    "duration": "._data.dates",
    "fit": "._fit.fitting",
    "from_visits": "._data.long_export",
    "holdout": "._simulation.holdout",
    "load": "._load",
    "plot_band": "._display.charts",
    "plot_centiles": "._display.charts",
    "plot_curves": "._display.curves",
    "plot_patient": "._display.patient",
    "posterior": "._posterior.posterior",
    "read_table": "._data.read",
    "report": "._display.report",
    "sensitivity": "._sensitivity.sensitivity",
    "simulate": "._simulation.running",
}

__all__ = [
    "Battery",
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
    "auto",
    "battery",
    "bootstrap",
    "calculator",
    "compare",
    "conformal",
    "datasets",
    "diagnose",
    "duration",
    "families",
    "fit",
    "from_visits",
    "holdout",
    "load",
    "plot_band",
    "plot_centiles",
    "plot_curves",
    "plot_patient",
    "posterior",
    "read_table",
    "report",
    "sensitivity",
    "simulate",
]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in _HOMES:
        return getattr(_import_module(_HOMES[name], __name__), name)
    return _import_module(f".{name}", __name__)


def __dir__() -> list[str]:
    return list(__all__)
