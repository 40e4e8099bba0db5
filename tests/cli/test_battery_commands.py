"""`prescco fit` with several outcomes, and `prescco adapt`."""

import io
from pathlib import Path

import pandas as pd
import pytest

import prescco_ppl as pp

FIT = "fit pbc.csv --time years --event died --covariates age sex --horizon 10 --outcome albumin"


def test_a_battery_is_fitted_adapted_and_used(prescco, pbc):
    found = prescco(f"{FIT} platelet --worse albumin=low --save both.json --calculator a.html --json").json
    assert found["worse"] == {"albumin": "low", "platelet": "either"}
    assert found["fits"]["platelet"]["n"] == pbc["platelet"].count()
    ours = pbc[["age", "sex", "albumin", "platelet"]][:40].assign(albumin=pbc["albumin"] + 0.5)
    ours.to_csv("ours.csv", index=False)
    run = prescco("adapt both.json ours.csv --save ours.json --calculator b.html --report c.html")
    assert prescco("predict ours.json --calculator d.html --label platelet=Platelets --at sex=f").status == 0
    pages = [Path(f"{name}.html").read_text("utf-8") for name in "abcd"]
    assert ["adapted to one clinic, on " in page for page in pages] == [False, True, True, True]
    assert "<title>albumin and Platelets" in pages[3]
    assert "to 40 local patients" in run.out
    printed = pd.read_csv(io.StringIO(prescco("predict ours.json ours.csv").out))
    expected = pp.load("both.json").adapt(ours).predict(ours)
    assert printed["p_value"].to_numpy() == pytest.approx(expected["p_value"])
    assert printed["driver"].tolist() == expected["driver"].tolist()
    assert prescco("predict both.json ours.csv --today").status == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{FIT} --worse albumin=low", "is for a battery"),
        (f"{FIT} platelet --worse albumin=down", "'low', 'high'"),
        (f"{FIT} platelet --worse bili=high", "some of the outcomes"),
        (f"{FIT} platelet --method split", "one outcome"),
        (f"{FIT} albumin", "twice"),
        ("adapt v3_split.json pbc.csv", "conformal"),
        ("adapt v3_families.json pbc.csv --save v3_families.json", "v3_families.json"),
    ],
)
def test_mistakes_are_refused(prescco, line, message):
    run = prescco(line)
    assert run.status == 2
    assert message in run.err
