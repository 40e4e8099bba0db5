"""The calculator, the charts and the report, for a patient seen today who may have earlier visits."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection, PathCollection

import prescco_ppl as pp
from benchmarks.visit_studies import Truth
from benchmarks.visits import today_study

NEW = Truth().draw(200, 0).round(3).query("abs(age) < 2 and number <= 6 and since < 10")
SHOWN = ["lower", "upper", "centile"]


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


def assert_shows(page, expected, prefix=""):
    *bounds, centile = (float(page.text_content(f"output[name={prefix}{name}]")) for name in SHOWN)
    assert bounds == pytest.approx([*expected[SHOWN[:2]]], abs=0.01 * (expected["upper"] - expected["lower"]))
    assert centile == pytest.approx(expected["centile"], abs=0.5)


def test_the_page_gives_both_answers_with_up_to_five_earlier_visits(visit, path, history_fit, clipped):
    page = visit(path, width=390)
    for number in range(1, 7):
        for patient in NEW.query("number == @number")["id"][:2]:
            rows = NEW[(NEW["id"] == patient) & (NEW["number"] <= number)]
            followed = "event" if rows["event"].iloc[0] else "censored"
            for status, fit in ((followed, history_fit), ("today", history_fit.today)):
                enter(page, rows, status)
                assert_shows(page, fit.predict(rows).iloc[-1])
                assert_shows(page, fit.population.predict(rows).iloc[-1], "population_")
            assert [page.locator(part).count() for part in (".expected", ".earlier")] == [number, number - 1]
    assert not clipped(page)


def test_an_earlier_visit_that_cannot_be_used_leaves_no_number(visit, path):
    page = visit(path)
    enter(page, pd.DataFrame({"age": 0, "since": [0, 2], "y": [5, 0.5]}), "today")
    assert page.text_content("#verdict") == "Lower than expected for this patient"
    assert page.text_content("#population-verdict") == "Typical."
    for name, text, words in (
        ("visit", "2", "before this visit"),
        ("visit", "", "Still needed"),
        ("outcome", "x", "Check"),
    ):
        page.fill(f"[name=earlier_{name}]", text)
        assert words in page.inner_text("[role=status]")
        assert not any(page.locator("output").all_text_contents())
    page.click(".remove")
    assert page.text_content("#verdict") == "Typical"


def test_the_page_asks_for_the_entry_of_a_patient_seen_today(visit, tmp_path):
    times = pp.families.lognormal("group")
    model = pp.Model("y", "time", "event", None, ["group"], "normal", times, times, horizon=6, entry="entry")
    fit = pp.fit(model, today_study(2000, 1, True), score="rank")
    pp.calculator(fit, tmp_path / "page.html")
    page = visit(tmp_path / "page.html")
    page.select_option("[name=status]", "today")
    for name, text in {"entry": "2.2", "y": "3"}.items():
        page.fill(f"[name={name}]", text)
    assert_shows(page, fit.today.predict({"group": 0, "entry": 2.2, "y": 3}).iloc[0])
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


def test_the_report_answers_each_question(history_fit, pbc_fit, pbc, tmp_path):
    history_fit.save(tmp_path / "fit.json")
    for fit, data, headings in (
        (pp.load(tmp_path / "fit.json"), NEW, ["Earlier visits", "Lookup table", "Patients seen today"]),
        (pp.load(tmp_path / "fit.json").today, None, ["Earlier visits", "Patients seen today"]),
        (pbc_fit.today, pbc[["age", "sex", "albumin"]], ["Patients seen today", "Atypical patients"]),
    ):
        pp.report(fit, tmp_path / "report.html", data=data, atypical=data is not None)
        text = (tmp_path / "report.html").read_text("utf-8")
        assert all(f"<h2>{heading}</h2>" in text for heading in headings)
        assert ("follow-up time" in text.partition("<h2>Models")[0]) == ("Lookup table" in headings)
