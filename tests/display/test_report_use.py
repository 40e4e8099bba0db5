"""The report in a browser."""

import base64

import numpy as np
import pytest

import prescco_ppl as pp

CELLS = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
LINES = """cells => [...new Set(cells.map(cell => {
    const range = new Range();
    range.selectNodeContents(cell);
    return range.getClientRects().length;
}))]"""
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
def path(pbc_report):
    return pbc_report


def rows_under(page, heading):
    return page.locator(f"section:has(h2:text-is('{heading}')) tbody tr").evaluate_all(CELLS)


def test_it_is_short_on_a_phone_and_a_heading_unfolds_the_detail(visit, path):
    page = visit(path, width=390)
    assert page.evaluate("document.documentElement.scrollHeight") <= 5000
    assert not page.locator(".evidence").is_visible()
    page.locator("summary").get_by_text("Diagnostics").click()
    assert page.locator(".evidence").is_visible()


def test_a_phone_and_a_printer_lose_nothing(visit, path, clipped):
    page = visit(path, width=720)
    page.emulate_media(media="print")
    assert page.locator(".evidence").evaluate("e => e.checkVisibility()")
    assert not clipped(page)
    page = visit(path, width=390, unfolded=True)
    assert not clipped(page)
    assert page.evaluate(BROKEN_WORDS) == []
    assert page.locator(".lookup td:visible").evaluate_all(LINES) == [1]
    sizes = page.locator(".figure img").evaluate_all("all => all.map(i => i.width / i.naturalWidth)")
    assert len(sizes) == 2
    assert min(sizes) * 180 * 10 / 72 > 12  # pixels, for the plot's 10-point text


def test_weighted_visits_with_a_recorded_outcome(visit, marks_fit, visits, tmp_path, clipped):
    marks_fit.save(tmp_path / "fit.json")
    pp.report(pp.load(tmp_path / "fit.json"), tmp_path / "report.html", data=visits)
    page, atypical = visit(tmp_path / "report.html", 390, True), marks_fit.predict(visits)["atypical"]
    assert "418 patients had their mark measured, at 718 visits" in page.inner_text(".found")
    _, below, above, share, _ = rows_under(page, "How well the ranges held")[1]
    assert int(below) + int(above) == atypical.sum()
    assert share == f"{np.average(atypical, weights=visits['weight']):.1%}"
    woman = marks_fit.today.predict({"sex": ["f"]}).iloc[0]
    assert rows_under(page, "Patients seen today")[0][1] == f"{woman['lower']:.0f} to {woman['upper']:.0f}"
    assert not rows_under(page, "Atypical patients")
    assert not clipped(page)


def test_firefox_prints_the_folded_sections_whole(firefox, path, tmp_path):
    unfolded = tmp_path / "unfolded.html"
    unfolded.write_text(path.read_text("utf-8").replace("<details>", "<details open>"), "utf-8")
    assert unfolded.stat().st_size > path.stat().st_size
    as_written, whole = (base64.b64decode(firefox.open(own).send("Print")) for own in (path, unfolded))
    assert as_written.count(b"/Subtype /Image") == whole.count(b"/Subtype /Image") > 2
    assert len(as_written) == pytest.approx(len(whole), rel=0.01)
