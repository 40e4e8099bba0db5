"""Which of NumPyro's statements a hand-written model may make. Any other is refused by name."""

import jax
from jax.extend.core import get_opaque_trace_state
from numpyro.primitives import Messenger

from ..._errors import ModelError
from ..program import Site

_HARMLESS = ("subsample", "inspect")


def _inside_control_flow(site: Site) -> ModelError:
    return ModelError(
        f"its site {site['name']!r} is inside control flow or a JAX transformation, such as scan, cond, vmap "
        "or jit. Declare it outside, as a vector if it has a value for each step, and pass its value in."
    )


class _Body(Messenger):
    """Watches a function that NumPyro's scan or cond runs, where no parameter could be given its value."""

    def process_message(self, site: Site) -> None:
        if site["type"] in ("sample", "param", "mutable") and not site.get("is_observed"):
            raise _inside_control_flow(site)
        if site["type"] == "control_flow":
            _watch_bodies(site)


def _watch_bodies(site: Site) -> None:
    site["args"] = tuple(_Body(part) if callable(part) else part for part in site["args"])
    site["stop"] = True  # the block around the model, or around a body, would ask for a random key


class Checked(Messenger):
    """Watches one run of a hand-written model on the times x."""

    def __init__(self, response: str, x: jax.Array) -> None:
        super().__init__()
        self._response, self._x = response, x
        self._level = get_opaque_trace_state()
        self._values: dict[str, jax.Array] = {}

    def process_message(self, site: Site) -> None:
        kind, name = site["type"], site.get("name")
        if kind in ("sample", "param", "deterministic"):
            if get_opaque_trace_state() != self._level:
                raise _inside_control_flow(site)
            if kind == "param" and name in self._values:  # it is read again, perhaps without its constraint
                site["value"], site["stop"] = self._values[site["name"]], True
        elif kind == "control_flow":
            _watch_bodies(site)
        elif kind == "plate":
            size, taken = site["args"]
            if taken not in (None, size):
                raise ModelError(
                    f"its plate {name!r} is subsampled, but a fit uses everything. Remove subsample_size."
                )
        elif kind == "prng_key":
            if site["value"] is None and site["kwargs"]["rng_key"] is None:
                raise ModelError(
                    "it asks for a random key, by prng_key() or at a site that handlers.block hides. A fit "
                    "draws nothing at random, so make the value a parameter or a fixed number."
                )
        elif kind not in _HARMLESS:
            raise ModelError(
                f"its site {name!r} is of the type {kind!r}, which a fit cannot honour. Make it a parameter "
                "or a fixed number."
            )

    def postprocess_message(self, site: Site) -> None:
        if site["type"] in ("sample", "param"):
            self._values[site["name"]] = site["value"]
        if site["type"] == "sample" and site["name"] == self._response:
            # The value is a stand-in. Whatever the model computes from it must be seen to depend on the rows.
            site["value"] = site["value"] + 0 * self._x.astype(bool).sum()
