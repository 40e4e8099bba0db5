"""Values and rows that are not what they seem."""

import numpy as np
import pandas as pd
import pytest

from prescco_ppl import DataError, Model, ModelError, datasets
from prescco_ppl._data.encoding import encode
from prescco_ppl._data.schema import learn
from prescco_ppl._study.study import read_study

PBC = datasets.pbc().assign(weight=lambda d: 1 + d.id % 3 / 2, entered=lambda d: d.years / 3)
DESIGN = {"weights": "weight", "entry": "entered"}

pytestmark = pytest.mark.filterwarnings("error")


def learnt(data, **options):
    columns = {"outcome": "albumin", "time": "years", "event": "died", "event_value": None}
    return learn(data, **columns | {"covariates": ["age", "sex"]} | options)


def refusal(column, data, **options):
    """The message that refuses a table, which must pass in silence once the column is accepted."""
    with pytest.raises(DataError, match=rf"accept=\['{column}'\]") as caught:
        learnt(data, **options)
    _, table, notices = learnt(data, accept=[column], **options)
    assert (len(table.w), notices) == (len(data), [])
    return str(caught.value)


def spoilt(column, value, rows=(3, 50, 200), data=PBC):
    return data.assign(**{column: data[column].mask(data.index.isin(rows), value)})


def test_the_clean_study_has_no_notice():
    covariates = ["age", "sex", "bili", "protime", "platelet", "stage"]
    options = {"time": "time", "event": "status", "event_value": 2, "covariates": covariates}
    assert learnt(PBC.dropna(), **options, **DESIGN)[2] == []
    schema = learnt(PBC)[0]
    for start in range(0, 418, 7):
        encode(schema, PBC[start : start + start % 20 + 1])


@pytest.mark.parametrize(
    ("column", "value"),
    [
        *(("albumin", code) for code in (9998, 999, 99, 9, 0, -1, -9, -99, -999, 888, 9999.9, 99.99, 350)),
        *(("age", code) for code in (99, 999, -1)),
        *(("bili", code) for code in (99, -1, -9)),
        *(("years", code) for code in (99, -9)),
        ("platelet", 999),
        ("stage", 9),
        ("weight", 999),
        ("entered", -99),
    ],
)
def test_a_missing_code_is_named(column, value):
    data = spoilt(column, value).dropna()
    if value < 0 and column == "years":
        data["entered"] -= 20
    notice = refusal(column, data, covariates=["age", "bili", "platelet", "stage"], **DESIGN)
    assert f"{column!r} has {value} in rows 3, 50 and 200" in notice
    assert "na_values" in notice


def test_several_codes_a_single_one_and_a_pile_among_real_values():
    data = spoilt("albumin", -999, [1], spoilt("albumin", 9998, [2], spoilt("albumin", 9999, range(9, 300))))
    assert "has -999, 9998 and 9999 in rows 1, 2, 9" in refusal("albumin", data)
    assert "has 999 in row 7," in refusal("age", spoilt("age", 999, [7]))
    assert "has 999 in" in refusal("time", spoilt("time", 999, range(20)), time="time")
    assert "has 9 in" in refusal("x", spoilt("x", 9, data=PBC.assign(x=PBC.id % 2)), covariates=["x"])
    assert "has 9999.9" in refusal("albumin", spoilt("albumin", 9999.9).astype({"albumin": "float32"}))


def test_a_seldom_used_code_must_repeat_or_lie_far_out():
    def data(top, rows):
        return spoilt("x", 993, rows, PBC.assign(x=np.linspace(100, top, 418).round()))

    assert learnt(data(650, [3]), covariates=["x"])[2] == []
    assert "has 993" in refusal("x", data(650, [3, 50]), covariates=["x"])
    assert "has 993" in refusal("x", data(300, [3]), covariates=["x"])


def test_a_model_accepts_one_column_at_a_time_and_keeps_its_values():
    def read(*accept):
        model = Model("albumin", "years", "died", covariates=["age"], accept=accept)
        return read_study(model, spoilt("age", 888, data=spoilt("albumin", 99)), "raise")[1]

    with pytest.raises(DataError, match="'age' has 888"):
        read("albumin")
    table = read("albumin", "AGE")
    assert (table.y[3], table.z[3, 0]) == (99, 888)
    with pytest.raises(ModelError, match="'agee'"):
        read("albumin", "agee")


def test_a_zero_on_a_test_with_a_ceiling_is_real():
    score = 30 - np.random.default_rng(0).negative_binomial(3, 0.5, len(PBC)).clip(max=14)
    assert learnt(spoilt("mmse", 0, [3], PBC.assign(mmse=score)), outcome="mmse")[2] == []
    assert "has 88" in refusal("mmse", spoilt("mmse", 88, [3], PBC.assign(mmse=score)), outcome="mmse")


def test_stated_limits_vouch_for_the_values_within_them():
    def read(value, limits):
        model = Model("albumin", "years", "died", outcome_limits=limits)
        return read_study(model, spoilt("albumin", value), "raise")[1].y[3]

    assert [read(0, (0, None)), read(9, (0, 10))] == [0, 9]
    with pytest.raises(DataError, match="has 99"):
        read(99, (0, None))


@pytest.mark.parametrize(
    "values", [range(10), range(-9, 10), range(1, 100), (-1, 1), (0, 1, 2), (0, 50, 100)]
)
def test_scales_that_run_through_codes_are_left_alone(values):
    assert learnt(PBC.assign(x=np.resize(values, 418)), covariates=["x"])[2] == []


WORDS = PBC.assign(died=PBC.status.map({0: "alive", 1: "transplant", 2: "dead"}))


@pytest.mark.parametrize(
    "slip",
    ["Dead.", "ｄｅａｄ", "<b>dead</b>", "daed", "D", "died", "dead (cardiac)", "unknown", "Not recorded"],
)
def test_a_slip_in_the_event_column(slip):
    notice = refusal("died", spoilt("died", slip, data=WORDS), event_value="dead")
    assert "'transplant'" in notice
    assert f"But {slip!r}, in rows 3, 50 and 200" in notice


@pytest.mark.parametrize("code", [9998, 9, -1, 99])
def test_a_missing_code_in_the_event_column(code):
    notice = refusal("died", spoilt("died", code), event_value=1)
    assert f"But {code}, in rows 3, 50 and 200" in notice


@pytest.mark.parametrize(
    "values",
    [
        ("dead", "not dead"),
        ("event", "no event"),
        ("uncensored", "censored"),
        ("relapse", "relapse-free"),
        ("type 1", "type 2"),
        ("dead - cancer", "dead - other", "alive"),
        (1, 0, 2, 3, 4, 5, 6, 7, 8, 9),
        (1, -1),
    ],
)
def test_other_statuses_are_no_slips(values):
    assert learnt(PBC.assign(died=np.resize(values, 418)), event_value=values[0])[2] == []


THRICE = pd.concat([PBC] * 3, ignore_index=True)


@pytest.mark.parametrize("name", ["id", "record_id", "USUBJID", "PatientNo", "mouse_id"])
def test_repeated_patients(name):
    data = THRICE.rename(columns={"id": name}).assign(albumin=lambda d: d.albumin + d.index / 1e4)
    assert f"cluster={name!r}" in refusal(name, data)
    assert learnt(data, cluster=name)[2] == []


def test_copied_rows_without_an_identifier():
    assert "rows 418, 419, 420 and 833 more" in refusal("albumin", THRICE.drop(columns="id"))
    coarse = PBC.assign(albumin=PBC.albumin.round(), years=PBC.years.round())
    assert learnt(coarse, covariates=["sex"])[2] == []


def test_sites_are_not_patients():
    assert learnt(PBC.drop(columns="id").assign(site_id=PBC.id % 90, lab_id=PBC.id % 12))[2] == []
    assert learnt(PBC.assign(id=PBC.id // 4, centre=PBC.id % 4))[2] == []


def test_a_row_of_sums_in_a_frame():
    total = PBC.sum(numeric_only=True).to_frame("total").T.assign(sex="f")
    with pytest.raises(DataError, match="Row total holds the sums"):
        learnt(pd.concat([PBC, total]), event_value=1)


LONG = 10**17


@pytest.mark.parametrize(
    "labels",
    [
        np.array([LONG, LONG + 1, LONG]),
        np.array([LONG, LONG + 1, LONG], object),
        pd.Categorical([LONG, LONG + 1, LONG]),
        [str(LONG), str(LONG + 1), f" {LONG}"],
        ["3.1", "3.10", "3.1"],
        ["1e2", "100", "1E2"],
        np.array([7, "8", 7.0], object),
    ],
)
def test_clusters_are_never_merged_by_rounding(labels):
    data = PBC[:30].assign(id=pd.Series(labels).iloc[[0, 1, 2] * 10].array)
    assert learnt(data, cluster="id")[1].cluster.tolist() == [0, 1, 0] * 10


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (PBC.assign(id=PBC.id + 1e17), "too long"),
        (PBC.assign(id=1), "same in every row"),
        (spoilt("id", np.nan), "missing: column 'id' in rows 3"),
        (spoilt("weight", -1), "negative in rows 3"),
        (spoilt("entered", 50), "at or after the exit.*rows 3"),
    ],
)
def test_bad_designs(data, message):
    with pytest.raises(DataError, match=message):
        learnt(data, cluster="id", **DESIGN)


def test_a_prediction_needs_no_column_of_the_design():
    schema, table, _ = learnt(PBC, cluster="id", **DESIGN)
    bare = PBC.drop(columns=["id", "weight", "entered"])
    for entered in ({}, {"entered": np.nan}, {"entered": "?!"}, {"entered": PBC.years}):
        for outcome in ("optional", "required"):
            new = encode(schema, bare.assign(**entered), outcome=outcome)
            np.testing.assert_array_equal(new.w, table.w)
            assert new.entry is new.weight is new.cluster is None
    judged = encode(schema, PBC, outcome="required")
    for name in ("cluster", "weight", "entry"):
        np.testing.assert_array_equal(getattr(judged, name), getattr(table, name))
    with pytest.raises(DataError, match="missing: column 'weight'"):
        encode(schema, spoilt("weight", np.nan), outcome="required")


def test_a_design_column_may_be_a_covariate_with_gaps():
    schema = learnt(PBC, covariates=["age", "entered"], entry="entered")[0]
    assert encode(schema, spoilt("entered", np.nan), missing="keep").unserved.sum() == 3


@pytest.mark.parametrize("code", [88, 95, 96, 97, 98, -4, -4.4, 9996, 9999])
def test_a_registrys_reasons_are_named(code):
    score = PBC.assign(score=np.random.default_rng(0).binomial(30, 0.8, len(PBC)) * 1.0)
    notice = refusal("score", spoilt("score", code, data=score), outcome="score")
    assert f"'score' has {code}" in notice


@pytest.mark.parametrize("word", ["NASK", "ASKU", "UNK", "NI", "navu"])
def test_a_reason_in_letters_is_named(word):
    notice = refusal("sex", spoilt("sex", word))
    assert f"'sex' has '{word}'" in notice


def test_an_abbreviation_among_abbreviations_is_a_level():
    region = np.array(["ENG", "SCO", "WAL", "NI"])[PBC.index % 4]
    assert learnt(PBC.assign(region=region), covariates=["region"])[2] == []


@pytest.mark.parametrize("form", ["${:,}", "{} mg", "EUR {}", "{}%"])
def test_amounts_read_as_levels_are_named(form):
    data = PBC.assign(dose=[form.format(1000 * (1 + k % 5)) for k in PBC.index])
    assert "5 levels" in refusal("dose", data, covariates=["dose"])
    assert learnt(data.astype({"dose": "category"}), covariates=["dose"])[2] == []
