import sys

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from prescco_ppl import DataError, PresccoWarning, datasets, read_table

PBC = datasets.pbc()[300:330].reset_index(drop=True)
WRITERS = {
    "xlsx": lambda path: PBC.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": lambda path: PBC.set_index("id").to_parquet(path, index=True),
    "dta": lambda path: PBC.to_stata(path, write_index=False),
    "sav": lambda path: pyreadstat.write_sav(PBC, str(path)),
    "xpt": lambda path: pyreadstat.write_xport(PBC, str(path)),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_each_format_gives_the_frame(tmp_path, ending):
    path = tmp_path / f"study.{ending}"
    WRITERS[ending](path)
    table = read_table(path)
    assert table.index[0] == (4 if ending == "xlsx" else 1)
    pd.testing.assert_frame_equal(table.reset_index(drop=True), PBC, check_dtype=False, rtol=1e-14)


@pytest.mark.parametrize("ending", [*WRITERS, "sas7bdat"])
def test_a_damaged_file(tmp_path, ending):
    path = tmp_path / f"study.{ending}"
    path.write_text("a,b\n1,2\n")
    with pytest.raises(DataError, match="cannot be read as"):
        read_table(path)


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    path = tmp_path / "study.xlsx"
    path.touch()
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(DataError, match=r"pip install python.calamine"):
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


def workbook(path, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


DATA = [["Liver study"], [], ["id", "dose", "note"], ["007", 1.234], [8, "2.5", "x"]]


def test_one_of_several_tables_must_be_named(tmp_path):
    path = workbook(tmp_path / "study.xlsx", Codes=[["code", "meaning"]], Data=DATA)
    with pytest.raises(DataError, match=r"'Codes' and 'Data'.*sheet option"):
        read_table(path)
    with pytest.raises(DataError, match="no sheet 'Other'"):
        read_table(path, sheet="Other")
    assert read_table(path, sheet="data").id.tolist() == ["007", "8"]
    assert read_table(path, sheet=1).dose.to_dict() == {4: 1.234, 5: 2.5}
    assert float(read_table(path, sheet=1, decimal=",").dose[4]) == 1.234


def test_sheets_of_notes_and_empty_ones_are_passed_over(tmp_path):
    path = workbook(tmp_path / "study.xlsx", Notes=[["Read me"], ["Draft"]], Data=DATA, Empty=[])
    assert read_table(path).dose.tolist() == [1.234, 2.5]
    with pytest.raises(DataError, match="empty"):
        read_table(path, sheet="Empty")


def test_a_formula_that_failed_is_missing_and_named(tmp_path):
    path = workbook(tmp_path / "study.xlsx", Data=[["id", "dose"], [1, "#DIV/0!"], [2, 2.5]])
    with pytest.warns(PresccoWarning, match="#DIV/0!"):
        assert read_table(path).dose.isna().tolist() == [True, False]


def test_a_stray_cell_in_the_far_corner_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "x"
    book.save(tmp_path / "study.xlsx")
    with pytest.raises(DataError, match="limit"):
        read_table(tmp_path / "study.xlsx")
