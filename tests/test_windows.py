"""What Windows does differently: the encoding of a pipe, and a folder that denies writing."""

import errno
import io
import os
import sys
from dataclasses import replace

import pytest

import prescco_ppl as pp
from tests.command import prescco


@pytest.fixture(scope="module")
def results(pbc_fit):
    return pp.diagnose(pbc_fit), pp.compare(pbc_fit, pbc_fit)


@pytest.mark.parametrize(("encoding", "zeta"), [("utf-8", "ζ"), ("cp1252", "zeta"), ("ascii", "zeta")])
def test_results_print_in_any_encoding(pbc_fit, results, monkeypatch, encoding, zeta):
    found, compared = results
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    print(pbc_fit, found, found.checks, found.table.to_string(), compared, flush=True)
    assert f" {zeta}" in stream.buffer.getvalue().decode(encoding)
    assert "ζ" in pbc_fit._repr_html_()


def test_only_what_cannot_be_encoded_is_spelt_out(pbc, pbc_model, monkeypatch):
    fit = pp.fit(replace(pbc_model, outcome="âge 年"), pbc.rename(columns={"albumin": "âge 年"}))
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert "âge \\u5e74" in str(fit)


def test_a_folder_that_denies_writing_is_tried_once(tmp_path, monkeypatch, capsys):
    line = ["visits", tmp_path / "absent.csv", "--patient", "id", "--time", "day", "-o", tmp_path / "out.csv"]
    assert prescco(*line) == 2
    assert not list(tmp_path.iterdir())
    tried = []

    def deny(path, *_, **__):
        tried.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "open", deny)
    assert prescco(*line) == 2
    assert "Access is denied" in capsys.readouterr().err
    assert len(tried) == 1
