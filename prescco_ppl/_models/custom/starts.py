"""Where the search for a hand-written model's parameters begins."""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro import handlers

from ..._errors import ModelError
from ..program import Program, Site, support_of


def _centre(d: dist.Distribution) -> jax.Array:
    """Return a central value of a prior, at which to start a search.

    It is the mean if that is finite, or else the centre of the base distribution, the location, or NaN.
    """
    other = getattr(d, "loc", jnp.nan)
    if isinstance(d, dist.TransformedDistribution):
        other = _centre(d.base_dist)
        for transform in d.transforms:
            other = transform(other)
    elif hasattr(d, "base_dist"):
        other = _centre(d.base_dist)
    try:
        mean = jnp.asarray(d.mean, float)
    except NotImplementedError:
        mean = jnp.asarray(jnp.nan)
    try:
        return jnp.broadcast_to(jnp.where(jnp.isfinite(mean), mean, other), d.shape())
    except (TypeError, ValueError):  # its location or its base has a shape of its own
        return jnp.broadcast_to(mean, d.shape())


def _initial(site: Site) -> jax.Array:
    """A parameter's unconstrained starting value: its prior's centre or its stated value, or else zero."""
    support = support_of(site)
    if support.is_discrete:
        raise ModelError(
            f"its parameter {site['name']!r} is discrete. Sum a discrete latent variable out, for example "
            "with MixtureSameFamily."
        )
    if site["type"] == "param":
        given = site["fn"](*site["args"], **site["kwargs"])
        try:
            value = jnp.asarray(given, float)
        except (TypeError, ValueError):
            raise ModelError(
                f"its parameter {site['name']!r} does not start at a number or an array. Give each array a "
                "numpyro.param of its own, with a starting value."
            ) from None
    else:
        value = jnp.broadcast_to(
            _centre(site["fn"]), site["fn"].shape(site["kwargs"].get("sample_shape", ()))
        )
    start = dist.biject_to(support).inv(value)
    return jnp.where(jnp.isfinite(start), start, 0.0)


def explore(program: Program, rows: int) -> tuple[dict[str, jax.Array], dict[str, Site]]:
    """Run the model on `rows` rows; the starting value of each parameter, and the trace."""
    starts = {}

    def choose(site: Site) -> jax.Array:
        with handlers.seed(rng_seed=0):
            starts[site["name"]] = _initial(site)
        return dist.biject_to(support_of(site))(starts[site["name"]])

    return starts, program.run(choose, jnp.zeros(0), jnp.ones(rows), jnp.ones(len(program.covariates)))


def start_of(program: Program) -> jax.Array:
    """The starting value of theta."""
    return jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, explore(program, 1)[0].values())])
