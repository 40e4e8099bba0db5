"""Bringing the body of an older file up to today's format, one version at a time."""

from collections.abc import Callable
from typing import Any

from .format import Entry


def _to_version_2(body: Entry) -> dict[str, Any]:
    """Version 1 knew one score and one calibration, continuous outcomes, and independent patients."""
    added: dict[str, dict[str, Any]] = {
        "columns": {"cluster": None, "weights": None, "entry": None},
    }
    return body.of(dict) | {name: body[name].of(dict) | more for name, more in added.items()}


_STEPS: list[Callable[[Entry], dict[str, Any]]] = [_to_version_2]


def migrate(body: Entry, version: int) -> Entry:
    for step in _STEPS[version - 1 :]:
        body = Entry(step(body), body.place)
    return body
