"""The CSV that commands write. `prescco visits` gives a file's cells back, and fits nothing."""

import csv
import os

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp
from tests.command import prescco


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rewrite(path, output="out.csv"):
    return prescco("visits", path, "--patient", "id", "--time", "year", "-o", output)


def written(columns, delimiter=","):
    """The rows that are written for a table with these columns first."""
    pd.DataFrame(columns).assign(id=lambda d: d.index, year=0).to_parquet("in.parquet")
    assert rewrite("in.parquet") == 0
    with open("out.csv", encoding="utf-8-sig", newline="") as stream:
        return list(csv.reader(stream, delimiter=delimiter))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-1+2", "@SUM(A1)", "\t=1", "\r=1", " =1", "＝1"])
def test_formulas_become_text_in_cells_and_headers(text):
    header, row = written({text: [text]})
    assert header[0] == row[0]
    assert row[0].startswith("'")
    assert row[0].replace("'", "") == text


@pytest.mark.parametrize("text", ["-3", "-3.5e-7", "-3,5", "+2", "-", "007", 'a "b", =c', "x;-2", "a\nb"])
def test_numbers_and_ordinary_text_are_untouched(text):
    assert written({"a": [text]})[1][0] == text


def test_no_formula_appears_under_another_delimiter():
    assert written({"a": [1], "b": ["x;=1+1"]}, ";")[1][1].startswith("'=1+1")


def test_numbers_survive_exactly_and_gaps_are_empty(tmp_path):
    values = [*np.random.default_rng(0).normal(size=20), np.nan, -np.inf]
    assert written({"é": values})[-2][0] == ""
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    np.testing.assert_array_equal(pp.read_table("out.csv")["é"], values)


def test_a_file_is_written_back_as_it_was_and_in_its_own_convention(tmp_path):
    lines = ["ID ;year;a;a", '007;1,50; NA;"a\nb"', "007;1,75;-1,50;12345678901234567"]
    (tmp_path / "new.csv").write_text("\n".join(lines))
    assert rewrite("new.csv") == 0
    expected = [f"{line};{cell}\n" for line, cell in zip(lines, ["since_entry", "0,0", "0,25"], strict=True)]
    assert (tmp_path / "out.csv").read_text() == "".join(expected)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch, capsys):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    written({"a": [1]})
    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    assert rewrite("in.parquet") == 2
    assert "out.csv: No space" in capsys.readouterr().err
    assert (tmp_path / "out.csv").read_text() == "old"
    assert sorted(os.listdir()) == ["in.parquet", "out.csv"]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and permissions")
def test_links_and_permissions_are_kept(tmp_path):
    path, link = tmp_path / "private", tmp_path / "out.csv"
    path.touch(mode=0o600)
    link.symlink_to(path)
    written({"a": [1]})
    assert link.is_symlink()
    assert path.read_text().startswith("a,id,year")
    assert path.stat().st_mode & 0o777 == 0o600
