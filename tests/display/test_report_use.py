"""The report in a browser."""

import re

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp

CELLS = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
BROKEN_WORDS = """() => {
    const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
    const range = new Range(), broken = [];
    while (walker.nextNode()) for (const word of walker.currentNode.data.matchAll(/\\b[a-z]{2,20}\\b/gi)) {
        range.setStart(walker.currentNode, word.index);
        range.setEnd(walker.currentNode, word.index + word[0].length);
        if (range.getClientRects().length > 1) broken.push(word[0]);
    }
    return broken;
}"""


@pytest.fixture(scope="module")
def path(pbc_fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    pp.report(pbc_fit, path, atypical=True, at={"age": 60}, title="<img src=x>" + "PBC" * 20)
    return path


def rows_under(page, heading):
    return page.locator(f"section:has(h2:text-is('{heading}')) tbody tr").evaluate_all(CELLS)


def check_lookup(page, fit, tolerance, **covariates):
    times = [*range(1, 10), 10]
    grid = [(sex, died, years) for sex in "fm" for died in (1, 0) for years in times]
    patients = pd.DataFrame(grid, columns=["sex", "died", "years"]).assign(**covariates)
    rows = rows_under(page, "Lookup table")
    assert [row[0] for row in rows[:10]] == [*map(str, range(1, 10)), "10+"]
    shown = np.array([[*bounds.split(" to "), *centiles] for _, bounds, *centiles in rows], float)
    expected = np.hstack([fit.predict(patients)[["lower", "upper"]], fit.quantiles(patients)])
    np.testing.assert_allclose(shown, expected, atol=tolerance)


def test_it_opens_with_findings_whose_counts_agree(visit, path, pbc_fit, pbc):
    page, intervals = visit(path), pbc_fit.predict(pbc)
    assert page.locator("h2").all_text_contents()[:3] == [
        "What was found",
        "Centiles against time",
        "Lookup table",
    ]
    found, whole = page.inner_text(".found"), page.text_content("body")
    assert "ζ" not in found
    assert f"{intervals['atypical'].sum()} ({intervals['atypical'].mean():.1%}) are atypical" in found
    assert f"{(pbc['albumin'] < intervals['lower']).sum()} below their range" in found
    assert all(
        text in whole for text in ("156 had the event", "156 with the event", "event before the horizon: 156")
    )
    assert not re.search(r"(?<![\d.])161(?![\d.])", found + str(rows_under(page, "Data")))


def test_its_tables_are_predicts(visit, path, pbc_fit, pbc):
    page, intervals = visit(path), pbc_fit.predict(pbc)
    check_lookup(page, pbc_fit, 0.0051, age=60)
    listed = [int(row[0]) for row in rows_under(page, "Atypical patients")]
    assert listed == [*intervals["z_score"][intervals["atypical"]].abs().sort_values(ascending=False).index]


def test_it_is_short_on_a_phone_and_its_contents_unfold_the_detail(visit, path):
    page = visit(path, width=390)
    assert page.evaluate("document.documentElement.scrollHeight") <= 6000
    assert page.get_by_text("wrong shape over time").first.is_visible()
    assert page.locator("nav a").all_text_contents() == page.locator("summary h2").all_text_contents()
    assert not page.locator("#diagnostics").is_visible()
    page.locator("nav").get_by_text("Diagnostics").click()
    assert page.locator("#diagnostics").is_visible()


def test_a_phone_and_a_printer_lose_nothing(visit, path, clipped):
    page = visit(path, width=720)
    page.emulate_media(media="print")
    assert page.locator("#diagnostics").evaluate("e => e.checkVisibility()")
    assert not clipped(page)
    page = visit(path, width=390, unfolded=True)
    assert not clipped(page)
    assert page.evaluate(BROKEN_WORDS) == []
    sizes = page.locator("picture img").evaluate_all("all => all.map(i => i.width / i.naturalWidth)")
    assert len(sizes) == 2
    assert min(sizes) * 160 * 10 / 72 > 12  # pixels, for the plot's 10-point text


def test_weighted_visits_with_a_recorded_outcome(visit, marks_fit, visits, tmp_path, clipped):
    marks_fit.save(tmp_path / "fit.json")
    pp.report(pp.load(tmp_path / "fit.json"), tmp_path / "report.html", data=visits)
    page, atypical = visit(tmp_path / "report.html", 390, True), marks_fit.predict(visits)["atypical"]
    found = page.inner_text(".found")
    assert "418 patients, in 718 rows" in found
    assert f"718 rows from 418 patients given for this report, {atypical.sum()} (" in found
    assert f"{np.average(atypical, weights=visits['weight']):.1%} by weight" in found
    check_lookup(page, marks_fit, 0)
    assert not rows_under(page, "Atypical patients")
    assert not clipped(page)
