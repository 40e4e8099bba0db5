"""Censored patients who are dropped, or counted as events."""

import re

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp
from tests.data_files.studies import assert_passes, model, refusal

PBC = pp.datasets.pbc()[["albumin", "years", "died", "age", "sex"]]
CENSORED, EVERY_TENTH = PBC["died"] == 0, PBC.index % 10 == 0

pytestmark = pytest.mark.filterwarnings("error")


def blank(column, rows, data=PBC):
    return data.assign(**{column: data[column].mask(rows)})


@pytest.mark.parametrize("missing", ["raise", "drop"])
@pytest.mark.parametrize("codes", [(0, 1), ("alive", "dead")])
def test_a_time_that_only_events_have_is_refused(missing, codes):
    data = blank("years", CENSORED).assign(died=np.array(codes)[PBC["died"]])
    with pytest.raises(
        pp.DataError, match=r"'years' is blank .*100% of the rows with died.*last contact"
    ) as caught:
        pp.fit(model(event_value=codes[1]), data, missing=missing)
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
        pp.fit(model(), blank(column, rows))
    with pytest.warns(pp.PresccoWarning) as caught:
        pp.fit(model(), blank(column, rows), missing="drop")
    assert re.search(words, str(caught[0].message))


@pytest.mark.parametrize("missing", ["raise", "drop"])
@pytest.mark.parametrize(("column", "rows"), [("died", CENSORED), ("years", CENSORED & ~EVERY_TENTH)])
def test_blank_follow_up_that_goes_with_censoring_is_refused(column, rows, missing):
    with pytest.raises(pp.DataError, match=rf"'{column}' is blank in rows .*censored.*accept"):
        pp.fit(model(), blank(column, rows), missing=missing)
    assert_passes(blank(column, rows), "drop", accept=[column])


@pytest.mark.parametrize(
    ("data", "weights", "count"),
    [
        (blank("age", PBC["years"] > 8), None, (PBC["years"] > 8).sum()),
        (PBC.assign(weight=1.0 * ~EVERY_TENTH), "weight", 42),
    ],
)
def test_a_notice_keeps_all_but_its_rows_in_a_shared_file(data, weights, count, tmp_path):
    with pytest.warns(pp.PresccoWarning):
        fit = pp.fit(model(weights=weights), data.rename(index="MRN{}".format), missing="drop")
    fit.save(tmp_path / "fit.json")
    notice, shared = fit.notices[0], pp.load(tmp_path / "fit.json").notices[0]
    assert "MRN" in notice
    assert "MRN" not in shared
    assert f"{count} of 418" in shared
    assert shared == notice[: notice.rindex(". ") + 1]


@pytest.mark.parametrize("seed", range(20))
def test_rows_that_are_blank_at_random_are_not_called_different(seed):
    with pytest.raises(pp.DataError, match='missing="drop"') as caught:
        pp.fit(model(), blank("age", np.random.default_rng(seed).random(len(PBC)) < 0.3))
    assert "may not suit" not in str(caught.value)


@pytest.mark.parametrize(("name", "reasons"), [("CNSR", 1), ("OS_CNSR", 3)])
def test_cdiscs_flag_has_zero_for_the_event(name, reasons, pbc_fit):
    data = PBC.assign(**{name: CENSORED * (1 + PBC.index % reasons)})
    with pytest.warns(pp.PresccoWarning, match="CDISC"):
        assert pp.fit(model(event=name, horizon=10), data).zeta == pytest.approx(pbc_fit.zeta)


@pytest.mark.parametrize("name", ["censored", "isCensored", "cens", "alive", "event_free"])
def test_a_name_that_suggests_censoring_is_refused_until_the_value_is_given(name):
    data = PBC.rename(columns={"died": name})
    assert "event_value" in refusal(name, data, event=name)
    assert_passes(data, event=name, event_value=1)


def test_events_piled_at_the_end_of_the_study_are_refused():
    ended = PBC.assign(years=PBC["years"].clip(upper=8), died=PBC["died"] * (PBC["years"] < 8))
    assert_passes(ended)
    assert "longest follow-up" in refusal("died", ended.assign(died=1 - ended["died"]))


@pytest.mark.parametrize("name", ["CNSR", "cnsr", "CNSR1"])
def test_a_long_export_gets_the_same_reading(name):
    export = pd.DataFrame({"id": [1, 1, 2, 2], "year": [0, 2, 0, 3], name: [1, 0, 1, 1]})
    with pytest.warns(pp.PresccoWarning, match="CDISC"):
        visits = pp.from_visits(export, patient="id", time="year", event=name)
    assert visits["had_event"].tolist() == [1, 0, 0]
    assert visits.equals(pp.from_visits(export, patient="id", time="year", event=name, event_value=0))
