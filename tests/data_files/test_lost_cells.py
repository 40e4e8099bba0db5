"""No column, row or level of a file is lost or misread in silence, and none is unpacked past the limit."""

import datetime
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata

import prescco_ppl as pp

pytestmark = pytest.mark.filterwarnings("error::prescco_ppl.PresccoWarning")

STUDY = pd.DataFrame({"id": [1, 2, 3, 4], "score": [3.5, 4.0, 2.5, 3.0], "age": [50, 61, 47, 70]})


def written(path, rows):
    if path.suffix == ".xlsx":
        pd.DataFrame(rows).to_excel(path, header=False, index=False)
    else:
        pd.DataFrame(rows).to_csv(path, header=False, index=False)
    return path


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
@pytest.mark.parametrize(
    "units", [[["", "g/dl", "years"]], [["Patient", "Albumin", "Age"], ["", "g/dl", "y"]]]
)
def test_rows_of_units_are_left_out_and_named(tmp_path, ending, units):
    path = written(tmp_path / f"a.{ending}", [list(STUDY), *units, *STUDY.astype(object).to_numpy()])
    with pytest.warns(pp.PresccoWarning, match="units or a second header"):
        table = pp.read_table(path)
    pd.testing.assert_frame_equal(table.reset_index(drop=True), STUDY, check_dtype=False)


@pytest.mark.parametrize("first", [["A", "unknown", "refused"], ["A", "<1", ">90"]])
def test_a_patient_with_words_for_numbers_is_no_row_of_units(tmp_path, first):
    table = pp.read_table(written(tmp_path / "a.csv", [list(STUDY), first, *STUDY.astype(object).to_numpy()]))
    assert len(table) == 5
    assert list(table) == list(STUDY)


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_a_header_with_a_blank_name_is_found_above_rows_of_words(tmp_path, ending):
    rows = [[f"P{k}", "fm"[k % 2], "north", f"2020-01-1{k}", 50 + k] for k in range(6)]
    table = pp.read_table(written(tmp_path / f"a.{ending}", [["", "sex", "site", "seen", "2020"], *rows]))
    assert len(table) == 6
    assert list(table)[1:4] == ["sex", "site", "seen"]


def labelled(path, label):
    labels = {"a": {1: "Complete", 2: label, 3: "Dentures"}}
    pyreadstat.write_sav(pd.DataFrame({"a": [1.0, 2, 3, 2]}), str(path), variable_value_labels=labels)
    return pp.read_table(path)["a"]


@pytest.mark.parametrize("label", ["Teeth missing", "Missing limb", "Not missing", "Missing one dose"])
def test_a_label_that_only_contains_the_word_missing_is_a_level(tmp_path, label):
    assert labelled(tmp_path / "a.sav", label).tolist() == ["Complete", label, "Dentures", label]


@pytest.mark.parametrize("label", ["Missing", "-9. Missing data", "Missing: not asked", "Refused/missing"])
def test_a_label_that_is_blanked_is_named(tmp_path, label):
    with pytest.warns(pp.PresccoWarning, match=rf"'{label}' in column 'a' \(2\)"):
        assert labelled(tmp_path / "a.sav", label).isna().tolist() == [False, True, False, True]


@pytest.mark.parametrize(
    ("form", "unit"),
    [("DTDATE9", 86400), ("DTMONYY7", 86400), ("E8601DX", 86400), ("YYQ6", 1), ("YYMON7", 1)],
)
def test_sas_formats_of_dates(tmp_path, form, unit):
    days = (pd.Timestamp("2014-04-30") - pd.Timestamp("1960-01-01")).days + np.array([0.0, 45])
    pyreadstat.write_xport(
        pd.DataFrame({"a": days * unit}), str(tmp_path / "a.xpt"), variable_format={"a": form}
    )
    assert pp.read_table(tmp_path / "a.xpt")["a"].tolist() == list(
        pd.to_datetime(["2014-04-30", "2014-06-14"])
    )


def r_file(path, values, attributes):
    """STUDY as an R data frame, with one more column, `extra`."""
    converter = rdata.conversion.ConverterFromPythonToR()
    stored = converter.convert_to_r_data(STUDY.assign(extra=0.0))
    stored.object.value[3] = column = converter.convert_to_r_object(values)
    if attributes:
        # A new converter spells out each name. The first would refer to one that comes later in the file.
        column.attributes = rdata.conversion.ConverterFromPythonToR().convert_to_r_attributes(attributes)
        column.info.attributes, column.info.object = True, "class" in attributes
    rdata.unparser.unparse_file(path, stored)
    return path


@pytest.mark.parametrize("last", [-7, None])
def test_rs_long_integers_keep_every_digit(tmp_path, last):
    whole = np.array([1, 2**53 + 1, 50, last or np.iinfo(np.int64).min])
    table = pp.read_table(r_file(tmp_path / "a.rds", whole.view(float), {"class": "integer64"}))
    assert [None if pd.isna(value) else value for value in table["extra"]] == [1, 2**53 + 1, 50, last]


@pytest.mark.parametrize("names", [["extra"], ["extra.1", "extra.2"]])
def test_a_matrix_in_an_r_frame_gives_its_columns(tmp_path, names):
    values, shape = np.arange(4.0 * len(names)), np.array([4, len(names)], "int32")
    table = pp.read_table(r_file(tmp_path / "a.rds", values, {"dim": shape}))
    np.testing.assert_array_equal(table[names], values.reshape(-1, 4).T)


def test_a_list_in_an_r_frame_is_named(tmp_path):
    with pytest.warns(pp.PresccoWarning, match="Left out 'extra'"):
        table = pp.read_table(r_file(tmp_path / "a.rds", [np.arange(k + 1.0) for k in range(4)], {}))
    assert list(table) == list(STUDY)


def test_parquets_old_times_do_not_overflow(tmp_path):
    dates = [datetime.datetime(2020, 1, 15), datetime.datetime(9999, 12, 31)]
    table = pa.table({"seen": pa.array(dates, pa.timestamp("us"))})
    pq.write_table(table, tmp_path / "a.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    assert pp.read_table(tmp_path / "a.parquet")["seen"].tolist() == dates


@pytest.mark.parametrize("ending", ["rds", "xlsx"])
def test_reading_in_threads_leaves_the_filters_of_warnings_alone(tmp_path, ending):
    path = tmp_path / f"study.{ending}"
    if ending == "rds":
        rdata.write_rds(path, STUDY)
    else:
        STUDY.to_excel(path, index=False)
    pp.read_table(path)  # importing a library may add filters of its own
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert [len(table) for table in pool.map(pp.read_table, [path] * 64)] == [4] * 64
    assert warnings.filters == before
