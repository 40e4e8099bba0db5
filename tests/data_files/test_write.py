import csv
import io
import os

import numpy as np
import pandas as pd
import pytest

from prescco_ppl._files.atomic import write_atomically
from prescco_ppl._files.read import read_source, read_table
from prescco_ppl._files.write import write_csv


def written(frame, delimiter=","):
    stream = io.StringIO()
    write_csv(frame, stream)
    return list(csv.reader(io.StringIO(stream.getvalue(), newline=""), delimiter=delimiter))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-1+2", "@SUM(A1)", "\t=1", "\r=1", " =1", "＝1"])
def test_formulas_become_text_in_cells_and_headers(text):
    header, row = written(pd.DataFrame({text: [text]}))
    assert header == row
    assert row[0].startswith("'")
    assert row[0].replace("'", "") == text


@pytest.mark.parametrize("text", ["-3", "-3.5e-7", "-3,5", "+2", "-", "007", 'a "b", =c', "x;-2", "a\nb"])
def test_numbers_and_ordinary_text_are_untouched(text):
    assert written(pd.DataFrame({"a": [text]})) == [["a"], [text]]


def test_no_formula_appears_under_another_delimiter():
    assert written(pd.DataFrame({"a": [1], "b": ["x;=1+1"]}), ";")[1] == ["1,x", "'=1+1"]


def test_numbers_survive_exactly_and_gaps_are_empty(tmp_path):
    values = [*np.random.default_rng(0).normal(size=20), np.nan, -np.inf]
    write_csv(pd.DataFrame({"é": values, "b": "x"}), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    np.testing.assert_array_equal(read_table(tmp_path / "out.csv")["é"], values)


def test_a_file_is_written_back_in_its_own_convention(tmp_path):
    path = tmp_path / "new.csv"
    path.write_text("id;a;a\n007;-1,50;NA\n")
    source = read_source(path)
    write_csv(source.cells.assign(lower=-0.25), path, delimiter=source.delimiter, decimal=source.decimal)
    assert path.read_text() == "id;a;a;lower\n007;-1,50;NA;-0,25\n"


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "fit.json"
    write_atomically(path, "old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match=r"No space.*fit\.json"):
        write_atomically(path, b"new")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and permissions")
def test_links_and_permissions_are_kept(tmp_path):
    path, link = tmp_path / "private", tmp_path / "link"
    path.touch(mode=0o600)
    link.symlink_to(path)
    write_atomically(link, "new")
    assert link.is_symlink()
    assert path.read_text() == "new"
    assert path.stat().st_mode & 0o777 == 0o600
