"""A study's sites: which laws pool them, what is said of them, and which new patients come from others."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from .._arrays import Floats, Mask
from .._data.observations import Observations
from .._data.schema import Schema, Table
from .._errors import DataError
from .._estimation.errors.variance import patient_sums
from .._estimation.likelihood.rows import known_rows, time_likelihood
from .._estimation.solution import Solution
from .._files.messages import name_rows
from .._models.averaging import at_effects, only_pooled
from .._models.custom.hierarchy import with_hierarchy
from .._models.law import Law
from .._models.laws import TITLES, Laws
from .._models.program import positions
from .setting import Setting


def with_pooling(law: Law, role: str, rows: Observations, prior: bool) -> Law:
    """Return an unfitted law with any hierarchical prior recognised and the study's sites recorded."""

    def scores(law: Law) -> Floats:
        found = known_rows(law, rows) if role == "outcome" else time_likelihood(rows, role, False).rows(law)
        return found[1]

    law = law if law.program.is_family else with_hierarchy(law, role, rows.z, scores, prior)
    pools = (replace(pool, seen=tuple(np.unique(rows.z[:, pool.column]).tolist())) for pool in law.pools)
    return replace(law, pools=tuple(pools))


def with_new_site_spreads(solution: Solution) -> Laws:
    """The fitted laws, with how far a new site's effect on the outcome may lie from the sites' mean.

    K sites scatter by their effects and by their own noise, and maximum likelihood puts that variance at
    (K − 1) / K of its size. The error in their mean adds 1 / K of it. So the spread is not zero even if the
    sd is estimated at zero, and it has K − 1 degrees of freedom.
    """
    law, rows, pools = solution.laws.outcome, solution.rows, []
    for pool in law.pools:
        own, count = positions(law.program.parameters, (pool.parameter,)), len(pool.seen)
        variance = np.mean(1 / law.penalised(weight=1.0).effects_penalty(False)[2][own, own])
        scores = solution.state.observed_scores[:, own]
        squares = np.square(scores).sum(1)
        varied = max(rows.weight**2 @ squares, np.square(patient_sums(scores, rows)).sum())
        noise = count * varied / (rows.weight @ squares) ** 2
        pools.append(replace(pool, spread=float(np.sqrt(variance + 2 * (variance + noise) / (count - 1)))))
    return solution.laws._replace(outcome=replace(law, pools=tuple(pools))) if pools else solution.laws


def at_one_clinic(laws: Laws) -> Laws:
    """Laws under which every site is the average one, since a local calibration holds the clinic's effect."""

    def averaged(law: Law) -> Law:
        law = replace(law, pools=tuple(replace(pool, spread=0.0) for pool in law.pools))
        return next(at_effects(law, site_columns(laws)))[1]

    return laws._replace(**{role: averaged(law) for role, law in laws._asdict().items() if law and law.pools})


def clinic_sites(schema: Schema, laws: Laws) -> dict[str, object]:
    """By each pooled column's name, a site of the study. After `at_one_clinic`, it stands for the clinic."""
    firsts = ((schema.covariates[column], seen[0]) for column, seen in site_columns(laws).items())
    return {c.name: c.levels[int(code)] if c.levels else code for c, code in firsts}


def site_columns(laws: Laws) -> dict[int, tuple[float, ...]]:
    """Each column of z that some law pools, with its values in the study."""
    return {pool.column: pool.seen for law in laws if law for pool in law.pools}


def at_new_sites(laws: Laws, z: Floats) -> dict[int, Mask]:
    """For each pooled column with a value that the study did not have, the rows that have one."""
    unseen = {column: ~np.isin(z[:, column], seen) for column, seen in site_columns(laws).items()}
    return {column: rows for column, rows in unseen.items() if rows.any()}


def new_site_notices(schema: Schema, laws: Laws, table: Table) -> list[str]:
    unknown = {pool.column for law in laws if law for pool in law.pools if pool.spread != 0}
    return [
        f"Column {schema.covariates[column].name!r} has a site that was not in the study in "
        f"{name_rows(table.index, new)}. The interval there holds on average over such sites, and may be "
        "well off at any one of them. With a few dozen of that site's patients, use fit.adapt (prescco adapt "
        "on the command line). If the site was in the study, check its spelling."
        for column, new in at_new_sites(laws, table.z).items()
        if column in unknown
    ]


def _refuse_other_uses(
    setting: Setting, laws: Laws, known: Observations, column: int, seen: tuple[float, ...], where: str
) -> None:
    for role in ("outcome", "time" if laws.centre is None else "centre"):
        if not only_pooled(getattr(laws, role), role, known, column, seen):
            name = setting.schema.covariates[column].name
            raise DataError(
                f"Column {name!r} has a site that was not in the study in {where}, and the {TITLES[role]} "
                f"uses {name!r} other than through a pooled effect. Leave those rows out, or give that model "
                f"(1 | {name}) or no {name!r} at all, and fit again."
            )


def checked_sites(setting: Setting, laws: Laws, rows: Observations, index: pd.Index) -> Observations:
    """Do what `at_known_sites` does, but refuse a new site if a law uses sites other than by pooling."""
    known, seen = at_known_sites(laws, rows), site_columns(laws)
    for column, new in at_new_sites(laws, rows.z).items():
        _refuse_other_uses(setting, laws, known.take(new), column, seen[column], name_rows(index, new))
    return known


def without_unused_sites(
    setting: Setting, laws: Laws, table: Table, sites: Mapping[int, tuple[float, ...]]
) -> Table:
    """Replace new sites by one of the study's, in the columns that this fit does not pool.

    It serves a fit that is compared with others, which pool the columns `sites` with these values. A fit that
    uses such a column in another way is refused.
    """
    z, unseen = table.z.copy(), {}
    for column, seen in sites.items():
        if column not in site_columns(laws) and (new := ~np.isin(z[:, column], seen)).any():
            z[new, column], unseen[column] = seen[0], new
    table = replace(table, z=z)
    for column, new in unseen.items():
        known = at_known_sites(laws, setting.rows(table)).take(new)
        _refuse_other_uses(setting, laws, known, column, sites[column], name_rows(table.index, new))
    return table


def at_known_sites(laws: Laws, rows: Observations) -> Observations:
    """The rows, with one of the study's sites standing in for each new one."""
    if not (unseen := at_new_sites(laws, rows.z)):
        return rows
    z, seen = rows.z.copy(), site_columns(laws)
    for column, new in unseen.items():
        z[new, column] = seen[column][0]
    return replace(rows, z=z)
