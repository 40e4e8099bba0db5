import runpy
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import prescco_ppl as pp


def test_sensitivity_lists_every_combination_and_failures(prescco, pbc_fit):
    found = prescco(
        "sensitivity pbc.csv --outcome albumin --time years --event died --covariates age sex --horizon 10 8 "
        "--censoring-model weibull student_t --json -o table.csv --plot forest.svg"
    ).json["table"]
    rows = {(row["censoring_model"], row["horizon"]): row for row in found}
    assert len(rows) == 4
    assert rows["weibull", 10]["reference"]
    assert rows["weibull", 10]["zeta"] == pytest.approx(pbc_fit.at(calibration="model").zeta)
    assert rows["student_t", 8]["zeta"] is None
    assert "cannot be the censoring model" in rows["student_t", 8]["failure"]
    assert pd.read_csv("table.csv")["zeta"][0] == pytest.approx(found[0]["zeta"])
    assert "<svg" in Path("forest.svg").read_text("utf-8")


def test_sensitivity_prints_a_table_against_the_files_model(prescco, pbc_fit):
    status, out, _ = prescco("sensitivity pbc.csv --model models/pbc.py --horizon 8 10 --test pbc.csv")
    assert status == 0
    assert f"horizon 10; ζ = {pbc_fit.at(calibration='model').zeta:.4f}" in " ".join(out.split())


def test_simulate_agrees_with_python_and_resumes(prescco):
    line = (
        "simulate --model models/paper_simulation.py --n 200 --new 300 --seed 5 --methods split jackknife+ "
        "--centers r2 --checkpoint run.jsonl"
    )
    assert "jackknife+" in prescco(f"{line} --studies 2").out
    found = prescco(f"{line} --studies 3 --json -o table.csv --each studies.csv").json["table"]
    design = runpy.run_path("models/paper_simulation.py")["design"]
    expected = pp.simulate(
        design, studies=3, n=200, new=300, seed=5, methods=["split", "jackknife+"], centers={"r2": "observed"}
    )
    pd.testing.assert_frame_equal(pd.DataFrame(found), expected.table)
    assert (len(pd.read_csv("table.csv")), len(pd.read_csv("studies.csv"))) == (2, 6)


def test_dropout_and_codings_give_the_course(prescco, pbc_model, pbc):
    line = "pbc.csv --outcome albumin --time years --event status --covariates age sex --horizon 10 --json"
    found = prescco(f"sensitivity {line} --event-value 2 --dropout-hazard 1 4 --course 2 8").json
    fit = pp.fit(replace(pbc_model, dropout_hazard=4), pbc, calibration="model")
    assert [row["estimate"] for row in found["course"][2:]] == pytest.approx(
        list(fit.course([2, 8])["estimate"])
    )
    assert len(found["tipping"]) == found["table"][1]["changed"]
    alone = prescco(f"fit {line} --event-value 2 --dropout-hazard 4 --calibration model").json
    assert alone["zeta"] == pytest.approx(fit.zeta)
    table = prescco(f"sensitivity {line} --event-codings 2 1,2").json["table"]
    assert [(row["event_value"], row["reference"]) for row in table] == [("2", True), ("1 or 2", False)]
