"""Values and rows that are not what they seem."""

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp
from tests.data_files.studies import assert_passes, model, refusal

PBC = pp.datasets.pbc().assign(weight=lambda d: 1 + d.id % 3 / 2, entered=lambda d: d.years / 3)
DESIGN = {"weights": "weight", "entry": "entered"}

pytestmark = pytest.mark.filterwarnings("error")


def spoilt(column, value, rows=(3, 50, 200), data=PBC):
    return data.assign(**{column: data[column].mask(data.index.isin(rows), value)})


def test_the_clean_study_passes(pbc_fit):
    covariates = ["age", "sex", "bili", "protime", "platelet", "stage"]
    assert_passes(PBC.dropna(), time="time", event="status", event_value=2, covariates=covariates, **DESIGN)
    for start in range(0, 418, 41):
        assert pbc_fit.predict(PBC[start : start + start % 20 + 1])["atypical"].notna().all()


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

    assert_passes(data(650, [3]), covariates=["x"])
    assert "has 993" in refusal("x", data(650, [3, 50]), covariates=["x"])
    assert "has 993" in refusal("x", data(300, [3]), covariates=["x"])


def test_a_model_accepts_one_column_at_a_time_and_keeps_its_values():
    data = spoilt("age", 99, data=spoilt("albumin", 9))
    with pytest.raises(pp.DataError, match=r"accept=\['age'\]"):
        pp.fit(model(accept=["albumin"]), data)
    with pytest.warns(pp.PresccoWarning, match="guard"):
        fit = pp.fit(model(accept=["albumin", "AGE"]), data)
    assert fit.n == len(data)
    assert fit.predict(data)["atypical"][[3, 50, 200]].all()
    with pytest.raises(pp.ModelError, match="'agee'"):
        pp.fit(model(accept=["albumin", "agee"]), data)


def test_one_refusal_shows_every_doubt_that_accepting_would_end():
    data = spoilt("years", -0.5, [1], spoilt("years", 999, [2], spoilt("albumin", 99)))
    data = pd.concat([data, data[300:]], ignore_index=True).drop(columns="id")
    with pytest.raises(pp.DataError, match=r"accept=\['albumin', 'years'\]") as caught:
        pp.fit(model(), data)
    for doubt in ("'albumin' has 99", "repeat an earlier row", "'years' has 999", "'years' is negative"):
        assert doubt in str(caught.value)


def test_accept_is_not_offered_before_every_check_has_run():
    with pytest.raises(pp.DataError, match=r"(?s)'years' is blank.*'age' is constant") as caught:
        pp.fit(model(), PBC.assign(age=50, years=PBC.years.mask((PBC.died == 0) & (PBC.id % 2 == 0))))
    assert "accept" not in str(caught.value)


def test_a_value_that_was_filled_in_is_named():
    with pytest.warns(pp.PresccoWarning, match=r"'albumin' is exactly 3.501 in 20%"):
        pp.fit(model(), spoilt("albumin", 3.501, range(0, 418, 5)))


def test_a_zero_on_a_test_with_a_ceiling_is_real():
    score = 30 - np.random.default_rng(0).negative_binomial(3, 0.5, len(PBC)).clip(max=14)
    assert_passes(spoilt("mmse", 0, [3], PBC.assign(mmse=score)), outcome="mmse")
    assert "has 88" in refusal("mmse", spoilt("mmse", 88, [3], PBC.assign(mmse=score)), outcome="mmse")


def test_stated_limits_vouch_for_the_values_within_them():
    assert_passes(spoilt("albumin", 0), outcome_limits=(0, None))
    assert_passes(spoilt("albumin", 9), outcome_limits=(0, 10))
    assert "has 99" in refusal("albumin", spoilt("albumin", 99), outcome_limits=(0, None))


@pytest.mark.parametrize(
    "values", [range(10), range(-9, 10), range(1, 100), (-1, 1), (0, 1, 2), (0, 50, 100)]
)
def test_scales_that_run_through_codes_are_left_alone(values):
    assert_passes(PBC.assign(x=np.resize(values, 418)), covariates=["x"])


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
    assert_passes(PBC.assign(died=np.resize(values, 418)), event_value=values[0])


THRICE = pd.concat([PBC] * 3, ignore_index=True)


@pytest.mark.parametrize("name", ["id", "record_id", "USUBJID", "PatientNo", "mouse_id"])
def test_repeated_patients(name):
    data = THRICE.rename(columns={"id": name}).assign(albumin=lambda d: d.albumin + d.index / 1e4)
    assert f"cluster={name!r}" in refusal(name, data)
    assert_passes(data, cluster=name)


def test_copied_rows_without_an_identifier():
    assert "rows 418, 419, 420 and 833 more" in refusal("albumin", THRICE.drop(columns="id"))
    coarse = PBC.assign(albumin=PBC.albumin.round(), years=PBC.years.round())
    assert_passes(coarse, covariates=["sex"])


def test_sites_are_not_patients():
    assert_passes(PBC.drop(columns="id").assign(site_id=PBC.id % 90, lab_id=PBC.id % 12))
    assert_passes(PBC.assign(id=PBC.id // 4, centre=PBC.id % 4))


def test_a_row_of_sums_in_a_frame():
    total = PBC.sum(numeric_only=True).to_frame("total").T.assign(sex="f")
    with pytest.raises(pp.DataError, match="Row total holds the sums"):
        pp.fit(model(event_value=1), pd.concat([PBC, total]))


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
    assert "as few as 1.8 independent" in refusal("id", data, cluster="id")  # 30² / (20² + 10²)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (PBC.assign(id=PBC.id + 1e17), "too long"),
        (PBC.assign(id=1), "'id' is constant"),
        (spoilt("id", np.nan), "missing: column 'id' in rows 3"),
        (spoilt("weight", -1), "negative in rows 3"),
        (spoilt("entered", 50), "at or after the exit.*rows 3"),
    ],
)
def test_bad_designs(data, message):
    with pytest.raises(pp.DataError, match=message):
        pp.fit(model(cluster="id", **DESIGN), data)


def test_a_prediction_needs_no_column_of_the_design():
    fit = pp.fit(
        model(cluster="id", weights="weight", entry="entered"), data := PBC.assign(entered=PBC.years / 50)
    )
    bare, expected = data.drop(columns=["id", "weight", "entered"]), fit.predict(data)
    for entered in ({}, {"entered": np.nan}, {"entered": "?!"}, {"entered": PBC.years}):
        pd.testing.assert_frame_equal(fit.predict(bare.assign(**entered)), expected)
    inside = ~expected["atypical"].to_numpy(bool)
    assert fit.coverage(bare).rate == pytest.approx(inside.mean())
    assert fit.coverage(data).rate == pytest.approx(np.average(inside, weights=data.weight))
    with pytest.raises(pp.DataError, match="missing: column 'weight'"):
        fit.coverage(spoilt("weight", np.nan, data=data))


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
    assert_passes(PBC.assign(region=region), covariates=["region"])


@pytest.mark.parametrize("form", ["${:,}", "{} mg", "EUR {}", "{}%"])
def test_amounts_read_as_levels_are_named(form):
    data = PBC.assign(dose=[form.format(1000 * (1 + k % 5)) for k in PBC.index])
    assert "5 levels" in refusal("dose", data, covariates=["dose"])
    assert_passes(data.astype({"dose": "category"}), covariates=["dose"])
