"""From a registry's row for each visit to a model's columns."""

import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

import prescco_ppl as pp

ADDED = ["since_entry", "follow_up", "had_event"]
EXPORT = pd.DataFrame(
    {
        "id": ["a"] * 4 + ["b"] * 3 + ["c"],
        "day": [10, 110, 310, 400, 0, 50, 80, 7],
        "ill": [0, 0, 1, 1, 0, None, 0, 0],
        "sex": ["f", None, "", None, "m", None, None, None],
    }
)
TRIAL = EXPORT.assign(ill=[1] * 4 + [0] * 4, ended=[450] * 4 + [120] * 3 + [30])


def as_dates(days):
    return pd.Timestamp("2001-12-20") + pd.to_timedelta(days, "D")


def made(table=EXPORT, **options):
    return pp.from_visits(table, **{"patient": "id", "time": "day", "event": "ill"} | options)


@pytest.mark.parametrize(("onset", "end"), [("midpoint", 210), ("first", 310)])
def test_the_visits_before_a_diagnosis_get_their_times(onset, end):
    expected = [[0, end - 10, 1], [100, end - 110, 1], [0, 80, 0], [50, 30, 0], [80, 0, 0], [0, 0, 0]]
    found = made(onset=onset)
    assert (found[ADDED].to_numpy().tolist(), list(found.index)) == (expected, [0, 1, 4, 5, 6, 7])
    pd.testing.assert_frame_equal(found.drop(columns=ADDED), EXPORT.loc[found.index])
    assert made(pl.DataFrame(EXPORT.drop(columns="sex").to_dict("list")), onset=onset)[ADDED].equals(
        found[ADDED]
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_order_of_the_rows_does_not_matter(seed):
    found = made(EXPORT.sample(frac=1, random_state=seed), fill="sex").sort_index()
    pd.testing.assert_frame_equal(found, made(fill=["sex"]))
    assert found["sex"].fillna("blank").tolist() == ["f", "f", "m", "m", "m", "blank"]


@pytest.mark.parametrize("form", [None, "%Y-%m-%d", "%d/%m/%Y", "%d%b%Y", "%Y%m%d"])
def test_dates_give_years(form):
    dates = pd.Timestamp("2019-12-20") + pd.to_timedelta(EXPORT["day"], "D")
    dates = dates if form is None else dates.dt.strftime(form)
    found = made(EXPORT.assign(day=dates.astype(int) if form == "%Y%m%d" else dates))
    np.testing.assert_allclose(found[ADDED[:2]] * 365.25, made()[ADDED[:2]], atol=1e-8)


def test_what_is_left_out_or_reversed_is_named():
    more = {"id": ["d", "d", "e", "e", "e", "c"], "day": [0, 9, 0, 4, 8, 20], "ill": [1, 1, 0, 1, 0, None]}
    with pytest.warns(pp.PresccoWarning) as caught:
        found = made(pd.concat([EXPORT, pd.DataFrame(more)], ignore_index=True))
    left, reversed_, blank = (str(warning.message) for warning in caught)
    assert re.search("1 of the 5 patients.*rows 8 and 9", left)
    assert re.search("reversed.*1 of the 5 patients.*row 12", reversed_)
    assert "row 13" in blank
    assert found.loc[8:, ADDED].to_numpy().tolist() == [[0, 2, 1]]


def test_a_clinics_own_patients_need_no_diagnosis(recwarn):
    assert made(EXPORT[4:])["had_event"].tolist() == [0] * 4
    assert not recwarn
    with pytest.raises(pp.DataError, match="No row has event_value 'AD'"):
        made(EXPORT[4:].assign(ill="MCI"), event_value="AD")
    assert not made(EXPORT[4:].assign(ill="MCI"), event_value="AD", accept=["ill"])["had_event"].any()


@pytest.mark.parametrize("dated", [False, True])
def test_new_patients_keep_every_row_and_gain_only_the_time_since_entry(dated):
    table = EXPORT.assign(day=as_dates(EXPORT["day"]).dt.strftime("%d/%m/%Y")) if dated else EXPORT
    found = pp.from_visits(table[::-1], "id", "day")
    pd.testing.assert_frame_equal(found.drop(columns="since_entry"), table[::-1])
    days = found["since_entry"][::-1] * (365.25 if dated else 1)
    np.testing.assert_allclose(days, [0, 100, 300, 390, 0, 50, 80, 0], atol=1e-8)


def test_an_empty_table_and_an_end_with_no_status_are_refused():
    with pytest.raises(pp.DataError, match="no rows"):
        pp.from_visits(EXPORT[:0], "id", "day")
    with pytest.raises(pp.ModelError, match="event_time"):
        pp.from_visits(TRIAL, "id", "day", event_time="ended")


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("once", [False, True])
def test_a_final_status_with_its_time_gives_the_follow_up_from_each_visit(dated, once):
    visits = pp.datasets.pbcseq()
    table = visits[["id", "day", "futime", "died"]].copy()
    if dated:
        table[["day", "futime"]] = table[["day", "futime"]].add(table["id"], axis=0).apply(as_dates)
    if once:
        table[["futime", "died"]] = table[["futime", "died"]].mask(table["id"].duplicated(), axis=0)
    found = pp.from_visits(table, "id", "day", "died", event_time="futime")
    unit = 365.25 if dated else 1
    expected = [visits["day"] / unit, (visits["futime"] - visits["day"]) / unit, visits["died"]]
    np.testing.assert_allclose(found[ADDED].T, expected, atol=1e-8)


def test_visits_from_the_event_onward_are_left_out():
    with pytest.warns(pp.PresccoWarning, match="rows 2 and 3"):
        found = made(TRIAL.assign(ended=[310] * 4 + [80] * 3 + [7]), event_time="ended")
    assert found["follow_up"].to_dict() == {0: 300, 1: 200, 4: 80, 5: 30, 6: 0, 7: 0}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"ended": TRIAL["ended"] - TRIAL["day"]}, "'ended' differs.*rows 0"),
        ({"ill": EXPORT["ill"]}, "'ill' differs.*rows 0"),
        ({"ended": TRIAL["ended"].mask(TRIAL["id"] == "b")}, "'ended' is blank.*rows 4"),
        ({"ended": as_dates(TRIAL["ended"])}, "'ended' holds dates.*'day'"),
        ({"ended": TRIAL["ended"] / 365.25}, "'ended'.*one unit"),
        ({"day": TRIAL["day"] / 365.25}, "'ended'.*one unit"),
    ],
)
def test_an_end_that_does_not_fit_the_visits_is_refused(change, words):
    with pytest.raises(pp.DataError, match=words):
        made(TRIAL.assign(**change), event_time="ended")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"id": [None, *"aaabbbc"]}, "'id' is blank in row 0"),
        ({"day": [*range(7), None]}, "'day' is blank in row 7"),
        ({"day": [*range(7), "soon"]}, "soon"),
        ({"ill": [0, 0, 2, 2, 0, 0, 0, 0]}, "event_value"),
        ({"ill": 1}, "No visit"),
        ({"Follow_Up": 1}, "already has"),
    ],
    ids=str,
)
def test_bad_tables_are_refused(change, words):
    with pytest.raises(pp.DataError, match=words):
        made(EXPORT.assign(**change))


@pytest.mark.parametrize("name", ["visit_date", "seen"])
def test_dates_that_became_numbers_are_refused(name):
    table = pd.DataFrame({"id": 1, name: [36978, 37160, 37343], "ill": [0, 0, 1]})
    with pytest.raises(pp.DataError, match=f"'{name}' holds plain numbers"):
        pp.from_visits(table, "id", name, "ill")
    assert pp.from_visits(table, "id", name, "ill", accept=[name])["since_entry"].tolist() == [0, 182]


@pytest.mark.parametrize(("name", "first"), [("age_in_days", 20_000), ("seen", 0)])
def test_times_that_are_plainly_no_dates_get_no_warning(name, first):
    table = pd.DataFrame({"id": 1, name: first + np.array([0, 182, 3650]), "ill": [0, 0, 1]})
    with warnings.catch_warnings(action="error"):
        assert pp.from_visits(table, "id", name, "ill")["since_entry"].tolist() == [0, 182]
