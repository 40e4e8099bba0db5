"""What the definition of a family consists of. The definitions themselves are in `kinds`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Literal, NamedTuple, Protocol

import jax
import numpy as np
from numpy.typing import ArrayLike
from numpyro.distributions import Distribution
from scipy.special import expit

from ..._arrays import Floats
from ..formulas.rows import Rows

Arrays = Mapping[str, jax.Array]
Shapes = dict[str, tuple[int, ...]]
Role = Literal["outcome", "time"]

OUTCOME: tuple[Role, ...] = ("outcome",)
TIME: tuple[Role, ...] = ("time",)
EITHER = OUTCOME + TIME


class Settings(Protocol):
    """The arguments that a family was made with."""

    def get(self, key: str, default: Any = None) -> Any: ...


@dataclass(frozen=True)
class Link:
    prefix: str  # of the coefficients' names
    inverse: Callable[[ModuleType, Any], Any]  # takes NumPy or jax.numpy, and an array of it
    allowed: tuple[float, float]  # the open range of a fixed value


def sigmoid(xp: ModuleType, eta: Any) -> Any:
    return expit(eta) if xp is np else jax.nn.sigmoid(eta)


IDENTITY = Link("", lambda xp, eta: eta, (-math.inf, math.inf))
LOG = Link("log_", lambda xp, eta: xp.exp(eta), (0, math.inf))
LOGIT = Link("logit_", sigmoid, (0, 1))


@dataclass(frozen=True)
class Sample:
    """Rough summaries of a response, from which parameters take their origin and unit."""

    mean: float = 0.0
    sd: float = 1.0
    log_mean: float = 0.0  # of the logs
    log_sd: float = 1.0
    log_exposure: float = 0.0  # the log of the total time for each event
    skew: float = 0.1


class Start(NamedTuple):
    """Where a parameter starts, and the size of a unit step from there, on the scale of its link."""

    origin: float
    unit: float = 1.0


@dataclass(frozen=True)
class Parameter:
    name: str
    link: Link
    origin: Callable[[Sample], float] = lambda sample: 0.0  # on the scale of the link
    unit: Callable[[Sample], float] = lambda sample: 1.0
    optional: bool = False  # left out unless it is set; True then asks for it to be fitted


@dataclass(frozen=True)
class Vector:
    """Parameters that take no formula, such as a baseline hazard's.

    They are fitted if the family has the constant `<name>.mixing`, with one free value for each of its
    columns. `value` takes the array module, the constants, and that matrix times the free values.
    """

    name: str
    value: Callable[[ModuleType, Mapping[str, Any], Any], Any] = lambda xp, constants, mixed: mixed
    labels: Callable[[Mapping[str, Floats]], list[str]] | None = None  # by default 1, 2, …
    holds_intercept: bool = False  # whether it stands in for the main formula's intercept


def whole_line(settings: Settings) -> tuple[float, float]:
    return -math.inf, math.inf


@dataclass(frozen=True)
class Kind:
    """The definition of a family.

    Parameters
    ----------
    roles, parameters
        What it can model, and its parameters, of which the first takes the main formula.
    build
        The distribution, from keyword arguments: the parameters, the vector, and the constants that are
        named in `takes` (as arrays) and `static` (as whole numbers, which become part of the compiled code).
    support
        The ends of the support, as far as the settings tell them.
    constants
        Its own constants, from the settings, the model's role and the rows.
    starts
        Starts that replace the parameters' own, from the settings, the rows and its own constants.
    reparametrise
        New standardised values, from the array module, the fitted values and the parameters with a formula.
    compiled_shapes
        Larger shapes for compiled code, which studies then share, from those of its constants and values.
        A constant is filled out with its last entry, and the vector's free values with zeros.
    """

    roles: tuple[Role, ...]
    parameters: tuple[Parameter, ...]
    build: Callable[..., Distribution]
    support: Callable[[Settings], tuple[float, float]] = lambda settings: (0.0, math.inf)
    discrete: bool = False
    warped: bool = False  # whether `build` gives a latent law, and `constants` a `Warp` to the outcome
    constants: Callable[[Settings, str, Rows], Mapping[str, ArrayLike]] = lambda settings, role, rows: {}
    takes: tuple[str, ...] = ()
    static: tuple[str, ...] = ()
    vector: Vector | None = None
    starts: Callable[[Settings, Rows, Mapping[str, Floats]], dict[str, Start]] = lambda *given: {}
    reparametrise: Callable[[ModuleType, Arrays, set[str]], Arrays] | None = None
    compiled_shapes: Callable[[Shapes], Shapes] = lambda shapes: {}

    @property
    def holds_intercept(self) -> bool:
        return self.vector is not None and self.vector.holds_intercept

    def fitted_vector(self, constants: Mapping[str, Any]) -> Vector | None:
        return self.vector if self.vector and f"{self.vector.name}.mixing" in constants else None

    def link(self, name: str) -> Link:
        return next(parameter.link for parameter in self.parameters if parameter.name == name)
