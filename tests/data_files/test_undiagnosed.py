"""A visit counts as undiagnosed only if it is known to be."""

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp

pytestmark = pytest.mark.filterwarnings("error::prescco_ppl.PresccoWarning")


def made(statuses, **options):
    """Two patients. The first has three yearly visits, and the second four."""
    table = pd.DataFrame({"id": [1] * 3 + [2] * 4, "year": [0, 1, 2, 0, 1, 2, 3], "dx": statuses})
    return pp.from_visits(table, "id", "year", "dx", **options)


@pytest.mark.parametrize(
    ("stages", "ordered"),
    [
        ([0, 0.5, 1, 2], False),
        (["CDR 0", "CDR 0.5", "CDR 1", "CDR 2"], False),
        (["normal", "mild", "moderate", "severe"], False),
        (["stage I", "stage II", "stage III", "stage IV"], False),
        (["well", "prodromal", "manifest", "advanced"], True),
    ],
)
def test_a_stage_past_the_event_is_refused_until_it_counts_as_the_event(stages, ordered):
    statuses = [stages[k] for k in (0, 1, 2, 0, 1, 3, 3)]
    statuses = pd.Categorical(statuses, stages, ordered=True) if ordered else statuses
    with pytest.raises(pp.DataError, match=rf"'dx' has '?{stages[3]}.* in rows 5 and 6.*event_value"):
        made(statuses, event_value=stages[2])
    assert made(statuses, event_value=stages[2:])["follow_up"].tolist() == [1.5, 0.5, 1.5, 0.5]
    assert made(statuses, event_value=stages[2], accept=["dx"])["had_event"].tolist() == [1, 1, 0, 0, 0, 0]


def test_a_later_stage_in_words_shows_by_its_place_in_others_records():
    courses = [["well", "ill", "bedridden"]] * 3 + [["well", "well", "bedridden"]]
    table = pd.DataFrame({"id": np.arange(12) // 3, "year": np.arange(12) % 3, "dx": np.ravel(courses)})
    with pytest.raises(pp.DataError, match="'bedridden' in row 11"):
        pp.from_visits(table, "id", "year", "dx", event_value="ill")


def test_a_later_stage_after_the_event_does_no_harm():
    assert made([0, 1, 2, 0, 0, 0, 0], event_value=1)["had_event"].tolist() == [1, 0, 0, 0, 0]


@pytest.mark.parametrize(
    "word", ["Not done", "unknown", "dead", "Deceased", "Lost to follow-up", "withdrawn"]
)
def test_a_visit_at_which_nobody_was_examined_is_refused(word):
    statuses = ["normal", "normal", "AD", "normal", "normal", "normal"]
    with pytest.raises(pp.DataError, match=f"'{word}'.* in row 6.*na_values"):
        made([*statuses, word], event_value="AD")
    with pytest.warns(pp.PresccoWarning, match="row 6"):
        assert made([*statuses, None], event_value="AD")["follow_up"].tolist() == [1.5, 0.5, 2, 1, 0]


def test_death_may_be_the_event():
    statuses = ["not dead", "not dead", "dead", *["not dead"] * 4]
    assert made(statuses, event_value="dead")["had_event"].tolist() == [1, 1, 0, 0, 0, 0]


@pytest.mark.parametrize("fault", ["fleeting", "marks the well"])
def test_a_diagnosis_that_seldom_lasts_is_refused(fault):
    patient, year = np.arange(200) // 5, np.arange(200) % 5
    ill = (year == 1 + patient % 3) if fault == "fleeting" else (year < 3) & ((patient > 1) | (year > 0))
    table = pd.DataFrame({"id": patient, "year": year, "dx": 1 * ill})
    with pytest.raises(pp.DataError, match=r"'dx' goes back to undiagnosed.*accept=\['dx'\]"):
        pp.from_visits(table, "id", "year", "dx")
    with pytest.warns(pp.PresccoWarning):
        assert pp.from_visits(table, "id", "year", "dx", accept=["dx"])["had_event"].all()


def registry(forms_are_empty):
    """Nine yearly forms for each patient, whose score is blank from some year on."""
    rng, patient, year = np.random.default_rng(0), np.arange(1800) // 9, np.arange(1800) % 9
    ill, scored = year > 7 * rng.weibull(2, 200)[patient], year <= rng.integers(1, 9, 200)[patient]
    score, ticked = np.where(scored, rng.normal(size=1800), np.nan), ill & (scored | (not forms_are_empty))
    table = pd.DataFrame({"id": patient, "year": year, "age": 60 + year, "score": score, "dx": 1 * ticked})
    return table[table.groupby("id")["dx"].cumsum() == table["dx"]]


def test_an_unticked_box_on_an_empty_form_is_no_follow_up():
    with pytest.raises(pp.DataError, match=r"'dx' says undiagnosed in rows.*blank"):
        pp.from_visits(registry(forms_are_empty=True), "id", "year", "dx")


def test_a_real_visit_without_a_measurement_is_follow_up():
    table = registry(forms_are_empty=False)
    assert len(pp.from_visits(table, "id", "year", "dx")) == (table["dx"] == 0).sum()


@pytest.mark.parametrize("event", ["dx", None])
def test_a_visit_in_2102_is_refused(event):
    table = pd.DataFrame({"id": 1, "seen": ["2010-03-01", "2011-03-05", "2102-03-02"], "dx": 0})
    with pytest.raises(pp.DataError, match="'seen' has '2102-03-02' in row 2"):
        pp.from_visits(table, "id", "seen", event)


def test_dates_that_were_all_shifted_into_the_future_are_read():
    table = pd.DataFrame({"id": [1, 1, 2], "seen": ["2150-03-01", "2154-03-01", "2171-06-09"]})
    np.testing.assert_allclose(pp.from_visits(table, "id", "seen")["since_entry"], [0, 4, 0])
