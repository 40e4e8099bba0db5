"""Censored patients who are dropped, or counted as events."""

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp
from prescco_ppl._data.schema import learn
from prescco_ppl._files.messages import shareable

PBC = pp.datasets.pbc()[["albumin", "years", "died", "age", "sex"]]
CENSORED, EVERY_TENTH = PBC["died"] == 0, PBC.index % 10 == 0

pytestmark = pytest.mark.filterwarnings("error")


def learnt(data, **options):
    columns = {"outcome": "albumin", "time": "years", "event": "died", "event_value": None}
    return learn(data, **columns | {"covariates": ["age", "sex"]} | options)


def blank(column, rows, data=PBC):
    return data.assign(**{column: data[column].mask(rows)})


@pytest.mark.parametrize("missing", ["raise", "drop"])
@pytest.mark.parametrize("codes", [(0, 1), ("alive", "dead")])
def test_a_time_that_only_events_have_is_refused(missing, codes):
    data = blank("years", CENSORED).assign(died=np.array(codes)[PBC["died"]])
    with pytest.raises(pp.DataError, match=r"'years' is blank wherever 'died'.*last contact") as caught:
        learnt(data, missing=missing, event_value=codes[1])
    assert 'missing="drop"' not in str(caught.value)


@pytest.mark.parametrize(
    ("column", "rows", "words"),
    [
        ("age", CENSORED & (PBC.index % 2 == 0), r"5\d% of the rows with died = 0, and 0% of the others"),
        ("sex", ~CENSORED & (PBC.index % 3 > 0), r"6\d% of the rows with died = 1"),
        ("age", PBC["years"] > 8, "higher values of 'years'"),
        ("age", PBC["albumin"] < 3.2, "lower values of 'albumin'"),
    ],
)
def test_dropping_rows_unlike_the_rest_is_named_before_and_after(column, rows, words):
    with pytest.raises(pp.DataError, match=words):
        learnt(blank(column, rows))
    assert pd.Series(learnt(blank(column, rows), missing="drop")[2]).str.contains(words).any()


@pytest.mark.parametrize("missing", ["raise", "drop"])
@pytest.mark.parametrize(("column", "rows"), [("died", CENSORED), ("years", CENSORED & ~EVERY_TENTH)])
def test_blank_follow_up_that_goes_with_censoring_is_refused(column, rows, missing):
    with pytest.raises(pp.DataError, match=rf"'{column}' is blank in rows .*censored.*accept"):
        learnt(blank(column, rows), missing=missing)
    assert len(learnt(blank(column, rows), missing="drop", accept=[column])[1].w) == (~rows).sum()


@pytest.mark.parametrize(
    ("data", "options", "count"),
    [
        (blank("age", PBC["years"] > 8), {"missing": "drop"}, (PBC["years"] > 8).sum()),
        (blank("age", EVERY_TENTH), {"missing": "drop"}, 42),
        (PBC.assign(weight=1.0 * ~EVERY_TENTH), {"weights": "weight"}, 42),
    ],
)
def test_a_notice_keeps_all_but_its_rows_in_a_shared_file(data, options, count):
    (notice,) = learnt(data.rename(index="MRN{}".format), **options)[2]
    shared = shareable(notice)
    assert "MRN" in notice
    assert "MRN" not in shared
    assert f"{count} of 418" in shared
    assert shared == notice[: notice.rindex(". ") + 1]


@pytest.mark.parametrize("seed", range(20))
def test_rows_dropped_at_random_are_only_counted(seed):
    rows = np.random.default_rng(seed).random(len(PBC)) < 0.3
    (notice,) = learnt(blank("age", rows), missing="drop")[2]
    assert notice.startswith(f"Dropped {rows.sum()} of 418")
    assert "may not suit" not in notice


@pytest.mark.parametrize("name", ["CNSR", "cnsr", "OS_CNSR", "CNSR1"])
@pytest.mark.parametrize("reasons", [1, 3])
def test_cdiscs_flag_has_zero_for_the_event(name, reasons):
    data = PBC.assign(**{name: CENSORED * (1 + PBC.index % reasons)})
    _, table, notices = learnt(data, event=name)
    np.testing.assert_array_equal(table.event, ~CENSORED)
    assert "CDISC" in notices[0]
    assert learnt(data, event=name, event_value=0)[2] == []


@pytest.mark.parametrize("name", ["censored", "isCensored", "cens", "alive", "event_free"])
def test_a_name_that_suggests_censoring_is_refused_until_the_value_is_given(name):
    data = PBC.rename(columns={"died": name})
    with pytest.raises(pp.DataError, match=f"'{name}'.*event_value"):
        learnt(data, event=name)
    for answer in ({"event_value": 1}, {"accept": [name]}):
        _, table, notices = learnt(data, event=name, **answer)
        np.testing.assert_array_equal(table.event, ~CENSORED)
        assert notices == []


def test_events_piled_at_the_end_of_the_study_are_refused():
    ended = PBC.assign(years=PBC["years"].clip(upper=8), died=PBC["died"] * (PBC["years"] < 8))
    assert learnt(ended)[2] == []
    with pytest.raises(pp.DataError, match=r"'died'.*longest follow-up"):
        learnt(ended.assign(died=1 - ended["died"]))


def test_a_long_export_gets_the_same_reading():
    export = pd.DataFrame({"id": [1, 1, 2, 2], "year": [0, 2, 0, 3], "CNSR": [1, 0, 1, 1]})
    with pytest.warns(pp.PresccoWarning, match="CDISC"):
        visits = pp.from_visits(export, patient="id", time="year", event="CNSR")
    assert visits["had_event"].tolist() == [1, 0, 0]
