import base64
from html.parser import HTMLParser
from pathlib import Path

import pytest

import prescco_ppl as pp

SAVED = Path(__file__).parent.parent / "saved"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.elements, self.texts = [], []
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(self.texts)
        self.images = [attributes["src"] for name, attributes in self.elements if name == "img"]

    def handle_starttag(self, name, attributes):
        self.elements.append((name, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


def page_of(fit, tmp_path, **options):
    pp.report(fit, tmp_path / "report.html", **options)
    return Page(tmp_path / "report.html")


def test_the_page_holds_the_whole_analysis_and_needs_nothing_else(pbc_fit, pbc, tmp_path):
    page, diagnosis = page_of(pbc_fit, tmp_path), pp.diagnose(pbc_fit)
    for text in (
        f"{pbc_fit.zeta:.4f}",
        f"median {pbc['age'].median():.2f}",
        "m: 44 (11%)",
        "weibull('age + sex')",
    ):
        assert text in page.text
    assert set(pbc_fit.summary().index) <= set(page.texts)
    for check in diagnosis:
        assert f"{check.name} {check.verdict} {check.message}" in page.text
    assert len(page.images) == 2 + sum(check._finding.evidence is not None for check in diagnosis)
    for source in page.images:
        assert base64.b64decode(source.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
    assert not {name for name, _ in page.elements} & {"script", "link", "iframe"}
    targets = {f"#{attributes['id']}" for _, attributes in page.elements if "id" in attributes}
    assert {attributes["href"] for name, attributes in page.elements if name == "a"} == targets
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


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
    assert f"age = 51 y, sex = f is expected to have <b>Albumin of {low:.2f} to {high:.2f} g/dL" in page.text
    assert {"Expected range of <b>Albumin", "<b>Albumin (g/dL)", "Time", "age (y)"} <= set(page.texts)
    assert "b" not in {name for name, _ in page.elements}
    with pytest.raises(pp.ModelError, match="units must map"):
        pp.report(pbc_fit, tmp_path / "report.html", units={"weight": "kg"})


def test_a_loaded_fit_says_what_it_lacks(pbc_fit, pbc, tmp_path):
    pbc_fit.save(tmp_path / "fit.json")
    loaded = pp.load(tmp_path / "fit.json")
    bare, shown = page_of(loaded, tmp_path), page_of(loaded, tmp_path, data=pbc[:50])
    assert (len(bare.images), len(shown.images)) == (2, 2)  # with follow-up, and for today
    assert all(text in bare.text for text in ("Not checked", "data=", "outcome.sigma", "Lookup table"))
    assert "The 50 patients given for this report" in shown.text


def test_bad_arguments_write_nothing(pbc_fit, pbc, tmp_path):
    with pytest.raises(pp.ModelError, match="must be a fit"):
        pp.report(pbc, tmp_path / "report.html")
    with pytest.raises(pp.DataError, match="no rows"):
        pp.report(pbc_fit, tmp_path / "report.html", data=pbc[:0])
    with pytest.raises(pp.ModelError, match="at must map"):
        pp.report(pbc_fit, tmp_path / "report.html", at={"weight": 70})
    with pytest.raises(pp.ModelError, match="pass data="):
        pp.report(pp.load(SAVED / "v1_families.json"), tmp_path / "report.html", atypical=True)
    assert not list(tmp_path.iterdir())
