"""Turning a hand-written NumPyro model into a law, or saying why that cannot be done."""

import hashlib
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import handlers

from .._errors import ModelError
from .._numerics.batches import call
from . import rules
from .law import Law
from .program import Layout, Program, Site, size_of, support_of
from .snapshot import snapshot


class _Columns(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise ModelError(
            f"it reads z[{name!r}], but the covariates are {list(self)}. Add {name!r} to `covariates`."
        )


def _initial(site: Site) -> Any:
    """A parameter's unconstrained starting value: its prior mean or stated value, or else zero."""
    support = support_of(site)
    if support.is_discrete:
        raise ModelError(
            f"its parameter {site['name']!r} is discrete. Sum a discrete latent variable out, for example "
            "with MixtureSameFamily."
        )
    if site["type"] == "param":
        value = jnp.asarray(site["fn"](*site["args"], **site["kwargs"]), float)
    else:
        shape = site["fn"].shape(site["kwargs"].get("sample_shape", ()))
        try:
            value = jnp.broadcast_to(jnp.asarray(site["fn"].mean, float), shape)
        except NotImplementedError:
            value = jnp.full(shape, jnp.nan)
    start = dist.biject_to(support).inv(value)
    return jnp.where(jnp.isfinite(start), start, 0.0)


def _explore(program: Program, rows: int) -> tuple[dict[str, Any], dict[str, Site]]:
    """Run the model on `rows` rows; the starting value of each parameter, and the trace."""
    starts = {}

    def choose(site: Site) -> Any:
        with handlers.seed(rng_seed=0):
            starts[site["name"]] = _initial(site)
        return dist.biject_to(support_of(site))(starts[site["name"]])

    return starts, program.run(choose, jnp.zeros(0), jnp.ones(rows), jnp.ones(len(program.covariates)))


def _start(program: Program) -> tuple[Any, ...]:
    return (jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, _explore(program, 1)[0].values())]),)


def _parts(d: dist.Distribution) -> Iterator[dist.Distribution]:
    """A distribution, and all that it is made from."""
    yield d
    if isinstance(d, dist.MixtureGeneral):
        inner = d.component_distributions
    else:
        inner = [getattr(d, name) for name in ("base_dist", "component_distribution") if hasattr(d, name)]
    for part in inner:
        yield from _parts(part)


def _check_response(trace: dict[str, Site], response: str, rows: int) -> None:
    site = trace.get(response)
    if site is None or site["type"] != "sample":
        found = [name for name, other in trace.items() if other["type"] == "sample"]
        raise ModelError(
            f"it has no sample site named {response!r}, only {found}. Name the response {response!r}."
        )
    d = rules.unwrap(site["fn"])
    if isinstance(d, dist.MaskedDistribution) or site.get("scale") is not None:
        raise ModelError(
            f"its site {response!r} is masked or scaled. State the plain distribution of one patient."
        )
    if "Censored" in type(d).__name__:
        raise ModelError(f"its site {response!r} is already censored. State the uncensored distribution.")
    if rules.is_discrete(d) and response != "y":
        raise ModelError(
            f"its response {response!r} is discrete ({type(d).__name__}); a time must be continuous."
        )
    if not rules.is_discrete(d) and any(map(rules.is_discrete, _parts(d))):
        raise ModelError(
            f"its response {response!r} transforms a discrete distribution, or mixes one with a continuous "
            "one. Recode the outcome to the discrete distribution's own values, or use a continuous model "
            "with outcome_limits and outcome_step."
        )
    if d.event_shape or d.batch_shape not in ((), (1,), (rows,)):
        raise ModelError(
            f"its response {response!r} has shape {d.shape()} on {rows} rows; it must be one number a row."
        )
    try:
        rules.tails(d, jnp.ones(rows))
    except NotImplementedError:
        raise ModelError(
            f"its response, a {type(d).__name__}, has no `cdf`. Use a distribution with one."
        ) from None


def _shapes(program: Program, rows: int) -> tuple[Layout, Layout]:
    """The unconstrained and the stated shape of each parameter."""
    found = []

    def look() -> None:
        starts, trace = _explore(program, rows)
        _check_response(trace, program.response, rows)
        found.append(tuple((name, jnp.shape(start)) for name, start in starts.items()))
        found.append(tuple((name, jnp.shape(trace[name]["value"])) for name in starts))

    jax.eval_shape(look)
    return found[0], found[1]


def _reads_rows(program: Program) -> bool:
    """Whether anything but the response, such as a prior or a factor, depends on the data."""

    def priors(x: Any, z: Any, theta: Any) -> list[Any]:
        sites = program.trace(theta, jnp.zeros(0), x, z).values()
        terms = [
            s["fn"].log_prob(s["value"])
            for s in sites
            if s["type"] == "sample" and s["name"] != program.response
        ]
        return [jnp.sum(term) for term in terms]

    jaxpr = jax.make_jaxpr(priors)(*_placeholders(program)).jaxpr
    reached = {id(variable) for variable in jaxpr.invars[:2]}
    for equation in jaxpr.eqns:
        if any(id(variable) in reached for variable in equation.invars):
            reached.update(map(id, equation.outvars))
    return any(id(variable) in reached for variable in jaxpr.outvars)


def _placeholders(program: Program) -> list[Any]:
    shapes = (3,), (3, len(program.covariates)), (size_of(program.parameters),)
    return [jax.ShapeDtypeStruct(shape, float) for shape in shapes]


def _fingerprint(program: Program) -> str:
    """A digest of all that the model computes, so that equal models share compiled code and no others do."""

    def everything(x: Any, z: Any, theta: Any) -> Any:
        d = program.distribution(theta, jnp.zeros(0), x, z)
        try:
            centre = rules.mean(d)
        except NotImplementedError:
            centre = None
        prior = program.log_prior(theta, jnp.zeros(0))
        return rules.log_density(d, x), rules.tails(d, x), centre, prior, _start(program)

    traced = jax.make_jaxpr(everything)(*_placeholders(program))
    digest = hashlib.sha256(re.sub(r"0x[0-9a-f]+", "", str(traced)).encode())
    pending = [traced]
    while pending:  # arrays are not printed, at any depth
        closed = pending.pop()
        jaxpr = getattr(closed, "jaxpr", closed)
        inputs = [variable for equation in jaxpr.eqns for variable in equation.invars]
        for array in [*getattr(closed, "consts", ()), *(v.val for v in inputs if hasattr(v, "val"))]:
            if not jax.dtypes.issubdtype(getattr(array, "dtype", float), jax.dtypes.prng_key):
                digest.update(np.asarray(array).tobytes())
        values = jax.tree.leaves([equation.params for equation in jaxpr.eqns])
        pending += [value for value in values if hasattr(value, "eqns")]
    return digest.hexdigest()


def trace_model(function: Callable[..., Any], role: str, covariates: tuple[tuple[str, bool], ...]) -> Law:
    """The law of a user's model, at starting values. `role` is "outcome", "time" or "censoring"."""
    function = snapshot(function)
    is_outcome = role == "outcome"

    def model(x: Any, z: dict[str, Any], _: Any) -> Any:
        return function(x, _Columns(z)) if is_outcome else function(_Columns(z))

    program = Program(None, model, "y" if is_outcome else "t", covariates)
    try:
        with jax.enable_x64(True):
            (layout, stated), (other, _) = _shapes(program, 5), _shapes(program, 7)
            if layout != other:
                name = next(name for name, shape in other if (name, shape) not in layout)
                raise ModelError(
                    f"its parameter {name!r} has one value per patient. Integrate latent variables out."
                )
            program = replace(program, parameters=layout)
            if _reads_rows(program):
                raise ModelError(
                    f"a prior or factor depends on the data; only the site {program.response!r} may."
                )
            program = replace(program, key=_fingerprint(program))
    except ModelError as error:
        raise ModelError(f"The {role} model cannot be used: {error}") from None
    except Exception as error:
        raise ModelError(
            f"The {role} model failed when called as model({'x, z' if is_outcome else 'z'}): "
            f"{type(error).__name__}: {error}\nIt gets one-dimensional JAX arrays of any length, so it must "
            "use jax.numpy and take its data from its arguments."
        ) from error
    names = tuple(
        f"{name}[{', '.join(map(str, index))}]" if shape else name
        for name, shape in stated
        for index in np.ndindex(shape)
    )
    return Law(program, np.array(call(_start, program)[0]), names=names)
