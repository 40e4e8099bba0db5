"""The report in a browser."""

import base64
import json
import shutil
import socket
import subprocess
import time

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
def path(pbc_fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    pp.report(pbc_fit, path, atypical=True, at={"age": 60}, title="<img src=x>" + "PBC" * 20)
    return path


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
    sizes = page.locator("picture img").evaluate_all("all => all.map(i => i.width / i.naturalWidth)")
    assert len(sizes) == 2
    assert min(sizes) * 160 * 10 / 72 > 12  # pixels, for the plot's 10-point text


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


def printed_by_firefox(profile, paths):
    """Each page as a PDF. Firefox picks a free port for its own protocol, and writes it in the profile."""
    (profile / "user.js").write_text('user_pref("marionette.port", 0);')
    command = [shutil.which("firefox-esr"), "--headless", "--marionette", "--no-remote", "--profile", profile]
    process, port = subprocess.Popen(command), profile / "MarionetteActivePort"
    try:
        while not (port.exists() and port.read_text()):
            assert process.poll() is None
            time.sleep(0.1)
        with (
            socket.create_connection(("127.0.0.1", int(port.read_text()))) as link,
            link.makefile("rb") as stream,
        ):

            def reply():
                return json.loads(stream.read(int(b"".join(iter(lambda: stream.read(1).strip(b":"), b"")))))

            def ask(name, **arguments):
                message = json.dumps([0, 1, f"WebDriver:{name}", arguments])
                link.sendall(f"{len(message)}:{message}".encode())
                *_, error, result = reply()
                assert error is None
                return result

            reply()
            ask("NewSession")
            for path in paths:
                ask("Navigate", url=path.as_uri())
                yield base64.b64decode(ask("Print")["value"])
    finally:
        process.terminate()
        process.wait()


@pytest.mark.skipif(not shutil.which("firefox-esr"), reason="There is no `firefox-esr` on PATH.")
def test_firefox_prints_the_folded_sections_whole(path, tmp_path):
    unfolded = tmp_path / "unfolded.html"
    unfolded.write_text(path.read_text("utf-8").replace("<details>", "<details open>"), "utf-8")
    assert unfolded.stat().st_size > path.stat().st_size
    (profile := tmp_path / "profile").mkdir()
    as_written, whole = printed_by_firefox(profile, [path, unfolded])
    assert as_written.count(b"/Subtype /Image") == whole.count(b"/Subtype /Image") > 5
    assert len(as_written) == pytest.approx(len(whole), rel=0.01)
