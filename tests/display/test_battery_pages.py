"""Both pages for a battery and for adapted fits, in a browser, against `predict`."""

import re
from dataclasses import replace

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest

import prescco_ppl as pp
from benchmarks.pages import shown
from benchmarks.visit_studies import Truth

from .conftest import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::prescco_ppl.PresccoWarning")

SHOWN = ["lower", "upper", "centile"]
SIZES = [(390, 700), (1366, 620)]


def draw(patients, seed):
    """With a score that falls as the first rises, and a coarse one."""
    rows, rng = Truth().draw(patients, seed), np.random.default_rng(seed)
    u, noise = rng.normal(size=(2, len(rows))) - rows["y"].to_numpy()
    return rows.assign(u=u, mark=(10 - noise).round())


def some_of(rows):
    rows = rows.query("abs(age) < 2 and number <= 5 and since < 8")
    return rows[rows["id"].isin(rows.query("number == 4")["id"][:8])]


NEW = some_of(draw(200, 2))
NEW = NEW.assign(**NEW[["y", "u", "mark"]].mask(np.random.default_rng(0).random((len(NEW), 3)) < 0.3))
LOCAL = draw(40, 3).eval("y = 1.2 * y + 0.8")
HER = pd.DataFrame({"id": 1, "age": 0.5, "since": [0, 1, 2], "y": [3.1, 3.2, 0.2], "u": -3.0, "mark": 13})


@pytest.fixture(scope="module")
def battery(history_fit):
    """The scores differ in their covariates, recording, bounds and directions."""
    study, model = draw(500, 1), history_fit.model
    upper = pp.fit(replace(model, outcome="u"), study, side="upper", history=True, **QUICK)
    design = {"horizon": 6, "cluster": "id", "visit": "since", "outcome_step": 1}
    coarse = pp.fit(pp.Model("mark", "time", "event", **design), study, history=True, **QUICK)
    return pp.battery([history_fit, upper, coarse], study, worse={"y": "low"})


@pytest.fixture(scope="module")
def path(battery, tmp_path_factory):
    pp.calculator(battery, path := tmp_path_factory.mktemp("battery") / "page.html", labels={"y": "Memory"})
    return path


def assert_agrees(page, battery, rows, today):
    found, expected = shown(page, battery, rows, today), (battery.today if today else battery).predict(rows)
    assert expected["p_value"].count() > 0.8 * len(rows)
    np.testing.assert_allclose(found["p_value"], expected["p_value"], atol=2e-4)
    own = [f"{name}_{column}" for name in battery.fits for column in SHOWN]
    np.testing.assert_allclose(found[own], expected[own].replace([np.inf, -np.inf], np.nan), atol=1e-3)
    assert (
        page.evaluate("() => document.getElementById('p_value').dataset.driver")
        == expected["driver"].iloc[-1]
    )


@pytest.mark.parametrize(("size", "today"), [(SIZES[0], True), (SIZES[1], False)])
def test_a_battery_with_blanks_and_earlier_visits_agrees_with_predict(
    visit, path, battery, clipped, size, today
):
    assert path.stat().st_size < 300_000
    assert_agrees(page := visit(path, size[0], height=size[1]), battery, NEW, today)
    assert not clipped(page)
    page.locator(".visit input").last.focus()
    answer, typing = (page.locator(part).bounding_box() for part in ("#answer", ":focus"))
    assert 0 <= answer["y"] < answer["y"] + answer["height"] <= typing["y"] < size[1]
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="Letter"))) == 1


def test_firefox_gives_the_same_joint_verdicts(firefox, path, battery):
    assert_agrees(firefox.open(path, 500), battery, NEW[:12], True)


def test_the_verdict_names_the_driver_and_a_slip_stops_it(visit, path, battery):
    shown(page := visit(path, 390), battery, HER, True)
    assert battery.today.predict(HER).iloc[-1][["atypical", "driver"]].tolist() == [True, "y"]
    assert page.inner_text("#verdict") == "Overall, not as expected for this patient"
    assert (
        page.inner_text("#sentence") == "Driven most by Memory, below its own range. 2 earlier visits used."
    )
    assert page.inner_text("#upward") == "Memory"
    page.click(".choose >> text=mark")
    assert (page.inner_text("#upward"), page.inner_text("#change")) == ("mark", "0")
    page.fill("input[name=y]", "")
    assert page.inner_text("#verdict") == "Overall, as expected for this patient"
    assert page.inner_text("#judged") == "2 of 3"
    page.fill("input[name=y]", "999")
    assert (page.inner_text("#verdict"), page.text_content("#p_value")) == ("No verdict", "")
    assert page.inner_text("#sentence").startswith("Check Memory.")
    for name in battery.fits:
        page.fill(f"input[name={name}]", "")
    assert page.inner_text("#verdict") == "The ranges are ready"


def test_a_patients_chart_leaves_out_a_score_that_the_table_lacks(battery):
    _, *panels = pp.plot_patient(battery.today, HER.drop(columns="u")).axes
    assert [axes.get_ylabel() for axes in panels] == ["y", "mark"]


def test_a_fixed_covariate_goes_to_the_fits_that_have_it(visit, battery, tmp_path):
    pp.calculator(battery.population, path := tmp_path / "page.html", at={"age": 0.5})
    assert_agrees(visit(path), battery.population, HER, True)
    with pytest.raises(pp.ModelError, match="at must map"):
        pp.calculator(battery, path, at={"weight": 3})


def test_an_adapted_battery_on_both_pages(visit, battery, clipped, tmp_path):
    local = battery.adapt(LOCAL)
    pp.calculator(local, path := tmp_path / "page.html")
    assert_agrees(page := visit(path, 390), local, NEW, True)
    statement = page.inner_text("#adapted")
    assert re.search("adapted to one clinic, on 40 of its patients.*must be ordinary ones", statement)
    pp.report(local, path := tmp_path / "report.html", data=NEW, at={"age": 1})
    flags = local.predict(NEW)["atypical"]
    for width, height in SIZES:
        page = visit(path, width, unfolded=True, height=height)
        assert not clipped(page)
    assert page.inner_text("#adapted") == statement
    assert "It flags about 10% of ordinary visits." in page.inner_text("#joint")
    assert f"Of the {flags.count()} rows given" in (opening := page.locator(".found").first.inner_text())
    assert f"it flags {flags.sum()} " in opening
    assert page.locator("h1.score").all_inner_texts() == ["y", "u", "mark"]
    expected = local.predict(pd.DataFrame({"id": [1], "age": 1, "since": 0})).iloc[0]
    numbers = re.findall(
        r"-?[\d.]+", " ".join(page.locator(".example strong").all_inner_texts()).replace("−", "-")
    )
    ends = ["y_lower", "y_upper", "u_upper", "mark_lower", "mark_upper"]
    assert [*map(float, numbers)] == pytest.approx([*expected[ends]], abs=0.051)


def test_an_adapted_fit_whose_centre_moved(visit, pbc_fit, pbc, clipped, tmp_path):
    ours = pbc[["age", "sex", "albumin"]].assign(albumin=pbc["albumin"] + 0.4)
    local = pbc_fit.at(score="residual").adapt(ours[:30])
    pp.calculator(local, path := tmp_path / "page.html")
    found = shown(page := visit(path, 390), local, ours[30:60], True)
    np.testing.assert_allclose(found[SHOWN], local.predict(ours[30:60])[SHOWN], atol=1e-3)
    assert "on 30 of its patients" in page.inner_text("#adapted")
    for width, height in SIZES:
        page.set_viewport_size({"width": width, "height": height})
        assert not clipped(page)
    age, centre = pp.plot_band(local, ours[30:60]).axes[0].lines[0].get_data()
    np.testing.assert_allclose(centre, local.predict(pd.DataFrame({"age": age, "sex": "f"}))["center"])
    with pytest.raises(pp.ModelError, match="adapted fit has no course"):
        local.course([1, 2])


def test_pooled_sites_are_the_studys_until_the_fit_is_adapted_to_a_clinic(visit, pbc, tmp_path):
    site = np.arange(len(pbc)) % 6
    data = pbc.assign(site=np.array([*"ABCDEF"])[site], albumin=pbc["albumin"] + site / 5)
    outcome, times = pp.families.normal("years + (1 | site)"), pp.families.weibull("1")
    fit = pp.fit(
        pp.Model("albumin", "years", "died", None, ["site"], outcome, times, times, 10), data, **QUICK
    )
    pp.calculator(fit, path := tmp_path / "page.html")
    assert visit(path).locator("[name=site] option").all_inner_texts() == ["Choose", *"ABCDEF"]
    ours = pbc[:40].assign(site="Oslo")
    expected = (local := fit.adapt(ours)).predict(ours)
    local.save(tmp_path / "ours.json")
    pp.calculator(local := pp.load(tmp_path / "ours.json"), path)
    np.testing.assert_allclose(
        shown(page := visit(path), local, ours, True)[SHOWN], expected[SHOWN], atol=1e-3
    )
    assert page.locator("[name=site] option").all_inner_texts() == ["this clinic"]
    pp.report(local, path := tmp_path / "report.html", data=ours)
    text = visit(path, unfolded=True).inner_text("body")
    assert set(re.findall(r"site = (\w+)", text)) == {"this"}
    assert f"is {expected['lower'].iloc[0]:.2f} to {expected['upper'].iloc[0]:.2f}" in text


def by_hand(x, z):
    b = numpyro.sample("b", dist.Normal(0, 10).expand([3]).to_event(1))
    sd = numpyro.sample("sd", dist.HalfNormal(5))
    numpyro.sample("y", dist.LogNormal(b[0] + b[1] * x + b[2] * z["sex"], sd))


def test_a_weighted_battery_with_a_hand_written_model(visit, marks_fit, visits, tmp_path):
    """Its two rows of a patient have no times of their own."""
    recording = {"outcome_limits": None, "outcome_step": None}
    model = replace(marks_fit.model, outcome="bili", outcome_model=by_hand, **recording)
    battery = pp.battery(
        [marks_fit, pp.fit(model, visits, **QUICK)], visits, worse={"mark": "low", "bili": "high"}
    )
    flags = battery.predict(visits)["atypical"]
    assert np.average(flags, weights=visits["weight"]) == pytest.approx(0.1, abs=0.03)
    pp.calculator(battery, path := tmp_path / "page.html")
    assert_agrees(visit(path), battery, visits[:30], False)
