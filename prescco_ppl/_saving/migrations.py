"""Bringing the body of an older file up to today's format, one version at a time."""

from collections.abc import Callable

from .._study.ranges import rounded_range
from .format import Entry, JsonObject


def _probed_ranges(body: Entry) -> dict[str, list[float]]:
    """Estimate the study's ranges, which version 1 did not save, from the probes that nearly span them.

    The probes' times stop at the horizon, so the time gets a range only if there is no horizon.
    """
    covariates, probes = body["columns"]["covariates"].items(), body["probes"]
    columns = probes["z"].array((None, len(covariates))).T
    ranges = {
        covariate["name"].of(str): list(rounded_range(column))
        for covariate, column in zip(covariates, columns, strict=True)
        if covariate["levels"].value is None and covariate["values"].value is None
    }
    ranges[body["columns"]["outcome"].of(str)] = list(rounded_range(probes["y"].array((None,))))
    if body["horizon"].value is None:
        ranges[body["columns"]["time"].of(str)] = list(rounded_range(probes["x"].array((None,))))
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
            "patients": sum(body["counts"][name].count() for name in ("events", "censored", "beyond"))
        },
        "results": dict.fromkeys(["tails", "distances", "attained"]),
    }
    parts = {name: body[name].of(dict) | more for name, more in added.items()}
    parts["laws"] = {
        role: law and body["laws"][role].of(dict) | {"pooling": None}
        for role, law in body["laws"].of(dict).items()
    }
    return body.of(dict) | parts | {"ranges": _probed_ranges(body), "selection": None}


def _to_version_3(body: Entry) -> JsonObject:
    """Version 2 knew no optional covariates, listed values, guard of each status, visits or fit for today."""
    covariates = [
        item.of(dict) | {"fill": None, "marks": None, "derived": False}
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
    parts = {name: body[name].of(dict) | more for name, more in added.items()}
    return body.of(dict) | parts | {"shifts": None, "today": {"failed": lacking}, "population": None}


_STEPS: list[Callable[[Entry], JsonObject]] = [_to_version_2, _to_version_3]


def migrate(body: Entry, version: int) -> Entry:
    for step in _STEPS[version - 1 :]:
        body = Entry(step(body), body.place)
    return body
