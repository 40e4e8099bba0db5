"""Files as R, Stata, SAS, SPSS and spreadsheets write them."""

import bz2
import csv
import gzip
import lzma
import re
import struct
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

from prescco_ppl import DataError, PresccoWarning, datasets, duration, read_table

PBC = datasets.pbc()[300:330].reset_index(drop=True)
CSV = PBC.to_csv(index=False).encode()


def assert_is_pbc(table):
    got = table[PBC.columns].reset_index(drop=True).astype({"sex": str})
    pd.testing.assert_frame_equal(got, PBC, check_dtype=False, rtol=1e-14)


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.mark.parametrize("ending", ["gz", "bz2", "xz", "zip"])
@pytest.mark.parametrize("inner", ["csv", "dta"])
def test_compressed_files_whole_and_cut_short(tmp_path, ending, inner):
    PBC.to_stata(tmp_path / "plain.dta")
    content = CSV if inner == "csv" else (tmp_path / "plain.dta").read_bytes()
    path = tmp_path / f"study.{inner}.{ending}"
    if ending == "zip":
        zipped(path, {f"a/study.{inner}": content, "__MACOSX/a/._study": b"x"})
    else:
        path.write_bytes({"gz": gzip, "bz2": bz2, "xz": lzma}[ending].compress(content))
    assert_is_pbc(read_table(path))
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(DataError, match=r"archive.*damaged"):
        read_table(path)


def test_an_archive_of_several_files(tmp_path):
    zipped(tmp_path / "study.zip", {"a.csv": CSV, "b.csv": CSV})
    with pytest.raises(DataError, match=r"'a\.csv' and 'b\.csv'"):
        read_table(tmp_path / "study.zip")


@pytest.mark.parametrize("delimiter", " \t,;")
def test_write_table(tmp_path, delimiter):
    path, named = tmp_path / "study.txt", PBC.assign(note='a, 1, "b"').set_axis(PBC.id.astype(str))
    text = named.to_csv(sep=delimiter, index_label=False, quoting=csv.QUOTE_NONNUMERIC, na_rep="NA")
    path.write_text(text.replace('""b""', r"\"b\""))
    table = read_table(path)
    assert_is_pbc(table)
    assert set(table.note) == {'a, 1, "b"'}


def test_a_header_that_is_one_name_short_is_refused_without_rs_quotation_marks(tmp_path):
    PBC.to_csv(tmp_path / "study.txt", sep="\t", index_label=False)
    with pytest.raises(DataError, match=r"Row 2 .*row\.names=FALSE"):
        read_table(tmp_path / "study.txt")


def test_xls(tmp_path):
    table = read_table(Path(__file__).with_name("study.xls"))
    assert table.loc[4].tolist() == [1, 2.5, "féminin", "2020-03-31", True]
    assert table.dose.isna().to_dict() == {4: False, 5: True}
    PBC.to_csv(tmp_path / "text.xls", sep="\t")
    assert_is_pbc(read_table(tmp_path / "text.xls"))


@pytest.mark.parametrize(
    ("member", "old", "new"),
    [("xl/worksheets/sheet1.xml", b'<c r="A2"', b'<c s="99" r="A2"'), ("xl/styles.xml", b"gray125", b"odd")],
)
def test_faulty_styles(tmp_path, member, old, new):
    path = tmp_path / "study.xlsx"
    PBC.assign(seen=pd.Timestamp("2020-03-31")).to_excel(path, index=False)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old in members[member]
    zipped(path, members | {member: members[member].replace(old, new)})
    assert_is_pbc(read_table(path))
    assert set(read_table(path).seen) == {"2020-03-31"}


SUMS = PBC.sum(numeric_only=True).to_dict()


@pytest.mark.parametrize("ending", ["xlsx", "csv"])
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([SUMS | {"id": "TOTAL (n=30)", "age": 1}], "Row 32 starts with 'TOTAL"),
        ([SUMS | {"id": None}], "Row 32 holds the sums"),
        ([SUMS | {"id": "Yhteensä"}], "Row 32 holds the sums"),
        ([PBC.mean(numeric_only=True).to_dict()], "Row 32 holds the means"),
        ([{"id": "Std. dev.", "age": 9, "time": 3, "bili": 1}], "summarise"),
        ([{"sex": "Mean", "albumin": 3.5, "bili": 2, "years": 4}], "summarise"),
        ([{}, {"id": "Source: Mayo Clinic"}, {"id": "Draft"}], "Row 33 .*note below"),
        ([{"sex": "* f is female and m is male"}], "note below"),
        ([{"id": "Exported:", "time": 2024}], "note below"),
    ],
)
def test_summaries_and_notes(tmp_path, ending, rows, message):
    path, frame = tmp_path / f"study.{ending}", pd.DataFrame([*PBC.to_dict("records"), *rows])
    frame.to_csv(path, index=False) if ending == "csv" else frame.to_excel(path, index=False)
    with pytest.raises(DataError, match=message):
        read_table(path)


@pytest.mark.parametrize("ending", ["xlsx", "csv"])
@pytest.mark.parametrize(
    "row",
    [
        SUMS | {"id": "TOTAL (n=30)"},
        {"id": "Total", "bili": SUMS["bili"]},
        {"id": "Mean", "age": PBC.age.mean()},
    ],
)
def test_a_total_that_adds_up_is_left_out(tmp_path, ending, row):
    path, frame = tmp_path / f"study.{ending}", pd.DataFrame([*PBC.to_dict("records"), row])
    frame.to_csv(path, index=False) if ending == "csv" else frame.to_excel(path, index=False)
    with pytest.warns(PresccoWarning, match="Row 32 .*left out"):
        assert_is_pbc(read_table(path))


@pytest.mark.parametrize("cell", ["-", "-----", "–"])
def test_dashes_below_the_header_are_left_out(tmp_path, cell):
    (tmp_path / "study.csv").write_text(f"a,b,c\n{cell},,{cell}\n1,2,3\n4,5,6\n", encoding="utf-8")
    with pytest.warns(PresccoWarning, match="Row 2 .* only dashes"):
        assert read_table(tmp_path / "study.csv").c.to_dict() == {3: 3, 4: 6}


@pytest.mark.parametrize("text", ["```csv\na,b\n1,2\n3,4\n```\n", "~~~\r\na;b\r\n1;2\r\n3;4\r\n~~~"])
def test_a_code_fence_is_skipped(tmp_path, text):
    (tmp_path / "study.csv").write_bytes(text.encode())
    assert read_table(tmp_path / "study.csv").b.to_dict() == {3: 2, 4: 4}


@pytest.mark.parametrize("last", ["Max,1,2,3", "Total hip replacement,1,2,3", "P-9,,,", "N,1,2,3"])
def test_patients_are_not_summaries(tmp_path, last):
    (tmp_path / "study.csv").write_text(f"a,b,c,d\nAnn,1,2,3\nBo,4,5,6\n{last}\n")
    assert len(read_table(tmp_path / "study.csv")) == 3


def test_na_values(tmp_path):
    path = tmp_path / "study.csv"
    path.write_text("Age;y;arm\n999;9999,9;a\n50;Refused;999\n-9;1,5;b\n")
    table = read_table(path, na_values=[999, 9999.9, "refused"])
    assert table.isna().to_numpy().tolist() == [[1, 1, 0], [0, 1, 1], [0, 0, 0]]
    assert table.y[4] == 1.5
    assert read_table(path, na_values={"age": ["999", -9]}).isna().sum().tolist() == [2, 0, 0]
    with pytest.raises(DataError, match="no column 'weight'"):
        read_table(path, na_values={"weight": 0})
    frame = pd.DataFrame({"y": np.float32([999.9, 1]), "arm": [1, 7]})
    frame.to_stata(tmp_path / "a.dta", write_index=False, value_labels={"arm": {1: "drug", 7: "other"}})
    assert read_table(tmp_path / "a.dta", na_values=[999.9, 7]).isna().to_numpy().tolist() == [[1, 0], [0, 1]]


def test_labels_that_say_missing(tmp_path):
    frame = pd.DataFrame({"age": [50, 999, 998], "race": [1, 2, 9], "score": [1, 2, 95]})
    labels = {"age": {999: "Missing", 998: "Don't know"}, "race": {1: "a", 2: "Unknown", 9: "missing"}}
    ranges = {"score": [{"lo": 90, "hi": 99}]}
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels=labels, missing_ranges=ranges)
    assert read_table(tmp_path / "a.sav").isna().to_numpy().tolist() == [[0, 0, 0], [1, 0, 0], [1, 1, 1]]


@pytest.mark.parametrize(
    ("ending", "shown"),
    [
        ("sav", "TIME8"),
        ("sav", "DATE11"),
        ("sav", "DTIME11"),
        ("dta", "%td"),
        ("dta", "%tc"),
        ("xpt", "DATE9."),
    ],
)
def test_a_display_format_changes_no_measurement(tmp_path, ending, shown):
    write = getattr(pyreadstat, f"write_{ending.replace('xpt', 'xport')}")
    write(PBC, tmp_path / f"a.{ending}", variable_format=dict.fromkeys(["time", "albumin"], shown))
    assert_is_pbc(read_table(tmp_path / f"a.{ending}"))


@pytest.mark.parametrize(
    ("ending", "shown", "origin", "day"),
    [("sav", "EDATE10", "1582-10-14", 86400), ("dta", "%td", "1960", 1), ("xpt", "YYMMDD10.", "1960", 1)],
)
def test_dates_and_an_impossible_one(tmp_path, ending, shown, origin, day):
    held = (np.datetime64("2020-03-31") - np.datetime64(origin, "D")).astype(float) * day
    frame = pd.DataFrame({"a": [held, 1e18], "b": held + 1.5 * day})
    write = getattr(pyreadstat, f"write_{ending.replace('xpt', 'xport')}")
    write(frame, tmp_path / f"a.{ending}", variable_format={"a": shown, "b": shown})
    table = read_table(tmp_path / f"a.{ending}")
    assert table.a[1] == pd.Timestamp("2020-03-31")
    np.testing.assert_array_equal(duration(table, "a", "b", "days"), [1.5, np.nan])


def test_an_unreadable_character_set_names_the_option(tmp_path):
    path = tmp_path / "a.xpt"
    pyreadstat.write_xport(pd.DataFrame({"name": ["caf#"]}), path)
    path.write_bytes(path.read_bytes().replace(b"caf#", b"caf\xe9"))
    with pytest.raises(DataError, match="encoding option"):
        read_table(path)
    assert read_table(path, encoding="latin1").name.tolist() == ["café"]


def test_r_files(tmp_path):
    frame = PBC.astype({"sex": object})
    frame.columns = frame.columns.astype(object)
    rdata.write_rds(tmp_path / "a.rds", frame)
    assert_is_pbc(read_table(tmp_path / "a.rds"))
    (tmp_path / "a.rds.gz").write_bytes(gzip.compress((tmp_path / "a.rds").read_bytes()))
    assert_is_pbc(read_table(tmp_path / "a.rds.gz"))
    rdata.write_rda(tmp_path / "a.RData", {"n": 3, "few": frame[:2], "pbc": frame})
    assert_is_pbc(read_table(tmp_path / "a.RData", sheet="pbc"))
    with pytest.raises(DataError, match=re.escape("several data frames: 'few' and 'pbc'")):
        read_table(tmp_path / "a.RData")
    with pytest.raises(DataError, match="no data frame 'n'"):
        read_table(tmp_path / "a.RData", sheet="n")
    rdata.write_rds(tmp_path / "a.rds", 3)
    with pytest.raises(DataError, match="no data frame"):
        read_table(tmp_path / "a.rds")


NA = -(2**31)


def whole(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def r_text(text):
    return whole(9, -1) if text is None else whole(0x8009, len(text.encode())) + text.encode()


def r_vector(values, attributes=None):
    """A vector in R's serialisation format. Values that are bytes make a list."""
    kind, pack = {
        int: (13, whole),
        float: (14, lambda number: struct.pack(">d", number)),
        str: (16, r_text),
        bytes: (19, bytes),
    }[type(values[0])]
    flags = 0 if not attributes else 0x300 if "class" in attributes else 0x200
    pairs = b"".join(whole(0x402, 1) + r_text(name) + value for name, value in (attributes or {}).items())
    return whole(kind | flags, len(values)) + b"".join(map(pack, values)) + (pairs and pairs + whole(254))


def test_the_classes_of_a_tibble(tmp_path):
    def of(*classes):
        return {"class": r_vector(classes)}

    labels = r_vector([0.0, 1.0], {"names": r_vector(["Alive", "Dead"])})
    columns = {
        "sex": r_vector([2, NA, 1], {"levels": r_vector(["f", "m"])} | of("factor")),
        "count": r_vector([1, NA, 3]),
        "name": r_vector(["é", None, "c"]),
        "seen": r_vector([18352.0, np.nan, 0.0], of("Date")),
        "days": r_vector([4.0, np.nan, 6.0], {"units": r_vector(["days"])} | of("difftime")),
        "died": r_vector([1.0, np.nan, 0.0], {"labels": labels} | of("haven_labelled", "double")),
        "surv": r_vector([1.0] * 6, {"dim": r_vector([3, 2])} | of("Surv")),
    }
    attributes = {"names": r_vector(list(columns)), "row.names": r_vector([NA, -3])}
    body = r_vector(list(columns.values()), attributes | of("tbl_df", "tbl", "data.frame"))
    (tmp_path / "a.rds").write_bytes(gzip.compress(b"X\n" + whole(2, 0x40300, 0x20300) + body))
    table = read_table(tmp_path / "a.rds")
    assert table.loc[1].tolist() == ["m", 1, "é", pd.Timestamp("2020-03-31"), 4, "Dead", 1, 1]
    assert table.loc[2].isna().tolist() == [True] * 6 + [False] * 2
    assert read_table(tmp_path / "a.rds", na_values={"died": 0}).died.isna().tolist() == [False, True, True]
