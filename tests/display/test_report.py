import base64
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp
from benchmarks.visit_studies import Truth
from benchmarks.visits import today_study

SAVED = Path(__file__).parent.parent / "saved"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.elements, self.texts, self.html = [], [], path.read_text("utf-8").replace("<wbr>", "")
        self.feed(self.html)
        self.text = " ".join(" ".join(self.texts).split())
        self.images = [attributes["src"] for name, attributes in self.elements if name == "img"]
        self.headings = re.findall("<h2>(.*?)</h2>", self.html)

    def handle_starttag(self, name, attributes):
        self.elements.append((name, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)

    def tables(self, heading):
        """The tables between a heading and the next one, as their captions and their rows of cells."""
        part = re.split("<h[23]>", re.split(f">{heading}</h[23]>", self.html)[1])[0]
        return [
            (
                "".join(re.findall("<caption>(.*?)<", table)),
                [re.findall("<t[hd][^>]*>([^<]*)", row) for row in table.split("<tr>")[2:]],
            )
            for table in part.split("<table")[1:]
        ]


def numbers(rows):
    text = [" ".join(row).replace("−", "-") for row in rows]
    return np.array([re.findall(r"-?[\d.]+", line) for line in text], float)


def assert_rounds(shown, expected):
    np.testing.assert_allclose(shown, expected, atol=0.00501)


def page_of(fit, tmp_path, **options):
    pp.report(fit, tmp_path / "report.html", **options)
    return Page(tmp_path / "report.html")


@pytest.fixture(scope="module")
def page(pbc_report):
    return Page(pbc_report)


@pytest.fixture(scope="module")
def history_page(history_fit, tmp_path_factory):
    return page_of(history_fit, tmp_path_factory.mktemp("report"), at={"age": 1})


def test_the_page_holds_the_whole_analysis_and_needs_nothing_else(page, pbc_fit, pbc):
    diagnosis = pp.diagnose(pbc_fit)
    for text in (
        f"{pbc_fit.zeta:.4f}",
        f"median {pbc['age'].median():.2f}",
        "m: 44 (11%)",
        "weibull('age + sex')",
    ):
        assert text in page.text
    assert set(pbc_fit.summary().index) <= set(page.texts)
    for check in diagnosis:
        assert f"{check.name} {check.verdict} {check.message.split('. ')[0]}" in page.text
        assert (check.remedy or "") in page.text
    doubted = [check for check in diagnosis if check.verdict in ("warning", "note") and check.plot()]
    assert len(page.images) == 2 + len(doubted) > 2
    assert len(page.html) < 400_000
    for source in page.images:
        assert base64.b64decode(source.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
    assert not {name for name, _ in page.elements} & {"script", "link", "iframe"}


def test_it_opens_with_the_study_todays_range_and_whether_to_use_it(page, pbc_fit):
    assert page.headings[:3] == ["The study", "The expected range", "Patients seen today"]
    opening = page.text.partition("The study")[2].partition("Patients seen today")[0]
    assert opening.startswith(" A trial. <b>Mayo</b> 418 patients had their albumin measured.")
    low, high = pbc_fit.today.predict({"age": [51], "sex": ["f"]}).loc[0, ["lower", "upper"]]
    assert f"today with age = 51, sex = f. Their expected albumin is {low:.2f} to {high:.2f}" in opening
    assert len(re.findall("(?i)(?:be used|use these ranges|rely on)", opening)) == 1
    assert "ζ" not in opening


def test_a_man_of_60_can_be_looked_up_today_and_with_follow_up(page, pbc_fit):
    tables = dict(page.tables("Patients seen today"))
    assert list(tables) == ["sex = f", "sex = m"]
    shown = numbers(tables["sex = m"])
    assert shown[:, 0].tolist() == list(range(30, 80, 5))
    men, today = pd.DataFrame({"age": shown[:, 0], "sex": "m"}), pbc_fit.today
    assert_rounds(shown[:, 1:], np.hstack([today.predict(men)[["lower", "upper"]], today.quantiles(men)]))
    shown = numbers(dict(page.tables("Patients with follow-up"))["sex = m, age = 60"])
    assert shown[:, 0].tolist() == [2, 4, 6, 8, 10]
    for died, ends in ((1, shown[:, 1:3]), (0, shown[:, 3:])):
        men = pd.DataFrame({"years": shown[:, 0], "died": died, "age": 60, "sex": "m"})
        assert_rounds(ends, pbc_fit.predict(men)[["lower", "upper"]])


def test_the_atypical_patients_are_listed_by_how_unusual_they_are(page, pbc_fit, pbc):
    found, ((_, rows),) = pbc_fit.predict(pbc).query("atypical"), page.tables("Atypical patients")
    assert [int(row[0]) for row in rows] == [*found["z_score"].abs().sort_values(ascending=False).index]


def test_each_count_is_that_of_its_own_ranges_and_of_their_chart(history_page, history_fit):
    study, ((_, rows),) = Truth().draw(500, 1), history_page.tables("How well the ranges held")
    fits = {
        "seen today": history_fit.today.population,
        "seen today, given earlier visits": history_fit.today,
        "with follow-up": history_fit.population,
        "with follow-up, given earlier visits": history_fit,
    }
    assert [row[0] for row in rows] == list(fits)
    counts = []
    for (_, below, above, *_), fit in zip(rows, fits.values(), strict=True):
        found = fit.predict(study)
        counts.append([(study["y"] < found["lower"]).sum(), (study["y"] > found["upper"]).sum()])
        assert [int(below), int(above)] == counts[-1]
    crosses = re.findall(r"atypical ones, (\d+) in all", history_page.text)
    assert [*map(int, crosses)] == [sum(counts[0]), sum(counts[2])]


def test_history_narrows_the_range_and_limits_the_change(history_page, history_fit):
    today, ((_, rows),) = history_fit.today, history_page.tables("How the range narrows")
    shown = numbers(rows)
    visits = pd.DataFrame({"id": 1, "age": 1, "since": shown[:, 0]})
    assert_rounds(shown[:, 2:4], today.population.predict(visits)[["lower", "upper"]])
    medians = today.population.quantiles(visits, [50])[50]
    assert_rounds(shown[:, 4:], today.predict(visits.assign(y=medians))[["lower", "upper"]])
    assert (np.diff(shown[1:, 4:]) < np.diff(shown[1:, 2:4])).all()
    tables = history_page.tables("Change since the first visit")
    assert len(tables) == 3
    for title, rows in tables:
        first = numbers([[title]]).item()
        for since, *change in numbers(rows):
            pair = pd.DataFrame({"id": 1, "age": 1, "since": [0, since], "y": [first, np.nan]})
            assert_rounds(
                change, today.predict(pair).loc[1, ["center", "lower", "upper"]].astype(float) - first
            )
    assert "Kalman filter" in history_page.text


def test_a_history_that_the_models_read_has_a_report(tmp_path):
    page = page_of(pp.load(SAVED / "v3_history.json"), tmp_path)
    assert page.tables("How the range narrows")
    assert re.search(r"outcome model, also [^ ]*history_mean", page.text)
    assert "Change since" not in page.text


def test_rows_without_a_verdict_are_counted_apart_and_bad_ranges_are_called_so(pbc_fit, pbc, tmp_path):
    pbc_fit.save(tmp_path / "fit.json")
    new = pbc[:100].assign(albumin=pbc["albumin"] - 0.5)
    new.loc[new.index[:3], "age"], new.loc[new.index[3], "albumin"] = 140, 35
    with pytest.warns(pp.PresccoWarning, match="no verdict"):
        page = page_of(pp.load(tmp_path / "fit.json"), tmp_path, data=new)
    assert all(
        text in page.text for text in ("the 96 measurements", "Another 4 got no verdict", "3: Column 'age'")
    )
    share = pbc_fit.predict(new[4:])["atypical"].mean()
    assert page.tables("How well the ranges held")[0][1][1][3] == f"{share:.1%}"
    assert "Do not rely on these ranges" in page.text
    assert ("The 96 rows given for this report" in page.text, len(page.images)) == (True, 2)


def test_a_saved_fit_says_who_was_left_out(tmp_path):
    table = pp.datasets.pbcseq()
    table.loc[table.index[table["id"] == 2][:2], "albumin"] = np.nan
    with pytest.warns(pp.PresccoWarning):
        visits = pp.from_visits(table, "id", "since", "stage", event_value=4)
    model = pp.Model("albumin", "follow_up", "had_event", horizon=6, cluster="id", visit="since_entry")
    with pytest.warns(pp.PresccoWarning, match="Dropped"):
        pp.fit(model, visits, missing="drop").save(tmp_path / "fit.json")
    page = page_of(pp.load(tmp_path / "fit.json"), tmp_path, labels={"had_event": "cirrhosis"})
    prevalent = (table.sort_values("since").groupby("id")["stage"].first() == 4).sum()
    opening = page.text.partition("The expected range")[0]
    assert f"before a diagnosis: {prevalent} of the 312 patients" in opening
    assert f"Dropped 2 of {len(visits)} rows" in opening
    assert "when an event came: cirrhosis." in opening


def test_under_delayed_entry_todays_table_runs_along_the_entry(tmp_path):
    times = pp.families.lognormal("group")
    model = pp.Model("y", "time", "event", None, ["group"], "normal", times, times, horizon=6, entry="entry")
    (fit := pp.fit(model, today_study(2000, 1, True), score="rank")).save(tmp_path / "fit.json")
    page = page_of(pp.load(tmp_path / "fit.json").today, tmp_path)
    shown = numbers(dict(page.tables("Patients seen today"))["group = 1"])
    expected = fit.today.predict(pd.DataFrame({"entry": shown[:, 0], "group": 1}))
    assert_rounds(shown[:, 1:3], expected[["lower", "upper"]])
    assert "Patients with follow-up" not in page.headings


def test_users_text_stays_text(pbc, tmp_path):
    outcome, levels = "<script>alert(1)</script> $\\frac$", {"f": '"><b onclick=x>', "m": "</td>&amp; $a^^$"}
    data = pbc.rename(columns={"albumin": outcome}).assign(sex=pbc["sex"].map(levels))
    model = pp.Model(outcome, "years", "died", covariates=["age", "sex"], horizon=10)
    fit = pp.conformal(model, data, by="sex", level=0.8)
    page = page_of(fit, tmp_path, data=data, title="</title><i>PBC")
    assert all(text in page.text for text in (outcome, *levels.values(), "</title><i>PBC"))
    assert not {name for name, _ in page.elements} & {"script", "b", "i"}
    assert len(page.images) == 2


def test_labels_and_units_reach_the_reader_as_text(pbc_fit, pbc, tmp_path):
    pbc_fit.save(tmp_path / "fit.json")
    wording = {"labels": {"albumin": "<b>Albumin", "years": "Time"}, "units": {"albumin": "g/dL", "age": "y"}}
    page = page_of(pp.load(tmp_path / "fit.json"), tmp_path, data=pbc, atypical=True, **wording)
    low, high = pbc_fit.today.predict({"age": [51], "sex": ["f"]}).loc[0, ["lower", "upper"]]
    assert f"age = 51 y, sex = f. Their expected <b>Albumin is {low:.2f} to {high:.2f} g/dL" in page.text
    assert {"Expected range of <b>Albumin", "<b>Albumin (g/dL)", "Time", "age (y)"} <= set(page.texts)
    assert "b" not in {name for name, _ in page.elements}
    with pytest.raises(pp.ModelError, match="units must map"):
        pp.report(pbc_fit, tmp_path / "report.html", units={"weight": "kg"})


def test_a_loaded_fit_says_what_it_lacks(pbc_fit, tmp_path):
    pbc_fit.save(tmp_path / "fit.json")
    loaded = pp.load(tmp_path / "fit.json")
    assert len((bare := page_of(loaded, tmp_path)).images) == 2  # with follow-up, and for today
    assert all(text in bare.text for text in ("Not checked", "data=", "outcome.sigma", "cannot say whether"))


def test_bad_arguments_write_nothing(pbc_fit, pbc, tmp_path):
    with pytest.raises(pp.ModelError, match="must be a fit"):
        pp.report(pbc, tmp_path / "report.html")
    with pytest.raises(pp.DataError, match="no rows"):
        pp.report(pbc_fit, tmp_path / "report.html", data=pbc[:0])
    with pytest.raises(pp.ModelError, match="at must map"):
        pp.report(pbc_fit, tmp_path / "report.html", at={"weight": 70})
    with pytest.raises(pp.DataError, match="Column 'age' is outside"):
        pp.report(pbc_fit, tmp_path / "report.html", at={"age": 140})
    with pytest.raises(pp.ModelError, match="about must be text"):
        pp.report(pbc_fit, tmp_path / "report.html", about=["A trial."])
    with pytest.raises(pp.ModelError, match="pass data="):
        pp.report(pp.load(SAVED / "v1_families.json"), tmp_path / "report.html", atypical=True)
    assert not list(tmp_path.iterdir())
