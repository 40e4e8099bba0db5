"""No file is unpacked past the limits. Most tests lower a limit, since a file that reaches it is slow."""

import bz2
import gzip
import lzma
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata

import prescco_ppl as pp
from prescco_ppl._files import limits

STUDY = pp.datasets.pbc()[["albumin", "years", "died"]]
WRITERS = {
    "csv": STUDY.to_csv,
    "xlsx": STUDY.to_excel,
    "parquet": STUDY.to_parquet,
    "dta": STUDY.to_stata,
    "sav": lambda path: pyreadstat.write_sav(STUDY, str(path)),
    "xpt": lambda path: pyreadstat.write_xport(STUDY, str(path)),
    "rds": lambda path: rdata.write_rds(path, STUDY),
}


@pytest.mark.parametrize("ending", WRITERS)
@pytest.mark.parametrize(
    ("limit", "unit"), [("MAX_FILE_BYTES", "MiB"), ("MAX_ROWS", "rows"), ("MAX_COLUMNS", "columns")]
)
def test_each_format_obeys_each_limit(tmp_path, monkeypatch, ending, limit, unit):
    WRITERS[ending](path := tmp_path / f"study.{ending}")
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(pp.DataError, match=f"{unit}.*limit"):
        pp.read_table(path)


def test_a_frame_obeys_the_limit_on_rows(monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 39)
    with pytest.raises(pp.DataError, match="39 rows"):
        pp.fit(pp.Model("albumin", "years", "died"), STUDY[:40])


@pytest.mark.parametrize("ending", ["csv.gz", "csv.bz2", "csv.xz", "dta.gz", "rds", "zip", "xlsx"])
def test_a_packed_file_is_held_to_the_limit_as_unpacked(tmp_path, monkeypatch, ending):
    path, content = tmp_path / f"study.{ending}", b"1,2\n" * 2**19
    if ending in ("zip", "xlsx"):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("study.csv", content)
    else:
        path.write_bytes({"csv.bz2": bz2, "csv.xz": lzma}.get(ending, gzip).compress(content))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2**20)
    with pytest.raises(pp.DataError, match="1 MiB"):
        pp.read_table(path)


@pytest.mark.parametrize("delimiter", [b",", b"\t", b";"])
def test_one_enormous_row_is_refused_before_it_is_split(tmp_path, delimiter):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(line := (b"12" + delimiter) * 10**6))
    tracemalloc.start()
    with pytest.raises(pp.DataError, match="20,000 columns"):
        pp.read_table(tmp_path / "a.csv.gz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * len(line)  # the cells as Python's strings would take 20 times the line


@pytest.mark.parametrize(
    "column",
    [
        pa.DictionaryArray.from_arrays(np.zeros(300, "int32"), ["x" * 10_000]),
        pa.array(np.zeros(300_000)),
        pa.array([[0.0] * 1000] * 300),
    ],
    ids=["text", "numbers", "lists"],
)
def test_a_parquet_file_is_held_to_the_limit_as_unpacked(tmp_path, monkeypatch, column):
    pq.write_table(pa.table({"a": column}), tmp_path / "a.parquet", store_schema=False)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2**20)
    with pytest.raises(pp.DataError, match="1 MiB, which is the limit"):
        pp.read_table(tmp_path / "a.parquet")


def test_a_workbook_that_repeats_one_long_text_is_held_to_the_limit(tmp_path, monkeypatch):
    pd.DataFrame({"id": range(200), "note": "x" * 10_000}).to_excel(tmp_path / "a.xlsx", index=False)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2**20)
    with pytest.raises(pp.DataError, match="1 MiB, which is the limit"):
        pp.read_table(tmp_path / "a.xlsx")
