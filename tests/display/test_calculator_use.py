"""The calculator in a reader's hands."""

import re

import pandas as pd
import pytest

import prescco_ppl as pp

PATIENT = {"age": "58", "years": "3.5", "albumin": "3.1"}


@pytest.fixture(scope="module")
def path(pbc_fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("calculator") / "page.html"
    pp.calculator(pbc_fit, path, labels={"albumin": "Serum albumin"}, units={"albumin": "g/dL"})
    return path


def enter(page, **values):
    """Types some values for a patient with the event, and gives the two bounds and the centile."""
    if values:
        page.select_option("select[name=status]", "event")
        for sex in page.locator("select[name=sex]:enabled").all():
            sex.select_option("f")
    for name, value in values.items():
        page.fill(f"input[name={name}]", value)
    return page.locator("output").all_text_contents()


def answer(page):
    return page.inner_text("#answer") + page.inner_text("#details")


def test_the_keyboard_alone_reaches_an_answer_and_clears_it(visit, path, pbc_fit):
    page = visit(path)
    assert enter(page) == ["", "", ""]
    assert not any(control.input_value() for control in page.locator("input, select").all())
    assert page.locator("select[name=status] option").evaluate_all("all => all.map(o => o.value)") == [
        "",
        "today",
        "event",
        "censored",
    ]
    for keys in ("58", "m", "YY", "3,5", "2,6"):
        page.keyboard.press("Tab")
        page.keyboard.type(keys)
    patient = pd.DataFrame([{"age": 58, "sex": "m", "years": 3.5, "died": 0, "albumin": 2.6}])
    expected = pbc_fit.predict(patient).loc[0, ["lower", "upper", "centile"]]
    assert [*map(float, enter(page))] == pytest.approx([*expected], abs=0.06)
    assert "Atypically low" in answer(page)
    assert "Serum albumin of 2.6 g/dL is below the expected range" in answer(page)
    page.keyboard.press("Enter")
    assert page.input_value("[name=albumin]") == "2,6"
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert (enter(page), page.evaluate("document.activeElement.name")) == (["", "", ""], "age")


def test_the_dot_and_the_verdict_follow_the_range(visit, path):
    page = visit(path)
    lower, upper, centile = enter(page, age="58", years="3.5")
    assert (centile, page.locator(".patient").count()) == ("", 0)
    heights = []
    for value, words in (
        (float(lower) - 0.1, "below"),
        (float(lower) + 0.1, "within"),
        (float(upper) + 0.1, "above"),
    ):
        enter(page, albumin=str(value))
        assert f"is {words} the expected range" in answer(page)
        dot = {axis: float(page.get_attribute(".patient", f"c{axis}")) for axis in "xy"}
        inside = page.locator(".band").first.evaluate(
            "(band, {x, y}) => band.isPointInFill(new DOMPoint(x, y))", dot
        )
        assert inside == (words == "within")
        heights.append(dot["y"])
    assert heights == sorted(heights, reverse=True)


def test_garbled_input_leaves_no_number_behind(visit, path):
    page = visit(path)
    sound = enter(page, **PATIENT)
    for text in ("", " ", "abc", "5 8", "58y", "0x3A", "1e999", "Infinity", "5,8.0", "-", "2020-01-31"):
        assert enter(page, age=text) == ["", "", ""], text
    for text in (" 58 ", "58,0", "+58.", "5.8e1", "５８"):
        assert enter(page, age=text) == sound, text
    assert enter(page, albumin="3..1") == [*sound[:2], ""]
    assert page.get_attribute("[name=albumin]", "aria-invalid") == "true"


def test_outside_the_study_it_warns_and_then_declines(visit, path):
    page = visit(path)
    for change, given in (
        ({"age": "82"}, 3),
        ({"years": "20"}, 3),
        ({"albumin": "6"}, 3),
        ({"albumin": "35"}, 2),
        ({"years": "40"}, 0),
        ({"age": "120"}, 0),
        ({"years": "-3"}, 0),
    ):
        enter(page, **PATIENT)
        assert "outside" not in page.inner_text("main").lower()
        assert sum(map(bool, enter(page, **change))) == given, change
        assert "outside the study's range" in answer(page).lower()
    assert "no diagnosis" in page.inner_text("header")


def test_a_comma_that_might_set_off_thousands_is_queried(visit, wide_fit, tmp_path):
    pp.calculator(wide_fit[0], tmp_path / "page.html", at={"site": 5, "age": 50, "sex": "f"})
    page = visit(tmp_path / "page.html")
    page.select_option("[name=arm]", "1")
    assert all(enter(page, bili="1,250", dose="1250", years="2", marker="3"))
    assert not any(enter(page, dose="1,250"))
    assert "Type 1250 or 1.25" in answer(page)
    assert page.locator("select[name=arm] option").all_text_contents() == ["Choose", "0", "1", "2"]
    assert (page.is_disabled("[name=site]"), page.input_value("[name=site]")) == (True, "5")


def test_a_value_that_cannot_be_recorded_gets_no_centile(visit, marks_fit, tmp_path):
    pp.calculator(marks_fit, tmp_path / "page.html")
    page = visit(tmp_path / "page.html")
    lower, _, _ = enter(page, years="3")
    for text, words in (("31", "0 to 30"), ("27.5", "steps of 1")):
        assert (enter(page, mark=text)[2], words in answer(page)) == ("", True)
    enter(page, mark=lower)
    assert "is within the expected range" in answer(page)
    assert "418 patients (718 records)" in page.inner_text("footer")


def test_a_phone_shows_everything_and_print_takes_one_sheet(visit, path, clipped):
    page = visit(path, width=390)
    enter(page, **PATIENT | {"age": "82"})
    assert not clipped(page)
    assert (
        min(page.locator("svg text").evaluate_all("all => all.map(t => t.getBoundingClientRect().height)"))
        >= 12
    )
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) == 1
    page.emulate_media(media="print")
    assert [page.is_visible(part) for part in ("#clear", "[name=age]", "#chart", "#cautions")] == [
        False,
        *[True] * 3,
    ]
    assert page.evaluate("localStorage.length + sessionStorage.length + document.cookie.length") == 0


def test_the_event_has_a_plain_name_and_each_caveat_is_stated(visit, path, pbc_model, pbc, tmp_path):
    assert visit(path).inner_text("#status-note") == "“The event” is what the study recorded as “died”."
    with pytest.warns(pp.PresccoWarning):
        fit = pp.fit(
            pbc_model,
            pbc.assign(sex=pbc["sex"].astype(str).replace("f", "F").where(pbc.index < 9, pbc["sex"])),
        )
    pp.calculator(fit, tmp_path / "page.html", labels={"died": "Death"})
    page = visit(tmp_path / "page.html")
    assert page.inner_text("#status-note") == "“The event” means: Death."
    assert "'f' and 'F' were read as one level" in page.inner_text("#caveats")


def test_the_policy_allows_only_the_pages_own_script(path):
    (policy,) = re.findall('"Content-Security-Policy" content="(.*?)"', path.read_text("utf-8"))
    sources = {word for directive in policy.split("; ") for word in directive.split()[1:]}
    assert policy.startswith("default-src 'none'")
    assert {word for word in sources if not word.startswith("'sha256-")} == {
        "'none'",
        "data:",
        "'unsafe-inline'",
    }
    assert re.search("script-src 'sha256-[^ ]*'$", policy)


def test_users_names_and_markup_stay_text(visit, path, pbc, tmp_path, clipped):
    outcome = '"></script><img src=x> $title <!--<script> &lt;'
    names = {"albumin": outcome, "years": "lower", "age": "__proto__", "sex": "status"}
    levels, text = {"f": "</option><i>" + "long" * 20, "m": "constructor"}, "</title><u>\u2028${1}"
    data = pbc[[*names, "died"]].assign(sex=pbc["sex"].map(levels)).rename(columns=names)
    model = pp.Model(
        names["albumin"], names["years"], "died", covariates=[names["age"], names["sex"]], horizon=10
    )
    pp.calculator(
        pp.fit(model, data), tmp_path / "page.html", title=text, about=text, units={names["albumin"]: text}
    )
    page = visit(tmp_path / "page.html", width=390)
    page.select_option("select[name=status]", "event")
    fields = page.locator("input").all()
    assert [field.get_attribute("name") for field in fields] == [names[name] for name in PATIENT]
    for field, value in zip(fields, PATIENT.values(), strict=True):
        field.fill(value)
    assert enter(page) == ["", "", ""]
    page.select_option("select[name=status_]", levels["f"])
    assert page.text_content("#about") == text
    assert enter(page) == enter(visit(path), **PATIENT)
    assert all(part in page.text_content("main") for part in (*names.values(), *levels.values(), text))
    assert (page.locator("img, b, i, u").count(), page.text_content("h1"), clipped(page)) == (0, text, [])


def test_the_figure_that_the_study_filled_in_gets_no_verdict(visit, pbc_model, pbc, tmp_path):
    with pytest.warns(pp.PresccoWarning, match="filled in"):
        fit = pp.fit(pbc_model, pbc.assign(albumin=pbc["albumin"].mask(pbc.index % 3 == 0, 3.456)))
    pp.calculator(fit, tmp_path / "page.html")
    *bounds, centile = enter(page := visit(tmp_path / "page.html"), **PATIENT | {"albumin": "3.456"})
    assert (all(bounds), centile, page.inner_text("#verdict")) == (True, "", "No verdict")
    assert "was not measured" in page.inner_text("#fields")
    assert enter(page, albumin="3.45")[2]
