"""Optional covariates, listed outcomes and the guard of each status, on the command line."""

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp

COLUMNS = "--outcome grade --time years --event died --covariates age --optional age"
MODELS = "--outcome-values 0 0.5 1 3 --horizon 10 --outcome-model normal_scores --outcome-formula years+age"
OPTIONS = "--score rank --beta likelihood --calibration empirical --each-status"


def test_rows_with_optional_blanks_are_fitted_shown_and_predicted(prescco, pbc):
    grade = np.array([0, 0.5, 1, 3])[np.searchsorted([3, 3.4, 3.9], pbc["albumin"])]
    data = pbc.assign(grade=grade, age=pbc["age"].mask(pbc.index % 4 == 0))
    data.to_csv("gaps.csv", index=False)
    run = prescco(f"fit gaps.csv {COLUMNS} {MODELS} {OPTIONS} --save f.json --calculator p.html --at age=")
    assert run.status == 0, run.err
    assert "each status" in run.out
    patients = run.out.partition("first patients")[2]
    assert [line.split()[0] for line in patients.splitlines()[2:]] == list("23456")
    assert "nan" not in patients.lower()
    fit = pp.load("f.json")
    assert (fit.n, fit.model.outcome_values) == (len(data), (0, 0.5, 1, 3))
    assert prescco("predict f.json gaps.csv -o out.csv").status == 0
    np.testing.assert_array_equal(pd.read_csv("out.csv")["upper"], fit.predict(data)["upper"])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--each-status --method split", "--each-status cannot be used with --method split"),
        ("--each-status --calibration model", "is a guard"),
        ("--optional bili", "only a covariate can be blank"),
        ("--outcome-values 1 1", "different numbers"),
    ],
)
def test_what_cannot_be_served_is_refused(prescco, flags, words):
    run = prescco(f"fit pbc.csv --model models/pbc.py {flags}")
    assert run.status == 2
    assert words in run.err
