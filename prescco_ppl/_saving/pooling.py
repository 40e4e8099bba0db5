"""What a saved law needs of its pooling in order to serve a new site, written and read."""

from .._files.limits import MAX_EFFECTS
from .._models.law import Law
from .._models.pooling import Pool, Pooling
from .format import Entry, Json, JsonObject


def pack_pooling(pooling: Pooling) -> JsonObject:
    pools: list[Json] = [
        {"parameter": p.parameter, "column": p.column, "seen": list(p.seen)} for p in pooling.pools
    ]
    return {"effects": list(pooling.effects), "scales": list(pooling.scales), "pools": pools}


def _read_pool(entry: Entry, effects: tuple[str, ...], law: Law) -> Pool:
    entry.fields(Pool)
    seen = tuple(map(float, entry["seen"].distinct((int, float), MAX_EFFECTS)))
    pool = Pool(entry["parameter"].of(str), entry["column"].count(), seen)
    known = pool.parameter in effects and pool.column < len(law.program.covariates)
    entry.require(known and seen, "is not a pool of this model")
    return pool


def read_pooling(entry: Entry, law: Law) -> Pooling | None:
    """`law` is as its model builds it, and so for a family already says what is pooled."""
    pooling = None
    if entry.value is not None:
        effects, scales = entry["effects"].texts(), tuple(item.count() for item in entry["scales"].items())
        entry.require(effects and set(effects) <= set(dict(law.program.parameters)), "has unknown effects")
        entry.require(scales and max(scales) < len(law.theta), "has unknown scales")
        pooling = Pooling(
            effects, scales, tuple(_read_pool(item, effects, law) for item in entry["pools"].items())
        )
    if law.program.is_family:
        saved, built = (
            p and [(pool.parameter, pool.column) for pool in p.pools] for p in (pooling, law.pooling)
        )
        entry.require(saved == built, "does not match the formula")
    return pooling
