import re
from pathlib import Path

import pandas as pd
import pytest

import prescco_ppl as pp

FLAGS = "--outcome albumin --time years --event died --covariates age sex --horizon 10"
FIT = "fit pbc.csv --model models/pbc.py"


def test_the_demo_prints_zeta_its_error_and_patients(prescco, pbc_fit, pbc):
    status, out, _ = prescco("demo")
    assert status == 0
    assert out.startswith(repr(pbc_fit))
    last = pbc_fit.predict(pbc).iloc[4]
    assert re.search(rf"^5 .*{last.center:.3f} +{last.lower:.3f} +{last.upper:.3f}", out, re.MULTILINE)


def test_json_agrees_with_python(prescco, pbc_fit, pbc):
    found = prescco(f"fit pbc.csv {FLAGS.replace('died', 'status --event-value 2')} --json").json
    expected = {"zeta": pbc_fit.zeta, "zeta_se": pbc_fit.zeta_se, "level": 0.9, "horizon": 10, "n": 418}
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-6)
    assert found["patients"][0]["row"] == 2
    assert found["patients"][0]["upper"] == pytest.approx(pbc_fit.predict(pbc)["upper"][0])
    assert [row["parameter"] for row in found["parameters"]] == list(pbc_fit.summary().index)


def test_groups_and_an_open_side_are_strict_json(prescco, pbc_fit):
    found = prescco(f"{FIT} --by sex --side lower --level 0.8 --centre observed --json").json
    expected = pbc_fit.at(by="sex", side="lower", level=0.8, center="observed")
    assert found["zeta"] == pytest.approx(expected.zeta.to_dict())
    assert found["conf_int"]["m"] == pytest.approx(expected.conf_int().loc["m"].tolist())
    assert found["patients"][0]["upper"] is None


def test_flags_reach_the_library_and_override_the_file(prescco, monkeypatch):
    calls = []

    def record(model, data, **options):
        calls.append((model, options))
        raise pp.ConvergenceError("No root.")

    monkeypatch.setitem(vars(pp), "fit", record)
    run = prescco(
        f"{FIT} --horizon none --event status --event-value 1 2 --outcome-formula 'years + age' "
        "--time-model 'truncated_normal(\"age\", low=-1, high=20)' --censoring-model Log-Normal "
        "--center wrong --estimation map --beta likelihood --folds 3 --seed 7 --correction --missing drop"
    )
    assert run == (1, "", "prescco: error: No root.\n")
    families = pp.families
    time_model, outcome_model = (
        families.truncated_normal("age", low=-1, high=20),
        families.normal("years + age"),
    )
    model = pp.Model(
        "albumin", "years", "status", (1, 2), ["age", "sex"], outcome_model, time_model, "Log-Normal", None
    )
    options = {"estimation": "map", "beta": "likelihood", "folds": 3, "seed": 7, "correction": True}
    assert calls == [(model, options | {"missing": "drop", "center": families.weibull(scale=8, shape=1)})]


def test_split_is_saved_and_reported(prescco, pbc_model, pbc):
    found = prescco(f"{FIT} --method split --train 0.6 --seed 3 --json --save s.json --report s.html").json
    assert found["zeta"] == pytest.approx(pp.conformal(pbc_model, pbc, train=0.6, seed=3).zeta)
    assert pp.load("s.json").zeta == found["zeta"]
    assert "Intervals against time" in Path("s.html").read_text("utf-8")


@pytest.mark.parametrize("method", ["full", "jackknife+"])
def test_methods_without_one_half_length(prescco, pbc_model, pbc, method):
    found = prescco(f"{FIT} --method {method} --json --show 2").json
    expected = pp.conformal(pbc_model, pbc, method=method).predict(pbc[:2])
    assert (found["zeta"], found["zeta_se"]) == (None, None)
    assert [row["lower"] for row in found["patients"]] == pytest.approx(list(expected["lower"]))


def test_dropped_rows_are_noticed_once_and_not_shown(prescco, pbc):
    pbc.loc[0, ["age", "sex"]] = None, "unknown"
    pbc.to_csv("gaps.csv", sep=";", decimal=",", index=False)
    assert "--missing drop" in prescco(f"fit gaps.csv {FLAGS}").err
    status, out, err = prescco(f"fit gaps.csv {FLAGS} --missing drop --show 1")
    assert (status, err.count("Dropped 1 of 418"), out.count("Dropped")) == (0, 1, 0)
    assert out.splitlines()[-1].startswith("3 ")


def test_a_sheet_by_name_or_position(prescco, pbc):
    with pd.ExcelWriter("study.xlsx") as book:
        pbc[:200].to_excel(book, sheet_name="2024", index=False)
        pbc.to_excel(book, sheet_name="All", index=False)
    line = f"fit study.xlsx {FLAGS} --method split --json --show 0"
    sizes = [prescco(f"{line} --sheet {name}").json["n"] for name in (2024, 1)]
    assert sizes == [200, 418]


def test_what_a_model_file_prints_stays_out_of_the_json(prescco, pbc_fit):
    Path("noisy.py").write_text("print('loading')\n" + Path("models/pbc.py").read_text("utf-8"), "utf-8")
    run = prescco("fit pbc.csv --model noisy.py --json")
    assert (run.json["zeta"], run.err) == (pytest.approx(pbc_fit.zeta, rel=1e-6), "loading\n")


def test_the_score_and_the_calibration_give_the_librarys_intervals(prescco, pbc_fit, pbc):
    found = prescco(f"{FIT} --score rank --calibration empirical --json").json
    assert (found["score"], found["calibration"]) == ("rank", "empirical")
    expected = pbc_fit.at(score="rank", calibration="empirical").predict(pbc[:5])["lower"]
    assert [row["lower"] for row in found["patients"]] == pytest.approx(list(expected), rel=1e-6)


def test_auto_chooses_and_fits_as_it_does_in_python(prescco, pbc, pbc_model):
    found = prescco(f"fit pbc.csv {FLAGS} --auto --level 0.8 --save chosen.json --json").json
    expected = pp.auto(pbc_model, pbc, level=0.8)
    tried = pd.DataFrame(found["selection"])
    assert tried["model"].tolist() == expected.selection["model"].tolist()
    assert sorted(tried["role"][tried["chosen"]]) == ["censoring", "outcome", "time"]
    assert found["zeta"] == pytest.approx(expected.zeta)
    intervals = pp.load("chosen.json").predict(pbc)
    pd.testing.assert_frame_equal(intervals, expected.predict(pbc))
    assert intervals["atypical"].mean() == pytest.approx(0.2, abs=0.06)  # three standard errors


def test_auto_gets_only_the_flags_given_and_its_candidates_are_shown(prescco, monkeypatch):
    calls, fit = [], pp.load("v1_families.json")
    columns = ["role", "model", "parameters", "log_likelihood", "criterion", "chosen", "note"]
    rows = [
        ("outcome", "normal('years')", 3.0, -201.34, 411.68, True, ""),
        ("outcome", "gamma('<b>')", None, None, None, False, "did not converge"),
    ]
    monkeypatch.setattr(pp.Fit, "selection", pd.DataFrame(rows, columns=columns))
    monkeypatch.setitem(vars(pp), "auto", lambda model, data, **options: calls.append(options) or fit)
    out = prescco(f"{FIT} --auto --report r.html").out
    assert re.search(r"^\* outcome +3 +-201.3 +411.7  normal\('years'\)$", out, re.MULTILINE)
    assert re.search(r"^  outcome +gamma\('<b>'\) \(did not converge\)$", out, re.MULTILINE)
    assert "gamma(&#39;&lt;b&gt;&#39;)" in Path("r.html").read_text("utf-8").replace("<wbr>", "")
    found = prescco(f"{FIT} --auto --workers 2 --calibration model --json").json
    assert [row["criterion"] for row in found["selection"]] == [411.68, None]
    assert calls == [{}, {"workers": 2, "calibration": "model"}]
