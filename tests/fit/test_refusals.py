"""The table of choices that cannot be combined."""

import itertools
from pathlib import Path

import pytest

import prescco_ppl as pp
from prescco_ppl._study.refusals import REFUSALS, chosen, refuse


def cell(choices):
    return ", ".join(choice if " " in choice else f"`{choice}`" for choice in choices)


def test_the_manual_prints_the_table():
    rows = "\n".join(f"| {cell(these)} | {cell(those)} | {reason} |" for these, those, reason in REFUSALS)
    manual = (Path(pp.__file__).parents[1] / "docs" / "assumptions.md").read_text(encoding="utf-8")
    assert f"|---|---|---|\n{rows}\n\n" in manual + "\n", f"The table should read:\n{rows}"


def test_each_pair_is_refused_and_neither_choice_alone():
    for these, those, _ in REFUSALS:
        for pair in itertools.product(these, those):
            refuse(pair[:1])
            refuse(pair[1:])
            with pytest.raises(pp.ModelError, match="cannot be used with") as caught:
                refuse(pair)
            assert all(choice in str(caught.value) for choice in pair)


def test_an_argument_that_is_not_set_is_no_choice():
    assert chosen(folds=None, correction=False, beta="sparcc") == {"beta", "beta='sparcc'"}
