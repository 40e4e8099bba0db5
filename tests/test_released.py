"""A program written against the last release still finds its names, arguments and flags.

To record a new release, run this file as a script with that release on the path.
"""

import argparse
import dataclasses
import inspect
import json
from pathlib import Path

import pytest

import prescco_ppl as pp
from prescco_ppl._cli.parser import build_parser

RECORD = Path(__file__).with_name("released.json")
NEW_DEFAULTS = {("fit", "calibration"): "'guarded'"}  # each has its upgrade step in CHANGELOG.md


def arguments_of(function):
    """Each argument's name, kind and default, in order."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members_of(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return [name for name in sorted({*dir(kind), *fields}) if not name.startswith("_")]


def public_names(module=pp, prefix=""):
    """The arguments of whatever a user calls, and None for every other name."""
    found = {}
    for name in module.__all__:
        value, path = getattr(module, name), prefix + name
        found[path] = arguments_of(value) if inspect.isfunction(value) else None
        if inspect.ismodule(value):
            found |= public_names(value, f"{path}.")
        elif inspect.isclass(value) and not issubclass(value, Exception):
            if name in ("Coverage", "Design", "Model"):  # only the package builds the others
                found[path] = arguments_of(value)
            for member in members_of(value):
                method = getattr(value, member, None)
                called = inspect.isfunction(method) or inspect.ismethod(method)
                found[f"{path}.{member}"] = arguments_of(method) if called else None
    return found


def flags_of(parser, command="prescco"):
    """What each flag takes. A positional argument is named by its place."""
    found, place = {}, 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                found |= flags_of(inner, f"{command} {name}")
            continue
        place += not action.option_strings
        for flag in action.option_strings or [f"argument {place}"]:
            found[f"{command} {flag}"] = {
                "nargs": action.nargs,
                "default": repr(action.default),
                "required": action.required,
                "choices": action.choices and list(action.choices),
            }
    return found


@pytest.fixture(scope="module")
def released():
    return json.loads(RECORD.read_text(encoding="utf-8"))


def test_every_released_name_remains(released):
    assert not released["names"].keys() - public_names().keys()


def test_released_arguments_keep_their_order_kind_and_default(released):
    now = public_names()
    for name, before in released["names"].items():
        if before is None:
            assert now[name] is None, name
            continue
        before = [[given, kind, NEW_DEFAULTS.get((name, given), default)] for given, kind, default in before]
        placed = [argument for argument in before if argument[1] != "KEYWORD_ONLY"]
        assert now[name][: len(placed)] == placed, name
        assert [argument for argument in now[name] if argument in before] == before, name
        for argument, kind, default in (new for new in now[name] if new not in before):
            assert default is not None or kind.startswith("VAR_"), f"{name} now requires {argument}"


def test_released_flags_take_what_they_took(released):
    now = flags_of(build_parser())
    assert not released["flags"].keys() - now.keys()
    for flag, before in released["flags"].items():
        assert (now[flag]["nargs"], now[flag]["default"]) == (before["nargs"], before["default"]), flag
        if now[flag]["choices"]:
            assert before["choices"], flag
            assert set(before["choices"]) <= set(now[flag]["choices"]), flag
    commands = {flag.removesuffix(" --help") for flag in released["flags"] if flag.endswith(" --help")}
    for flag, takes in now.items():
        if takes["required"] and " ".join(flag.split()[:2]) in commands:
            assert released["flags"].get(flag, {}).get("required"), f"{flag} is now required"


@pytest.mark.parametrize(
    ("words", "file"),
    [("fit.json --missing keep new.csv", "new.csv"), ("fit.json --calculator page.html", None)],
)
def test_predict_takes_its_table_after_a_flag_or_not_at_all(words, file):
    assert build_parser().parse_args(["predict", *words.split()]).file == file


if __name__ == "__main__":
    parts = [
        f'"{part}": {{\n'
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n}"
        for part, entries in {"names": public_names(), "flags": flags_of(build_parser())}.items()
    ]
    RECORD.write_text("{\n" + ",\n".join(parts) + "\n}\n", encoding="utf-8")
