from pathlib import Path

import pytest

import prescco_ppl as pp

FIT = "fit pbc.csv --model models/pbc.py"
SAVED = "predict v1_families.json"


def test_a_saved_fit_gives_the_page_that_python_does(prescco):
    run = prescco(
        f"{SAVED} --calculator page.html --title PBC --label 'albumin=Albumin (pH=7)' died=Death "
        "--unit albumin=g/dL --range years=0.5:9 --at sex=m age=61.5 --about 'A trial.'"
    )
    assert (run.status, run.out) == (0, "")
    pp.calculator(
        pp.load("v1_families.json"),
        "python.html",
        title="PBC",
        about="A trial.",
        labels={"albumin": "Albumin (pH=7)", "died": "Death"},
        units={"albumin": "g/dL"},
        ranges={"years": (0.5, 9)},
        at={"sex": "m", "age": 61.5},
    )
    assert Path("page.html").read_bytes() == Path("python.html").read_bytes()


def test_fit_writes_a_calculator(prescco):
    assert "wrote page.html" in prescco(f"{FIT} --calculator page.html --unit age=years").err
    assert '"name":"age","label":null,"unit":"years"' in Path("page.html").read_text("utf-8")


def test_the_report_lists_atypical_patients_by_their_row_in_the_file(prescco, pbc_model, pbc):
    assert prescco(f"{FIT} --method split --report r.html --atypical --title Mayo --unit age=y").status == 0
    page, atypical = Path("r.html").read_text("utf-8"), pp.conformal(pbc_model, pbc).predict(pbc)["atypical"]
    assert "<h1>Mayo</h1>" in page
    assert "age = 51 y" in page
    assert all(
        f'<th scope="row">{row + 2}</th><td data-name="albumin">' in page for row in pbc.index[atypical]
    )


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{FIT} --calculator page.pdf", "End the name in .html"),
        (f"{FIT} --calculator page.html --report page.html", "would overwrite"),
        (f"{FIT} --calculator page.html --method split", "--calculator cannot be used with --method split"),
        (f"{FIT} --calculator page.html --range age=20-90", "age=20:90"),
        (f"{FIT} --calculator page.html --label Age", "equals sign"),
        (f"{FIT} --unit age=years", "--unit is for --calculator"),
        (f"{FIT} --report r.html --at age=50", "--at is for --calculator"),
        (f"{FIT} --title PBC", "--title is for --calculator or --report"),
        (f"{FIT} --about PBC", "--about is for --calculator or --report"),
        (f"{FIT} --atypical", "--atypical is for --report"),
        (f"{FIT} --auto --method split", "--auto cannot be used with --method split"),
        (f"{FIT} --workers 2", "--workers is for --auto"),
        (SAVED, "Give NEW"),
        (f"{SAVED} --calculator page.html -o out.csv", "Give NEW"),
        (f"{SAVED} --calculator page.html --unit weight=kg", "albumin, years, died, age, sex"),
        ("predict v1_split.json --calculator page.html", "conformal"),
    ],
)
def test_misused_flags_are_refused_and_write_nothing(prescco, line, words):
    run = prescco(line)
    assert (run.status, words in run.err) == (2, True), run.err
    assert not list(Path().glob("page.*"))
