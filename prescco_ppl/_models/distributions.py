"""The distributions that the families define because NumPyro lacks them."""

from .kinds.flexible import SinhArcsinh
from .kinds.hazards import PiecewiseExponential, SplineHazard
from .kinds.location import SkewNormal
from .kinds.powers import BoxCox

__all__ = ["BoxCox", "PiecewiseExponential", "SinhArcsinh", "SkewNormal", "SplineHazard"]
