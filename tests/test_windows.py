"""What Windows does differently: the encoding of a pipe, and a folder that denies writing."""

import errno
import io
import os
import sys

import pytest

import prescco_ppl as pp
from prescco_ppl._cli.console import UsageError
from prescco_ppl._cli.paths import check_outputs
from prescco_ppl._text import printable


@pytest.mark.parametrize(("encoding", "zeta"), [("utf-8", "ζ"), ("cp1252", "zeta"), ("ascii", "zeta")])
def test_results_print_in_any_encoding(pbc_fit, monkeypatch, encoding, zeta):
    found = pp.diagnose(pbc_fit)
    compared = pp.compare(pbc_fit, pbc_fit)
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    print(pbc_fit, found, found.checks, found.table.to_string(), compared, flush=True)
    assert f" {zeta}" in stream.buffer.getvalue().decode(encoding)
    assert "ζ" in pbc_fit._repr_html_()


def test_only_what_cannot_be_encoded_is_spelt_out(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert printable("âge ± ζ − 年") == "âge ± zeta - \\u5e74"


def test_a_folder_that_denies_writing_is_tried_once(tmp_path, monkeypatch):
    outputs, tried = {"--out": (str(tmp_path / "out.csv"), ".csv")}, []
    check_outputs(outputs, [])
    assert not list(tmp_path.iterdir())

    def deny(path, *_, **__):
        tried.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "open", deny)
    with pytest.raises(UsageError, match="Access is denied"):
        check_outputs(outputs, [])
    assert len(tried) == 1
