"""From a registry's row for each visit to a model's columns."""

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
    assert "1 of the 5 patients ('d')" in left
    assert "reversed for 1 of the 5 patients ('e')" in reversed_
    assert "row 13" in blank
    assert found.loc[8:, ADDED].to_numpy().tolist() == [[0, 2, 1]]


def test_a_clinics_own_patients_need_no_diagnosis(recwarn):
    assert made(EXPORT[4:])["had_event"].tolist() == [0] * 4
    assert not recwarn
    with pytest.warns(pp.PresccoWarning, match="No row has event_value 'AD'"):
        made(EXPORT[4:].assign(ill="MCI"), event_value="AD")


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
def test_dates_that_became_numbers_are_named(name):
    table = pd.DataFrame({"id": 1, name: [36978, 37160, 37343], "ill": [0, 0, 1]})
    with pytest.warns(pp.PresccoWarning, match=f"'{name}' holds plain numbers"):
        assert pp.from_visits(table, "id", name, "ill")["since_entry"].tolist() == [0, 182]


@pytest.mark.parametrize(("name", "first"), [("age_in_days", 20_000), ("seen", 0)])
def test_times_that_are_plainly_no_dates_get_no_warning(name, first):
    table = pd.DataFrame({"id": 1, name: first + np.array([0, 182, 3650]), "ill": [0, 0, 1]})
    with warnings.catch_warnings(action="error"):
        assert pp.from_visits(table, "id", name, "ill")["since_entry"].tolist() == [0, 182]
