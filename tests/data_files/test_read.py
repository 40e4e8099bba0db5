import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prescco_ppl import DataError, Model, PresccoWarning, datasets, fit, read_table
from tests.capped import PROPERTY

PBC = datasets.pbc()[280:340].assign(sex=lambda d: d.sex.map({"f": "féminin", "m": "masculin"}))
CLEAN = PBC.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CLEAN.split("\n", 1)


def saved(**options):
    return PBC.to_csv(index=False, lineterminator="\n", **options)


@pytest.fixture
def file(tmp_path):
    def write(content, name="study.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": saved(sep="\t"),
    "bars": saved(sep="|"),
    "spaces": saved(sep=" ", na_rep="."),
    "semicolons": saved(sep=";"),
    "decimal commas": saved(sep=";", decimal=","),
    "quoted decimal commas": saved(decimal=","),
    "declared delimiter": "sep=:\n" + saved(sep=":"),
    "all quoted": saved(quoting=csv.QUOTE_ALL),
    "quoted after spaces": saved(quoting=csv.QUOTE_ALL).replace(",", ", "),
    "titles": "Liver study, Mayo\nExported:,2024\n\n" + CLEAN,
    "padded title": "Liver study" + "," * 11 + "\n" + CLEAN,
    "titles with commas": "Liver, Mayo\nDraft, private\n" + saved(sep=";", decimal=","),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n \n"),
    "trailing delimiters": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "delimiter after header": HEADER + ",\n" + BODY,
    "spaces and case": CLEAN.upper().replace(",", " ,\xa0"),
    "decomposed accents": CLEAN.replace("é", "e\u0301", 5),
    "columns lined up with spaces": PBC.to_string(index=False, float_format=str),
    "end-of-file mark": CLEAN + "\x1a",
    "index column": PBC.to_csv(),
    **{f"missing as {mark}": saved(na_rep=mark) for mark in ("NA", ".", "#N/A", " ")},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_saving_gives_the_clean_table(file, form):
    table = read_table(file(FORMS[form])).rename(columns=str.lower)[PBC.columns].set_axis(PBC.index)
    pd.testing.assert_frame_equal(table.assign(sex=table.sex.str.lower()), PBC, check_exact=True)


def test_a_clean_file_reads_as_pandas_reads_it(file):
    path = file(CLEAN)
    expected = pd.read_csv(path)
    pd.testing.assert_frame_equal(read_table(path).reset_index(drop=True), expected)


def test_a_legacy_code_page_warns_unless_it_is_named(file):
    with pytest.warns(PresccoWarning, match="Line 2.*Windows-1252.*encoding"):
        assert read_table(file("a,b\n1,é\n".encode("cp1252"))).b.tolist() == ["é"]
    assert read_table(file("a,b\n1,ж\n".encode("cp1251")), encoding="cp1251").b.tolist() == ["ж"]


def test_a_stray_among_decimal_commas_is_named_by_its_row_in_the_file(file):
    path = file("Title\n\ny;w;d\n1,5;2,5;1\n\n<5;3,5;0\n2,5;1,5;1\n")
    with pytest.raises(DataError, match=r"has '<5' in row 6\."):
        fit(Model("y", "w", "d"), path)


@pytest.mark.parametrize(
    ("text", "as_point", "as_comma"),
    [
        ("a;b\n1.234;1\n", 1.234, 1234),
        ("a\tb\n1,234\t1\n", 1234, 1.234),
        ('a,b\n"1,234",1\n', 1234, 1.234),
        ("a;b\n1.234;1,2\n", 1.234, 1234),
        ("a,b\n" + "".join(f'1.234,"1,{i}"\n' for i in range(9)), 1.234, 1234),
    ],
)
def test_an_ambiguous_number_needs_the_decimal_option(file, text, as_point, as_comma):
    path = file(text)
    with pytest.raises(DataError, match=r"column 'a', row 2, could mean.*decimal="):
        read_table(path)
    assert read_table(path, decimal=".").a.iloc[0] == as_point
    assert read_table(path, decimal=",").a.iloc[0] == as_comma


def test_other_cells_settle_the_thousands_separator(file):
    text = "a;b;c\n" + "".join(f"4.500;2,{i};1 200,5\n" for i in range(6))
    assert read_table(file(text)).iloc[0].tolist() == [4500, 2.0, 1200.5]


def test_a_column_of_decimal_points_is_never_read_as_thousands(file):
    assert read_table(file("a;b\n1.234;1,5\n2.5;2,5\n"), decimal=",").a.astype(float).tolist() == [1.234, 2.5]


def test_typeset_and_full_width_numbers(file):
    table = read_table(file("a,b\n−1.5,10²\n－３．５,1\n"))
    assert table.a.tolist() == [-1.5, -3.5]
    assert table.b.tolist() == ["10²", "1"]


def test_codes_keep_their_leading_zeros_and_every_digit(file):
    table = read_table(file("ID ;dose;key\n007;1,50;12345678901234567\n"))
    assert table.iloc[0].to_dict() == {"ID": "007", "dose": 1.5, "key": "12345678901234567"}


@pytest.mark.parametrize("mark", "|; ")
def test_a_list_within_each_cell_is_not_split(file, mark):
    codes = mark.join(["I10", "E11", "J45", "K21"])
    table = read_table(file("id,diagnoses\n" + "".join(f"{k},{codes}\n" for k in range(20))))
    assert table.diagnoses.tolist() == [codes] * 20


def test_a_lost_name_never_shifts_the_columns(file):
    for text in ('"a","b"\n1,2,3\n4,5,6\n', "a,b\n1,5,3\n2,5,4\n"):
        with pytest.raises(DataError, match="Row 2"):
            read_table(file(text))


def test_a_row_of_nothing_but_missing_codes_stays(file):
    assert read_table(file("a,b\n1,2\nlost,lost\n"), na_values="lost").isna().sum().tolist() == [1, 1]


def test_header_row_and_a_file_with_only_a_header(file):
    assert read_table(file("a,b,c\nx,1,2\n3,4,5\n"), header_row=2).columns.tolist() == ["x", "1", "2"]
    assert read_table(file("a;b\n")).shape == (0, 2)


def test_a_first_row_of_data_is_never_taken_for_the_header(file):
    assert read_table(file("y,w,d\n<5,NA,yes\n\nhigh,low,no\n1,2,no\n")).index.tolist() == [2, 4, 5]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("1,2\n3,4\n", {}, "no header.*header_row"),
        ("a,b\n1,2\n3,4\n5\n", {}, "Row 4 .*cells.* 1, .* 2"),
        ("a,b,c\n1,2,\n3,4,\n5,5,6,\n", {}, "Row 4 .*cells.* 4, .* 3"),
        ("a,b\nx,1,2\ny,3,4\n", {}, "Row 2 .*cells.* 3, .* 2"),
        ('a,b\n1,2\n3,"x\n5,6\n', {}, "Row 3.*quotation mark"),
        ("a,b\n1,2\nTotal,2\n", {}, "Row 3 starts with 'Total'"),
        ("<html><table><tr><td>a</td></tr></table></html>", {}, "HTML"),
        ('[{"a": 1, "b": 2}]', {}, "JSON"),
        (bytes(range(256)), {}, "not text"),
        (b"a,b\n1,\x81\n", {}, "Line 2.*encoding option"),
        ("a,b\n", {"encoding": "nonsense"}, "not a known encoding"),
        ("a,b\n", {"delimiter": "::"}, "one character"),
        ("a,b\n", {"decimal": ";"}, "decimal must be"),
        ("a,b\n", {"header_row": 5}, "Row 5 is empty"),
    ],
)
def test_bad_files(file, content, options, message):
    with pytest.raises(DataError, match=message):
        read_table(file(content), **options)


@pytest.mark.parametrize("name", ["absent.csv", ".", "study.ods"])
def test_bad_paths(tmp_path, name):
    with pytest.raises(DataError, match=r"Cannot read|cannot be read"):
        read_table(tmp_path / name)


@PROPERTY
@given(
    st.lists(st.tuples(*[st.integers(-(10**7), 10**7)] * 2), min_size=1, max_size=8),
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
    st.integers(0, 4),
)
def test_numbers_are_read_exactly_or_refused_as_ambiguous(file, rows, delimiter, decimal, places):
    frame = pd.DataFrame(rows, columns=["a", "b"]) / 10**places
    path = file(frame.to_csv(index=False, sep=delimiter, decimal=decimal))
    try:
        table = read_table(path)
    except DataError:
        table = read_table(path, decimal=decimal)
    np.testing.assert_array_equal(table.to_numpy(), frame.to_numpy())


@PROPERTY
@given(st.text('ab01.,;\t"\n\r -e', max_size=40))
def test_any_text_gives_a_table_or_a_data_error(file, text):
    try:
        table = read_table(file(text))
    except DataError:
        return
    assert table.index.is_unique
