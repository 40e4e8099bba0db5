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
