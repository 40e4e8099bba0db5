import sys

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from prescco_ppl import datasets
from prescco_ppl._errors import DataError
from prescco_ppl._files import limits
from prescco_ppl._files.read import read_source, read_table

PBC = datasets.pbc()[300:330].reset_index(drop=True)
WRITERS = {
    "xlsx": lambda path: PBC.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": lambda path: PBC.set_index("id").to_parquet(path, index=True),
    "dta": lambda path: PBC.to_stata(path, write_index=False),
    "sav": lambda path: pyreadstat.write_sav(PBC, str(path)),
    "xpt": lambda path: pyreadstat.write_xport(PBC, str(path)),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_each_format_gives_the_frame_and_obeys_the_row_limit(tmp_path, monkeypatch, ending):
    path = tmp_path / f"study.{ending}"
    WRITERS[ending](path)
    table = read_table(path)
    assert table.index[0] == (4 if ending == "xlsx" else 1)
    pd.testing.assert_frame_equal(table.reset_index(drop=True), PBC, check_dtype=False, rtol=1e-14)
    monkeypatch.setattr(limits, "MAX_ROWS", 10)
    with pytest.raises(DataError, match="limit"):
        read_table(path)


@pytest.mark.parametrize("ending", [*WRITERS, "sas7bdat"])
def test_a_damaged_file(tmp_path, ending):
    path = tmp_path / f"study.{ending}"
    path.write_text("a,b\n1,2\n")
    with pytest.raises(DataError, match="cannot be read as"):
        read_table(path)


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    path = tmp_path / "study.xlsx"
    path.touch()
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(DataError, match="pip install openpyxl"):
        read_table(path)


def test_value_labels_make_a_category_only_if_every_value_has_one(tmp_path):
    path = tmp_path / "study.sav"
    labels = {"arm": {1: "drug", 2: "placebo"}, "pain": {0: "none"}}
    frame = pd.DataFrame({"arm": [2, 1], "pain": [0, 4], "age": [99, 50]})
    pyreadstat.write_sav(frame, str(path), variable_value_labels=labels, missing_ranges={"age": [99]})
    table = read_table(path)
    assert table.arm.tolist() == ["placebo", "drug"]
    assert table.pain.tolist() == [0, 4]
    assert table.age.isna().tolist() == [True, False]


def test_sheets_titles_and_leading_zeros(tmp_path):
    path = tmp_path / "study.xlsx"
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    page = book.create_sheet("Data")
    for row in (["Liver study"], [], ["id", "dose", "note"], [7, 1.234], [8, "2.5", "x"]):
        page.append(row)
    page["A4"].number_format = "000"
    book.save(path)
    with pytest.raises(DataError, match=r"'Sheet' and 'Data'.*sheet option"):
        read_table(path)
    with pytest.raises(DataError, match="no sheet 'Other'"):
        read_table(path, sheet="Other")
    assert read_source(path, sheet="data").cells.loc[4].tolist() == ["007", "1.234", ""]
    assert read_table(path, sheet=1).dose.to_dict() == {4: 1.234, 5: 2.5}
    assert float(read_table(path, sheet=1, decimal=",").dose[4]) == 1.234
