"""Bringing the body of an older file up to today's format, one version at a time."""

from collections.abc import Callable

import numpy as np

from .._arrays import Floats
from .._data.extremes import rounded_range
from .._models.formulas.smooths import RAW_COLUMNS
from .._study.ranges import Ranges, Scope, typical_patient
from .columns import read_schema
from .format import Entry, JsonObject, pack
from .read import read_probes, relative_body
from .save import RELATIVES, pack_scope


def _probed_ranges(body: Entry) -> dict[str, list[float]]:
    """Estimate the study's ranges, which version 1 did not save, from the probes that nearly span them.

    The probes' times stop at the horizon, so the time gets a range only if there is no horizon.
    """
    covariates, probes = body["columns"]["covariates"].items(), body["probes"]
    columns = probes["z"].array((None, len(covariates))).T
    ranges = {
        covariate["name"].read(str): list(rounded_range(column))
        for covariate, column in zip(covariates, columns, strict=True)
        if covariate["levels"].value is None and covariate["values"].value is None
    }
    ranges[body["columns"]["outcome"].read(str)] = list(rounded_range(probes["y"].array((None,))))
    if body["horizon"].value is None:
        ranges[body["columns"]["time"].read(str)] = list(rounded_range(probes["x"].array((None,))))
    return ranges


def _to_version_2(body: Entry) -> JsonObject:
    """Add the fields that are new in version 2, with the values that version 1 implied.

    It had one score, one calibration, continuous outcomes, independent patients and no sites.
    """
    added: dict[str, JsonObject] = {
        "columns": dict.fromkeys(["cluster", "weights", "entry"]),
        "model": dict.fromkeys(["outcome_limits", "outcome_step", "cluster", "weights", "entry"]),
        "options": {"score": "residual", "calibration": "model"},
        "counts": {
            "patients": sum(body["counts"][name].read(int) for name in ("events", "censored", "beyond"))
        },
        "results": dict.fromkeys(["tails", "distances", "attained"]),
    }
    parts = {name: body[name].mapping() | more for name, more in added.items()}
    parts["laws"] = {
        role: law and body["laws"][role].mapping() | {"pooling": None}
        for role, law in body["laws"].mapping().items()
    }
    return body.mapping() | parts | {"ranges": _probed_ranges(body), "selection": None}


def _to_version_3(body: Entry) -> JsonObject:
    """Version 2 knew no optional covariates, listed values, guard of each status, visits or fit for today."""
    covariates = [
        item.mapping() | {"fill": None, "marks": None, "derived": False}
        for item in body["columns"]["covariates"].items()
    ]
    added: dict[str, JsonObject] = {
        "columns": {"covariates": covariates, "visit": None, "history": None},
        "model": {"optional": [], "outcome_values": None, "visit": None},
        "options": {"each_status": False, "history": False},
        "counts": {"unfollowed": None},
    }
    lacking = (
        "This fit was saved by an earlier release, which had no intervals for today. It must be fitted "
        "again to have them."
    )
    parts = {name: body[name].mapping() | more for name, more in added.items()}
    return body.mapping() | parts | {"shifts": None, "today": {"failed": lacking}, "population": None}


def _level_curves(law: Entry) -> JsonObject:
    """A law whose smooth terms stay level beyond their outer knots, by a slope of zero for each line."""
    constants = law["constants"]
    found = dict(constants.mapping())
    for name in [name for name in found if name.endswith("smooth.basis")]:
        basis = constants[name].array((None, None))
        curves = len(constants[name.replace(".basis", ".knots")].array((None, None)))
        ends = (RAW_COLUMNS - 2) * np.arange(1, curves + 1)
        found[name] = pack(np.insert(basis, ends.repeat(2), 0.0, axis=0))
    return law.mapping() | {"constants": found}


def _plain_pools(law: Entry) -> JsonObject:
    """A law's pooling, with no measured spread for a new site."""
    if (entry := law["pooling"]).value is None:
        return {}
    pools = [pool.mapping() | {"spread": None} for pool in entry["pools"].items()]
    return {"pooling": entry.mapping() | {"pools": pools}}


def _probed_scope(body: Entry) -> Scope:
    """The probes keep the study's quartiles and its codes. Level curves cannot speak beyond its ranges."""
    schema, probes, ranges = read_schema(body["columns"]), read_probes(body), body["ranges"].read(Ranges)
    horizon = body["horizon"].read(float | None)
    columns: dict[str, Floats] = {
        name: np.linspace(low, high, 3) for name, (low, high) in ranges.items() if name == schema.entry
    }
    columns |= {c.name: z for c, z in zip(schema.inputs, probes.z.T, strict=False)}
    columns |= {schema.outcome: probes.y, schema.time: probes.x}
    scope = Scope.of(schema, columns, ranges, horizon, Scope.limits)
    if "smooth.basis" in body["laws"]["outcome"]["constants"]:
        scope.served.update({c.name: ranges[c.name] for c in schema.inputs if c.name in ranges})
    if schema.time not in ranges and horizon:  # as in version 1; so long a time is in other units
        scope.served[schema.time] = -30 * abs(horizon), 30 * abs(horizon)
    return scope


def _to_version_4(body: Entry) -> JsonObject:
    """Version 3 knew no accepted columns, no limits to cut bounds at, and no lines beyond a curve's knots.

    Its history was always a process that made covariates. It kept no covariances, typical patient or width.
    """
    columns = dict(body["columns"].mapping())
    columns["process"] = columns.pop("history")
    columns |= {"left_out": "", "filled": None}
    found: JsonObject = body.mapping() | {
        "columns": columns,
        "model": body["model"].mapping() | {"accept": [], "dropout_hazard": None},
        "laws": {
            role: law and _level_curves(body["laws"][role]) | _plain_pools(body["laws"][role])
            for role, law in body["laws"].mapping().items()
        },
        "limits_only_cut": False,
        "history": None,
        "adaptation": None,
    }
    found["scope"] = pack_scope(_probed_scope(Entry(found, body.place)))
    typical = typical_patient(
        read_schema(Entry(columns, body["columns"].place)), read_probes(body).z, None, ()
    )
    found["results"] = body["results"].mapping() | {
        "error_roots": {},
        "typical": pack(typical),
        "width": None,
    }
    for name in RELATIVES:
        if (own := body[name]).value is not None and "failed" not in own:
            found[name] = _to_version_4(relative_body(body, name))
    return found


_STEPS: list[Callable[[Entry], JsonObject]] = [_to_version_2, _to_version_3, _to_version_4]


def migrate(body: Entry, version: int) -> Entry:
    for step in _STEPS[version - 1 :]:
        body = Entry(step(body), body.place)
    return body
