"""The one line of progress. Tests wait for what it draws, and never time it."""

import io
import sys
import threading
import time
import warnings

import pytest

import prescco_ppl as pp
from prescco_ppl._errors import warn
from prescco_ppl._progress import bar_wanted, progress_bar, shown_after


@pytest.fixture
def screen(monkeypatch):
    monkeypatch.setenv("PRESCCO_PROGRESS", "1")

    def opened():
        monkeypatch.setattr(sys, "stderr", io.StringIO())
        return sys.stderr

    return opened


def wait_for(stream, text, count=1):
    for _ in range(6000):
        if stream.getvalue().count(text) >= count:
            return
        time.sleep(0.01)
    pytest.fail(f"{text!r} is not in {stream.getvalue()!r}")


def test_the_line_is_drawn_again_while_work_takes_no_step_and_is_then_cleared(screen):
    stream = screen()
    with shown_after(0.01), progress_bar("Outer"), progress_bar("Inner", 4) as step:
        step("solving")
        wait_for(stream, "Outer > Inner |##5       | 1/4: solving", 2)
    assert "\n" not in stream.getvalue()
    assert not stream.getvalue().rstrip("\r").rpartition("\r")[2].strip()


def test_quick_work_and_work_within_silenced_work_show_nothing(screen):
    stream = screen()
    with shown_after(1e6), progress_bar("Quick"):
        pass
    with shown_after(0), progress_bar("Silenced", shown=False), progress_bar("Inner", shown=True):
        pass
    assert not stream.getvalue()


def test_a_warning_starts_on_a_clear_line(screen):
    stream = screen()
    with warnings.catch_warnings(action="always"), progress_bar("Fitting", shown=True):
        warnings.showwarning = lambda message, *_: print(message, file=stream)
        warn("Take care.")
    assert "Fitting" in stream.getvalue()
    assert "\rTake care.\n" in stream.getvalue()


def test_other_threads_leave_the_line_to_the_main_one(screen):
    wanted = []
    worker = threading.Thread(target=lambda: wanted.append(bar_wanted(None)))
    worker.start()
    worker.join()
    assert (bar_wanted(None), wanted) == (True, [False])


def test_saving_predicting_and_pages_report_and_a_fit_heeds_its_argument(screen, pbc, pbc_model, tmp_path):
    stream = screen()
    with shown_after(0):
        fit = pp.fit(pbc_model, pbc, progress=False)
        assert not stream.getvalue()
        fit.predict(pbc)
        fit.save(tmp_path / "fit.json")
        pp.calculator(fit, tmp_path / "page.html")
    for title in ("Predicting", "Saving", "Writing the calculator"):
        assert title in stream.getvalue()
