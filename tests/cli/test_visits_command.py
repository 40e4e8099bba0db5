"""From a long export to a verdict on today's patient, by commands alone."""

import io
from pathlib import Path

import numpy as np
import pandas as pd

import prescco_ppl as pp
from benchmarks.visit_studies import Truth


def test_an_export_keeps_its_own_spelling(prescco):
    Path("export.csv").write_text(
        "id;seen;ill;sex;mark\n007;31.01.2020;no;f;1,50\n007;31.01.2021;no;;2\n007;31.01.2023;yes;;3\n"
    )
    run = prescco("visits export.csv --patient id --time seen --event ill --fill sex --onset first")
    header, first, second = (line.split(";") for line in run.out.splitlines())
    assert header[5:] == ["since_entry", "follow_up", "had_event"]
    assert (first[:5], second[:5]) == (
        ["007", "31.01.2020", "no", "f", "1,50"],
        ["007", "31.01.2021", "no", "f", "2"],
    )
    np.testing.assert_allclose(
        [float(cell.replace(",", ".")) for cell in second[5:]], [366 / 365.25, 730 / 365.25, 1]
    )
    assert prescco("visits export.csv --patient id --time seen --event ill -o export.csv").status == 2


def test_a_final_status_and_new_patients(prescco):
    Path("trial.csv").write_text("id,day,died,ended\na,10,1,400\na,110,1,400\nb,0,0,90\n")
    command = "visits trial.csv --patient id --time day"
    study = pd.read_csv(io.StringIO(prescco(f"{command} --event died --event-time ended").out))
    assert study.iloc[:, 4:].to_numpy().tolist() == [[0, 390, 1], [100, 290, 1], [0, 90, 0]]
    new = pd.read_csv(io.StringIO(prescco(command).out))
    assert new.iloc[:, 4:].to_dict("list") == {"since_entry": [0, 100, 0]}
    for flags in ("--event died", "--event-time ended"):
        run = prescco(f"{command} {flags}")
        assert (run.status, "event_time" in run.err) == (2, True)


def test_accept_reaches_the_visits_and_a_duration(prescco):
    Path("export.csv").write_text("id,born,seen\n1,1950-03-01,2020-01-15\n1,1950-03-01,2102-01-15\n")
    for flags in ("--time seen", "--time age --duration age born seen years"):
        command = f"visits export.csv --patient id {flags}"
        assert "2102-01-15" in prescco(command).err
        found = pd.read_csv(io.StringIO(prescco(f"{command} --accept seen").out))
        np.testing.assert_allclose(found["since_entry"], [0, 82], atol=0.01)


def test_accept_reaches_a_fit_and_its_saved_model(prescco, pbc):
    pbc.assign(age=pbc["age"].mask(pbc.index < 3, 99)).to_csv("old.csv", index=False)
    command = "fit old.csv --outcome albumin --time years --event died --covariates age sex --horizon 10"
    run = prescco(command)
    assert (run.status, "'age' has 99" in run.err, "--accept" in run.err) == (2, True, True)
    assert prescco(f"{command} --accept age --save fit.json --json").json["n"] == len(pbc)
    assert pp.load("fit.json").model.accept == ("age",)
    assert prescco("predict fit.json old.csv --accept age").status == 2


def test_history_and_today_give_what_python_does(prescco, history_fit):
    study = Truth().draw(500, 1)
    study[::-1].to_csv("study.csv", index=False)
    (new := Truth().draw(5, 0).drop(columns=["time", "event"])).to_csv("new.csv", index=False)
    columns = "--outcome y --time time --event event --covariates age --cluster id --visit since --horizon 6"
    shown = prescco(f"fit study.csv {columns} --history --score rank --save fit.json --json").json["patients"]
    assert [row["earlier_visits"] for row in shown] == list(study["number"][::-1][:5] - 1)
    for flags, fit in (
        ("--today", history_fit.today),
        ("--today --population", history_fit.today.population),
    ):
        found = pd.read_csv(io.StringIO(prescco(f"predict fit.json new.csv {flags}").out))
        np.testing.assert_allclose(found[["lower", "upper"]], fit.predict(new)[["lower", "upper"]], atol=0.01)
    assert "--today" in prescco("predict fit.json new.csv").err
    assert pp.load("fit.json").history


def test_a_file_without_today_says_so(prescco):
    assert "must be fitted again" in prescco("predict v2_families.json pbc.csv --today").err
    assert "conformal" in prescco("predict v2_split.json pbc.csv --today").err
