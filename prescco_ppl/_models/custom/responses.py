"""What the response of a hand-written model must be."""

from collections.abc import Iterable, Iterator

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro.distributions.transforms import AffineTransform, ComposeTransform, Transform

from ..._errors import ModelError
from ..._numerics.inversion import from_line
from .. import rules
from ..program import Site

_TRIED = (-9.0, -3.0, -1.0, -0.3, 0.2, 0.9, 2.5, 8.0)  # places in a support, on the line of `from_line`
_SHARES = (0.002, 0.09, 0.31, 0.57, 0.83, 0.996)  # at which a cdf is compared with its density
_MASS, _AGREEMENT = 1e-5, 1e-3  # the probability over which it is differenced, and the share it may be off


def _name(thing: object) -> str:
    return type(getattr(thing, "stated", thing)).__name__


def _transforms(transforms: Iterable[Transform]) -> Iterator[Transform]:
    for transform in transforms:
        yield from _transforms(transform.parts) if isinstance(transform, ComposeTransform) else [transform]


def _parts(d: dist.Distribution) -> Iterator[dist.Distribution]:
    """A distribution, and all that it is made from."""
    yield (d := rules.unwrap(d))
    if isinstance(d, dist.MixtureGeneral):
        inner = d.component_distributions
    else:
        inner = [getattr(d, name) for name in ("base_dist", "component_distribution") if hasattr(d, name)]
    for part in inner:
        yield from _parts(part)


def check_response(trace: dict[str, Site], response: str, rows: int) -> None:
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
    for part in _parts(d):
        for transform in _transforms(getattr(part, "transforms", ())):
            try:
                transform.sign  # noqa: B018
            except NotImplementedError:
                raise ModelError(not_monotone(type(transform).__name__)) from None
    try:
        rules.tails(d, jnp.ones(rows))
    except NotImplementedError:
        raise ModelError(f"its response, a {_name(d)}, has no `cdf`. Use a distribution with one.") from None


def not_monotone(transform: str) -> str:
    return (
        f"its response passes through {transform}, which is not known to rise or fall steadily over all the "
        "values that it is given. Truncate the distribution beneath it, as in TruncatedNormal(loc, scale, "
        "low=0), or transform the column in the data instead."
    )


def monotone_transforms(d: dist.Distribution) -> dict[str, jax.Array]:
    """Return, by the name of each kind of transform in a response, whether it is monotone.

    It is tried only over the values that the distribution beneath it can take.
    """
    found: dict[str, jax.Array] = {}
    for part in _parts(d):
        if isinstance(part, dist.TransformedDistribution):
            low, high = (jnp.broadcast_to(end, part.shape()) for end in rules.bounds(part.base_dist))
            values = jnp.stack([low, *(from_line(s, low, high, jnp) for s in _TRIED), high])
            for transform in _transforms(part.transforms):
                before, values, name = values, transform(values), type(transform).__name__
                if not isinstance(transform, AffineTransform):
                    wrong = jnp.diff(values, axis=0) * jnp.diff(before, axis=0) * transform.sign < 0
                    undefined = (
                        jnp.isnan(values).any() & ~jnp.isnan(before).any() & jnp.isfinite(values).any()
                    )
                    found[name] = found.get(name, True) & ~wrong.any() & ~undefined
    return found


def users_classes(d: dist.Distribution) -> list[str]:
    """The names of the user's own distributions and transforms in a response."""
    things = [one for part in _parts(d) for one in (part, *_transforms(getattr(part, "transforms", ())))]
    return list(dict.fromkeys(_name(thing) for thing in things if rules.is_users(thing)))


def cdf_fits_density(d: dist.Distribution) -> jax.Array:
    """Whether the cdf of one row's response runs from 0 to 1, and rises as its density says."""
    shares = jnp.array(_SHARES)
    at = rules.quantile(d, (jnp.log(shares), jnp.log1p(-shares)), jnp.zeros(()))
    density, here = jnp.exp(rules.log_density(d, at)), rules.cdf(d, at)
    if rules.is_discrete(d):
        found, wanted, missed = here - rules.cdf(d, at - 1), density, shares - here
    else:
        step = _MASS / density
        found, wanted = rules.cdf(d, at + step) - rules.cdf(d, at - step), 2 * step * density
        missed = jnp.abs(here - shares)
    is_defined = jnp.isfinite(rules.log_density(d, rules.inside(d, at, jnp.zeros(len(shares), bool)))).any()
    return ((jnp.abs(found / wanted - 1) < _AGREEMENT) & (missed < _AGREEMENT)).all() | ~is_defined
