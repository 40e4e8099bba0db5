"""The calculator, the charts and the report, for a patient seen today who may have earlier visits."""

import base64
import re
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection, PathCollection

import prescco_ppl as pp
from benchmarks.pages import shown
from benchmarks.visit_studies import Truth
from benchmarks.visits import today_study

NEW = Truth().draw(200, 0).round(3).query("abs(age) < 2 and number <= 6 and since < 10")
SHOWN = ["lower", "upper", "centile"]
CHANGES = ["change", "expected_change", "change_lower", "change_upper"]
SOME = NEW[NEW["id"].isin(NEW.query("number == 5")["id"][:5])]
# After rounding, each of a patient's visits must still have the same end of follow-up.
SOME = SOME.assign(time=SOME.groupby("id")["time"].transform("first") - SOME["since"])
HER = pd.DataFrame({"id": 1, "age": 0, "since": [0, 1, 2, 3], "y": [3.1, 3.2, 3.1, 0.2]})


@pytest.fixture(scope="module")
def path(history_fit, tmp_path_factory):
    pp.calculator(history_fit, path := tmp_path_factory.mktemp("room") / "page.html")
    return path


def enter(page, rows, status):
    """Types a patient's last row, and the rows before it as earlier visits, latest first."""
    page.click("#clear")
    page.select_option("[name=status]", status)
    for name in ["age", "since", "y", *["time"] * (status != "today")]:
        page.fill(f"input[name={name}]", str(rows[name].iloc[-1]))
    for since, y in rows[["since", "y"]].to_numpy()[-2::-1] if len(rows) > 1 else ():
        page.click("#add_visit")
        page.locator("[name=earlier_visit]").last.fill(str(since))
        page.locator("[name=earlier_outcome]").last.fill(str(y))


def assert_agrees(page, fit, rows, today):
    """Each row, given the patient's earlier rows, as `predict` has it."""
    found, fit = shown(page, fit, rows, today), fit.today if today else fit
    with warnings.catch_warnings(action="ignore", category=pp.PresccoWarning):
        expected = [fit.predict(rows)[SHOWN], fit.population.predict(rows)[SHOWN].add_prefix("population_")]
        if "change" in found:
            expected.append(fit.predict(rows, given="first")[CHANGES])
    for part in expected:
        np.testing.assert_allclose(found[part.columns], part, atol=1e-3)


@pytest.mark.parametrize("today", [False, True])
def test_the_page_gives_each_answer_with_up_to_five_earlier_visits(visit, path, history_fit, clipped, today):
    assert_agrees(page := visit(path, width=390), history_fit, SOME, today)
    number = SOME["number"].iloc[-1]
    assert [page.locator(part).count() for part in (".expected", ".earlier")] == [number, number - 1]
    assert f"{number - 1} earlier visits used." in page.text_content("#sentence")
    assert not clipped(page)


def test_follow_up_at_an_earlier_visit_follows_from_the_present_one(visit, path, history_fit):
    rows = HER.assign(time=5 - HER["since"], event=1)
    enter(page := visit(path), rows, "event")
    assert float(page.text_content("#centile")) == pytest.approx(
        max(history_fit.predict(rows)["centile"].iloc[-1], 0.1), abs=0.0501
    )
    assert float(page.get_attribute("#lower", "data-value")) == pytest.approx(
        history_fit.predict(rows)["lower"].iloc[-1], abs=1e-3
    )


@pytest.mark.parametrize(
    ("since", "y", "words"),
    [
        ([0, 1, 1, 2, 3], [3.1, 3.2, 3.2, 3.1, 0.2], "3 earlier visits used (1 entered twice)."),
        ([0, 1, 2, 3], [3.1, 3.2, -4, 0.2], "2 earlier visits used (1 set aside)."),
        ([0, 1, 2, 3], [3.1, 999, 3.1, 0.2], "2 earlier visits used (1 set aside)."),
        ([0, 1, 1, 1.01, 9], [3.1, 3.2, 2.5, 3.1, 0.2], "4 earlier visits used."),
    ],
)
def test_copies_count_once_and_wild_values_are_set_aside(visit, path, history_fit, since, y, words):
    rows = pd.DataFrame({"id": 1, "age": 0, "since": since, "y": y})
    assert_agrees(page := visit(path), history_fit, rows, True)
    assert page.text_content("#sentence").endswith(words)
    assert ("Set aside" in page.inner_text("#visits")) == ("set aside" in words)


def test_a_rounded_score_and_a_treatment_that_starts_between_visits(visit, tmp_path):
    rows = Truth().draw(300, 2).round(3)
    treated = rows["number"] > 1 + rows["id"] % 4
    rows = rows.assign(arm=np.where(treated, "drug", "none"), y=(rows["y"] + 2 * treated).round().clip(-1, 6))
    design = {"cluster": "id", "visit": "since", "outcome_step": 1, "outcome_limits": (-1, 6)}
    model = pp.Model("y", "time", "event", covariates=["age", "arm"], horizon=6, **design)
    fit = pp.fit(model, rows, score="rank", beta="likelihood", calibration="empirical", history=True)
    pp.calculator(fit, tmp_path / "page.html")
    page = visit(tmp_path / "page.html")
    assert_agrees(page, fit, rows[rows["id"].isin(rows.query("number == 5")["id"][:4])], True)


@pytest.mark.parametrize("today", [False, True])
def test_a_fit_whose_models_read_the_history_gets_a_page(visit, tmp_path, today):
    saved = Path(__file__).parent.parent / "saved" / "v3_history.json"
    pp.calculator(fit := pp.load(saved), tmp_path / "page.html")
    rows = pd.read_csv(saved.with_suffix(".csv")).iloc[:20, :6]
    assert_agrees(visit(tmp_path / "page.html"), fit, rows, today)


def test_a_first_visit_has_one_answer_and_an_unusable_visit_leaves_no_number(visit, path):
    page = visit(path)
    enter(page, pd.DataFrame({"age": 0, "since": [0, 2], "y": [5, 0.5]}), "today")
    assert page.text_content("#verdict") == "Lower than expected for this patient"
    assert page.inner_text("#population-verdict") == "Typical."
    assert page.inner_text("#change") == "-4.50"
    assert page.inner_text("label[for=covariate-0]") == "age at the first visit"
    for name, text, words in (
        ("visit", "2", "Check an earlier visit"),
        ("visit", "", "Still needed"),
        ("outcome", "x", "Check"),
    ):
        page.fill(f"[name=earlier_{name}]", text)
        assert words in page.inner_text("[role=status]")
        assert not any(page.locator("output").all_text_contents())
    page.click(".remove")
    assert page.text_content("#verdict") == "Typical"
    assert page.text_content("#sentence").endswith("No earlier visit used.")
    assert page.locator("output:visible").count() == 3


@pytest.mark.parametrize(
    ("button", "words"), [("keep", "3 earlier visits used."), ("drop", "No earlier visit")]
)
def test_typing_another_patient_over_the_last_asks_whose_the_visits_are(visit, path, button, words):
    enter(page := visit(path), HER, "today")
    page.fill("[name=age]", "1")
    assert page.text_content("#verdict") == "Is this the same patient?"
    assert not any(page.locator("output").all_text_contents())
    page.click(f"#{button}_visits")
    assert words in page.text_content("#sentence")


@pytest.mark.parametrize(("width", "height"), [(390, 420), (1366, 620)])
def test_the_verdict_stays_in_sight_and_a_double_tap_removes_one_visit(visit, path, width, height):
    enter(page := visit(path, width=width, height=height), HER, "today")
    answer, typing = (page.locator(part).bounding_box() for part in ("#answer", ":focus"))
    assert 0 <= answer["y"] < answer["y"] + answer["height"] <= typing["y"] < height
    page.locator(".remove").first.dblclick()
    assert page.locator(".visit").count() == 2


def sheets_in(pdf):
    """Firefox keeps the list of sheets in a compressed stream."""
    streams = re.findall(rb"/ObjStm.*?stream\r?\n(.*?)endstream", pdf, re.S)
    return len(re.findall(rb"/Type\s*/Page\b", b"".join([pdf, *map(zlib.decompress, streams)])))


def test_a_print_takes_one_sheet_with_the_date_and_a_line_for_a_name(visit, path, history_fit):
    shown(page := visit(path), history_fit, SOME)
    assert [sheets_in(page.pdf(format=paper)) for paper in ("A4", "Letter")] == [1, 1]
    page.emulate_media(media="print")
    assert re.fullmatch(
        r"Patient's name or number:\s+Printed on \d+ \w+ \d{4}", page.inner_text("#signature")
    )


@pytest.mark.parametrize(("width", "today"), [(500, True), (1366, False)])
def test_firefox_gives_the_same_answers_and_prints_one_sheet(
    firefox, path, history_fit, clipped, width, today
):
    assert_agrees(firefox.open(path, width), history_fit, SOME, today)
    assert not clipped(firefox)
    assert firefox.evaluate("() => document.querySelectorAll('#chart .curve').length") == 5
    assert sheets_in(base64.b64decode(firefox.send("Print", background=True))) == 1


def test_firefox_serves_a_listed_outcome_with_blanks(firefox, smooth_fit, gappy, tmp_path):
    pp.calculator(fit := smooth_fit("grade"), tmp_path / "page.html")
    found = shown(firefox.open(tmp_path / "page.html"), fit, gappy[:20])
    np.testing.assert_allclose(found[SHOWN], fit.predict(gappy[:20])[SHOWN], atol=1e-3)


def test_the_page_asks_for_the_entry_of_a_patient_seen_today(visit, tmp_path, clipped):
    times = pp.families.lognormal("group")
    model = pp.Model("y", "time", "event", None, ["group"], "normal", times, times, horizon=6, entry="entry")
    fit = pp.fit(model, rows := today_study(2000, 1, True), score="rank")
    pp.calculator(fit, tmp_path / "page.html")
    for today, width in ((False, 1200), (True, 390)):
        found = shown(page := visit(tmp_path / "page.html", width), fit, rows[:20], today)
        np.testing.assert_allclose(
            found[SHOWN], (fit.today if today else fit).predict(rows[:20])[SHOWN], atol=1e-3
        )
        assert not clipped(page)
    assert (page.is_visible("[name=time]"), page.text_content("#across")) == (False, "entry")


def test_a_patients_chart_shows_their_own_intervals(history_fit):
    patient = NEW.query("number == 5")["id"].iloc[0]
    rows = NEW.drop(columns=["time", "event"]).sample(frac=1, random_state=0)
    own = rows[rows["id"] == patient].sort_values("since")
    (axes,) = pp.plot_patient(history_fit.today, rows, patient).axes
    (bars,) = (drawn for drawn in axes.collections if isinstance(drawn, LineCollection))
    np.testing.assert_allclose(
        np.array(bars.get_segments())[..., 1], history_fit.today.predict(own)[SHOWN[:2]]
    )
    dots = np.vstack([drawn.get_offsets() for drawn in axes.collections if isinstance(drawn, PathCollection)])
    np.testing.assert_array_equal(dots[dots[:, 0].argsort()], own[["since", "y"]])
    np.testing.assert_allclose(
        axes.lines[2].get_ydata()[1:-1], history_fit.today.population.quantiles(own)[50]
    )
    with pytest.raises(pp.DataError, match="Name one of them"):
        pp.plot_patient(history_fit.today, rows)


def test_todays_chart_runs_along_a_covariate_and_needs_no_follow_up(pbc_fit, pbc):
    (axes,) = pp.plot_band(pbc_fit.today, pbc[["age", "sex", "albumin"]]).axes
    age, centre = axes.lines[0].get_data()
    np.testing.assert_allclose(
        centre, pbc_fit.today.predict(pd.DataFrame({"age": age, "sex": "f"}))["center"]
    )
    assert len(axes.collections[1].get_offsets()) == pbc_fit.today.predict(pbc)["atypical"].sum()
    for fit, against in ((pbc_fit, "age"), (pbc_fit.today, "sex")):
        with pytest.raises(pp.ModelError, match="against"):
            pp.plot_band(fit, against=against)
