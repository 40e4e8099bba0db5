"""What a saved law needs of its penalty and its pools in order to serve a new site, written and read."""

from dataclasses import asdict, replace

from .._files.limits import MAX_EFFECTS
from .._models.law import Law, Pool
from .._models.penalty import Penalty
from .format import Entry, Json


def pack_pooling(law: Law) -> Json:
    penalty, pools = law.penalty, [asdict(pool) for pool in law.pools]
    return {"effects": penalty.effects, "scales": penalty.scales, "pools": pools} if penalty.scales else None


def _read_pool(entry: Entry, effects: tuple[str, ...], law: Law) -> Pool:
    entry.fields(Pool)
    seen = tuple(map(float, entry["seen"].distinct((int, float), MAX_EFFECTS)))
    pool = Pool(entry["parameter"].of(str), entry["column"].count(), seen, entry["spread"].optional_number())
    known = pool.parameter in effects and pool.column < len(law.program.covariates)
    entry.require(known and seen and (pool.spread or 0) >= 0, "is not a pool of this model")
    return pool


def read_pooling(entry: Entry, law: Law) -> Law:
    """Return `law` with the penalty and the pools that the file records.

    A family's formula already says what is pooled, so the file must agree with it.
    """
    saved = replace(law, penalty=law.penalty if law.penalty.smooth else Penalty(), pools=())
    if entry.value is not None:
        effects, scales = entry["effects"].texts(), tuple(item.count() for item in entry["scales"].items())
        entry.require(effects and set(effects) <= set(dict(law.program.parameters)), "has unknown effects")
        entry.require(scales and max(scales) < len(law.theta), "has unknown scales")
        pools = tuple(_read_pool(item, effects, law) for item in entry["pools"].items())
        saved = replace(law, penalty=Penalty(effects, scales, law.penalty.smooth), pools=pools)
    if law.program.is_family:
        same = tuple(replace(pool, seen=(), spread=None) for pool in saved.pools) == law.pools
        entry.require(same and saved.penalty.effects == law.penalty.effects, "does not match the formula")
    return saved
