import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings

import prescco_ppl as pp
from prescco_ppl import DataError, ModelError
from prescco_ppl._data.covariates import Covariate
from prescco_ppl._data.encoding import encode
from prescco_ppl._files.messages import name_rows
from prescco_ppl._saving.columns import read_schema
from prescco_ppl._saving.format import Damaged, Entry, pack
from prescco_ppl._study.learning import read_study
from tests.capped import CHANGES, PROPERTY, with_cells

N = 40


def study(n=N, **columns):
    rng = np.random.default_rng(0)
    base = {"y": rng.normal(size=n), "w": rng.normal(size=n), "d": [0, 1], "x": rng.normal(size=n)}
    frame = pd.DataFrame(index=range(n))
    for name, values in (base | columns).items():
        frame[name] = (values * n)[:n] if isinstance(values, list) else values
    return frame


def learnt(data, covariates=("x",), event_value=None, missing="raise", discrete=False):
    outcome = pp.families.normal("C(x)") if discrete else "normal"
    model = pp.Model("y", "w", "d", event_value, covariates, outcome, "normal", "normal")
    return read_study(model, data, missing)


def spoilt(value, row=7):
    cells = list(np.linspace(1, 9, N))
    cells[row] = value
    return cells


def test_arrays_match_the_frame_and_share_no_memory_with_it():
    data = study(sex=["m", "f", "f"], flag=[True, False])
    schema, table, notices = learnt(data, ["x", "sex", "flag"])
    assert schema.covariates == (Covariate("x"), Covariate("sex", levels=("f", "m")), Covariate("flag"))
    assert notices == []
    np.testing.assert_array_equal(table.z, np.column_stack([data.x, data.sex == "m", data.flag]))
    np.testing.assert_array_equal([table.y, table.w, table.event], [data.y, data.w, data.d])
    assert table.event.dtype == bool
    assert not np.shares_memory(table.w, data["w"].to_numpy())


@pytest.mark.parametrize("rows", [np.array([3, 3, 1]), np.arange(N) % 3 == 0, slice(2, 5)])
def test_take_copies_rows(rows):
    data = study()
    table = learnt(data)[1]
    part = table.take(rows)
    assert part.index.equals(data.iloc[rows].index)
    np.testing.assert_array_equal(part.z[:, 0], data.iloc[rows].x)
    assert not np.shares_memory(part.y, table.y)


def test_polars_and_mappings_give_the_same_arrays(monkeypatch):
    data = study(sex=["m", "f", None, "f", "f"], flag=[True, False, None], site=["2", "10"])
    columns = {name: [None if pd.isna(v) else v for v in data[name].tolist()] for name in data}
    options = {"covariates": ["sex", "flag", "site"], "missing": "drop"}
    schema, table, _ = learnt(data.astype({"site": "category"}), **options)
    frame = pl.DataFrame(columns).cast({"site": pl.Categorical})
    monkeypatch.setattr(pl.Series, "to_arrow", None)
    monkeypatch.setattr(pl.Series, "to_pandas", None)
    for other in (frame, frame.lazy(), columns | {"site": pd.Categorical(columns["site"])}):
        other_schema, other_table, _ = learnt(other, **options)
        assert other_schema == schema
        np.testing.assert_array_equal(other_table.z, table.z)
    assert schema.covariates[2].levels == ("2", "10")


@pytest.mark.parametrize(
    ("codes", "event_value", "labels"),
    [
        ([0, 1], None, (0, 1)),
        ([0.0, 1.0], None, (0, 1)),
        ([False, True], None, (False, True)),
        (["no", "yes", " NO", "Yes"], None, ("no", "yes")),
        (["FALSE", "TRUE"], None, ("FALSE", "TRUE")),
        ([False, True], "1", (False, True)),
        ([1, 0], 0, (1, 0)),
        ([1, 2], 2, (1, 2)),
        ([1.0, 2.0], "2", (1, 2)),
        (["1", "2.0"], 2, ("1", "2.0")),
        (["Alive", "Dead"], "dead", ("Alive", "Dead")),
        ([0, 1, 0, 2], (1, "2"), ("censored", "event")),
    ],
)
def test_event_codings(codes, event_value, labels):
    data = study(d=codes)
    schema, table, _ = learnt(data, event_value=event_value)
    assert table.event.tolist() == [False, True] * (N // 2)
    assert repr(schema.event_labels()) == repr(labels)
    restored = read_schema(Entry(pack(schema), "columns"))
    assert repr(restored) == repr(schema)
    np.testing.assert_array_equal(encode(restored, data).event, table.event)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"d": [1, 2]}, {}, "holds 1 and 2.*event_value"),
        ({"d": ["alive", "dead"]}, {}, "'alive' and 'dead'.*event_value"),
        ({"d": [1, 2]}, {"event_value": 3}, "No row has event_value 3.*1 and 2"),
        ({"d": ["a", "b"]}, {"event_value": ("a", "c")}, "No row has event_value 'c'"),
        ({"d": [0, 1, "lost"]}, {"event_value": 1}, "'lost' in rows 2, 5"),
        ({"d": [0]}, {}, "Every row is censored"),
        ({"d": np.arange(N)}, {"event_value": 1}, "40 different values"),
        ({}, {"event_value": ()}, "event_value is empty"),
        ({}, {"covariates": ["xx"]}, "no column 'xx'. Did you mean 'x'"),
        ({}, {"covariates": ["W"]}, "used twice"),
        ({"y": spoilt(np.nan)}, {}, "column 'y' in row 7.*drop"),
        ({"x": ["a", "b", " NA"]}, {}, "missing: column 'x' in rows 2, 5, 8 and 10 more"),
        ({"x": [np.nan]}, {"missing": "drop"}, "Every row has a missing value"),
        ({"w": spoilt(np.inf)}, {"missing": "drop"}, "'w' is infinite in row 7"),
        ({"y": [2.5]}, {}, "'y' is constant: every row has 2.5"),
        ({"w": [1]}, {}, "'w' is constant"),
        ({"x": ["f", "F"]}, {}, "'x' is constant"),
        ({"w": pd.date_range("2020", periods=N)}, {}, "dates or durations"),
        ({"w": pd.to_timedelta(np.arange(N), "D")}, {}, "dates or durations"),
        ({"x": pd.date_range("2020", periods=N).date}, {}, "dates or durations"),
        ({"x": ["1/2/2020", "3/4/2020", "5/6/2021", "7/8/2021"]}, {}, "dates or durations"),
        ({"y": spoilt("<5")}, {}, "'<5' in row 7"),
        ({"x": spoilt("<5")}, {"missing": "drop"}, "'<5' in row 7"),
        ({"x": pd.Categorical(map(str, spoilt("<5")))}, {}, "'<5' in row 7"),
        ({"x": ["<5", "<5", "<5", ">9", "7"]}, {}, "'<5' and '>9' in rows"),
        ({"x": spoilt("1_0")}, {}, "'1_0' in row 7"),
        ({"x": ["2,5", "3,5"]}, {}, "decimal"),
        ({"x": [f"{i} mg" for i in range(15)]}, {}, "should hold numbers"),
        ({"x": [[1], [2]]}, {}, "one value per cell"),
        ({"y": np.arange(N) * 1j}, {}, "should hold numbers"),
        ({"x": [f"P-{i}" for i in range(N - 2)]}, {}, "identifier"),
        ({"x": np.arange(N)[::-1] + 1}, {}, "identifier"),
        ({"patientID": np.arange(N) * 7 + 1000}, {"covariates": ["patientID"]}, "identifier"),
        ({"n": 1002, "x": [f"site {i}" for i in range(501)]}, {}, "501 levels; the limit is 500"),
        ({"n": 600}, {"discrete": True}, "600 levels"),
        ({"n": 0}, {}, "no rows"),
    ],
)
def test_bad_training_data(columns, options, message):
    with pytest.raises(DataError, match=message):
        learnt(study(**columns), **options)


def test_bad_containers_and_options():
    data = study()
    with pytest.raises(DataError, match="more than once"):
        learnt(pd.concat([data, data.x], axis=1))
    with pytest.raises(DataError, match="equal length"):
        learnt({"y": [1, 2], "w": [1]})
    with pytest.raises(DataError, match="not ndarray"):
        learnt(data.to_numpy())
    with pytest.raises(ModelError, match="missing must be one of 'raise', 'drop', not 'omit'"):
        learnt(data, missing="omit")


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("platelet", np.arange(N) * 7 + 100),
        ("lipid", np.arange(N) * 3),
        ("patient_age", np.arange(N) + 30),
        ("year", np.arange(N) + 1980),
    ],
)
def test_distinct_integer_measurements_are_not_identifiers(name, values):
    np.testing.assert_array_equal(learnt(study(**{name: values}), [name])[1].z[:, 0], values)


@pytest.mark.parametrize("levels", [["<50", "50-59", "60+"], ["None", "mild", "severe"], ["0", "a", "b"]])
def test_ranges_and_words_are_categories(levels):
    assert set(learnt(study(x=levels))[0].covariates[0].levels) == set(levels)


def test_dropping_rows_is_reported_and_forgets_their_levels():
    data = study(y=spoilt(None), x=["a", "b"])
    data.loc[7, "x"] = "c"
    schema, table, notices = learnt(data, missing="drop")
    (notice,) = notices
    assert "1 of 40" in notice
    assert "column 'y' in row 7" in notice
    assert schema.covariates[0].levels == ("a", "b")
    assert table.index.equals(data.index.drop(7))


def test_letter_case_merges_levels_with_a_notice_unless_the_category_is_declared():
    data = study(x=["Aa", "aa", "Aa ", "B"])
    schema, table, notices = learnt(data.rename(columns={"x": " X"}))
    assert schema.covariates[0].levels == ("Aa", "B")
    assert table.z[:4, 0].tolist() == [0, 0, 0, 1]
    assert "'Aa' and 'aa' were read as one level" in notices[0]
    schema = learnt(data.astype({"x": "category"}))[0]
    assert encode(schema, data).z[:4, 0].tolist() == [0, 1, 0, 2]
    with pytest.raises(DataError, match="'AA' in row 0"):
        encode(schema, study(1, x=["AA"]))


@pytest.mark.parametrize("n", [0, 1, 5])
def test_new_data_keep_every_row_and_the_index(n):
    data = study(sex=["m", "f"])
    schema, table, _ = learnt(data, ["x", "sex"])
    new = data[:n].drop(columns="y").set_axis(["same"] * n)
    encoded = encode(schema, new)
    assert encoded.y is None
    assert encoded.index.equals(new.index)
    np.testing.assert_array_equal(encoded.z, table.z[:n])


def test_one_row_as_a_mapping_of_scalars():
    schema = learnt(study(x=pd.Categorical([10, 2] * 20)))[0]
    assert encode(schema, {"w": 3, "d": "yes", "x": 10.0}).z.tolist() == [[1]]


def test_gaps_in_new_data():
    schema = learnt(study())[0]
    new = study(y=spoilt(None, 0), x=spoilt(None, 1))[:4].assign(d=[1, 1, None, 1])
    with pytest.raises(DataError, match="column 'd' in row 2; column 'x' in row 1"):
        encode(schema, new)
    table = encode(schema, new, missing="keep")
    assert table.unserved.tolist() == [False, True, True, False]
    assert np.isnan(table.y).tolist() == [True, False, False, False]
    assert "'x'" in table.reasons[1]
    assert "'d'" in table.reasons[2]
    with pytest.raises(DataError, match="column 'y' in row 0"):
        encode(schema, new, outcome="required", missing="keep")
    with pytest.raises(DataError, match="no column 'y'"):
        encode(schema, new.drop(columns="y"), outcome="required")


@pytest.mark.parametrize(("levels", "new"), [(["a", "b"], "c"), ([1, 3], 2)])
def test_unseen_category(levels, new):
    schema = learnt(study(x=levels), discrete=True)[0]
    with pytest.raises(DataError, match=f"{new!r} in row 1, a category unseen"):
        encode(schema, study(2, x=[levels[0], new]), missing="keep")


@pytest.mark.parametrize(
    ("fitted", "event_value", "new"),
    [([0, 1], None, [1, 2]), ([1, 2], 2, [0, 1]), ([0, 1, 2], 2, [False, True]), (["dead"], "dead", [1])],
)
def test_another_event_coding_is_refused(fitted, event_value, new):
    schema = learnt(study(d=fitted), event_value=event_value)[0]
    with pytest.raises(DataError, match="which the fitted data did not"):
        encode(schema, study(d=new))


def test_a_recoding_that_looks_all_censored_is_refused():
    schema = learnt(study(d=[0, 1, 2]), event_value=2)[0]
    with pytest.raises(DataError, match=r"column 'd'.*rows 1, 3, 5"):
        encode(schema, study(d=[0, 1]))
    assert not encode(schema, study(d=[0])).event.any()


def test_a_design_column_may_be_a_covariate_with_gaps():
    data = study(x=np.linspace(-9, -5, N))
    schema = read_study(pp.Model("y", "w", "d", covariates=["x"], entry="x"), data, "raise")[0]
    assert encode(schema, data.assign(x=data.x.mask(data.index < 3)), missing="keep").unserved.sum() == 3


def test_no_censoring_still_knows_the_plain_codes():
    schema, table, _ = learnt(study(d=[1]))
    assert table.event.all()
    assert encode(schema, study(2, d=["no", "yes"])).event.tolist() == [False, True]


@pytest.mark.parametrize(
    "change",
    [
        {"extra": 1},
        {"time": 3},
        {"time": "y"},
        {"covariates": None},
        {"covariates": ["x"]},
        {"event_values": []},
        {"event_values": ["0"]},
        {"event_values": [[1]]},
        {"event_values": [float("nan")]},
        {"event_values": [int(sys.float_info.max) * 2]},
        {"covariates": [{"name": "x", "levels": ["a", "a"], "values": None}]},
        {"covariates": [{"name": "x", "levels": "ab", "values": None}]},
        {"covariates": [{"name": "x", "levels": ["a"], "values": [1]}]},
        {"covariates": [{"name": "x", "levels": None, "values": [2, 1]}]},
    ],
)
def test_a_damaged_schema_is_refused(change):
    packed = pack(learnt(study())[0])
    assert read_schema(Entry(packed, "columns")).outcome
    with pytest.raises(Damaged, match=r"^columns"):
        read_schema(Entry(packed | change, "columns"))


def test_name_rows():
    index = pd.RangeIndex(1, 51)
    assert name_rows(index, index == 7) == "row 7"
    assert name_rows(index, index < 3) == "rows 1 and 2"
    assert name_rows(index, index > 7) == "rows 8, 9, 10 and 40 more"


PBC = pp.datasets.pbc()[300:330].reset_index(drop=True)
STUDY = pp.datasets.pbc()[["albumin", "years", "died", "sex"]][:12]


def learnt_pbc(data, event_value=None):
    return read_study(pp.Model("albumin", "years", "died", event_value), data, "raise")


def labelled(tmp_path, labels, data=PBC):
    data.to_stata(tmp_path / "study.dta", value_labels={"died": labels})
    return pp.read_table(tmp_path / "study.dta")


@pytest.mark.parametrize("event_value", [None, 1, "1", "dead"])
def test_a_labelled_event_goes_by_its_code_or_its_label(tmp_path, event_value):
    data = labelled(tmp_path, {0: "Alive", 1: "Dead"})
    schema, table, notices = learnt_pbc(data[data.age > 0], event_value)
    assert (table.event.tolist(), notices) == ((PBC.died == 1).tolist(), [])
    assert schema.event_labels() == ("Alive", "Dead")
    saved = read_schema(Entry(pack(schema), "columns"))
    words = PBC.assign(died=np.where(PBC.died, "dead", "alive"))
    for fitted, new in ((saved, PBC), (saved, words), (saved, data), (learnt_pbc(PBC)[0], data)):
        np.testing.assert_array_equal(encode(fitted, new).event, table.event)


def test_labels_that_contradict_their_codes(tmp_path):
    with pytest.raises(DataError, match="unclear which rows"):
        learnt_pbc(labelled(tmp_path, {0: "Dead", 1: "Alive"}))
    data = labelled(tmp_path, {1: "No", 2: "Yes"}, PBC.assign(died=PBC.died + 1))
    with pytest.raises(DataError, match="could mean either"):
        learnt_pbc(data, 1)
    for event_value in (None, 2, "yes"):
        np.testing.assert_array_equal(learnt_pbc(data, event_value)[1].event, PBC.died)


@settings(PROPERTY, max_examples=200)
@given(CHANGES)
def test_any_cells_of_a_study(cells):
    model = pp.Model("albumin", "years", "died", covariates=["sex"])
    with suppress(DataError, ModelError):
        _, table, notices = read_study(model, with_cells(STUDY, cells), "drop")
        assert np.isfinite(np.column_stack([table.y, table.w, table.z])).all()
        assert len(table.w) == len(STUDY) or any(notice.startswith("Dropped") for notice in notices)
