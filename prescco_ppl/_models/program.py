"""A NumPyro model as a pure function of one unconstrained parameter vector."""

import math
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import Delta, Distribution, biject_to, constraints
from numpyro.primitives import Messenger

from .._arrays import Integers
from .._numerics.special import FAR
from . import rules
from .observed import Entered, Recorded
from .recording import Recording, TracedRecording, Values
from .warp import PARAMETER, Warped

Layout = tuple[tuple[str, tuple[int, ...]], ...]
Site = dict[str, Any]
Covariates = jax.Array | tuple[jax.Array, ...]  # z, or its columns one by one

# NumPyro keeps one handler stack for the whole process, so only one thread may trace at a time.
TRACING = threading.RLock()


def size_of(layout: Layout) -> int:
    return sum(math.prod(shape) for _, shape in layout)


def unpack(layout: Layout, flat: Values) -> dict[str, Values]:
    """Cut the last axis into named arrays."""
    arrays, start = {}, 0
    shape: tuple[int, ...]
    for name, shape in layout:
        stop = start + math.prod(shape)
        arrays[name] = flat[..., start:stop].reshape((*np.shape(flat)[:-1], *shape))
        start = stop
    return arrays


@lru_cache(maxsize=256)
def positions(layout: Layout, names: tuple[str, ...]) -> Integers:
    """Where the named parameters lie in theta. Callers share the result."""
    chosen = [name in names for name, _ in layout]
    return np.flatnonzero(np.repeat(chosen, [math.prod(shape) for _, shape in layout]))


def support_of(site: Site) -> constraints.Constraint:
    if site["type"] == "param":
        return site["kwargs"].get("constraint", constraints.real)
    return site["fn"].support


class _Supply(Messenger):
    """Gives every parameter site a value, and keeps the response from being sampled.

    A site with a Delta prior gets its one value, and so is no parameter, unless it is `freed`.
    """

    def __init__(self, response: str, choose: Callable[[Site], jax.Array], freed: tuple[str, ...]) -> None:
        super().__init__()
        self.response, self.choose, self.freed = response, choose, freed

    def process_message(self, site: Site) -> None:
        if site["type"] not in ("sample", "param") or site["value"] is not None:
            return
        if site["type"] == "sample" and site["name"] == self.response:
            site["value"] = jnp.zeros(site["fn"].shape())
        elif isinstance(fixed := rules.unwrap(site["fn"]), Delta) and site["name"] not in self.freed:
            site["value"] = jnp.broadcast_to(fixed.v, site["fn"].shape())
        else:
            site["value"] = self.choose(site)


@dataclass(frozen=True)
class Program:
    """The structure of a working model. Equal programs share compiled code, whatever their data.

    `model(x, z, constants)` is the NumPyro model; a time model ignores x, which then holds the times of
    entry. The methods here run under a JAX trace, with x of shape (rows,) and z of shape (rows, covariates)
    or (covariates,). The constants end with the `Recording.numbers`.
    """

    key: Hashable
    model: Callable[..., object] = field(compare=False)
    response: str
    covariates: tuple[tuple[str, bool], ...]  # each name, and whether it holds the codes of a text column
    parameters: Layout = ()
    constants: Layout = ()
    is_family: bool = False
    derived: tuple[str, ...] = ()  # the deterministic sites of a hand-written model that are reported
    ties: str = ""  # the `Recording.form` of a recorded or discrete outcome
    coarsened: bool = False  # whether recording changes the response, or only describes a discrete one
    warped: str = ""  # if a `Warp` turns the model's value into the response: "tied" or "untied"
    delayed: bool = False  # whether the response is a time that is known to be later than the patient's entry
    freed: tuple[str, ...] = ()  # sites with a Delta prior, which a fit in format version 1 estimated

    def run(
        self, choose: Callable[[Site], jax.Array], constants: jax.Array, x: jax.Array, z: Covariates
    ) -> dict[str, Site]:
        """The model's trace, with each parameter's value given by `choose`."""
        given = z if isinstance(z, tuple) else [z[..., j] for j in range(len(self.covariates))]
        columns = {
            name: jnp.broadcast_to(given[j], x.shape).astype(int if coded else float)
            for j, (name, coded) in enumerate(self.covariates)
        }
        # The block keeps out any handler that is active around the call to the package.
        with TRACING, handlers.block(), handlers.trace() as trace, _Supply(self.response, choose, self.freed):
            self.model(x, columns, unpack(self.constants, constants))
        return trace

    def trace(self, theta: jax.Array, constants: jax.Array, x: jax.Array, z: Covariates) -> dict[str, Site]:
        values = unpack(self.parameters, theta)
        return self.run(lambda site: biject_to(support_of(site))(values[site["name"]]), constants, x, z)

    def stated(self, theta: jax.Array, constants: jax.Array, x: jax.Array, z: jax.Array) -> Distribution:
        """The distribution of the response as the model states it."""
        return rules.unwrap(self.trace(theta, constants, x, z)[self.response]["fn"])

    @cached_property
    def plain(self) -> "Program":
        """The program before any warp, rounding or limits."""
        return replace(self, ties="", coarsened=False, warped="")

    def recording(self, constants: jax.Array) -> Recording:
        return TracedRecording.of(self.ties, constants[-3:])

    def distribution(
        self, theta: jax.Array, constants: jax.Array, x: jax.Array, z: jax.Array
    ) -> Distribution:
        """The distribution of the response as the study sees it."""
        d = self.stated(theta, constants, x, z)
        if self.warped:
            bends, written = unpack(self.parameters, theta).get(PARAMETER, theta[:0]), constants[-3:]
            known = unpack(self.constants, constants)
            return Warped(d, known, bends, written.clip(-FAR, FAR), self.warped == "tied")
        if self.coarsened:
            return Recorded(d, self.recording(constants))
        return Entered(d, x) if self.delayed else d

    def _trace_anywhere(self, theta: jax.Array, constants: jax.Array) -> dict[str, Site]:
        return self.trace(theta, constants, jnp.ones(1), jnp.ones(len(self.covariates)))

    def terms_of(self, trace: dict[str, Site]) -> dict[str, jax.Array]:
        """The log density of every prior, factor and observed site but the response, masked and scaled."""
        terms = {}
        for name, site in trace.items():
            if site["type"] == "sample" and name != self.response:
                scale = 1.0 if site.get("scale") is None else site["scale"]
                terms[name] = jnp.sum(scale * site["fn"].log_prob(site["value"]))
        return terms

    def prior_of(self, trace: dict[str, Site]) -> jax.Array:
        """The sum of a trace's terms."""
        return sum(self.terms_of(trace).values(), jnp.zeros(()))

    def log_prior(self, theta: jax.Array, constants: jax.Array, jacobian: bool = False) -> jax.Array:
        """The log prior of the parameters as the model states them; with `jacobian`, of theta itself."""
        trace = self._trace_anywhere(theta, constants)
        total = self.prior_of(trace)
        for name, value in unpack(self.parameters, theta).items() if jacobian else ():
            site = trace[name]
            total += jnp.sum(biject_to(support_of(site)).log_abs_det_jacobian(value, site["value"]))
        return total

    def reported(self, theta: jax.Array, constants: jax.Array) -> dict[str, jax.Array]:
        """The parameters as a user reads them, and then the functions of them that the model names."""
        trace = self._trace_anywhere(theta, constants)
        return {name: trace[name]["value"] for name in (*dict(self.parameters), *self.derived)}
