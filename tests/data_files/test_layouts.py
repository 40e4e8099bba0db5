"""Tables of visits that are laid out otherwise than the models take them."""

import re

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp
from tests.data_files.studies import assert_passes, model, refusal

VISITS = pp.datasets.pbcseq()[["id", "age", "sex", "albumin", "stage", "since", "years", "died"]]
END, LAST = VISITS["since"] + VISITS["years"], VISITS["id"] != VISITS["id"].shift(-1)
STOP = VISITS["since"].shift(-1).mask(LAST, END)
TWO_SITES = VISITS.assign(id=(VISITS["id"] - 1) % 156, site=VISITS["id"] > 156)
DESIGN = {"covariates": ["age"], "cluster": "id", "visit": "since"}

pytestmark = pytest.mark.filterwarnings("error::prescco_ppl.PresccoWarning")


@pytest.mark.parametrize(
    ("columns", "changes", "words"),
    [
        ({"years": END}, {}, "'years'.*'since'.*entry"),
        ({"years": END}, {"visit": None}, "'years'.*'since'.*entry"),
        ({"years": VISITS["years"].round(4) + VISITS["since"].round(4)}, {}, "'years'.*'since'.*entry"),
        ({"years": STOP, "died": VISITS["died"] * LAST}, {}, "start-stop"),
        ({"years": STOP, "died": VISITS["died"] * LAST}, {"visit": None, "entry": "since"}, "start-stop"),
        ({"years": STOP - VISITS["since"], "died": VISITS["died"] * LAST}, {}, "'died' changes"),
        ({"died": VISITS["died"] * LAST}, {}, "'died' changes"),
        ({"since": 12 * VISITS["since"]}, {}, "'years'.*'since'.*one unit"),
        ({}, {"visit": None}, "--visit"),
    ],
)
def test_another_layout_is_refused_unless_the_time_is_accepted(columns, changes, words):
    assert re.search(words, refusal("years", VISITS.assign(**columns), **DESIGN | changes))


@pytest.mark.parametrize(
    ("columns", "changes"),
    [
        ({}, {}),
        ({}, {"visit": None, "covariates": ["since"]}),
        ({"years": VISITS["years"].round(), "since": VISITS["since"].round()}, {}),
        ({"years": VISITS["years"].clip(upper=5), "died": VISITS["died"] * (VISITS["years"] < 5)}, {}),
        ({"years": VISITS["age"] + END, "seen": VISITS["age"] + VISITS["since"]}, {"entry": "seen"}),
        ({"id": VISITS["id"] // 2}, {}),
        ({"id": VISITS["id"] // 8}, {}),
    ],
    ids=["plain", "a covariate", "rounded", "cut at five years", "by age", "families", "clinics"],
)
def test_a_sound_layout_passes(columns, changes):
    assert_passes(VISITS.assign(**columns), **DESIGN | changes)


def test_the_remedy_for_times_from_entry_gives_the_true_table():
    table = VISITS.assign(ended=END.groupby(VISITS["id"]).transform("first"))
    found = pp.from_visits(table, "id", "since", "died", event_time="ended")
    np.testing.assert_allclose(found[["follow_up", "had_event"]], VISITS[["years", "died"]], atol=1e-9)


def test_a_final_status_is_no_flag():
    with pytest.raises(pp.DataError, match=r"'died' never changes.*event_time"):
        pp.from_visits(VISITS, "id", "since", "died")


def test_auto_refuses_outcomes_from_after_the_end_of_follow_up(pbc):
    pbc.loc[::4, "years"] *= -0.2
    with pytest.raises(pp.DataError, match="'years' is negative in rows 0, 4"):
        pp.auto(pp.Model("albumin", "years", "died"), pbc)


@pytest.mark.parametrize("column", ["sex", "age", "site"])
def test_identifiers_that_restart_at_each_site_are_refused(column):
    table = TWO_SITES[["id", "since", column]]
    with pytest.raises(pp.DataError, match=f"'id'.*column '{column}'"):
        pp.from_visits(table, "id", "since")
    assert len(pp.from_visits(table, "id", "since", accept=["id"])) == len(table)


def test_a_history_of_shared_identifiers_is_refused_even_with_no_other_column_to_show_it():
    with pytest.raises(pp.DataError, match=r"'id'.*column 'sex'"):
        pp.fit(model(**DESIGN), TWO_SITES, history=True)
    with pytest.raises(pp.DataError, match="'id' names one patient"):
        pp.fit(
            model(**DESIGN | {"covariates": []}), TWO_SITES.drop(columns=["age", "sex", "site"]), history=True
        )


def test_patients_may_move_and_grow_older():
    table = VISITS.assign(
        site=(VISITS["id"] + (VISITS["since"] > 3)) % 4, age=VISITS["age"] + VISITS["since"]
    )
    np.testing.assert_allclose(pp.from_visits(table, "id", "since")["since_entry"], VISITS["since"])


def test_new_patients_who_share_an_identifier_get_no_verdict(history_fit, tmp_path):
    new = pd.DataFrame({"id": [1, 1, 2, 2], "since": [0, 1, 0, 1], "age": [0.5, -0.5, 0.2, 0.2], "y": 2.0})
    history_fit.save(tmp_path / "fit.json")
    for today in (history_fit.today, pp.load(tmp_path / "fit.json").today):
        with pytest.warns(pp.PresccoWarning, match="'age'.*'id'"):
            found = today.predict(new)
        assert (
            found["lower"].isna().tolist() == (found["reason"] != "").tolist() == [True, True, False, False]
        )
        pd.testing.assert_frame_equal(found[2:], today.predict(new[2:]), check_dtype=False)
        assert today.population.predict(new)["lower"].notna().all()
